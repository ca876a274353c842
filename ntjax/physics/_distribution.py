"""Profile ↔ TDF ↔ CDF ↔ inverse CDF (the paper's section 2.1 and appendix B).

A profile, a TDF on a grid and an inverse CDF are all temperatures with weights, so each
function here takes any of them. Weights are columns P·χ·Δx on any scale, equal if left out.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def _shares(temperature: Array, weights: Array | None) -> Array:
    weights = jnp.ones(temperature.shape) if weights is None else weights
    return weights / weights.sum()


@functools.partial(jax.jit, static_argnames="bins")
def inverse_cdf(
    temperature: Float[Array, " n"], weights: Float[Array, " n"] | None = None, bins: int = 30
) -> Float[Array, " bins"]:
    """The sorted temperatures, averaged into `bins` equal shares of the column.

    Negative weights, as TSVD gives, are handled by clipping and sorting the CDF.
    """
    order = jnp.argsort(temperature)
    cumulative = jnp.sort(jnp.clip(jnp.cumsum(_shares(temperature, weights)[order]), 0, 1))
    edges = jnp.concatenate([jnp.zeros(1), cumulative])
    heat = jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.diff(edges) * temperature[order])])
    return jnp.sort(jnp.diff(jnp.interp(jnp.linspace(0, 1, bins + 1), edges, heat)) * bins)


@jax.jit
def cdf(
    grid: Float[Array, " grid"],
    temperature: Float[Array, " n"],
    weights: Float[Array, " n"] | None = None,
) -> Float[Array, " grid"]:
    """The share of the column at or below each temperature of `grid`.

    `weights` are the segments' columns, on any scale; by default they are equal.
    """
    return jnp.where(temperature <= grid[:, None], _shares(temperature, weights), 0).sum(-1)


@jax.jit
def tdf(
    grid: Float[Array, " grid"],
    temperature: Float[Array, " n"],
    weights: Float[Array, " n"] | None = None,
) -> Float[Array, " grid"]:
    """The share of the column at each point of an ascending `grid`; divide by its step for 1/K.

    A temperature is split between its two neighbours, which keeps the mean and is
    differentiable. One outside the grid makes the result NaN.

    `weights` are as in `cdf`.
    """
    below = jnp.clip(jnp.searchsorted(grid, temperature) - 1, 0, grid.size - 2)
    above_share = (temperature - grid[below]) / (grid[below + 1] - grid[below])
    shares = _shares(temperature, weights)
    density = jnp.zeros(grid.size).at[below].add(shares * (1 - above_share))
    density = density.at[below + 1].add(shares * above_share)
    is_inside = jnp.all((temperature >= grid[0]) & (temperature <= grid[-1]))
    return jnp.where(is_inside, density, jnp.nan)


def tdf_from_cdf(cumulative: Float[Array, " grid"]) -> Float[Array, " grid"]:
    """The share of the column at each grid point. `jnp.cumsum` goes the other way."""
    return jnp.diff(cumulative, prepend=0.0)
