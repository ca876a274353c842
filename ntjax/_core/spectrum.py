"""A measured or simulated spectrum."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ntjax._core.checks import vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.limits import require_within_limit

QUANTITIES = ("intensity", "transmittance", "absorbance", "absorbance10")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A signal on an axis of vacuum wavenumbers (cm⁻¹), stored in rising order.

    Attributes:
        signal: NaN marks a point to leave out.
        quantity: "intensity", "transmittance", "absorbance" (−ln) or "absorbance10" (−log₁₀).
            If None, lines that dip mean intensity and lines that peak mean absorbance.
        pressure_atm, mole_fraction, path_length_cm: What the file states, if anything.
    """

    wavenumber: np.ndarray
    signal: np.ndarray
    quantity: str | None = None
    _: KW_ONLY
    pressure_atm: float | None = None
    mole_fraction: float | None = None
    path_length_cm: float | None = None

    def __post_init__(self) -> None:
        require_within_limit("points in a spectrum", np.size(self.signal), "split the band")
        wavenumber = vector("the spectral axis", self.wavenumber)
        signal = np.asarray(self.signal, dtype=float)
        if signal.shape != wavenumber.shape or signal.size < 2:
            raise InputError(
                f"a spectrum needs one value for each of two or more wavenumbers; got "
                f"{signal.size} values and {wavenumber.size} wavenumbers"
            )
        if self.quantity is not None:
            require_choice("quantity", self.quantity, QUANTITIES)
        order = np.argsort(wavenumber, kind="stable")
        if np.mean(np.diff(wavenumber[order]) == 0) > 0.5:
            raise InputError(
                "most values of the spectral axis are repeated; save it with more digits, "
                "or give --axis START:STEP"
            )
        object.__setattr__(self, "wavenumber", wavenumber[order])
        object.__setattr__(self, "signal", signal[order])
