"""What a file says that its signal is. A stated unit is understood or reported, never dropped."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_PLAIN_ABSORBANCE = (
    "the file says absorbance, which was read as −ln(I/I₀); most FTIR software means decadic, and "
    "then the column is 2.3 times too low: specify --quantity absorbance10, or absorbance"
)
_WORDS = {
    "decadic": r"base ?10|log ?10|\blg\b|decadic|absorbance10|"
    r"optical ?density|\bm?(abs|od)\b|\bmau\b",
    "natural": r"base ?e\b|\bln\b|natural|napier|neper|optical ?(depth|thickness)|\bnp\b",
    "decibels": r"\bdb(m|w|v|mv|uv|u|c|fs|r)?\b|decibel",
    "of_volts": r"\bdb([mu]?v|u|fs)\b",  # a detector's volts go with the light: 20·log₁₀
    "percent": r"%|percent|\bpct\b",
    "milli": r"\bm(abs|od|au)\b",
    "absorbance": r"absorbance|extinction",
    "loss": r"absorp|attenuation|loss",
    "absorptance": r"absorptance|fraction(al)? absor",
    "transmittance": r"transmi|% ?t\b|\bt ?%",
    "intensity": r"intensity|power|counts?\b|single ?beam|^i\b",
}
# In proportion to the signal, whose scale does not matter.
_PROPORTIONAL = re.compile(
    r"(|[pnumk]?(w|v|a|watts?|volts?)|counts?(/s)?|cps|adu|a\.? ?u\.?|arb.*|units?|norm.*|rel.*|"
    r"1|-|none|linear|fraction|dimensionless|unitless|raw|signal|y|ch ?\d+|%|percent)"
)


class Signal(NamedTuple):
    quantity: str | None
    convert: Callable[[np.ndarray], np.ndarray] | None = None  # from the file's values to those
    notes: tuple[str, ...] = ()

    def values(self, stored: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return stored if self.convert is None else self.convert(stored)


def _understood(says: set[str]) -> Signal:
    if "decibels" in says:
        sign = -1 if says & {"absorbance", "loss"} else 1
        per_decade = sign * (20 if "of_volts" in says else 10)
        return Signal("intensity", lambda values: 10 ** (values / per_decade))
    if "transmittance" in says and not says & {"decadic", "natural"}:
        return Signal("transmittance")
    if "absorptance" in says or ("percent" in says and says & {"absorbance", "loss", "decadic"}):
        whole = 100 if "percent" in says else 1
        return Signal("transmittance", lambda values: 1 - values / whole)
    if "natural" in says:
        return Signal("absorbance")
    if "decadic" in says:
        return Signal("absorbance10", (lambda values: values / 1000) if "milli" in says else None)
    if "absorbance" in says:
        return Signal("absorbance", None, (_PLAIN_ABSORBANCE,))
    return Signal("intensity" if "intensity" in says else None)


def stated_signal(name: str, units: list[str], option: str | None, is_ours: bool = False) -> Signal:
    """From a column's or a variable's name, and any units that stand apart from it.

    `option` is the user's `--quantity`. In ntjax's own files, absorbance is natural.
    """

    def plain(text: str) -> str:
        text = unicodedata.normalize("NFKC", text).lower()
        return text.replace("μ", "u").replace("_", " ").strip()

    def meanings(text: str) -> set[str]:
        return {meaning for meaning, words in _WORDS.items() if re.search(words, plain(text))}

    units = [*re.findall(r"[(\[]([^)\]]*)", name), *units]
    says = set().union(*map(meanings, [name, *units]))
    if is_ours and "decadic" not in says and "absorbance" in says:
        says.add("natural")
    found = _understood(says)
    if option is not None:
        is_same_kind = (found.quantity or option).startswith("abs") == option.startswith("abs")
        is_firm = bool(says & {"decadic", "natural"}) or found.convert is not None
        matters = option.startswith("abs") or not is_same_kind
        differs = is_firm and found.quantity != option and matters
        label = " ".join([name, *units[name.count("(") :]])
        note = f"--quantity overrides what the file states, {label}"
        return Signal(option, found.convert if is_same_kind else None, (note,) * differs)
    unknown = [u for u in units if not meanings(u) and not _PROPORTIONAL.fullmatch(plain(u))]
    note = "the signal's unit {!r} is not understood, so its values were taken as they stand; "
    note += "give --quantity if that is right"
    return found._replace(notes=(*found.notes, *map(note.format, unknown)))
