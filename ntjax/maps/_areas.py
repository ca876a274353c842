"""Beams' line areas as their likelihoods, just as a `BeamReducer` gives them for spectra."""

from typing import Any, NamedTuple

import numpy as np

from ntjax._core import polynomial
from ntjax._core.checks import LEAST_KELVIN
from ntjax._core.linestrengths import Linestrengths
from ntjax.physics import partition_function
from ntjax.solve import table_kernel
from ntjax.spectra import USUAL_RANGE, Beams, Likelihood, Reduced

_UNIFORM_GASES = polynomial.node_weights(np.linspace(-1, 1, 200))


class AreaReducer(NamedTuple):
    lines: Linestrengths
    strength_uc: float

    def __call__(self, measured: tuple[np.ndarray, np.ndarray], widened: Any = False) -> Reduced:
        """From Ŝ at 1 atm and its σ, each beams × lines. A missing one's σ is infinite."""
        snorm, sigma = measured
        covered = partition_function(self.lines.molecule, self.lines.isotopologue).t_range
        t_range = np.where(widened, [LEAST_KELVIN, np.inf], USUAL_RANGE).clip(*covered)
        kernel = table_kernel(self.lines, polynomial.to_kelvin(polynomial.NODES, t_range))
        kernel, data = kernel / sigma[..., None], snorm / sigma
        models = kernel @ _UNIFORM_GASES.T
        overlap, norm = np.vecmat(data, models).clip(0), np.sum(models**2, 1) + 1e-100
        best, count = np.argmax(overlap**2 / norm, 1), data.shape[1]
        gas = np.take_along_axis(overlap / norm, best[:, None], 1) * _UNIFORM_GASES[best]
        unknown = Likelihood(np.zeros((len(data), count, count)), 0 * data)
        loadings = self.strength_uc * data[..., None] * np.eye(count)
        beams = Beams(kernel, loadings, data, unknown, gas, np.isfinite(sigma).any(1))
        return Reduced(t_range, beams, np.full(len(data), "", object))
