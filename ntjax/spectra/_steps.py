"""From a frame's rows to the best common unknowns, and to the nearest state on the lattice."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ntjax.spectra import _state as states
from ntjax.spectra._frame import Frame, gas_grams
from ntjax.spectra._model import Readout
from ntjax.spectra._state import Conditions, Lattice, State, flat, snapped, unflat
from ntjax.spectra.blocks import BLOCKS, Values

_STAY = 0.75  # of a step; more than half, so that a spectrum between two states stays at one
_LONGEST_STEP = 0.35  # relative change of the spectrum
_MOST_REACHES = 3
_LONGEST_LOG_COLUMN = np.log(30)
_FAINTEST_GAS = 10.0  # in σ; fainter gas all counts as this, so that noise makes no new states
_RAMP_ERROR = 0.01  # relative misfit that is worth moving a ramp by one coarse step
# The absorbances from which each finer lattice is used. Deep lines set their own noise, and
# through an instrument or with stray light they are also linearised about.
_FINER_FROM, _FINER_FROM_IF_NONLINEAR = np.array([1.5, 2.5]), np.array([0.03, 0.25])
_LEAST_AMPLITUDE = 0.3  # a far weaker spectrum first moves its column
_SIGMAS_TO_MOVE, _SIGMAS_TO_MOVE_RAMP = 5, 3
_FAR_STEPS = 2.5


class CommonEstimate(NamedTuple):
    weights: Float[Array, "gases nodes"]  # the column at each node, of either sign
    amplitude: Array  # of the spectrum's lines over the state's
    values: Values
    sigmas: Values
    prior_offset: Float[Array, " parameters"]  # the priors' means less the state's values


class Step(NamedTuple):
    state: State
    values: Values  # the estimates, as far as they are believed
    ramps: Float[Any, "gases 2"]
    weights: Float[Any, "gases nodes"]  # of the gas in the nearest state, with its best column
    signal: Any  # of the reported gas, in the frame's σ
    change: Any  # of the spectrum by the blocks, relative
    is_settled: Bool[Any, ""]  # the frame's state is the one to stay at
    is_near: Bool[Any, ""]  # another glance would add little


def pressure_powers(frame: Frame, conditions: Conditions) -> Float[Array, " terms"]:
    steps = (conditions.log_pressure - frame.state.log_pressure) / states.PRESSURE_STEP
    return jnp.stack([jnp.ones_like(steps), steps, steps**2])[: len(frame.rows.response)]


def estimate_common(
    readout: Readout,
    frame: Frame,
    rows: Float[Array, " rows"],
    conditions: Conditions,
    noise_factor: Any = 1.0,
) -> CommonEstimate:
    """`noise_factor` is the variance of the spectrum's noise over the frame's."""
    frozen, current = frame.rows, frame.state.values
    means = {name: prior.mean for name, prior in readout.priors.items()}
    means["mole_fraction"] = jnp.append(conditions.mole_fraction, means["mole_fraction"][1:])
    offset = jnp.where(jnp.isnan(flat(means)), 0, jnp.nan_to_num(flat(means)) - flat(current))
    start, count = frozen.weights.ravel(), frozen.weights.size
    of_pressure = jnp.tensordot(pressure_powers(frame, conditions)[1:], frozen.response[1:], 1)
    weights = start
    for _ in range(len(frozen.response)):  # the pressure's terms act on the columns being sought
        common = frozen.gain @ (rows - frozen.blocks @ offset - of_pressure @ weights)
        weights = start + common[:count]
    overlap = frozen.plain_gram[:count, :count] @ start
    amplitude = overlap @ weights / (overlap @ start + 1e-300)
    # The columns of the blocks that act through lines were drawn with the state's areas.
    through_lines = {block.name: block.acts_through_lines for block in BLOCKS}
    size = flat({name: np.full(v.shape, through_lines[name]) for name, v in current.items()})
    size = jnp.where(size, jnp.maximum(amplitude, _LEAST_AMPLITUDE), 1)
    values = flat(current) + (common[count:] + offset) / size
    sigmas = jnp.sqrt(
        jnp.maximum(jnp.diag(frozen.covariance), 1e-300) * jnp.maximum(noise_factor, 1)
    )
    weights = weights.reshape(frozen.weights.shape)
    return CommonEstimate(
        weights, amplitude, unflat(values, current), unflat(sigmas, current), offset
    )


def _allowed(values: Values, sigmas: Values, current: Values) -> Values:
    return values | {
        block.name: block.allowed(values[block.name], sigmas[block.name], current[block.name])
        for block in BLOCKS
        if block.allowed and block.name in values
    }


def _believed(frame: Frame, estimate: CommonEstimate) -> Values:
    """Where a block holds its value back, those that it is confused with make up for it."""
    current, covariance = frame.state.values, frame.rows.covariance
    allowed = flat(_allowed(estimate.values, estimate.sigmas, current))
    held_back = allowed - flat(estimate.values)
    made_up = flat(estimate.values) + covariance @ (held_back / (jnp.diag(covariance) + 1e-300))
    within = _allowed(unflat(made_up, current), jax.tree.map(jnp.zeros_like, current), current)
    return unflat(jnp.where(held_back == 0, flat(within), allowed), current)


def _step_of_blocks(frame: Frame, lattice: Lattice, believed: Values, signal: Array) -> tuple:
    current, count = frame.state.values, frame.rows.weights.size
    reach = flat(states.reaches(current))
    step = jnp.where(reach > 0, flat(believed) - flat(current), 0)
    weights = frame.rows.weights.ravel()
    of_state = weights @ frame.rows.plain_gram[:count, :count] @ weights
    change = jnp.sqrt(abs(step @ frame.rows.plain_gram[count:, count:] @ step) / of_state + 1e-30)
    # A weak spectrum cannot tell states apart that differ by less than its noise.
    tolerance = jnp.maximum(lattice.tolerance, _SIGMAS_TO_MOVE / (signal + 1e-300))
    stays = (change < tolerance) & jnp.all(abs(step) <= _STAY * reach)
    step *= jnp.minimum(1, _LONGEST_STEP / change)
    target = flat(current) + step.clip(-_MOST_REACHES * reach, _MOST_REACHES * reach)
    nearest = snapped(target, flat(lattice.origin.values), flat(lattice.spacing))
    nearest = unflat(jnp.where(target == 0, 0, nearest), current)
    nearest = flat(_allowed(nearest, jax.tree.map(jnp.zeros_like, current), current))
    stays |= jnp.all(nearest == flat(current))
    return unflat(jnp.where(stays, flat(current), nearest), current), change, stays


def _best_ramps(readout: Readout, frame: Frame, overlaps: Array) -> tuple[Array, Array]:
    """The ramps that look most like each gas, with a slight preference for the state's."""
    low, high = jnp.log(readout.t_range)
    shapes = jnp.stack([states.RAMP_CENTRES + 1, states.RAMP_SPREADS], 1) * (high - low) / 2
    shapes += jnp.array([low, 0])
    explained = jnp.maximum(overlaps @ states.RAMPS.T, 0) ** 2 / frame.rows.ramp_norms
    most = explained.max(1)
    moved = jnp.sum(((shapes - frame.state.gas[:, None, 1:]) / states.GAS_STEPS[1:]) ** 2, -1)
    scores = explained / (_SIGMAS_TO_MOVE_RAMP**2 + _RAMP_ERROR**2 * most[:, None]) - moved
    return shapes[jnp.argmax(scores, 1)], jnp.sqrt(most + 1e-30)


