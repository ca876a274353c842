"""Everything about a set-up that no spectrum changes, as one pytree of padded arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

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
from ntjax.spectra.effects.wander import sines
from ntjax.spectra.layout.candidates import Candidates, choose_candidates, is_crowded
from ntjax.spectra.layout.segments import Segments, cut_into_segments, segment_width
from ntjax.spectra.layout.survey import Survey, gas_kelvin
from ntjax.spectra.layout.table import TILE, Table, tabulate
from ntjax.spectra.setup.conditions import typical_half_width

# In a segment: candidates of each gas, the lines that are chosen, and their errors that are fitted.
_ROOM, _ROOM_IF_CROWDED = (64, 24, 64), (160, 64, 160)
_AXIS_LEEWAY = 10  # half widths that a later spectrum's axis may lie off the first one's
_BLUR_RESOLUTIONS = 6  # beyond a segment, from where a line still shows in it
_MOST_OF_A_FILE = 0.45  # a band that keeps more is padded as the whole, to share its programs


def _static() -> Any:
    return field(metadata={"static": True})


class Windows(NamedTuple):
    first: Int[Any, " windows"]  # of its fine points
    count: Int[Any, " windows"]
    step: Float[Any, " windows"]  # between those, cm⁻¹
    half_width: Float[Any, " windows"]  # of a typical line as the instrument shows it, cm⁻¹
    averaged: Float[Any, " windows"]  # measured points in each of a segment's
    spacing: Float[Any, " windows"]  # of a segment's points, cm⁻¹
    correlation: Float[Any, " windows"]
    is_light: Bool[Any, " windows"]
    faintest: Float[Any, " windows"]  # of an excerpt's lines, over the strongest; else zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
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

    def absorbance(self, signal: Float[Any, "*rows all"]) -> Float[Any, "*rows segments points"]:
        """NumPy or JAX."""
        xp, each = namespace(signal), [survey.absorbance(signal) for survey in self.surveys]
        return xp.take(xp.concatenate(each, -1), self.model.segments.points, -1, mode="clip")

    def with_noise(self, surveys: Sequence[Survey]) -> "Layout":
        """With their correlation, their wander, and a free wave for each etalon."""
        model, segments = self.model, self.model.segments
        baseline, wandering = segments.baseline.copy(), 0 * sines(segments.position)[0]
        for window, survey in enumerate(surveys):
            own = segments.window == window
            terms, span = sines(segments.position[own])
            wandering[own] = survey.wander.sigmas(span)[:, None] * terms
            for index, frequency in enumerate(survey.etalons):
                phase = 2 * np.pi * frequency * segments.position[own]
                waves = model.priors.baseline * np.sin(phase), model.priors.baseline * np.cos(phase)
                baseline[own, -1 - 2 * index], baseline[own, -2 - 2 * index] = waves
        baseline = np.hstack([baseline, np.float32(wandering)]) if wandering.any() else baseline
        windows = model.windows._replace(correlation=np.array([s.correlation for s in surveys]))
        model = replace(model, segments=segments._replace(baseline=baseline), windows=windows)
        return Layout(model, surveys)

    def joined(self, values: Float[np.ndarray, "segments points"], window: int) -> np.ndarray:
        """On the window's averaged axis."""
        segments = self.model.segments
        return values[segments.valid & (segments.window[:, None] == window)]


