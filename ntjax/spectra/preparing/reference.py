"""The spectra that a set-up is laid out by, and all that is stated of them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ntjax._core.checks import LEAST_KELVIN
from ntjax._core.spectrum import Spectrum
from ntjax.spectra.effects.priors import Priors, priors_for
from ntjax.spectra.fit.prior import Conditions
from ntjax.spectra.layout.absorbance import contrast
from ntjax.spectra.layout.model import Layout, lay_out
from ntjax.spectra.layout.survey import (
    Extent,
    Survey,
    are_lasers,
    covered_range,
    find_windows,
    modelled_range,
    survey,
)
from ntjax.spectra.setup.conditions import Setup, completed, mole_fraction_of, pressure_of
from ntjax.spectra.setup.corrections import with_corrections

MODES = 16  # room for what a cell leaves, and for the bins of `ebin`


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    spectra: Sequence[Spectrum]
    setup: Setup  # with what their files and a cell added
    priors: Priors
    modes: int  # that there is room for in `Candidates.modes`
    leeway: float  # the factor by which another spectrum's stated pressure may differ
    extents: Sequence[Extent]
    notes: Sequence[str]  # on the windows that could not be used
    shares: bool  # the list's errors, with the other spectra of its stack
    instrument_was_fitted: bool = False
    others: Sequence["Reference"] | None = None  # if of a stack; they show how baselines wander

    @property
    def signal(self) -> np.ndarray:
        return np.concatenate([spectrum.signal for spectrum in self.spectra])

    @property
    def conditions(self) -> Conditions:
        length, fraction = self.setup.path_length_cm or np.nan, mole_fraction_of(self.setup)
        return Conditions(*np.array([np.log(pressure_of(self.setup)), fraction, length]))

    def contrasts(self, signal: np.ndarray) -> np.ndarray:
        """Of each window of a signal on the same axis. Lines show where it is above 1."""
        return np.array([contrast(signal[extent.points]) for extent in self.extents])

    def surveyed(self, t_range: tuple[float, float] | None) -> list[Survey]:
        modelled = modelled_range(self.setup, self.extents, t_range)
        return [survey(extent, self.setup, modelled) for extent in self.extents]

    def laid_out(self, surveys: Sequence[Survey]) -> Layout:
        about = pressure_of(self.setup) * self.leeway ** np.array([-1.0, 1])
        pressures = np.array(self.setup.pressure_range_atm or about)
        return lay_out(surveys, self.signal, self.priors, self.modes, pressures)

    def widened(self, t_range: np.ndarray, sides: np.ndarray) -> tuple[float, float] | None:
        """The modelled range with these sides moved as far as they can go; None if they cannot."""
        if not sides.any():
            return None
        coldest, hottest = covered_range(self.setup, self.extents)
        low, high = np.where(sides, [max(coldest, LEAST_KELVIN), hottest], t_range).tolist()
        return None if [low, high] == t_range.tolist() else (low, high)


def reference_of(
    spectra: Sequence[Spectrum],
    setup: Setup,
    fraction_slope: Any = None,
    modes: int = 0,
    leeway: float = 1.0,
    shares: bool = False,
) -> Reference:
    for spectrum in spectra:
        setup = completed(setup, spectrum)
    modes = modes or MODES * (setup.calibration is not None)
    setup = with_corrections(setup, np.concatenate([spectrum.wavenumber for spectrum in spectra]))
    extents, notes = find_windows(spectra, setup)
    priors = priors_for(setup, len(extents), are_lasers(extents), fraction_slope)
    return Reference(spectra, setup, priors, modes, leeway, extents, notes, shares)
