"""A small Gaussian likelihood. Those of independent data add."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ntjax._core.linalg import eigh, whitening

_RESOLVED = 1e-13  # of the largest information; below it a direction holds none
_FAINTEST_ROW = 0.03  # in σ, for unknowns of their typical size; a fainter one is only noise


class Likelihood(NamedTuple):
    """ln p(data | x) = score · x − ½ x · information · x, but for a constant."""

    information: Float[Any, "state state"]
    score: Float[Any, " state"]

    @classmethod
    def of(cls, jacobian: Array, data: Array) -> "Likelihood":
        """For data = jacobian · x + noise of unit variance."""
        return cls(jacobian.T @ jacobian, data @ jacobian)

    def plus(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.information + other.information, self.score + other.score)

    def minus(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.information - other.information, self.score - other.score)

    def about(self, origin: Float[Any, " state"]) -> "Likelihood":
        """In x − origin."""
        return self._replace(score=self.score - self.information @ origin)

    def substituted(self, matrix: Float[Any, "state other"]) -> "Likelihood":
        """In z, where x = matrix · z."""
        return Likelihood(matrix.T @ self.information @ matrix, self.score @ matrix)

    def _covariance_factor(self, sigma: Array) -> Array:
        scaled = sigma[:, None] * self.information * sigma
        ridge = 1 + _RESOLVED * jnp.diag(scaled).max()
        return whitening(scaled + ridge * jnp.eye(sigma.size)) * sigma

    def posterior(self, sigma: Array) -> tuple[Array, Array]:
        """The mean and the covariance of x, under independent priors about zero."""
        factor = self._covariance_factor(sigma)
        return (factor @ self.score) @ factor, factor.T @ factor

    def marginal(self, kept: Any, sigma: Array) -> "Likelihood":
        """Of the unknowns at these places, with the others integrated out over their priors."""
        factor = self._covariance_factor(sigma.at[kept].set(0))
        taken = Likelihood.of(factor @ self.information[:, kept], factor @ self.score)
        return Likelihood(self.information[kept][:, kept], self.score[kept]).minus(taken)

    def rows(self, count: int, scale: Array) -> tuple[Array, Array, Array]:
        """The reverse of `of`, most telling rows first; and how many of them hold information.

        `scale` is each unknown's typical size.
        """
        scaled = lax.stop_gradient(scale[:, None] * self.information * scale)
        strength, axes = eigh(jnp.nan_to_num(scaled))
        strength, axes = strength[: -count - 1 : -1], scale[:, None] * axes[:, : -count - 1 : -1]
        holds = strength > jnp.maximum(_RESOLVED * strength[0], _FAINTEST_ROW**2)
        axes *= holds
        white = whitening(axes.T @ self.information @ axes + jnp.diag(1.0 - holds)) @ axes.T
        return white @ self.information, white @ self.score, holds.sum()
