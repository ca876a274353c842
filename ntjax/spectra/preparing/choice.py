"""Choose the spectrum of a stack that the set-up is laid out by."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.spectrum import Spectrum, SpectrumStack, as_spectra
from ntjax.spectra.layout.survey import Survey
from ntjax.spectra.preparing.alignment import align
from ntjax.spectra.preparing.first_fit import FirstFit, first_fit
from ntjax.spectra.preparing.reference import Reference, reference_of
from ntjax.spectra.setup.conditions import Setup

Samples = Sequence[Any] | SpectrumStack
"""Each a spectrum, several windows of one path, or the error that stands in its place."""

Load = Callable[[int, int], Samples]

_LOOKED_AT = 12, 100, 1000  # spread over the stack; more only if none shows lines
_ATTEMPTS = 4
LAYOUT_STEP = 2.5  # the factor of pressure between layouts, if each spectrum states its own


class Failure(NamedTuple):
    """The list matched no spectrum that was tried. Others need no fit unless they look liker."""

    error: InputError
    reference: Reference
    surveys: list[Survey]

    def is_shared_by(self, spectra: Sequence[Spectrum]) -> bool:
        """Only on the same axis, for that may have been the fault."""
        own, tried = SpectrumStack.of([spectra]), SpectrumStack.of([self.reference.spectra])
        if not np.array_equal(own.wavenumber, tried.wavenumber):
            return False
        likeness, of_tried = (
            max(align(each, stack.signals[0, each.extent.points]).likeness for each in self.surveys)
            for stack in (own, tried)
        )
        shows_lines = self.reference.contrasts(own.signals[0]).max() > 1
        return shows_lines and likeness < min(1.3 * of_tried, 0.5)


def spread_over(load: Load, count: int, many: int) -> Iterator[Sequence[Spectrum]]:
    """The samples that can be read, of this many at even steps."""
    for row in np.unique(np.linspace(0, count - 1, many).astype(int)).tolist():
        sample = load(row, row + 1)
        spectra = sample.spectra(0) if isinstance(sample, SpectrumStack) else as_spectra(sample[0])
        yield from [spectra] if spectra else []


def _references(samples: Iterator[Any], setup: Setup, **options: Any) -> Iterator[Reference]:
    for spectra in samples:
        with contextlib.suppress(InputError):
            yield reference_of(spectra, setup, **options)


def _is_like(one: Reference, other: Reference) -> bool:
    """Whether one layout serves both."""
    axis, its = (SpectrumStack.of([each.spectra]).wavenumber for each in (one, other))
    apart = abs(one.conditions.log_pressure - other.conditions.log_pressure)
    return one is not other and np.array_equal(axis, its) and apart <= np.log(one.leeway)


def _candidates(spread: Callable[[int], Iterator[Reference]], count: int) -> list[Reference]:
    """Those that show lines in the most windows, the most typical first."""
    for many in _LOOKED_AT:
        seen = ((each, each.contrasts(each.signal)) for each in spread(many))
        if clear := list(islice((each for each in seen if each[1].max() > 1), _LOOKED_AT[0])):
            shown = np.array([(np.sum(each <= 1), np.log(each.max())) for _, each in clear])
            # One of them, since rounding would choose between the two beside an even median.
            typical = np.quantile(shown[:, 1], 0.5, method="higher")
            order = np.lexsort([abs(shown[:, 1] - typical), shown[:, 0]])
            return [clear[index][0] for index in order]
        if many >= count:
            break
    return list(spread(3))  # lines that are each below the noise may still stand out together


def find_first_fit(
    load: Load, count: int, setup: Setup, t_range: Any = None, **of_reference: Any
) -> FirstFit | Failure | None:
    failure, is_one = None, setup.pressure_atm or setup.pressure_range_atm
    of_reference["leeway"] = 1.0 if is_one else LAYOUT_STEP**0.5
    spread = functools.partial(spread_over, load, count)
    candidates = _candidates(lambda many: _references(spread(many), setup, **of_reference), count)
    for each in candidates[:_ATTEMPTS]:
        try:
            others = [other for other in candidates if _is_like(each, other)]
            return first_fit(replace(each, others=others), t_range)
        except InputError as error:
            if error.status == "no_match" and each.contrasts(each.signal).max() > 1:
                failure = Failure(error, each, each.surveyed(t_range))
    return failure
