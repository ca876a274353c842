"""From a raw signal to absorbance, plus an unknown baseline. NumPy or JAX, and any leading axes."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ntjax._core.arrays import namespace

LIGHT = ("intensity", "transmittance")
LEAST_USABLE = 0.25  # of a window's points
_CLIPPED_POINTS = 3
_COARSE_DIGITS = 0.05  # if more neighbours than this are equal, that is no sign of clipping
_LAGS, _FEWEST_PER_LAG = (1, 4, 16, 64), 8  # points; lines may be that wide
_RARE_PERCENTILE, _RARE_OVER_MEDIAN = 99.5, 6.3  # Gaussian noise has 4.2


def average(values: Float[Any, "*rows fine"], count: int) -> Float[Any, "*rows points"]:
    """Of each `count` neighbours."""
    end = values.shape[-1] // count * count
    return values if count == 1 else sum(values[..., i:end:count] for i in range(count)) / count


def to_absorbance(signal: Float[Any, "*rows points"], quantity: str) -> Float[Any, "*rows points"]:
    """NaN where a point is dark, clipped or missing. Its level is dropped, to suit float32."""
    xp, is_light = namespace(signal), quantity in LIGHT
    usable = xp.isfinite(signal) & (signal > (0 if is_light else -np.inf))
    top = xp.max(signal, -1, keepdims=True, where=usable, initial=-np.inf)
    bottom = xp.min(signal, -1, keepdims=True, where=usable, initial=np.inf)
    equal = xp.count_nonzero(signal[..., 1:] == signal[..., :-1], -1, keepdims=True)
    for is_extreme in (signal == top, signal == bottom):
        is_flat = xp.count_nonzero(is_extreme, -1, keepdims=True) >= _CLIPPED_POINTS
        usable &= ~(is_extreme & (is_flat & (equal < _COARSE_DIGITS * signal.shape[-1])))
    level = xp.where(xp.isfinite(top), top if is_light else bottom, 1)
    values = xp.where(usable, signal, level)
    if is_light:
        return xp.where(usable, xp.log(level / values), np.nan)
    factor = float(np.log(10)) if quantity == "absorbance10" else 1
    return xp.where(usable, (values - level) * factor, np.nan)


def contrast(signal: np.ndarray) -> float:
    """Whether a raw signal shows lines, judged without a list. Noise stays below 1."""
    values, sizes = signal[np.isfinite(signal)].astype(float), []
    for lag in _LAGS:
        if values.size > _FEWEST_PER_LAG * lag:
            bends = abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
            sizes.append(np.percentile(bends, [50, _RARE_PERCENTILE]))
    if not sizes:
        return 0
    noise = _RARE_OVER_MEDIAN * sizes[0][0]
    return max(rare for _, rare in sizes) / (noise + 1e-300)
