"""Gas of one temperature, as two unknowns in place of the nodes. NumPy or JAX."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ntjax._core import polynomial
from ntjax._core.arrays import namespace
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.reduce.likelihood import Likelihood

_NUDGE = 1e-4  # of ln T, for a finite difference


def uniform_ways(t_range: Any, kelvin: Any) -> Float[Any, "nodes 2"]:
    """A unit column at the nodes, which is also its slope with ln(column); and that with ln T."""
    unit = polynomial.to_unit(kelvin * np.exp(_NUDGE * np.array([0, -1, 1])), t_range)
    steps = np.array([[1, 0], [0, -0.5 / _NUDGE], [0, 0.5 / _NUDGE]])
    return polynomial.node_weights(unit, GAS_NODES).T @ steps


def with_gas_held(
    likelihood: Likelihood, gas: Float[Any, " nodes"], ways: Float[Any, "nodes ways"]
) -> Likelihood:
    """The reported gas is `gas`, but for an amount of each of `ways`. Those become its unknowns."""
    xp, size = namespace(gas, ways), likelihood.score.size
    nodes, others = np.split(np.eye(size), [GAS_NODES], 1)
    return likelihood.about(nodes @ gas).substituted(xp.hstack([nodes @ ways, others]))
