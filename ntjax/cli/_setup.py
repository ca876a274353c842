"""From the options of a spectrum to its `Setup`."""

from pathlib import Path
from typing import Any

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli._options import SPECTRUM_FILE, take


def _room_air(room: dict[str, Any]) -> Any:
    if not {"room_length", "room_mole_fraction"} <= set(room):
        raise InputError("room air needs both --room-length and --room-mole-fraction")
    names = {"room_length": "length_cm", "room_pressure": "pressure_atm"}
    return ntjax.RoomAir(**{names.get(n, n.removeprefix("room_")): v for n, v in room.items()})


def _instrument(
    resolution: float | None = None, max_opd: float | None = None, instrument: str | None = None
) -> Any:
    from ntjax.io._spectrum import read_curve
    from ntjax.physics._instrument import INSTRUMENTS

    shape = [] if instrument is None else [instrument.lower()]
    if (
        instrument
        and shape[0] not in INSTRUMENTS
        and (Path(instrument).suffix or Path(instrument).exists())
    ):
        if resolution is not None or max_opd is not None:
            raise InputError("a measured --instrument has its own width; drop the other option")
        return ntjax.Instrument.measured(*read_curve(instrument))
    if resolution is not None and max_opd is not None:
        raise InputError("--resolution and --max-opd both give the width; drop one")
    if max_opd is not None:
        return ntjax.Instrument.ftir(max_opd, *shape)
    if resolution is None:
        raise InputError("--instrument needs its width; give --resolution or --max-opd")
    return ntjax.Instrument(resolution, *shape)


def take_setup(options: dict[str, Any]) -> Any:
    """Remove the `conditions` from the options, and return their `Setup`; None without --lines."""
    stated = take(
        options, "pressure_atm", "mole_fraction", "band", "path_length_cm", "lineshape", "wing"
    )
    stated |= take(options, "calibration")
    stated |= {"well_mixed": True} if options.pop("well_mixed") else {}
    room = take(options, "room_length", "room_mole_fraction", "room_temperature", "room_pressure")
    blur = take(options, "resolution", "max_opd", "instrument")
    if not (paths := options.pop("lines")):
        if stated or room or blur or any(options.get(name) for name in SPECTRUM_FILE):
            raise InputError("options for a spectrum were given without a line list; add --lines")
        return None
    if room:
        stated["room_air"] = _room_air(room)
    if blur:
        stated["instrument"] = _instrument(**blur)
    return ntjax.Setup(ntjax.read_gases(paths, options.pop("molecule")), **stated)
