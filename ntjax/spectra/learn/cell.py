"""Calibrate a list and an instrument on a reference cell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core import columns
from ntjax._core.cell import CellCalibration, covered_rows
from ntjax._core.checks import require_kelvin, vector
from ntjax._core.constants import NINETY_PERCENT
from ntjax._core.errors import InputError
from ntjax._core.notices import say
from ntjax._core.spectrum import Spectrum
from ntjax.physics import strengths_at_each, unpack
from ntjax.solve import Settings, solve_alone
from ntjax.spectra.invert.results import results_of
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.layout.survey import USUAL_RANGE, Extent, covered_range
from ntjax.spectra.learn.update import before_any_cell, learnt_from
from ntjax.spectra.preparing.first_fit import ROOM_INSIDE_RANGE, FirstFit, first_fit
from ntjax.spectra.preparing.reference import reference_of
from ntjax.spectra.setup.conditions import Setup

_DEFAULT_ERROR = 0.003  # of a stated temperature: a good thermocouple's
_SURELY_NONUNIFORM, _WIDEST_SPREAD = 0.99, 0.03  # the latter is the RMS over the mean
_SIGMAS, _LEEWAY = 3.0, 0.02  # that the spectrum's temperature may be off the stated one
_TRUSTED_SHARE, _TRUSTED_GRID = 0.9, 40
_INSTRUMENT_DRIFT = 0.005


def calibrate_cell(
    spectra: Spectrum | Sequence[Spectrum],
    setup: Setup,
    temperature: Any,
    temperature_uc: Any = None,
) -> CellCalibration:
    """Learn the errors of a list, and the instrument function, from spectra of uniform gas.

    Args:
        spectra: Of the cell, at one or more temperatures. Those of other bands at one temperature
            are windows of one path.
        setup: The line list to correct, and the conditions in the cell.
        temperature: Of each spectrum, or one for all, K.
        temperature_uc: Its 1σ error, K; by default 0.3% of it.

    Raises:
        InputError: If the gas is not uniform, or not near its stated temperature.
    """
    spectra = [spectra] if isinstance(spectra, Spectrum) else list(spectra)
    if not spectra or not all(isinstance(spectrum, Spectrum) for spectrum in spectra):
        raise InputError("calibrate_cell takes spectra from ntjax.read_spectrum")
    kelvin = _for_each("temperatures", temperature, len(spectra))
    require_kelvin("the cell's temperature", kelvin.min())
    errors = _DEFAULT_ERROR * kelvin
    if temperature_uc is not None:
        errors = _for_each("errors of temperature", temperature_uc, len(spectra))
    if errors.min() < 0:
        raise InputError("the error of a temperature is negative; give its 1σ in K")

    setup = replace(setup, calibration=None)
    paths = _as_paths(spectra, kelvin)
    references = [reference_of([spectra[row] for row in rows], setup) for rows in paths]
    extents = [extent for reference in references for extent in reference.extents]
    ends = np.array([extent.wavenumber[[0, -1]] for extent in extents])
    cell = before_any_cell(setup.lines, np.array([ends.min(), ends.max()]), references[0].priors)
    found = np.zeros(len(spectra))
    for rows in paths:
        say(f"Fitting the cell at {kelvin[row := rows[0]]:g} K")
        path, so_far = [spectra[each] for each in rows], replace(setup, calibration=cell)
        try:
            fitted, found[rows] = _checked_fit(path, so_far, kelvin[row], errors[row])
        except InputError as error:
            which = f"spectrum {row + 1} of the cell, stated as {kelvin[row]:g} K"
            raise InputError(f"{which}: {error}", error.status) from None
        cell = learnt_from(cell, fitted, kelvin[row], errors[row])
        cell = replace(_with_instrument(cell, fitted), temperature=kelvin, found_temperature=found)
    # The cell's column was free, so it says nothing of a factor common to all lines.
    setup, factor = references[0].setup, cell.strength_factor
    common = np.mean(factor @ _areas(cell, setup, extents, kelvin))
    return replace(cell, strength_factor=factor / common, trusted=_trusted(cell, setup, extents))


def _as_paths(spectra: list[Spectrum], kelvin: np.ndarray) -> list[list[int]]:
    """Hot gas shows the most lines, and goes first. Other bands at one temperature are windows."""

    def may_join(one: int, other: int) -> bool:
        (low, high), atm = spectra[other].wavenumber[[0, -1]], spectra[other].pressure_atm
        is_same_gas = kelvin[one] == kelvin[other] and spectra[one].pressure_atm == atm
        return is_same_gas and not low <= spectra[one].wavenumber.mean() <= high

    paths: list[list[int]] = []
    for row in np.argsort(-kelvin, kind="stable").tolist():
        path = next((rows for rows in paths if all(may_join(row, other) for other in rows)), None)
        if path is None:
            paths.append(path := [])
        path.append(row)
    return paths


def _for_each(name: str, values: Any, count: int) -> np.ndarray:
    given = vector(f"the cell's {name}", np.atleast_1d(values))
    if given.size not in (1, count):
        raise InputError(f"there are {given.size} {name} for {count} spectra; give one for each")
    return np.resize(given, count)


def _checked_fit(
    spectra: list[Spectrum], setup: Setup, kelvin: float, error: float
) -> tuple[FirstFit, float]:
    reference, (low, high) = reference_of(spectra, setup), ROOM_INSIDE_RANGE * USUAL_RANGE
    covered = covered_range(reference.setup, reference.extents)
    about = np.clip(kelvin / ROOM_INSIDE_RANGE**2, *covered)
    fitted = first_fit(reference, None if low < kelvin < high else tuple(about))
    settings = Settings().with_all_draws()
    solved = results_of(Settled.of(fitted), setup, settings, solve_alone)
    result = columns.only_result(solved.results, settings.describe())
    spread = result.temperature.std() / result.t_mean
    if result.p_nonuniform > _SURELY_NONUNIFORM and spread > _WIDEST_SPREAD:
        cause = f"the gas is not uniform, but spans {result.t_min:.0f}–{result.t_max:.0f} K"
        remedy = "check the cell's ends, and state room air in the beam with --room-length"
        raise InputError(f"{cause}; {remedy}", "no_fit")
    sigma = (result.t_mean_upper - result.t_mean_lower) / (2 * NINETY_PERCENT)
    if abs(result.t_mean - kelvin) > _SIGMAS * np.hypot(sigma, error) + _LEEWAY * kelvin:
        cause = f"the gas is not near its stated temperature, but at {result.t_mean:.0f} K"
        remedy = "check the order of the temperatures, and that they are in K"
        raise InputError(f"{cause}; {remedy}", "no_fit")
    return fitted, result.t_mean


def _with_instrument(cell: CellCalibration, fitted: FirstFit) -> CellCalibration:
    if (instrument := fitted.layout.surveys[0].extent.instrument) is None:
        return cell
    estimate, place = fitted.findings.estimate, fitted.layout.model.places.own.instrument[0]
    found, sigma = estimate.unknowns[place], estimate.errors[place]
    return replace(
        cell,
        instrument=instrument.shape,
        instrument_curve=np.array(instrument.curve or np.zeros((2, 0))),
        instrument_width=np.array(instrument.resolution),
        instrument_fit=np.array([found, np.hypot(sigma, _INSTRUMENT_DRIFT)]),
    )


def _areas(cell: CellCalibration, setup: Setup, extents: list[Extent], kelvin: Any) -> np.ndarray:
    """Each line's share of the band's absorption, at each temperature."""
    lines = setup.lines.select(covered_rows(setup.lines, cell.covered))
    counts = np.any([covered_rows(lines, each.wavenumber[[0, -1]]) for each in extents], 0)
    area = strengths_at_each(*unpack(lines), kelvin) * (counts & lines.elower_known)[:, None]
    return area / area.sum(0)


def _trusted(cell: CellCalibration, setup: Setup, extents: list[Extent]) -> np.ndarray:
    """Where the lines that the cell showed are nearly as large a share as they were in it."""
    coldest, hottest = np.clip(USUAL_RANGE, *covered_range(setup, extents))
    grid = np.geomspace(coldest, hottest, _TRUSTED_GRID)
    share = cell.is_shown @ _areas(cell, setup, extents, grid)
    in_cell = np.interp(cell.temperature, grid, share).min()
    kelvin = np.append(grid[share >= _TRUSTED_SHARE * in_cell].round(-1), cell.temperature)
    return np.array([kelvin.min(), kelvin.max()])
