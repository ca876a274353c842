"""Update what is known of a list with one spectrum of a reference cell.

A line's error of ln S is `shared_uc` · z + its own, with z a few unit Gaussians that all lines
share. The cell's column and temperature join z. Given z, the spectrum moves each line's own
error, so the posterior has the same form again, and the next spectrum starts from it. Only the
correlation between the own errors of blended lines is dropped.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from ntjax._core import polynomial
from ntjax._core.cell import CellCalibration, covered_rows, list_digest
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.linelist import LineList
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._candidates import list_errors
from ntjax.spectra._patterns import Slots, evidence_for, slots_of
from ntjax.spectra._programs import OwnFit

_MARGIN, _MARGIN_SHARE = 5.0, 0.03  # beyond the band: cm⁻¹, and a share of it
# Before the cell, strengths may err together smoothly in E″ (cm⁻¹), and across the band.
_TREND_ERROR, _TREND_LENGTH, _TREND_KNOTS, _ERROR_ACROSS_BAND = 0.02, 1100.0, 10, 0.01
_EXPONENT_ERROR = 0.03
_CELL_COLUMN_ERROR = 0.3  # relative; so broad that the cell's column is left free
_LEAST_ERROR = 0.002  # of a strength or a width: no line shape holds better
_SHOWN = 0.5  # of the uncertainty that is left
_HELD_BLOCKS = ("energy_trend", "wavenumber_trend", "cell")
_NUDGE = 1e-3  # of the temperature, for a finite difference
_STRENGTH_STEP, _WIDTH_CHANGE = (0.1, 10), (-0.7, 3)  # past these the linear fit means nothing


def before_any_cell(lines: LineList, band: np.ndarray) -> CellCalibration:
    covered = band + np.array([-1, 1]) * (_MARGIN + _MARGIN_SHARE * np.ptp(band))
    own = lines.select(covered_rows(lines, covered))
    errors, ones = list_errors(own), np.ones(len(own))
    knots = np.minimum(own.elower / _TREND_LENGTH, _TREND_KNOTS)[:, None] - np.arange(_TREND_KNOTS)
    across = np.clip(2 * (own.wavenumber - band[0]) / np.ptp(band) - 1, -1, 1)
    shared = (
        _TREND_ERROR * np.exp(-(knots**2) / 2),
        _ERROR_ACROSS_BAND * legendre.legvander(across, 2)[:, 1:],
    )
    return CellCalibration(
        list_name=lines.name,
        list_digest=list_digest(lines, covered),
        covered=covered,
        band=band,
        trusted=np.zeros(2),
        temperature=np.zeros(0),
        found_temperature=np.zeros(0),
        wavenumber=own.wavenumber,
        elower=own.elower,
        strength_factor=ones,
        strength_uc=errors.strength,
        shared_uc=np.hstack(shared),
        width_factor=ones,
        exponent_change=0 * ones,
        width_uc=np.hypot(errors.air_width, errors.width_floor),
        width_known_at=HITRAN_KELVIN * ones,
        exponent_uc=_EXPONENT_ERROR * ones,
        is_shown=ones == 0,
        instrument="",
        instrument_curve=np.zeros((2, 0)),
        instrument_width=np.zeros(()),
        instrument_fit=np.zeros((2, 2)),
    )


def _uniform_gas(calibration: Calibration, kelvin: float) -> Float[np.ndarray, " nodes"]:
    low, high = np.log(calibration.record.survey.t_range)
    return polynomial.mean_node_weights(np.array([2 * (np.log(kelvin) - low) / (high - low) - 1]))


def _rows_in_cell(cell: CellCalibration, calibration: Calibration, slots: Slots) -> np.ndarray:
    """Which of the cell's lines each slot has; −1 if none, or if it is another segment's."""
    surveyed = calibration.record.survey.gases[0].lines
    row_of = {line: row for row, line in enumerate(zip(cell.wavenumber, cell.elower, strict=True))}
    number = np.where(slots.is_usable, slots.lines.number, 0)
    keys = zip(surveyed.wavenumber[number.ravel()], surveyed.elower[number.ravel()], strict=True)
    rows = np.reshape([row_of.get(key, -1) for key in keys], number.shape)
    return np.where(slots.is_usable & (slots.lines.nearness == 1), rows, -1)


def _rescaled(cell: CellCalibration, own: OwnFit, slots: Slots) -> CellCalibration:
    """Every line gets the size of error that the spectrum found for lines like it."""
    lines, used = own.frame.lines, slots.is_usable
    sigma = lines.sigma[:, 0], lines.sigma[:, 1] / lines.lorentz.clip(1e-300)
    sizes = {}
    for kind, name in enumerate(("strength_uc", "width_uc")):
        typical = np.median((sigma[kind] * np.sqrt(1 - lines.stated_share[:, kind]))[used])
        stated = getattr(cell, name)
        size = np.hypot(own.frame.trust.error_scale[0, kind] * stated, typical)
        # The lines that this spectrum does not show may be worse than those that it does.
        sizes[name] = np.maximum(size, np.minimum(stated, 2 * size))
    return replace(cell, **sizes)  # type: ignore[arg-type]


def learnt_from(
    cell: CellCalibration, calibration: Calibration, own: OwnFit, kelvin: float, kelvin_uc: float
) -> CellCalibration:
    """`own` is the fit of a spectrum whose list `cell` had corrected."""
    unit, count = _uniform_gas(calibration, kelvin), polynomial.TERMS
    overlap = own.frame.rows.plain_gram[:count, :count] @ unit
    column = overlap @ own.detail.weights[0] / (overlap @ unit)
    slots = slots_of(calibration, own, column * unit)
    if not cell.temperature.size:
        cell = _rescaled(cell, own, slots)
    nudged = slots.lines.strength @ _uniform_gas(calibration, (1 - _NUDGE) * kelvin)
    by_kelvin = (1 - nudged / (slots.lines.strength @ unit).clip(1e-300)).clip(-1, 1) / (
        _NUDGE * kelvin
    )
    of_cell = np.stack([np.full(by_kelvin.shape, _CELL_COLUMN_ERROR), kelvin_uc * by_kelvin])
    patterns = np.vstack([np.moveaxis(slots.lines.errors.shared, -1, 0), of_cell])
    seen = evidence_for(calibration, own, column * unit, patterns * slots.per_factor, _HELD_BLOCKS)
    covariance = np.linalg.inv(seen.information + np.eye(len(patterns)))
    best = covariance @ seen.score
    errors = (seen.errors - np.tensordot(best, seen.slopes, 1)) * own.frame.lines.sigma
    left = np.sqrt(np.clip(1 - own.frame.points.measured.astype(float), 1e-12, 1))

    rows = _rows_in_cell(cell, calibration, slots)
    pick = (rows >= 0) & (slots.per_factor * own.frame.lines.sigma[:, 0] > 0.5)  # not room air's
    rows, sigma = rows[pick], 1 / slots.per_factor[pick]
    shared = np.pad(cell.shared_uc, ((0, 0), (0, len(of_cell))))
    change, strength_uc = shared @ best, cell.strength_uc.copy()
    change[rows] += (errors[:, 0] / own.frame.lines.sigma[:, 0])[pick] * sigma
    shared[rows] -= (seen.slopes[:, :, 0][:, pick] * sigma).T
    strength_uc[rows] = np.maximum(sigma * left[:, 0][pick], _LEAST_ERROR)
    is_shown = cell.is_shown.copy()
    is_shown[rows] |= left[:, 0][pick] < _SHOWN
    lorentz = own.frame.lines.lorentz[pick].clip(1e-300)
    widening, width_sigma = (
        np.asarray(values[:, 1][pick] / lorentz) for values in (errors, own.frame.lines.sigma)
    )
    return replace(
        _with_widths(cell, rows, widening, width_sigma, left[:, 1][pick], kelvin),
        strength_factor=cell.strength_factor * np.clip(1 + change, *_STRENGTH_STEP),
        strength_uc=strength_uc,
        shared_uc=_largest_modes(shared @ np.linalg.cholesky(covariance), cell.shared_uc.shape[1]),
        is_shown=is_shown,
    )


def _largest_modes(shared: Float[np.ndarray, "lines modes"], count: int) -> np.ndarray:
    return shared @ np.linalg.eigh(shared.T @ shared)[1][:, -count:]


def _with_widths(
    cell: CellCalibration,
    rows: np.ndarray,
    change: np.ndarray,
    sigma: np.ndarray,
    left: np.ndarray,
    kelvin: float,
) -> CellCalibration:
    """Kalman's update of each ln γ at 296 K and its exponent, from a relative width at `kelvin`."""
    here, pivot = np.log(HITRAN_KELVIN / kelvin), np.log(HITRAN_KELVIN / cell.width_known_at[rows])
    variance, of_exponent = sigma**2, cell.exponent_uc[rows] ** 2
    of_exponent *= variance / (cell.width_uc[rows] ** 2 + of_exponent * (here - pivot) ** 2)
    covariance = of_exponent * (here - pivot)  # of the width here with the exponent
    change, gain = np.log1p(change.clip(*_WIDTH_CHANGE)), covariance / variance
    variance, of_exponent = variance * left**2, of_exponent - gain * covariance * (1 - left**2)
    lever = covariance * left**2 / of_exponent  # from here to where the width is best known

    def updated(name: str, values: np.ndarray) -> np.ndarray:
        whole = getattr(cell, name).copy()
        whole[rows] = values
        return whole

    least = np.sqrt(np.maximum(variance - lever**2 * of_exponent, _LEAST_ERROR**2))
    factor = cell.width_factor[rows] * np.exp(change * (1 - gain * here))
    return replace(
        cell,
        width_factor=updated("width_factor", factor),
        exponent_change=updated("exponent_change", cell.exponent_change[rows] + gain * change),
        width_uc=updated("width_uc", least),
        width_known_at=updated("width_known_at", kelvin * np.exp(lever)),
        exponent_uc=updated("exponent_uc", np.sqrt(of_exponent)),
    )
