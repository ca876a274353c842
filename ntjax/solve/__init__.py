"""The solvers' parts, for research: pure JAX functions of a `Problem`.

They need float64; call them inside `with jax.enable_x64():`.
"""

from ntjax._core.problem import Problem
from ntjax.solve._lcurve import lcurve
from ntjax.solve._limits import NonnegativeFit, UniformFit, fit_nonnegative, fit_uniform, nnls
from ntjax.solve._posterior import Posterior, posterior
from ntjax.solve._prior import Prior, make_prior
from ntjax.solve._svd import Svd, decompose
from ntjax.solve._table import table_problem
from ntjax.solve._tikhonov import tikhonov

__all__ = [
    "NonnegativeFit",
    "Posterior",
    "Prior",
    "Problem",
    "Svd",
    "UniformFit",
    "decompose",
    "fit_nonnegative",
    "fit_uniform",
    "lcurve",
    "make_prior",
    "nnls",
    "posterior",
    "table_problem",
    "tikhonov",
]
