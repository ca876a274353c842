"""Lay a scan on the list: its absolute wavenumber, and which way it runs."""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from ntjax._core.errors import InputError
from ntjax._core.profile import Profile
from ntjax.recordings._cycles import noise_of, vertex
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
_CLEAR = 30  # in χ²
_CLEAR_SHARE = 0.25  # of the misfit that is not noise
_LEAST_TELLING = 5e-4  # of the lines' χ², as of a second line that is 2% of the first
_LEAST_EXPLAINED = 0.85


class Match(NamedTuple):
    direction: int
    origin: float  # cm⁻¹; wavenumber = origin + direction · relative
    misfit: float  # χ²
    wavenumber: np.ndarray
    measured: np.ndarray  # absorbances above the baseline
    model: np.ndarray

    def __str__(self) -> str:
        return f"{self.wavenumber[0]:.3f} to {self.wavenumber[-1]:.3f} cm⁻¹"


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
                simulated.append(
                    simulate_spectrum(Profile(np.array([kelvin])), each, self._axis).signal
                )
        spectra = np.array(simulated)
        distance = self._axis - self._axis.mean()
        wider = [
            signal.fftconvolve(spectra, 1 / (1 + (distance[None] / width) ** 2), "same")
            for width in (0.2 * wide, 0.7 * wide)
        ]
        spectra = np.vstack([spectra, *wider])
        self._spectra = spectra / (spectra.max(1, keepdims=True) + 1e-300)
        self._apart = 2 * narrow

    def match(
        self, relative: np.ndarray, absorbance: np.ndarray, direction: int | None, usual: int = 0
    ) -> Match:
        """`direction` is known; `usual` only decides between two that are as good."""
        cell = ((relative - relative.min()) / self._step + 0.5).astype(int)[np.isfinite(absorbance)]
        counts = np.bincount(cell)
        known = np.flatnonzero(counts)
        values = np.bincount(cell, absorbance[np.isfinite(absorbance)])[known] / counts[known]
        baseline = np.polynomial.legendre.legvander(2 * known / known[-1] - 1, _BASELINE_DEGREE)
        baseline = np.linalg.qr(baseline)[0]
        values = values - baseline @ (values @ baseline)
        noise = noise_of(absorbance) / np.sqrt(np.median(counts[known])) + 1e-4 * values.std()

        def fitted(sign: int, first: int) -> Match:
            points = first + (known if sign > 0 else known[-1] - known)
            basis = self._spectra[:, points].T
            flat = basis - baseline @ (baseline.T @ basis)
            amounts, misfit = optimize.nnls(flat, values, maxiter=100 * flat.shape[1])
            origin = self._axis[points[0]] - sign * relative.min()
            above = basis @ amounts
            measured = values + above - flat @ amounts
            return Match(sign, origin, (misfit / noise) ** 2, self._axis[points], measured, above)

        middle, margin = self._axis.size // 2, int(_BEYOND_SCAN * known[-1])
        firsts = range(
            max(middle - known[-1] - margin, 0), min(middle + margin, self._axis.size - known[-1])
        )
        matches = []
        for sign in [direction] if direction else [1, -1]:
            misfits = np.array([fitted(sign, first).misfit for first in firsts])
            for dip in signal.find_peaks(-misfits)[0]:
                match, between = fitted(sign, firsts[dip]), vertex(*misfits[dip - 1 : dip + 2])
                least = match.misfit - between * (misfits[dip - 1] - misfits[dip + 1]) / 4
                origin = match.origin + between * self._step
                matches.append(match._replace(origin=origin, misfit=max(least, 1.0)))
        return self._best(matches, np.sum((values / noise) ** 2), known.size, usual)

    def _best(self, matches: list[Match], without_lines: float, points: int, usual: int) -> Match:
        best = min(matches, key=lambda match: match.misfit, default=None)
        needed = max(2 * _CLEAR, _LEAST_EXPLAINED * (without_lines - points))
        if best is None or without_lines - best.misfit < needed:
            raise InputError(
                f"no lines of the list match the scan near {self.near:g} cm⁻¹; check --near, --fsr "
                "and the list, and that the gas absorbs",
                "no_match",
            )
        limit = best.misfit + _CLEAR + _CLEAR_SHARE * max(best.misfit - points, 0)
        limit += _LEAST_TELLING * without_lines
        good = sorted((m for m in matches if m.misfit < limit), key=lambda match: match.misfit)
        best, *rest = [m for m in good if m.direction == usual] or good
        for rival in rest:
            if rival.direction != best.direction or abs(rival.origin - best.origin) > self._apart:
                raise InputError(
                    f"two matches near {self.near:g} cm⁻¹ are about as good: a scan from {best}, "
                    f"and one from {rival}; give --direction, or a --near that only one holds"
                )
        return best
