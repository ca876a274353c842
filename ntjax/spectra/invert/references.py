"""Choose the spectrum of a stack that all are calibrated on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.spectrum import Spectrum, SpectrumStack, as_spectra
from ntjax.spectra.fit.calibrate import Calibrated, calibrated, reference_of, surveyed
from ntjax.spectra.fit.calibration import Calibration, Reference
from ntjax.spectra.layout.absorbance import average, contrast
from ntjax.spectra.layout.alignment import Comparison
from ntjax.spectra.reduce.reduction import Fault
from ntjax.spectra.setup.conditions import Setup

Samples = Sequence[Any] | SpectrumStack
"""Each a spectrum, several windows of one path, or the error that stands in its place."""

_LOOKED_AT_TOGETHER = 16
_ATTEMPTS_WITHOUT_LINES = 3
_FIRST_ATTEMPTS, _LATER_ATTEMPTS = 5, 2  # among each group that is looked at
_POOR_MISMATCH = 0.02  # lines that are a seventh of their depth off
_CLEARLY_LIKER, _WORTH_A_FIT = 1.3, 0.7


@dataclass(frozen=True, eq=False)
class Failure:
    """A spectrum that the list did not match. Others need no full fit unless they look liker."""

    error: InputError
    reference: Reference
    comparisons: list[tuple[Any, Comparison]]

    def likeness(self, signal: np.ndarray) -> float:
        return max(
            comparison.likeness(
                average(signal[survey.extent.points].astype(float), survey.averaged)
            )
            for survey, comparison in self.comparisons
        )

    def is_shared_by(self, spectra: Sequence[Spectrum]) -> bool:
        axes = zip(spectra, self.reference.spectra, strict=False)
        if len(spectra) != len(self.reference.spectra) or any(
            a.wavenumber.shape != b.wavenumber.shape for a, b in axes
        ):
            return False
        signal = np.concatenate([spectrum.signal for spectrum in spectra])
        least = min(_CLEARLY_LIKER * self.likeness(self.reference.signal), _WORTH_A_FIT)
        return contrast(signal) > 1 and self.likeness(signal) < least


def _each(samples: Samples) -> Iterator[list[Spectrum]]:
    if isinstance(samples, SpectrumStack):
        return map(samples.spectra, range(len(samples.signals)))
    return filter(None, map(as_spectra, samples))


def _contrasts(spectra: Sequence[Spectrum], setup: Setup) -> list[float]:
    try:
        reference = reference_of(spectra, setup)
    except InputError:
        return [0]
    return [contrast(reference.signal[extent.points]) for extent in reference.extents]


def _candidates(
    load: Callable[[int, int], Samples], count: int, setup: Setup, start: int = 0
) -> Iterator[list[Spectrum]]:
    """Typical ones of the first that show lines, in as many windows as any does.

    After each failure the search skips twice as far, so a wrong list is not tried on all.
    """
    skip = 0
    while start < count:
        paths = list(_each(load(start, min(start + _LOOKED_AT_TOGETHER, count))))
        start += _LOOKED_AT_TOGETHER
        contrasts = [np.array(_contrasts(spectra, setup)) for spectra in paths]
        if clear := [row for row, each in enumerate(contrasts) if each.max() > 1]:
            typical = np.median([contrasts[row].max() for row in clear])
            clear.sort(
                key=lambda row: (np.sum(contrasts[row] <= 1), contrasts[row].max() < typical)
            )
            yield from (paths[row] for row in clear[: _LATER_ATTEMPTS if skip else _FIRST_ATTEMPTS])
            start, skip = start + skip, 2 * skip + _LOOKED_AT_TOGETHER
    # Lines that are each below the noise may still stand out together.
    for row in np.unique(np.linspace(0, count - 1, _ATTEMPTS_WITHOUT_LINES).astype(int)):
        yield from _each(load(row, row + 1))


def _first_fitted(
    candidates: Iterator[list[Spectrum]], setup: Setup, t_range: Any, of_reference: dict[str, Any]
) -> Calibrated | Failure | None:
    failure = None
    for spectra in candidates:
        if failure and failure.is_shared_by(spectra):
            continue
        reference = None
        try:
            reference = reference_of(spectra, setup, **of_reference)
            return calibrated(reference, t_range)
        except InputError as error:
            if reference and error.status == "no_match" and max(_contrasts(spectra, setup)) > 1:
                comparisons = [(each, Comparison(each)) for each in surveyed(reference, t_range)]
                failure = Failure(error, reference, comparisons)
    return failure


def _mismatch(found: Calibrated) -> float:
    qualities = [window.quality for window in found.findings.windows]
    return max((float(q.mismatch) for q in qualities if q.fault == Fault.NONE), default=0.0)


def find_calibration(
    load: Callable[[int, int], Samples],
    count: int,
    setup: Setup,
    t_range: Any = None,
    **of_reference: Any,
) -> Calibration | Failure | None:
    """A poor fit would pass its errors on to all, as from the cold gas ahead of a shock.

    Then one from the middle of the stack is tried too.
    """
    found = _first_fitted(_candidates(load, count, setup), setup, t_range, of_reference)
    if not isinstance(found, Calibrated):
        return found
    if _mismatch(found) > _POOR_MISMATCH and count > 1:
        later = islice(_candidates(load, count, setup, count // 2), _LATER_ATTEMPTS)
        other = _first_fitted(later, setup, t_range, of_reference)
        if isinstance(other, Calibrated) and _mismatch(other) < _mismatch(found):
            found = other
    return found.calibration