def next_step(readout: Readout, frame: Frame, lattice: Lattice, estimate: CommonEstimate) -> Step:
    state, believed = frame.state, _believed(frame, estimate)
    grams = gas_grams(frame.rows.plain_gram, len(state.gas))
    overlaps = jnp.einsum("gab,gb->ga", grams, estimate.weights)
    ramps, signals = _best_ramps(readout, frame, overlaps)
    values, change, blocks_stay = _step_of_blocks(
        frame, lattice, believed, jnp.linalg.norm(signals)
    )

    is_nonlinear = frame.is_nonlinear | (believed["stray_light"][0] != 0)
    finer_from = jnp.where(is_nonlinear, _FINER_FROM_IF_NONLINEAR, _FINER_FROM)
    fineness = jnp.sum(frame.peak * estimate.amplitude > finer_from)
    steps = states.GAS_STEPS / 2 ** jnp.maximum(fineness, lattice.least_fineness)
    origin = lattice.origin.gas

    def moved(own: Array, part: Any) -> tuple[Array, Array]:
        distance = abs(own - state.gas[:, part]) / steps[part]
        nearest = snapped(own, origin[:, part], steps[part])
        return jnp.where(distance < _STAY, state.gas[:, part], nearest), distance

    shapes, shape_distance = moved(ramps, slice(1, 3))
    unit = states.ramp_weights(shapes, readout.t_range)
    norms = jnp.maximum(jnp.einsum("ga,gab,gb->g", unit, grams, unit), 1e-100)
    column = jnp.maximum(jnp.sum(unit * overlaps, 1) / norms, _FAINTEST_GAS / jnp.sqrt(norms))
    log_column = jnp.log(column) - state.log_pressure - state.gas[:, 0]
    log_column = state.gas[:, 0] + log_column.clip(-_LONGEST_LOG_COLUMN, _LONGEST_LOG_COLUMN)
    log_column, column_distance = moved(log_column, 0)
    distance = jnp.maximum(shape_distance.max(), column_distance.max())
    is_far = distance * steps[1] > _FAR_STEPS * states.GAS_STEPS[1]
    return Step(
        state._replace(gas=jnp.column_stack([log_column, shapes]), values=values),
        believed,
        ramps,
        column[:, None] * unit,
        signals[0],
        change,
        is_settled=blocks_stay & (distance < _STAY),
        is_near=(change < 2 * states.TOLERANCE) & ~is_far & ((fineness == 0) | (distance < 2)),
    )
