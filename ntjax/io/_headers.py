"""The names that people give to columns, and the units that they add to them."""

import re
import unicodedata
from collections.abc import Collection, Iterable

_ERROR_WORDS = ("uc", "unc", "uncertainty", "sigma", "σ", "err", "error", "std", "stdev", "sd")
_SNORM = ("snorm", "shat", "normalizedlinestrength", "normalisedlinestrength", "normlinestrength")
_IN_A_MEDIUM = ("airwavelength", "vacuumwavelength", "wavelengthair", "wavelengthvacuum")


def _errors_of(stems: Iterable[str]) -> list[str]:
    return [name for s in stems for word in _ERROR_WORDS for name in (s + word, word + s)]


ALIASES = {
    "sample": ["sample", "sampleid", "samplename", "label"],
    "elower": ["elower", "e", "epp", "elow", "el", "lowerstateenergy", "lowerenergy", "energy"],
    "snorm": [*_SNORM, "s", "linestrength", "normalizedstrength", "normalizedlinestrengths"],
    "snorm_uc": [*_ERROR_WORDS, "1sigma", "1σ", "stddev", *_errors_of([*_SNORM, "s"])],
    "area": ["area", "integratedarea", "integratedabsorbance"],
    "area_uc": _errors_of(["area", "integratedarea"]),
    "strength": ["strength", "sw", "sref", "s0", "st0", "s296", "referencestrength"],
    "t0": ["t0", "tref", "tdb", "referencetemperature"],
    "profile": ["profile", "profileid", "sample", "case", "run", "member", "realization", "id"],
    "position": ["position", "x", "z", "distance", "pos", "location"],
    "temperature": ["temperature", "t", "temp", "gastemperature"],
    "temperature_uc": _errors_of(["temperature", "t", "temp"]),
    "mole_fraction": ["molefraction", "chi", "χ", "concentration", "molfraction", "xh2o", "vmr"],
    "time": ["time", "times", "t", "timestamp", "seconds", "xvalue"],
    "point": ["point", "points", "sample", "index"],
    "pressure": ["pressure", "p", "press", "gaspressure", "totalpressure"],
    "path_length": ["pathlength", "opticalpath", "opticalpathlength"],
    "file": ["file", "filename", "files", "spectrum", "sample", "name"],
    "wavenumber": ["wavenumber", "wavenumbers", "nu", "ν", "wn", "wvn", "cm1"],
    "wavelength": ["wavelength", "lambda", "λ", "wl", "nm", "um", *_IN_A_MEDIUM],
    "frequency": ["frequency", "freq", "thz", "ghz", "mhz", "hz"],
    "intensity": ["intensity", "counts", "power", "i"],
    "transmittance": ["transmittance", "transmission"],
    "absorbance": ["absorbance", "opticaldepth", "abs", "absorption", "absorptance"],
    "absorbance10": ["absorbance10", "decadicabsorbance", "opticaldensity", "od"],
}
_UNITS = (
    *("cm1", "1cm", "ev"),
    *("k", "kelvin", "c", "degc", "celsius", "f", "degf"),
    *("percent", "pct", "ppm"),
    *("m", "cm", "mm", "nm", "um", "thz", "ghz", "mhz", "khz", "hz"),
    *(length + medium for length in ("um", "nm") for medium in ("air", "vac", "vacuum")),
    *("torr", "atm", "mbar", "bar", "kpa", "hpa", "mpa", "pa"),
    *("rel", "molmol", "ppb", "ppmv", "s", "ms", "us", "v", "volt", "mw", "db", "dbm"),
)
_GAS = "(h2o|co2?|ch4|o2|no2?|n2o|nh3|c2h2|oh|hcl|hf|water(vapou?r)?|steam)"
_MOLE_FRACTION = re.compile(
    rf"({_GAS}?((mol(e|ar)?|vol(ume)?)frac(tion)?s?|mixingratio|vmr|concentration)(of)?{_GAS}?|(x|χ|chi)?{_GAS})"
    r"(?P<unit>percent|pct|ppmv?|ppb|molmol)?"
)
_FURTHER_UNITS = ("", "au", "abs", "base10", "second", "seconds", "sec", "usec", "volts", "mv")
_OF_UNIT = "(axis[ _-]?)?(units?([ _]label)?|label)"
_NOTES = {
    "x_unit": rf"(x|horizontal)[ _-]?{_OF_UNIT}|wavelength[ _]?units?|wf_xunit_string",
    "y_unit": rf"(y|vertical)[ _-]?{_OF_UNIT}|(level|data|signal|power)[ _]?units?",
    "x_start": "wf_start_offset|x_?org|x_?origin|x0|t?start|hoffset",
    "x_step": "wf_increment|x_?inc|(x_?)?increment|delta_x|tinterval|hresolution|"
    "sampl(e|ing)[ _]?(interval|period)",
    "x_rate": "sampl(e|ing)[ _]?(rate|frequency)|fs",
}
"""As National Instruments, Keysight, Tektronix, Rigol, Siglent, Pico and Yokogawa name them."""
_SUFFIX = "(?:[mμun]?s(?:ec)?|[cmμu]?m|deg|rad|[MG]Hz|cm-?1)"
_SAME_UNIT = {"1cm": "cm1", "pct": "percent", "nmvac": "nmvacuum", "relative": "rel"}


