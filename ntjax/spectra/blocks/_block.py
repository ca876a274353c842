"""What a block is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ntjax.physics import Widths
from ntjax.spectra._setup import Setup

Values = dict[str, Any]
"""Each block's parameters, by its name."""

AS_FOUND = np.nan
"""As a prior's mean: wherever the parameter stands, so that the prior only damps its steps."""


class BlockPrior(NamedTuple):
    """Independent Gaussians."""

    mean: Float[Any, " parameters"]
    sigma: Float[Any, " parameters"]


def about_zero(*sigma: float) -> BlockPrior:
    return BlockPrior(np.zeros(len(sigma)), np.array(sigma, float))


class Scale(NamedTuple):
    """The sizes that effects are measured in."""

    half_width: Any  # of a typical line as the instrument shows it, cm⁻¹
    points_per_half_width: Any
    middle: Any  # of the band, on the axis of `Band.offset`
    half_span: Any

    def across_band(self, offset: Any) -> Any:
        """From −1 at the bottom of the band to 1 at its top."""
        return (offset - self.middle) / self.half_span


class LinesInGas(NamedTuple):
    """Lines as blocks see them. A block changes `area` or `shape`."""

    area: Array
    shape: Widths
    by_fraction: Widths  # the change of `shape` from a mole fraction of 0 to one of 1
    gas: Any  # index among the set-up's gases
    across_band: Array
    energy: Array  # E″, from −1 at zero to 1 at the highest that a spectrum can see
    shared_uc: Array  # what a reference cell left of the errors that lines share, for each mode


class Beam(NamedTuple):
    """What blocks may need to change an absorbance."""

    scale: Scale
    across_band: Float[Array, " points"]
    dimness: Float[Array, " points"]  # the mean power over that at each point
    room_air: Float[Array, "gases fine"] | None  # absorbance


class Block(NamedTuple):
    """An effect with a few parameters that are integrated out.

    It acts at one or more places on the light's way. Its columns are the derivatives of those
    functions, so a block states its effect and nothing else.

    Attributes:
        prior: For a set-up; None where the block does not apply.
        on_axis: The stated wavenumber less the true one, at a place across the band.
        on_lines: Changes each line.
        on_path: Changes the absorbance of the path, with its lines resolved.
        on_instrument: Changes the `Blur`.
        on_detector: Changes the absorbance that the instrument shows.
        reach: The longest step over which its columns hold, beyond the limit on how much any
            step may change a spectrum. None for an effect so small that it is linear.
        allowed: The value that is believed, from an estimate, its σ and the value so far.
    """

    name: str
    prior: Callable[[Setup, Scale], BlockPrior | None]
    on_axis: Callable[[Array, Any], Any] | None = None
    on_lines: Callable[[Array, LinesInGas], LinesInGas] | None = None
    on_path: Callable[[Array, Array, Beam], Array] | None = None
    on_instrument: Callable[[Array, Any], Any] | None = None
    on_detector: Callable[[Array, Array, Beam], Array] | None = None
    reach: float | tuple[float, ...] | None = None
    allowed: Callable[[Array, Array, Array], Array] | None = None

    @property
    def acts_through_lines(self) -> bool:
        return self.on_axis is not None or self.on_lines is not None


def legendre_series(coefficients: Any, x: Any) -> Any:
    """Σ c_n P_n(x), by Bonnet's recursion. NumPy or JAX."""
    total, previous, current = 0.0, 0.0, 1 + 0 * x
    for n in range(len(coefficients)):
        total = total + coefficients[n] * current
        previous, current = current, ((2 * n + 1) * x * current - n * previous) / (n + 1)
    return total
