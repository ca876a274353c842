"""Everything about a set-up that no spectrum changes, as one pytree of padded arrays."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import legendre

from ntjax._core.arrays import namespace, padded, size_class
from ntjax.spectra.effects import axis, broadening, instrument, room_air, stray_light, strengths
from ntjax.spectra.effects.optics import Optics, fine_axis, optics_for
from ntjax.spectra.effects.parameters import (
    GAS_NODES,
    OWN_TERMS,
    Own,
    Parameters,
    Shared,
    Unknowns,
    concatenated,
    named,
)
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout import segments as cutting
from ntjax.spectra.layout.absorbance import LIGHT, average, to_absorbance
from ntjax.spectra.layout.candidates import Candidates, choose_candidates, is_crowded
from ntjax.spectra.layout.survey import Survey, gas_kelvin
from ntjax.spectra.layout.table import TILE, Table, tabulate
from ntjax.spectra.setup.conditions import typical_half_width

# In a segment: candidates of each gas, the lines that are chosen, and their errors that are fitted.
_ROOM, _ROOM_IF_CROWDED = (64, 24, 64), (160, 64, 160)
_AXIS_LEEWAY = 10  # half widths that a later spectrum's axis may lie off the first one's
_BLUR_RESOLUTIONS = 6  # beyond a segment, from where a line still shows in it
_MOST_OF_A_FILE = 0.45  # a band that keeps more is padded as the whole, to share its programs


def _static() -> Any:
    return dataclasses.field(metadata={"static": True})


class Features(NamedTuple):
    """What one spectrum showed of a window, which lays it out for all."""

    quantity: str
    displacement: Float[np.ndarray, " terms"]  # of the axis
    etalons: tuple[float, ...] = ()  # cycles per cm⁻¹
    correlation: float = 1.0  # neighbouring points whose noise counts as one


class Segments(NamedTuple):
    """Those of all windows, end to end."""

    window: Int[Any, " segments"]
    valid: Bool[Any, "segments points"]  # False on padding
    position: Float[Any, "segments points"]  # the stated axis, from the table's start, cm⁻¹
    across: Float[Any, "segments points"]  # from −1 at the bottom of the window to 1 at its top
    dimness: Float[Any, "segments points"]  # the mean power over that at each point
    baseline: Float[Any, "segments terms points"]


class Windows(NamedTuple):
    first: Int[Any, " windows"]  # of its fine points
    count: Int[Any, " windows"]
    step: Float[Any, " windows"]  # between those, cm⁻¹
    half_width: Float[Any, " windows"]  # of a typical line as the instrument shows it, cm⁻¹
    averaged: Float[Any, " windows"]  # measured points in each of a segment's
    spacing: Float[Any, " windows"]  # of a segment's points, cm⁻¹
    correlation: Float[Any, " windows"]
    is_light: Bool[Any, " windows"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Model:
    t_range: Float[Any, "2"]  # that the gas is modelled over, K
    ends: Float[Any, "2"]  # of all windows, cm⁻¹
    table: Table
    optics: tuple[Optics, ...]  # for each window; empty if none has an instrument function
    windows: Windows
    segments: Segments
    candidates: Candidates
    area_gram: Float[Any, "gases nodes nodes"]  # columns times this give the lines' squared areas
    room: room_air.Room
    prior: Parameters  # over all unknowns; a fit sets that of the gas
    priors: Priors
    well_mixed: Any
    chosen_lines: int = _static()  # in a segment
    fitted_errors: int = _static()  # of those lines
    blurred_points: int = _static()  # fine ones that an instrument function brings into a segment

    @property
    def kelvin(self) -> Float[Any, " nodes"]:
        return gas_kelvin(self.t_range)

    @property
    def places(self) -> Unknowns:
        """Of each unknown in their vector."""
        return self.named(np.arange(self.prior.sigma.size))

    @property
    def common(self) -> int:
        """How many unknowns come before the windows' own."""
        return self.prior.sigma.size - self.windows.step.size * OWN_TERMS

    def named(self, vector: Any) -> Unknowns:
        return named(vector, len(self.area_gram), self.windows.step.size)

    def by_window(self, values: Float[Any, "segments *rest"]) -> Float[Any, "windows *rest"]:
        """Sums over each window's segments. NumPy or JAX."""
        is_in = self.segments.window == np.arange(self.windows.step.size)[:, None]
        return namespace(values).tensordot(is_in.astype(values.dtype), values, 1)


