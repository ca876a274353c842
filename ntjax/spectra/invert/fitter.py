"""Fit the spectra of stacks, from where a first one settled."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core.spectrum import SpectrumStack
from ntjax.spectra.fit.beam import fit_in_blocks
from ntjax.spectra.fit.loop import MOST_ROUNDS, Start, Status, start_from
from ntjax.spectra.fit.prior import Conditions
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.fit.sharing import Sharing
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.layout.absorbance import contrast
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.preparing.alignment import align
from ntjax.spectra.preparing.choice import LAYOUT_STEP
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.setup.conditions import HIGHEST_ATM, Setup, mole_fraction_of, pressure_of

_POINTS_IN_CACHE = 200_000  # of signals on the host
_CARRIED_OVER = "quantity", "displacement", "etalons", "wander"  # from a first spectrum


class StackFitter:
    def __init__(self, first: FirstFit, setup: Setup, sharing: Sharing | None = None) -> None:
        self.first, self._setup, self._sharing = first, setup, sharing
        self._laid_out = functools.lru_cache(8)(self._lay_out)

    def __reduce__(self) -> tuple:
        return StackFitter, (self.first, self._setup, self._sharing)

    def serves(self, stack: SpectrumStack) -> bool:
        known, parts = SpectrumStack.of([self.first.reference.spectra]), stack.each_part
        surveys = self.first.layout.surveys
        return (
            np.array_equal(stack.wavenumber, known.wavenumber)
            and [part.ftir for part in parts] == [part.ftir for part in known.each_part]
            and all(parts[s.extent.spectrum].quantity in (None, s.quantity) for s in surveys)
        )

    def layouts_up(self, stack: SpectrumStack) -> np.ndarray:
        """Which layout suits each spectrum's pressure. Far broader lines need longer segments."""
        stated = conditions_of(stack, self._setup)["pressure_atm"]
        above = stated / pressure_of(self.first.reference.setup)
        return np.round(np.log(above) / np.log(LAYOUT_STEP)).astype(int)

    def _lay_out(self, layouts_up: int, t_range: Any) -> tuple[Layout, Start]:
        """At another pressure or for a wider range, fits start from no gas."""
        reference, layout, _, best = self.first
        if not (layouts_up or t_range):
            return layout, Start(best.state, best.tangent)
        if layouts_up:  # the top layout may lie past the highest pressure that a set-up allows
            atm = min(pressure_of(reference.setup) * LAYOUT_STEP**layouts_up, HIGHEST_ATM)
            reference = replace(reference, setup=replace(reference.setup, pressure_atm=atm))
        surveys = reference.surveyed(t_range or tuple(layout.model.t_range))
        for index, old in enumerate(layout.surveys):
            shown = {name: getattr(old, name) for name in _CARRIED_OVER}
            surveys[index] = surveys[index]._replace(**shown)
        layout = reference.laid_out(surveys)
        return layout, start_from(layout.model)

    def settle(self, stack: SpectrumStack, layouts_up: int = 0, t_range: Any = None) -> Settled:
        layout, start = self._laid_out(layouts_up, t_range)
        pressure, fraction, length = conditions_of(stack, self._setup).values()
        fraction = np.nan_to_num(fraction, nan=mole_fraction_of(self._setup))
        parts = min(stack.signals.size // _POINTS_IN_CACHE + 1, fraction.size)
        with np.errstate(all="ignore"):
            each = [layout.absorbance(part) for part in np.array_split(stack.signals, parts)]
        own = np.concatenate(each, dtype=np.float32), Conditions(np.log(pressure), fraction, length)
        fixed = layout.model, start, self._sharing, MOST_ROUNDS
        found = fit_in_blocks(fixed, own, np.arange(fraction.size))
        return Settled(self.first.reference, layout, stack, found)

    def is_unserved(self, settled: Settled) -> np.ndarray:
        """Where a window failed, and shows lines away from the first spectrum's axis."""
        _, layout, first, _ = self.first
        status, faults = settled.findings.status[:, None], settled.findings.quality.fault
        is_new = (faults == Fault.MISMATCH) & (first.quality.fault != Fault.MISMATCH)
        is_empty = (faults == Fault.WEAK) & [not each.wander.size for each in layout.surveys]
        is_missed = is_new | ((status == Status.FAULTY) & (faults < Fault.BLOCKED) & ~is_empty)
        for row, window in np.argwhere(is_missed):
            survey = layout.surveys[window]
            signal = settled.stack.signals[row, survey.extent.points]
            if is_away := contrast(signal) > 1:
                _, sign, displacement = align(survey, signal)
                is_away = abs(displacement - survey.displacement).sum() > survey.half_width
                is_away |= (sign < 0) != survey.is_light
            is_missed[row, window] = is_away
        return is_missed.any(1)