def _letters(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.replace("%", "percent"))
    return re.sub(r"[\W_]", "", decomposed.casefold().replace("μ", "u"))


def split_unit(header: str) -> tuple[str, str]:
    """The name in "time (ms)", "time/ms" or "time in ms" as typed, and the unit in letters."""
    text = unicodedata.normalize("NFKC", header).strip()
    found = re.fullmatch(rf"(.*?)\s*(?:[(\[/]|\bin |_(?={_SUFFIX}$))([^)\]]*)[)\]]?", text)
    return (found[1], unit_of(found[2])) if found else (text, "")


def identify(header: str, columns: Collection[str]) -> tuple[str, str] | None:
    """Which of `columns` a header names, and the unit that it states, in plain letters."""
    bracket = re.search(r"[(\[]([^)\]]*)[)\]]?", header := unicodedata.normalize("NFKC", header))
    name = _letters(header[: bracket.start()] if bracket else header)
    stated = _letters(bracket[1]) if bracket else ""
    readings = [(_letters(header), ""), (name, stated)]
    suffixes = (unit for unit in _UNITS if name.endswith(unit) and unit != "s")
    readings += [(name.removesuffix(unit).removesuffix("in"), unit) for unit in suffixes]
    for word, unit in readings:
        # A lone letter before a unit must be set off from it: "T_K", but not "em" or "sk".
        if len(word) == 1 and word != name and not re.match(r"\s*\w[\W_]", header):
            continue
        for column in columns:
            if word in ALIASES[column]:
                return column, _SAME_UNIT.get(unit, unit)
    if "mole_fraction" in columns and (found := _MOLE_FRACTION.fullmatch(_letters(header))):
        return "mole_fraction", _SAME_UNIT.get(found["unit"], found["unit"] or "")
    return None


def unit_of(cell: str) -> str:
    """The unit in a cell of a row of units."""
    return _SAME_UNIT.get(_letters(cell), _letters(cell))


def is_row_of_units(cells: list[str]) -> bool:
    """One that is known is enough. The others are then reported, by whatever needs them."""
    return any(cell and unit_of(cell) in (*_UNITS, *_FURTHER_UNITS) for cell in cells)


def noted(lines: Iterable[str]) -> dict[str, str]:
    """What notes such as `XUNITS,1/CM` say of a file's axis and its signal. Tabs part cells."""
    text, found = "\n".join(lines), dict[str, str]()
    for key, names in _NOTES.items():
        value = r"[^\t\n]" if "unit" in key else r"[-+.]?\d"
        pattern = rf"(?im)(?:^|\t)[^\w\n]*(?:{names})[ \t=:;,]+(?:ch\d:)?(?P<v>{value}[^\t\n]*)"
        found |= {key: match["v"].strip()} if (match := re.search(pattern, text)) else {}
    return found


def same_name(header: str, typed: str) -> bool:
    return " ".join(header.casefold().split()) == " ".join(typed.casefold().split())
