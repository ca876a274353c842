"""Invert many spectra that share a calibration."""

import collections
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ntjax._core import columns
from ntjax._core.columns import Columns
from ntjax._core.devices import current_device
from ntjax._core.errors import InputError
from ntjax._core.spectrum import CONDITIONS, SpectrumStack, as_spectra
from ntjax._core.store import Store
from ntjax.solve import Settings, solve_in_blocks
from ntjax.spectra.fit import refusals
from ntjax.spectra.fit.calibration import Calibration
from ntjax.spectra.fit.carry_over import LAYOUT_STEP, carried_over
from ntjax.spectra.fit.engine import Engine
from ntjax.spectra.fit.lattice import FOR_MANY
from ntjax.spectra.fit.loop import Conditions, State, Status
from ntjax.spectra.invert.references import Failure, Samples, find_calibration
from ntjax.spectra.invert.results import results_of
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.invert.single import invert_alone
from ntjax.spectra.layout.absorbance import contrast
from ntjax.spectra.reduce.reduction import Fault
from ntjax.spectra.setup.conditions import HIGHEST_PRESSURE_ATM, Setup, mole_fraction_of

_STORED_BYTES = 700e6  # of frames and kernels


def _by_axis(samples: Samples, results: Columns) -> Iterator[tuple[np.ndarray, SpectrumStack]]:
    """Stacks and their rows. Errors among the samples go straight into `results`."""
    if isinstance(samples, SpectrumStack):
        yield np.arange(len(samples.signals)), samples
        return
    groups: dict[Any, dict[int, Any]] = {}
    for row, sample in enumerate(samples):
        if isinstance(sample, InputError):
            columns.refuse(results, row, sample)
        else:
            key = tuple(
                (
                    s.wavenumber.tobytes(),
                    s.quantity,
                    s.ftir,
                    s.notes,
                    *(getattr(s, n) is None for n in CONDITIONS),
                )
                for s in as_spectra(sample)
            )
            groups.setdefault(key, {})[row] = as_spectra(sample)
    for group in groups.values():
        yield np.array(list(group)), SpectrumStack.of(list(group.values()))


class StackFitter:
    """Settles the spectra of stacks on one calibration, and keeps the frames that they share."""

    def __init__(self, calibration: Calibration, setup: Setup) -> None:
        self.calibration, self._setup = calibration, setup
        self._engines: dict[Any, tuple[Engine, State]] = {}
        self._stores: dict[Any, Store] = collections.defaultdict(lambda: Store(_STORED_BYTES))
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple:
        return StackFitter, (self.calibration, self._setup)

    def serves(self, stack: SpectrumStack) -> bool:
        record = self.calibration.record
        known = SpectrumStack.of([record.reference.spectra])
        return (
            np.array_equal(stack.wavenumber, known.wavenumber)
            and [part.ftir for part in stack.each_part] == [part.ftir for part in known.each_part]
            and all(
                stack.each_part[each.survey.extent.spectrum].quantity
                in (None, each.features.quantity)
                for each in record.layouts
            )
        )

    def layouts_up(self, stack: SpectrumStack) -> np.ndarray:
        """Which layout suits each spectrum's pressure."""
        above = (
            np.log(conditions_of(stack, self._setup)["pressure_atm"])
            - self.calibration.conditions.log_pressure
        )
        return np.round(above / LAYOUT_STEP).astype(int)

    def _engine(self, layouts_up: int, t_range: Any) -> tuple[Engine, State]:
        own, device = self.calibration, current_device()
        with self._lock:
            if (key := (layouts_up, t_range, device)) not in self._engines:
                beam, layouts, start = own.beam, own.record.layouts, own.start
                if layouts_up or t_range:
                    beam, layouts, start = carried_over(
                        own, layouts_up, t_range or tuple(beam.t_range)
                    )
                self._engines[key] = Engine(beam, layouts, self._stores[device], key), start
            return self._engines[key]

    def settle(self, stack: SpectrumStack, layouts_up: int = 0, t_range: Any = None) -> Settled:
        (engine, start), stated = (
            self._engine(layouts_up, t_range),
            conditions_of(stack, self._setup),
        )
        fraction = np.nan_to_num(stated["mole_fraction"], nan=mole_fraction_of(self._setup))
        conditions = Conditions(np.log(stated["pressure_atm"]), fraction, stated["path_length_cm"])
        found = engine.settle(FOR_MANY, start, stack.signals, conditions)
        return Settled(self.calibration.record.reference, engine, stack, *found)


