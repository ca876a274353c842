"""Lay a scan on the list, and score how well its lines then fit, at any temperature."""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import interpolate, optimize, signal

from ntjax._core.errors import InputError
from ntjax._core.profile import Profile
from ntjax.recordings._cycles import noise_of
from ntjax.spectra import (
    Setup,
    gases_of,
    pressure_of,
    simulate_spectrum,
    typical_half_width,
    with_bath,
)

_SKETCHED_KELVIN = (296.0, 600.0, 1200.0, 2400.0, 4000.0)
_BASELINE_DEGREE, _CELLS_PER_HALF_WIDTH, _CELLS = 4, 4, (100, 1500)
_BEYOND_SCAN = 0.1  # of its span: `near` may lie in an end that was left out
_DIPS_REFINED = 3
# No score is better than these allow, so a difference of ABOUT_AS_GOOD needs 30 in χ², and a
# second line that is 2% of the first.
_LEAST_CHI2, _LEAST_SHARE = 120, 2e-3
ABOUT_AS_GOOD, WORST_SCORE = np.log(1.25), np.log(0.15)


class Match(NamedTuple):
    sign: int
    origin: float  # cm⁻¹; wavenumber = origin + sign · relative
    score: float  # ln of the share of the scan's structure that the lines leave unexplained
    ends: np.ndarray  # the wavenumbers at which the scan starts and stops
    wavenumber: np.ndarray
    measured: np.ndarray  # absorbances above the baseline
    model: np.ndarray

    def __str__(self) -> str:
        return f"{self.ends[0]:.3f} to {self.ends[1]:.3f} cm⁻¹"


class Matcher:
    """Spectra of the list near one laser, at a few temperatures and widths."""

    def __init__(self, setup: Setup, near: float, span: float) -> None:
        lowest, highest = setup.pressure_range_atm or (pressure_of(setup),) * 2
        self.near, reach = near, (1 + 2 * _BEYOND_SCAN) * span
        lists = [g for g in gases_of(with_bath(setup)) if np.any(abs(g.wavenumber - near) < reach)]
        if not lists:
            raise InputError(f"the list has no line within a scan of {near:g} cm⁻¹; check --near")
        lists = [g.select(abs(g.wavenumber - near) < reach + 2) for g in lists]
        narrow, wide = (typical_half_width(lists[0], setup, 1000.0, p) for p in (lowest, highest))
        self._step = float(np.clip(narrow / _CELLS_PER_HALF_WIDTH, *span / np.flip(_CELLS)))
        self._axis = near + np.arange(-reach, reach, self._step)
        plain = [Setup(g, lowest, mole_fraction=0.01, path_length_cm=1.0) for g in lists]
        simulated: list[np.ndarray] = []
        for each, kelvin in itertools.product(plain, _SKETCHED_KELVIN):
            with contextlib.suppress(*[InputError] * bool(simulated)):  # past its partition sums
                gas = Profile(np.array([kelvin]))
                simulated.append(simulate_spectrum(gas, each, self._axis).signal)
        spectra = np.array(simulated)
        distance = self._axis - self._axis.mean()
        shapes = (1 / (1 + (distance[None] / width) ** 2) for width in (0.2 * wide, 0.7 * wide))
        wider = [signal.fftconvolve(spectra, shape, "same") for shape in shapes]
        spectra = np.vstack([spectra, *wider])
        spectra /= spectra.max(1, keepdims=True) + 1e-300
        self._between = interpolate.CubicSpline(self._axis, spectra.T)
        self.half_width = narrow

    def matches(self, relative: np.ndarray, transmission: np.ndarray) -> list[Match]:
        """The best few of either sign. Lines only absorb, and the baseline is smooth in time."""
        points = np.flatnonzero(transmission > 0)
        absorbance, start = -np.log(transmission[points]), relative.min()
        cells = ((relative[points] - start) / self._step + 0.5).astype(int)
        _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
        if counts.size < 3 * _BASELINE_DEGREE:
            return []
        each = relative[points], points, absorbance
        place, time, values = (np.bincount(cell, v) / counts for v in each)
        baseline = np.linalg.qr(legvander(2 * time / relative.size - 1, _BASELINE_DEGREE))[0]
        values = values - baseline @ (values @ baseline)
        noise = noise_of(absorbance) / np.sqrt(np.median(counts)) + 1e-4 * values.std()

        def fitted(origin: float, sign: int) -> Match:
            """Its score is χ², for now."""
            basis = self._between(wavenumber := origin + sign * place)
            flat = basis - baseline @ (baseline.T @ basis)
            amounts, misfit = optimize.nnls(flat, values, maxiter=100 * flat.shape[1])
            above, ends = basis @ amounts, origin + sign * relative[[0, -1]]
            measured = values + above - flat @ amounts
            return Match(sign, origin, (misfit / noise) ** 2, ends, wavenumber, measured, above)

        def misfit(origin: float, sign: int) -> float:
            return fitted(origin, sign).score

        found, reach = [], (0.5 + _BEYOND_SCAN) * np.ptp(place)
        for sign in (1, -1):
            origins = np.arange(-reach, reach, 2 * self._step)
            origins += self.near - sign * (place[0] + place[-1]) / 2
            misfits = np.array([misfit(origin, sign) for origin in origins])
            for dip in sorted(signal.find_peaks(-misfits)[0], key=misfits.take)[:_DIPS_REFINED]:
                ends = origins[[dip - 1, dip + 1]] - origins[dip]
                at = origins[dip], sign
                best = optimize.minimize_scalar(lambda x, o, s: misfit(o + x, s), None, ends, at)
                found.append(fitted(origins[dip] + best.x, sign))
        found.sort(key=lambda each: each.score)
        without_lines = np.sum((values / noise) ** 2)
        least = _LEAST_CHI2 + _LEAST_SHARE * without_lines
        least -= min([counts.size, *(each.score for each in found)])
        scores = (np.log((each.score + least) / (without_lines + least)) for each in found)
        return [each._replace(score=score) for each, score in zip(found, scores, strict=True)]
