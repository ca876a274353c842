"""The guesses that spectra may share, and which one an estimate goes to.

A frame is slow to build and fast to apply. So guesses lie on a lattice, as coarse as a spectrum
allows. Where a spectrum goes depends on it alone.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax.spectra.effects.parameters import Parameters

_STAY = 0.75  # of a step; more than half, so that a spectrum between two guesses stays at one
_LONGEST_STEP = 0.35  # relative change of the spectrum
_MOST_REACHES = 3
_SIGMAS_TO_MOVE = 5
_AREA_TOLERANCE = 0.25  # relative RMS miss of the lines' areas, on the coarsest lattice
_BEST_KNOWN = 0.05  # no area counts for more than if it were known this well
_MOST_OFF_SHAPE = 1.3  # where few lines are seen the free estimate is wild; a real gas's holds it
_LONGEST_LOG_COLUMN = np.log(30)
_FAINTEST_GAS = 10.0  # in σ; fainter gas all counts as this, so that noise makes no new guesses
_LEAST_AREA = 1e-7  # of that at the best temperature; below it the polynomials are rounding


def _shapes() -> tuple[np.ndarray, np.ndarray]:
    """Unit columns between many pairs of temperatures: even in ln T, mostly cold or mostly hot."""
    ends, rise = np.linspace(-1, 1, 41), (np.arange(16) + 0.5) / 16
    low, high = np.triu_indices(ends.size)
    units = [
        ends[low, None] + (ends[high] - ends[low])[:, None] * f
        for f in (rise, rise**4, 1 - rise**4)
    ]
    level = sum((low % step > 0) | (high % step > 0) for step in (2, 4))
    return polynomial.mean_node_weights(np.vstack(units)), np.tile(level, len(units))


_SHAPES, _SHAPE_LEVELS = _shapes()  # level 0 is the coarsest lattice


class Lattice(NamedTuple):
    tolerance: Any  # relative change of a spectrum by its parameters, within which they stay
    spacing: Any  # a factor on `Parameters.spacing`
    fineness: Any  # how often the gas's steps are halved, at least
    patience: Any  # rounds for which an error model may go on changing once all else is near


FOR_MANY = Lattice(*np.array([0.04, 1.0, 0, 1]))
FIRST_LOOK = Lattice(*np.array([0.04, 1e-9, 1, 0]))
FOR_ONE = Lattice(*np.array([0.014, 1e-9, 2, 4]))


class ParameterStep(NamedTuple):
    guess: Float[Any, " parameters"]
    change: Any  # of the spectrum, relative
    stays: Any


def snapped(value: Any, origin: Any, step: Any) -> Any:
    """The nearest point of a lattice. NumPy or JAX."""
    return origin + ((value - origin) / step).round() * step


def within_limits(prior: Parameters, allowed: Array, estimate: Array, covariance: Array) -> Array:
    """Where a parameter is held back, those that it is confused with make up for it."""
    allowed = allowed.clip(prior.lowest, prior.highest)
    held_back = allowed - estimate
    made_up = estimate + covariance @ (held_back / (jnp.diag(covariance) + 1e-100))
    return jnp.where(held_back == 0, made_up.clip(prior.lowest, prior.highest), allowed)


def change_by(prior: Parameters, step: Array, plain: Array, signal: Array) -> Array:
    """Of a spectrum, relative, if its guess moves. `plain` and `signal` are over its noise."""
    step *= prior.spacing > 0
    return jnp.sqrt(abs(step @ plain @ step) + 1e-100) / signal


def next_parameters(
    lattice: Lattice,
    prior: Parameters,
    origin: Array,
    guess: Array,
    estimate: Array,
    plain: Array,
    signal: Array,
) -> ParameterStep:
    step, change = (
        (estimate - guess) * (prior.spacing > 0),
        change_by(prior, estimate - guess, plain, signal),
    )
    # A weak spectrum cannot tell guesses apart that differ by less than its noise.
    tolerance = jnp.maximum(lattice.tolerance, _SIGMAS_TO_MOVE / signal)
    stays = (change < tolerance) & jnp.all(abs(step) <= _STAY * prior.reach)
    step *= jnp.minimum(1, _LONGEST_STEP / change)
    target = guess + step.clip(-_MOST_REACHES * prior.reach, _MOST_REACHES * prior.reach)
    nearest = snapped(target, origin, lattice.spacing * prior.spacing + 1e-12)
    nearest = jnp.where(target == 0, 0, nearest).clip(prior.lowest, prior.highest)
    stays |= jnp.all(abs(nearest - guess) < 1e-9)
    return ParameterStep(jnp.where(stays, guess, nearest), change, stays)


class GasStep(NamedTuple):
    guess: Float[Any, " nodes"]
    physical: Float[Any, " nodes"]  # the gas of a simple shape that is most like the estimate
    areas: Float[Any, " knots"]
    miss: Any  # of the areas that were assumed in this round, relative
    growth: Any  # of the areas over those
    stays: Any


def areas_at_knots(knot_strength: Any, gas: Any) -> Float[Any, "*rows knots"]:
    """NumPy or JAX."""
    areas = (knot_strength @ gas[..., None])[..., 0]
    return abs(areas) + _LEAST_AREA * gas.sum(-1, keepdims=True)


def next_gas(
    knot_strength: Array,
    fineness: Array,
    guess: Array,
    assumed: Array,
    estimate: Array,
    covariance: Array,
    plain: Array,
) -> GasStep:
    """For one gas. A frame serves any gas whose lines have about the areas of its own."""
    found = knot_strength @ estimate
    variance = jnp.maximum(jnp.sum(knot_strength @ covariance * knot_strength, 1), 0)
    variance += (10 * _LEAST_AREA * guess.sum()) ** 2
    weight = 1 / (variance + (_BEST_KNOWN * found) ** 2)
    known = jnp.maximum(weight @ found**2, _BEST_KNOWN**-2)

    def missed(areas: Array) -> Array:
        return (areas - found) ** 2 @ weight / known

    areas = areas_at_knots(knot_strength, _SHAPES)
    columns = jnp.maximum(areas @ (weight * found), 0) / (areas**2 @ weight)
    misses = missed(columns[:, None] * areas)
    best, tolerance = jnp.argmin(misses), _AREA_TOLERANCE / 2**fineness
    held = columns[best] * areas[best] + 1e-100
    trust = 1 / (1 + variance / (jnp.log(_MOST_OFF_SHAPE) * held) ** 2)
    own = jnp.clip(held + trust * (found - held), held / _MOST_OFF_SHAPE, held * _MOST_OFF_SHAPE)

    scores = misses / tolerance**2 + _SHAPE_LEVELS / 2
    shape = jnp.asarray(_SHAPES)[chosen := jnp.argmin(scores)]
    faintest = _FAINTEST_GAS / jnp.sqrt(abs(shape @ plain @ shape) + 1e-200)
    column = jnp.maximum(columns[chosen], jnp.minimum(faintest, guess.sum()))
    log_column = jnp.log(guess.sum()) + jnp.log(column / guess.sum()).clip(
        -_LONGEST_LOG_COLUMN, _LONGEST_LOG_COLUMN
    )
    nearest = jnp.exp(snapped(log_column, 0.0, np.log(2) / 2**fineness)) * shape
    of_guess, of_nearest = (missed(areas_at_knots(knot_strength, gas)) for gas in (guess, nearest))
    is_faint = (
        jnp.maximum(abs(guess @ plain @ guess), abs(estimate @ plain @ guess))
        < (2 * _FAINTEST_GAS) ** 2
    )
    stays = (of_guess < of_nearest + 2 * tolerance**2) | is_faint
    return GasStep(
        jnp.where(stays, guess, nearest),
        columns[best] * jnp.asarray(_SHAPES)[best],
        own,
        jnp.sqrt((own - assumed) ** 2 @ weight / known + 1e-30),
        (weight @ own**2 + 1) / (weight @ (own * assumed) + 1),
        stays,
    )
