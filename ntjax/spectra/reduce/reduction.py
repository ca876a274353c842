"""One window's spectrum, through a frame, to the likelihood of what it shares with others."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax._core.linalg import whitening
from ntjax.spectra.effects.parameters import AXIS_TERMS, as_own
from ntjax.spectra.layout.absorbance import LEAST_USABLE
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.reduce import residual as residuals
from ntjax.spectra.reduce.likelihood import Likelihood

LEAST_SIGNAL_TO_NOISE = 10.0
_WORST_MISMATCH = 0.35
_BLOCKED_NOISE = 0.2  # of the light: there is no beam, only a detector
_MOST_WILD = 0.7  # of the steps between points may exceed that; a glance then spares the rounds
_FOREIGN_SIGMAS, _FOREIGN_CORRELATION = 30.0, 3.0  # of what no list explains, beside faint lines
_AT_A_LINE = 0.1  # of the deepest absorbance
_PRIOR_LINES = 8.0  # of evidence that the lines at a knot are as good as the frame takes them for
_LEAST_AMPLITUDE = 0.3  # a far weaker spectrum first moves its column
# Past these a spectrum needs an error model of its own:
_MOST_UNUSED, _MOST_UNEVEN_NOISE, _MOST_LINE_SURPRISE = 0.1, 2.0, 3.0


class Fault(enum.IntEnum):
    """Of a window. One that is only `WEAK` still says that its lines are faint."""

    NONE, WEAK, MISMATCH, BLOCKED, DARK = range(5)


class Alone(NamedTuple):
    """The best state for this window alone, with the gas left free."""

    gas_change: Float[Any, " gases*nodes"]
    amplitude: Any  # of the spectrum's lines over the guess's
    signal: Any  # of the guess, in the frame's σ
    own: Float[Any, " own"]


class Quality(NamedTuple):
    """What the residual says of one window. All zero after a mere glance."""

    fault: Any
    chi2: Any
    freedom: Any
    correlation: Any
    log_noise: Any  # over the frame's
    clarity: Any  # the frame's variance over that between the lines
    absorbance_noise: Any
    signal_to_noise: Any
    mismatch: Any  # misfit at the list's lines, over their depth; squared
    misfit: Any  # the same anywhere
    unexplained: Any  # masked absorption over the gas's
    masked_area: Float[
        Any, "2"
    ]  # over the strongest line's: at known unlisted lines, and elsewhere
    points_used: Any
    points_masked: Any
    is_suited: Bool[Any, ""]  # the frame's `ErrorModel` serves this spectrum, but for its level


class Examination(NamedTuple):
    rows: Float[Any, " rows"]  # with gaps and spikes healed
    noise_factors: Float[Any, " segments"]  # variances over the frame's
    line_factors: Float[Any, " gases*knots"]
    line_errors: Float[Any, "segments errors"]  # in σ
    bad: Bool[Any, "segments width"]
    quality: Quality


class Reduction(NamedTuple):
    likelihood: Likelihood  # of the gas and the shared parameters, less their guesses
    plain: Float[Any, "state state"]  # `Rows.plain` of those
    mean_widths: Float[Any, "3"]
    own: Float[Any, " own"]
    own_sigma: Float[Any, " own"]
    quality: Quality


def count(mask: Array) -> Array:
    return mask.sum(dtype=jnp.float32)


def _own_offset(window: Window, frame: Frame) -> Array:
    """The priors' means less the guess."""
    return jnp.nan_to_num(window.own.mean - frame.local.own)


def estimate_alone(window: Window, frame: Frame, rows: Array) -> Alone:
    gas, offset = frame.guess.gas.ravel(), _own_offset(window, frame)
    change = frame.rows.gain @ (rows - frame.rows.jacobian[:, -offset.size :] @ offset)
    overlap = frame.rows.plain[: gas.size, : gas.size] @ gas
    squared = jnp.maximum(overlap @ gas, 1e-100)
    amplitude = 1 + overlap @ change[: gas.size] / squared
    # The axis's columns were drawn with the guess's areas.
    is_axis = np.arange(offset.size) < AXIS_TERMS
    size = jnp.where(is_axis, jnp.maximum(amplitude, _LEAST_AMPLITUDE), 1)
    own = frame.local.own + (change[-offset.size :] + offset) / size
    return Alone(change[: gas.size], amplitude, jnp.sqrt(squared), own)


