"""What a reference cell taught about a line list and an instrument."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ntjax._core.drawn import Drawn
from ntjax._core.files import PathLike
from ntjax._core.linelist import LineList, span
from ntjax._core.naming import digest


def _over(*dimensions: str, units: str = "1") -> Any:
    return field(metadata={"over": (dimensions, units)})


@dataclass(frozen=True, eq=False, kw_only=True)
class CellCalibration(Drawn):
    """Corrections to a list, from `ntjax.calibrate_cell`. Give it to a `Setup` as `calibration`.

    Uncertainties are 1σ, and relative.

    Attributes:
        list_name, list_digest: The list that it is for, and a hash of its lines in `covered`.
        covered: The wavenumbers between which the arrays over lines have every line of the list.
        band: What the cell's spectra span, cm⁻¹.
        trusted: The temperatures at which corrected lines carry most of the absorption, K.
        temperature, found_temperature: Of each spectrum: as stated, and by the list as it was
            before that spectrum, K.
        wavenumber, elower: Of each line, cm⁻¹.
        strength_factor, strength_uc: On each line's strength.
        shared_uc: Errors that are left and that lines share: each mode is one unknown.
        width_factor, exponent_change: On each line's pressure widths at 296 K, and added to their
            exponent.
        width_uc, width_known_at, exponent_uc: A width's error, at the temperature where it is
            least (K), and the error of the exponent.
        is_shown: The cell at least halved the uncertainty of this line's strength.
        instrument: The shape of the instrument function; empty if there was none.
        instrument_curve: For a measured one, its offsets and response.
        instrument_width: Its full width before the fit, cm⁻¹.
        instrument_fit: The logarithm of a factor on that and the aperture's variance; then their σ.
    """

    list_name: str
    list_digest: str
    covered: np.ndarray = _over("end", units="cm-1")
    band: np.ndarray = _over("end", units="cm-1")
    trusted: np.ndarray = _over("end", units="K")
    temperature: np.ndarray = _over("spectrum", units="K")
    found_temperature: np.ndarray = _over("spectrum", units="K")
    wavenumber: np.ndarray = _over("line", units="cm-1")
    elower: np.ndarray = _over("line", units="cm-1")
    strength_factor: np.ndarray = _over("line")
    strength_uc: np.ndarray = _over("line")
    shared_uc: np.ndarray = _over("line", "mode")
    width_factor: np.ndarray = _over("line")
    exponent_change: np.ndarray = _over("line")
    width_uc: np.ndarray = _over("line")
    width_known_at: np.ndarray = _over("line", units="K")
    exponent_uc: np.ndarray = _over("line")
    is_shown: np.ndarray = _over("line")
    instrument: str
    instrument_curve: np.ndarray = _over("end", "curve_sample")
    instrument_width: np.ndarray = _over(units="cm-1")
    instrument_fit: np.ndarray = _over("end", "instrument_parameter")

    _drawn_by = "plot_cell"

    def __repr__(self) -> str:
        return (
            f"<CellCalibration of {self.list_name} in {span(self.band)}: {self.is_shown.sum():,} "
            f"lines measured, trusted at {self.trusted[0]:.0f}–{self.trusted[1]:.0f} K>"
        )

    def save(self, path: PathLike) -> None:
        """Write to `.nc`, which `Setup` takes as its `calibration`."""
        from ntjax.io import save_cell

        save_cell(self, path)


def covered_rows(lines: LineList, covered: np.ndarray) -> np.ndarray:
    return (covered[0] <= lines.wavenumber) & (lines.wavenumber <= covered[1])


def list_digest(lines: LineList, covered: np.ndarray) -> str:
    """Stored in files, so it must never change. The same lines in another file give the same."""
    own = lines.select(covered_rows(lines, covered))
    columns = [own.wavenumber, own.strength, own.elower, own.by_air.gamma, own.by_air.n]
    return digest([own.molecule, np.array([*columns, own.by_self.gamma], "<f8")])
