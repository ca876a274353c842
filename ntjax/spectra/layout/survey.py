"""Which windows a path's spectra hold, which points and lines matter in each, and how wide."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from ntjax._core import polynomial
from ntjax._core.errors import InputError
from ntjax._core.linelist import CHECK_THE_BAND, LineList, require_lines_in, span, unit_hint
from ntjax._core.spectrum import Spectrum
from ntjax.physics import common_range, default_wing, require_all_cover, strengths_at_each, unpack
from ntjax.spectra.effects.parameters import AXIS_TERMS, GAS_NODES, legendre_series
from ntjax.spectra.effects.wander import Wander
from ntjax.spectra.layout.absorbance import LIGHT, average, to_absorbance
from ntjax.spectra.setup.conditions import Setup, gases_of, pressure_of, typical_half_width
from ntjax.spectra.setup.instrument import Instrument

USUAL_RANGE = (200.0, 3000.0)
_FEWEST_POINTS = 48
_GAP_STEPS, _LEAST_GAP = 50, 0.5  # that part two windows: in usual steps, and in cm⁻¹
_TYPICAL_KELVIN = 600.0
_POINTS_PER_HALF_WIDTH = 2.2
_LONGEST_WING = 25.0  # cm⁻¹, unless the pressure asks for more
_LONGEST_LASER_SCAN = 15.0  # cm⁻¹
_FAINTEST_LINE = 1e-6  # relative to the window's strongest, at every temperature


class Extent(NamedTuple):
    """Where a window lies."""

    spectrum: int  # among those given
    points: slice  # of all their signals, end to end
    wavenumber: Float[np.ndarray, " points"]
    instrument: Instrument | None
    share: float  # of the points between two gaps, that the band leaves

    @property
    def resolution(self) -> float:
        return self.instrument.resolution if self.instrument else 0.0


class Gas(NamedTuple):
    lines: LineList
    strength: Float[np.ndarray, "lines nodes"]  # area for a unit column, cm⁻²/atm
    importance: Float[np.ndarray, " lines"]  # over the window's strongest, at the best temperature


class Survey(NamedTuple):
    """Of one window."""

    setup: Setup
    extent: Extent
    averaged: int  # points that are far closer than a line is wide count as one
    axis: Float[np.ndarray, " points"]  # of those averages
    gases: tuple[Gas, ...]
    t_range: Float[np.ndarray, "2"]  # that the gas is modelled over, K
    half_width: float  # of a typical line as the instrument shows it, cm⁻¹
    resolution: float  # of the instrument; zero if there is none
    # What a first spectrum has shown of it:
    quantity: str = "intensity"
    displacement: Any = np.zeros(AXIS_TERMS)  # the stated axis less the true one
    etalons: tuple[float, ...] = ()  # cycles per cm⁻¹
    wander: Wander = Wander()
    correlation: float = 1.0  # neighbouring points whose noise counts as one

    @property
    def is_light(self) -> bool:
        return self.quantity in LIGHT

    @property
    def spacing(self) -> float:
        """The usual one of the axis, cm⁻¹."""
        return float(np.median(np.diff(self.axis)))

    @property
    def mean_step(self) -> float:
        return np.ptp(self.axis) / (self.axis.size - 1)

    @property
    def across(self) -> Float[np.ndarray, " points"]:
        return 2 * (self.axis - self.axis[0]) / np.ptp(self.axis) - 1

    @property
    def true_axis(self) -> Float[np.ndarray, " points"]:
        return self.axis - legendre_series(self.displacement, self.across)

    def absorbance(self, signal: Float[Any, "*rows all"]) -> Float[Any, "*rows points"]:
        """NumPy or JAX."""
        return average(to_absorbance(signal[..., self.extent.points], self.quantity), self.averaged)


def _between_gaps(axis: np.ndarray) -> list[tuple[int, int]]:
    """A piece that is too short to be a window stays with its neighbour."""
    steps, edges = np.diff(axis), [0]
    for edge in np.flatnonzero(steps > max(_GAP_STEPS * np.median(steps), _LEAST_GAP)) + 1:
        if min(edge - edges[-1], axis.size - edge) >= _FEWEST_POINTS:
            edges.append(int(edge))
    return list(itertools.pairwise([*edges, axis.size]))


def _leading_gas(setup: Setup, axis: np.ndarray) -> LineList:
    """The first with lines on this axis."""
    for lines in gases_of(setup):
        if np.any((axis[0] <= lines.wavenumber) & (lines.wavenumber <= axis[-1])):
            return lines
    require_lines_in(setup.lines, axis[0], axis[-1])
    return setup.lines


def _points_in_band(axis: np.ndarray, setup: Setup) -> tuple[int, int]:
    if setup.band is None:
        lines = _leading_gas(setup, axis).wavenumber
        # Past the ends of a list, what absorbs is unknown.
        margin = max(0.5, 2 * np.ptp(lines) / lines.size)
        low, high = lines[0] - margin, lines[-1] + margin
    else:
        low, high = setup.band
    first, end = int(np.searchsorted(axis, low)), int(np.searchsorted(axis, high, "right"))
    if (count := end - first) < _FEWEST_POINTS:
        # Either the file's axis or the band may be in another unit.
        hint = unit_hint(axis[0], axis[-1], np.array([low, high])) or unit_hint(low, high, axis)
        remedy = f"at least {_FEWEST_POINTS} are needed" if count else hint or CHECK_THE_BAND
        cause = f"the band {low:g}–{high:g} cm⁻¹ holds {count} points of the spectrum"
        raise InputError(f"{cause}, which covers {span(axis)}; {remedy}", "no_match")
    _leading_gas(setup, axis[first:end])
    return first, end


def find_windows(spectra: Sequence[Spectrum], setup: Setup) -> tuple[list[Extent], list[str]]:
    """By rising wavenumber. Also returns a warning for each that cannot be used."""
    extents, errors, notes, start = [], [], [], 0
    for index, spectrum in enumerate(spectra):
        instrument = setup.instrument or (spectrum.ftir and Instrument.ftir(*spectrum.ftir)) or None
        for first, end in _between_gaps(spectrum.wavenumber):
            axis = spectrum.wavenumber[first:end]
            try:
                low, high = _points_in_band(axis, setup)
            except InputError as error:
                errors.append(error)
                if setup.band is None or (axis[0] < setup.band[1] and axis[-1] > setup.band[0]):
                    notes.append(f"the window {span(axis)} was left out: {error}")
            else:
                points = slice(start + first + low, start + first + high)
                share = (high - low) / axis.size
                extents.append(Extent(index, points, axis[low:high], instrument, share))
        start += spectrum.wavenumber.size
    if not extents:
        raise errors[0]
    if all(_leading_gas(setup, each.wavenumber) is not setup.lines for each in extents):
        require_lines_in(setup.lines, *extents[0].wavenumber[[0, -1]])
    return sorted(extents, key=lambda each: tuple(each.wavenumber[[0, -1]])), notes


def are_lasers(extents: Sequence[Extent]) -> bool:
    """Short scans that lie far apart. Other windows may be what a mask left of one spectrum."""
    ends = np.array([each.wavenumber[[0, -1]] for each in extents])
    spans = np.diff(ends)
    return bool(spans.max() < _LONGEST_LASER_SCAN and spans.sum() < np.ptp(ends) / 2)


def longest_wing(setup: Setup) -> float:
    """From how far a line may reach a point, cm⁻¹. Only deep ones do."""
    highest = max(setup.pressure_range_atm or [pressure_of(setup)])
    return setup.wing or max(_LONGEST_WING, default_wing(highest))


def gas_kelvin(t_range: Any) -> Any:
    return polynomial.to_kelvin(chebyshev.chebpts1(GAS_NODES), t_range)


def _reaching(setup: Setup, extent: Extent) -> list[LineList]:
    """A gas with no line there keeps its nearest, so that every gas has arrays."""
    reach = longest_wing(setup) + 3 * extent.resolution
    (low, high), lists = extent.wavenumber[[0, -1]], []
    for lines in gases_of(setup):
        distance = np.maximum(low - lines.wavenumber, lines.wavenumber - high)
        lists.append(lines.select(distance <= max(reach, distance.min())))
    return lists


def covered_range(setup: Setup, extents: Sequence[Extent]) -> tuple[float, float]:
    """The temperatures that the partition sums of all lines near the windows cover, K."""
    lists = [lines for extent in extents for lines in _reaching(setup, extent)]
    ranges = np.array([common_range(unpack(lines)[1]) for lines in lists])
    return float(ranges[:, 0].max()), float(ranges[:, 1].min())


def modelled_range(
    setup: Setup, extents: Sequence[Extent], stated: tuple[float, float] | None
) -> Float[np.ndarray, "2"]:
    """`USUAL_RANGE`, and whatever the stated range adds to it."""
    for extent in extents if stated else ():
        for lines in _reaching(setup, extent):
            require_all_cover(unpack(lines)[1], np.array(stated))
    ends = [*USUAL_RANGE, *(stated or ())]
    return np.clip([min(ends), max(ends)], *covered_range(setup, extents))


def _gas(lines: LineList, axis: np.ndarray, half_width: float, t_range: np.ndarray) -> Gas:
    strength = strengths_at_each(*unpack(lines), gas_kelvin(t_range))
    outside = np.maximum(axis[0] - lines.wavenumber, lines.wavenumber - axis[-1]).clip(0)
    shown = strength / (1 + (outside[:, None] / half_width) ** 2)
    importance = (strength / np.maximum(shown.max(0), 1e-300)).max(1)
    kept = importance >= min(_FAINTEST_LINE, importance.max())
    return Gas(lines.select(kept), strength[kept], importance[kept])


def survey(extent: Extent, setup: Setup, t_range: np.ndarray) -> Survey:
    axis, lists = extent.wavenumber, _reaching(setup, extent)
    lines = _leading_gas(replace(setup, lines=lists[0], further_gases=lists[1:]), axis)
    atm = pressure_of(setup)
    usual = typical_half_width(lines, setup, _TYPICAL_KELVIN, atm, extent.resolution)
    lowest = _TYPICAL_KELVIN, min(setup.pressure_range_atm or [atm]), extent.resolution
    narrowest = min(typical_half_width(each, setup, *lowest) for each in lists)
    # An uneven axis is averaged as its coarse parts allow.
    per_half_width = narrowest / max(np.percentile(np.diff(axis), 90), 1e-12)
    most = axis.size // (2 * _FEWEST_POINTS)
    averaged = max(min(round(per_half_width / _POINTS_PER_HALF_WIDTH), most), 1)
    gases = tuple(_gas(lines, axis, usual, t_range) for lines in lists)
    axis = average(axis, averaged)
    return Survey(setup, extent, averaged, axis, gases, t_range, usual, extent.resolution)