def examine(
    window: Window,
    frame: Frame,
    change: Array,
    present: Array,
    growth: Array,
    leeway: Array,
    heals: bool,
) -> Examination:
    """Differentiable, unless it `heals` gaps and spikes. `leeway` is how far off the guess is."""
    points, parts = frame.points, residuals.decompose(frame, change)
    alone = estimate_alone(window, frame, parts.rows.astype(float))
    gas = points.shown + points.kernel @ alone.gas_change.astype(change.dtype)
    leeway = (leeway + jnp.maximum(alone.amplitude - 1, 0) / 4).astype(change.dtype)
    if heals:
        parts, verdict, healed = residuals.without_bad_points(
            window, frame, present, parts, gas, leeway
        )
    else:
        verdict = residuals.judge(window, frame, present, parts.residual, gas, leeway)
        healed = jnp.array(False)
    live, usable = points.weight > 0, present & ~verdict.outlying
    good = live & usable & ~verdict.saturated
    noise = jax.tree.map(jnp.float64, residuals.estimate_noise(window, frame, verdict, good))
    errors = jnp.einsum("sel,sl->se", frame.fitted.spread, parts.local)
    line_factors, surprise = _line_factors(frame, growth, errors)

    factors = noise.variance * noise.correlation / frame.variance
    share = points.influence.sum(1) * good.any(1) + 1e-30 * window.valid[:, 0]
    share /= share.sum()
    lost = live & ~good
    is_suited = (
        ~jnp.any(lost & ~healed)
        & (jnp.sum(jnp.where(lost, points.influence, 0)) < residuals.MOST_HEALED)
        & (count(frame.local.errors.masked & usable) <= _MOST_UNUSED * count(live))
        & ((share @ factors) * (share @ (1 / factors)) < _MOST_UNEVEN_NOISE)
        & (surprise < _MOST_LINE_SURPRISE)
    )
    clarity = jnp.exp(share @ jnp.log(frame.variance / verdict.between_noise**2))
    peaks = jnp.where(verdict.outlying, verdict.excess, 0)
    masked = [jnp.sum(jnp.where(at, peaks, 0)) for at in (window.unlisted, ~window.unlisted)]
    wide = jnp.pad(jnp.minimum(peaks[:, 2:], peaks[:, :-2]).clip(0), ((0, 0), (1, 1)))  # no spikes
    strongest = jnp.maximum(alone.amplitude, 1e-6) * frame.lines.area.max()
    mismatch, misfit = _misfits(window, frame, alone, verdict, good, parts.local)
    quality = Quality(
        fault=None,
        chi2=noise.chi2,
        freedom=noise.freedom,
        correlation=noise.correlation,
        log_noise=share @ jnp.log(factors) / 2,
        clarity=clarity,
        absorbance_noise=jnp.exp(share @ jnp.log(verdict.between_noise)),
        signal_to_noise=alone.amplitude * alone.signal * jnp.sqrt(clarity / noise.correlation),
        mismatch=mismatch,
        misfit=misfit,
        unexplained=jnp.abs(sum(masked)) / (jnp.sum(jnp.where(points.judged, abs(gas), 0)) + 1e-30),
        masked_area=jnp.stack([masked[0], jnp.sum(jnp.where(window.unlisted, 0, wide))])
        * window.step
        / strongest,
        points_used=window.averaged * count(good),
        points_masked=window.averaged * (count(window.valid) - count(good)),
        is_suited=is_suited,
    )
    foreign = (
        jnp.abs(sum(masked)) / jnp.sqrt(count(verdict.outlying) + 1) / quality.absorbance_noise
    )
    quality = quality._replace(fault=_fault(window, quality, foreign))
    return Examination(
        parts.rows.astype(float), factors, line_factors, errors, ~usable & window.valid, quality
    )


def _line_factors(frame: Frame, growth: Array, errors: Array) -> tuple[Array, Array]:
    """The variance of the lines' errors at each knot over the guess's, and their surprise.

    It follows the areas, unless the errors that were found are larger than that.
    """
    fitted = frame.fitted
    seen, expected = (jnp.tensordot(v, fitted.knots, 2) for v in (errors**2, fitted.measured))
    found = (seen + _PRIOR_LINES * growth**2) / (expected + _PRIOR_LINES)
    surprise = seen.sum() / (expected @ jnp.maximum(growth**2, 1) + _PRIOR_LINES)
    return jnp.maximum(found, growth**2), surprise


