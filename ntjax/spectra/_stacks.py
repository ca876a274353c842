"""Invert many spectra that share a calibration."""

import collections
import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ntjax._core import columns
from ntjax._core.blocks import take_rows
from ntjax._core.columns import Columns
from ntjax._core.devices import current_device
from ntjax._core.errors import InputError
from ntjax._core.spectrum import Spectrum, SpectrumStack
from ntjax.solve import Settings, solve_in_blocks
from ntjax.spectra import _refusals as refusals
from ntjax.spectra._calibrate import FOR_MANY, calibrated, wider_range
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._carry_over import LAYOUT_STEP, carried_over
from ntjax.spectra._contrast import contrast
from ntjax.spectra._invert import conditions_of, further_columns, invert_alone, solve_reduced
from ntjax.spectra._lattice import Router
from ntjax.spectra._programs import Store
from ntjax.spectra._reduction import Fault
from ntjax.spectra._setup import HIGHEST_PRESSURE_ATM, Setup, mole_fraction_of
from ntjax.spectra._state import Conditions

Samples = Sequence[Spectrum | InputError] | SpectrumStack

_STORED_BYTES = 700e6  # of frames and kernels
_LOOKED_AT_TOGETHER = 16
_ATTEMPTS_WITHOUT_LINES = 3
_FIRST_ATTEMPTS, _LATER_ATTEMPTS = 5, 2  # among each group that is looked at


def stored_fields(setup: Setup) -> list[str]:
    """What a batch of spectra keeps beyond a table's fields."""
    return [*further_columns(setup), "shift", "width_factor", "absorbance_noise", "stray_light"]


def _each(samples: Samples) -> Iterator[Spectrum]:
    if isinstance(samples, SpectrumStack):
        return map(samples.spectrum, range(len(samples.signals)))
    return (sample for sample in samples if isinstance(sample, Spectrum))


def _contrast_in_band(spectrum: Spectrum, setup: Setup) -> float:
    low, high = setup.band or setup.lines.wavenumber[[0, -1]] + [-0.5, 0.5]
    return contrast(spectrum.signal[(low <= spectrum.wavenumber) & (spectrum.wavenumber <= high)])


def _references(
    load: Callable[[int, int], Samples], count: int, setup: Setup
) -> Iterator[Spectrum]:
    """Spectra to calibrate on: typical ones of the first that show lines.

    After each failure the search skips twice as far, so a wrong list is not tried on all.
    """
    start, skip = 0, 0
    while start < count:
        spectra = list(_each(load(start, min(start + _LOOKED_AT_TOGETHER, count))))
        start += _LOOKED_AT_TOGETHER
        contrasts = np.array([_contrast_in_band(spectrum, setup) for spectrum in spectra])
        if clear := np.flatnonzero(contrasts > 1).tolist():
            typical = np.median(contrasts[clear])
            clear.sort(key=lambda row: contrasts[row] < typical)
            yield from (
                spectra[row] for row in clear[: _LATER_ATTEMPTS if skip else _FIRST_ATTEMPTS]
            )
            start, skip = start + skip, 2 * skip + _LOOKED_AT_TOGETHER
    # Lines that are each below the noise may still stand out together.
    for row in np.unique(np.linspace(0, count - 1, _ATTEMPTS_WITHOUT_LINES).astype(int)):
        yield from _each(load(row, row + 1))


def find_calibration(
    load: Callable[[int, int], Samples], count: int, setup: Setup, settings: Settings
) -> Calibration | None:
    for spectrum in _references(load, count, setup):
        with contextlib.suppress(InputError):
            return calibrated(spectrum, setup, settings.t_range, FOR_MANY).calibration
    return None


def _by_axis(samples: Samples, results: Columns) -> Iterator[tuple[np.ndarray, SpectrumStack]]:
    """Stacks and their rows. Errors among the samples go straight into `results`."""
    if isinstance(samples, SpectrumStack):
        yield np.arange(len(samples.signals)), samples
        return
    groups: dict[Any, dict[int, Spectrum]] = {}
    for row, sample in enumerate(samples):
        if isinstance(sample, InputError):
            columns.refuse(results, row, sample)
        else:
            stated = [sample.pressure_atm, sample.mole_fraction, sample.path_length_cm]
            key = (
                sample.wavenumber.tobytes(),
                sample.quantity,
                sample.ftir,
                *(v is None for v in stated),
            )
            groups.setdefault(key, {})[row] = sample
    for group in groups.values():
        yield np.array(list(group)), SpectrumStack.of(list(group.values()))


