"""Everything about one window that no spectrum changes, as a pytree of padded arrays."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial import legendre

from ntjax._core.arrays import padded, power_of_four, size_class
from ntjax._core.linelist import LineList
from ntjax.physics import MOST_SPECIES, Band, prepare_band
from ntjax.spectra.effects import axis as axis_error
from ntjax.spectra.effects import instrument, stray_light
from ntjax.spectra.effects.optics import Optics, optics_for
from ntjax.spectra.effects.parameters import Own, Parameters, concatenated
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.absorbance import LIGHT, average, to_absorbance
from ntjax.spectra.layout.candidates import Candidates, choose_candidates, is_crowded
from ntjax.spectra.layout.segments import (
    Segments,
    baseline_terms,
    cut_into_segments,
    dimness,
    power_ramps,
)
from ntjax.spectra.layout.survey import Survey
from ntjax.spectra.setup.conditions import pressure_of, typical_half_width

# Candidates of each gas in a segment, and how many of their errors are fitted there.
_ROOM, _ROOM_IF_CROWDED = (48, 96), (112, 208)
_NARROWEST_AT_KELVIN = (300.0, 600.0, 1200.0)
_AXIS_LEEWAY = 1.0  # cm⁻¹ beyond the stated axis that a shifted one may reach
_BLUR_RESOLUTIONS = 6  # beyond a segment, from where a line still shows in it
_LUMP_HALF_WIDTHS, _LUMP_POINTS = 2, (4, 64)
_FEWEST_LINES, _POINTS_PER_LINE = 256, 4  # that a list is padded to, so that bands share programs
_FAR = 1e4  # cm⁻¹; padding lies where no line reaches it


class Features(NamedTuple):
    """What one spectrum showed of a window, which lays it out for all."""

    quantity: str
    displacement: Float[np.ndarray, " terms"]  # of the axis
    etalons: tuple[float, ...] = ()  # cycles per cm⁻¹
    unlisted: Any = ()  # the span of each line that the list lacks, cm⁻¹


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Window:
    """Positions are in cm⁻¹ from `origin`, as in a `Band`. Only three sizes are static."""

    origin: Any
    offset: Float[Any, "segments width"]  # the stated axis
    ends: Float[Any, "2"]  # of that axis
    valid: Bool[Any, "segments width"]  # False on padding
    half_width: Any  # of a typical line as the instrument shows it, cm⁻¹
    step: Any  # cm⁻¹
    averaged: Any
    is_light: Any
    is_lone: Any  # the path has no other window
    noise_shape: Float[Any, "segments width"]  # noise in absorbance grows where power is low
    dimness: Float[Any, "segments width"]  # the mean power over that at each point
    unlisted: Bool[Any, "segments width"]  # at lines that the list lacks
    baseline: Float[Any, "segments terms width"]
    bands: tuple[Band, ...]  # on the stated axis, or with `optics` on the fine one
    optics: Optics | None
    candidates: Candidates
    own: Parameters
    own_sigma_if_clear: Float[Any, " own"]  # as long as no stray light is seen
    errors: int = dataclasses.field(metadata={"static": True})  # of lines, fitted in a segment
    lump: int = dataclasses.field(metadata={"static": True})  # points that span about a line
    blurred_points: int = dataclasses.field(metadata={"static": True})  # fine ones, a segment

    def across(self, offset: Any) -> Any:
        """From −1 at the bottom of the window to 1 at its top."""
        return (2 * (offset - self.ends[0]) / (self.ends[1] - self.ends[0]) - 1).clip(-1, 1)


class Layout(NamedTuple):
    """A window, and the way into it from a raw signal."""

    survey: Survey
    features: Features
    segments: Segments
    window: Window

    def absorbance(self, signal: Float[Any, "*rows all"]) -> Float[Any, "*rows segments width"]:
        """NumPy or JAX."""
        return self.segments.split(absorbance_of(self.survey, self.features.quantity, signal))


def absorbance_of(survey: Survey, quantity: str, signal: Any) -> Float[Any, "*rows points"]:
    return average(to_absorbance(signal[..., survey.extent.points], quantity), survey.averaged)


def lay_out(
    survey: Survey,
    features: Features,
    signal: np.ndarray,
    priors: Priors,
    modes: int,
    of_beam: Sequence[Survey],
) -> Layout:
    """`signal` is that of one spectrum, and only tells how the power varies."""
    axis, is_light = survey.axis, features.quantity in LIGHT
    true_axis = axis - legendre.legval(survey.across, features.displacement)
    segments = cut_into_segments(survey, true_axis)
    in_segments, is_real = segments.split(axis), segments.valid[:, :1]
    ends = true_axis[segments.points[:, [0, -1]]]
    origin = np.round(axis.mean())
    offset = in_segments - origin + _FAR * ~is_real
    optics, line_offset, blurred_points = None, offset.ravel(), 0
    if survey.extent.instrument is not None:
        optics, fine = _optics(survey)
        optics, line_offset = (
            dataclasses.replace(optics, start=optics.start - origin),
            fine - origin,
        )
        reach = np.diff(ends).max() + 2 * _BLUR_RESOLUTIONS * survey.resolution
        blurred_points = min(size_class(reach / optics.step), fine.size)

    absorbance = segments.split(absorbance_of(survey, features.quantity, signal))
    darkness = np.where(segments.valid, absorbance * is_light, np.nan)
    ramps = power_ramps(in_segments, darkness)
    lines, errors = _ROOM_IF_CROWDED if is_crowded(survey, ends[is_real[:, 0]]) else _ROOM
    starts, stops = np.reshape(features.unlisted, (-1, 2)).T
    window = Window(
        origin=origin,
        offset=offset,
        ends=axis[[0, -1]] - origin,
        valid=segments.valid,
        half_width=np.float64(survey.half_width),
        step=np.float64(survey.half_width / survey.points_per_half_width),
        averaged=np.float64(survey.averaged),
        is_light=np.bool_(is_light),
        is_lone=np.bool_(len(of_beam) == 1),
        noise_shape=np.exp(ramps).astype(np.float32),
        dimness=dimness(in_segments, darkness, ramps),
        unlisted=np.searchsorted(starts, in_segments) > np.searchsorted(stops, in_segments),
        baseline=baseline_terms(in_segments, ramps, is_real.sum(), features.etalons, priors),
        bands=tuple(_band(survey, gas.lines, origin, line_offset) for gas in survey.gases),
        optics=optics,
        candidates=choose_candidates(survey, priors, ends + _FAR * ~is_real, lines, modes),
        own=_own_prior(survey, priors, priors.stray_light),
        own_sigma_if_clear=_own_prior(survey, priors, priors.stray_light_unseen).sigma,
        errors=errors,
        lump=_lump(survey, of_beam),
        blurred_points=blurred_points,
    )
    return Layout(survey, features, segments, window)


def _lump(survey: Survey, of_beam: Sequence[Survey]) -> int:
    """A power of two. Like windows are rounded alike, so that they share their programs."""
    typical = np.median([each.points_per_half_width for each in of_beam]) + 1e-9
    factors = [_LUMP_HALF_WIDTHS * typical, survey.points_per_half_width / typical + 1e-9]
    return int(np.clip(2 ** np.log2(factors).round().sum(), *_LUMP_POINTS))


def _own_prior(survey: Survey, priors: Priors, stray_sigma: Any) -> Parameters:
    return concatenated(
        Own(
            **axis_error.prior(priors, survey.half_width, np.ptp(survey.axis) / 2),
            **stray_light.prior(stray_sigma, priors.stray_light_variation, priors.offset),
            **instrument.prior(survey.extent.instrument, priors),
        )
    )


def _optics(survey: Survey) -> tuple[Optics, np.ndarray]:
    assert survey.extent.instrument is not None
    lines, setup = survey.gases[0].lines, survey.setup
    pressure = min(setup.pressure_range_atm or [pressure_of(setup)])
    narrowest = min(typical_half_width(lines, setup, t, pressure) for t in _NARROWEST_AT_KELVIN)
    low, high = survey.axis[0] - _AXIS_LEEWAY, survey.axis[-1] + _AXIS_LEEWAY
    optics, fine = optics_for(survey.extent.instrument, low, high, narrowest)
    return optics, fine[0] + optics.step * np.arange(size_class(fine.size))


def _band(survey: Survey, lines: LineList, origin: float, offset: np.ndarray) -> Band:
    """With every surveyed line. A `wing` of NaN stands for the default at each pressure."""
    least = max(_FEWEST_LINES, offset.size // _POINTS_PER_LINE)
    setup, length = survey.setup, power_of_four(len(lines), least)
    axis, pressure = survey.axis, pressure_of(setup)
    beyond = max(axis[0] - lines.wavenumber[0], lines.wavenumber[-1] - axis[-1], 0)
    wing = beyond + (setup.wing or 1)
    band = prepare_band(lines, axis, pressure, lineshape=setup.lineshape, wing=wing)
    centre = np.pad(lines.wavenumber - origin, (0, length - len(lines)), constant_values=2 * _FAR)
    return dataclasses.replace(
        band,
        offset=offset,
        centre=centre,
        lines=padded(band.lines, length),
        partitions=padded(band.partitions, MOST_SPECIES),
        core=padded(band.core, length),
        wing=np.float64(setup.wing or np.nan),
        passes=(None, None),
    )
