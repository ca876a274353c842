"""Errors that many spectra share, as the scans of a record and the beams of a map share the list.

A fit integrates each line's errors out, so it is the same whether or not they are shared. The
largest are then brought back as unknowns, in units of the error that the list states.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ntjax._core.arrays import choose, namespace
from ntjax._core.linalg import whitening
from ntjax.spectra.fit.loop import Round
from ntjax.spectra.fit.variances import of_errors
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.tangent import Tangent
from ntjax.spectra.reduce.likelihood import Likelihood
from ntjax.spectra.reduce.reduction import columns_of

_IN_A_SEGMENT, _MOST = 32, 96  # errors of lines that are shared
_ODDS_OF_ITS_OWN = 1e-3  # that a spectrum does not share what the others do


class Sharing(NamedTuple):
    """`all` runs over a fit's unknowns, less their priors' means, and then over `errors`."""

    errors: Float[Any, "errors 3"]  # the kind of each, and its line's wavenumber and E″
    left: Float[Any, " all"]  # of each prior's σ, to each spectrum alone
    mean: Float[Any, " all"]  # of the part that is shared
    spread: Float[Any, "all all"]  # what each of as many unit Gaussians adds to that


class Located(NamedTuple):
    """Where a tangent has each of `Sharing.errors`."""

    segment: Int[Any, " errors"]
    local: Int[Any, " errors"]  # among that segment's own unknowns
    is_fitted: Any
    sigma: Float[Any, " errors"]  # of its prior


def _named(model: Model, tangent: Tangent) -> tuple[Float[Any, "segments errors 3"], Any]:
    """Each fitted error's name, and how near its line is. NumPy or JAX."""
    xp, every = namespace(tangent.weight), model.candidates
    kind, line = xp.divmod(tangent.segments.place, model.chosen_lines)
    candidate = xp.take_along_axis(tangent.lines.candidate, line, 1)
    of_lines = every.lines.wavenumber, every.lines.elower, every.nearness
    *name, nearness = (xp.take_along_axis(values, candidate, 1) for values in of_lines)
    return xp.stack([kind, *name], -1), nearness


def room_to_share(model: Model) -> Sharing:
    count = min(_IN_A_SEGMENT * len(model.segments.valid), _MOST)
    size = model.prior.mean.size + count
    return Sharing(-np.ones((count, 3)), np.ones(size), np.zeros(size), np.zeros((size, size)))


def nothing_known(model: Model, tangent: Tangent) -> Sharing:
    """But which errors are shared: those that this tangent's spectrum shows best. On the host."""
    (names, nearness), room = _named(model, tangent), room_to_share(model)
    shown = (1 - tangent.segments.local_variance[:, -model.fitted_errors :]) * (nearness > 0)
    names = names.reshape(-1, 3)[np.argsort(-shown.ravel(), kind="stable")]
    distinct = names[np.sort(np.unique(names, axis=0, return_index=True)[1])]
    return room._replace(errors=np.vstack([distinct, room.errors])[: len(room.errors)])


def of_the_list(model: Model, sharing: Sharing) -> np.ndarray:
    """The places of its errors: those common to its lines, and each line's own."""
    shared, of_lines = model.places.shared, np.arange(model.prior.mean.size, sharing.left.size)
    trends = shared.energy_trend, shared.wavenumber_trend, shared.modes
    return np.concatenate([shared.width, shared.line_shape, *trends, of_lines])


def locate(model: Model, best: Round, errors: Array) -> Located:
    (names, nearness), lines = _named(model, best.tangent), best.tangent.lines
    match = (jnp.all(names == errors[:, None, None], -1) * nearness).reshape(len(errors), -1)
    segment, slot = jnp.divmod(match.argmax(1), model.fitted_errors)
    variance = jnp.exp(best.state.variances.line_scale[0, :, None] + lines.doubt)
    sigma = jnp.sqrt(of_errors(best.tangent, variance / lines.stated_share)[segment, slot])
    return Located(segment, slot + model.segments.baseline.shape[1], match.max(1) > 0, sigma)


def with_errors(model: Model, best: Round, mean: Array, where: Located) -> Likelihood:
    """Of the unknowns less `mean`, and then of the errors that were located.

    Given the unknowns, the tangent has the errors' posterior. Times that, and over their prior,
    the likelihood is what it was before they were integrated out.
    """
    (segment, local, is_fitted, sigma), parts = where, best.tangent.segments
    places = np.eye(mean.size)[columns_of(model)]
    taken = (parts.taken[segment, :, local] * is_fitted[:, None]).astype(float)
    in_window = model.segments.window[segment] == np.arange(len(places))[:, None]
    taken = jnp.einsum("we,ec,wcu->eu", in_window.astype(float), taken, places)
    spread = (parts.spread[segment, :, local] * is_fitted[:, None]).astype(float)
    white = whitening(spread @ spread.T * (segment == segment[:, None]) + jnp.diag(1.0 - is_fitted))
    at_mean = best.residual.local[segment, local] * is_fitted
    at_mean += taken @ (best.step.state.unknowns - mean)
    posterior = Likelihood.of(white @ jnp.hstack([taken, jnp.diag(1 / sigma)]), white @ at_mean)
    information, score = best.step.likelihood.about(mean - best.state.unknowns)
    prior = jnp.diag(jnp.pad(sigma**-2, (mean.size, 0)))
    more = 0, sigma.size
    return posterior.plus(Likelihood(jnp.pad(information, more) - prior, jnp.pad(score, more)))


def held(
    likelihood: Likelihood, sigma: Array, sharing: Sharing, is_its_own: Array
) -> tuple[Likelihood, Array, Array]:
    """About the shared mean, with the σ that is left and the spread; unless the evidence objects.

    `is_its_own` marks effects that the spectrum has shown for itself.
    """
    about, left = likelihood.about(sharing.mean), sigma * jnp.maximum(sharing.left, is_its_own)
    gain = likelihood.at(sharing.mean) + about.evidence(left) - likelihood.evidence(sigma)
    alone = likelihood, sigma, 0 * sharing.spread
    return choose(gain > 2 * np.log(_ODDS_OF_ITS_OWN), (about, left, sharing.spread), alone)
