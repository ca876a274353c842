"""Weigh the prior's shapes by importance sampling, a block at a time, until enough of them count.

Shape s is fitted with its own draws of the noise level σ and of the noise itself, which gives a
column, a centre and a variance θ. With J the fit's Jacobian and r the residual that it cannot
follow, the weight is

    w = p(σ)/q(σ) · p(θ | s) · (2πσ²)^(3/2) / |J| · σ⁻ⁿ · exp(−r²/2σ²),

where q(σ) is the posterior that assumes no shape. The mean of w is the evidence.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax._core import polynomial
from ntjax._core.arrays import take_rows
from ntjax._core.linalg import in_full_precision
from ntjax._core.problem import Problem
from ntjax.solve._noise import NoiseLevels
from ntjax.solve._prior import SHAPES_PER_BLOCK, Prior
from ntjax.solve._stretch import FITTED_ROWS, Anchor, stretch

_NOISE_DRAWS = 64
_MOST_AT_ONCE = 4096  # shapes; for 128 samples their largest product is then 200 MB
_OVERHANG = 0.3  # how far past the range, in u, shapes are followed to see if the data want them


class NoiseDraws(NamedTuple):
    scale: Float[Array, " draws"]
    log_weight: Float[Array, " draws"]  # corrects the draw, and normalises the likelihood


class ShapeWeights(NamedTuple):
    """Log weight = base − power · misfit. `base` is −∞ for a shape with no fit, or not tried."""

    base: Float[Array, " shapes"]
    misfit: Float[Array, " shapes"]
    parameters: Float[Array, "3 shapes"]
    residual: Float[Array, "rows shapes"]
    followed: Float[Array, "3 shapes"]
    off_wall: Float[Array, " shapes"]  # in σ
    outside: Bool[Array, "2 shapes"]  # past each end of the range


def noise_draws(problem: Problem, levels: NoiseLevels) -> NoiseDraws:
    quantile = (np.arange(_NOISE_DRAWS) + 0.5) / _NOISE_DRAWS
    cumulative = jnp.cumsum(jnp.exp(levels.log_posterior))[:-1]
    level = jnp.searchsorted(cumulative, quantile, method="compare_all")
    log_weight = levels.log_prior - levels.log_posterior - problem.n_data * jnp.log(levels.scale)
    return NoiseDraws(levels.scale[level], log_weight[level])


@in_full_precision
def effective_count(log_weight: Float[Array, " shapes"]) -> Array:
    """Kish's: how many equal weights would do as well."""
    weight = jnp.exp((log_weight - log_weight.max()).astype(jnp.float32))
    return weight.sum() ** 2 / (weight @ weight)


def log_density_of_shapes(prior: Prior, log_range: Array) -> Float[Array, " shapes"]:
    """The part of p(θ | s) that θ has no say in, relative to a centre anywhere in the range."""
    (order, mean), sharpness = prior.span, prior.level[1]
    # Stirling's series for ln Γ, good to 0.0004 from order 2 up.
    of_span = order * (1 - jnp.log(mean)) + jnp.log(order / (2 * np.pi)) / 2 - 1 / (12 * order)
    return of_span + jnp.log(jnp.maximum(sharpness * log_range / np.sqrt(2 * np.pi), 1))