def _fine_axis(survey: Survey, lowest_atm: float) -> np.ndarray:
    """Whole tiles."""
    each = itertools.product(survey.gases, (300, 600, 1200))
    narrowest = min(typical_half_width(g.lines, survey.setup, t, lowest_atm) for g, t in each)
    ends = survey.true_axis[[0, -1]] + _AXIS_LEEWAY * survey.half_width * np.array([-1, 1])
    fine = fine_axis(survey.extent.instrument, ends[0], ends[1], narrowest)
    count = size_class(fine.size, TILE) if survey.resolution else -(-fine.size // TILE) * TILE
    return fine[0] + np.ptp(fine) / (fine.size - 1) * np.arange(count)


def _prior(
    surveys: Sequence[Survey], priors: Priors, table: Table, span: float, modes: int
) -> Parameters:
    setup = surveys[0].setup
    shared = Shared(
        **broadening.prior(setup, priors, table.self_broadening[:, 0]),
        **room_air.prior(setup, priors),
        **stray_light.common_prior(priors),
        **strengths.prior(setup, priors, span, modes),
    )
    effects = [Parameters(np.zeros(len(surveys[0].gases) * GAS_NODES)), *shared]
    for survey in surveys:
        effects += Own(
            **axis.prior(priors, survey.displacement, survey.half_width, np.ptp(survey.axis) / 2),
            **stray_light.prior(priors),
            **instrument.prior(survey.extent.instrument, priors),
        )
    return concatenated(effects)


def lay_out(
    surveys: Sequence[Survey], signal: np.ndarray, priors: Priors, modes: int, pressures: np.ndarray
) -> Layout:
    """`signal` is that of one spectrum, and only tells how the power varies.

    Args:
        modes: How many there is room for in `Candidates.modes`.
        pressures: The lowest and the highest that a spectrum may have, atm.
    """
    first, axes = surveys[0], [_fine_axis(survey, pressures[0]) for survey in surveys]
    share = first.extent.share if first.extent.share > _MOST_OF_A_FILE else 1
    table = tabulate(surveys, axes, pressures, size_class(sum(map(len, axes)) / share, 4 * TILE))
    candidates, lines, errors = _ROOM_IF_CROWDED if any(map(is_crowded, surveys)) else _ROOM
    width, parts, blurred, measured, tabulated = max(map(segment_width, surveys)), [], 0, 0, 0
    has_optics = any(each.resolution for each in surveys)
    for index, (survey, fine) in enumerate(zip(surveys, axes, strict=True)):
        cut, step = cut_into_segments(survey, signal, priors, width), fine[1] - fine[0]
        ends = survey.true_axis[cut.points[:, [0, -1]]]
        near = choose_candidates(survey, priors, ends, fine[0], candidates, modes)
        cut = cut._replace(window=cut.window + index, points=cut.points + measured)
        seen = survey.half_width, 1.0 * survey.averaged, survey.spacing, 1.0, survey.is_light
        faintest = max(gas.importance.min() * gas.lines.is_excerpt for gas in survey.gases)
        window = Windows(*map(np.atleast_1d, (tabulated, fine.size, step, *seen, faintest)))
        parts.append((window, cut._replace(position=cut.position - fine[0]), near))
        measured, tabulated = measured + survey.axis.size, tabulated + fine.size
        reach = np.diff(ends).max() + 2 * _BLUR_RESOLUTIONS * survey.resolution
        blurred = max(blurred, min(size_class(reach / step), fine.size) * has_optics)
    optics = (
        optics_for(survey.extent.instrument, fine[1] - fine[0], fine.size)
        for survey, fine in zip(surveys, axes, strict=True)
    )
    windows, *rest = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    count = len(rest[0].valid)
    segments, near = padded(rest, size_class(round(count / share)))
    segments.valid[count:], near.nearness[count:] = False, 0
    areas = (near.strength * near.nearness[..., None]).reshape(-1, len(first.gases), GAS_NODES)
    ends = np.array([min(s.axis[0] for s in surveys), max(s.axis[-1] for s in surveys)])
    model = Model(
        t_range=first.t_range,
        ends=ends,
        table=table,
        optics=tuple(optics) if has_optics else (),
        windows=windows,
        segments=segments,
        candidates=near,
        area_gram=np.einsum("lga,lgb->gab", areas, areas, optimize=True),
        room=room_air.room_of(first.setup),
        prior=_prior(surveys, priors, table, np.ptp(ends), modes),
        priors=priors,
        well_mixed=np.bool_(first.setup.well_mixed),
        chosen_lines=lines,
        fitted_errors=errors,
        blurred_points=blurred,
    )
    return Layout(model, surveys).with_noise(surveys)
