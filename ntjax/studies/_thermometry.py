"""Single-temperature thermometers, and their bias on a nonuniform path (the paper's appendix C)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ntjax._core.checks import vector
from ntjax._core.constants import C2_CM_KELVIN
from ntjax._core.drawn import Drawn
from ntjax._core.errors import InputError
from ntjax._core.linelist import LineList
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax.physics import log_emission_ratio, partition_function, strength_ratio
from ntjax.studies._observable import Observable, observable_lines
from ntjax.studies._simulate import simulate_linestrengths

_SEARCH_RANGE = (70.0, 6000.0)
_SEARCH_POINTS = 1500
_USABLE_AREA = 0.02
_USABLE_BLENDING = 0.2
_MOST_PAIRED = 300
_ratios = Program(strength_ratio)
_emission = Program(log_emission_ratio)


def two_line_temperature(elower: Any, snorm: Any, t0: float) -> Any:
    """The temperature (K) at which two normalized linestrengths would be equal.

    The last axis of `elower` (cm⁻¹) and of `snorm` holds the two lines. It is plain arithmetic
    on NumPy or JAX arrays, so it broadcasts and is differentiable.
    """
    elower, snorm = (v if hasattr(v, "shape") else np.asarray(v) for v in (elower, snorm))
    ratio = snorm[..., 1] / snorm[..., 0]
    slope = ratio.__array_namespace__().log(ratio) / (elower[..., 1] - elower[..., 0])
    return 1 / (1 / t0 - slope / C2_CM_KELVIN)


def broadband_temperature(table: Linestrengths, strength: Any = None) -> float:
    """The one temperature (K) that best fits the lines' areas, as a broadband fit finds it.

    `strength` is each line's strength at the table's T0, on any scale; equal by default.
    """
    count = table.elower.size
    strength = np.ones(count) if strength is None else vector("strength", strength, count)
    return float(_fit_windows(table, strength, np.array([0]), np.array([count]))[0])


def _fit_windows(
    table: Linestrengths, strength: np.ndarray, first: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """The broadband temperature of each run of lines."""
    partition = partition_function(table.molecule, table.isotopologue)
    partition.require_covers(table.t0)
    low, high = np.clip(_SEARCH_RANGE, *partition.t_range)
    grid = np.geomspace(low, high, _SEARCH_POINTS)
    model = strength[:, None] * _ratios(table.elower, grid, float(table.t0), partition)
    if table.wavenumber is not None:
        model = model * np.exp(_emission(table.wavenumber[:, None], grid, float(table.t0)))
    area = strength * table.snorm
    # Summed run by run: a difference of running sums would lose the faint runs.
    runs = np.column_stack([first, end]).ravel()
    overlap, norm = (
        np.add.reduceat(np.pad(product, ((0, 1), (0, 0))), runs)[::2]
        for product in (model * area[:, None], model**2)
    )
    merit = overlap / np.sqrt(norm + 1e-300)
    best = np.clip(merit.argmax(1), 1, grid.size - 2)
    below, peak, above = (merit[np.arange(best.size), best + step] for step in (-1, 0, 1))
    offset = np.clip(0.5 * (above - below) / (2 * peak - below - above + 1e-300), -1, 1)
    return grid[best] * (grid[1] / grid[0]) ** offset


@dataclass(frozen=True, eq=False)
class Reading:
    """What a thermometer reads (K) with these lines, and that less the true mean."""

    temperature: float
    bias: float
    elower: np.ndarray
    wavenumber: np.ndarray | None
    band: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Bias(Drawn):
    """What `bias` found.

    Attributes:
        t_mean: The true column-weighted mean, K.
        curve: The normalized linestrengths with T0 at that mean; level for a uniform path.
        two_line: With the pair given, else the strongest line and its strongest usable partner.
        best_pair: The usable pair with the least bias.
        broadband: With all the lines.
        best_band: The band with the least bias, if asked for.
    """

    t_mean: float
    curve: Linestrengths
    two_line: Reading
    best_pair: Reading
    broadband: Reading
    best_band: Reading | None

    _drawn_by = "plot_bias"


def _usable_pairs(seen: Observable, kt: float) -> np.ndarray:
    """Strong, clear lines at least kT apart, if there are such; the strongest pair first."""
    order = np.argsort(-seen.area, kind="stable")
    clear = order[(seen.area[order] > _USABLE_AREA) & (seen.blending[order] < _USABLE_BLENDING)]
    rows = clear if np.unique(seen.elower[clear]).size > 1 else order
    rows = rows[np.sort(np.unique(seen.elower[rows], return_index=True)[1])][:_MOST_PAIRED]
    pairs = rows[np.column_stack(np.triu_indices(rows.size, 1))]
    spacing = np.ptp(seen.elower[pairs], axis=1)
    return pairs[spacing >= min(kt, spacing.max())]


def bias(
    lines: LineList | Any,
    profile: Profile,
    *,
    pair: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
    best_band: float | None = None,
    molecule: str | int = "H2O",
) -> Bias:
    """The errors of two-line and broadband thermometry, for a line list or energies (cm⁻¹).

    Args:
        pair: The two lower-state energies of the two-line thermometer, cm⁻¹.
        band: Use only this part of a line list, cm⁻¹.
        best_band: Also find the band of this width (cm⁻¹) with the least broadband bias.
        molecule: For bare energies, a HITRAN name or number.
    """
    seen, t_mean = observable_lines(lines, profile, band, molecule), profile.t_mean
    curve = simulate_linestrengths(profile, seen.elower, t0=t_mean, molecule=seen.molecule)
    # Bare energies are taken as equally strong at the mean temperature.
    strength = seen.area if seen.wavenumber is None else seen.area / curve.snorm

    def reading(kelvin: float, rows: np.ndarray, band: Any = None) -> Reading:
        return Reading(float(kelvin), float(kelvin - t_mean), **seen.describe(rows), band=band)

    kt = t_mean / C2_CM_KELVIN
    pairs = _usable_pairs(seen, kt)
    paired = two_line_temperature(curve.elower[pairs], curve.snorm[pairs], t_mean)
    least, two_line = np.argmin(abs(paired - t_mean)), reading(paired[0], pairs[0])
    if pair is not None:
        energies = vector("pair", pair, 2)
        given = simulate_linestrengths(profile, energies, t0=t_mean, molecule=seen.molecule)
        temperature = float(two_line_temperature(given.elower, given.snorm, t_mean))
        two_line = Reading(temperature, temperature - t_mean, given.elower, None)

    window = None
    if best_band is not None:
        first, end = seen.windows(best_band)
        # A band is a thermometer only if it has strong lines that differ in E″.
        runs = map(slice, first, end)
        strong = [seen.elower[run][seen.area[run] > _USABLE_AREA] for run in runs]
        usable = np.array([energies.size > 1 and np.ptp(energies) >= kt for energies in strong])
        if not usable.any():
            raise InputError(f"no band of {best_band:g} cm⁻¹ has strong, unlike lines; widen it")
        first, end = first[usable], end[usable]
        fitted = _fit_windows(curve, strength, first, end)
        best = np.argmin(abs(fitted - t_mean))
        limits = seen.band_about(first[best], end[best], best_band)
        window = reading(fitted[best], np.arange(first[best], end[best]), limits)
    everything = reading(broadband_temperature(curve, strength), np.arange(strength.size), band)
    return Bias(t_mean, curve, two_line, reading(paired[least], pairs[least]), everything, window)
