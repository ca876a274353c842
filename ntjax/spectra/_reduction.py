"""Stage 3: from a frame's rows to a `Problem` for each gas, and to the state that suits them."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ntjax._core.linalg import in_full_precision, whitening
from ntjax.spectra import _residual as residuals
from ntjax.spectra._absorbance import LEAST_USABLE, to_absorbance
from ntjax.spectra._frame import Frame, gas_grams
from ntjax.spectra._model import Readout
from ntjax.spectra._state import NOISE_STEP, Conditions, Lattice, State, Trust, flat, snapped
from ntjax.spectra._steps import CommonEstimate, Step, estimate_common, next_step, pressure_powers
from ntjax.spectra.blocks import Values, column_factor

LEAST_SIGNAL_TO_NOISE = 10.0
_WORST_MISMATCH = 0.35
_AT_A_LINE = 0.1  # of the deepest absorbance
_PRIOR_LINES = 8.0  # of evidence that the lines at a knot are as good as the frame takes them for
# Past these a spectrum gets a frame of its own:
_MOST_UNUSED, _MOST_UNEVEN_NOISE, _MOST_LINE_SURPRISE = 0.1, 2.0, 3.0
_OUTLYING_LINE = 2.5**2  # a line that is off by more σ than this is given a larger error
_MOST_OFF_RAMP = 1.3
_MOST_INFLATION = 1024.0
_SCALE_RANGE = (0.05, 5.0)
_NOISE_STAYS = 0.8  # of a step; more than half, so that a spectrum between two levels stays
_PRIOR_ERRORS, _PRIOR_ERROR_VARIANCE = 0.5, 0.5  # what holds a scale where no error is measured
_FINE_STEPS = 8  # in an octave


class Fault(enum.IntEnum):
    NONE, DARK, WEAK, MISMATCH = range(4)


class Reduction(NamedTuple):
    """For each gas, `data` = `kernel` · (its column at each node) + unit noise."""

    kernel: Float[Any, "gases rows nodes"]
    data: Float[Any, "gases rows"]
    ramps: Float[Any, "gases 2"]  # the middle and half the span of ln T that fit best
    mixing_ratios: Float[Any, " gases"]  # if well mixed, each column over the reported gas's
    # The best fit of any sign, and χ² when it is changed while the nuisances are held:
    weights: Float[Any, " nodes"]
    plain_gram: Float[Any, "nodes nodes"]
    noise: residuals.NoiseEstimate
    values: Values
    sigmas: Values
    diagnostics: dict[str, Any]
    fault: Any
    state: State  # the one to go on to
    is_settled: Bool[Any, ""]
    is_near: Bool[Any, ""]
    is_suited: Bool[Any, ""]  # the frame's `Trust` serves this spectrum


class Detail(NamedTuple):
    """What only a spectrum that is fitted alone returns."""

    trust: Trust  # for its next frame
    rows: Float[Any, " rows"]
    weights: Float[Any, "gases nodes"]
    line_errors: Float[Any, "segments kinds lines"]  # in σ
    gas: Float[Any, "segments width"]
    beyond_gas: Float[Any, "segments width"]  # the rest of the absorbance, with its baseline
    residual: Float[Any, "segments width"]
    sigma: Float[Any, "segments width"]
    good: Bool[Any, "segments width"]


@in_full_precision
def glance(
    readout: Readout, frame: Frame, lattice: Lattice, signal: Array, conditions: Conditions
) -> Step:
    """The cheap first pass, which only finds the state that a spectrum is nearest to."""
    absorbance = residuals.about_state(frame.points, to_absorbance(readout, signal))
    rows = residuals.to_rows(frame.points, absorbance).astype(float)
    return next_step(readout, frame, lattice, estimate_common(readout, frame, rows, conditions))


@in_full_precision
def reduce_spectrum(
    readout: Readout,
    frame: Frame,
    lattice: Lattice,
    signal: Array,
    conditions: Conditions,
    *,
    heals: bool = False,
) -> tuple[Reduction, Detail]:
    """Differentiable in the signal and the conditions, unless it `heals` gaps and spikes."""
    points, measured = frame.points, to_absorbance(readout, signal)
    absorbance = residuals.about_state(points, measured)
    first = residuals.to_rows(points, absorbance).astype(float)
    estimate = estimate_common(readout, frame, first, conditions)
    step = next_step(readout, frame, lattice, estimate)
    powers, weights = pressure_powers(frame, conditions), estimate.weights.ravel()
    change = (weights - frame.rows.weights.ravel()).astype(signal.dtype)
    of_change = points.kernel @ change
    gas, rows_of_pressure = points.shown + of_change, jnp.zeros(())
    if powers.size > 1:
        amounts = powers[1:, None] * weights
        of_pressure = points.by_pressure @ amounts.ravel().astype(signal.dtype)
        gas, absorbance = gas + of_pressure, absorbance - of_pressure
        rows_of_pressure = jnp.einsum("trn,tn->r", frame.rows.response[1:], amounts)

    parts = residuals.decompose(frame, absorbance)
    leeway = (3 * step.change + jnp.maximum(estimate.amplitude - 1, 0) / 4).astype(signal.dtype)
    context, healed = (readout, frame, measured.present), jnp.array(False)
    if heals:
        parts, verdict, healed = residuals.without_bad_points(*context, parts, gas, leeway)
    else:
        verdict = residuals.judge(*context, parts.residual, gas, leeway)
    live = points.weight > 0
    good = live & measured.present & ~verdict.outlying & ~verdict.saturated
    noise = jax.tree.map(jnp.float64, residuals.estimate_noise(readout, frame, verdict, good))
    errors = jnp.einsum("sel,sl->se", points.spread, parts.local).reshape(points.measured.shape)

    rows = parts.rows + rows_of_pressure
    noise_factors = noise.variance * noise.correlation / frame.variance
    segment_say = points.say.sum(1) * good.any(1) + 1e-30
    segment_say /= segment_say.sum()
    log_noise = segment_say @ jnp.log(noise_factors) / 2
    estimate = estimate_common(readout, frame, rows, conditions, jnp.exp(2 * log_noise))
    step = next_step(readout, frame, lattice, estimate)
    growth = _growth_at_knots(frame, estimate, step)
    line_factors, surprise = _line_factors(frame, growth, errors)
    kernel, data, mixing = _problems(
        readout, frame, estimate, rows, powers, growth, noise_factors, line_factors
    )

    clarity = jnp.exp(segment_say @ jnp.log(frame.variance / verdict.between_noise**2))
    lost = live & ~good
    is_suited = (
        ~jnp.any(lost & ~healed)
        & (jnp.sum(jnp.where(lost, points.say, 0)) < residuals.MOST_HEALED)
        & (_count(frame.trust.missing & measured.present) < _MOST_UNUSED * _count(live))
        & ((segment_say @ noise_factors) * (segment_say @ (1 / noise_factors)) < _MOST_UNEVEN_NOISE)
        & (surprise < _MOST_LINE_SURPRISE)
    )
    is_noise_near = abs(log_noise) < _NOISE_STAYS * NOISE_STEP
    log_noise = frame.state.log_noise + jnp.where(is_noise_near, 0, log_noise)

    smooth = parts.local.shape[1] - errors[0].size
    diagnostics = _diagnose(readout, frame, estimate, verdict, good, parts.local[:, smooth:], gas)
    diagnostics["signal_to_noise"] = step.signal * jnp.sqrt(clarity / noise.correlation)
    diagnostics["absorbance_noise"] = jnp.exp(segment_say @ jnp.log(verdict.between_noise))
    diagnostics["width_factor"] = _width_factor(frame, step.values, conditions)
    usable = _count(measured.present) / _count(readout.segments.valid)
    factor = column_factor(step.values["stray_light"])
    reduction = Reduction(
        kernel=kernel / factor,
        data=data,
        ramps=step.ramps,
        mixing_ratios=mixing,
        weights=estimate.weights[0] * factor,
        plain_gram=gas_grams(frame.rows.plain_gram, 1)[0] * clarity / factor**2,
        noise=noise._replace(variance=None),
        values=step.values,
        sigmas=estimate.sigmas,
        diagnostics=diagnostics,
        fault=_fault(usable, diagnostics),
        state=step.state._replace(log_noise=snapped(log_noise, 0.0, NOISE_STEP)),
        is_settled=step.is_settled & is_noise_near,
        is_near=step.is_near & is_noise_near,
        is_suited=is_suited | ~is_noise_near,  # that cannot be judged at the wrong level of noise
    )
    trust = _next_trust(frame, measured.present, verdict, noise, errors, step.is_near)
    sigma = verdict.growth * verdict.between_noise[:, None]
    beyond = absorbance - of_change
    detail = Detail(trust, rows, estimate.weights, errors, gas, beyond, verdict.excess, sigma, good)
    return reduction, detail


def _count(mask: Array) -> Array:
    return mask.sum(dtype=jnp.float32)


def _growth_at_knots(frame: Frame, estimate: CommonEstimate, step: Step) -> Float[Array, " knots"]:
    """The spectrum's line areas over the state's."""
    own, of_ramp, of_state = (
        jnp.einsum("gkn,gn->gk", frame.lines.knot_strength, weights)
        for weights in (estimate.weights, step.weights, frame.rows.weights)
    )
    # Where few lines are seen the free estimate is wild, so it is held near a real gas's.
    own = jnp.clip(own, of_ramp / _MOST_OFF_RAMP, of_ramp * _MOST_OFF_RAMP)
    return jnp.append(own / of_state, 1)


def _line_factors(frame: Frame, growth: Array, errors: Array) -> tuple[Array, Array]:
    """The variance of the lines' errors at each knot over the state's, and their surprise.

    It follows the areas, unless the errors that were found are larger than that.
    """
    knots = frame.lines.knots
    seen = jnp.einsum("slk,sl->k", knots, errors[:, 0].astype(float) ** 2)
    count = jnp.einsum("slk,sl->k", knots, frame.points.measured[:, 0])
    found = (seen + _PRIOR_LINES * growth**2) / (count + _PRIOR_LINES)
    surprise = seen.sum() / (count @ jnp.maximum(growth**2, 1) + _PRIOR_LINES)
    return jnp.maximum(found, growth**2), surprise


def _problems(
    readout: Readout,
    frame: Frame,
    estimate: CommonEstimate,
    rows: Array,
    powers: Array,
    growth: Array,
    noise_factors: Array,
    line_factors: Array,
) -> tuple[Array, Array, Array]:
    """Whiten d against everything but one gas, for each gas in turn."""
    frozen, gases = frame.rows, len(frame.rows.weights)
    response = (
        jnp.tensordot(powers, frozen.response, 1).reshape(len(rows), gases, -1).swapaxes(0, 1)
    )
    blocks = frozen.blocks + jnp.tensordot(growth - 1, frozen.blocks_by_knot, 1)
    data = rows + frozen.response[0] @ frozen.weights.ravel() - blocks @ estimate.prior_offset
    blocks *= flat({name: prior.sigma for name, prior in readout.priors.items()})
    covariance = (
        jnp.tensordot(noise_factors, frozen.noise_covariance, 1)
        + jnp.tensordot(line_factors, frozen.line_covariance, 1)
        + blocks @ blocks.T
        + jnp.diag(frozen.is_empty + 1e-6)
    )
    expected = jnp.einsum("grn,gn->gr", response, frozen.weights)
    broad = response * frozen.node_sigma[:, None]
    of_gases = broad @ broad.mT
    if readout.well_mixed:
        return _well_mixed(frame, estimate, response, data, covariance)
    kernels, whitened = [], []
    for gas in range(gases):
        others = np.arange(gases) != gas
        white = whitening(covariance + of_gases[others].sum(0))
        kernels.append(white @ response[gas])
        whitened.append(white @ (data - expected[others].sum(0)))
    return jnp.stack(kernels), jnp.stack(whitened), jnp.ones(gases)


def _well_mixed(
    frame: Frame, estimate: CommonEstimate, response: Array, data: Array, covariance: Array
) -> tuple[Array, Array, Array]:
    """One problem, in which each further gas adds a multiple of the reported gas's columns."""
    weights, sigma = estimate.weights[0], frame.rows.node_sigma[0]
    grams = gas_grams(frame.rows.plain_gram, len(response))
    ratios = jnp.einsum("a,gab,gb->g", weights, grams, estimate.weights)
    ratios /= jnp.einsum("a,gab,b->g", weights, grams, weights) + 1e-300
    for _ in range(3):  # Gauss-Newton in the ratios and the columns together
        kernel, slopes = jnp.tensordot(ratios, response, 1), (response[1:] @ weights).T
        loose = abs(ratios[1:]) + 1 / (jnp.linalg.norm(slopes, axis=0) + 1e-100)
        nuisance = covariance + (slopes * loose) @ (slopes * loose).T
        white = whitening(nuisance + (kernel * sigma) @ (kernel * sigma).T)
        pull = white.T @ (white @ (data - kernel @ weights))
        weights = weights + sigma**2 * (pull @ kernel)
        ratios = ratios.at[1:].add(loose**2 * (pull @ slopes))
    white = whitening(nuisance)
    return (white @ jnp.tensordot(ratios, response, 1))[None], (white @ data)[None], ratios


