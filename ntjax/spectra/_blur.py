"""An instrument function, from the fine axis that resolves the lines to a measured one."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core.limits import require_within_limit
from ntjax._core.programs import Program
from ntjax.physics import apply_instrument
from ntjax.physics._instrument import INSTRUMENTS
from ntjax.spectra._setup import Instrument

_STEPS_PER_RESOLUTION = 50
_STEPS_PER_HALF_WIDTH = 8


@Program
def _shown_and_slopes(
    absorbance: Array, changes: Array, taps: Array, inner_axis: Array, axis: Array
) -> tuple[Array, Array]:
    shown, slope = jax.linearize(
        lambda fine: jnp.interp(axis, inner_axis, apply_instrument(fine, taps)), absorbance
    )
    return shown, jax.lax.map(slope, changes)


class Blur:
    """For axes from `low` to `high` and lines of this half width, all in cm⁻¹."""

    def __init__(self, instrument: Instrument, low: float, high: float, half_width: float) -> None:
        response, reach = INSTRUMENTS[instrument.shape]
        step = min(
            instrument.resolution / _STEPS_PER_RESOLUTION, half_width / _STEPS_PER_HALF_WIDTH
        )
        half = int(reach * instrument.resolution / step)
        # Multiples of a step that the band has no say in, so that no value depends on the band.
        first, last = int(low / step) - half, int(high / step) + half + 1
        require_within_limit("points in a spectrum", last - first, "narrow the band")
        self.fine_axis = step * np.arange(first, last + 1)
        self._inner_axis = self.fine_axis[half:-half]
        self._taps = response(step * np.arange(-half, half + 1) / instrument.resolution)

    def shown(self, absorbance: Float[np.ndarray, " fine"], axis: np.ndarray) -> np.ndarray:
        return self.linearised(absorbance, np.zeros((0, absorbance.size)), axis)[0]

    def linearised(
        self,
        absorbance: Float[np.ndarray, " fine"],
        changes: Float[np.ndarray, "rows fine"],
        axis: Float[np.ndarray, " points"],
    ) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "rows points"]]:
        """What the instrument shows of an absorbance, and of each small change to it."""
        return _shown_and_slopes(absorbance, changes, self._taps, self._inner_axis, axis)
