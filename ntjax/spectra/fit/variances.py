"""What a residual costs, and the variances that make it likeliest.

One rule weighs down what the model cannot explain, be it a spike, an unlisted line, or a listed
one that is far off. An error is Gaussian, but for a small chance that it follows Student's t with
one degree of freedom.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax._core.arrays import choose, namespace
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.state import KINDS, Variances
from ntjax.spectra.linearise.tangent import Tangent, point_variance
from ntjax.spectra.reduce.reduction import Residual, columns_of

_WILD_POINT, _WILD_LINE = 1e-4, 0.03  # those chances; they take over at about 5σ and at 3.5σ
_MISFIT_RANGE = 5e-4, 0.05  # of a line's depth; no shape holds better
# Trusted past this share of the deepest line, or this absorbance, a spectrum's misfit would be
# explained by wild gas and errors of area that cancel.
_LEAST_NOISE = 1e-3, 1e-4
_SCALE_RANGE = (0.05, 5.0)


def _loss(squared: Array, chance: float) -> Array:
    """−2 ln p of an error of this many σ, squared."""
    return -2 * jnp.log(jnp.exp(-squared / 2) + chance / (1 + squared))


def trust(squared: Array, chance: float = _WILD_POINT) -> Array:
    """The slope of the loss: the factor on an error's weight."""
    usual, wild = jnp.exp(-squared / 2), chance / (1 + squared)
    return (usual + 2 * wild / (1 + squared)) / (usual + wild)


def _usual_scale(priors: Priors) -> tuple[Float[Any, "2 kinds"], Float[Any, " kinds"]]:
    """And how many errors' worth of evidence there is for it.

    The stated and the typical part add up to the stated variance. A user's own figure for the
    strengths holds as it stands.
    """
    is_stated = (np.arange(len(KINDS)) == 0) & (priors.strong_line_strength >= 0)
    return 0.5 + is_stated * np.array([[0.5], [_SCALE_RANGE[0] ** 2 - 0.5]]), 0.5 + 10 * is_stated


def first_variances(model: Model) -> Variances:
    segments, candidates = model.candidates.gas.shape
    return Variances(
        noise=np.zeros(segments),
        misfit=np.full(model.windows.step.size, 2 * np.log(4 * _MISFIT_RANGE[0])),
        point_doubt=np.zeros(model.segments.valid.shape, np.float32),
        line_scale=namespace(model.t_range).log(_usual_scale(model.priors)[0]),
        line_doubt=np.zeros((segments, len(KINDS), candidates)),
    )


def in_light(tangent: Tangent, residual: Residual) -> Float[Array, "segments points"]:
    """The residual's absorbance, times the brightness."""
    return residual.points * tangent.brightness / jnp.where(tangent.weight > 0, tangent.weight, 1)


def of_errors(tangent: Tangent, values: Float[Array, "segments kinds lines"]) -> Array:
    return jnp.take_along_axis(values.reshape(len(values), -1), tangent.segments.place, 1)


def unknown_share(model: Model, tangent: Tangent, covariance: Array) -> Array:
    """Of each fitted error's variance, what is left after the fit. `covariance` is the beam's."""
    places, errors = columns_of(model), slice(-model.fitted_errors, None)
    own = covariance[places[..., None], places[:, None]][model.segments.window]
    taken = tangent.segments.taken[..., errors].astype(float)
    hidden = jnp.ones(taken.shape[1]) @ (own @ taken * taken)
    return (tangent.segments.local_variance[:, errors] + hidden).clip(1e-12, 1)


def cost(
    model: Model, tangent: Tangent, variances: Variances, residual: Residual, unknown: Array
) -> Array:
    """−2 ln p of the spectrum and the variances, with the local unknowns integrated out."""
    variance = point_variance(model, variances, tangent.depth)
    of_points = _loss(in_light(tangent, residual) ** 2 / variance, _WILD_POINT) + jnp.log(variance)
    of_points = jnp.sum(of_points, 1, float, where=tangent.brightness > 0)
    terms = model.segments.baseline.shape[1]
    baseline, errors = jnp.split(residual.local.astype(float) ** 2, [terms], 1)
    doubt = jnp.exp(of_errors(tangent, tangent.lines.doubt))
    # The loss has the price of doubting a line, so the volume is that of the undoubted one.
    of_lines = _loss(errors * doubt, _WILD_LINE) + jnp.log(unknown + (1 - unknown) / doubt)
    volume = -2 * jnp.log(jnp.linalg.diagonal(tangent.segments.spread).astype(float))
    usual, weight = _usual_scale(model.priors)
    of_scales = weight * (usual / jnp.exp(variances.line_scale) + variances.line_scale)
    correlation = model.windows.correlation[model.segments.window]
    return sum(map(jnp.sum, (of_points / correlation, baseline, of_lines, volume, of_scales)))  # type: ignore[return-value]


