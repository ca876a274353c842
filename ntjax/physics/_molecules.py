"""HITRAN's names, numbers and masses."""

import functools

import numpy as np

from ntjax._core.errors import InputError
from ntjax.physics import _hapi


@functools.cache
def molecule_number(molecule: str | int) -> int:
    """HITRAN's number for a molecule given by name ("CO") or number."""
    table = _hapi.isotopologue_table()
    text = str(molecule).strip().upper()
    found = (np.char.upper(table["name"]) == text) | (table["molecule"].astype(str) == text)
    if not found.any():
        raise InputError(f"unknown molecule {molecule!r}; give a HITRAN name or number, like CO")
    return int(table["molecule"][found][0])


def molecule_name(molecule: str | int) -> str:
    table = _hapi.isotopologue_table()
    return str(table["name"][table["molecule"] == molecule_number(molecule)][0])


def mass_daltons(molecule: int, isotopologue: int) -> float:
    table = _hapi.isotopologue_table()
    found = (table["molecule"] == molecule) & (table["isotopologue"] == isotopologue)
    if not found.any():
        raise InputError(
            f"HAPI knows no isotopologue {isotopologue} of molecule {molecule}; "
            "leave out those lines or upgrade hitran-api"
        )
    return float(table["mass_da"][found][0])