class StackInverter:
    """A spectrum that the calibration does not serve gets one of its own."""

    def __init__(
        self, load: Callable[[int, int], Samples], count: int, setup: Setup, settings: Settings
    ) -> None:
        slope = settings.prior and settings.prior.fraction_slope
        found = find_calibration(load, count, setup, settings.t_range, fraction_slope=slope)
        self._fitter = StackFitter(found, setup) if isinstance(found, Calibration) else None
        self._failure = found if isinstance(found, Failure) else None
        self._setup, self._settings = setup, settings

    def __call__(self, samples: Samples) -> Columns:
        count = len(samples.signals if isinstance(samples, SpectrumStack) else samples)
        results = columns.unsolved(count, self._settings.bins)
        for rows, stack in _by_axis(samples, results):
            part = columns.unsolved(rows.size, self._settings.bins)
            refuse_bad_conditions(part, conditions_of(stack, self._setup))
            left = np.flatnonzero(part["status"] == "ok")
            if self._fitter and self._fitter.serves(stack):
                left = self._invert_shared(self._fitter, stack, left, part)
            for row in left.tolist():
                self._invert_alone(stack, row, part)
            columns.put(results, rows, part)
        return results

    def _invert_shared(
        self, fitter: StackFitter, stack: SpectrumStack, rows: np.ndarray, results: Columns
    ) -> np.ndarray:
        """Fills `results`, and returns the rows that need a calibration of their own."""
        steps, left = fitter.layouts_up(stack.select(rows)), []
        pending: list[tuple] = [(rows[steps == up], up, None) for up in np.unique(steps).tolist()]
        while pending:
            rows, layouts_up, t_range = pending.pop()
            settled = fitter.settle(stack.select(rows), layouts_up, t_range)
            is_unserved, estimate = self._is_unserved(fitter, settled), settled.findings.estimate
            left += rows[is_unserved].tolist()
            for row in np.flatnonzero((estimate.status == Status.FAULTY) & ~is_unserved):
                quantity = settled.engine.layouts[0].features.quantity
                columns.refuse(
                    results,
                    rows[row],
                    refusals.refusal(self._setup, estimate.fault[row], quantity, False),
                )
            if not (
                sound := np.flatnonzero((estimate.status != Status.FAULTY) & ~is_unserved)
            ).size:
                continue
            solved, _, is_cut = results_of(
                settled.select(sound), self._setup, self._settings, solve_in_blocks
            )
            columns.put(results, rows[sound], solved)
            for sides in np.unique(is_cut[is_cut.any(1)], axis=0):
                if wider := settled.reference.widened(settled.engine.beam.t_range, sides):
                    pending.append((rows[sound][np.all(is_cut == sides, 1)], layouts_up, wider))
        return np.array(left, int)

    @staticmethod
    def _is_unserved(fitter: StackFitter, settled: Settled) -> np.ndarray:
        """Where a window shows lines that the shared fit missed, as when its axis has jumped."""
        status, faults = settled.findings.estimate.status, settled.quality.fault
        is_new = np.array(fitter.calibration.record.faults)[:, None] != Fault.MISMATCH
        is_missed = ((faults == Fault.MISMATCH) & is_new) | (
            (status == Status.FAULTY) & (faults < Fault.BLOCKED)
        )
        for window, row in np.argwhere(is_missed):
            is_missed[window, row] = (
                contrast(settled.stack.signals[row, settled.reference.extents[window].points]) > 1
            )
        return is_missed.any(0) | (status == Status.UNSETTLED)

    def _invert_alone(self, stack: SpectrumStack, row: int, results: Columns) -> None:
        try:
            spectra = stack.spectra(row)
            if self._failure and self._failure.is_shared_by(spectra):
                raise self._failure.error.with_traceback(None)
            solved = invert_alone(spectra, self._setup, self._settings, solve_in_blocks)[0]
            columns.put(results, [row], solved.results)
        except InputError as error:
            columns.refuse(results, row, error)


def refuse_bad_conditions(results: Columns, stated: dict[str, np.ndarray]) -> None:
    pressure, fraction, length = stated.values()
    faults = {
        "the path length is not positive; mend it": (length <= 0) | np.isinf(length),
        "the mole fraction does not lie between 0 and 1; mend it": (fraction < 0) | (fraction > 1),
        f"the pressure does not lie between 0 and {HIGHEST_PRESSURE_ATM} atm; check its unit": (
            (pressure <= 0) | (pressure > HIGHEST_PRESSURE_ATM)
        ),
    }
    for message, where in faults.items():
        columns.refuse(results, where, InputError(message))
    unstated = InputError("this spectrum's pressure is not stated; add it", "missing_option")
    columns.refuse(results, np.isnan(pressure), unstated)
