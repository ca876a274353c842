"""From the records of a file to a `LineList` for each of its molecules."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.limits import require_within_limit
from ntjax._core.linelist import Broadening, LineList
from ntjax.io._line_records import EXTRA, OTHER_BATH, UNMODELLED, Records

_PLACEHOLDER_ENERGIES = (99.9999, 333.3333, 555.5555, 999.9999, 9999.9999, 99999.9999)
_IN_PLACE_OF = {"gamma_self": "gamma_air is used", "delta_air": "no shift is assumed"}


def read_records(
    parts: Iterable[Records], path: Path, band: Any, is_kept: Callable[[Records], np.ndarray] | None
) -> Records:
    pieces, count = [], 0
    for piece in parts:
        _require_valid(piece, path)
        kept = is_kept(piece) if is_kept else slice(None)
        pieces.append({name: values[kept] for name, values in piece.items()})
        count += pieces[-1]["nu"].size
        require_within_limit("lines in a list", count, "give --band or --cutoff")
    if not count:
        where = " in {:.6g}–{:.6g} cm⁻¹".format(*band) if band else ""
        what = " above the cutoff" if pieces else ""
        remedy = "check the file" + (" and the band" if band else "")
        status = "no_match" if band else "bad_input"
        raise InputError(f"{path} holds no lines{what}{where}; {remedy}", status)
    if any(piece.keys() != pieces[0].keys() for piece in pieces):
        raise InputError(f"the lists in {path} have different columns; unpack them")
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _require_valid(columns: Records, path: Path) -> None:
    valid = (columns["nu"] > 0) & (columns["sw"] >= 0) & (columns["molec_id"] > 0)
    valid &= np.isfinite(columns["nu"]) & np.isfinite(columns["sw"]) & (columns["molec_id"] < 1000)
    if not valid.all():
        raise InputError(
            f"{path}, line {columns['line_number'][~valid][0]}: the molecule, wavenumber or "
            "strength is missing or negative; mend or remove it"
        )


def _completed(columns: Records, path: Path) -> Records:
    """Says what is missing, and what takes its place."""
    for name, instead in _IN_PLACE_OF.items():
        if not np.isfinite(columns.get(name, np.nan)).any():
            warnings.warn(f"{path} has no column {name}, so {instead}", stacklevel=2)
    named = filter(UNMODELLED.fullmatch, sorted(columns))
    if unused := [name for name in named if np.nan_to_num(columns[name]).any()]:
        text = f"{path}: {', '.join(unused)} was not used, for ntjax models neither correlation nor"
        text += " a shift that depends on speed; peaks may differ from HAPI's by up to 2%"
        warnings.warn(text, stacklevel=2)
    for name in ("gamma_air", "n_air"):
        if (lacks := ~np.isfinite(columns[name])).all():
            raise InputError(f"{path} has no values in its column {name}; export the list with it")
        if lacks.any():
            typical = np.median(columns[name][~lacks])
            columns = columns | {name: np.where(lacks, typical, columns[name])}
            cause = f"{path}: {lacks.sum()} lines have no {name}"
            warnings.warn(f"{cause}, so the list's median is used, {typical:.3g}", stacklevel=2)
    return columns


def _broadening(columns: dict[str, np.ndarray], by: str) -> Broadening:
    def column(name: str, fallback: np.ndarray | float = 0.0) -> np.ndarray:
        values = columns.get(name, np.full(columns["nu"].size, np.nan))
        return np.where(np.isfinite(values), values, fallback)

    # HAPI's fallbacks, except that a missing self width is the air width and not zero.
    gamma, n = (column(f"{name}_{by}", column(f"{name}_air")) for name in ("gamma", "n"))
    rest = (column(f"{name}_{by}") for name in Broadening._fields[2:])
    return Broadening(np.maximum(gamma, 0), n, *rest)


def as_gases(columns: Records, path: Path) -> list[LineList]:
    """The lines of each molecule, by HITRAN's number."""
    columns = _completed(columns, path)
    elower = np.nan_to_num(columns["elower"], nan=-1.0, posinf=-1.0, neginf=-1.0)
    lines = LineList(
        name=path.name,
        molecule=0,
        isotopologue=columns["local_iso_id"],
        wavenumber=columns["nu"],
        strength=columns["sw"],
        elower=np.maximum(elower, -1),
        elower_known=(elower >= 0) & ~np.isin(elower, _PLACEHOLDER_ENERGIES),
        by_air=_broadening(columns, "air"),
        by_self=_broadening(columns, "self"),
        codes=columns["ierr"],
        extras={name: v for name, v in columns.items() if EXTRA.fullmatch(name)} or None,
        by_others={name: v for name, v in columns.items() if OTHER_BATH.fullmatch(name)} or None,
    )
    order = np.argsort(lines.wavenumber, kind="stable")
    molecules = columns["molec_id"][order].astype(int)
    return [
        replace(lines.select(order[molecules == molecule]), molecule=molecule)
        for molecule in np.unique(molecules).tolist()
    ]
