"""Invert many spectra that share a layout."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ntjax._core import columns
from ntjax._core.arrays import take_rows
from ntjax._core.columns import Columns
from ntjax._core.errors import InputError
from ntjax._core.spectrum import CONDITIONS, Spectrum, SpectrumStack, as_spectra
from ntjax.solve import Settings, solve_in_blocks
from ntjax.spectra.fit.loop import Status
from ntjax.spectra.fit.sharing import nothing_known
from ntjax.spectra.invert.fitter import StackFitter
from ntjax.spectra.invert.results import StackResult, results_of
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.invert.single import invert_alone
from ntjax.spectra.preparing.choice import Failure, Load, Samples, find_first_fit, spread_over
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.preparing.record import learnt, uniform_scan
from ntjax.spectra.preparing.refusals import refusal
from ntjax.spectra.setup.conditions import HIGHEST_ATM, Setup

_SCANS_LEARNT_FROM = 32


def _kind(spectrum: Spectrum) -> tuple:
    lacks = (getattr(spectrum, name) is None for name in CONDITIONS)
    return spectrum.wavenumber.tobytes(), spectrum.quantity, spectrum.ftir, spectrum.notes, *lacks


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
            key = tuple(map(_kind, as_spectra(sample)))
            groups.setdefault(key, {})[row] = as_spectra(sample)
    for group in groups.values():
        yield np.array(list(group)), SpectrumStack.of(list(group.values()))


class StackInverter:
    """A spectrum that the shared layout does not serve gets one of its own."""

    def __init__(self, load: Load, count: int, setup: Setup, settings: Settings) -> None:
        slope, t_range = settings.prior and settings.prior.fraction_slope, settings.t_range
        is_record = settings.method == "uniform"
        found = find_first_fit(load, count, setup, t_range, fraction_slope=slope, shares=is_record)
        self._fitter = StackFitter(found, setup) if isinstance(found, FirstFit) else None
        self._failure = found if isinstance(found, Failure) else None
        self._setup, self._settings = setup, settings
        if isinstance(found, FirstFit) and is_record:
            scans = list(spread_over(load, count, _SCANS_LEARNT_FROM))
            self._fitter = self._for_record(found, scans)

    def _for_record(self, first: FirstFit, samples: Samples) -> StackFitter:
        """It holds what these scans share, if one temperature fits them."""
        blank, scans = nothing_known(first.layout.model, first.best.tangent), []
        fitter = StackFitter(first, self._setup, blank)
        for _, stack in _by_axis(samples, columns.unsolved(len(samples), 1)):
            part = columns.unsolved(len(stack.signals), self._settings.bins)
            for settled, (solved, is_cut) in self._invert_shared(fitter, stack, part):
                found, t_range = settled.findings, settled.layout.model.t_range
                is_sound = solved["one_temperature_fits"] & (found.status == Status.SETTLED)
                for row in np.flatnonzero(is_sound & ~is_cut.any(1)):
                    gas = solved["temperature"][row, 0], solved["column"][row]
                    scans.append(uniform_scan(take_rows(found.estimate, row), t_range, *gas))
        sharing = learnt(first.layout.model, blank, scans) if scans else blank
        return StackFitter(first, self._setup, sharing)

    def __call__(self, samples: Samples) -> Columns:
        count = len(samples.signals if isinstance(samples, SpectrumStack) else samples)
        results = columns.unsolved(count, self._settings.bins)
        for rows, stack in _by_axis(samples, results):
            part = columns.unsolved(rows.size, self._settings.bins)
            self._invert_shared(self._fitter, stack, part)
            is_left = (part["status"] == "ok") & np.isnan(part["temperature"][:, 0])
            for row in np.flatnonzero(is_left).tolist():
                self._invert_alone(stack, row, part)
            columns.put(results, rows, part)
        return results

    def _invert_shared(
        self, fitter: StackFitter | None, stack: SpectrumStack, results: Columns
    ) -> list[tuple[Settled, StackResult]]:
        """Fills `results`, but for the rows that need a layout of their own."""
        _refuse_bad_conditions(results, conditions_of(stack, self._setup))
        if not (fitter and fitter.serves(stack)):
            return []
        rows, done = np.flatnonzero(results["status"] == "ok"), []
        steps = fitter.layouts_up(stack.select(rows))
        pending: list[tuple] = [(rows[steps == up], up, None) for up in np.unique(steps).tolist()]
        while pending:
            rows, layouts_up, t_range = pending.pop()
            settled = fitter.settle(stack.select(rows), layouts_up, t_range)
            is_unserved, found = fitter.is_unserved(settled), settled.findings
            results["temperature"][rows[is_unserved]] = np.nan
            for row in np.flatnonzero((found.status == Status.FAULTY) & ~is_unserved):
                own = settled.stack.signals[row], take_rows(found, row), self._settings.t_range
                columns.refuse(results, rows[row], refusal(settled.reference, settled.layout, *own))
            if not (sound := np.flatnonzero((found.status != Status.FAULTY) & ~is_unserved)).size:
                continue
            settled = settled.select(sound)
            result = results_of(settled, self._setup, self._settings, solve_in_blocks)
            done.append((settled, result))
            solved, is_cut = done[-1][1]
            columns.put(results, rows[sound], solved)
            for sides in np.unique(is_cut[is_cut.any(1)], axis=0):
                if wider := settled.reference.widened(settled.layout.model.t_range, sides):
                    pending.append((rows[sound][np.all(is_cut == sides, 1)], layouts_up, wider))
        return done

    def _invert_alone(self, stack: SpectrumStack, row: int, results: Columns) -> None:
        try:
            spectra = stack.spectra(row)
            if self._failure and self._failure.is_shared_by(spectra):
                raise self._failure.error.with_traceback(None)
            solved = invert_alone(spectra, self._setup, self._settings, solve_in_blocks)[0]
            columns.put(results, [row], solved.results)
        except InputError as error:
            columns.refuse(results, row, error)


def _refuse_bad_conditions(results: Columns, stated: dict[str, np.ndarray]) -> None:
    pressure, fraction, length = stated.values()
    faults = {
        "the path length is not positive; mend it": (length <= 0) | np.isinf(length),
        "the mole fraction does not lie between 0 and 1; mend it": (fraction < 0) | (fraction > 1),
        f"the pressure does not lie between 0 and {HIGHEST_ATM} atm; check its unit": (
            (pressure <= 0) | (pressure > HIGHEST_ATM)
        ),
    }
    for message, where in faults.items():
        columns.refuse(results, where, InputError(message))
    unstated = InputError("this spectrum's pressure is not stated; add it", "missing_option")
    columns.refuse(results, np.isnan(pressure), unstated)
