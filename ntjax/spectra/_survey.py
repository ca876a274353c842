"""Which points of a spectrum and which lines of the lists matter, and how wide those are."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ntjax._core import polynomial
from ntjax._core.errors import InputError
from ntjax._core.linelist import CHECK_THE_BAND, LineList, require_lines_in, span, unit_hint
from ntjax.physics import common_range, default_wing, require_all_cover, strengths_at_each, unpack
from ntjax.spectra._setup import Setup, gases_of, pressure_of
from ntjax.spectra._simulate import typical_half_width

USUAL_RANGE = (200.0, 3000.0)
_FEWEST_POINTS = 48
_FEWEST_AVERAGES = 256
_TYPICAL_KELVIN = 600.0
_POINTS_PER_HALF_WIDTH = 3.5
_FAINTEST_LINE = 1e-6  # relative to the band's strongest, at every temperature
_COARSE_PERCENTILE = 90  # of the steps; an uneven axis is averaged as its coarse parts allow


class Gas(NamedTuple):
    lines: LineList
    strength: Float[np.ndarray, "lines nodes"]  # area for a unit column, cm⁻²/atm
    importance: Float[np.ndarray, " lines"]  # over the strongest line, at the best temperature


class Survey(NamedTuple):
    setup: Setup
    wavenumber: Float[np.ndarray, " all_points"]
    points: slice
    averaged: int  # points that are far closer than a line is wide count as one
    axis: Float[np.ndarray, " points"]  # of those averages
    gases: tuple[Gas, ...]
    t_range: Float[np.ndarray, "2"]  # that the gas is modelled over, K
    half_width: float  # of a typical line as the instrument shows it, cm⁻¹

    @property
    def kelvin(self) -> Float[np.ndarray, " nodes"]:
        return _at_nodes(self.t_range)

    @property
    def resolution(self) -> float:
        return self.setup.instrument.resolution if self.setup.instrument else 0.0

    @property
    def points_per_half_width(self) -> float:
        return self.half_width / float(np.median(np.diff(self.axis)))

    @property
    def even_axis(self) -> Float[np.ndarray, " points"]:
        return np.linspace(self.axis[0], self.axis[-1], self.axis.size)

    @property
    def across_band(self) -> Float[np.ndarray, " points"]:
        return 2 * (self.axis - self.axis[0]) / np.ptp(self.axis) - 1


def average(values: Float[Any, " fine"], count: int) -> Float[Any, " points"]:
    """Of each `count` neighbours. NumPy or JAX."""
    return values[: values.size // count * count].reshape(-1, count).mean(1)


def _at_nodes(t_range: np.ndarray) -> np.ndarray:
    return t_range[0] * (t_range[1] / t_range[0]) ** ((polynomial.NODES + 1) / 2)


def _band_points(axis: np.ndarray, setup: Setup) -> slice:
    if setup.band is None:
        lines = setup.lines.wavenumber
        require_lines_in(setup.lines, axis[0], axis[-1])
        # Past the ends of a list, what absorbs is unknown.
        margin = max(0.5, 2 * np.ptp(lines) / lines.size)
        low, high = lines[0] - margin, lines[-1] + margin
    else:
        low, high = setup.band
    points = slice(int(np.searchsorted(axis, low)), int(np.searchsorted(axis, high, "right")))
    count = points.stop - points.start
    if count < _FEWEST_POINTS:
        # Either the file's axis or the band may be in another unit.
        hint = unit_hint(axis[0], axis[-1], np.array([low, high])) or unit_hint(low, high, axis)
        remedy = f"at least {_FEWEST_POINTS} are needed" if count else hint or CHECK_THE_BAND
        raise InputError(
            f"the band {low:g}–{high:g} cm⁻¹ holds {count} points of the spectrum, which covers "
            f"{span(axis)}; {remedy}",
            "no_match",
        )
    return points


def _gas(lines: LineList, t_range: np.ndarray) -> Gas:
    strength = strengths_at_each(*unpack(lines), _at_nodes(t_range))
    importance = (strength / np.maximum(strength.max(0), 1e-300)).max(1)
    kept = importance >= min(_FAINTEST_LINE, importance.max())
    return Gas(lines.select(kept), strength[kept], importance[kept])


def _reaching(lines: LineList, low: float, high: float) -> LineList:
    """A further gas with no line there keeps its nearest, so that every gas has arrays."""
    distance = np.maximum(low - lines.wavenumber, lines.wavenumber - high)
    return lines.select(distance <= max(0, distance.min()))


def covered_range(setup: Setup) -> tuple[float, float]:
    """The temperatures that the partition sums of all the lines cover, K."""
    ranges = np.array([common_range(unpack(lines)[1]) for lines in gases_of(setup)])
    return float(ranges[:, 0].max()), float(ranges[:, 1].min())


def survey(
    wavenumber: np.ndarray, setup: Setup, stated_range: tuple[float, float] | None
) -> Survey:
    """The gas is modelled over `USUAL_RANGE`, and over whatever the stated range adds to it."""
    points = _band_points(wavenumber, setup)
    axis = wavenumber[points]
    require_lines_in(setup.lines, axis[0], axis[-1])
    room, resolution = setup.room_air, setup.instrument.resolution if setup.instrument else 0.0
    wing = setup.wing or default_wing(max(pressure_of(setup), room.pressure_atm if room else 0))
    reach = wing + 3 * resolution
    lists = [_reaching(lines, axis[0] - reach, axis[-1] + reach) for lines in gases_of(setup)]
    near = replace(setup, lines=lists[0], further_gases=lists[1:])
    for lines in lists if stated_range else ():
        require_all_cover(unpack(lines)[1], np.array(stated_range))
    ends = [*USUAL_RANGE, *(stated_range or ())]
    t_range = np.clip([min(ends), max(ends)], *covered_range(near))
    gases = tuple(_gas(lines, t_range) for lines in lists)
    near = replace(near, lines=gases[0].lines, further_gases=[gas.lines for gas in gases[1:]])
    half_width = typical_half_width(near, _TYPICAL_KELVIN, resolution)
    per_half_width = half_width / max(np.percentile(np.diff(axis), _COARSE_PERCENTILE), 1e-12)
    most = axis.size // _FEWEST_AVERAGES
    averaged = max(min(int(per_half_width / _POINTS_PER_HALF_WIDTH), most), 1)
    axis = average(axis, averaged)
    return Survey(near, wavenumber, points, averaged, axis, gases, t_range, half_width)
