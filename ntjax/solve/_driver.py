"""From measurements to results: widen a range that the data reject, and leave out bad lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.result import Result, failed_result
from ntjax.physics import partition_function
from ntjax.solve._blocks import solve_each, solve_in_blocks
from ntjax.solve._program import Outcome, Window, split_settings
from ntjax.solve._report import build_result
from ntjax.solve._settings import BAYESIAN, Settings
from ntjax.solve._table import DEFAULT_T_RANGE, PaddedTable, pad_table

Measurement = Linestrengths | Window

_WIDEST_RANGE = (70.0, 6000.0)
_WIDENING = (1 / 1.5, 2.0)
_REJECTING_PRESSURE = 0.9
_CUTTING_PRESSURE = 0.05  # once a default has failed, the next guess deserves no trust
_LINES_PER_OUTLIER = 6
_MOST_OUTLIERS = 10


@dataclass
class _Attempt:
    """A measurement, and what has been changed so far in trying to fit it."""

    measurement: Measurement
    first_range: tuple[float, float]
    limits: tuple[float, float]
    t_range: tuple[float, float]
    left_out: list[float] = field(default_factory=list)  # E″ of outlying lines

    def sample(self, settings: Settings) -> PaddedTable | Window:
        if isinstance(self.measurement, Window):
            return self.measurement._replace(t_range=np.array(self.t_range))
        return pad_table(self.measurement, self.t_range, relative=settings.method in BAYESIAN)

    def widen(self, pressure: np.ndarray) -> bool:
        ends = list(self.t_range)
        for side, within in enumerate((max, min)):
            widened = self.t_range[side] != self.first_range[side]
            if pressure[side] > (_CUTTING_PRESSURE if widened else _REJECTING_PRESSURE):
                ends[side] = within(float(round(ends[side] * _WIDENING[side])), self.limits[side])
        changed, self.t_range = tuple(ends) != self.t_range, (ends[0], ends[1])
        return changed

    def leave_out(self, line: int) -> bool:
        table = self.measurement
        if line < 0 or isinstance(table, Window):
            return False
        if len(self.left_out) >= min(table.elower.size / _LINES_PER_OUTLIER, _MOST_OUTLIERS):
            return False
        try:
            rest = table.select(np.arange(table.elower.size) != line)
            _require_enough_energies(rest)
        except InputError:
            return False
        self.left_out.append(float(table.elower[line]))
        self.measurement, self.t_range = rest, self.first_range
        return True


def _require_enough_energies(table: Linestrengths) -> None:
    if len(set(table.elower.tolist())) < 3:
        raise InputError(
            "too few distinct E″: 2; a distribution needs at least 3, or use --method uniform",
            "too_few_lines",
        )


def _begin(measurement: Measurement, settings: Settings) -> _Attempt:
    if isinstance(measurement, Window):
        default, (coldest, hottest) = measurement.t_range, measurement.problem.t_range
    else:
        if settings.method != "uniform":
            _require_enough_energies(measurement)
        partition = partition_function(measurement.molecule, measurement.isotopologue)
        partition.require_covers(np.array([measurement.t0, *(settings.t_range or ())]))
        default, (coldest, hottest) = DEFAULT_T_RANGE, np.clip(partition.t_range, *_WIDEST_RANGE)
    if settings.t_range is not None:
        coldest, hottest = default = settings.t_range
    low, high = default
    if settings.t_ceiling is not None:
        high = hottest = min(hottest, settings.t_ceiling)
    if settings.t_wall is not None:
        low = min(low, settings.t_wall - 3 * settings.t_wall_uc)
        high = max(high, 1.5 * settings.t_wall)
    high = min(high, hottest)
    t_range = (float(max(min(low, high / 1.5), coldest)), float(high))
    if t_range[0] >= t_range[1]:
        raise InputError("t_ceiling is below the lowest temperature searched; give --t-range")
    return _Attempt(measurement, t_range, (float(coldest), float(hottest)), t_range)


def invert_one(measurement: Measurement, settings: Settings) -> Result:
    """Invert one measurement, and raise if it is refused."""
    result = _invert([measurement], settings, solve_each)[0]
    if result.status != "ok":
        raise InputError(result.warnings[0], result.status)
    return result


def invert_many(
    measurements: Sequence[Measurement | InputError], settings: Settings
) -> list[Result]:
    """Invert in blocks. A refused measurement gets a status, and so does an error in its place."""
    return _invert(measurements, settings, solve_in_blocks)


def _invert(
    measurements: Sequence[Measurement | InputError],
    settings: Settings,
    solve: Callable[..., list[Outcome]],
) -> list[Result]:
    results: dict[int, Result] = {}
    pending: dict[int, _Attempt] = {}
    for index, measurement in enumerate(measurements):
        try:
            if isinstance(measurement, InputError):
                raise measurement
            pending[index] = _begin(measurement, settings)
        except InputError as error:
            results[index] = failed_result(error.status, str(error), settings.method, settings.bins)

    described = settings.describe()
    with jax.enable_x64(True):
        plan, shared = split_settings(settings)
        shared = jax.device_put(shared) if jax.local_device_count() == 1 else shared
        while pending:
            samples = [attempt.sample(settings) for attempt in pending.values()]
            for index, outcome in zip(list(pending), solve(plan, samples, shared), strict=True):
                attempt = pending[index]
                if settings.method in BAYESIAN and (
                    attempt.widen(outcome.estimate.pressure_on_range)
                    or attempt.leave_out(int(outcome.outlier))
                ):
                    continue
                del pending[index]
                results[index] = build_result(
                    outcome, attempt.measurement, attempt.t_range, attempt.left_out, described
                )
    return [results[index] for index in range(len(measurements))]
