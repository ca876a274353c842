"""The one loop that settles a guess: `init`, `step`, and a status that says why it ended.

In a step each window is reduced about the guess, their likelihoods add, and the sum moves the
guess. `step` is pure, and serves one spectrum or a stack alike. What it is given to reduce and to
advance with decides where the work is done: `traced` and `engine` are the two ways.
"""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core.arrays import choose, namespace, only_if
from ntjax._core.linalg import in_full_precision
from ntjax.spectra.effects import stray_light
from ntjax.spectra.effects.broadening import PRESSURE_SPACING, rise
from ntjax.spectra.effects.parameters import as_own, as_shared
from ntjax.spectra.fit import lattice as lattices
from ntjax.spectra.fit.lattice import Lattice, areas_at_knots, snapped
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.frame import Frame, gas_sigma
from ntjax.spectra.linearise.guess import Guess, WindowGuess
from ntjax.spectra.reduce.error_model import learnt_error_model
from ntjax.spectra.reduce.likelihood import Likelihood
from ntjax.spectra.reduce.reduction import LEAST_SIGNAL_TO_NOISE, Alone, Fault, Reduction, reduce

MOST_ROUNDS = 20
_EASING_FROM = 8  # rounds, after which a guess may stay further off and a bad window is given up
_NOISE_STEP = np.log(3)  # between the levels of noise that frames share
_NOISE_STAYS = 0.8  # of a step; more than half, so that a spectrum between two levels stays
_LEARNT = 0.2  # relative change of an error model, below which it is not learnt again
_AREAS_STAY, _AREAS_NEAR = 0.25, 1.0  # relative miss of those that a round assumed
_MOST_GROWTH = 1e3
# In σ of all lines together. Below these, noise would move any parameter, or those of the shape.
_BLANK, _SHOWS_SHAPES = 5.0, 2000.0
# The absorbances from which each finer lattice is used. Deep lines set their own noise, and
# through an instrument or with stray light they are also linearised about.
_FINER_FROM, _FINER_FROM_IF_NONLINEAR = np.array([1.5, 2.5]), np.array([0.03, 0.25])
_LOG_ODDS_OF_ONE_COMPOSITION, _SLOPE_OF_ONE_COMPOSITION = np.log(1.5), 0.002  # σ, per 1000 K
_STEEPEST_SLOPE = 2.5  # in σ of its prior; hydrogen in air has 0.165 per 1000 K
_FRACTION_FROM_COLUMN = (0.05, 0.002)  # its 1σ error: relative, and at least


class Status(enum.IntEnum):
    MOVING, SETTLED, UNSETTLED, FAULTY = range(4)


class Conditions(NamedTuple):
    """What is stated for one spectrum."""

    log_pressure: Any  # of atm; the middle of its range if it is fitted
    mole_fraction: Any
    path_length_cm: Any = np.nan


class Progress(NamedTuple):
    """The part of a `State` that no frame depends on."""

    areas: Float[Any, "gases knots"]  # of the spectrum's lines, as last estimated
    physical: Float[Any, "gases nodes"]  # a gas that has about those
    is_near: Any  # the guess is worth a thorough look
    rounds: Any


class WindowState(NamedTuple):
    guess: WindowGuess
    learning: Any  # 0 if the error model is the calibration's; else 1 + the rounds it was near


class State(NamedTuple):
    guess: Guess
    progress: Progress
    windows: tuple[WindowState, ...]


class WindowStep(NamedTuple):
    state: WindowState
    reduction: Reduction
    fineness: Any
    is_near: Any
    stays: Any


class Evidence(NamedTuple):
    """The sum over a beam's windows."""

    likelihood: Likelihood
    plain: Float[Any, "state state"]
    fineness: Any
    is_near: Any
    stays: Any
    fault: Any


class BeamEstimate(NamedTuple):
    likelihood: Likelihood  # of the gas less `guess`, and the shared parameters less their means
    sigma: Float[Any, " state"]  # of their priors
    guess: Float[Any, "gases nodes"]
    gas: Float[Any, "gases nodes"]  # the best columns, of either sign
    physical: Float[Any, "gases nodes"]
    shared: Float[Any, " shared"]
    shared_covariance: Float[Any, "shared shared"]
    composition: tuple[Any, Any]  # the mole fraction and its slope, left free, and their covariance
    signal_to_noise: Float[Any, " gases"]
    fault: Any
    status: Any


class Findings(NamedTuple):
    estimate: BeamEstimate
    windows: tuple[Reduction, ...]


