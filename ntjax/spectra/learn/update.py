"""Update what is known of a list with one spectrum of a reference cell.

A line's error of ln S is `shared_uc` · z + its own, with z a few unit Gaussians that all lines
share. The cell's column and temperature join z. Given z, the spectrum moves each line's own
error, so the posterior has the same form again, and the next spectrum starts from it. Only the
correlation between the own errors of blended lines is dropped.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ntjax._core.cell import CellCalibration, covered_rows, list_digest
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.linelist import LineList
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.fit.uniform import uniform_ways
from ntjax.spectra.layout.candidates import list_errors
from ntjax.spectra.learn.held import Held, SeenLines, held_gas, line_errors, seen_lines
from ntjax.spectra.preparing.first_fit import FirstFit

_MARGIN, _MARGIN_SHARE = 5.0, 0.03  # beyond the band: cm⁻¹, and a share of it
# Before the cell, strengths may err together smoothly in E″ (cm⁻¹), and across the band.
_TREND_ERROR, _TREND_LENGTH, _TREND_KNOTS, _ERROR_ACROSS_BAND = 0.02, 1100.0, 10, 0.01
_EXPONENT_ERROR = 0.03
_CELL_COLUMN_ERROR = 0.3  # relative; so broad that the cell's column is left free
_LEAST_ERROR = 0.002  # of a strength or a width: no line shape holds better
_SHOWN = 0.5  # of the uncertainty that is left
_STRENGTH_STEP, _WIDTH_CHANGE = (0.1, 10), (-0.7, 3)  # past these the linear fit means nothing


def before_any_cell(lines: LineList, band: np.ndarray, priors: Priors) -> CellCalibration:
    covered = band + np.array([-1, 1]) * (_MARGIN + _MARGIN_SHARE * np.ptp(band))
    own = lines.select(covered_rows(lines, covered))
    errors, ones = list_errors(own, priors), np.ones(len(own))
    knots = np.minimum(own.elower / _TREND_LENGTH, _TREND_KNOTS)[:, None] - np.arange(_TREND_KNOTS)
    across = np.clip(2 * (own.wavenumber - band[0]) / np.ptp(band) - 1, -1, 1)
    with_energy = _TREND_ERROR * np.exp(-(knots**2) / 2)
    along_band = _ERROR_ACROSS_BAND * legendre.legvander(across, 2)[:, 1:]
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
        shared_uc=np.hstack([with_energy, along_band]),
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


def _rescaled(cell: CellCalibration, own: FirstFit, seen: SeenLines) -> CellCalibration:
    """Every line gets the size of error that the spectrum found for lines like it."""
    lines, sizes = own.best.tangent.lines, {}
    sigma = lines.sigma * np.sqrt((1 - lines.stated_share) / np.exp(lines.doubt))
    scales = np.exp(own.best.state.variances.line_scale[0] / 2)
    for kind, (name, unit) in enumerate([("strength_uc", 1), ("width_uc", lines.lorentz + 1e-300)]):
        typical = np.median((sigma[:, kind] / unit)[seen.information > 0])
        stated = getattr(cell, name)
        size = np.hypot(scales[kind] * stated, typical)
        # The lines that this spectrum does not show may be worse than those that it does.
        sizes[name] = np.maximum(size, np.minimum(stated, 2 * size))
    return replace(cell, **sizes)  # type: ignore[arg-type]


def _held_uniform(own: FirstFit, kelvin: float, kelvin_uc: float) -> Held:
    model, estimate = own.layout.model, own.findings.estimate
    unit, warmer = uniform_ways(model.t_range, kelvin).T
    overlap = estimate.gas_gram @ unit
    column = overlap @ model.named(estimate.unknowns).gas[0] / (overlap @ unit)
    freedom = [_CELL_COLUMN_ERROR * unit, kelvin_uc / kelvin * warmer]
    trends = np.append(model.places.shared.energy_trend, model.places.shared.wavenumber_trend)
    # The cell's modes stand for the trends.
    return held_gas(own, column * unit, column * np.transpose(freedom), [(trends, 0)])


def learnt_from(
    cell: CellCalibration, own: FirstFit, kelvin: float, kelvin_uc: float
) -> CellCalibration:
    """`own` is the fit of a spectrum whose list `cell` had corrected."""
    seen, lines, modes = seen_lines(own), own.best.tangent.lines, cell.shared_uc.shape[1]
    if not cell.temperature.size:
        cell = _rescaled(cell, own, seen)
    held = _held_uniform(own, kelvin, kelvin_uc)
    in_modes = own.layout.model.places.shared.modes[:modes]
    # What is left uncertain of z: the modes, and the cell's column and temperature.
    factor = np.linalg.qr(np.vstack([held.spread[in_modes], held.ways]).T)[0]
    errors, slopes = line_errors(own, held.unknowns, held.spread @ factor)
    change = cell.shared_uc @ held.unknowns[in_modes]
    shared = cell.shared_uc @ held.spread[in_modes] @ factor

    row_of = {line: row for row, line in enumerate(zip(cell.wavenumber, cell.elower, strict=True))}
    keys = zip(seen.wavenumber.ravel(), seen.elower.ravel(), strict=True)
    rows = np.reshape([row_of.get(key, -1) for key in keys], seen.elower.shape)
    pick = (rows >= 0) & seen.is_inside & (seen.information > 0) & (lines.gas_share > 0.5)
    rows, share, left = rows[pick], lines.gas_share[pick], seen.left.swapaxes(0, 1)[:, pick]
    sigma = lines.sigma[:, 0][pick] / share
    width_sigma = (lines.sigma[:, 1] / (lines.lorentz + 1e-300))[pick]
    change[rows] += errors[:, 0][pick] * sigma
    shared[rows] += slopes[:, 0][pick] * sigma[:, None]
    strength_uc, is_shown = cell.strength_uc.copy(), cell.is_shown.copy()
    known = (left[0] ** -2 - 1) / sigma**2 + np.maximum(sigma, strength_uc[rows]) ** -2
    strength_uc[rows] = np.maximum(known**-0.5, _LEAST_ERROR)
    is_shown[rows] |= left[0] < _SHOWN
    return replace(
        _with_widths(cell, rows, errors[:, 1][pick] * width_sigma, width_sigma, left[1], kelvin),
        strength_factor=cell.strength_factor * np.clip(1 + change, *_STRENGTH_STEP),
        strength_uc=strength_uc,
        shared_uc=shared @ np.linalg.eigh(shared.T @ shared)[1][:, -modes:],  # the largest
        is_shown=is_shown,
    )


def _with_widths(
    cell: CellCalibration, rows: np.ndarray, change: Any, sigma: Any, left: Any, kelvin: float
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
