"""Options that several commands share, and how their values are typed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ntjax._core.errors import InputError

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")
Decorator = Callable[[Any], Any]


class _ParsedValue(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except InputError:
            raise
        except ValueError:
            self.fail(f"{value!r} is not of the form {self.name}", param, ctx)


def _with_unit(parser: str) -> Callable[[str], float]:
    """Looked up late, because `units` needs NumPy and `--help` should not wait for it."""

    def parse(text: str) -> float:
        from ntjax._core import units

        return getattr(units, parser)(text)

    return parse


def _pair(parse: Callable[[str], float]) -> Callable[[str], tuple[float, float]]:
    def parse_pair(text: str) -> tuple[float, float]:
        first, second = text.split(":")
        return parse(first), parse(second)

    return parse_pair


def _temperature_range(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    unit = high.lstrip("+-.0123456789") if low[-1:].isdigit() else ""  # 20:1000C is all in °C
    return _kelvin(low + unit), _kelvin(high)


def _numbers(text: str) -> list[float]:
    if ":" not in text:
        return [float(part) for part in text.split(",")]
    import numpy as np

    from ntjax._core.limits import require_within_limit

    start, stop, count = text.split(":")
    require_within_limit("lines in a table", int(count), "give fewer")
    return np.linspace(float(start), float(stop), int(count)).tolist()


def _fraction(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _fractions(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return _fraction(text)
    pairs = (part.split("=") for part in text.split(","))
    return {gas.strip(): _fraction(value.strip()) for gas, value in pairs}


def _writable(text: str) -> Path:
    from ntjax._core.files import require_writable

    require_writable(text)
    return Path(text)


def _figure(text: str) -> Path:
    if Path(text).suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"cannot draw {text}; end its name in .png, .pdf or .svg")
    return _writable(text)


_kelvin = _with_unit("temperature_in_kelvin")
KELVIN = _ParsedValue("KELVIN", _kelvin)
KELVINS = _ParsedValue("T1,T2,...", lambda text: [_kelvin(part) for part in text.split(",")])
FRACTION = _ParsedValue("FRACTION", _fraction)
NUMBERS = _ParsedValue("A,B,...", _numbers)
OUTPUT = _ParsedValue("FILE", _writable)
FIGURE = _ParsedValue("FILE", _figure)
LENGTH = _ParsedValue("LENGTH", _with_unit("length_in_cm"))
FREQUENCY = _ParsedValue("FREQUENCY", _with_unit("frequency_in_hertz"))
FREQUENCIES = _ParsedValue("A,B", lambda text: [FREQUENCY(each) for each in text.split(",")])
SPACING = _ParsedValue("SPACING", _with_unit("spacing_in_wavenumbers"))
PRESSURE = _ParsedValue("PRESSURE", _with_unit("pressure_in_atm"))
_RANGE, _START_AND_STEP = (_ParsedValue(form, _pair(float)) for form in ("LO:HI", "START:STEP"))
_KELVIN_RANGE = _ParsedValue("LO:HI", _temperature_range)


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Remove the named options, and return those that were given."""
    return {name: value for name in names if (value := options.pop(name, None)) is not None}


option = click.option
json = option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
dpi = option("--dpi", type=click.IntRange(20, 1200), default=120, help="Default 120.")
plot = together(option("--plot", type=FIGURE, help="Save a figure."), dpi)
molecule = option("--molecule", help="HITRAN name or number. Default: the file's, else H2O.")
t0 = option("--t0", type=KELVIN, help="Reference temperature of a table.")
t_range = option("--t-range", type=_KELVIN_RANGE, help="Search range, K.")
seed = option("--seed", type=click.IntRange(0), help="Same seed and input, same result. Default 0.")
lines = option("--lines", metavar="FILE", help="Line list: .par, HAPI's, or your own table.")
cutoff = option("--cutoff", type=float, help="Drop lines below this at every T, cm/molecule.")
band = option("--band", type=_RANGE, help="Part of the spectrum, cm⁻¹.")
elower = option("--elower", type=NUMBERS, help="Lower-state energies, cm⁻¹, or LO:HI:COUNT.")
_NAMED_PROFILES = "uniform, flat_top, boundary_layer, ramp, two_zone, hot_streak or flame"
profile = together(
    click.argument("profile_argument", metavar="[PROFILE]", required=False),
    option("--profile", help=f"The same as the argument: a file, or {_NAMED_PROFILES}."),
)
isotopologue = option("--isotopologue", type=click.IntRange(1), help="Of a table. Default 1.")
table = together(molecule, isotopologue, t0)
prior = option("--prior", metavar="FILE", help="Profiles like those expected, for auto and fast.")