class StackInverter:
    """A spectrum that the calibration does not serve gets one of its own."""

    def __init__(self, calibration: Calibration | None, setup: Setup, settings: Settings) -> None:
        self._calibration, self._setup, self._settings = calibration, setup, settings
        self._routers: dict[Any, Router] = {}
        self._stores: dict[Any, Store] = collections.defaultdict(lambda: Store(_STORED_BYTES))
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple:
        return StackInverter, (self._calibration, self._setup, self._settings)

    def __call__(self, samples: Samples) -> Columns:
        count = len(samples.signals if isinstance(samples, SpectrumStack) else samples)
        results = columns.unsolved(count, self._settings.bins)
        for rows, stack in _by_axis(samples, results):
            part = columns.unsolved(rows.size, self._settings.bins)
            stated = conditions_of(stack, self._setup)
            _refuse_bad_conditions(part, stated)
            left = np.flatnonzero(part["status"] == "ok")
            if self._serves(stack):
                left = self._invert_shared(stack, stated, left, part)
            for row in left.tolist():
                self._invert_alone(stack.spectrum(row), row, part)
            columns.put(results, rows, part)
        return results

    def _serves(self, stack: SpectrumStack) -> bool:
        return (
            self._calibration is not None
            and np.array_equal(stack.wavenumber, self._calibration.record.survey.wavenumber)
            and stack.quantity in (None, self._calibration.model.readout.quantity)
            and stack.ftir == self._calibration.record.ftir
        )

    def _router(self, layouts_up: int, t_range: tuple[float, float] | None) -> Router:
        key, calibration = (layouts_up, t_range), self._calibration
        assert calibration is not None
        with self._lock:
            if (key, device := current_device()) not in self._routers:
                if key != (0, None):
                    calibration = carried_over(calibration, *key)
                self._routers[key, device] = Router(calibration, self._stores[device], key)
            return self._routers[key, device]

    def _invert_shared(
        self, stack: SpectrumStack, stated: dict, rows: np.ndarray, results: Columns
    ) -> np.ndarray:
        """Fills `results`, and returns the rows that need a calibration of their own."""
        assert self._calibration is not None
        with np.errstate(all="ignore"):
            log_pressure = np.log(stated["pressure_atm"])
        fraction = np.nan_to_num(stated["mole_fraction"], nan=mole_fraction_of(self._setup))
        above = log_pressure[rows] - self._calibration.conditions.log_pressure
        steps = np.round(above / LAYOUT_STEP).astype(int)
        pending: list[tuple] = [(rows[steps == up], up, None) for up in np.unique(steps).tolist()]
        any_pressure = self._setup.pressure_atm is None
        left: list[int] = []
        while pending:
            rows, layouts_up, t_range = pending.pop()
            router, part = self._router(layouts_up, t_range), _rows_of(stack, rows)
            conditions = Conditions(log_pressure[rows], fraction[rows])
            found = router.reduce(part.signals, conditions, any_pressure)
            for row in np.flatnonzero(found.fault != Fault.NONE):
                signal = part.signals[row, router.calibration.record.survey.points]
                if found.fault[row] != Fault.DARK and contrast(signal) > 1:
                    left.append(rows[row])
                else:
                    quantity = router.calibration.model.readout.quantity
                    error = refusals.refusal(self._setup, quantity, take_rows(found, row), False)
                    columns.refuse(results, rows[row], error)
            if not (sound := np.flatnonzero(found.fault == Fault.NONE)).size:
                continue
            reduced = take_rows(found, sound), _rows_of(part, sound)
            solved, is_cut = solve_reduced(
                router.calibration, *reduced, self._setup, self._settings, solve_in_blocks
            )
            columns.put(results, rows[sound], solved)
            for sides in np.unique(is_cut[is_cut.any(1)], axis=0):
                if wider := wider_range(router.calibration, sides):
                    again = rows[sound][np.all(is_cut == sides, 1)]
                    pending.append((again, layouts_up, wider))
        return np.array(left, int)

    def _invert_alone(self, spectrum: Spectrum, row: int, results: Columns) -> None:
        try:
            columns.put(results, [row], invert_alone(spectrum, self._setup, self._settings)[0])
        except InputError as error:
            columns.refuse(results, row, error)


def _rows_of(stack: SpectrumStack, rows: np.ndarray) -> SpectrumStack:
    return stack if rows.size == len(stack.signals) else stack.select(rows)


def _refuse_bad_conditions(results: Columns, stated: dict[str, np.ndarray]) -> None:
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