def _diagnose(
    readout: Readout,
    frame: Frame,
    estimate: CommonEstimate,
    verdict: residuals.Verdict,
    good: Array,
    of_lines: Array,
    gas: Array,
) -> dict[str, Array]:
    points, weights = frame.points, estimate.weights.ravel()
    signal = weights @ frame.rows.plain_gram[: weights.size, : weights.size] @ weights + 1e-300
    assumed = jnp.sqrt(frame.variance).astype(gas.dtype)[:, None] * verdict.growth
    depth = points.nearby / (_AT_A_LINE * points.nearby.max() + 1e-30)
    noise_share = (verdict.between_noise**2 / frame.variance).astype(gas.dtype)[:, None]
    # No line can be more wrong than it is deep. What goes past that is a spike or another gas.
    excess = jnp.where(good, verdict.excess, verdict.excess.clip(-points.nearby, points.nearby))
    misfit = (excess / assumed) ** 2 - noise_share * points.kept
    misfit = jnp.where(good | verdict.outlying, misfit, 0)
    by_lines = jnp.sum(of_lines**2) - jnp.sum(noise_share[:, None] * points.measured)
    masked = jnp.sum(jnp.where(verdict.outlying, verdict.excess, 0))
    strongest = estimate.amplitude * frame.lines.area.max()
    return {
        # Misfit at the list's lines, and anywhere, over their depth; both squared.
        "mismatch": (by_lines + jnp.sum(misfit * jnp.minimum(depth, 1) ** 2)) / signal,
        "misfit": (by_lines + misfit.sum()) / signal,
        "unexplained": abs(masked) / (jnp.sum(jnp.where(points.judged, abs(gas), 0)) + 1e-30),
        "points_used": readout.averaged * _count(good),
        "points_masked": readout.averaged * (_count(readout.segments.valid) - _count(good)),
        "missing_lines": residuals.missing_lines(readout, verdict, strongest),
    }


