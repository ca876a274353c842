"""One fit of one spectrum, with a given kernel."""

from typing import NamedTuple

import jax
import numpy as np

from ntjax._core.errors import InputError
from ntjax.spectra._cleaning import correlated_points, robust_sigma, row_medians, spikes
from ntjax.spectra._kernel import Absorber, Adjustment, Kernel
from ntjax.spectra._least_squares import Full, Rough, fit_fully, fit_roughly
from ntjax.spectra._line_errors import TREND_ERRORS, Candidates, LineTerms
from ntjax.spectra._marginalise import Frame, Observed, Priors
from ntjax.spectra._segments import Segments, baseline_terms, cut_into_segments
from ntjax.spectra._setup import mole_fraction_of
from ntjax.spectra._variances import Variances

_SATURATED = 3.0  # absorbance; 5% of the light is left
_NOISIEST = 0.25  # past this the logarithm of a noisy intensity is biased
_FINEST_NOISE = 1e-4  # of the deepest line: no lineshape holds better
_LEAST_SIGNAL_TO_NOISE = 10.0
_WORST_MISMATCH = 0.35
_STRAY_LIGHT = 0.1
_BLUR = 0.1  # variance of an unknown instrument function, in half widths squared
_ROOM_AIR_ERROR = 0.1


class Screened(NamedTuple):
    observed: Observed
    rough: Rough
    mismatch: float  # misfit at the list's lines, relative to their depth, squared
    unexplained: float  # absorbance masked as spikes, relative to the list's lines
    signal_to_noise: float


class Learnt(NamedTuple):
    """The `Variances` of one fit, in a form that serves the next."""

    noise: np.ndarray
    error_scale: np.ndarray
    inflation: np.ndarray  # for each candidate line
    correlation: float


class Attempt(NamedTuple):
    frame: Frame
    screened: Screened
    terms: LineTerms
    which: np.ndarray  # the terms' lines, among the candidates
    priors: Priors
    full: Full

    @property
    def step(self) -> np.ndarray:
        """The change of `Adjustment` that the data ask for."""
        return self.full.common[: len(Adjustment._fields)]

    @property
    def width_response(self) -> np.ndarray:
        """How the lines' area-weighted width changes with `log_width` and with `mole_fraction`."""
        return np.sum(self.terms.shared[:, :2, 1] * self.terms.area[:, None], (0, 2))

    @property
    def was_overconfident(self) -> bool:
        """Whether the fit found errors well above those that it assumed."""
        found, assumed = self.full.variances, self.priors.variances
        return (
            np.hypot(*found.error_scale[:, 0]) > 1.4 * np.hypot(*assumed.error_scale[:, 0])
            or np.max(found.noise / assumed.noise) > 4
            or np.max(found.inflation / assumed.inflation) > 6
        )

    @property
    def weight(self) -> np.ndarray:
        """1/σ of each point, as finally estimated."""
        return self.screened.observed.weight / np.sqrt(self.full.variances.noise)[:, None]


