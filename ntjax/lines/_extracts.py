"""The part of a long line list that matters: one band, above a strength, kept in the cache."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.files import cached_arrays
from ntjax._core.naming import digest
from ntjax._core.programs import Program
from ntjax.io import Records, header_beside, is_in_hitrans_layout, read_records, stream_records
from ntjax.lines._table import read_line_table
from ntjax.physics import (
    PartitionFunction,
    log_emission_ratio,
    log_strength_ratio,
    partition_function,
)

_COLDEST, _TRIED_TEMPERATURES = 200.0, 16
_LINES_AT_ONCE = 4096
_KEPT_COLUMNS = 2  # raise it when a list keeps more of them, so that older extracts are not used


class Cut(NamedTuple):
    band: tuple[float, float] | None
    strength: float | None  # cm/molecule
    t_max: float


@Program
def _log_most_growth(
    wavenumber: np.ndarray, elower: np.ndarray, kelvin: np.ndarray, partition: PartitionFunction
) -> Any:
    """Of the strength for each molecule, from 296 K to the temperature that suits each line."""
    log_sums = partition.log(kelvin) - partition.log(HITRAN_KELVIN)
    per_atm = log_strength_ratio(elower[:, None], kelvin, HITRAN_KELVIN, log_sums)
    per_molecule = per_atm + jnp.log(kelvin / HITRAN_KELVIN)
    return (per_molecule + log_emission_ratio(wavenumber[:, None], kelvin, HITRAN_KELVIN)).max(1)


def _is_ever_above(cut: Cut, records: Records) -> np.ndarray:
    growth = np.zeros(records["nu"].size)
    species = np.column_stack([records["molec_id"], records["local_iso_id"]]).astype(int)
    for molecule, isotopologue in np.unique(species, axis=0).tolist():
        partition = partition_function(molecule, isotopologue)
        coldest, hottest = np.clip([_COLDEST, cut.t_max], *partition.t_range)
        kelvin = np.geomspace(coldest, hottest, _TRIED_TEMPERATURES)
        rows = np.flatnonzero(np.all(species == [molecule, isotopologue], 1))
        for block in np.resize(rows, (-(-rows.size // _LINES_AT_ONCE), _LINES_AT_ONCE)):
            elower = np.nan_to_num(records["elower"][block])
            growth[block] = _log_most_growth(records["nu"][block], elower, kelvin, partition)
    return np.log(records["sw"] + 1e-320) + growth >= np.log(cut.strength or 1e-320)


def extract(path: Path, cut: Cut, molecule: str | int | None) -> Records:
    """`molecule` is that of a table which names none."""
    is_kept = functools.partial(_is_ever_above, cut) if cut.strength else None
    if not is_in_hitrans_layout(path):
        table, (low, high) = read_line_table(path, molecule), cut.band or (0, np.inf)
        inside = take_rows(table, ~((table["nu"] < low) | (table["nu"] > high)))
        return read_records([inside], path, cut.band, is_kept)
    if cut.band is None and cut.strength is None:
        return read_records(stream_records(path, None), path, None, None)
    files = [file.resolve() for file in (path, header_beside(path)) if file.exists()]
    identity = [(str(file), file.stat().st_size, str(file.stat().st_mtime_ns)) for file in files]
    name = f"extract-{digest([identity, cut, _KEPT_COLUMNS])}"
    return cached_arrays(
        name, lambda: read_records(stream_records(path, cut.band), path, cut.band, is_kept), "lines"
    )
