"""Invert many spectra that share a layout."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ntjax._core import columns
from ntjax._core.columns import Columns
from ntjax._core.errors import InputError
from ntjax._core.spectrum import CONDITIONS, SpectrumStack, as_spectra
from ntjax.solve import Settings, solve_in_blocks
from ntjax.spectra.fit.beam import fit_in_blocks
from ntjax.spectra.fit.loop import Start, Status, blank_state
from ntjax.spectra.fit.prior import Conditions
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.invert.results import results_of
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.invert.single import invert_alone
from ntjax.spectra.layout.absorbance import LIGHT, contrast
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.linearise.tangent import linearise
from ntjax.spectra.preparing import refusals
from ntjax.spectra.preparing.alignment import align
from ntjax.spectra.preparing.choice import Failure, Samples, find_first_fit
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.setup.conditions import (
    HIGHEST_PRESSURE_ATM,
    Setup,
    mole_fraction_of,
    pressure_of,
)

_LAYOUT_STEP = 2.5  # the factor of pressure between layouts, if each spectrum states its own
_POINTS_IN_CACHE = 200_000  # of signals on the host


def leeway_for(setup: Setup) -> float:
    return 1.0 if setup.pressure_atm or setup.pressure_range_atm else _LAYOUT_STEP**0.5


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
    """Fits the spectra of stacks, from where a first one settled."""

    def __init__(self, first: FirstFit, setup: Setup) -> None:
        self.first, self._setup = first, setup
        self._laid_out = functools.lru_cache(8)(self._lay_out)

    def __reduce__(self) -> tuple:
        return StackFitter, (self.first, self._setup)

    def serves(self, stack: SpectrumStack) -> bool:
        known, layout = SpectrumStack.of([self.first.reference.spectra]), self.first.layout
        return (
            np.array_equal(stack.wavenumber, known.wavenumber)
            and [part.ftir for part in stack.each_part] == [part.ftir for part in known.each_part]
            and all(
                stack.each_part[survey.extent.spectrum].quantity in (None, features.quantity)
                for survey, features in zip(layout.surveys, layout.features, strict=True)
            )
        )

    def layouts_up(self, stack: SpectrumStack) -> np.ndarray:
        """Which layout suits each spectrum's pressure. Far broader lines need longer segments."""
        above = conditions_of(stack, self._setup)["pressure_atm"] / pressure_of(
            self.first.reference.setup
        )
        return np.round(np.log(above) / np.log(_LAYOUT_STEP)).astype(int)

    def _lay_out(self, layouts_up: int, t_range: Any) -> tuple[Layout, Start]:
        """At another pressure or for a wider range, fits start from no gas."""
        reference, layout, found, best = self.first
        if not (layouts_up or t_range):
            return layout, Start(best.state, best.tangent)
        if layouts_up:  # the top layout may lie past the highest pressure that a set-up allows
            atm = min(pressure_of(reference.setup) * _LAYOUT_STEP**layouts_up, HIGHEST_PRESSURE_ATM)
            reference = replace(reference, setup=replace(reference.setup, pressure_atm=atm))
        axes = layout.model.named(found.estimate.unknowns).own.axis
        features = [
            old._replace(displacement=axis) for old, axis in zip(layout.features, axes, strict=True)
        ]
        layout = reference.laid_out(
            reference.surveyed(t_range or tuple(layout.model.t_range)), features
        )
        state = blank_state(layout.model)
        with jax.enable_x64(True):
            shapes = jax.eval_shape(linearise, layout.model, state, state.variances.point_doubt)
        return layout, Start(
            state, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        )

    def settle(self, stack: SpectrumStack, layouts_up: int = 0, t_range: Any = None) -> Settled:
        (layout, start), stated = (
            self._laid_out(layouts_up, t_range),
            conditions_of(stack, self._setup),
        )
        fraction = np.nan_to_num(stated["mole_fraction"], nan=mole_fraction_of(self._setup))
        conditions = Conditions(np.log(stated["pressure_atm"]), fraction, stated["path_length_cm"])
        parts = np.array_split(
            stack.signals, min(stack.signals.size // _POINTS_IN_CACHE + 1, fraction.size)
        )
        with np.errstate(all="ignore"):
            absorbance = np.concatenate(
                [layout.absorbance(part) for part in parts], dtype=np.float32
            )
        found = fit_in_blocks(
            (layout.model, start), (absorbance, conditions), np.arange(fraction.size)
        )
        return Settled(self.first.reference, layout, stack, found)

    def is_unserved(self, settled: Settled) -> np.ndarray:
        """Where a window failed, and shows lines away from the first spectrum's axis."""
        _, layout, first, _ = self.first
        status, faults = settled.findings.status[:, None], settled.findings.quality.fault
        is_new = (faults == Fault.MISMATCH) & (first.quality.fault != Fault.MISMATCH)
        is_missed = is_new | ((status == Status.FAULTY) & (faults < Fault.BLOCKED))
        for row, window in np.argwhere(is_missed):
            survey, features = layout.surveys[window], layout.features[window]
            signal, sign = (
                settled.stack.signals[row, survey.extent.points],
                -1 if features.quantity in LIGHT else 1,
            )
            if shows := contrast(signal) > 1:
                found = align(survey, signal, 0)
                shows = (
                    found.sign != sign
                    or abs(found.displacement - features.displacement).sum() > survey.half_width
                )
            is_missed[row, window] = shows
        return is_missed.any(1)


class StackInverter:
    """A spectrum that the shared layout does not serve gets one of its own."""

    def __init__(
        self, load: Callable[[int, int], Samples], count: int, setup: Setup, settings: Settings
    ) -> None:
        slope, leeway = settings.prior and settings.prior.fraction_slope, leeway_for(setup)
        found = find_first_fit(
            load, count, setup, settings.t_range, fraction_slope=slope, leeway=leeway
        )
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
                quantity = settled.layout.features[0].quantity
                error = refusals.refusal(
                    settled.reference, settled.stack.signals[row], found.fault[row], quantity
                )
                columns.refuse(results, rows[row], error)
            if not (sound := np.flatnonzero((found.status != Status.FAULTY) & ~is_unserved)).size:
                continue
            solved, is_cut = results_of(
                settled.select(sound), self._setup, self._settings, solve_in_blocks
            )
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
        f"the pressure does not lie between 0 and {HIGHEST_PRESSURE_ATM} atm; check its unit": (
            (pressure <= 0) | (pressure > HIGHEST_PRESSURE_ATM)
        ),
    }
    for message, where in faults.items():
        columns.refuse(results, where, InputError(message))
    unstated = InputError("this spectrum's pressure is not stated; add it", "missing_option")
    columns.refuse(results, np.isnan(pressure), unstated)
