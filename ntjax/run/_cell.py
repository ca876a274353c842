"""Read the spectra of a reference cell with what their files state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.spectrum import Spectrum, SpectrumStack
from ntjax._core.units import to_kelvin
from ntjax.io import ReadOptions, identify, resolved, unit_of
from ntjax.run._inputs import open_source
from ntjax.spectra import Setup, options_given


def read_cell(
    paths: Sequence[PathLike], setup: Setup, reading: ReadOptions
) -> tuple[list[Spectrum], dict[str, Any]]:
    """The spectra in the order given, and `temperature` and `temperature_uc` if all state them."""
    given = options_given(setup)
    spectra: list[Any] = []
    stated: dict[str, list[float]] = {"temperature": [], "temperature_uc": []}
    for path in paths:
        with open_source([path], reading, given, None) as source:
            found = resolved(source.load(0, source.count))
            is_stack = isinstance(found, SpectrumStack)
            spectra += [found.spectra(row)[0] for row in range(source.count)] if is_stack else found
            for name, (values, attributes) in source.coordinates.items():
                if column := identify(name, stated):
                    unit = unit_of(str(attributes.get("units", ""))) or column[1]
                    kelvin = np.asarray(to_kelvin(values.astype(float), unit))
                    zero = to_kelvin(0.0, unit) if column[0] == "temperature_uc" else 0
                    stated[column[0]] += (kelvin - zero).tolist()
    for spectrum in spectra:
        if isinstance(spectrum, InputError):
            raise spectrum
    return spectra, {name: values for name, values in stated.items() if len(values) == len(spectra)}