class Fitter:
    """The segments and candidate lines of one axis."""

    def __init__(self, absorber: Absorber, kernel: Kernel) -> None:
        self.absorber = absorber
        self.segments: Segments = cut_into_segments(absorber, kernel)
        self.candidates = Candidates(absorber, self.segments)
        self.points_per_half_width = absorber.half_width / np.median(np.diff(absorber.axis))

    def frame(self, kernel: Kernel, etalons: tuple[float, ...]) -> Frame:
        axis = self.segments.split(self.absorber.axis)
        modes = np.ascontiguousarray(kernel.modes[:, self.segments.points].swapaxes(0, 1))
        known = self.segments.split(kernel.known)
        parts = (axis - axis[:, :1], baseline_terms(axis, etalons), modes, known, kernel.weights)
        return Frame(*jax.device_put((*parts, self.absorber.t_range)))

    def screen(self, frame: Frame, absorbance: np.ndarray) -> Screened:
        """Estimate the noise along the band, and mask spikes and saturated points."""
        known = np.asarray(frame.known)
        values = self.segments.split(absorbance)
        usable = self.segments.valid & np.isfinite(values)
        values = np.where(usable, values - row_medians(values, usable), 0)
        usable &= values < _SATURATED
        floor = _FINEST_NOISE * np.clip(np.max(values, where=usable, initial=0), 1e-9, 1)
        values = values - known
        sigma = np.maximum(robust_sigma(np.diff(values) / np.sqrt(2), usable[:, 1:]), floor)
        weight, spiked = usable / sigma, np.zeros_like(usable)
        for _ in range(3):
            observed = Observed(values, weight, np.ones(len(values)), np.zeros(0))
            rough = fit_roughly(frame, observed)
            model = np.minimum(np.nan_to_num(rough.model) + known, 2 * _SATURATED)
            sigma = np.maximum(robust_sigma(rough.residual, usable), floor)
            # A detector's noise is in the intensity, so it grows in absorbance as light is lost.
            local = sigma * np.exp(model)
            bad = spikes(rough.residual * usable, local, model, 0.7, self.points_per_half_width)
            too_dark = (model > _SATURATED) | (local > _NOISIEST)
            spiked |= bad & usable & ~too_dark
            bad |= too_dark
            moved_the_fit = np.sum((rough.residual * weight)[bad] ** 2) > 100 * len(values.T)
            usable &= ~bad
            weight = usable / local
            if not moved_the_fit:
                break
        level = row_medians(model, usable)
        depth = abs(model - level) * weight
        of_the_gas = rough.model - (row_medians(rough.model, usable) if known.any() else level)
        excess = np.sum(depth * ((rough.residual * weight) ** 2 - 1))
        return Screened(
            Observed(values, weight, (floor / sigma[:, 0]) ** 2, self._distortions(model)),
            rough,
            float(excess / (np.sum(depth * depth**2) + 1e-300)),
            float(abs(rough.residual[spiked].sum()) / (abs(of_the_gas).sum() + 1e-300)),
            float(np.linalg.norm(of_the_gas * weight)),
        )

    def _distortions(self, model: np.ndarray) -> np.ndarray:
        """Stray light flattens deep lines and blur lowers narrow ones; both mimic hot gas."""
        bend = np.pad(np.diff(model, 2) * self.segments.valid[:, 2:], ((0, 0), (1, 1)))
        blur = bend * max(self.points_per_half_width, 1) ** 2 / 2
        return np.stack([model - np.expm1(model), blur], axis=1)

    def unlearnt(self) -> Learnt:
        inflation = np.ones((len(self.candidates.lines), 3))
        return Learnt(np.ones(len(self.segments.points)), np.full((2, 3), 0.7), inflation, 1.0)

    def learn(self, attempt: Attempt) -> Learnt:
        noise, error_scale, by_segment = attempt.full.variances
        inflation = self.unlearnt().inflation
        np.maximum.at(inflation, attempt.which, by_segment.swapaxes(1, 2))
        whitened = attempt.full.residual * attempt.weight
        return Learnt(
            noise, error_scale, inflation, correlated_points(whitened, self.points_per_half_width)
        )

    def fit(
        self, frame: Frame, screened: Screened, adjustment: Adjustment, learnt: Learnt
    ) -> Attempt:
        if not screened.signal_to_noise > _LEAST_SIGNAL_TO_NOISE:
            raise self.refusal("its lines do not stand out of the noise")
        terms, which = self.candidates.terms(screened.rough.density, adjustment)
        stated = Adjustment(
            0, mole_fraction_of(self.absorber.setup), adjustment.shift, adjustment.stretch
        )
        half_width = self.absorber.half_width
        loose = Adjustment(0.1, 0.3, half_width, half_width)
        others = [*TREND_ERRORS, _STRAY_LIGHT, _BLUR, _ROOM_AIR_ERROR]
        priors = Priors(
            np.append(np.subtract(stated, adjustment), np.zeros(len(others))),
            np.append(loose, others),
            Variances(learnt.noise, learnt.error_scale, learnt.inflation[which].swapaxes(1, 2)),
            learnt.correlation,
        )
        for last in (False, True):
            full = fit_fully(frame, screened.observed, terms, priors)
            attempt = Attempt(frame, screened, terms, which, priors, full)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(full)):
                raise self.refusal("the fit broke down")
            # A spike on top of a line shows only once the line itself is fitted.
            weight = attempt.weight
            bad = spikes(full.residual * weight, 1.0, full.model * weight, 0.1, 0) & (weight > 0)
            if last or np.sum((full.residual * weight)[bad] ** 2) < len(weight.T):
                break
            observed = screened.observed._replace(weight=screened.observed.weight * ~bad)
            screened = screened._replace(observed=observed)
        return attempt

    def require_match(self, attempt: Attempt) -> None:
        # Masking hides a misfit, so the more was masked, the better the rest must agree.
        screened = attempt.screened
        if not screened.mismatch * (1 + 2 * screened.unexplained) < _WORST_MISMATCH:
            raise self.refusal("its lines are not where the spectrum's are, or not as deep")
        least = _LEAST_SIGNAL_TO_NOISE * attempt.priors.correlation**0.5
        if screened.signal_to_noise < least:
            raise self.refusal("its lines do not stand out of the noise")

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"the line list {self.absorber.setup.lines.name} does not match the spectrum: {cause}; "
            "check the molecule, the band, the pressure, --resolution, and the axis and its unit",
            "no_match",
        )