class Layout(NamedTuple):
    """A model, and the way into it from a raw signal."""

    model: Model
    surveys: Sequence[Survey]
    features: Sequence[Features]
    points: Int[Any, "segments points"]  # among the windows' averaged points, end to end

    def absorbance(self, signal: Float[Any, "*rows all"]) -> Float[Any, "*rows segments points"]:
        """NumPy or JAX."""
        xp, windows = namespace(signal), zip(self.surveys, self.features, strict=True)
        each = [absorbance_of(survey, found.quantity, signal) for survey, found in windows]
        return xp.take(xp.concatenate(each, -1), self.points, -1, mode="clip")

    def with_noise(self, features: Sequence[Features]) -> "Layout":
        """With a wave of free amplitude and phase for each etalon, and each window's correlation."""
        model, segments = self.model, self.model.segments
        baseline, first = segments.baseline.copy(), -2 * cutting.MOST_ETALONS
        for window, found in enumerate(features):
            for index, frequency in enumerate(found.etalons):
                phase = 2 * np.pi * frequency * segments.position[own := segments.window == window]
                baseline[own, first + 2 * index] = model.priors.baseline * np.cos(phase)
                baseline[own, first + 2 * index + 1] = model.priors.baseline * np.sin(phase)
        windows = model.windows._replace(correlation=np.array([f.correlation for f in features]))
        model = dataclasses.replace(
            model, segments=segments._replace(baseline=baseline), windows=windows
        )
        return self._replace(model=model, features=features)

    def joined(self, values: Float[np.ndarray, "segments points"], window: int) -> np.ndarray:
        """On the window's averaged axis."""
        segments = self.model.segments
        return values[segments.valid & (segments.window[:, None] == window)]


def absorbance_of(survey: Survey, quantity: str, signal: Any) -> Float[Any, "*rows points"]:
    return average(to_absorbance(signal[..., survey.extent.points], quantity), survey.averaged)


def _true_axis(survey: Survey, features: Features) -> np.ndarray:
    return survey.axis - legendre.legval(survey.across, features.displacement)


