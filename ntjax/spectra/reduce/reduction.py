"""One spectrum, through a tangent, to the likelihood of the beam's unknowns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax.spectra.effects.parameters import OWN_TERMS
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.tangent import Tangent
from ntjax.spectra.reduce.likelihood import Likelihood

_SATURATED = 3.0  # absorbance above a segment's mean; 5% of that light is left


class Measured(NamedTuple):
    """A spectrum in segments."""

    absorbance: Float[Any, "segments points"]  # less each segment's mean; zero where missing
    # A detector's noise is in the intensity, so it grows in absorbance as light is lost.
    brightness: Float[Any, "segments points"]  # zero at the points that are left out


class Residual(NamedTuple):
    """What is left of a spectrum, once each segment's own unknowns are at their best."""

    points: Float[Any, "segments points"]  # times `Tangent.weight`
    local: Float[Any, "segments local"]  # those unknowns, in σ

    def after(self, model: Model, tangent: Tangent, change: Array) -> "Residual":
        """As the tangent foresees it, once the beam's unknowns have changed."""
        own = change[columns_of(model)][model.segments.window].astype(self.points.dtype)
        left, taken = tangent.segments.left, tangent.segments.taken
        return Residual(self.points - jnp.vecmat(own, left), self.local - jnp.vecmat(own, taken))


def columns_of(model: Model) -> np.ndarray:
    """For each window, the place of each column of a tangent among the unknowns."""
    own = np.arange(model.common, model.prior.sigma.size).reshape(-1, OWN_TERMS)
    return np.hstack([np.tile(np.arange(model.common), (len(own), 1)), own])


def less_mean(values: Array, used: Array) -> Array:
    count = jnp.maximum(used.sum(1, keepdims=True, dtype=values.dtype), 1)
    return jnp.where(used, values - jnp.sum(values, 1, keepdims=True, where=used) / count, 0)


def measured(model: Model, absorbance: Float[Array, "segments points"]) -> Measured:
    present = model.segments.valid & ~jnp.isnan(absorbance)
    values = less_mean(jnp.where(present, absorbance, 0), present)
    brightness = jnp.exp(-values.clip(-_SATURATED, _SATURATED))
    return Measured(values, jnp.where(present & (values < _SATURATED), brightness, 0))


def above_model(tangent: Tangent, absorbance: Array) -> Float[Array, "segments points"]:
    """Less its mean, which a baseline would take anyway, to suit float32."""
    return less_mean(absorbance - tangent.segments.shown, tangent.brightness > 0)


def reduce(model: Model, tangent: Tangent, absorbance: Array) -> tuple[Likelihood, Residual]:
    """The likelihood is of the change from the tangent's state."""
    segments, weighted = tangent.segments, above_model(tangent, absorbance) * tangent.weight
    explained = jnp.matvec(segments.local, weighted)
    points = weighted - jnp.vecmat(explained, segments.local)
    local = jnp.vecmat(explained, segments.spread)
    score = jnp.matvec(segments.left, points) + jnp.matvec(segments.taken, local)
    information, score = model.by_window(segments.information), model.by_window(score.astype(float))
    spread = np.eye(model.prior.sigma.size)[columns_of(model)]
    information = jnp.tensordot(spread, information @ spread, [(0, 1)] * 2)
    return Likelihood(information, jnp.tensordot(score, spread, 2)), Residual(points, local)
