"""What is learnt once for a set-up, and then serves each of its spectra."""

import functools

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.linelist import CHECK_THE_BAND, require_lines_in, span, unit_hint
from ntjax._core.spectrum import Spectrum
from ntjax.spectra._alignment import align
from ntjax.spectra._cleaning import find_etalons, require_signal, to_absorbance
from ntjax.spectra._fitting import Attempt, Fitter
from ntjax.spectra._kernel import Absorber, Adjustment
from ntjax.spectra._line_errors import relative_change
from ntjax.spectra._marginalise import Frame
from ntjax.spectra._setup import Setup, mole_fraction_of, pressure_of

_FEWEST_POINTS = 48
_LARGEST_OFFSET = 0.5  # cm⁻¹; further off, the axis is taken to be wrong
_MOST_STEPS = 14
_CALM_FITS = 5  # with the kernel settled, for the variances to settle too
_SETTLED = 0.02  # in half widths
_LATTICE = 0.06  # spacing of the kernels that further spectra share, in half widths
_WIDEST_SPACING = Adjustment(np.inf, 0.25, np.inf, np.inf)
_KERNELS_KEPT = 16


def _band_points(spectrum: Spectrum, setup: Setup) -> slice:
    axis = spectrum.wavenumber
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


class Calibration:
    """The offset, broadening, etalons and size of the line errors, from one spectrum."""

    def __init__(
        self, spectrum: Spectrum, setup: Setup, t_range: tuple[float, float] | None
    ) -> None:
        self.setup, self.points = setup, _band_points(spectrum, setup)
        self.axis = spectrum.wavenumber[self.points]
        absorber = Absorber(setup, self.axis, t_range)
        self.adjustment = Adjustment(0.0, mole_fraction_of(setup), 0.0, 0.0)
        kernel = absorber.kernel(self.adjustment)

        signal = spectrum.signal[self.points]
        require_signal(signal, spectrum.quantity or "signal")
        sign = 0 if spectrum.quantity is None else 1 if "absorbance" in spectrum.quantity else -1
        shift, stretch, sign = align(absorber, kernel, absorber.average(signal), sign)
        self.quantity = spectrum.quantity or ("absorbance" if sign > 0 else "intensity")
        furthest = shift + np.copysign(stretch, shift)
        self.axis_error = Adjustment(0.0, 0.0, 0.0, 0.0)
        if abs(furthest) > 0.3 * absorber.half_width:
            self.axis_error = Adjustment(0.0, 0.0, float(shift), float(stretch))
            true_axis = self.axis - absorber.shift_at(self.axis, self.axis_error)
            absorber = Absorber(setup, true_axis, t_range)
            kernel = absorber.kernel(self.adjustment)

        self.fitter = Fitter(absorber, kernel)
        absorbance = self._absorbance(spectrum)
        frame = self.fitter.frame(kernel, ())
        self.etalons = self._find_etalons(frame, absorbance)
        self.learnt = self.fitter.unlearnt()
        self.first = self._settle(
            self.fitter.frame(kernel, self.etalons) if self.etalons else frame, absorbance
        )
        self.fitter.require_match(self.first)
        if abs(furthest) > max(_LARGEST_OFFSET, 2 * absorber.half_width):
            raise self.fitter.refusal(f"its lines lie {-furthest:+.2f} cm⁻¹ from the spectrum's")
        per_unit = [relative_change(self.first.terms, unit) for unit in np.eye(4)]
        self._spacing = np.minimum(_LATTICE / np.add(per_unit, 1e-9), _WIDEST_SPACING)
        self._frame_at = functools.lru_cache(_KERNELS_KEPT)(self._frame)

    def _absorbance(self, spectrum: Spectrum) -> np.ndarray:
        signal, quantity = spectrum.signal[self.points], spectrum.quantity or self.quantity
        return self.fitter.absorber.average(to_absorbance(signal, quantity))

    def _frame(self, adjustment: Adjustment, density: np.ndarray | None = None) -> Frame:
        return self.fitter.frame(self.fitter.absorber.kernel(adjustment, density), self.etalons)

    def _find_etalons(self, frame: Frame, absorbance: np.ndarray) -> tuple[float, ...]:
        screened = self.fitter.screen(frame, absorbance)
        whitened = np.nan_to_num(screened.rough.residual * screened.observed.weight)
        lowest = 0.3 / np.median(np.asarray(frame.offset)[:, -1])
        return find_etalons(self.fitter.absorber.axis, self.fitter.segments.join(whitened), lowest)

    def _settle(self, frame: Frame, absorbance: np.ndarray) -> Attempt:
        calm_fits, screened = 0, self.fitter.screen(frame, absorbance)
        column = 0.0  # about which the instrument function is linearised
        for _ in range(_MOST_STEPS):
            attempt = self.fitter.fit(frame, screened, self.adjustment, self.learnt)
            moved = self._moved(self.adjustment, attempt)
            self.learnt = self.fitter.learn(attempt)
            change = relative_change(attempt.terms, np.subtract(moved, self.adjustment))
            density = attempt.full.density
            is_stale = self.setup.instrument and not np.isclose(column, density.sum(), _SETTLED, 0)
            if change > _SETTLED or is_stale:
                self.adjustment, frame, column = moved, self._frame(moved, density), density.sum()
                screened = self.fitter.screen(frame, absorbance)
            elif (calm_fits := calm_fits + 1) == _CALM_FITS:
                return attempt
        return self.fitter.fit(frame, screened, self.adjustment, self.learnt)

    def _moved(self, adjustment: Adjustment, attempt: Attempt) -> Adjustment:
        """The adjustment after a step that is kept short and physical."""
        step = attempt.step * min(1, 0.5 / (relative_change(attempt.terms, attempt.step) + 1e-12))
        moved = Adjustment(*np.add(adjustment, step).tolist())
        fraction = float(np.clip(moved.mole_fraction, 0, 1))
        # Broadening that no mole fraction can supply is left to the factor on all widths.
        by_factor, by_fraction = attempt.width_response
        log_width = moved.log_width + (moved.mole_fraction - fraction) * by_fraction / (
            by_factor + 1e-300
        )
        allowed = self.fitter.absorber.shift_allowed
        shift, stretch = np.clip([moved.shift, moved.stretch], -allowed, allowed).tolist()
        return Adjustment(float(np.clip(log_width, -3, 3)), fraction, shift, stretch)

    def serves(self, spectrum: Spectrum, setup: Setup) -> bool:
        """Not with an instrument function, which is linearised about each spectrum's own gas."""
        return (
            self.setup.instrument is None
            and pressure_of(setup) == pressure_of(self.setup)
            and np.array_equal(spectrum.wavenumber[self.points], self.axis)
            and _band_points(spectrum, setup) == self.points
        )

    def fit(self, spectrum: Spectrum) -> tuple[Attempt, Adjustment]:
        """Fit a further spectrum. If its lines are broader or shifted, so is the kernel.

        Kernels lie on a lattice about this calibration's, so that spectra share them and no
        result depends on the order of work.
        """
        absorbance = self._absorbance(spectrum)
        adjustment, frame, learnt = self.adjustment, self.first.frame, self.learnt
        screened = self.fitter.screen(frame, absorbance)
        for _ in range(_MOST_STEPS):
            attempt = self.fitter.fit(frame, screened, adjustment, learnt)
            if attempt.was_overconfident:
                learnt = self.fitter.learn(attempt)
                continue
            moved = self._moved(adjustment, attempt)
            nearest = self._on_lattice(moved)
            change = relative_change(attempt.terms, np.subtract(moved, adjustment))
            if nearest == adjustment or change < _LATTICE:
                if relative_change(attempt.terms, attempt.step) > 3 * _LATTICE:
                    break
                self.fitter.require_match(attempt)
                return attempt, adjustment
            adjustment, frame = nearest, self._frame_at(nearest)
            screened = self.fitter.screen(frame, absorbance)
        raise self.fitter.refusal("its broadening and shift did not settle")

    def _on_lattice(self, adjustment: Adjustment) -> Adjustment:
        nodes = np.round(np.subtract(adjustment, self.adjustment) / self._spacing)
        nearest = Adjustment(*(self.adjustment + nodes * self._spacing).tolist())
        return nearest._replace(mole_fraction=float(np.clip(nearest.mole_fraction, 0, 1)))
