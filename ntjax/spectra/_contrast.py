"""Whether a raw signal shows anything like lines, judged without a list."""

import numpy as np

_LAGS, _FEWEST_PER_LAG = (1, 4, 16, 64), 8  # points; lines may be that wide
_RARE_PERCENTILE, _RARE_OVER_MEDIAN = 99.5, 4.2  # the latter for Gaussian noise
_MARGIN_OVER_NOISE = 1.5


def contrast(signal: np.ndarray) -> float:
    """Noise stays below 1."""
    values, sizes = signal[np.isfinite(signal)].astype(float), []
    for lag in _LAGS:
        if values.size > _FEWEST_PER_LAG * lag:
            bends = abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
            sizes.append(np.percentile(bends, [50, _RARE_PERCENTILE]))
    if not sizes:
        return 0
    noise = _RARE_OVER_MEDIAN * _MARGIN_OVER_NOISE * sizes[0][0]
    return max(rare for _, rare in sizes) / (noise + 1e-300)