def init(beam: Beam, start: State, conditions: Conditions) -> State:
    """A spectrum starts from its calibration's state, at its own pressure. NumPy or JAX."""
    xp, (gas, shared) = namespace(*conditions, *start.guess), start.guess
    offset = snapped(conditions.log_pressure - shared[..., 0], 0.0, PRESSURE_SPACING)
    offset = xp.asarray(offset * (beam.shared.sigma[0] == 0))[..., None]
    gas = gas * xp.exp(snapped(offset, 0.0, np.log(2)))[..., None]
    guess = Guess(gas, shared + offset * (np.arange(shared.shape[-1]) == 0))
    progress = start.progress._replace(areas=areas_at_knots(beam.knot_strength, gas), physical=gas)
    return start._replace(guess=guess, progress=progress)


def step(
    reduce_windows: Callable[[State], Sequence[WindowStep]],
    advance_beam: Callable,
    state: State,
    conditions: Conditions,
) -> tuple[State, Findings]:
    """The two functions are `step_window` for each window and `advance`, with their models."""
    windows = reduce_windows(state)
    guess, progress, estimate = advance_beam(
        state.guess, state.progress, conditions, _added(windows)
    )
    moved = State(guess, progress, tuple(window.state for window in windows))
    return moved, Findings(estimate, tuple(window.reduction for window in windows))


def _eased(lattice: Lattice, rounds: Array) -> Lattice:
    """A spectrum that swings between two guesses is near enough to both."""
    return lattice._replace(
        tolerance=lattice.tolerance * (1 + jnp.maximum(rounds - _EASING_FROM, 0) / 4)
    )


