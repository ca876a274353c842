"""Rules that choose γ. Any JAX function from an `LCurve` to an index along it serves as well."""

from ntjax.solve import (
    LCurve,
    corner,
    discrepancy,
    gcv,
    maximum_curvature,
    quasi_optimality,
)

__all__ = ["LCurve", "corner", "discrepancy", "gcv", "maximum_curvature", "quasi_optimality"]
