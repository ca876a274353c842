"""The effects' parameters: those that a beam's windows share, and each window's own.

Both travel as flat vectors. `as_shared` and `as_own` name the parts of one.
"""

from typing import Any, NamedTuple

import numpy as np

AS_FOUND = np.nan
"""As a prior's mean: wherever the parameter stands, so that the prior only damps its steps."""

AXIS_TERMS = 6


class Shared(NamedTuple):
    log_pressure: Any  # of atm
    mole_fraction: Any  # of each gas, at 296 K
    fraction_slope: Any  # of the reported gas, per 1000 K
    fraction_bend: Any  # likewise, per (1000 K)²
    width: Any  # the logarithm of a factor on each gas's pressure widths
    room_air: Any  # the relative error of each gas's column in it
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


def _parts(vector: Any, sizes: list[int]) -> list[Any]:
    starts = np.cumsum([0, *sizes]).tolist()
    return [vector[..., a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]


def as_shared(vector: Any, gases: int) -> Shared:
    return Shared(*_parts(vector, [1, gases, 1, 1, gases, gases, 3, 3 * gases, 2]))


def as_own(vector: Any) -> Own:
    return Own(*_parts(vector, [AXIS_TERMS, 3, 1, 2]))


class Parameters(NamedTuple):
    """Independent Gaussian priors, and how far each parameter may move.

    Attributes:
        sigma: Zero where the effect does not apply, or its value is known.
        spacing: Between the values that guesses share. Zero for an effect so small that it is
            linear, and whose guess stays at zero.
        reach: The longest step over which its Jacobian holds.
    """

    sigma: Any
    mean: Any = 0.0
    spacing: Any = 0.0
    reach: Any = np.inf
    lowest: Any = -np.inf
    highest: Any = np.inf


def concatenated(effects: Shared | Own) -> Parameters:
    """From the `Parameters` of each effect."""
    columns = [np.broadcast_arrays(*map(np.atleast_1d, each)) for each in effects]
    return Parameters(*np.hstack(columns).astype(float))


def legendre_series(coefficients: Any, x: Any) -> Any:
    """Σ c_n P_n(x), by Bonnet's recursion. NumPy or JAX."""
    total, previous, current = 0.0, 0.0, 1 + 0 * x
    for n in range(len(coefficients)):
        total = total + coefficients[n] * current
        previous, current = current, ((2 * n + 1) * x * current - n * previous) / (n + 1)
    return total
