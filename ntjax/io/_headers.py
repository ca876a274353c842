"""The names that people give to columns, and the units that they add to them."""

import re
import unicodedata
from collections.abc import Collection, Iterable

_ERROR_WORDS = ("uc", "unc", "uncertainty", "sigma", "σ", "err", "error", "std", "stdev", "sd")
_SNORM = ("snorm", "shat", "normalizedlinestrength", "normalisedlinestrength", "normlinestrength")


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
    "pressure": ["pressure", "p", "press", "gaspressure", "totalpressure"],
    "path_length": ["pathlength", "opticalpath", "opticalpathlength"],
    "file": ["file", "filename", "files", "spectrum", "sample", "name"],
    "wavenumber": ["wavenumber", "wavenumbers", "nu", "ν", "wn", "wvn", "cm1"],
    "wavelength": [
        "wavelength",
        "lambda",
        "λ",
        "wl",
        "nm",
        "um",
        "airwavelength",
        "vacuumwavelength",
        "wavelengthair",
        "wavelengthvacuum",
    ],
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
    *(
        "m",
        "cm",
        "mm",
        "nm",
        "um",
        "thz",
        "ghz",
        "mhz",
        "khz",
        "hz",
        "umair",
        "umvac",
        "umvacuum",
        "nmair",
        "nmvac",
        "nmvacuum",
    ),
    *("torr", "atm", "mbar", "bar", "kpa", "hpa", "mpa", "pa"),
    *("rel", "molmol", "ppb", "ppmv", "s", "ms", "us", "v", "volt", "mw", "db", "dbm"),
)
_GAS = "(h2o|co2?|ch4|o2|no2?|n2o|nh3|c2h2|oh|hcl|hf|water(vapou?r)?|steam)"
_MOLE_FRACTION = re.compile(
    rf"({_GAS}?((mol(e|ar)?|vol(ume)?)frac(tion)?s?|mixingratio|vmr|concentration)(of)?{_GAS}?|(x|χ|chi)?{_GAS})"
    r"(?P<unit>percent|pct|ppmv?|ppb|molmol)?"
)
_SAME_UNIT = {"1cm": "cm1", "pct": "percent", "nmvac": "nmvacuum", "relative": "rel"}


def _letters(text: str) -> str:
    decomposed = (
        unicodedata.normalize("NFKD", text.replace("%", "percent")).casefold().replace("μ", "u")
    )
    return re.sub(r"[\W_]", "", decomposed)


def split_unit(header: str) -> tuple[str, str]:
    """The name in "time (ms)", "time/ms" or "time in ms" as typed, and the unit in letters."""
    found = re.fullmatch(r"(.*?)\s*(?:[(\[/]|\bin |_(?=[mµun]?s$))([^)\]]*)[)\]]?", header.strip())
    return (found[1], unit_of(found[2])) if found else (header.strip(), "")


def identify(header: str, columns: Collection[str]) -> tuple[str, str] | None:
    """Which of `columns` a header names, and the unit that it states, in plain letters."""
    bracket = re.search(r"[(\[]([^)\]]*)[)\]]?", header)
    name = _letters(header[: bracket.start()] if bracket else header)
    stated = _letters(bracket[1]) if bracket else ""
    readings = [(_letters(header), ""), (name, stated)]
    readings += [
        (name.removesuffix(u).removesuffix("in"), u)
        for u in _UNITS
        if name.endswith(u) and u != "s"
    ]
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
    return any(cell and unit_of(cell) in (*_UNITS, "", "au", "abs", "base10") for cell in cells)


def same_name(header: str, typed: str) -> bool:
    return " ".join(header.casefold().split()) == " ".join(typed.casefold().split())
