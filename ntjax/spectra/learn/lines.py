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
from ntjax.spectra.effects.parameters import as_shared
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.fit.calibrate import Calibrated
from ntjax.spectra.layout.candidates import list_errors
from ntjax.spectra.layout.window import Layout
from ntjax.spectra.learn.held import by_line, held_gas, reported_lines
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.reduce.inspection import inspect
from ntjax.spectra.reduce.reduction import Fault

_MARGIN, _MARGIN_SHARE = 5.0, 0.03  # beyond the band: cm⁻¹, and a share of it
# Before the cell, strengths may err together smoothly in E″ (cm⁻¹), and across the band.
_TREND_ERROR, _TREND_LENGTH, _TREND_KNOTS, _ERROR_ACROSS_BAND = 0.02, 1100.0, 10, 0.01
_EXPONENT_ERROR = 0.03
_CELL_COLUMN_ERROR = 0.3  # relative; so broad that the cell's column is left free
_LEAST_ERROR = 0.002  # of a strength or a width: no line shape holds better
_SHOWN = 0.5  # of the uncertainty that is left
_NUDGE = 1e-3  # of the temperature, for a finite difference
_STRENGTH_STEP, _WIDTH_CHANGE = (0.1, 10), (-0.7, 3)  # past these the linear fit means nothing


def before_any_cell(lines: LineList, band: np.ndarray, priors: Priors) -> CellCalibration:
    covered = band + np.array([-1, 1]) * (_MARGIN + _MARGIN_SHARE * np.ptp(band))
    own = lines.select(covered_rows(lines, covered))
    errors, ones = list_errors(own, priors), np.ones(len(own))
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


def _rows_in_cell(cell: CellCalibration, layout: Layout, is_usable: np.ndarray) -> np.ndarray:
    """Which of the cell's lines each candidate is; −1 if none, or if it is another segment's."""
    surveyed, candidates = layout.survey.gases[0].lines, layout.window.candidates
    row_of = {line: row for row, line in enumerate(zip(cell.wavenumber, cell.elower, strict=True))}
    number = np.where(is_usable, candidates.number, 0)
    keys = zip(surveyed.wavenumber[number.ravel()], surveyed.elower[number.ravel()], strict=True)
    rows = np.reshape([row_of.get(key, -1) for key in keys], number.shape)
    return np.where(is_usable & (candidates.nearness == 1), rows, -1)


def _rescaled(cell: CellCalibration, layout: Layout, frame: Frame) -> CellCalibration:
    """Every line gets the size of error that the spectrum found for lines like it."""
    lines, used = frame.lines, reported_lines(layout, frame).information > 0
    sigma = lines.sigma[:, 0], lines.sigma[:, 1] / lines.lorentz.clip(1e-300)
    sizes = {}
    for kind, name in enumerate(("strength_uc", "width_uc")):
        typical = np.median((sigma[kind] * np.sqrt(1 - lines.stated_share[:, kind]))[used])
        stated = getattr(cell, name)
        size = np.hypot(frame.local.errors.line_scale[0, kind] * stated, typical)
        # The lines that this spectrum does not show may be worse than those that it does.
        sizes[name] = np.maximum(size, np.minimum(stated, 2 * size))
    return replace(cell, **sizes)  # type: ignore[arg-type]