@in_full_precision
def step_window(
    beam: Beam,
    window: Window,
    frame: Frame,
    lattice: Lattice,
    origin: Array,
    is_thorough: Any,
    absorbance: Array,
    progress: Progress,
    learning: Any,
    heals: bool = True,
) -> WindowStep:
    """Reduce one window, and move what is its own. `origin` is that of its lattice."""
    own, errors = frame.local
    plain, covariance = frame.rows.plain[-own.size :, -own.size :], frame.rows.own_covariance
    growth = progress.areas / areas_at_knots(beam.knot_strength, frame.guess.gas)

    def leeway(alone: Alone) -> Array:
        return 3 * lattices.change_by(window.own, alone.own - own, plain, alone.signal)

    growth = growth.ravel().clip(1 / _MOST_GROWTH, _MOST_GROWTH)
    reduction, alone, found = reduce(window, frame, absorbance, growth, leeway, is_thorough, heals)
    believed = stray_light.believed(alone.own, reduction.own_sigma, own, is_thorough)
    believed = lattices.within_limits(window.own, believed, alone.own, covariance)
    quality, rounds = reduction.quality, progress.rounds
    target = jnp.where(alone.amplitude * alone.signal > _BLANK, believed, own)
    moved = lattices.next_parameters(
        _eased(lattice, rounds), window.own, origin, own, target, plain, alone.signal
    )
    is_near = moved.stays | (moved.change < 2 * lattices.FOR_MANY.tolerance)

    # The calibration's error model serves at a few levels of noise. Failing that, one is learnt.
    is_level_near = abs(quality.log_noise) < _NOISE_STAYS * _NOISE_STEP
    is_unserved = is_level_near & ~quality.is_suited & (quality.fault < Fault.MISMATCH)
    learns = is_thorough & (
        (learning > 0) | (is_unserved & (is_near | (rounds > _EASING_FROM // 2)))
    )
    is_calm = is_near & progress.is_near
    level = jnp.exp(jnp.where(is_level_near, 0, snapped(quality.log_noise, 0.0, _NOISE_STEP)))
    following = only_if(
        learns,
        lambda: learnt_error_model(beam.priors, frame, jax.lax.stop_gradient(found), is_calm),
        errors._replace(noise=errors.noise * jax.lax.stop_gradient(level)),
    )
    unlearnt = jnp.append(jnp.log(following.line_scale / errors.line_scale), quality.log_noise)
    is_learnt = quality.is_suited & (abs(unlearnt).max() < _LEARNT) & (learning > 1)
    errors_stay = jnp.where(
        learns, is_learnt | (learning > lattice.patience + 1), is_level_near & ~is_unserved
    )
    is_given_up = (quality.fault >= Fault.BLOCKED) | (
        (quality.fault == Fault.MISMATCH) & (rounds >= _EASING_FROM)
    )
    is_nonlinear = (window.optics is not None) | (as_own(believed).stray_light[0] != 0)
    finer_from = jnp.where(is_nonlinear, _FINER_FROM_IF_NONLINEAR, _FINER_FROM)
    guess = WindowGuess(moved.guess, choose(errors_stay, errors, following))
    return WindowStep(
        WindowState(
            choose(
                jnp.isfinite(guess.own.sum() + guess.errors.noise.sum()) & ~is_given_up,
                guess,
                frame.local,
            ),
            jnp.where(learns, jnp.maximum(learning, 1) + is_calm, 0),
        ),
        reduction._replace(own=believed),
        jnp.sum(frame.peak * alone.amplitude > finer_from),
        is_near | is_given_up,
        (is_thorough & moved.stays & errors_stay) | is_given_up,
    )


def is_used(faults: Any) -> Any:
    """Which windows count. While none matches, all with light do, for the guess may be at fault."""
    xp = namespace(faults)
    return faults <= xp.where((faults == Fault.NONE).any(0), Fault.WEAK, Fault.MISMATCH)


def _added(windows: Sequence[WindowStep]) -> Evidence:
    """NumPy or JAX, for one spectrum or a stack."""
    xp = namespace(windows[0].stays)
    faults = xp.stack([window.reduction.quality.fault for window in windows])
    used = is_used(faults)

    def total(*values: Any) -> Any:
        masks = used.reshape(*used.shape, *[1] * (values[0].ndim - used.ndim + 1))
        return functools.reduce(
            xp.add, (xp.where(m, v, 0) for m, v in zip(masks, values, strict=True))
        )

    parts = ((w.reduction.likelihood, w.reduction.plain) for w in windows)
    worst = xp.where(used, faults, Fault.NONE).max(0)
    likelihood, plain = jax.tree.map(total, *parts)
    return Evidence(
        likelihood,
        plain,
        fineness=(xp.stack([window.fineness for window in windows]) * used).max(0),
        is_near=(xp.stack([window.is_near for window in windows]) | ~used).all(0),
        stays=xp.stack([window.stays for window in windows]).all(0),
        fault=xp.where(
            used.any(0), xp.where(worst == Fault.MISMATCH, worst, Fault.NONE), faults.min(0)
        ),
    )


def _fraction_from_column(
    beam: Beam, guess: Guess, gas: Array, conditions: Conditions
) -> Likelihood:
    """Where the pressure is fitted, the column and the self-broadening share one mole fraction."""
    now, place = (as_shared(v, beam.gases) for v in (guess.shared, np.arange(guess.shared.size)))
    fraction = gas.sum() / (jnp.exp(now.log_pressure[0]) * conditions.path_length_cm)
    applies = (beam.shared.sigma[0] > 0) & jnp.isfinite(fraction)
    fraction, warmth = (
        jnp.where(applies, fraction, 0),
        rise(gas @ beam.kelvin / (gas.sum() + 1e-300)),
    )
    places = np.array([place.log_pressure[0], place.mole_fraction[0], place.fraction_slope[0]])
    row = jnp.zeros((1, guess.gas.size + guess.shared.size))
    row = row.at[0, guess.gas.size + places].set(jnp.array([fraction, 1, warmth]))
    miss = fraction - now.mole_fraction[:1] - now.fraction_slope * warmth
    weight = applies / jnp.hypot(_FRACTION_FROM_COLUMN[0] * fraction, _FRACTION_FROM_COLUMN[1])
    return Likelihood.of(weight * row, weight * miss)


def _unless_one_composition(
    likelihood: Likelihood, change: Array, covariance: Array, sigma: Array, slope: int, mean: Array
) -> tuple[Likelihood, Array, Array]:
    """Where the evidence favours one composition, the slope is held at zero.

    So it is where no flame is that steep, for then the list's widths are at fault.
    """
    found, variance = mean + change[slope], covariance[slope, slope]
    log_odds = (
        jnp.log(sigma[slope] ** 2 / variance) + (mean / sigma[slope]) ** 2 - found**2 / variance
    )
    is_unreal = abs(found - mean) > _STEEPEST_SLOPE * sigma[slope]
    is_held = (log_odds / 2 > _LOG_ODDS_OF_ONE_COMPOSITION) | is_unreal
    weight = is_held / _SLOPE_OF_ONE_COMPOSITION
    held = Likelihood.of(weight * np.eye(sigma.size)[slope : slope + 1], -weight * mean[None])
    gain = covariance[slope] * weight**2 / (1 + variance * weight**2)
    return (
        likelihood.plus(held),
        change - gain * found,
        covariance - jnp.outer(gain, covariance[slope]),
    )


def advance(
    beam: Beam,
    lattice: Lattice,
    origin: Array,
    guess: Guess,
    progress: Progress,
    conditions: Conditions,
    evidence: Evidence,
) -> tuple[Guess, Progress, BeamEstimate]:
    """Estimate what the windows share, and move its guess. `origin` is that of its lattice."""
    prior, count, plain = beam.shared, guess.gas.size, evidence.plain
    mean = prior.mean.at[:2].set(jnp.array([conditions.log_pressure, conditions.mole_fraction]))
    likelihood = evidence.likelihood.plus(
        _fraction_from_column(beam, guess, progress.physical[0], conditions)
    )
    likelihood = likelihood.about(jnp.pad(mean - guess.shared, (count, 0)))
    sigma = jnp.append(gas_sigma(plain, guess.gas), prior.sigma)
    slope = count + as_shared(np.arange(mean.size), beam.gases).fraction_slope[0]
    change, covariance = likelihood.posterior(sigma)
    pair = np.array([count + 1, slope])
    composition = mean[pair - count] + change[pair], covariance[pair][:, pair]
    likelihood, change, covariance = _unless_one_composition(
        likelihood, change, covariance, sigma, slope, mean[slope - count]
    )
    gas = guess.gas + change[:count].reshape(guess.gas.shape)

    def of_each_gas(matrix: Array) -> Array:
        return jnp.einsum("gagb->gab", matrix[:count, :count].reshape(*gas.shape, *gas.shape))

    eased, grams = _eased(lattice, progress.rounds), of_each_gas(plain)
    fineness = jnp.maximum(evidence.fineness, lattice.fineness) * (
        progress.rounds < 1.5 * _EASING_FROM
    )
    gases = jax.vmap(lattices.next_gas, (0, None, 0, 0, 0, 0, 0))(
        beam.knot_strength, fineness, guess.gas, progress.areas, gas, of_each_gas(covariance), grams
    )
    shared, covariance = mean + change[count:], covariance[count:, count:]
    shared = lattices.within_limits(prior, shared, shared, covariance)
    # Their columns were drawn with the areas that were assumed. A fitted pressure trades against
    # the gas and overshoots, so then the steps are halved.
    shortened = jnp.maximum(gases.growth[0], 1) * (1 + (prior.sigma[0] > 0))
    target = guess.shared + (shared - guess.shared) / jnp.where(prior.sigma > 0, shortened, 1)
    signal, own_signal = (
        jnp.sqrt(abs(jnp.einsum("ga,gab,gb->g", each, grams, each)) + 1e-100)
        for each in (guess.gas, gases.physical)
    )
    least_signal = np.full(mean.size, _BLANK)
    least_signal[as_shared(np.arange(mean.size), beam.gases).line_shape] = _SHOWS_SHAPES
    target = jnp.where(own_signal.max() > least_signal, target, guess.shared)
    moved = lattices.next_parameters(
        eased, prior, origin, guess.shared, target, plain[count:, count:], jnp.linalg.norm(signal)
    )

    rounds, miss = progress.rounds + 1, gases.miss.max()
    is_near = evidence.is_near & (moved.stays | (moved.change < 2 * lattices.FOR_MANY.tolerance))
    is_near &= (gases.stays.all() | (evidence.fineness == 0)) & (miss < _AREAS_NEAR)
    stays = evidence.stays & moved.stays & gases.stays.all() & (miss < _AREAS_STAY)
    is_weak = (evidence.fault == Fault.NONE) & ~(own_signal[0] > LEAST_SIGNAL_TO_NOISE)
    fault = jnp.where(is_weak, int(Fault.WEAK), evidence.fault)
    is_broken = ~jnp.isfinite(gases.guess.sum() + moved.guess.sum())
    ends = {
        Status.FAULTY: is_broken
        | (fault >= Fault.BLOCKED)
        | ((fault > 0) & (stays | (rounds > _EASING_FROM))),
        Status.SETTLED: stays,
        Status.UNSETTLED: rounds >= MOST_ROUNDS,
    }
    status = jnp.select(list(ends.values()), list(map(int, ends)), int(Status.MOVING))
    fault = jnp.where(is_broken, jnp.maximum(fault, int(Fault.MISMATCH)), fault)
    return (
        Guess(gases.guess, moved.guess),
        Progress(gases.areas, gases.physical, is_near | (rounds >= _EASING_FROM - 2), rounds),
        BeamEstimate(
            likelihood,
            sigma,
            guess.gas,
            gas,
            gases.physical,
            shared,
            covariance,
            composition,
            own_signal,
            fault,
            status,
        ),
    )
