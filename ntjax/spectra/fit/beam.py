"""The whole fit of one spectrum, as one pure function; and the program for a block of them."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax._core.blocks import BlockRunner, WithDetails
from ntjax._core.linalg import in_full_precision
from ntjax._core.programs import MANY_SMALL_STEPS, QUICKEST_BUILD
from ntjax.spectra.fit.loop import MOST_ROUNDS, Descent, Start, Status, settle
from ntjax.spectra.fit.prior import Conditions
from ntjax.spectra.fit.problems import BeamEstimate, Problems, estimate_beam, gas_problems
from ntjax.spectra.fit.quality import LEAST_SIGNAL_TO_NOISE, Fault, Quality, quality
from ntjax.spectra.fit.scatter import ErrorParts, error_parts
from ntjax.spectra.fit.sharing import Sharing
from ntjax.spectra.layout.absorbance import LEAST_USABLE
from ntjax.spectra.layout.model import Model
from ntjax.spectra.reduce.reduction import measured


class Findings(NamedTuple):
    """What results are made from."""

    status: Any
    fault: Any  # the cause, if the status is `FAULTY`
    rounds: Any
    used: Bool[Any, " windows"]
    quality: Quality
    estimate: BeamEstimate
    problems: Problems
    error_parts: ErrorParts
    shown: Float[Any, "segments points"]  # the gas's absorbance; NaN where it is left out


class _Try(NamedTuple):
    faults: Any  # of the windows that the next one leaves out
    is_fresh: Any  # whether that starts from no gas
    goes_on: Any
    search: Descent
    quality: Quality


def only_in(model: Model, used: Array, absorbance: Array) -> Array:
    return jnp.where(used[model.segments.window, None], absorbance, np.nan)


@in_full_precision
def fit_beam(
    model: Model,
    start: Start,
    sharing: Sharing | None,
    most_rounds: Any,
    absorbance: Array,
    conditions: Conditions,
) -> WithDetails:
    """Its `Findings`, and its best `Round`. If it fails from another's start, it begins afresh.

    A window that is dark is left out. So is one that does not match, if another does.
    """

    @jax.jit
    def attempt(faults: Array, is_fresh: Array) -> _Try:
        spectrum = measured(model, only_in(model, faults == Fault.NONE, absorbance))
        search = settle(model, start, is_fresh, spectrum, conditions, most_rounds)
        found = quality(model, search.best, spectrum)
        found = found._replace(fault=jnp.where(faults > 0, faults, found.fault))
        has_failed = ~search.is_settled | jnp.any((faults == 0) & (found.fault >= Fault.MISMATCH))
        is_bad = (found.fault >= Fault.MISMATCH) & (found.fault == Fault.NONE).any() & is_fresh
        following = jnp.where(is_bad, found.fault, faults)
        has_failed &= most_rounds >= MOST_ROUNDS
        goes_on = jnp.where(is_fresh, jnp.any(following != faults), has_failed)
        return _Try(following, jnp.array(True), goes_on, search, found)

    spare = jnp.sum(~jnp.isnan(absorbance) - LEAST_USABLE, 1, where=model.segments.valid)
    dark = jnp.where(model.by_window(spare) < 0, np.int64(Fault.DARK), 0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, dark, True))
    first = blank._replace(faults=dark, is_fresh=~start.state.plain_gas.any(), goes_on=True)
    last = lax.while_loop(lambda last: last.goes_on, lambda last: attempt(*last[:2]), first)
    search, found = last.search, last.quality
    used, best = last.faults == Fault.NONE, search.best
    estimate = estimate_beam(model, best, found.correlation, sharing)
    fault = jnp.where(used & (found.fault > Fault.WEAK), found.fault, 0).max()
    fault = jnp.where(jnp.isfinite(best.distance), fault, int(Fault.MISMATCH))
    fault = jnp.where(used.any(), fault, int(Fault.DARK))
    fault = jnp.maximum(fault, ~(estimate.signal_to_noise[0] > LEAST_SIGNAL_TO_NOISE))
    status = jnp.where(fault > 0, int(Status.FAULTY), ~search.is_settled * int(Status.UNSETTLED))
    shown = jnp.where(best.tangent.brightness > 0, best.tangent.segments.shown, np.nan)
    problems = gas_problems(model, estimate)
    parts = error_parts(model, best, estimate, jnp.exp(problems.log_kelvin[0, 0]))
    findings = Findings(status, fault, search.rounds, used, found, estimate, problems, parts, shown)
    return WithDetails(findings, best)


def _bytes_of_a_lane(fixed: tuple, own_bytes: int) -> float:
    """A few tangents, what the lines' profiles take on their way there, and the table's rows."""
    model, start, *_ = fixed
    tangent = sum(leaf.nbytes for leaf in jax.tree.leaves(start.tangent))
    blurred = len(model.segments.valid) * model.blurred_points * 30 * model.chosen_lines
    return own_bytes + 6 * tangent + 4 * blurred + 12 * model.table.absorbance[:, :, 0, 0].nbytes


_runner = functools.partial(BlockRunner, fit_beam, _bytes_of_a_lane, "the fit of spectra")
fit_in_blocks, fit_once = _runner(MANY_SMALL_STEPS), _runner(QUICKEST_BUILD)
