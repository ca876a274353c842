"""A few lines as a paper prints them: position, strength at 296 K, E″ and widths, with units."""

import re
import unicodedata
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ntjax._core import units
from ntjax._core.constants import HITRAN_KELVIN, MOLECULES_KELVIN_PER_CM3_ATM
from ntjax._core.errors import InputError
from ntjax.io import Records, Sheet
from ntjax.physics import molecule_name, molecule_number

_SPELLED = {"γ": "gamma", "ν": "nu", "δ": "delta", "λ": "lambda", "σ": "nu", "μ": "u", "−": "-"}
_PARTNER = r"(?P<gas>air|self|n2|o2|h2o|h2|he|ar|co2|co|ne|kr|xe)?"
_NAMES = {
    "nu": r"(line)?(cent(er|re)|position|frequency|wavenumbers?|nu|v|wn)(0|ij)?",
    "wavelength": r"(vacuum)?(wavelength|lambda)0?",
    "sw": r"(line)?(strength|intensity)s?|s(w|0|ij|ref)?",
    "elower": r"e(lower|low|l|pp|prime(prime)?)?|(lower(state)?)?energye?",
    "molec_id": r"molec(ule)?(id)?|species|gas",
    "local_iso_id": r"(local)?iso(topologue|id)?",
    "gamma": rf"(?P<full>2)?(gamma0?|g|hwhm|fwhm){_PARTNER}",
    "n": rf"(n|(temperature|temp|t)?exponentn?){_PARTNER}",
    "delta": rf"(delta0?|(pressure)?shift){_PARTNER}",
}
_IN_WORDS = re.compile(r"^(air|self)(broaden(ing|ed))?(half)?(width|coefficient|hwhm)?$")
_AT_KELVIN = re.compile(
    r"(?:@|\bat\b)?\s*(?:\bt_?(?:0|ref)?\s*=\s*)?(\d{3,4}) ?k\b|(?<![\d^])296|(?<=[(_])t_?(0|ref)\b"
)
_POWER_OF_TEN = re.compile(
    r"[x×*·]?\s*(?:10\s*(?:\^|\*\*)?\s*[({]?[-+]?(\d{1,2})[)}]?|\b1e[-+]?(\d+))"
)
_UNIT = re.compile(r"[(\[/,]|\bin\b|(?<![a-z])(?=1/cm|cm|nm|um|[mgt]hz)")
_STRONGEST_PER_MOLECULE, _PER_ATM = 1e-16, (1e-13, 1e3)
_USUAL_WIDTHS = 1e-3, 2.0  # cm⁻¹/atm
_USUAL_EXPONENT = 0.7


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKD", text).casefold().translate(str.maketrans(_SPELLED))
    return re.sub(r"\\(rm|mathrm|text|tilde)|[\\$]", "", text)


def _letters(text: str) -> str:
    return re.sub(r"[^a-z\d]", "", text)


def _parts(header: str) -> tuple[str, str]:
    """The name in plain letters, and the unit."""
    text = re.sub(r"\(\s*\)", " ", _POWER_OF_TEN.sub(" ", _AT_KELVIN.sub(" ", _plain(header))))
    text = re.sub(r"^(\w+)\s*\((air|self)\)", r"\1\2", text)
    name, *unit = _UNIT.split(text, 1)
    return _IN_WORDS.sub(r"gamma\1", _letters(name)), _letters("".join(unit))


def _identify(header: str, _: Collection[str]) -> tuple[str, str] | None:
    name, unit = _parts(header)
    for column, pattern in _NAMES.items():
        if found := re.fullmatch(pattern, name):
            return f"{column}_{found['gas'] or 'air'}" if "?P<gas>" in pattern else column, unit
    return None


def _values(sheet: Sheet, name: str) -> tuple[np.ndarray, str]:
    """And their unit. Both "S × 10²²" and "S (10⁻²² cm)" mean values to be made smaller."""
    place = sheet.index[name]
    words = _plain(f"{sheet.name_of(place)} {sheet.below(place)}")
    if (kelvin := _AT_KELVIN.search(words)) and float(kelvin[1] or HITRAN_KELVIN) != HITRAN_KELVIN:
        raise InputError(f"{sheet.path} gives {name} at {kelvin[1]} K; convert it to 296 K")
    power = _POWER_OF_TEN.search(words := _AT_KELVIN.sub(" ", words))
    factor = 10.0 ** -int(power[1] or power[2]) if power else 1
    is_full = re.match(r"\W*2\W*g", words) or "fwhm" in words
    unit = _parts(sheet.name_of(place))[1] or _parts(f"({sheet.below(place)}")[1]
    return sheet.matrix([place])[:, 0] * factor / (2 if is_full else 1), unit


def _per_atm(unit: str) -> float | None:
    """The factor from per the pressure that a unit names."""
    named = (1 / atm for name, atm in units.ATM.items() if re.search(rf"{name.lower()}1?", unit))
    return max(named, default=None) if "atm" not in unit else 1


