"""An instrument function, and the fine axis on which it blurs the light."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from ntjax._core.limits import require_within_limit
from ntjax.spectra.setup.instrument import Instrument

_STEPS_PER_HALF_WIDTH, _STEPS_PER_RESOLUTION = 3, 6
_LONGEST_CURVE = 84  # full widths, that a sinc is followed for
_MARGIN_RESOLUTIONS = 10  # of ringing from lines beyond the band


class Blur(NamedTuple):
    width: Any  # full, at half maximum, cm⁻¹
    variance: Any  # of a Gaussian on top, cm⁻²


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Optics:
    """`curve` is an `instrument_curve`."""

    step: Any  # of the fine axis, cm⁻¹
    resolution: Any
    curve: tuple[Any, Any]
    points: int = dataclasses.field(metadata={"static": True})  # of the fine axis
    reach: int = dataclasses.field(metadata={"static": True})  # of the curve, in steps

    def _taps(self, blur: Blur, steps: np.ndarray) -> Array:
        return jnp.interp(steps * self.step / blur.width, *self.curve, left=0, right=0)

    def blurred(self, blur: Blur, values: Float[Array, "*rows fine"]) -> Float[Array, "*rows fine"]:
        """Values beyond both ends are taken to be zero."""
        count = values.shape[-1]
        size = next_fast_len(count + min(self.reach, count), real=True)
        area = self._taps(blur, np.arange(-self.reach, self.reach + 1)).sum()
        transfer = jnp.fft.rfft(self._taps(blur, np.fft.fftfreq(size, 1 / size)) / area)
        path_cm = np.fft.rfftfreq(size) / self.step
        # A fit may try a variance just below zero, which must not blow up the finest detail.
        transfer *= jnp.exp(jnp.minimum(-2 * np.pi**2 * blur.variance * path_cm**2, 0.1))
        spectrum = jnp.fft.rfft(values, size)
        return jnp.fft.irfft(spectrum * transfer.astype(spectrum.dtype), size)[..., :count]

    def shown(self, blur: Blur, absorbance: Float[Array, " fine"]) -> Float[Array, " fine"]:
        """An instrument blurs the light, not the absorbance."""
        absorbed = self.blurred(blur, -jnp.expm1(-absorbance))
        return -jnp.log1p(-jnp.minimum(absorbed, 1 - jnp.finfo(absorbed.dtype).eps))


def fine_axis(
    instrument: Instrument | None, low: float, high: float, half_width: float, refinement: float = 1
) -> np.ndarray:
    """For measured axes from `low` to `high`. It samples the lines and the instrument function."""
    resolution = instrument.resolution if instrument else 0
    step = min(half_width / _STEPS_PER_HALF_WIDTH, resolution / _STEPS_PER_RESOLUTION or np.inf)
    # Multiples of a round step that the band has no say in, so that no value depends on the band.
    step = 2 ** (np.floor(4 * np.log2(step / refinement)) / 4)
    reach = abs(instrument.sampled_curve()[0]).max() + 1 if instrument else 0
    margin = resolution * min(reach, _MARGIN_RESOLUTIONS * refinement) + 4 * step
    first, last = int((low - margin) / step), int((high + margin) / step) + 1
    require_within_limit("points in a spectrum", last - first, "narrow the band")
    return step * np.arange(first, last + 1)


def optics_for(instrument: Instrument | None, step: float, points: int) -> Optics:
    """Without an instrument it changes nothing."""
    instrument = instrument or Instrument(step / 100)
    curve = instrument.sampled_curve()
    # With room to widen; and rounded alike for all shapes, so that they share their programs.
    steps = 1.5 * max(abs(curve[0]).max(), _LONGEST_CURVE) * instrument.resolution / step
    reach = 2 ** int(np.ceil(np.log2(steps)))
    return Optics(np.float64(step), np.float64(instrument.resolution), curve, points, reach)