def _weigh_block(
    problem: Problem,
    base: Anchor,
    noise: NoiseDraws,
    wall: Array,
    dtype: str,
    prior: Prior,
    normal: Float[Array, "3 shapes"],
) -> ShapeWeights:
    scale, log_noise = (jnp.tile(values, normal.shape[1] // _NOISE_DRAWS) for values in noise)
    fits = stretch(base, prior.moments, normal * scale, dtype)
    column, shift, variance = fits.parameters
    centre, log_range = base.centre + shift, jnp.log(problem.t_range[1] / problem.t_range[0])
    edge, coldest, hottest = centre + jnp.sqrt(variance) * prior.ends
    off_wall = (polynomial.to_kelvin(edge, problem.t_range) - wall[0]) / wall[1]

    span, (order, mean) = (hottest - coldest) * log_range / 2, prior.span
    level = jnp.log(problem.t_range[0]) + (centre + 1) * log_range / 2
    log_prior = log_density_of_shapes(prior, log_range) + order * (jnp.log(span) - span / mean)
    log_prior -= ((level - prior.level[0]) * prior.level[1]) ** 2 / 2
    # The last factors take the density to (column, centre, variance); the column is log-uniform.
    volume = (2 * np.pi) ** 1.5 * scale**3 / (4 * column * variance)
    # Tempering must not free the noise level, so the misfit that no shape can lower is in the base.
    unreachable = problem.dropped**2 + jnp.sum(problem.data[FITTED_ROWS:] ** 2)
    log_base = log_noise + log_prior + jnp.log(volume) - fits.log_jacobian
    log_base -= unreachable / (2 * scale**2)
    excess = (fits.residual**2).sum(0) - (fits.followed**2).sum(0)
    misfit = (excess / scale**2 + off_wall**2) / 2
    usable = fits.converged & (coldest > -1 - _OVERHANG) & (hottest < 1 + _OVERHANG)
    usable &= jnp.isfinite(log_base + misfit)
    weight = jnp.where(usable, log_base, -jnp.inf), jnp.where(usable, misfit, 0)
    outside = jnp.stack([coldest < -1, hottest > 1]) & usable
    return ShapeWeights(*weight, fits.parameters, fits.residual, fits.followed, off_wall, outside)


def _is_enough(found: ShapeWeights, enough: int) -> Array:
    is_outside = found.outside[0] | found.outside[1]
    return effective_count(jnp.where(is_outside, -jnp.inf, found.base - found.misfit)) > enough


def block_by_block(
    weigh: Callable, shapes: Any, count: int, enough: int
) -> tuple[ShapeWeights, Array]:
    def weigh_from(start: Array) -> ShapeWeights:
        cut = functools.partial(lax.dynamic_slice_in_dim, slice_size=SHAPES_PER_BLOCK, axis=-1)
        return weigh(*jax.tree.map(lambda values: cut(values, start), shapes))

    def add_block(state: tuple[ShapeWeights, Array]) -> tuple[ShapeWeights, Array]:
        found, start = state
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=-1)
        return jax.tree.map(put, found, weigh_from(start)), start + SHAPES_PER_BLOCK

    like = jax.eval_shape(weigh_from, 0)
    blank = jax.tree.map(lambda part: jnp.zeros((*part.shape[:-1], count), part.dtype), like)
    first = blank._replace(base=jnp.full(count, -jnp.inf)), jnp.zeros((), int)
    return lax.while_loop(lambda s: ~_is_enough(s[0], enough) & (s[1] < count), add_block, first)


def all_at_once(
    weigh: Callable, shapes: Any, count: int, enough: int
) -> tuple[ShapeWeights, Array]:
    """A few large products, and then the same blocks are kept, so that devices agree."""
    size = min(count, _MOST_AT_ONCE)
    parts = [take_rows(shapes, np.s_[..., at : at + size]) for at in range(0, count, size)]
    found = jax.tree.map(lambda *leaves: jnp.concatenate(leaves, -1), *(weigh(*p) for p in parts))
    ends = np.arange(SHAPES_PER_BLOCK, count + 1, SHAPES_PER_BLOCK)

    def up_to(end: Array) -> ShapeWeights:
        is_tried = np.arange(count) < end
        base = jnp.where(is_tried, found.base, -jnp.inf)
        return found._replace(base=base, outside=found.outside & is_tried)

    stops = jax.vmap(lambda end: _is_enough(up_to(end), enough))(ends).at[-1].set(True)
    tried = jnp.asarray(ends)[jnp.argmax(stops)]
    return up_to(tried), tried


def weigh_shapes(
    problem: Problem,
    base: Anchor,
    noise: NoiseDraws,
    wall: Array,
    dtype: str,
    prior: Prior,
    normal: Float[Array, "3 shapes"],
    enough: int,
) -> tuple[ShapeWeights, Array]:
    """Stops once `enough` shapes carry the weight. Also returns how many were tried."""
    weigh = jax.jit(functools.partial(_weigh_block, problem, base, noise, wall, dtype))
    shapes = prior._replace(binned=None, uniform_chance=None), normal
    arguments = weigh, shapes, normal.shape[1], enough
    cpu, default = (functools.partial(way, *arguments) for way in (block_by_block, all_at_once))
    return lax.platform_dependent(cpu=cpu, default=default)
