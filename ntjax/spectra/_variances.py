"""How large the noise and the line errors are, re-estimated after each fit by maximum evidence."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ntjax.spectra._line_errors import LineTerms

_MOST_SURPRISE = 2.5**2  # a line that is off by more σ than this is given a larger error
_SCALE_RANGE = (0.05, 5.0)
_NOISE_PRIOR_POINTS = 10.0


class Variances(NamedTuple):
    noise: Float[Any, " segments"]  # factors on the variance that `Observed.weight` implies
    error_scale: Float[Any, "2 kinds"]  # factors on each line's stated error, and on the typical
    inflation: Float[Any, "segments kinds lines"]  # for the few lines that are far off


def _parts(terms: LineTerms, error_scale: Array) -> Float[Array, "2 segments kinds lines"]:
    """Uncertainty codes are coarse and often hopeful, so a part of one size is learnt too."""
    weight = jnp.sqrt(terms.area)[:, None]
    typical = jnp.exp((weight * jnp.log(terms.error)).sum((0, 2)) / (weight.sum() + 1e-300))
    sizes = jnp.stack([terms.error, jnp.broadcast_to(typical[:, None], terms.error.shape)])
    return (error_scale[:, None, :, None] * sizes) ** 2


def line_variance(terms: LineTerms, variances: Variances) -> Float[Array, "segments kinds lines"]:
    return _parts(terms, variances.error_scale).sum(0) * variances.inflation


def reestimate_noise(
    whitened: Float[Array, "segments width"], freedom: Float[Array, " segments"]
) -> Float[Array, " segments"]:
    return (jnp.sum(whitened**2, 1) + _NOISE_PRIOR_POINTS) / (freedom + _NOISE_PRIOR_POINTS)


def reestimate_line_errors(
    terms: LineTerms,
    assumed: Variances,
    errors: Float[Array, "segments kinds lines"],
    measured: Float[Array, "segments kinds lines"],
) -> tuple[Array, Array]:
    """The new `error_scale` and `inflation`.

    This is MacKay's update: a variance is a sum of squares over the number of unknowns measured.
    """
    parts = _parts(terms, assumed.error_scale)
    share, surprise = parts / parts.sum(0), errors**2 / (parts.sum(0) * assumed.inflation)
    seen, expected = ((share * value).sum((1, 3)) for value in (surprise, measured))
    scale = jnp.sqrt((seen * assumed.error_scale**2 + 0.25) / (expected + 0.5))
    scale = jnp.clip(scale, *_SCALE_RANGE)
    surprise = errors**2 / _parts(terms, scale).sum(0)
    return scale, jnp.maximum(surprise / _MOST_SURPRISE, 1)