def _strengths(sheet: Sheet) -> np.ndarray:
    """In cm/molecule. Without a unit, only values that nothing else could explain are taken."""
    values, unit = _values(sheet, "sw")
    strongest, per_atm = np.nanmax(values), _per_atm(unit)
    if per_atm and "cm2" in unit and _PER_ATM[0] < strongest * per_atm < _PER_ATM[1]:
        return values * per_atm * HITRAN_KELVIN / MOLECULES_KELVIN_PER_CM3_ATM
    may_be_hitrans = not per_atm and re.fullmatch(r"(1?cm\d?|mol[a-z]*1?)*", unit)
    if may_be_hitrans and strongest < _STRONGEST_PER_MOLECULE:
        return values
    raise InputError(
        f"{sheet.path}: the unit of {sheet.name_of(sheet.index['sw'])!r}, whose values reach "
        f"{strongest:.3g}, is in doubt; is it S (cm-2/atm) or S (cm/molecule)? Name the column so"
    )


def _positions(sheet: Sheet) -> np.ndarray:
    values, unit = _values(sheet, name := "nu" if "nu" in sheet.index else "wavelength")
    spellings = {_letters(each.lower()): each for each in units.AXIS_UNITS} | {"1cm": "cm-1"}
    spellings |= {"nm": "nm-vacuum", "um": "um-vacuum"} | ({"": "cm-1"} if name == "nu" else {})
    if unit not in spellings:
        raise InputError(f"{sheet.path}: give the unit of the positions, as in wavenumber (cm-1)")
    return units.to_wavenumber(values, spellings[unit])


def _widths(sheet: Sheet, name: str) -> np.ndarray:
    """Or shifts, in cm⁻¹/atm."""
    values, unit = _values(sheet, name)
    values = values * (_per_atm(unit) or 1)
    values *= units.spacing_in_wavenumbers("1" + "".join(re.findall("[kmg]hz", unit)))
    if "gamma" in name and not _USUAL_WIDTHS[0] < np.nanmedian(values) < _USUAL_WIDTHS[1]:
        raise InputError(f"{sheet.path}: {name} is no half width in cm⁻¹/atm; check its unit")
    return values


def _molecules(sheet: Sheet, molecule: str | int | None) -> np.ndarray:
    if "molec_id" in sheet.index:
        names, which = sheet.labels("molec_id")
        return np.array([molecule_number(unicodedata.normalize("NFKD", n)) for n in names])[which]
    if (named := sheet.stated("molecule|species")) is None and molecule is None:
        raise InputError(
            f"{sheet.path} does not say which gas its lines are of; give --molecule, like H2O",
            "missing_option",
        )
    return np.array(molecule_number(named[0] if named else molecule_name(molecule or "")))


def read_line_table(path: Path, molecule: str | int | None) -> Records:
    sheet = Sheet(path, (), identify=_identify)
    widths = [name for name in sheet.index if name.startswith("gamma") and name != "gamma_self"]
    needed = {"wavenumber": {"nu", "wavelength"}, "strength": {"sw"}, "E″": {"elower"}}
    for name, columns in (needed | {"gamma_air": set(widths)}).items():
        if not columns & set(sheet.index):
            raise InputError(
                f"{path} is no HITRAN .par file or HAPI table, and as a table of lines it has no "
                f"column {name} (it has {', '.join(sheet.header) or 'no header'}); name one so"
            )
    elower, unit = _values(sheet, "elower")
    if unit not in ("", "cm1", "1cm"):
        raise InputError(f"{path} gives E″ in {unit}; convert it to cm⁻¹")
    found = {"nu": _positions(sheet), "sw": _strengths(sheet), "elower": elower}
    found |= {n: _widths(sheet, n) for n in sheet.index if n.startswith(("gamma_", "delta_"))}
    found |= sheet.columns([n for n in sheet.index if n.startswith(("n_", "local_iso_id"))])
    if (bath := "air" if "gamma_air" in found else widths[0][6:]) != "air":
        warnings.warn(f"{path} has no gamma_air, so {widths[0]} stands for it", stacklevel=2)
        found |= {n.replace(f"_{bath}", "_air"): v for n, v in found.items() if n.endswith(bath)}
    if "n_air" not in found:
        warnings.warn(f"{path} has no column n_air, so {_USUAL_EXPONENT} is used", stacklevel=2)
    numbers = np.array([row.number for row in sheet.rows()])
    usual = {"n_air": _USUAL_EXPONENT, "local_iso_id": 1, "molec_id": _molecules(sheet, molecule)}
    found = {name: 0 * numbers + value for name, value in usual.items()} | found
    whole = {"local_iso_id": np.nan_to_num(found["local_iso_id"], nan=1).astype(int)}
    return found | whole | {"line_number": numbers, "ierr": np.zeros((numbers.size, 6), np.int8)}
