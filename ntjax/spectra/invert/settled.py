"""A stack of spectra with their settled fits: what results are made from."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.spectrum import CONDITIONS, SpectrumStack
from ntjax.spectra.effects.parameters import Own, Shared, as_own, as_shared
from ntjax.spectra.effects.stray_light import column_factor
from ntjax.spectra.fit.calibration import Reference
from ntjax.spectra.fit.engine import Engine
from ntjax.spectra.fit.loop import Findings, State, is_used
from ntjax.spectra.reduce.inspection import LEAST_UNLISTED, find_unlisted
from ntjax.spectra.reduce.reduction import Quality
from ntjax.spectra.setup.conditions import Setup


def conditions_of(stack: SpectrumStack, setup: Setup) -> dict[str, np.ndarray]:
    """Each spectrum's `CONDITIONS`: the set-up's, else its own, else NaN."""
    count = len(stack.signals)
    stated = {
        name: stack.conditions.get(name, np.full(count, np.nan))
        if getattr(setup, name) is None
        else np.full(count, float(getattr(setup, name)))
        for name in CONDITIONS
    }
    if setup.pressure_range_atm is not None:
        stated["pressure_atm"] = np.full(count, np.sqrt(np.prod(setup.pressure_range_atm)))
    return stated


class Settled(NamedTuple):
    """Arrays run over spectra; those of `quality` and `own` over windows first."""

    reference: Reference
    engine: Engine
    stack: SpectrumStack
    state: State
    findings: Findings

    def select(self, rows: np.ndarray) -> "Settled":
        if rows.size == len(self.stack.signals):
            return self
        state, findings = take_rows((self.state, self.findings), rows)
        return self._replace(stack=self.stack.select(rows), state=state, findings=findings)

    @property
    def quality(self) -> Quality:
        return jax.tree.map(
            lambda *each: np.stack(each), *(w.quality for w in self.findings.windows)
        )

    @property
    def used(self) -> np.ndarray:
        return is_used(self.quality.fault)

    @property
    def own(self) -> Own:
        return as_own(np.stack([window.own for window in self.findings.windows]))

    @property
    def shared(self) -> Shared:
        return as_shared(self.findings.estimate.shared, self.engine.beam.gases)

    @property
    def column_factor(self) -> np.ndarray:
        return column_factor(self.own, len(self.findings.windows) == 1)[0]

    def total(self, values: Any) -> np.ndarray:
        """Over the windows that count."""
        return np.sum(np.where(self.used.T, np.transpose(values), 0), -1).T

    def of_clearest(self, values: Any) -> np.ndarray:
        """In each spectrum's window of the strongest signal."""
        clearest = np.argmax(np.where(self.used, self.quality.signal_to_noise, -np.inf), 0)
        return np.asarray(values)[clearest, np.arange(clearest.size)]

    def unlisted(self) -> list[np.ndarray]:
        """For each spectrum, the positions of the lines that the list lacks, cm⁻¹."""
        found: list[list[float]] = [[] for _ in self.stack.signals]
        areas = self.quality.masked_area * self.used[..., None]
        for index, (layout, area) in enumerate(zip(self.engine.layouts, areas, strict=True)):
            known = np.reshape(layout.features.unlisted, (-1, 2))
            for row in np.flatnonzero(area[:, 0] > LEAST_UNLISTED / 2):
                found[row] += known.mean(1).tolist()
            for row in np.flatnonzero(area[:, 1] > LEAST_UNLISTED):
                frame = jax.device_get(self.engine.frame(index, take_rows(self.state, row)))
                peaks = find_unlisted(layout, frame, self.stack.signals[row]).mean(1)
                found[row] += peaks[
                    np.searchsorted(known[:, 0], peaks) == np.searchsorted(known[:, 1], peaks)
                ].tolist()
        return [np.sort(each) for each in found]
