"""A stack of spectra with their settled fits: what results are made from."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.spectrum import CONDITIONS, SpectrumStack
from ntjax.spectra.effects.parameters import Unknowns
from ntjax.spectra.fit.beam import Findings
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.preparing.features import find_unlisted
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.preparing.reference import Reference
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
    """Arrays run over spectra first."""

    reference: Reference
    layout: Layout
    stack: SpectrumStack
    findings: Findings

    @classmethod
    def of(cls, first: FirstFit) -> "Settled":
        findings = jax.tree.map(lambda leaf: leaf[None], first.findings)
        return cls(
            first.reference, first.layout, SpectrumStack.of([first.reference.spectra]), findings
        )

    def select(self, rows: np.ndarray) -> "Settled":
        if rows.size == len(self.stack.signals):
            return self
        return self._replace(stack=self.stack.select(rows), findings=take_rows(self.findings, rows))

    @property
    def unknowns(self) -> Unknowns:
        return self.layout.model.named(self.findings.estimate.unknowns)

    @property
    def errors(self) -> Unknowns:
        return self.layout.model.named(self.findings.estimate.errors)

    def total(self, values: Any) -> np.ndarray:
        """Over the windows that count."""
        return np.sum(values, 1, where=self.findings.used)

    def of_clearest(self, values: Any) -> np.ndarray:
        """In each spectrum's window of the strongest signal."""
        used, signal = self.findings.used, self.findings.quality.signal_to_noise
        clearest = np.argmax(np.where(used, signal, -np.inf), 1)
        return np.broadcast_to(values, used.shape)[np.arange(clearest.size), clearest]

    def unlisted(self) -> list[np.ndarray]:
        """For each spectrum, the positions of the lines that the list lacks, cm⁻¹."""
        found = [np.empty(0)] * len(self.stack.signals)
        for row, window in np.argwhere(self.findings.quality.has_peaks & self.findings.used):
            absorbance = self.layout.absorbance(self.stack.signals[row])
            peaks = find_unlisted(self.layout, window, absorbance, self.findings.shown[row])
            found[row] = np.append(found[row], peaks)
        return found
