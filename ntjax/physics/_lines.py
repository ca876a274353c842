"""Each line's strength, centre and widths in a given gas, by HITRAN's rules as HAPI has them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ntjax._core import constants
from ntjax._core.arrays import padded, take_rows
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.linelist import Broadening, LineList
from ntjax._core.programs import Program
from ntjax.physics._linestrength import log_emission_ratio, log_strength_ratio
from ntjax.physics._molecules import mass_daltons
from ntjax.physics._partition import PartitionFunction, partition_function

MOST_SPECIES = 16  # isotopologues of one molecule
_LINES_IN_BLOCK, _KELVINS_AT_ONCE = 1024, 24


class Collisions(NamedTuple):
    """What one partner does beyond broadening, at 296 K and 1 atm, with exponents in 296/T."""

    narrowing: np.ndarray  # rate of velocity-changing collisions, cm⁻¹/atm
    n_narrowing: np.ndarray
    mixing: np.ndarray  # Rosenkranz's Y, 1/atm
    n_mixing: np.ndarray


class Lines(NamedTuple):
    """The numbers of a `LineList` that the spectrum needs, as a pytree."""

    wavenumber: np.ndarray
    log_strength: np.ndarray  # at 296 K, of cm⁻²/atm
    elower: np.ndarray
    doppler: np.ndarray  # half width at 296 K, cm⁻¹
    species: np.ndarray  # index into the stacked partition functions
    by_air: Broadening
    by_self: Broadening
    collisions: tuple[Collisions, Collisions] | None  # with air and itself, if the list has any


class Widths(NamedTuple):
    """Arrays of NumPy or JAX, in cm⁻¹ but for `mixing`. None where an effect is not modelled."""

    shift: Any
    doppler: Any
    lorentz: Any
    lorentz2: Any
    narrowing: Any
    mixing: Any


def _first_stated(lines: LineList, *names: str, default: Any = 0.0) -> np.ndarray:
    """For each line, its value in the first of these extra columns that has one."""
    values = np.broadcast_to(default, len(lines))
    for name in reversed(names):
        if name in (extras := lines.extras or {}):
            values = np.where(np.isfinite(extras[name]), extras[name], values)
    return np.array(values, float)


def _speed_dependent(lines: LineList, by: str) -> Broadening:
    """A line's own parameters for the speed-dependent profile take the place of Voigt's."""
    usual = getattr(lines, f"by_{by}")
    if not lines.extras:
        return usual

    def stated(stem: str, default: Any) -> np.ndarray:
        names = (f"{stem.format(profile)}_{by}_296" for profile in ("sdv", "ht"))
        return _first_stated(lines, *names, default=default)

    gamma, gamma2 = stated("gamma_{}_0", usual.gamma), stated("gamma_{}_2", np.nan)
    # As in HAPI, a width of the profile's own has no exponent but its own.
    has_own_width = np.isfinite(stated("gamma_{}_0", np.nan))
    return Broadening(
        gamma=gamma,
        n=stated("n_{}", np.where(has_own_width, 0.0, usual.n)),
        delta=stated("delta_{}_0", usual.delta),
        deltap=stated("deltap_{}", usual.deltap),
        sd=np.where(np.isnan(gamma2), usual.sd * usual.gamma, gamma2) / np.maximum(gamma, 1e-30),
        n_sd=np.where(np.isnan(gamma2), usual.n_sd, stated("n_gamma_{}_2", 0.0)),
    )


def speed_dependence_gap(lines: LineList) -> str | None:
    """What the list lacks for the speed-dependent profile, and what follows from that."""
    air, own = (_speed_dependent(lines, by) for by in ("air", "self"))
    if not (air.sd.any() or own.sd.any()):
        return "no column sd_air or gamma_SDV_2_air_296, so sdvoigt gives Voigt profiles"
    if np.any((air.n == 0) & (lines.by_air.n != 0)):
        return "no n_SDV_air_296 for some lines, whose widths then stay those of 296 K, as in HAPI"
    return None


def _collisions(lines: LineList, by: str, lineshape: str) -> Collisions:
    of_profiles = [f"y_sdv_{by}_296", f"y_ht_{by}_296"]
    mixing = [f"y_{by}", *of_profiles] if lineshape == "voigt" else [*of_profiles, f"y_{by}"]
    return Collisions(
        _first_stated(lines, f"nu_ht_{by}") * (lineshape != "voigt"),  # as in HAPI
        _first_stated(lines, f"kappa_ht_{by}"),
        _first_stated(lines, *mixing),
        _first_stated(lines, *(f"n_{name}" for name in mixing)),
    )


def unpack(lines: LineList, lineshape: str = "voigt") -> tuple[Lines, PartitionFunction]:
    """The list's numbers, and the partition functions of its isotopologues, stacked."""
    present, species = np.unique(lines.isotopologue, return_inverse=True)
    mass_kg = constants.DALTON_KG * np.array([mass_daltons(lines.molecule, i) for i in present])
    tables = [partition_function(lines.molecule, int(number)) for number in present]
    speed = np.sqrt(2 * np.log(2) * constants.BOLTZMANN_J_PER_KELVIN * HITRAN_KELVIN / mass_kg)
    per_atm = constants.MOLECULES_KELVIN_PER_CM3_ATM / HITRAN_KELVIN
    air, own = (_collisions(lines, by, lineshape) for by in ("air", "self"))
    is_used = any(np.any(by.narrowing) or np.any(by.mixing) for by in (air, own))
    numbers = Lines(
        lines.wavenumber,
        np.log(np.maximum(lines.strength, 1e-300)) + np.log(per_atm),
        lines.elower,
        lines.wavenumber * speed[species] / constants.LIGHT_SPEED_M_PER_S,
        species,
        lines.by_air if lineshape == "voigt" else _speed_dependent(lines, "air"),
        lines.by_self if lineshape == "voigt" else _speed_dependent(lines, "self"),
        (air, own) if is_used else None,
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
    boltzmann = log_strength_ratio(
        lines.elower, temperature, HITRAN_KELVIN, log_sums[lines.species]
    )
    emission = log_emission_ratio(lines.wavenumber, temperature, HITRAN_KELVIN)
    return jnp.exp(lines.log_strength + boltzmann + emission)


@Program
def _strengths_at_each(lines: Lines, partitions: PartitionFunction, temperatures: Array) -> Array:
    return jax.vmap(strengths, (None, None, 0), -1)(lines, partitions, temperatures)


def strengths_at_each(lines: Lines, partitions: PartitionFunction, temperatures: Any) -> np.ndarray:
    """Lines × temperatures, on the host. One compiled program serves all sizes."""
    count, lines = lines.wavenumber.size, lines._replace(collisions=None)
    tables, kelvin = padded(partitions, MOST_SPECIES), np.asarray(temperatures, float)
    kelvins = np.resize(kelvin, (-(-kelvin.size // _KELVINS_AT_ONCE), _KELVINS_AT_ONCE))
    blocks = np.resize(np.arange(count), (-(-count // _LINES_IN_BLOCK), _LINES_IN_BLOCK))
    parts = [[_strengths_at_each(take_rows(lines, b), tables, t) for t in kelvins] for b in blocks]
    return np.block(parts)[:count, : kelvin.size]


def widths(
    lines: Lines, temperature: ArrayLike, pressure_atm: ArrayLike, mole_fraction: ArrayLike
) -> Widths:
    """Plain arithmetic, so NumPy arrays give NumPy arrays."""
    cooling = HITRAN_KELVIN / temperature
    pressures = (pressure_atm * (1 - mole_fraction), pressure_atm * mole_fraction)
    partners = list(zip((lines.by_air, lines.by_self), pressures, strict=True))
    narrowing = mixing = None
    if lines.collisions is not None:
        colliders = list(zip(lines.collisions, pressures, strict=True))
        narrowing = sum(atm * by.narrowing * cooling**by.n_narrowing for by, atm in colliders)
        mixing = sum(atm * by.mixing * cooling**by.n_mixing for by, atm in colliders)
    shift = sum(x * (by.delta + by.deltap * (temperature - HITRAN_KELVIN)) for by, x in partners)
    lorentz = sum(atm * by.gamma * cooling**by.n for by, atm in partners)
    lorentz2 = sum(atm * by.gamma * by.sd * cooling**by.n_sd for by, atm in partners)
    return Widths(shift, lines.doppler / cooling**0.5, lorentz, lorentz2, narrowing, mixing)
