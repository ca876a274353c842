"""What is known of the beam's unknowns before the spectrum is seen.

The gas may be any columns at the nodes, of either sign, so that the spectrum is linear in it. But
a few lines cannot tell wild gas from another pressure. So its prior is centred on a plain gas,
the likeliest of a library, and the model is linearised where real gas is.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax.spectra.effects.broadening import fraction_at
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.line_errors import log_kelvin
from ntjax.spectra.linearise.state import State
from ntjax.spectra.reduce.likelihood import Likelihood

OFF_PLAIN = 0.05  # 1σ of what a node adds to a plain gas's column, or to its lines if that is more
_FRACTION_FROM_COLUMN = (0.05, 0.002)  # its 1σ error: relative, and at least


def _plain_gases() -> tuple[np.ndarray, np.ndarray]:
    """Unit columns that are even in ln T, mostly cold or mostly hot; and what each costs."""
    rise, spans = (np.arange(16) + 0.5) / 16, np.array([0.15, 0.3, 0.5, 0.75, 1, 1.3])
    spread = (np.outer(spans, shape - shape.mean()) for shape in (rise, rise**4, -(rise**4)))
    units = np.vstack([0 * rise, *spread])[:, None] + np.linspace(-1, 1, 97)[:, None]
    units = units[abs(units).max(-1) <= 1]
    return polynomial.mean_node_weights(units, GAS_NODES), 4 * np.ptp(units, axis=1) ** 0.5


_PLAIN_GASES, _PLAIN_COSTS = _plain_gases()


class Conditions(NamedTuple):
    """What is stated for one spectrum."""

    log_pressure: Any  # of atm; the middle of its range if it is fitted
    mole_fraction: Any
    path_length_cm: Any = np.nan


def prior_of(model: Model, state: State, conditions: Conditions) -> tuple[Array, Array]:
    """The mean and the σ of each unknown."""
    prior, plain, places = model.prior, state.plain_gas, model.places
    areas = jnp.vecdot(plain, jnp.matvec(model.area_gram, plain))[:, None] + 1e-24
    column = plain.sum(1, keepdims=True) + 1e-12
    of_gas = OFF_PLAIN * (jnp.linalg.diagonal(model.area_gram) / areas + column**-2) ** -0.5
    mean, sigma = prior.mean, prior.sigma + state.is_present * (prior.wide - prior.sigma)
    given = places.shared.log_pressure[0]  # and then the reported gas's mole fraction
    mean = jnp.hstack([plain.ravel(), mean[plain.size : given], *conditions[:2], mean[given + 2 :]])
    return mean, jnp.append(of_gas, sigma[plain.size :])


def _plain_fits(likelihood: Likelihood) -> tuple[Array, Array]:
    """Each plain gas's best column, and 2 ln of its odds, from the likelihood of one gas."""
    (information, score), shapes = likelihood, _PLAIN_GASES
    overlap = jnp.maximum(shapes @ score, 0)
    columns = overlap / ((shapes @ information * shapes) @ np.ones(GAS_NODES) + 1e-100)
    return columns, columns * overlap - _PLAIN_COSTS


def likeliest_plain(likelihood: Likelihood) -> tuple[Float[Array, " nodes"], Array]:
    """And its cost."""
    columns, odds = _plain_fits(likelihood)
    best = jnp.argmax(odds)
    return columns[best] * jnp.asarray(_PLAIN_GASES)[best], jnp.asarray(_PLAIN_COSTS)[best]


def mean_over_plain(model: Model, likelihood: Likelihood) -> Float[Array, "2"]:
    """Of `log_kelvin`. Unlike that of the likeliest, it changes smoothly with the spectrum."""
    chances = jax.nn.softmax(_plain_fits(likelihood)[1] / 2)
    return jnp.stack(log_kelvin(model.kelvin, _PLAIN_GASES)) @ chances


def one_mole_fraction(model: Model, state: State, conditions: Conditions) -> tuple[Array, Array]:
    """Where the pressure is fitted, the column and the self-broadening must agree.

    Returns by how many σ they miss, and the slopes of that.
    """
    lowest, plain = model.prior.lowest[model.places.shared.log_pressure[0]], state.plain_gas[0]
    applies = jnp.isfinite(lowest * conditions.path_length_cm)
    length_cm = jnp.where(applies, conditions.path_length_cm, np.inf)
    kelvin = plain @ model.kelvin / (plain.sum() + 1e-100)

    def miss(unknowns: Array) -> tuple[Array, Array]:
        gas, shared, _ = model.named(unknowns)
        column = gas[0].sum() * (1 + shared.common_stray_light[0])
        fraction = column / jnp.exp(shared.log_pressure[0]) / length_cm
        return fraction - fraction_at(shared, 0, kelvin), fraction

    (value, fraction), slopes = jax.value_and_grad(miss, has_aux=True)(state.unknowns)
    relative, least = _FRACTION_FROM_COLUMN
    weight = applies / jnp.hypot(relative * fraction.clip(0, 1), least)
    return weight * value, weight * slopes
