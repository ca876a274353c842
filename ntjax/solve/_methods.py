"""The methods that `--method` chooses from."""

from ntjax.solve._densities import NNLS
from ntjax.solve._lcurve import LCURVE
from ntjax.solve._posterior import AUTO, FAST
from ntjax.solve._tsvd import TSVD
from ntjax.solve._uniform import UNIFORM

METHODS = {method.name: method for method in (AUTO, FAST, LCURVE, TSVD, NNLS, UNIFORM)}
BAYESIAN = tuple(name for name, method in METHODS.items() if method.draws)
