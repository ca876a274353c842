"""Choose the spectrum of a stack that the set-up is laid out by."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.spectrum import Spectrum, SpectrumStack, as_spectra
from ntjax.spectra.layout.absorbance import average, contrast
from ntjax.spectra.preparing.alignment import Comparison
from ntjax.spectra.preparing.first_fit import FirstFit, first_fit
from ntjax.spectra.preparing.reference import Reference, reference_of
from ntjax.spectra.setup.conditions import Setup

Samples = Sequence[Any] | SpectrumStack
"""Each a spectrum, several windows of one path, or the error that stands in its place."""

_LOOKED_AT = 12, 100, 1000  # spread over the stack; more only if none shows lines
_ATTEMPTS = 5
_CLEARLY_LIKER, _WORTH_A_FIT = 1.3, 0.7


@dataclass(frozen=True, eq=False)
class Failure:
    """The list matched no spectrum that was tried. Others need no fit unless they look liker."""

    error: InputError
    reference: Reference
    comparisons: list[Comparison]

    def likeness(self, signal: np.ndarray) -> float:
        return max(
            each.likeness(
                average(signal[each.survey.extent.points].astype(float), each.survey.averaged)
            )
            for each in self.comparisons
        )

    def is_shared_by(self, spectra: Sequence[Spectrum]) -> bool:
        """Only on the same axis, for that may have been the fault."""
        axes = (
            [each.wavenumber.tobytes() for each in path]
            for path in (spectra, self.reference.spectra)
        )
        if next(axes) != next(axes):
            return False
        signal = np.concatenate([spectrum.signal for spectrum in spectra])
        least = min(_CLEARLY_LIKER * self.likeness(self.reference.signal), _WORTH_A_FIT)
        return contrast(signal) > 1 and self.likeness(signal) < least


def _spread(load: Callable[[int, int], Samples], count: int, many: int) -> Iterator[list[Spectrum]]:
    for row in np.unique(np.linspace(0, count - 1, many).astype(int)).tolist():
        sample = load(row, row + 1)
        if (
            spectra := sample.spectra(0)
            if isinstance(sample, SpectrumStack)
            else as_spectra(sample[0])
        ):
            yield spectra


def _contrasts(spectra: Sequence[Spectrum], setup: Setup) -> np.ndarray:
    try:
        reference = reference_of(spectra, setup)
    except InputError:
        return np.zeros(1)
    return np.array([contrast(reference.signal[extent.points]) for extent in reference.extents])


def _candidates(
    load: Callable[[int, int], Samples], count: int, setup: Setup
) -> Iterator[list[Spectrum]]:
    """Those that show lines in the most windows, the most typical first."""
    for many in _LOOKED_AT:
        seen = ((spectra, _contrasts(spectra, setup)) for spectra in _spread(load, count, many))
        if clear := list(islice((each for each in seen if each[1].max() > 1), _LOOKED_AT[0])):
            typical = np.median([np.log(shown.max()) for _, shown in clear])
            clear.sort(
                key=lambda each: (np.sum(each[1] <= 1), abs(np.log(each[1].max()) - typical))
            )
            yield from (spectra for spectra, _ in clear[:_ATTEMPTS])
        if clear or many >= count:
            break
    if not clear:  # lines that are each below the noise may still stand out together
        yield from _spread(load, count, 3)


def find_first_fit(
    load: Callable[[int, int], Samples],
    count: int,
    setup: Setup,
    t_range: Any = None,
    **of_reference: Any,
) -> FirstFit | Failure | None:
    failure = None
    for spectra in _candidates(load, count, setup):
        reference = None
        try:
            reference = reference_of(spectra, setup, **of_reference)
            return first_fit(reference, t_range)
        except InputError as error:
            if reference and error.status == "no_match" and _contrasts(spectra, setup).max() > 1:
                failure = Failure(
                    error, reference, list(map(Comparison, reference.surveyed(t_range)))
                )
    return failure
