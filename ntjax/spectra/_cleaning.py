"""From a raw signal to absorbance with weights: noise, spikes, saturation, etalons."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import maximum_filter1d, median_filter

from ntjax._core.errors import InputError
from ntjax.spectra._segments import MOST_ETALONS

_MAD_TO_SIGMA = 1.4826
_SPIKE_SIGMAS = 6
_ETALON_PROMINENCE = 40
_CLIPPED_POINTS = 3


def _is_usable(signal: np.ndarray, quantity: str) -> np.ndarray:
    is_light = quantity in ("intensity", "transmittance")
    return np.isfinite(signal) & (signal > (0 if is_light else -np.inf))


def require_signal(signal: np.ndarray, quantity: str) -> None:
    if _is_usable(signal, quantity).mean() < 0.25:
        raise InputError(
            f"most of the {quantity} in the band is zero, negative or missing; "
            "check --band and --quantity",
            "no_signal",
        )


def to_absorbance(signal: np.ndarray, quantity: str) -> np.ndarray:
    """Absorbance plus an unknown baseline; NaN where the point is dark, clipped or missing."""
    require_signal(signal, quantity)
    usable = _is_usable(signal, quantity)
    if np.mean(signal[1:] == signal[:-1]) < 0.05:  # else equal values are just coarse digits
        for extreme in (signal[usable].min(), signal[usable].max()):
            if np.sum(signal == extreme) >= _CLIPPED_POINTS:
                usable &= signal != extreme
    signal = np.where(usable, signal, np.nan)
    if quantity.startswith("absorbance"):
        return signal * (np.log(10) if quantity == "absorbance10" else 1)
    return -np.log(signal)


def row_medians(
    values: Float[np.ndarray, "rows n"], usable: Bool[np.ndarray, "rows n"]
) -> np.ndarray:
    """A column of the medians of the usable values; 0 where there are none."""
    ordered = np.sort(np.where(usable, values, np.inf).astype(np.float32))  # sorts twice as fast
    medians = np.take_along_axis(ordered, usable.sum(1)[:, None] // 2, 1).astype(float)
    return np.where(np.isfinite(medians), medians, 0)


def robust_sigma(residual: np.ndarray, usable: np.ndarray) -> np.ndarray:
    return _MAD_TO_SIGMA * row_medians(abs(residual), usable)


def spikes(
    residual: np.ndarray,
    sigma: np.ndarray | float,
    model: np.ndarray,
    leeway: float,
    half_width: float,
) -> np.ndarray:
    """Points that neither noise nor a share `leeway` of a nearby line explains, and neighbours."""
    excess = abs(residual) - _SPIKE_SIGMAS * sigma
    bad = excess > leeway * abs(model)
    rows = bad.any(1)
    nearby = maximum_filter1d(model[rows], int(4 * half_width) + 3)
    bad[rows] = maximum_filter1d(excess[rows] > leeway * nearby, 3)
    return bad


def correlated_points(whitened: Float[np.ndarray, "segments width"], half_width: float) -> float:
    """How many neighbouring points share one error, over the width of a line."""
    lags = np.arange(1, min(int(2 * half_width) + 2, whitened.shape[1] // 4))
    power = abs(np.fft.rfft(whitened, 2 * whitened.shape[1])) ** 2
    covariance = np.fft.irfft(power.sum(0))
    return float(
        max(1, 1 + 2 * covariance[lags] @ (1 - lags / (lags[-1] + 1)) / (covariance[0] + 1e-300))
    )


def on_even_axis(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    even, step = np.linspace(axis[0], axis[-1], axis.size, retstep=True)
    usable = np.isfinite(values)
    return np.interp(even, axis[usable], values[usable]), float(step)


def find_etalons(axis: np.ndarray, whitened: np.ndarray, lowest: float) -> tuple[float, ...]:
    """The frequencies (cycles per cm⁻¹) that stand out of a residual's periodogram."""
    values, step = on_even_axis(axis, np.clip(whitened, -4, 4))
    power = abs(np.fft.rfft(values)) ** 2
    frequency = np.fft.rfftfreq(values.size, step)
    prominent = power > _ETALON_PROMINENCE * median_filter(power, 201, mode="reflect")
    power = np.where(prominent & (frequency > lowest), power, 0)
    found: list[float] = []
    while power.any() and len(found) < MOST_ETALONS:
        found.append(float(frequency[power.argmax()]))
        power[abs(frequency - found[-1]) < lowest] = 0
    return tuple(found)
