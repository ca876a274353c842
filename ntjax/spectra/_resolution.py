"""Calibrate a spectrum, and estimate an instrument function that it shows and nobody stated."""

import contextlib
from dataclasses import replace

import jax
import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.spectrum import Spectrum
from ntjax.physics._lineshape import voigt_half_width
from ntjax.solve._settings import Settings
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._marginalise import BLUR
from ntjax.spectra._setup import Instrument, Setup, completed

# Variances of the blur that a fit asks for, in half widths squared.
_CLEAR_BLUR, _SLIGHT_BLUR = 0.3, 0.03
_MOST_ROUNDS = 4
_CLEARLY_BETTER = 0.7


def calibrate(spectrum: Spectrum, setup: Setup, settings: Settings) -> Calibration:
    setup = completed(setup, spectrum)
    with jax.enable_x64(True):
        plain = latest = Calibration(spectrum, setup, settings.t_range)
        blur, screened = plain.first.full.common[BLUR], plain.first.screened
        # Lines far narrower than the instrument's show no blur: their flanks are masked instead.
        if setup.instrument or (blur < _CLEAR_BLUR and screened.unexplained < 1):
            return plain
        better = []
        with contextlib.suppress(InputError):
            for _ in range(_MOST_ROUNDS):
                blurred = replace(setup, instrument=Instrument(_next_resolution(latest)))
                latest = Calibration(spectrum, blurred, settings.t_range)
                if _misfit(latest) > _CLEARLY_BETTER * _misfit(plain):
                    break
                better.append(latest)
                if abs(latest.first.full.common[BLUR]) < _SLIGHT_BLUR:
                    break
    return min(better, key=_misfit, default=plain)


def _misfit(calibration: Calibration) -> float:
    screened = calibration.first.screened
    return max(screened.mismatch, 0) + screened.unexplained


def _next_resolution(calibration: Calibration) -> float:
    """The full width of a Gaussian that takes up the blur which a calibration still finds."""
    absorber, attempt = calibration.fitter.absorber, calibration.first
    squared = 2 * np.log(2) * attempt.full.common[BLUR] * absorber.half_width**2
    if not absorber.resolution:  # then most of the blur was taken for pressure broadening
        terms = attempt.terms
        doppler, lorentz = (
            np.average(w, weights=terms.area) for w in (terms.doppler, terms.lorentz)
        )
        stated = lorentz / np.exp(calibration.adjustment.log_width)
        squared += voigt_half_width(doppler, lorentz) ** 2 - voigt_half_width(doppler, stated) ** 2
    finest = 2 * np.median(np.diff(absorber.axis))
    resolution = np.sqrt(max(absorber.resolution**2 + 4 * squared, finest**2))
    return float(f"{resolution:.3g}")
