"""The unknowns of a fit: the gas, what a beam's windows share, and what is each window's own.

They travel as one flat vector, whose parts `named` gives.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

GAS_NODES = 16  # temperatures, at Chebyshev's nodes in ln T
AXIS_TERMS = 6


class Shared(NamedTuple):
    room_air: Any  # the relative error of each gas's column in it
    common_stray_light: Any
    # These move the table's lines:
    log_pressure: Any  # of atm
    mole_fraction: Any  # of each gas, at 296 K
    fraction_slope: Any  # of the reported gas, per 1000 K
    fraction_bend: Any  # the relative change of that slope, per 1000 K
    width: Any  # the logarithm of a factor on each gas's pressure widths
    # These are small, and act on the strongest lines alone:
    line_shape: Any
    energy_trend: Any
    wavenumber_trend: Any
    modes: Any  # of the list's errors, in σ; see `Candidates.modes`


class Own(NamedTuple):
    axis: Any
    stray_light: Any
    offset: Any
    instrument: Any
    slight_blur: Any


class Unknowns(NamedTuple):
    gas: Float[Any, "gases nodes"]  # the column at each node, atm·cm
    shared: Shared
    own: Own  # each of windows × terms


_OWN_SIZES = AXIS_TERMS, 3, 1, 2, 1
OWN_TERMS = sum(_OWN_SIZES)


def _parts(vector: Any, sizes: tuple[int, ...]) -> list[Any]:
    starts = np.cumsum([0, *sizes]).tolist()
    return [vector[..., a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]


def named(vector: Any, gases: int, windows: int) -> Unknowns:
    """NumPy or JAX, and any leading axes."""
    *rows, size = vector.shape
    nodes = gases * GAS_NODES
    gas, shared, own = _parts(vector, (nodes, size - nodes - windows * OWN_TERMS))
    return Unknowns(
        gas.reshape(*rows, gases, GAS_NODES),
        Shared(*_parts(shared, (gases, 1, 1, gases, 1, 1, gases, 3, 3 * gases, 2))),
        Own(*_parts(own.reshape(*rows, windows, OWN_TERMS), _OWN_SIZES[:-1])),
    )


class Parameters(NamedTuple):
    """Independent Gaussian priors, and how far each parameter may move.

    Attributes:
        sigma: Zero where the effect does not apply.
        reach: The step over which the model is as good as linear.
        lowest, highest: Past these the cost rises steeply.
        wide: For an effect that a spectrum may lack, the σ where it is present; else zero.
        odds: Against that, before the data are seen.
    """

    sigma: Any
    mean: Any = 0.0
    reach: Any = np.inf
    lowest: Any = -np.inf
    highest: Any = np.inf
    wide: Any = 0.0
    odds: Any = 1.0


def concatenated(effects: list[Parameters]) -> Parameters:
    columns = [np.broadcast_arrays(*map(np.atleast_1d, each)) for each in effects]
    return Parameters(*np.hstack(columns).astype(float))


def legendre_series(coefficients: Any, x: Any) -> Any:
    """Σ c_n P_n(x), by Bonnet's recursion. NumPy or JAX."""
    total, previous, current = 0.0, 0.0, 1 + 0 * x
    for n in range(len(coefficients)):
        total = total + coefficients[n] * current
        previous, current = current, ((2 * n + 1) * x * current - n * previous) / (n + 1)
    return total
