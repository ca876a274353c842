"""An instrument function, from a fine axis that resolves the lines to the measured one."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from ntjax._core.limits import require_within_limit
from ntjax.spectra.setup.instrument import Instrument

# The fine axis must sample the lines, the instrument function, and what the two make together.
_STEPS_PER_HALF_WIDTH, _STEPS_PER_RESOLUTION, _STEPS_PER_SHOWN_WIDTH = 3, 4, 16
_WIDTHS_PER_OCTAVE, _LONGEST_CURVE = 4, 84
_MARGIN_RESOLUTIONS = 10  # of ringing from lines beyond the band
_ROOM_TO_WIDEN = 1.5


class Blur(NamedTuple):
    width: Any  # full, at half maximum, cm⁻¹
    variance: Any  # of a Gaussian on top, cm⁻²


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Optics:
    """Positions are in cm⁻¹, and `curve` is an `instrument_curve`."""

    start: Any
    step: Any
    resolution: Any
    curve: tuple[Any, Any]
    reach: int = dataclasses.field(metadata={"static": True})  # of the curve, in steps

    @property
    def stated(self) -> Blur:
        return Blur(self.resolution, 0.0)

    def _taps(self, blur: Blur, steps: np.ndarray) -> Array:
        return jnp.interp(steps * self.step / blur.width, *self.curve, left=0, right=0)

    def blurred(self, blur: Blur, values: Float[Array, "*rows fine"]) -> Float[Array, "*rows fine"]:
        """Values beyond both ends are taken to be zero."""
        count = values.shape[-1]
        size = next_fast_len(count + min(self.reach, count), real=True)
        area = self._taps(blur, np.arange(-self.reach, self.reach + 1)).sum()
        transfer = jnp.fft.rfft(self._taps(blur, np.fft.fftfreq(size, 1 / size)) / area)
        path_cm = np.fft.rfftfreq(size) / self.step
        transfer *= jnp.exp(-2 * np.pi**2 * blur.variance * path_cm**2)
        spectrum = jnp.fft.rfft(values, size)
        return jnp.fft.irfft(spectrum * transfer.astype(spectrum.dtype), size)[..., :count]

    def sampled(
        self, values: Float[Array, "*rows fine"], positions: Float[Array, " points"], first: Any = 0
    ) -> Float[Array, "*rows points"]:
        """By cubic interpolation. `values` begin at the fine point `first`."""
        place = (positions - self.start) / self.step - first
        below = jnp.clip(jnp.floor(place), 1, values.shape[-1] - 3)
        x = jnp.clip(place - below, -1, 2).astype(values.dtype)
        weights = (
            -x * (x - 1) * (x - 2) / 6,
            (x + 1) * (x - 1) * (x - 2) / 2,
            -(x + 1) * x * (x - 2) / 2,
            (x + 1) * x * (x - 1) / 6,
        )
        index = below.astype(jnp.int32) - 1
        return sum(w * values[..., index + tap] for tap, w in enumerate(weights))  # type: ignore

    def transmittance(self, blur: Blur, absorbance: Array, positions: Array) -> Array:
        """An instrument blurs the light, not the absorbance."""
        absorbed = self.sampled(self.blurred(blur, -jnp.expm1(-absorbance)), positions)
        return jnp.maximum(1 - absorbed, jnp.finfo(absorbed.dtype).eps)

    def matrix(
        self, blur: Blur, positions: Float[Array, " points"], fine: Float[Array, " fine"]
    ) -> Float[Array, "fine points"]:
        """Blurs and samples at once, to 0.3%: for many short rows, faster than transforms."""
        reach = min(self.reach, fine.size)
        taps = self.blurred(blur, (np.arange(-reach, reach + 1) == 0).astype(np.float32))
        place = ((positions - fine[:, None]) / self.step + reach).astype(jnp.float32)
        return jax.scipy.ndimage.map_coordinates(taps, [place], 1)


def optics_for(
    instrument: Instrument, low: float, high: float, half_width: float, refinement: float = 1.0
) -> tuple[Optics, np.ndarray]:
    """For measured axes from `low` to `high` and lines of this half width; and the fine axis."""
    resolution, curve = instrument.resolution, instrument.sampled_curve()
    steps = (
        half_width / _STEPS_PER_HALF_WIDTH,
        resolution / _STEPS_PER_RESOLUTION,
        np.hypot(resolution, 2 * half_width) / _STEPS_PER_SHOWN_WIDTH,
    )
    step = 2 ** (
        np.floor(_WIDTHS_PER_OCTAVE * np.log2(min(steps) / refinement)) / _WIDTHS_PER_OCTAVE
    )
    # Rounded, and alike for all shapes, so that similar instruments share compiled programs.
    width = 2 ** np.ceil(np.log2(resolution))
    reach = abs(curve[0]).max() if refinement > 1 else max(abs(curve[0]).max(), _LONGEST_CURVE)
    margin = width * min(reach + 1, _MARGIN_RESOLUTIONS * refinement) + 2 * step
    # Multiples of a step that the band has no say in, so that no value depends on the band.
    first, last = int((low - margin) / step), int((high + margin) / step) + 1
    require_within_limit("points in a spectrum", last - first, "narrow the band")
    taps = int(_ROOM_TO_WIDEN * reach * width / step)
    optics = Optics(np.float64(first * step), np.float64(step), np.float64(resolution), curve, taps)
    return optics, step * np.arange(first, last + 1)
