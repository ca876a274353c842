"""Read line lists from files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ntjax._core.checks import ascending_pair, require_kelvin
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.linelist import LineList, joined
from ntjax.io import as_gases, is_in_hitrans_layout
from ntjax.lines._extracts import Cut, extract
from ntjax.physics import molecule_name, molecule_number

HOTTEST_CUT = 3000.0
_STRONGEST_CUTOFF = 1e-17  # cm/molecule; hardly any line is stronger


def _gases_in(
    path: PathLike, molecule: Any, band: Any, cutoff: float | None, t_max: float
) -> list[LineList]:
    if cutoff is not None and not 0 <= cutoff < _STRONGEST_CUTOFF:
        raise InputError(f"the cutoff is {cutoff:g}; give a strength in cm/molecule, like 1e-27")
    require_kelvin("t_max", t_max)
    file = Path(path).with_suffix(".data") if Path(path).suffix == ".header" else Path(path)
    if file != Path(path) and not file.exists() and file.with_suffix(".par").exists():
        file = file.with_suffix(".par")
    cut = Cut(None if band is None else ascending_pair("the band", band), cutoff, t_max)
    gases, is_typed = as_gases(extract(file, cut, molecule), file), not is_in_hitrans_layout(file)
    return [replace(lines, is_excerpt=is_typed) for lines in gases]


def read_lines(
    path: PathLike,
    molecule: str | int | None = None,
    *,
    band: tuple[float, float] | None = None,
    cutoff: float | None = None,
    t_max: float = HOTTEST_CUT,
) -> LineList:
    """Read a `.par` file, a HAPI table, HITRANonline's named columns, or a paper's table.

    Args:
        molecule: A HITRAN name or number; needed if the file holds several, or names none.
        band: Keep only these wavenumbers, cm⁻¹. Leave room for the wings of lines outside.
        cutoff: Keep only lines that reach this strength (cm/molecule) somewhere from 200 K to
            `t_max`. What `band` or `cutoff` keep is cached.
        t_max: The hottest temperature that will be searched, K.
    """
    gases = {lines.molecule: lines for lines in _gases_in(path, molecule, band, cutoff, t_max)}
    number = None if molecule is None else molecule_number(molecule)
    if (number is None and len(gases) > 1) or number not in (None, *gases):
        cause = f"{path} holds lines of HITRAN molecule {', '.join(map(str, gases))}"
        raise InputError(f"{cause}; choose among those with --molecule", "no_match")
    return gases[number or min(gases)]


def read_gases(
    paths: PathLike | Sequence[PathLike],
    molecule: str | int | None = None,
    *,
    band: tuple[float, float] | None = None,
    cutoff: float | None = None,
    t_max: float = HOTTEST_CUT,
) -> list[LineList]:
    """Read every molecule in one or more files, for a `Setup` with several gases.

    The first is the gas to report: `molecule`, or else the first file's, which if it holds
    several is the one with HITRAN's lowest number. Files of one molecule are joined.
    `band`, `cutoff` and `t_max` are as in `read_lines`.
    """
    by_molecule: dict[int, list[LineList]] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for lines in _gases_in(path, molecule, band, cutoff, t_max):
            by_molecule.setdefault(lines.molecule, []).append(lines)
    wanted = None if molecule is None else molecule_number(molecule)
    if wanted not in (None, *by_molecule):
        names = ", ".join(map(molecule_name, by_molecule))
        cause = f"no list holds lines of {molecule}, only of {names}"
        raise InputError(f"{cause}; choose among those with --molecule", "no_match")
    return sorted(map(joined, by_molecule.values()), key=lambda lines: lines.molecule != wanted)