def _state_of_cell(
    own: Calibrated, kelvin: float, kelvin_uc: float, modes: int
) -> tuple[np.ndarray, ...]:
    """The state less its guess, and its slopes with z; then the mean and the covariance of z."""
    beam, estimate, nodes = own.calibration.beam, own.findings.estimate, polynomial.TERMS
    kelvins = kelvin * np.array([[1], [1 - _NUDGE]])
    unit, cooler = polynomial.mean_node_weights(polynomial.to_unit(kelvins, beam.t_range))
    overlap = sum(window.plain[:nodes, :nodes] for window in own.findings.windows) @ unit
    column = overlap @ estimate.gas[0] / (overlap @ unit)
    freedom = column * np.column_stack(
        [_CELL_COLUMN_ERROR * unit, kelvin_uc * (unit - cooler) / (_NUDGE * kelvin)]
    )
    # The cell's modes stand for the trends.
    places = as_shared(estimate.gas.size + np.arange(estimate.shared.size), beam.gases)
    sigma = estimate.sigma.copy()
    sigma[np.append(places.energy_trend, places.wavenumber_trend)] = 0
    mean, covariance = held_gas(estimate._replace(sigma=sigma), column * unit, freedom)
    z = np.append(places.modes[:modes] - nodes + 2, [0, 1])
    slopes = np.linalg.solve(covariance[z][:, z], covariance[z])
    change, slopes = (
        np.concatenate([v[..., :2] @ freedom.T, v[..., 2:]], -1) for v in (mean, slopes)
    )
    change[:nodes] += column * unit - estimate.guess[0]
    change[estimate.gas.size :] += beam.shared.mean - own.state.guess.shared
    return change, slopes, mean[z], covariance[z][:, z]


def learnt_from(
    cell: CellCalibration, own: Calibrated, kelvin: float, kelvin_uc: float
) -> CellCalibration:
    """`own` is the fit of a spectrum whose list `cell` had corrected."""
    record, modes = own.calibration.record, cell.shared_uc.shape[1]
    windows = [
        (found.quality.signal_to_noise, layout, frame)
        for layout, frame, found in zip(
            record.layouts, own.calibration.frames, own.findings.windows, strict=True
        )
        if found.quality.fault == Fault.NONE
    ]
    windows.sort(
        key=lambda each: each[0]
    )  # of two that hold one line, the clearer has the last word
    if windows and not cell.temperature.size:
        cell = _rescaled(cell, *windows[-1][1:])
    state, state_slopes, best, covariance = _state_of_cell(own, kelvin, kelvin_uc, modes)
    before = np.pad(cell.shared_uc, ((0, 0), (0, best.size - modes)))
    change, shared = before @ best, before.copy()
    strength_uc, is_shown = cell.strength_uc.copy(), cell.is_shown.copy()
    for _, layout, frame in windows:
        seen, lines = inspect(layout, frame, record.reference.signal), reported_lines(layout, frame)
        # What the held state no longer explains of the spectrum falls to the lines' own errors.
        to_errors = (
            frame.fitted.spread @ frame.points.coupling @ frame.rows.jacobian[:, : state.size]
        )
        errors = np.matvec(frame.fitted.spread, seen.parts.local) + to_errors @ (
            seen.state[: state.size] - state
        )
        errors = by_line(frame, errors) * frame.lines.sigma
        slopes = by_line(frame, np.moveaxis(to_errors @ state_slopes.T, -1, 0))[:, :, 0]
        rows = _rows_in_cell(cell, layout, lines.is_usable)
        pick = (rows >= 0) & (frame.lines.gas_share > 0.5) & (lines.left[:, 0] < 1)
        rows, share, left = (
            rows[pick],
            frame.lines.gas_share[pick],
            lines.left.swapaxes(0, 1)[:, pick],
        )
        sigma, lorentz = (
            frame.lines.sigma[:, 0][pick] / share,
            frame.lines.lorentz[pick].clip(1e-300),
        )
        change[rows] = before[rows] @ best + errors[:, 0][pick] / share
        shared[rows] = before[rows] - (slopes[:, pick] * sigma).T
        strength_uc[rows] = np.maximum(sigma * left[0], _LEAST_ERROR)
        is_shown[rows] |= left[0] < _SHOWN
        widening, width_sigma = (
            values[:, 1][pick] / lorentz for values in (errors, frame.lines.sigma)
        )
        cell = _with_widths(cell, rows, widening, width_sigma, left[1], kelvin)
    return replace(
        cell,
        strength_factor=cell.strength_factor * np.clip(1 + change, *_STRENGTH_STEP),
        strength_uc=strength_uc,
        shared_uc=_largest_modes(shared @ np.linalg.cholesky(covariance), modes),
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