def _likeliest_of_points(
    model: Model, tangent: Tangent, residual: Residual, limits: tuple[Array, Array]
) -> Variances:
    """From above, so that what most points share is not taken for wild. By Fisher's scoring."""
    squared, depth = in_light(tangent, residual) ** 2, tangent.depth
    correlation = model.windows.correlation[model.segments.window, None].astype(depth.dtype)
    kept = (1 - (1 - tangent.segments.kept) * correlation).clip(0.05) * (tangent.brightness > 0)
    deepest = jnp.zeros(model.windows.step.size).at[model.segments.window].max(depth.max(1))
    least = (_LEAST_NOISE[0] * deepest).clip(1e-12, _LEAST_NOISE[1])[model.segments.window] ** 2

    def total(values: Array) -> Array:
        return (values @ jnp.ones_like(values[0])).astype(float)

    def improved(_: int, now: Variances) -> Variances:
        variance = point_variance(model, now, depth)
        seen, of_noise = squared / variance, jnp.exp(now.noise).astype(depth.dtype)[:, None]
        seen, of_noise = lax.optimization_barrier((seen * trust(seen), of_noise / variance))
        noise = (total(of_noise * seen) + 1e-3) / (total(of_noise * kept) + 1e-3)
        share = 1 - of_noise
        excess, weight = (model.by_window(total(share * v)) for v in (seen - kept, share * kept))
        misfit = now.misfit + jnp.log((1 + excess / (weight + 1e-3)).clip(0.1, 10))
        noise = jnp.maximum(now.noise + jnp.log(noise), jnp.log(least))
        return now._replace(noise=noise, misfit=misfit.clip(*limits))

    misfit = model.by_window(total(squared)) / (model.by_window(total(depth**2 * kept)) + 1e-30)
    noise = jnp.log(total(squared) / (total(kept) + 1e-9) + least)
    start = Variances(noise, jnp.log(misfit + 1e-30).clip(*limits), None, None, None)
    found = lax.fori_loop(0, 6, improved, start)
    doubt = -jnp.log(trust(squared / point_variance(model, found, depth)))
    return found._replace(point_doubt=doubt)


def _likeliest_of_lines(
    model: Model, tangent: Tangent, now: Variances, residual: Residual, unknown: Array
) -> tuple[Array, Array]:
    """By MacKay's rule: a sum of squares over the number measured.

    Between its turns, each error is taken to be measured apart from the others.
    """
    kind, line = jnp.divmod(tangent.segments.place, model.chosen_lines)
    of_kind = jax.nn.one_hot(kind.ravel(), len(KINDS))
    usual, evidence = _usual_scale(model.priors)
    doubt = of_errors(tangent, tangent.lines.doubt).ravel()
    stated = of_errors(tangent, tangent.lines.stated_share).ravel()
    found, left = residual.local[:, -model.fitted_errors :].astype(float).ravel(), unknown.ravel()

    def improved(_: int, last: tuple[Array, Array]) -> tuple[Array, Array]:
        parts = jnp.stack([stated, 1 - stated]) * last[0][:, kind.ravel()]  # of the variance now
        size = parts[0] + parts[1]
        grown = size * last[1] / jnp.exp(doubt)
        shrunk = left + (1 - left) * grown
        squared = (found * grown / shrunk) ** 2 * jnp.exp(doubt) / size
        weight = trust(squared, _WILD_LINE)
        seen, measured = (parts / size * v @ of_kind for v in (weight * squared, 1 - left / shrunk))
        total = seen * last[0] * jnp.exp(now.line_scale) + evidence * usual
        scale = total / (measured + evidence)
        return scale.clip(*np.square(_SCALE_RANGE)) / jnp.exp(now.line_scale), 1 / weight

    factor, doubts = lax.fori_loop(0, 6, improved, (jnp.ones_like(now.line_scale), jnp.exp(doubt)))
    candidate = jnp.take_along_axis(tangent.lines.candidate, line, 1)
    slots = np.arange(len(kind))[:, None], kind, candidate
    doubts = jnp.zeros_like(now.line_doubt).at[slots].set(jnp.log(doubts).reshape(kind.shape))
    return now.line_scale + jnp.log(factor), doubts


def likeliest(
    model: Model, tangent: Tangent, now: Variances, residual: Residual, unknown: Array, is_near: Any
) -> Variances:
    """Unless the state `is_near`, what is left at the lines is the tangent's fault."""
    limits = choose(is_near, tuple(2 * np.log(_MISFIT_RANGE)), (now.misfit, now.misfit))
    of_points = _likeliest_of_points(model, tangent, residual, limits)
    of_lines = _likeliest_of_lines(model, tangent, now, residual, unknown)
    return Variances(*of_points[:3], *choose(is_near, of_lines, now[3:]))


def distance(model: Model, tangent: Tangent, now: Variances, then: Variances) -> Array:
    """Between two sets, in steps that leave a likelihood as good as it was."""
    ratio = point_variance(model, then, tangent.depth) / point_variance(model, now, tangent.depth)
    ratio *= jnp.exp(then.point_doubt - now.point_doubt)
    # Too much weight on one point can do any harm, and too little only loses that point.
    harm, used = ratio - 1 - jnp.log(jnp.maximum(ratio, 0.15)), tangent.brightness > 0
    of_points = jnp.sqrt(abs(jnp.sum(harm, where=used)) / (used.sum() + 1) / 0.04)
    of_scales = jnp.log(jnp.exp(then.line_scale).sum(0) / jnp.exp(now.line_scale).sum(0))
    of_doubts = jnp.max(then.line_doubt - now.line_doubt)
    return jnp.max(jnp.array([of_points, abs(of_scales).max() / 0.4, of_doubts / 3]))
