"""A batch's samples, one a file."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core.naming import digest
from ntjax.io._conditions import columns_used, read_conditions, stated_conditions, with_conditions
from ntjax.io._options import ReadOptions
from ntjax.io._source import DeferredSample, Source, content_hash
from ntjax.io._spectrum import spectrum_in
from ntjax.io._table import read


def _read_spectrum(path: Path, options: ReadOptions, conditions: dict[str, float]) -> Any:
    return with_conditions(spectrum_in(path, options), conditions)


def _read_table(path: Path, options: ReadOptions) -> Any:
    return read(path, **options.context._asdict())


def from_files(
    paths: Sequence[Path], options: ReadOptions, given: Collection[str] | None
) -> Source:
    """One sample a file, labelled by name, or by path where names repeat.

    For spectra, `given` names the conditions that options state; for tables it is None.
    """
    names = [path.name for path in paths]
    labels = names if len(set(names)) == len(names) else [str(path) for path in paths]
    identity, variables = [labels, content_hash(paths)], {}
    if options.conditions is not None:
        variables = read_conditions(options.conditions, paths)
        identity.append(content_hash([Path(options.conditions)]))
    conditions = stated_conditions(variables, given or ())

    def deferred(row: int) -> DeferredSample:
        if given is None:
            return DeferredSample(_read_table, (paths[row].absolute(), options))
        stated = {name: float(values[row]) for name, values in conditions.items()}
        return DeferredSample(_read_spectrum, (paths[row].absolute(), options, stated))

    coordinates: dict = variables | {"sample": (np.array(labels, object), {})}
    note = columns_used(variables, conditions) if variables else ""
    return Source(coordinates, digest(identity), lambda *ends: [*map(deferred, range(*ends))], note)
