"""A spectrum's axis: its kinds, and the unit that a header states."""

import re
import unicodedata

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.units import to_wavenumber

AXES = {"wavenumber": "cm-1", "wavelength": "nm", "frequency": None}
"""Each kind's unit if none is stated."""

_SPELLINGS = {
    "cm-1": r"cm\W{0,3}1|1\W?cm|kayser",
    **{unit: unit.lower() for unit in ("THz", "GHz", "MHz", "kHz", "Hz")},
    "nm": "nm|nanomet(er|re)s?",
    "um": "um|microns?|micromet(er|re)s?",
}
_AROUND = "(?:air|vac|vacuum|in)"


def even_axis(start_and_step: tuple[float, float], count: int) -> np.ndarray:
    start, step = start_and_step
    if step == 0:
        raise InputError("the step of --axis is zero; give START:STEP")
    return start + step * np.arange(count)


def stated_axis_unit(kind: str | None, header: str, letters: str = "") -> str:
    """From the words of a header, and `letters` that are known to be a unit."""
    words = unicodedata.normalize("NFKC", f"{header} {letters}").lower().replace("μ", "u")
    stem = f"(?:{'|'.join(AXES)}|freq|lambda|{_AROUND})"
    before, after = rf"(?:(?<![a-z])|{stem})", rf"{_AROUND}*(?![a-z])"
    found = (u for u, own in _SPELLINGS.items() if re.search(f"{before}(?:{own}){after}", words))
    is_unknown = bool(re.sub(f"{_AROUND}|uum|{'|'.join(AXES)}|s$(?<=rs)", "", letters))
    if (unit := next(found, None if is_unknown else AXES[kind or "wavenumber"])) is None:
        text = f"the unit of the axis {header!r} is unclear; specify --axis-unit"
        raise InputError(text, "missing_option")
    if unit in ("nm", "um"):
        return f"{unit}-air" if "air" in words else f"{unit}-vacuum" if "vac" in words else unit
    return unit


def in_wavenumbers(values: np.ndarray, kind: str, header: str, letters: str) -> np.ndarray:
    """Where vacuum or air does not matter. Frequencies may be relative."""
    unit = re.sub("^(.m)$", r"\1-vacuum", stated_axis_unit(kind, header, letters))
    is_length = unit.startswith(("nm", "um"))
    return to_wavenumber(values, unit) if is_length else values * to_wavenumber(np.ones(1), unit)
