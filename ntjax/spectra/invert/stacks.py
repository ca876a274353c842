"""Invert many spectra that share a layout."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ntjax._core import columns
from ntjax._core.arrays import take_rows
from ntjax._core.columns import Columns
from ntjax._core.errors import InputError
from ntjax._core.spectrum import CONDITIONS, Spectrum, SpectrumStack, as_spectra
from ntjax.solve import Settings, solve_in_blocks
from ntjax.spectra.fit.beam import fit_in_blocks
from ntjax.spectra.fit.loop import Start, Status, blank_state
from ntjax.spectra.fit.prior import Conditions
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.invert.results import results_of
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.invert.single import invert_alone
from ntjax.spectra.layout.absorbance import contrast
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.linearise.tangent import linearise
from ntjax.spectra.preparing.alignment import align
from ntjax.spectra.preparing.choice import LAYOUT_STEP, Failure, Load, Samples, find_first_fit
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.preparing.refusals import refusal
from ntjax.spectra.setup.conditions import HIGHEST_ATM, Setup, mole_fraction_of, pressure_of

_POINTS_IN_CACHE = 200_000  # of signals on the host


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


class StackFitter:
    """Fits the spectra of stacks, from where a first one settled."""

    def __init__(self, first: FirstFit, setup: Setup) -> None:
        self.first, self._setup = first, setup
        self._laid_out = functools.lru_cache(8)(self._lay_out)

    def __reduce__(self) -> tuple:
        return StackFitter, (self.first, self._setup)

    def serves(self, stack: SpectrumStack) -> bool:
        known, parts = SpectrumStack.of([self.first.reference.spectra]), stack.each_part
        surveys = self.first.layout.surveys
        return (
            np.array_equal(stack.wavenumber, known.wavenumber)
            and [part.ftir for part in parts] == [part.ftir for part in known.each_part]
            and all(parts[s.extent.spectrum].quantity in (None, s.quantity) for s in surveys)
        )

    def layouts_up(self, stack: SpectrumStack) -> np.ndarray:
        """Which layout suits each spectrum's pressure. Far broader lines need longer segments."""
        stated = conditions_of(stack, self._setup)["pressure_atm"]
        above = stated / pressure_of(self.first.reference.setup)
        return np.round(np.log(above) / np.log(LAYOUT_STEP)).astype(int)

    def _lay_out(self, layouts_up: int, t_range: Any) -> tuple[Layout, Start]:
        """At another pressure or for a wider range, fits start from no gas."""
        reference, layout, _, best = self.first
        if not (layouts_up or t_range):
            return layout, Start(best.state, best.tangent)
        if layouts_up:  # the top layout may lie past the highest pressure that a set-up allows
            atm = min(pressure_of(reference.setup) * LAYOUT_STEP**layouts_up, HIGHEST_ATM)
            reference = replace(reference, setup=replace(reference.setup, pressure_atm=atm))
        surveys = reference.surveyed(t_range or tuple(layout.model.t_range))
        for index, old in enumerate(layout.surveys):
            shown = {name: getattr(old, name) for name in ("quantity", "displacement", "etalons")}
            surveys[index] = surveys[index]._replace(**shown)
        layout = reference.laid_out(surveys)
        state = blank_state(layout.model)
        with jax.enable_x64(True):
            shapes = jax.eval_shape(linearise, layout.model, state, state.variances.point_doubt)
        return layout, Start(state, jax.tree.map(lambda v: np.zeros(v.shape, v.dtype), shapes))

    def settle(self, stack: SpectrumStack, layouts_up: int = 0, t_range: Any = None) -> Settled:
        layout, start = self._laid_out(layouts_up, t_range)
        pressure, fraction, length = conditions_of(stack, self._setup).values()
        fraction = np.nan_to_num(fraction, nan=mole_fraction_of(self._setup))
        parts = min(stack.signals.size // _POINTS_IN_CACHE + 1, fraction.size)
        with np.errstate(all="ignore"):
            each = [layout.absorbance(part) for part in np.array_split(stack.signals, parts)]
        own = np.concatenate(each, dtype=np.float32), Conditions(np.log(pressure), fraction, length)
        found = fit_in_blocks((layout.model, start), own, np.arange(fraction.size))
        return Settled(self.first.reference, layout, stack, found)

    def is_unserved(self, settled: Settled) -> np.ndarray:
        """Where a window failed, and shows lines away from the first spectrum's axis."""
        _, layout, first, _ = self.first
        status, faults = settled.findings.status[:, None], settled.findings.quality.fault
        is_new = (faults == Fault.MISMATCH) & (first.quality.fault != Fault.MISMATCH)
        is_missed = is_new | ((status == Status.FAULTY) & (faults < Fault.BLOCKED))
        for row, window in np.argwhere(is_missed):
            survey = layout.surveys[window]
            signal = settled.stack.signals[row, survey.extent.points]
            if is_away := contrast(signal) > 1:
                _, sign, displacement = align(survey, signal)
                is_away = abs(displacement - survey.displacement).sum() > survey.half_width
                is_away |= (sign < 0) != survey.is_light
            is_missed[row, window] = is_away
        return is_missed.any(1)


class StackInverter:
    """A spectrum that the shared layout does not serve gets one of its own."""

    def __init__(self, load: Load, count: int, setup: Setup, settings: Settings) -> None:
        slope, t_range = settings.prior and settings.prior.fraction_slope, settings.t_range
        found = find_first_fit(load, count, setup, t_range, fraction_slope=slope)
        self._fitter = StackFitter(found, setup) if isinstance(found, FirstFit) else None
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
        """Fills `results`, and returns the rows that need a layout of their own."""
        steps, left = fitter.layouts_up(stack.select(rows)), []
        pending: list[tuple] = [(rows[steps == up], up, None) for up in np.unique(steps).tolist()]
        while pending:
            rows, layouts_up, t_range = pending.pop()
            settled = fitter.settle(stack.select(rows), layouts_up, t_range)
            is_unserved, found = fitter.is_unserved(settled), settled.findings
            left += rows[is_unserved].tolist()
            for row in np.flatnonzero((found.status == Status.FAULTY) & ~is_unserved):
                own = settled.stack.signals[row], take_rows(found, row)
                columns.refuse(results, rows[row], refusal(settled.reference, settled.layout, *own))
            if not (sound := np.flatnonzero((found.status != Status.FAULTY) & ~is_unserved)).size:
                continue
            settled = settled.select(sound)
            solved, is_cut = results_of(settled, self._setup, self._settings, solve_in_blocks)
            columns.put(results, rows[sound], solved)
            for sides in np.unique(is_cut[is_cut.any(1)], axis=0):
                if wider := settled.reference.widened(settled.layout.model.t_range, sides):
                    pending.append((rows[sound][np.all(is_cut == sides, 1)], layouts_up, wider))
        return np.array(left, int)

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
        f"the pressure does not lie between 0 and {HIGHEST_ATM} atm; check its unit": (
            (pressure <= 0) | (pressure > HIGHEST_ATM)
        ),
    }
    for message, where in faults.items():
        columns.refuse(results, where, InputError(message))
    unstated = InputError("this spectrum's pressure is not stated; add it", "missing_option")
    columns.refuse(results, np.isnan(pressure), unstated)
