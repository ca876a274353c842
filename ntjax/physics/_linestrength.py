"""How a line's strength depends on temperature (the paper's equations 2 and 7)."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ntjax._core.constants import C2_CM_KELVIN
from ntjax._core.linalg import in_full_precision
from ntjax.physics._partition import PartitionFunction


def log_strength_ratio(
    elower: ArrayLike, temperature: ArrayLike, t0: ArrayLike, log_partition_ratio: ArrayLike
) -> Array:
    """ln S(T)/S(T0) per unit partial pressure, given ln Q(T)/Q(T0). Arguments broadcast."""
    boltzmann = -C2_CM_KELVIN * elower * (1 / temperature - 1 / t0)
    return -jnp.log(temperature / t0) + boltzmann - log_partition_ratio


def log_emission_ratio(wavenumber: ArrayLike, temperature: ArrayLike, t0: ArrayLike) -> Array:
    """ln of the factor by which stimulated emission changes S(T)/S(T0)."""
    energy_kelvin = C2_CM_KELVIN * wavenumber
    return jnp.log(jnp.expm1(-energy_kelvin / temperature) / jnp.expm1(-energy_kelvin / t0))


def strength_ratio(
    elower: Float[ArrayLike, "*lines"],
    temperature: Float[ArrayLike, "*temperatures"],
    t0: ArrayLike,
    partition: PartitionFunction,
) -> Float[Array, "..."]:
    """S(T)/S(T0) per unit partial pressure, for every pair of E″ (cm⁻¹) and T (K), lines first.

    As in the paper, stimulated emission is left out: it depends on a line's wavenumber.
    """
    temperature, elower = jnp.asarray(temperature), jnp.asarray(elower)
    log_partition_ratio = partition.log(temperature) - partition.log(t0)
    elower = elower.reshape(elower.shape + (1,) * temperature.ndim)
    return jnp.exp(log_strength_ratio(elower, temperature, t0, log_partition_ratio))


@in_full_precision
def normalized_linestrength(
    elower: Float[ArrayLike, "*lines"],
    profile: Float[ArrayLike, " segments"],
    t0: ArrayLike,
    partition: PartitionFunction,
    weights: Float[ArrayLike, " segments"] | None = None,
) -> Float[Array, "*lines"]:
    """Ŝ(E″) of a path. `weights` are the segments' columns P·χ·Δx, on any scale."""
    ratio = strength_ratio(elower, profile, t0, partition)
    if weights is None:
        return ratio.mean(-1)
    return ratio @ jnp.asarray(weights) / jnp.sum(jnp.asarray(weights))


def change_t0(
    snorm: Float[ArrayLike, " lines"],
    elower: Float[ArrayLike, " lines"],
    t0: ArrayLike,
    new_t0: ArrayLike,
    partition: PartitionFunction,
) -> Float[Array, " lines"]:
    """Normalized linestrengths, or their errors, referred to `new_t0` in place of `t0`."""
    return jnp.asarray(snorm) * strength_ratio(elower, t0, new_t0, partition)
