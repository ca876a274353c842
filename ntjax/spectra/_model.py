"""Everything about a set-up that no spectrum changes, as one pytree."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial import legendre

from ntjax.physics import Band, prepare_band
from ntjax.spectra._candidates import Candidates, choose_candidates, slot_count
from ntjax.spectra._optics import Optics, optics_for
from ntjax.spectra._segments import (
    Segments,
    baseline_terms,
    cut_into_segments,
    dimness,
    power_ramps,
)
from ntjax.spectra._setup import pressure_of, room_fractions_of
from ntjax.spectra._simulate import typical_half_width
from ntjax.spectra._survey import Survey
from ntjax.spectra.blocks import BLOCKS, BlockPrior, Scale

LIGHT = ("intensity", "transmittance")
_NARROWEST_AT_KELVIN = (300.0, 600.0, 1200.0)
_AXIS_LEEWAY = 1.0  # cm⁻¹ beyond the stated axis that a shifted one may reach
_WINDOW_RESOLUTIONS = 6  # beyond a segment, from where a line still shows in it
_WINDOW_STEP = 1.25  # between the sizes that windows come in
_LUMP_HALF_WIDTHS, _LUMP_POINTS = 2, (4, 64)


def _static() -> Any:
    return dataclasses.field(metadata={"static": True})


class Features(NamedTuple):
    """What a first fit finds in its residual."""

    etalons: tuple[float, ...] = ()  # cycles per cm⁻¹
    unlisted: Any = ()  # the span of each line that the list lacks, cm⁻¹


class Room(NamedTuple):
    kelvin: Any
    pressure_atm: Any
    mole_fraction: Float[Any, " gases"]
    length_cm: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Readout:
    """The part of a `Model` that each spectrum needs."""

    segments: Segments
    axis: Float[Any, "segments width"]  # as stated, cm⁻¹
    noise_shape: Float[Any, "segments width"]  # noise in absorbance grows where power is low
    unlisted: Bool[Any, "segments width"]  # at lines that the list lacks
    priors: dict[str, BlockPrior]
    scale: Scale
    t_range: Float[Any, "2"]
    points: tuple[int, int] = _static()  # the band's first point, and the one past its last
    averaged: int = _static()
    lump: int = _static()  # points that together span about a line
    quantity: str = _static()
    well_mixed: bool = _static()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Model:
    """Positions are in cm⁻¹ from `origin`, as in a `Band`."""

    readout: Readout
    origin: Any
    offset: Float[Any, " points"]  # the stated axis
    dimness: Float[Any, " points"]  # the mean power over that at each point
    bands: tuple[Band, ...]  # on that axis, or with `optics` on the fine one
    wing: Any  # NaN for the default at each pressure
    optics: Optics | None
    room: Room | None
    baseline: Float[Any, "segments terms width"]
    candidates: Candidates
    slots: int = _static()
    window: int = _static()  # fine points that a segment's lines are drawn on


def build_model(
    survey: Survey,
    quantity: str,
    displacement: np.ndarray,
    absorbance: Float[np.ndarray, " points"],
    further_slots: int = 0,
) -> Model:
    """`displacement` and `absorbance` are those of one spectrum, and only lay the band out."""
    setup, axis = survey.setup, survey.axis
    true_axis = axis - legendre.legval(survey.across_band, displacement)
    segments = cut_into_segments(survey, true_axis)
    ends = true_axis[segments.points[:, [0, -1]]]
    optics, line_axis, window = None, axis, 0
    if setup.instrument is not None:
        narrowest = min(typical_half_width(setup, kelvin) for kelvin in _NARROWEST_AT_KELVIN)
        low, high = axis[0] - _AXIS_LEEWAY, axis[-1] + _AXIS_LEEWAY
        optics, line_axis = optics_for(setup.instrument, low, high, narrowest)
        span = np.diff(ends).max() + 2 * _WINDOW_RESOLUTIONS * survey.resolution
        window = min(
            int(_WINDOW_STEP ** np.ceil(np.log(span / optics.step) / np.log(_WINDOW_STEP))),
            line_axis.size,
        )
    origin = np.round(line_axis.mean())
    if optics is not None:
        optics = dataclasses.replace(optics, start=optics.start - origin)

    middle, half_span = (axis[0] + axis[-1]) / 2 - origin, np.ptp(axis) / 2
    scale = Scale(*np.array([survey.half_width, survey.points_per_half_width, middle, half_span]))
    priors = {block.name: block.prior(setup, scale) for block in BLOCKS}
    in_segments = segments.split(axis)
    darkness = segments.split(absorbance) * (quantity in LIGHT)
    ramps = power_ramps(in_segments, darkness)
    lump = 2 ** round(np.log2(_LUMP_HALF_WIDTHS * survey.points_per_half_width + 1e-9))
    readout = Readout(
        segments,
        in_segments,
        np.exp(ramps).astype(np.float32),
        np.zeros(ramps.shape, bool),
        {name: prior for name, prior in priors.items() if prior is not None},
        scale,
        survey.t_range,
        (survey.points.start, survey.points.stop),
        survey.averaged,
        int(np.clip(lump, *_LUMP_POINTS)),
        quantity,
        setup.well_mixed and len(survey.gases) > 1,
    )
    slots = slot_count(survey, ends) + further_slots
    return Model(
        readout,
        origin,
        axis - origin,
        dimness(segments, in_segments, darkness, ramps),
        tuple(_band(survey, gas.lines, line_axis) for gas in survey.gases),
        np.float64(setup.wing or np.nan),
        optics,
        _room(survey),
        baseline_terms(in_segments, ramps, ()),
        choose_candidates(survey, ends, slots),
        slots,
        window,
    )


def with_features(model: Model, features: Features) -> Model:
    readout, (starts, ends) = model.readout, np.reshape(features.unlisted, (-1, 2)).T
    axis, ramps = np.asarray(readout.axis), np.log(np.asarray(readout.noise_shape, float))
    unlisted = np.searchsorted(starts, axis) > np.searchsorted(ends, axis)
    return dataclasses.replace(
        model,
        readout=dataclasses.replace(readout, unlisted=unlisted),
        baseline=baseline_terms(axis, ramps, features.etalons),
    )


def _band(survey: Survey, lines: Any, axis: np.ndarray) -> Band:
    """With every surveyed line, since the wings are set anew for each pressure."""
    setup = survey.setup
    beyond = max(axis[0] - lines.wavenumber[0], lines.wavenumber[-1] - axis[-1], 0)
    wing = beyond + (setup.wing or 1)
    band = prepare_band(lines, axis, pressure_of(setup), lineshape=setup.lineshape, wing=wing)
    return dataclasses.replace(band, passes=(None, None))


def _room(survey: Survey) -> Room | None:
    if (air := survey.setup.room_air) is None:
        return None
    values = air.temperature, air.pressure_atm, room_fractions_of(survey.setup), air.length_cm
    return Room(*(np.array(value, float) for value in values))
