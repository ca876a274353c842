"""A profile to its linestrengths, and a synthetic band that needs no database."""

from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core.checks import vector
from ntjax._core.constants import C2_CM_KELVIN, HITRAN_KELVIN
from ntjax._core.errors import InputError
from ntjax._core.linelist import Broadening, LineList
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum
from ntjax.physics import normalized_linestrength, partition_function
from ntjax.spectra import Setup, simulate_spectrum

_curve = Program(normalized_linestrength)


def simulate_linestrengths(
    profile: Profile,
    elower: Any,
    *,
    t0: float = 700.0,
    molecule: str | int = "H2O",
    noise: Any = 0.0,
    seed: int = 0,
) -> Linestrengths:
    """The normalized linestrengths of a path.

    Args:
        elower: The lower-state energies of the lines, cm⁻¹.
        t0: The reference temperature, K.
        molecule: A HITRAN name or number.
        noise: The relative 1σ error, one for all lines or one for each. If 0, no σ is stated.
        seed: Of the noise.
    """
    elower, partition = vector("elower", elower), partition_function(molecule)
    partition.require_covers(np.append(profile.temperature, t0))
    exact = _curve(elower, profile.temperature, float(t0), partition, profile.weights)
    table = Linestrengths(elower, exact, t0=t0, molecule=molecule)
    return with_noise(table, noise, np.random.default_rng(seed))


def with_noise(table: Linestrengths, noise: Any, rng: np.random.Generator) -> Linestrengths:
    require_relative_noise(noise)
    if not np.any(noise):
        return table
    errors = noise * table.snorm
    return replace(table, snorm=rng.normal(table.snorm, abs(errors)), snorm_uc=errors)


def require_relative_noise(noise: Any) -> None:
    if not np.all((np.asarray(noise) >= 0) & (np.asarray(noise) < 1)):
        raise InputError("the noise must be a fraction from 0 to below 1; for 2% give 0.02")


def synthetic_lines(
    band: tuple[float, float] = (6900.0, 6960.0), count: int = 240, seed: int = 0
) -> LineList:
    """Made-up lines that behave like water's. They are in no database and match no real gas.

    Args:
        band: The lowest and the highest wavenumber, cm⁻¹.
        count: How many lines.
        seed: The same seed gives the same list.
    """
    rng = np.random.default_rng(seed)
    elower = 3800 * rng.random(count) ** 1.3
    # Degeneracy grows with energy, so the lines are of like depth near 1000 K.
    population = np.exp(-C2_CM_KELVIN * elower * (1 / HITRAN_KELVIN - 1 / 2000))
    zero, exponent = np.zeros(count), 0.75 - elower / 1e4
    gamma = (0.09 - elower / 6e4) * rng.uniform(0.8, 1.2, count)
    return LineList(
        name="a synthetic band",
        molecule=1,
        isotopologue=np.ones(count, int),
        wavenumber=np.sort(rng.uniform(*band, count)),
        strength=3e-22 * population * rng.lognormal(0, 0.8, count),
        elower=elower,
        elower_known=np.ones(count, bool),
        by_air=Broadening(
            gamma, exponent, rng.normal(-0.008, 0.003, count), zero, zero + 0.1, exponent
        ),
        by_self=Broadening(5 * gamma, exponent, zero, zero, zero + 0.1, exponent),
        codes=np.zeros((count, 6), np.int8),
    )


def synthetic_measurement(profile: Profile, seed: int) -> tuple[Spectrum, Setup]:
    """A spectrum of `synthetic_lines` as an instrument gives it, and the set-up to invert it.

    It has a sloping baseline, an etalon and noise, and the gas differs from the list by 1% in
    each line's strength.
    """
    rng, lines = np.random.default_rng(seed), synthetic_lines()
    setup = Setup(lines, 1.0, mole_fraction=0.05, path_length_cm=100.0)
    actual = replace(lines, strength=lines.strength * rng.normal(1, 0.01, len(lines)))
    axis = np.arange(6900, 6960, 0.01)
    absorbance = simulate_spectrum(profile, replace(setup, lines=actual), axis).signal
    source = (1 + (axis - axis[0]) / 100) * (1 + 0.01 * np.sin(2 * np.pi * axis / 7))
    intensity = source * (np.exp(-absorbance) + rng.normal(0, 3e-4, axis.size))
    return Spectrum(axis, intensity, "intensity"), setup
