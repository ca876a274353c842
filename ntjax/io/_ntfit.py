"""NTfit's JSON files. Its `.txt` is an ordinary table with T0 in its title."""

import contextlib
import json
from pathlib import Path

import numpy as np

from ntjax._core.checks import vector
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.units import ZERO_CELSIUS
from ntjax.io._sheet import Sheet
from ntjax.io._text import head, read_text

Stated = tuple[float, int | None, int | None]


def is_json(path: PathLike) -> bool:
    return head(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def read_ntfit_json(path: PathLike) -> tuple[dict[str, np.ndarray], Stated]:
    """The columns of an `_ebin` or `_tx` file, and its T0, molecule and isotopologue."""
    text = read_text(path)
    try:
        content = json.loads(text)
        if "Elist" in content:
            snorm = vector("snorm_out", content["snorm_out"])
            elower = _energies_beside(Path(path), snorm)
            t0 = float(content["t_celsius"]) + ZERO_CELSIUS
        else:
            snorm, elower = vector("snorm", content["snorm"]), vector("elower", content["elower"])
            t0 = float(content["t_db"])
        columns = {"elower": elower, "snorm": snorm}
        if content.get("snorm_uc") is not None:
            columns["snorm_uc"] = vector("snorm_uc", content["snorm_uc"])
        stated = (int(content[key]) if key in content else None for key in ("molec_id", "iso_id"))
        molecule, isotopologue = stated
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is no complete _ebin or _tx file of NTfit ({type(error).__name__}: {error})"
        ) from None
    return columns, (t0, molecule, isotopologue)


def _energies_beside(path: Path, snorm: np.ndarray) -> np.ndarray:
    """An `_ebin` file has only the edges of its bins, whose middles can be 2000 cm⁻¹ off."""
    stem = path.name.rpartition("_ebin")[0]
    for name in (f"{stem}.txt", f"{stem}_tx"):
        sibling = path.with_name(name)
        with contextlib.suppress(InputError, KeyError):
            if is_json(sibling):
                columns = read_ntfit_json(sibling)[0]
            else:
                columns = Sheet(sibling, ("elower", "snorm")).columns(("elower", "snorm"))
            if columns["snorm"].shape == snorm.shape and np.allclose(columns["snorm"], snorm):
                return columns["elower"]
    raise InputError(
        f"{path} holds the edges of the E″ bins but not their energies; put NTfit's "
        f"{stem}.txt or {stem}_tx from the same fit beside it"
    )
