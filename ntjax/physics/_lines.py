"""Each line's strength, centre and widths in a given gas, by HITRAN's rules as HAPI has them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ntjax._core import constants
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.linelist import Broadening, LineList
from ntjax._core.programs import Program
from ntjax.physics._linestrength import log_emission_ratio, log_strength_ratio
from ntjax.physics._molecules import mass_daltons
from ntjax.physics._partition import PartitionFunction, partition_function


class Lines(NamedTuple):
    """The numbers of a `LineList` that the spectrum needs, as a pytree."""

    wavenumber: np.ndarray
    log_strength: np.ndarray  # at 296 K, of cm⁻²/atm
    elower: np.ndarray
    doppler: np.ndarray  # half width at 296 K, cm⁻¹
    species: np.ndarray  # index into the stacked partition functions
    by_air: Broadening
    by_self: Broadening


class Widths(NamedTuple):
    """Arrays of NumPy or JAX, in cm⁻¹."""

    shift: Any
    doppler: Any
    lorentz: Any
    lorentz2: Any


def unpack(lines: LineList) -> tuple[Lines, PartitionFunction]:
    """The list's numbers, and the partition functions of its isotopologues, stacked."""
    present, species = np.unique(lines.isotopologue, return_inverse=True)
    mass_kg = constants.DALTON_KG * np.array([mass_daltons(lines.molecule, i) for i in present])
    tables = [partition_function(lines.molecule, int(number)) for number in present]
    speed = np.sqrt(2 * np.log(2) * constants.BOLTZMANN_J_PER_KELVIN * HITRAN_KELVIN / mass_kg)
    per_atm = constants.MOLECULES_KELVIN_PER_CM3_ATM / HITRAN_KELVIN
    numbers = Lines(
        lines.wavenumber,
        np.log(np.maximum(lines.strength, 1e-300)) + np.log(per_atm),
        lines.elower,
        lines.wavenumber * speed[species] / constants.LIGHT_SPEED_M_PER_S,
        species,
        lines.by_air,
        lines.by_self,
    )
    return numbers, PartitionFunction(*map(np.stack, zip(*tables, strict=True)))


def common_range(partitions: PartitionFunction) -> tuple[float, float]:
    """The temperatures that all the stacked partition tables cover, K."""
    return float(partitions.kelvin[:, 0].max()), float(partitions.kelvin[:, -1].min())


def require_all_cover(partitions: PartitionFunction, temperature: ArrayLike) -> None:
    if not isinstance(partitions.kelvin, jax.core.Tracer):
        for table in zip(*partitions, strict=True):
            PartitionFunction(*table).require_covers(temperature)


def strengths(lines: Lines, partitions: PartitionFunction, temperature: ArrayLike) -> Array:
    """Each line's area for a unit column at one temperature, cm⁻²/atm."""
    log_sums = jax.vmap(lambda table: table.log(temperature) - table.log(HITRAN_KELVIN))(partitions)
    return jnp.exp(
        lines.log_strength
        + log_strength_ratio(lines.elower, temperature, HITRAN_KELVIN, log_sums[lines.species])
        + log_emission_ratio(lines.wavenumber, temperature, HITRAN_KELVIN)
    )


@Program
def strengths_at_each(lines: Lines, partitions: PartitionFunction, temperatures: Array) -> Array:
    return jax.vmap(strengths, (None, None, 0), -1)(lines, partitions, temperatures)


def widths(
    lines: Lines, temperature: ArrayLike, pressure_atm: ArrayLike, mole_fraction: ArrayLike
) -> Widths:
    """Plain arithmetic, so NumPy arrays give NumPy arrays."""
    cooling = HITRAN_KELVIN / temperature
    partners = (
        (lines.by_air, pressure_atm * (1 - mole_fraction)),
        (lines.by_self, pressure_atm * mole_fraction),
    )
    return Widths(
        sum(atm * (by.delta + by.deltap * (temperature - HITRAN_KELVIN)) for by, atm in partners),
        lines.doppler / cooling**0.5,
        sum(atm * by.gamma * cooling**by.n for by, atm in partners),
        sum(atm * by.gamma * by.sd * cooling**by.n_sd for by, atm in partners),
    )
