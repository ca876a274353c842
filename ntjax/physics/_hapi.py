"""The only door to HAPI, which prints a banner on import and is slow to load."""

import contextlib
import functools
import importlib.metadata
import io
import sys
import threading
import warnings
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import cached_arrays

_LOCK = threading.RLock()  # HAPI keeps its state in globals, and we borrow sys.stdout


@contextlib.contextmanager
def _silenced_hapi() -> Iterator[ModuleType]:
    with _LOCK, contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        importlib.import_module("hapi")
        yield sys.modules["hapi.hapi"]


@functools.cache
def cache_name(stem: str) -> str:
    return f"hapi-{importlib.metadata.version('hitran-api')}-{stem}"


@functools.cache
def isotopologue_table() -> dict[str, np.ndarray]:
    """HITRAN's isotopologues, as columns: molecule, isotopologue, global_id, mass_da, name."""

    def build() -> dict[str, np.ndarray]:
        with _silenced_hapi() as hapi:
            keys = sorted(hapi.ISO)
            fields = {"global_id": "id", "mass_da": "mass", "name": "mol_name"}
            return {"molecule": np.array(keys)[:, 0], "isotopologue": np.array(keys)[:, 1]} | {
                ours: np.array([hapi.ISO[key][hapi.ISO_INDEX[theirs]] for key in keys])
                for ours, theirs in fields.items()
            }

    return cached_arrays(cache_name("isotopologues"), build)


def partition_table(molecule: int, isotopologue: int) -> tuple[np.ndarray, np.ndarray]:
    """Temperatures (K) and total internal partition sums from TIPS-2025."""
    with _silenced_hapi() as hapi:
        key = (molecule, isotopologue)
        if key not in hapi.TIPS_2025_ISOQ_HASH:
            raise InputError(
                f"HAPI has no partition sums for molecule {molecule}, isotopologue "
                f"{isotopologue}; leave out those lines or upgrade hitran-api"
            )
        return hapi.TIPS_2025_ISOT_HASH[key], hapi.TIPS_2025_ISOQ_HASH[key]
