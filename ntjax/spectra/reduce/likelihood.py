"""A small Gaussian likelihood. Those of independent data add. NumPy or JAX, but for `rows`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax._core.arrays import namespace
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

    def times(self, weight: Any) -> "Likelihood":
        return Likelihood(weight * self.information, weight * self.score)

    def about(self, origin: Float[Any, " state"]) -> "Likelihood":
        """In x − origin."""
        return self._replace(score=self.score - self.information @ origin)

    def substituted(self, matrix: Float[Any, "state other"]) -> "Likelihood":
        """In z, where x = matrix · z."""
        return Likelihood(matrix.T @ self.information @ matrix, self.score @ matrix)

    def at(self, point: Float[Any, " state"]) -> Any:
        """2 ln p there, less that at zero."""
        return point @ (2 * self.score - self.information @ point)

    def _whitening(self, sigma: Any) -> Any:
        """Of the posterior's precision, in units of the priors' `sigma`."""
        xp, scaled = namespace(self.score, sigma), sigma[:, None] * self.information * sigma
        precision = scaled + (1 + _RESOLVED * xp.diag(scaled).max()) * np.eye(sigma.size)
        return whitening(precision) if xp is jnp else np.linalg.inv(np.linalg.cholesky(precision))

    def evidence(self, sigma: Any) -> Any:
        """As `at`, but averaged over independent priors about zero."""
        white = self._whitening(sigma)
        volume = namespace(white).log(white.diagonal()).sum()
        return ((white @ (sigma * self.score)) ** 2).sum() + 2 * volume

    def posterior(self, sigma: Any) -> tuple[Any, Any]:
        """Under those priors: the mean of x, and what each of as many unit Gaussians adds to it."""
        spread = (self._whitening(sigma) * sigma).T
        return spread @ (self.score @ spread), spread

    def of_mean(self, sigma: Any, kept: Any = slice(None)) -> "Likelihood":
        """Of the means of those priors at the places `kept`, with x integrated out."""
        factor = self._whitening(sigma) * sigma
        taken = Likelihood.of(factor @ self.information[:, kept], factor @ self.score)
        return Likelihood(self.information[kept][:, kept], self.score[kept]).minus(taken)

    def marginal(self, kept: Any, sigma: Array) -> "Likelihood":
        """Of the unknowns at these places, with the others integrated out over their priors."""
        return self.of_mean(sigma.at[kept].set(0), kept)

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
