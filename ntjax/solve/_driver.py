"""From measurements to results: widen a range that the data reject, and leave out bad lines."""

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from ntjax._core import columns
from ntjax._core.arrays import take_rows
from ntjax._core.columns import Columns
from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.result import Result
from ntjax.physics import partition_function
from ntjax.solve._blocks import solve_alone, solve_in_blocks
from ntjax.solve._method import CommonInputs, Plan, SearchedProblem
from ntjax.solve._methods import BAYESIAN
from ntjax.solve._program import Outcome, split_settings
from ntjax.solve._ranges import CUTTING_PRESSURE, SearchRange, search_range
from ntjax.solve._report import report, table_fit
from ntjax.solve._settings import Settings
from ntjax.solve._table import DEFAULT_T_RANGE, pad_table

Solve = Callable[[Plan, Any, CommonInputs], Outcome]

_WIDEST_RANGE = (70.0, 6000.0)
# A few lines leave long tails past any range, and following those costs a tenth in error.
_PRESSURE_ON_A_TABLES_RANGE = 0.9
_LINES_PER_OUTLIER = 6
_MOST_OUTLIERS = 10


@dataclass
class _Attempt:
    """A table, and what has been changed so far in trying to fit it."""

    table: Linestrengths
    search: SearchRange
    left_out: list[float] = field(default_factory=list)  # E″ of outlying lines

    def widen(self, pressure: np.ndarray, is_uniform: bool) -> bool:
        limit = CUTTING_PRESSURE if is_uniform else _PRESSURE_ON_A_TABLES_RANGE
        before, self.search = self.search, self.search.widened(pressure, limit)
        return bool(np.any(before.current != self.search.current))

    def leave_out(self, line: int) -> bool:
        table = self.table
        most = min(table.elower.size / _LINES_PER_OUTLIER, _MOST_OUTLIERS)
        if line < 0 or len(self.left_out) >= most:
            return False
        try:
            rest = table.select(np.arange(table.elower.size) != line)
            _require_enough_energies(rest)
        except InputError:
            return False
        self.left_out.append(float(table.elower[line]))
        self.table, self.search = rest, self.search._replace(current=self.search.first)
        return True


def _require_enough_energies(table: Linestrengths) -> None:
    if len(set(table.elower.tolist())) < 3:
        raise InputError(
            "too few distinct E″: 2; a distribution needs at least 3, or use --method uniform",
            "too_few_lines",
        )


def _begin(table: Linestrengths, settings: Settings) -> _Attempt:
    if settings.method != "uniform":
        _require_enough_energies(table)
    partition = partition_function(table.molecule, table.isotopologue)
    partition.require_covers(np.array([table.t0, *(settings.t_range or ())]))
    limits = np.clip(partition.t_range, *_WIDEST_RANGE)
    return _Attempt(table, search_range(np.array(DEFAULT_T_RANGE), limits, settings))


def invert_table(table: Linestrengths, settings: Settings) -> Result:
    """Invert one table, and raise if it is refused."""
    attempt, results = _begin(table, settings), columns.unsolved(1, settings.bins)
    outcome = _solve_tables({0: attempt}, results, settings, solve_alone)
    result = columns.only_result(results, settings.describe())
    fit = table_fit(attempt.table, outcome.whitened_fit[0], outcome.misfit[0], settings.method)
    return replace(result, fit=fit)


def invert_tables(tables: Sequence[Linestrengths | InputError], settings: Settings) -> Columns:
    """Invert in blocks. A refused table gets a status, and so does an error in its place."""
    results, attempts = columns.unsolved(len(tables), settings.bins), {}
    for row, table in enumerate(tables):
        try:
            if isinstance(table, InputError):
                raise table
            attempts[row] = _begin(table, settings)
        except InputError as error:
            columns.refuse(results, row, error)
    if attempts:
        _solve_tables(attempts, results, settings, solve_in_blocks)
    return results


def _stacked(*leaves: np.ndarray) -> np.ndarray:
    """What all tables share is not copied: their partition sums are far larger than they are."""
    if all(leaf is leaves[0] for leaf in leaves):
        return np.broadcast_to(leaves[0], (len(leaves), *np.shape(leaves[0])))
    return np.array(leaves)


def _solve_tables(
    attempts: dict[int, _Attempt], results: Columns, settings: Settings, solve: Solve
) -> Outcome:
    """Fills `results`, and returns what the device computed last."""
    plan, shared = split_settings(settings)
    is_bayesian, pending = settings.method in BAYESIAN, list(attempts)
    widens = is_bayesian or settings.method == "uniform"  # they have intervals to judge a range by
    while pending:
        by_shape: dict[Any, dict] = collections.defaultdict(dict)
        for row in pending:
            padded = pad_table(attempts[row].table, attempts[row].search.current, is_bayesian)
            by_shape[padded.whitening.shape][row] = padded
        pending = []
        for group in by_shape.values():
            stack = jax.tree.map(_stacked, *group.values())
            outcome = solve(plan, stack, shared)
            found = report(outcome, stack.t_range, stack.n_lines, stack.noise_known, settings)
            columns.put(results, list(group), found)
            estimate = outcome.estimate
            doubts = estimate.pressure_on_range, estimate.uniform, outcome.outlier.tolist()
            for row, pressure, is_uniform, line in zip(group, *doubts, strict=True):
                own = attempts[row]
                pending += [row] * (
                    widens and (own.widen(pressure, is_uniform) or own.leave_out(line))
                )
    for row, attempt in attempts.items():
        for energy in attempt.left_out:
            message = f"the line at E″ = {energy:g} cm⁻¹ is an outlier and was left out"
            columns.warn(results, np.arange(len(results["status"])) == row, message)
    return outcome


def invert_problems(
    searched: SearchedProblem, settings: Settings, solve: Solve
) -> tuple[Columns, np.ndarray]:
    """Invert a stack. Also returns where an end of a problem's whole range cuts the result."""
    plan, shared = split_settings(settings)
    problems, count = searched.problem, len(searched.t_range)
    search = search_range(searched.t_range, np.asarray(problems.t_range), settings)
    results, pending = columns.unsolved(count, settings.bins), np.arange(count)
    pressure = np.zeros((count, 2))
    while pending.size:
        stack = take_rows(SearchedProblem(problems, search.current), pending)
        outcome = solve(plan, stack, shared)
        stated = stack.problem.n_data, stack.problem.noise_known
        columns.put(results, pending, report(outcome, stack.t_range, *stated, settings, False))
        pressure[pending] = outcome.estimate.pressure_on_range
        before, search = search, search.widened(pressure, ramp=CUTTING_PRESSURE)
        pending = np.flatnonzero(np.any(before.current != search.current, axis=1))
    return results, search.is_cut(pressure) & (search.current == problems.t_range)
