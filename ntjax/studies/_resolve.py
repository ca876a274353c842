"""What a set of lines can resolve, and which lines or band resolve the most."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax import solve
from ntjax._core.drawn import Drawn
from ntjax._core.errors import InputError
from ntjax._core.linelist import LineList
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax.physics import (
    PartitionFunction,
    normalized_linestrength,
    partition_function,
    strength_ratio,
)
from ntjax.studies._observable import observable_lines
from ntjax.studies._profiles import binned
from ntjax.studies._simulate import require_relative_noise, simulate_linestrengths, with_noise

_WORST_ERROR = 0.3
_BLEND_ERROR = 0.1  # share of a neighbour's area that a fit gives to the wrong line
_PROFILE_MODES = 8
_PROFILE_PRIOR_KELVIN = 150.0
_EXCHANGE_ROUNDS = 3
_USABLE_SCAN = 0.7  # of a window; a line needs room on both sides for its baseline
_ROOM_ABOVE_TRUTH = 1.1


@dataclass(frozen=True, eq=False)
class Choice:
    """Some lines, and the RMS errors (K) of simulated inversions of them."""

    elower: np.ndarray
    wavenumber: np.ndarray | None
    t_max_error: float
    t_mean_error: float
    rms_error: float
    band: tuple[float, float] | None = None
    windows: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Resolution(Drawn):
    """What `resolve` found.

    Attributes:
        singular_values: Of the matrix S(T)/S(T0) of all the lines, on 1001 temperatures.
        rank: How many of them stand above rounding.
        signal_to_noise: The singular values weighted by the errors, in units of the noise.
        usable_rank: How many of those exceed 1.
        all_lines: The expected errors with every line that is measured to 30% or better.
        best_lines, strongest_lines, best_band, best_windows: Those choices, if asked for.
    """

    singular_values: np.ndarray
    rank: int
    signal_to_noise: np.ndarray
    usable_rank: int
    all_lines: Choice
    best_lines: Choice | None
    strongest_lines: Choice | None
    best_band: Choice | None
    best_windows: Choice | None = None

    _drawn_by = "plot_resolution"


@Program
def _linear_analysis(
    elower: Array, sigma: Array, grid: Array, truth: Array, t0: Array, partition: PartitionFunction
) -> tuple[Array, Array, Array, Array]:
    matrix = strength_ratio(elower, grid, t0, partition)
    exact = solve.decompose(matrix)
    # A TDF of unit area has about 1/√n of a unit basis vector over n temperatures.
    weighted = solve.decompose(matrix / sigma[:, None]).singular_values / jnp.sqrt(grid.size)
    slopes = jax.jacfwd(lambda t: normalized_linestrength(elower, t, t0, partition))(truth)
    return exact.singular_values, exact.rank, weighted, slopes


class _Design:
    """Linearised errors of a profile near the truth, for ranking sets of lines quickly."""

    def __init__(self, log_slopes: np.ndarray, error: np.ndarray) -> None:
        bins, order = log_slopes.shape[1], np.arange(_PROFILE_MODES)
        waves = np.cos(np.pi * order * (np.arange(bins)[:, None] + 0.5) / bins)
        modes = np.column_stack([np.zeros(bins), _PROFILE_PRIOR_KELVIN * waves / (1 + order)])
        rows = log_slopes @ modes
        rows[:, 0] = 1  # the column, known beforehand to a factor of e
        rows /= error[:, None]
        self.information = rows[:, :, None] * rows[:, None]
        self._loss = modes.T @ modes / bins + np.outer(modes[-1], modes[-1])

    def variance(self, information: np.ndarray) -> np.ndarray:
        """Of a typical bin, plus that of the hottest."""
        covariance = np.linalg.inv(information + np.eye(len(self._loss)))
        return np.sum(covariance * self._loss, (-2, -1))

    def best_windows(self, first: np.ndarray, end: np.ndarray, count: int) -> list[int]:
        """Add the most useful run of lines `count` times, then try to replace each in turn."""
        total = np.cumsum(np.insert(self.information, 0, 0, axis=0), axis=0)
        information, chosen = total[end] - total[first], list[int]()
        for _ in range(count * (1 + _EXCHANGE_ROUNDS)):
            chosen = chosen[1:] if len(chosen) == count else chosen
            variance = self.variance(information[chosen].sum(0) + information)
            for other in chosen:
                variance[(first < end[other]) & (end > first[other])] = np.inf
            if variance.min() == np.inf:
                raise InputError(f"the measurable lines do not fill {count} windows; choose fewer")
            chosen.append(int(variance.argmin()))
        return sorted(chosen)


def resolve(
    lines: LineList | Any,
    profile: Profile,
    *,
    noise: float = 0.005,
    band: tuple[float, float] | None = None,
    best_lines: int | None = None,
    best_band: float | None = None,
    molecule: str | int = "H2O",
    t0: float = 700.0,
    t_range: tuple[float, float] | None = None,
    draws: int = 64,
    seed: int = 0,
    prior: Any = None,
    best_windows: int | None = None,
    window_width: float = 2.0,
) -> Resolution:
    """Analyse a line list, or lower-state energies (cm⁻¹), for a measurement of `profile`.

    Args:
        noise: Relative 1σ error of the strongest line's area. Every line has the same absolute
            error, and a tenth of the area of the neighbours that overlap it.
        band: Use only this part of a line list, cm⁻¹.
        best_lines: Also choose this many lines.
        best_band: Also choose a band of this width, cm⁻¹.
        best_windows: Also choose this many windows, as for diode lasers.
        window_width: What each of those lasers scans, cm⁻¹.
        draws: Simulated inversions behind each expected error.
        prior: Expected profiles for those inversions, as in `invert`.
        molecule: For bare energies, a HITRAN name or number.
        t0: The reference temperature, K.
        t_range: The search range, K.
        seed: Of the simulated noise.
    """
    require_relative_noise(noise)
    solve.require_whole("draws", draws, 1)
    settings = solve.Settings(method="fast", t_range=t_range, seed=seed, prior=prior)
    seen = observable_lines(lines, profile, band, molecule)
    error = np.hypot(max(noise, 1e-6) / seen.area, _BLEND_ERROR * seen.blending)
    measured = (error <= _WORST_ERROR) | (seen.wavenumber is None)
    seen, error = seen.select(measured), error[measured]
    exact = simulate_linestrengths(profile, seen.elower, t0=t0, molecule=seen.molecule)
    truth, partition = binned(profile), partition_function(seen.molecule)
    usual = np.sort([*solve.DEFAULT_T_RANGE, truth[0], _ROOM_ABOVE_TRUTH * truth[-1]])[[0, -1]]
    low, high = settings.t_range or np.clip(usual, *partition.t_range)
    grid = np.linspace(low, high, solve.GRID_POINTS)
    partition.require_covers(grid)
    known = seen.elower, error * exact.snorm, grid, truth, float(t0), partition
    values, rank, weighted, slopes = _linear_analysis(*known)
    design = _Design(slopes / exact.snorm[:, None], error)

    def assess(rows: np.ndarray, band: tuple[float, float] | None = None) -> Choice:
        misses = np.full((1, truth.size), np.nan)
        if np.unique(exact.elower[rows]).size >= 3:
            rng, table = np.random.default_rng(seed), exact.select(rows)
            noisy = [with_noise(table, error[rows], rng) for _ in range(draws)]
            found = solve.invert_tables(noisy, settings)
            solved = found["temperature"][found["status"] == "ok"]
            misses = solved - truth if solved.size else misses
        parts = {"t_max_error": misses[:, -1], "t_mean_error": misses.mean(1), "rms_error": misses}
        errors: Any = {name: float(np.sqrt(np.mean(part**2))) for name, part in parts.items()}
        return Choice(**seen.describe(rows), **errors, band=band)

    chosen = strongest = window = lasers = None
    every = np.arange(error.size)
    if best_lines is not None:
        solve.require_whole("the number of lines to choose", best_lines, 3)
        if best_lines > error.size:
            raise InputError(f"only {error.size} lines are measurable; choose no more than that")
        chosen = assess(np.array(design.best_windows(every, every + 1, best_lines)))
        if seen.wavenumber is not None:
            strongest = assess(np.sort(np.argsort(-seen.area)[:best_lines]))
    if best_band is not None:
        first, end = seen.windows(best_band)
        (best,) = design.best_windows(first, end, 1)
        window = assess(every[best : end[best]], seen.band_about(best, end[best], best_band))
    if best_windows is not None:
        solve.require_whole("the number of windows to choose", best_windows, 1)
        first, end = seen.windows(window_width * _USABLE_SCAN)
        starts = design.best_windows(first, end, best_windows)
        bands = tuple(seen.band_about(start, end[start], window_width) for start in starts)
        lasers = replace(assess(np.hstack([every[at : end[at]] for at in starts])), windows=bands)
    choices = assess(every, band), chosen, strongest, window, lasers
    return Resolution(values, int(rank), weighted, int(np.sum(weighted > 1)), *choices)
