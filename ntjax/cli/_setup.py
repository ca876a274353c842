"""From the options of a spectrum to its `Setup`."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli._options import SPECTRUM_FILE, take

_FURTHER_MARGIN, _FURTHER_SHARE = 12.0, 0.03  # for a coarse instrument, a shifted axis and a cell


def _room_air(room: dict[str, Any]) -> Any:
    if not {"room_length", "room_mole_fraction"} <= set(room):
        raise InputError("room air needs both --room-length and --room-mole-fraction")
    names = {"room_length": "length_cm", "room_pressure": "pressure_atm"}
    return ntjax.RoomAir(**{names.get(n, n.removeprefix("room_")): v for n, v in room.items()})


def _instrument(
    resolution: float | None = None, max_opd: float | None = None, instrument: str | None = None
) -> Any:
    from ntjax.io import read_curve
    from ntjax.physics import INSTRUMENTS

    shape = [] if instrument is None else [instrument.lower()]
    path = Path(instrument or "")
    if instrument and shape[0] not in INSTRUMENTS and (path.suffix or path.exists()):
        if resolution is not None or max_opd is not None:
            raise InputError("a measured --instrument has its own width; drop the other option")
        return ntjax.Instrument.measured(*read_curve(instrument))
    if resolution is not None and max_opd is not None:
        raise InputError("--resolution and --max-opd both give the width; drop one")
    if max_opd is not None:
        return ntjax.Instrument.ftir(max_opd, *shape)
    if resolution is None:
        raise InputError("--instrument needs its width; give --resolution or --max-opd")
    return ntjax.Instrument(resolution, shape[0] if shape else "gaussian")


def _first_axis(inputs: Sequence[str], options: dict[str, Any]) -> tuple[float, float] | None:
    from ntjax.io import ReadOptions
    from ntjax.run import first_axis

    reading = ReadOptions(**{name: options.get(name) for name in (*SPECTRUM_FILE, "conditions")})
    return first_axis(inputs, reading) if inputs else None


def take_cut(
    paths: Sequence[str], options: dict[str, Any], band: Callable[[], Any]
) -> dict[str, Any]:
    """How to read the lists. Those that can be held whole are, since a run's identity has them."""
    from ntjax.io import is_only_read_in_part
    from ntjax.lines import HOTTEST_CUT

    cut = take(options, "cutoff")
    if cut or any(is_only_read_in_part(Path(path)) for path in paths if Path(path).is_file()):
        hottest = (options.get("t_range") or [options.get("t_ceiling") or HOTTEST_CUT])[-1]
        cut |= {"band": band(), "t_max": hottest}
    return cut


def _reach(stated: dict[str, Any], band: tuple[float, float] | None) -> tuple[float, float] | None:
    """The band of the lines that can show in a spectrum, or that a calibration must know."""
    from ntjax.io import load_cell
    from ntjax.physics import default_wing

    if band is None:
        return None
    wing = stated.get("wing") or float(default_wing(stated.get("pressure_atm", math.inf)))
    margin = wing + _FURTHER_MARGIN + _FURTHER_SHARE * (band[1] - band[0])
    ends = [band[0] - margin, band[1] + margin]
    ends += load_cell(stated["calibration"]).covered.tolist() if "calibration" in stated else []
    return math.floor(min(ends)), math.ceil(max(ends))


def take_setup(options: dict[str, Any], inputs: Sequence[str] = (), around: Any = None) -> Any:
    """Remove the `conditions` from the options, and return their `Setup`; None without --lines."""
    stated = take(options, "pressure_atm", "mole_fraction", "band", "path_length_cm", "lineshape")
    stated |= take(options, "calibration", "strength_uc", "stray_light", "pressure_range_atm")
    stated |= take(options, "broadening", "bath", "wing")
    stated |= {"well_mixed": True} if options.pop("well_mixed") else {}
    room = take(options, "room_length", "room_mole_fraction", "room_temperature", "room_pressure")
    blur = take(options, "resolution", "max_opd", "instrument")
    if not (paths := options.pop("lines")):
        if stated or room or blur or any(options.get(name) for name in (*SPECTRUM_FILE, "cutoff")):
            raise InputError("options for a spectrum were given without a line list; add --lines")
        return None
    if room:
        stated["room_air"] = _room_air(room)
    if blur:
        stated["instrument"] = _instrument(**blur)
    band = stated.get("band") or around
    cut = take_cut(paths, options, lambda: _reach(stated, band or _first_axis(inputs, options)))
    reported, *further = ntjax.read_gases(paths, options.pop("molecule"), **cut)
    return ntjax.Setup(reported, further_gases=further, **stated)
