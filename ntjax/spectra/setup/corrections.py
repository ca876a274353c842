"""Apply a bath gas and a cell's calibration to a set-up."""

from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core.cell import CellCalibration, covered_rows
from ntjax._core.errors import InputError
from ntjax._core.linelist import LineList, span
from ntjax.spectra.setup.bath import in_bath, rewidened
from ntjax.spectra.setup.conditions import Setup, gases_of
from ntjax.spectra.setup.instrument import Instrument

CARRIED = ("strength_uc", "shared_uc", "width_uc", "width_known_at", "exponent_uc")
"""These travel with the corrected list, among its `extras`, with `cell_` before their names."""

_BAND_LEEWAY, _LEAST_LEEWAY = 0.02, 1.0  # of the cell's band, and in cm⁻¹


def is_corrected(lines: LineList) -> bool:
    return "cell_width_uc" in (lines.extras or {})


def corrected_lines(lines: LineList, cell: CellCalibration) -> LineList:
    rows = covered_rows(lines, cell.covered)

    def for_all(name: str, elsewhere: float) -> np.ndarray:
        known = getattr(cell, name)
        values = np.full((len(lines), *known.shape[1:]), elsewhere)
        values[rows] = known
        return values

    widths = for_all("width_factor", 1.0), for_all("exponent_change", 0.0)
    lines, strength = rewidened(lines, *widths, "air", "self"), for_all("strength_factor", 1.0)
    extras = {f"cell_{name}": for_all(name, np.nan) for name in CARRIED} | (lines.extras or {})
    return replace(lines, strength=lines.strength * strength, extras=extras)


def _instrument(cell: CellCalibration) -> Instrument | None:
    if not cell.instrument:
        return None
    curve, fit = cell.instrument_curve.tolist(), cell.instrument_fit.tolist()
    rows: Any = tuple(map(tuple, curve)) if curve[0] else None, tuple(map(tuple, fit))
    return Instrument(float(cell.instrument_width), cell.instrument, curve=rows[0], learnt=rows[1])


def _require_band(setup: Setup, cell: CellCalibration, wavenumber: np.ndarray) -> None:
    limits = setup.band or setup.lines.wavenumber[[0, -1]]
    low, high = np.clip([wavenumber.min(), wavenumber.max()], *limits)
    leeway = max(_BAND_LEEWAY * np.ptp(cell.band), _LEAST_LEEWAY)
    if low < high and (low < cell.band[0] - leeway or high > cell.band[1] + leeway):
        overlaps = low < cell.band[1] and high > cell.band[0]
        ends = f"{max(low, cell.band[0]):.6g}:{min(high, cell.band[1]):.6g}"
        cause = f"the calibration is for the band {span(cell.band)}, and the spectrum covers"
        remedy = f"give --band {ends}, or calibrate anew" if overlaps else "calibrate in this band"
        raise InputError(f"{cause} {low:.6g}–{high:.6g}; {remedy}", "no_match")


def with_bath(setup: Setup) -> Setup:
    """The same set-up with its bath gas worked into its lists, and without its calibration."""
    if not (setup.bath or setup.broadening or setup.calibration):
        return setup
    lists: Any = [in_bath(lines, setup.bath, setup.broadening) for lines in gases_of(setup)]
    applied: Any = dict.fromkeys(("bath", "broadening", "calibration"))
    return replace(setup, lines=lists, further_gases=(), **applied)


def with_corrections(setup: Setup, wavenumber: np.ndarray) -> Setup:
    """And for a spectrum on this axis, with the calibration worked into it too."""
    cell, setup = setup.calibration, with_bath(setup)
    if cell is None:
        return setup
    _require_band(setup, cell, wavenumber)
    learnt, stated = _instrument(cell), setup.instrument
    is_another = stated is not None and (learnt is None or stated != replace(learnt, learnt=None))
    lines = corrected_lines(setup.lines, cell)
    return replace(setup, lines=lines, instrument=stated if is_another else learnt)