def _misfits(
    window: Window,
    frame: Frame,
    alone: Alone,
    verdict: residuals.Verdict,
    good: Array,
    local: Array,
) -> tuple[Array, Array]:
    points, gas = frame.points, frame.guess.gas.ravel() + alone.gas_change
    signal = gas @ frame.rows.plain[: gas.size, : gas.size] @ gas + 1e-300
    assumed = jnp.sqrt(frame.variance).astype(local.dtype)[:, None] * verdict.growth
    depth = points.nearby / (_AT_A_LINE * points.nearby.max() + 1e-30)
    noise_share = (verdict.between_noise**2 / frame.variance).astype(local.dtype)[:, None]
    # No line can be more wrong than it is deep. What goes past that is a spike or another gas.
    excess = jnp.where(good, verdict.excess, verdict.excess.clip(-points.nearby, points.nearby))
    misfit = (excess / assumed) ** 2 - noise_share * points.kept
    misfit = jnp.where(good | verdict.outlying, misfit, 0)
    by_lines = jnp.sum(
        local[:, window.baseline.shape[1] :] ** 2 - noise_share * frame.fitted.measured
    )
    at_lines = jnp.sum(misfit * jnp.minimum(depth, 1) ** 2)
    return (by_lines + at_lines) / signal, (by_lines + misfit.sum()) / signal


def _fault(window: Window, found: Quality, foreign_sigmas: Array) -> Array:
    # Masking hides a misfit, so the more was masked, the better the rest must agree.
    matches = found.mismatch * (1 + 2 * found.unexplained) < _WORST_MISMATCH
    is_weak = ~(found.signal_to_noise > LEAST_SIGNAL_TO_NOISE)
    is_foreign = (foreign_sigmas > _FOREIGN_SIGMAS) | (found.correlation > _FOREIGN_CORRELATION)
    faults = {
        Fault.BLOCKED: window.is_light & ~(found.absorbance_noise < _BLOCKED_NOISE),
        Fault.MISMATCH: jnp.where(is_weak, is_foreign, ~matches),
        Fault.WEAK: is_weak,
    }
    return jnp.select(list(faults.values()), list(map(int, faults)), int(Fault.NONE))


def reduce(
    window: Window,
    frame: Frame,
    absorbance: Array,
    growth: Array,
    leeway: Any,
    is_thorough: Any,
    heals: bool,
) -> tuple[Reduction, Alone, Examination]:
    """Unless `is_thorough`, a cheap glance that takes the frame's errors for the spectrum's.

    `growth` is the spectrum's line areas at each knot over the guess's, as last estimated.
    """
    present = window.valid & ~jnp.isnan(absorbance)
    change = residuals.about_guess(frame.points, absorbance, present)
    glanced = residuals.to_rows(frame.points, change).astype(float)
    leeway = leeway(estimate_alone(window, frame, lax.stop_gradient(glanced)))
    thorough = jax.jit(lambda: examine(window, frame, change, present, growth, leeway, heals))

    def glance() -> Examination:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(thorough))
        factors = jnp.ones_like(blank.noise_factors)
        return blank._replace(rows=glanced, noise_factors=factors, line_factors=growth**2)

    found = lax.cond(is_thorough, thorough, glance)
    is_dark = count(present) < LEAST_USABLE * count(window.valid)
    pairs = present[:, 1:] & present[:, :-1]
    is_wild = count(pairs & (abs(jnp.diff(change)) > _BLOCKED_NOISE)) > _MOST_WILD * count(pairs)
    fault = jnp.where(window.is_light & is_wild, int(Fault.BLOCKED), found.quality.fault)
    quality = found.quality._replace(fault=jnp.where(is_dark, int(Fault.DARK), fault))
    alone, shared = estimate_alone(window, frame, found.rows), -frame.local.own.size
    variance = jnp.diag(frame.rows.own_covariance) * jnp.exp(2 * jnp.maximum(quality.log_noise, 0))
    reduction = Reduction(
        _likelihood(window, frame, found, growth),
        frame.rows.plain[:shared, :shared],
        frame.mean_widths,
        alone.own,
        jnp.sqrt(jnp.maximum(variance, 1e-300)),
        quality,
    )
    return reduction, alone, found


def _likelihood(window: Window, frame: Frame, found: Examination, growth: Array) -> Likelihood:
    """With the window's own parameters integrated out."""
    rows, offset = frame.rows, _own_offset(window, frame)
    grown = jnp.tensordot(growth - 1, rows.jacobian_by_knot, 1)
    first = frame.guess.gas.size
    jacobian = rows.jacobian.at[:, first : first + grown.shape[1]].add(grown)
    shared, own = jacobian[:, : -offset.size], jacobian[:, -offset.size :]
    is_clear = as_own(frame.local.own).stray_light[0] == 0
    by_own = own * jnp.where(is_clear, window.own_sigma_if_clear, window.own.sigma)
    white = whitening(
        jnp.tensordot(found.noise_factors, rows.noise_covariance, 1)
        + jnp.tensordot(found.line_factors, rows.line_covariance, 1)
        + rows.other_covariance
        + by_own @ by_own.T
    )
    return Likelihood.of(white @ shared, white @ (found.rows - own @ offset))
