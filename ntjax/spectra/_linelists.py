"""Getting a line list: from a file, or from HITRAN through HAPI."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ntjax._core.checks import ascending_pair
from ntjax._core.errors import InputError, NtjaxError
from ntjax._core.files import PathLike, atomic, cache_directory
from ntjax._core.linelist import LineList, joined
from ntjax.io._linelist import parse_gases, parse_lines
from ntjax.physics import _hapi
from ntjax.physics._molecules import mass_daltons, molecule_name, molecule_number

_HITRAN_URL = "https://hitran.org"
_RECORD_LENGTH = 160


def read_lines(path: PathLike, molecule: str | int | None = None) -> LineList:
    """Read a HITRAN or HITEMP `.par` file, or a HAPI `.data` file beside its `.header`.

    `molecule`, a HITRAN name or number, is needed only if the file holds several.
    """
    return parse_lines(path, None if molecule is None else molecule_number(molecule))


def read_gases(
    paths: PathLike | Sequence[PathLike], molecule: str | int | None = None
) -> list[LineList]:
    """Read every molecule in one or more files, for a `Setup` with several gases.

    The first is the gas to report: `molecule`, or else the first file's, which if it holds
    several is the one with HITRAN's lowest number. Files of one molecule are joined.
    """
    by_molecule: dict[int, list[LineList]] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for lines in parse_gases(path):
            by_molecule.setdefault(lines.molecule, []).append(lines)
    wanted = None if molecule is None else molecule_number(molecule)
    if wanted not in (None, *by_molecule):
        raise InputError(
            f"no list holds lines of {molecule}, only of "
            f"{', '.join(map(molecule_name, by_molecule))}; choose among those with --molecule",
            "no_match",
        )
    return sorted(map(joined, by_molecule.values()), key=lambda lines: lines.molecule != wanted)


def fetch_lines(
    molecule: str | int,
    band: tuple[float, float],
    *,
    isotopologues: Sequence[int] | None = None,
    output: PathLike | None = None,
) -> Path:
    """Download the lines in a band (cm⁻¹) from HITRAN, once, and return the `.par` file.

    By default all isotopologues are fetched, into the cache. `NTJAX_HITRAN_URL` names a mirror.
    """
    number, (low, high) = molecule_number(molecule), ascending_pair("the band", band)
    table = _hapi.isotopologues()
    rows = table["molecule"] == number
    ids = dict(
        zip(table["isotopologue"][rows].tolist(), table["global_id"][rows].tolist(), strict=True)
    )
    wanted = sorted(set(isotopologues or ids))
    for isotopologue in wanted:
        mass_daltons(number, isotopologue)  # refuses one that does not exist
    name = f"{molecule_name(number)}_{low:.10g}-{high:.10g}_iso{'-'.join(map(str, wanted))}.par"
    cached = cache_directory() / "lines" / name
    target = Path(output or cached)
    with tempfile.TemporaryDirectory() as folder:
        source = cached
        if not _is_whole(cached, number):
            host = os.environ.get("NTJAX_HITRAN_URL", _HITRAN_URL).rstrip("/")
            download = _hapi.download([ids[i] for i in wanted], (low, high), Path(folder), host)
            source = download.replace(download.with_suffix(".par"))
            if not source.read_bytes().strip():
                raise InputError(
                    f"HITRAN has no lines of {molecule} in {low:g}–{high:g} cm⁻¹; check the band"
                )
            if not _is_whole(source, number):
                raise NtjaxError(f"the reply of {host} is no whole line list; try again later")
        if source != target:
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                with atomic(target) as scratch:
                    shutil.copyfile(source, scratch)
            except OSError:
                if output is not None:
                    raise
                # The cache cannot be written, and the download is not to be lost.
                target = Path(
                    shutil.copyfile(source, Path(tempfile.mkdtemp(prefix="ntjax-")) / name)
                )
    return target


def _is_whole(path: Path, molecule: int) -> bool:
    try:
        parse_lines(path, molecule)
    except InputError:
        return False
    return len(path.read_bytes().rstrip(b"\r\n").rpartition(b"\n")[2]) >= _RECORD_LENGTH
