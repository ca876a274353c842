"""The one small problem that every measurement reduces to."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ntjax._core import polynomial
from ntjax._core.linalg import svd

ROWS = 16
_ROUNDING = 1e-6


class Problem(NamedTuple):
    """`data = column · matrix · mean_b φ(T_b) + unit noise`, as a pytree of fixed shape.

    Attributes:
        matrix: Polynomial coefficients in log T of each row, the most telling rows first.
        data: The whitened measurement in those rows.
        dropped: Norm of the part of the measurement that no temperature can produce.
        n_data: Number of independent values that were measured.
        t_range: Search range, K. The polynomials hold only there, and outside it all is NaN.
        noise_known: Whether the whitening came from stated errors.
    """

    matrix: Float[Array, "rows terms"]
    data: Float[Array, " rows"]
    dropped: Float[Array, ""]
    n_data: Float[Array, ""]
    t_range: Float[Array, "2"]
    noise_known: Bool[Array, ""]

    @classmethod
    def blank(cls) -> "Problem":
        """One of the usual shapes, to compile for."""
        zeros: Any = np.zeros((ROWS, polynomial.TERMS))
        return cls(zeros, zeros[:, 0], zeros[0, 0], zeros[0, 0], zeros[0, :2], zeros[0, 0] == 0)

    def _powers(self, temperature: Float[Array, "*shape"]) -> Float[Array, "terms *shape"]:
        unit = polynomial.to_unit(temperature, self.t_range)
        # A factor, not a selection, so that gradients outside the range are NaN too.
        return polynomial.powers(unit * jnp.where(abs(unit) <= 1 + _ROUNDING, 1, jnp.nan))

    def kernel(self, temperature: Float[Array, "*shape"]) -> Float[Array, "*shape rows"]:
        """What a unit column at each temperature would measure."""
        terms = self._powers(temperature)
        return jnp.moveaxis(jnp.tensordot(self.matrix, terms, 1), 0, -1)

    def kernel_and_slope(
        self, temperature: Float[Array, "*shape"]
    ) -> tuple[Float[Array, "*shape rows"], Float[Array, "*shape rows"]]:
        """The kernel, and its derivative per kelvin."""
        slope = self.matrix @ polynomial.DERIVATIVE * 2 / jnp.log(self.t_range[1] / self.t_range[0])
        both = self._replace(matrix=jnp.concatenate([self.matrix, slope])).kernel(temperature)
        value, per_log_kelvin = jnp.split(both, 2, axis=-1)
        return value, per_log_kelvin / temperature[..., None]

    def model(self, profile: Float[Array, "*batch bins"]) -> Float[Array, "*batch rows"]:
        """What a unit column with these bin temperatures would measure."""
        terms = self._powers(profile)
        moments = terms @ jnp.full(profile.shape[-1], 1 / profile.shape[-1])  # faster than mean
        return jnp.tensordot(moments, self.matrix, (0, 1))

    def column(self, model: Float[Array, "*batch rows"]) -> Float[Array, "*batch"]:
        """The nonnegative factor that best scales `model` to the data."""
        return jnp.maximum(model @ self.data, 0) / jnp.sum(model**2, -1)

    def misfit(self, fitted: Float[Array, "*batch rows"]) -> Float[Array, "*batch"]:
        """Norm of the whitened residual of the whole measurement."""
        return jnp.sqrt(jnp.sum((fitted - self.data) ** 2, -1) + self.dropped**2)

    def residual(self, profile: Float[Array, "*batch bins"]) -> Float[Array, "*batch"]:
        """The misfit of a profile at its best column."""
        model = self.model(profile)
        return self.misfit(self.column(model)[..., None] * model)


def compress(
    kernel: Float[Array, "measured nodes"],
    data: Float[Array, " measured"],
    n_data: Float[Array, ""],
    t_range: Float[Array, "2"],
    noise_known: Bool[Array, ""],
) -> tuple[Problem, Float[Array, "measured rows"]]:
    """Reduce a whitened kernel, sampled at the Chebyshev nodes, to `ROWS` orthonormal rows.

    Returns the problem and the rotation that takes its rows back to the measurement.
    """
    # Unit columns, so that the rows serve cold gas as well as hot gas that absorbs far more.
    rotation = svd(kernel / jnp.linalg.norm(kernel, axis=0))[0][:, :ROWS]
    reduced = data @ rotation
    # The floor keeps the misfit differentiable where a fit is exact.
    dropped = jnp.sqrt(jnp.sum((data - rotation @ reduced) ** 2) + 1e-30 * (data @ data))
    matrix = polynomial.interpolant(rotation.T @ kernel)
    return Problem(matrix, reduced, dropped, n_data, t_range, noise_known), rotation
