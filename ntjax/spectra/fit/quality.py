"""What a settled fit says of each window: how well it matches, and whether it may count."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax.spectra.fit.loop import Round
from ntjax.spectra.fit.variances import in_light
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.tangent import LUMP, Tangent, in_lumps
from ntjax.spectra.reduce.reduction import Measured, above_model, less_mean

LEAST_SIGNAL_TO_NOISE = 10.0
LEAST_UNLISTED = 0.05  # of the strongest listed line
_WORST_MISMATCH = 0.35
_BLOCKED_NOISE = 0.2  # of the light: there is no beam, only a detector
_FOREIGN_SIGMAS, _FOREIGN_CORRELATION = 30.0, 3.0  # of what no list explains, beside faint lines


class Fault(enum.IntEnum):
    """Of a window. One that is only `WEAK` still says that its lines are faint."""

    NONE, WEAK, MISMATCH, BLOCKED, DARK = range(5)


class Quality(NamedTuple):
    """Each runs over windows."""

    fault: Any
    chi2: Any  # against the noise between the lines
    freedom: Any
    correlation: Any  # neighbouring points that count as one, as far as that is sure
    absorbance_noise: Any  # of a measured point in clear gas
    signal_to_noise: Any
    mismatch: Any  # misfit at the list's lines, over their depth; squared
    misfit: Any  # the same anywhere
    unexplained: Any  # absorption at wild points, over the gas's
    has_peaks: Any  # that may be lines which the list lacks
    points_used: Any
    points_masked: Any


def above_baseline(model: Model, tangent: Tangent, values: Any) -> Float[Any, "segments points"]:
    """NumPy or JAX. Zero at the points that are left out."""
    baseline, weight = tangent.segments.local[:, : model.segments.baseline.shape[1]], tangent.weight
    fitted = (baseline @ (values * weight)[..., None]).mT @ baseline
    return (values - fitted[:, 0] / (weight + (weight == 0))) * (weight > 0)


def good_points(best: Round) -> Any:
    return (best.tangent.brightness > 0) & (best.step.state.variances.point_doubt < np.log(4))


def quality(model: Model, best: Round, spectrum: Measured) -> Quality:
    tangent, good, windows = best.tangent, good_points(best), model.windows
    is_used, shown = tangent.brightness > 0, tangent.segments.shown
    noise = jnp.exp(best.step.state.variances.noise / 2)[:, None].astype(shown.dtype)

    def total(values: Array) -> Array:
        return model.by_window((values * jnp.ones_like(shown[0])).sum(1).astype(float))

    def largest(values: Array) -> Array:
        return jnp.zeros(windows.step.size).at[model.segments.window].max(values.max(1))

    # A residual with structure adds up over the width of a line, where white noise cancels.
    white, freedom = best.residual.points.clip(-4, 4) * good, total(tangent.segments.kept * good)
    lumped = model.by_window(jnp.sum(in_lumps(white) ** 2, 1))
    expected = total(is_used) - model.by_window(tangent.segments.lumped)
    expected = jnp.maximum(expected, total(is_used) / 5 + 1e-9)
    correlation = lumped / expected / (total(white**2) / (freedom + 1e-9) + 1e-3)

    scale = tangent.brightness / noise
    excess = above_baseline(model, tangent, above_model(tangent, spectrum.absorbance))
    signal = total((above_baseline(model, tangent, shown) * scale) ** 2) + 1e-100
    depth = (shown - shown.min(1, keepdims=True)) * model.segments.valid
    nearby = lax.reduce_window(depth, -np.inf, lax.max, (1, LUMP + 1), (1, 1), "SAME")
    deepest = largest(depth)[model.segments.window, None].astype(depth.dtype) + 1e-30
    # No line can be more wrong than it is deep. What goes past that is a spike or another gas.
    most = nearby * ~(jnp.roll(good, 1, 1) & jnp.roll(good, -1, 1))  # nor is it one point wide
    misfit = ((jnp.where(good, excess, excess.clip(-most, most)) * scale) ** 2 - good) * is_used
    mismatch = total(misfit * jnp.minimum(10 * nearby / deepest, 1) ** 2) / signal
    unexplained = abs(total(excess * ~good)) / (total(abs(shown) * is_used) + 1e-30)
    foreign = abs(total(excess * scale * ~good)) / jnp.sqrt(total(is_used & ~good) + 1)
    beyond = excess - jnp.maximum(LEAST_UNLISTED / 2 * deepest + nearby / 2, 3 * noise)

    clear = jnp.log(noise) - (shown - less_mean(shown, is_used))
    clear = jnp.exp(total(clear * is_used) / (total(is_used) + 1e-9))
    signal_to_noise = jnp.sqrt(signal / windows.correlation)
    is_weak = ~(signal_to_noise > LEAST_SIGNAL_TO_NOISE)
    is_foreign = (foreign > _FOREIGN_SIGMAS) | (correlation > _FOREIGN_CORRELATION)
    # Doubt hides a misfit, so the more is in doubt, the better the rest must agree.
    matches = mismatch * (1 + 2 * unexplained) < _WORST_MISMATCH
    faults = {
        Fault.BLOCKED: windows.is_light & ~(clear < _BLOCKED_NOISE),
        Fault.MISMATCH: jnp.where(is_weak, is_foreign, ~matches),
        Fault.WEAK: is_weak,
    }
    return Quality(
        fault=jnp.select(list(faults.values()), list(map(int, faults)), int(Fault.NONE)),
        chi2=total((in_light(tangent, best.residual) / noise) ** 2 * good),
        freedom=freedom,
        correlation=jnp.maximum(correlation / (1 + 2 * jnp.sqrt(2 * LUMP / expected)), 1),
        absorbance_noise=clear * jnp.sqrt(windows.averaged),
        signal_to_noise=signal_to_noise,
        mismatch=mismatch,
        misfit=total(misfit) / signal,
        unexplained=unexplained,
        has_peaks=largest(jnp.minimum(beyond[:, 1:], beyond[:, :-1])) > 0,
        points_used=windows.averaged * total(good),
        points_masked=windows.averaged * total(model.segments.valid & ~good),
    )
