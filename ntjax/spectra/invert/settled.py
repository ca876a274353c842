"""A stack of spectra with their settled fits: what results are made from."""

from typing import Any, NamedTuple

import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.spectrum import CONDITIONS, SpectrumStack
from ntjax.spectra.effects.parameters import Unknowns
from ntjax.spectra.fit.beam import Findings
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.preparing.reference import Reference
from ntjax.spectra.setup.conditions import Setup, pressure_of


def conditions_of(stack: SpectrumStack, setup: Setup) -> dict[str, np.ndarray]:
    """Each spectrum's `CONDITIONS`: the set-up's, else its own, else NaN."""
    count, stated = len(stack.signals), {name: getattr(setup, name) for name in CONDITIONS}
    stated |= {"pressure_atm": pressure_of(setup)} if setup.pressure_range_atm else {}
    own = {name: stack.conditions.get(name, np.nan) for name in CONDITIONS}
    return {n: np.full(count, own[n] if v is None else v, float) for n, v in stated.items()}


class Settled(NamedTuple):
    """Arrays run over spectra first."""

    reference: Reference
    layout: Layout
    stack: SpectrumStack
    findings: Findings

    @classmethod
    def of(cls, first: FirstFit) -> "Settled":
        stack = SpectrumStack.of([first.reference.spectra])
        return cls(first.reference, first.layout, stack, take_rows(first.findings, np.newaxis))

    def select(self, rows: np.ndarray) -> "Settled":
        if rows.size == len(self.stack.signals):
            return self
        return self._replace(stack=self.stack.select(rows), findings=take_rows(self.findings, rows))

    @property
    def unknowns(self) -> Unknowns:
        return self.layout.model.named(self.findings.estimate.unknowns)

    @property
    def free(self) -> Unknowns:
        return self.layout.model.named(self.findings.estimate.free)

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