def _width_factor(frame: Frame, values: Values, conditions: Conditions) -> Array:
    """The pressure widths as fitted, over those that the stated conditions give."""
    air, own = frame.lines.mean_widths
    fitted, stated = (
        air + fraction * (own - air) + 1e-300
        for fraction in (values["mole_fraction"][0], conditions.mole_fraction)
    )
    return jnp.exp(values["width"][0]) * fitted / stated


def _fault(usable: Array, found: dict[str, Array]) -> Array:
    # Masking hides a misfit, so the more was masked, the better the rest must agree.
    matches = found["mismatch"] * (1 + 2 * found["unexplained"]) < _WORST_MISMATCH
    stands_out = found["signal_to_noise"] > LEAST_SIGNAL_TO_NOISE
    faults = [usable < LEAST_USABLE, ~stands_out, ~matches]
    return jnp.select(faults, [int(Fault.DARK), int(Fault.WEAK), int(Fault.MISMATCH)], 0)


def _rounded(values: Array, steps_per_octave: int) -> Array:
    """So that a frame stays as it is under a small change of the signal."""
    return jnp.exp2(jnp.round(jnp.log2(values) * steps_per_octave) / steps_per_octave)


def _next_trust(
    frame: Frame,
    present: Array,
    verdict: residuals.Verdict,
    noise: residuals.NoiseEstimate,
    errors: Array,
    is_near: Array,
) -> Trust:
    """The sizes of the errors follow MacKay: a sum of squares over the number measured."""
    old, lines = frame.trust, frame.lines
    share = jnp.stack([lines.stated_share, 1 - lines.stated_share])
    seen, expected = ((share * value).sum((1, 3)) for value in (errors**2, frame.points.measured))
    scale = jnp.sqrt(
        (seen * old.error_scale**2 + _PRIOR_ERRORS * _PRIOR_ERROR_VARIANCE)
        / (jnp.maximum(expected, 0) + _PRIOR_ERRORS)
    )
    scale = _rounded(jnp.clip(scale, *_SCALE_RANGE), _FINE_STEPS)
    segment, kind = np.ogrid[: errors.shape[0], : errors.shape[1]]
    slots = segment[..., None], kind[..., None], lines.candidate[:, None]
    surprise = errors**2 * old.inflation[slots] / _OUTLYING_LINE
    inflation = old.inflation.at[slots].set(_rounded(jnp.clip(surprise, 1, _MOST_INFLATION), 2))
    was_judged = (present & frame.points.between).any(1)
    return Trust(
        noise=jnp.where(was_judged, _rounded(jnp.sqrt(noise.variance), _FINE_STEPS), old.noise),
        correlation=_rounded(noise.correlation, 4),
        missing=~present,
        outlying=verdict.outlying,
        error_scale=jnp.where(is_near, scale, old.error_scale),
        inflation=jnp.where(is_near, inflation, old.inflation),
    )