def _fine_axis(survey: Survey, features: Features, lowest_atm: float) -> np.ndarray:
    """Whole tiles."""
    narrowest = min(
        typical_half_width(gas.lines, survey.setup, kelvin, lowest_atm)
        for gas in survey.gases
        for kelvin in (300, 600, 1200)
    )
    low, high = _true_axis(survey, features)[[0, -1]]
    leeway = _AXIS_LEEWAY * survey.half_width
    fine = fine_axis(survey.extent.instrument, low - leeway, high + leeway, narrowest)
    count = size_class(fine.size, TILE) if survey.resolution else -(-fine.size // TILE) * TILE
    return fine[0] + np.ptp(fine) / (fine.size - 1) * np.arange(count)


def _prior(
    surveys: Sequence[Survey],
    features: Sequence[Features],
    priors: Priors,
    table: Table,
    span: float,
    modes: int,
) -> Parameters:
    setup = surveys[0].setup
    shared = Shared(
        **broadening.prior(setup, priors, table.self_broadening[:, 0]),
        **room_air.prior(setup, priors),
        **stray_light.common_prior(priors),
        **strengths.prior(setup, priors, span, modes),
    )
    own = [
        Own(
            **axis.prior(priors, found.displacement, survey.half_width, np.ptp(survey.axis) / 2),
            **stray_light.prior(priors),
            **instrument.prior(survey.extent.instrument, priors),
        )
        for survey, found in zip(surveys, features, strict=True)
    ]
    gas = Parameters(np.zeros(len(surveys[0].gases) * GAS_NODES))
    return concatenated([gas, *shared, *(effect for each in own for effect in each)])


def lay_out(
    surveys: Sequence[Survey],
    features: Sequence[Features],
    signal: np.ndarray,
    priors: Priors,
    modes: int,
    pressures: np.ndarray,
) -> Layout:
    """`signal` is that of one spectrum, and only tells how the power varies.

    Args:
        modes: How many there is room for in `Candidates.modes`.
        pressures: The lowest and the highest that a spectrum may have, atm.
    """
    axes = [_fine_axis(*each, pressures[0]) for each in zip(surveys, features, strict=True)]
    share = surveys[0].extent.share if surveys[0].extent.share > _MOST_OF_A_FILE else 1
    table = tabulate(surveys, axes, pressures, size_class(sum(map(len, axes)) / share, 4 * TILE))
    steps, counts = np.array([fine[1] - fine[0] for fine in axes]), np.array(list(map(len, axes)))
    width = max(map(cutting.segment_width, surveys))
    cuts = [
        cutting.cut_into_segments(survey, _true_axis(survey, found), width)
        for survey, found in zip(surveys, features, strict=True)
    ]
    spans = [
        _true_axis(survey, found)[points[:, [0, -1]]]
        for survey, found, (points, _) in zip(surveys, features, cuts, strict=True)
    ]
    candidates, lines, errors = _ROOM_IF_CROWDED if any(map(is_crowded, surveys, spans)) else _ROOM

    parts, before, blurred = [], 0, 0
    for index, (survey, found, (points, valid)) in enumerate(
        zip(surveys, features, cuts, strict=True)
    ):
        stated, origin = survey.axis[points], axes[index][0]
        darkness = absorbance_of(survey, found.quantity, signal)[points] * (found.quantity in LIGHT)
        darkness = np.where(valid, darkness, np.nan)
        ramps = cutting.power_ramps(stated, darkness)
        segments = Segments(
            window=np.full(len(points), index),
            valid=valid,
            position=stated - origin,
            across=survey.across[points],
            dimness=cutting.dimness(stated, darkness, ramps),
            baseline=np.float32(cutting.baseline_terms(stated, ramps, priors)),
        )
        near = choose_candidates(survey, priors, spans[index], origin, candidates, modes)
        parts.append((segments, near, before + points))
        before += survey.axis.size
        reach = np.diff(spans[index]).max() + 2 * _BLUR_RESOLUTIONS * survey.resolution
        blurred = max(blurred, min(size_class(reach / steps[index]), table.room.shape[1]))
    whole = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    count = len(whole[2])
    segments, near, points = padded(whole, size_class(round(count / share)))
    segments.valid[count:], near.nearness[count:] = False, 0

    gases, has_optics = len(surveys[0].gases), any(each.extent.instrument for each in surveys)
    areas = (near.strength * near.nearness[..., None]).reshape(-1, gases, GAS_NODES)
    ends = np.array([min(s.axis[0] for s in surveys), max(s.axis[-1] for s in surveys)])
    model = Model(
        t_range=surveys[0].t_range,
        ends=ends,
        table=table,
        optics=tuple(
            optics_for(survey.extent.instrument, step, int(size))
            for survey, step, size in zip(surveys, steps, counts, strict=True)
            if has_optics
        ),
        windows=Windows(
            first=counts.cumsum() - counts,
            count=counts,
            step=steps,
            half_width=np.array([each.half_width for each in surveys]),
            averaged=np.array([each.averaged for each in surveys], float),
            spacing=np.array([each.half_width / each.points_per_half_width for each in surveys]),
            correlation=np.ones(len(surveys)),
            is_light=np.array([each.quantity in LIGHT for each in features]),
        ),
        segments=segments,
        candidates=near,
        area_gram=np.einsum("lga,lgb->gab", areas, areas, optimize=True),
        room=room_air.room_of(surveys[0].setup),
        prior=_prior(surveys, features, priors, table, np.ptp(ends), modes),
        priors=priors,
        well_mixed=np.bool_(surveys[0].setup.well_mixed),
        chosen_lines=lines,
        fitted_errors=errors,
        blurred_points=blurred * has_optics,
    )
    return Layout(model, surveys, features, points).with_noise(features)