inversion = together(
    option("--method", metavar="NAME", help="auto (default), fast, lcurve, tsvd, nnls or uniform."),
    option("--bins", type=int, help="Bins of equal column. Default 30."),
    t_range,
    seed,
    option("--t-wall", type=KELVIN, help="The coldest temperature on the path, if known."),
    option("--t-wall-uc", type=float, help="Its 1σ error, K. Default 10."),
    option("--t-ceiling", type=KELVIN, help="A temperature that the gas cannot exceed."),
    option("--gamma", type=NUMBERS, help="With lcurve: solve exactly these γ."),
    option("--regularizer", metavar="NAME", help="With lcurve: a built-in, or module:function."),
    option("--rule", metavar="NAME", help="With lcurve: how γ is chosen. Default corner."),
    option(
        "--truncation",
        type=_ParsedValue("RULE", lambda text: int(text) if text.isdigit() else text),
        help="With tsvd: noise (default), precision, or a number of terms.",
    ),
    option("--precision", metavar="NAME", help="With auto and fast: float64 (default) or float32."),
    prior,
    option("--draws", type=int, help="Posterior draws to keep. Default: all, or in a batch none."),
)

_GASES = _ParsedValue("GAS", lambda text: _fractions(text) if "=" in text else text)
bath = together(
    option("--broadening", type=float, help="The bath gas's widths over air's, like 0.45."),
    option("--bath", type=_GASES, help="Or gases with widths in the list: He, or CO2=0.3,air=0.7."),
)
conditions = together(
    option(
        "--lines",
        metavar="FILE",
        multiple=True,
        help="Line list: .par, HAPI's, HITEMP's .bz2 or your own table. Repeat it for more gases.",
    ),
    cutoff,
    option("--well-mixed", is_flag=True, help="All gases share one distribution of temperature."),
    option("--pressure", "pressure_atm", type=PRESSURE, help="With its unit, like 635Torr."),
    option(
        "--pressure-range",
        "pressure_range_atm",
        type=_ParsedValue("LO:HI", _pair(_with_unit("pressure_in_atm"))),
        help="In its place: fit it, like 0.2atm:5atm.",
    ),
    option("--mole-fraction", type=FRACTION, help="For self-broadening. Default 0.01."),
    bath,
    option("--strength-uc", type=FRACTION, help="1σ error of strong lines' strengths, like 1%."),
    option("--stray-light", type=FRACTION, help="1σ share of light that missed the gas, or 0."),
    band,
    option("--path-length", "path_length_cm", type=LENGTH, help="With its unit, like 152.4cm."),
    option("--lineshape", metavar="NAME", help="voigt (default) or sdvoigt."),
    option("--wing", type=float, help="Line cut-off, cm⁻¹. By default their depth sets it."),
    option("--resolution", type=float, help="Full width of the instrument function, cm⁻¹."),
    option("--max-opd", type=LENGTH, help="In its place, an FTIR's maximum path difference."),
    option(
        "--instrument",
        metavar="NAME",
        help="Its shape: gaussian (default), triangle or sinc; an apodization (boxcar, triangular, "
        "happ-genzel, norton-beer-weak, -medium, -strong, blackman-harris-3, -4); or a file.",
    ),
    option("--room-length", type=LENGTH, help="Room air in the beam, with its unit."),
    option(
        "--room-mole-fraction",
        type=_ParsedValue("FRACTION", _fractions),
        help="Of that air; needed with --room-length. For several gases, like H2O=1%,CO2=0.04%.",
    ),
    option("--room-temperature", type=KELVIN, help="Of that air. Default 296."),
    option("--room-pressure", type=PRESSURE, help="Of that air. Default 1atm."),
)
spectrum_file = together(
    option("--axis", type=_START_AND_STEP, help="Axis of a one-column file."),
    option("--axis-unit", help="cm-1, THz to Hz, nm-vacuum, nm-air, um-vacuum or um-air."),
    option("--columns", metavar="X,Y", help="The axis and the signal, by name or number from 1."),
    option("--quantity", help="intensity, transmittance, absorbance or absorbance10."),
)
calibration = option("--calibration", metavar="FILE", help="What ntjax calibrate saved.")
conditions_table = option("--conditions", metavar="FILE", help="Each file's pressure, and so on.")
SPECTRUM_FILE = ("axis", "axis_unit", "quantity", "columns")


def outputs(help: str, **more: Any) -> Decorator:
    return together(json, option("-o", "--output", type=OUTPUT, help=help, **more), plot)


def take_profile(options: dict[str, Any], default: str | None = None) -> Any:
    from ntjax.studies import find_profile

    given = list(take(options, "profile_argument", "profile").values()) or [default]
    if given != [given[0]] or given[0] is None:
        raise InputError("give one profile: a file, or a name such as ramp")
    return find_profile(given[0])
