"""What the beams of one frame say of a field."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ntjax._core import polynomial
from ntjax.maps._geometry import Geometry
from ntjax.spectra import Beams, Likelihood


class MapProblem(NamedTuple):
    """One frame, as a pytree. Use it inside `with jax.enable_x64():`."""

    geometry: Geometry
    t_range: Float[Any, "2"]
    beams: Beams

    def at_nodes(self, kelvin: Array, fraction: Array) -> Float[Array, "*points nodes"]:
        """What a centimetre of this gas adds to a beam's columns."""
        unit = polynomial.to_unit(kelvin, self.t_range)[..., None]
        return fraction[..., None] * polynomial.mean_node_weights(unit)

    def predicted(
        self, inside: Array, outside: Array, shift: ArrayLike, longer: ArrayLike = 0
    ) -> Array:
        """Each beam's data, from the results of `at_nodes`. `shift` and `longer` are in σ."""
        weights = self.geometry.weights_at(shift)
        length = self.geometry.path_length * jnp.exp(longer * self.geometry.length_error)
        gas = weights @ inside + jnp.outer(length - weights.sum(1), outside)
        return jnp.einsum("brn,bn->br", self.beams.kernel, gas)

    def of_errors(self, used: Array) -> Likelihood:
        """What these beams say of the list's errors, whatever the gas."""
        return Likelihood(*(jnp.tensordot(used * 1.0, part, 1) for part in self.beams.of_errors))

    def cost(
        self,
        temperature: Float[ArrayLike, "*shape"],
        mole_fraction: Float[ArrayLike, "*shape"],
        outside: tuple[ArrayLike, ArrayLike],
    ) -> Float[Array, ""]:
        """Half of χ², with the list's errors integrated out. Fit for `jit`, `vmap` and `grad`.

        Args:
            temperature: On the output's grid, `geometry.axis`, K.
            mole_fraction: Likewise.
            outside: The temperature and the mole fraction beyond the radius.
        """
        grid, count = self.geometry.grid, len(self.geometry.basis)
        place = jnp.zeros(count + 1).at[grid]
        kelvin, fraction = place.set(temperature)[:count], place.set(mole_fraction)[:count]
        beyond = self.at_nodes(*map(jnp.asarray, outside))
        predicted = self.predicted(self.at_nodes(kelvin, fraction), beyond, 0)
        miss = (self.beams.data - predicted).ravel()
        errors = Likelihood.of(self.beams.loadings.reshape(miss.size, -1), miss)
        errors = errors.plus(self.of_errors(self.beams.used))
        return (miss @ miss - errors.score @ errors.posterior(jnp.ones_like(errors.score))[0]) / 2
