"""Each ramp's tuning: from an etalon's fringes, or from a file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax.io import read_tuning
from ntjax.recordings._cycles import Cycles
from ntjax.recordings._fringes import Tuning, smooth_tuning, turn_after
from ntjax.recordings._tracks import Track

# What `write_tuning` writes is a count of fringes, whose sign nobody has stated.
_OUR_OWN = re.compile(rb"point,wavenumber\r?\n\d+\.\d\d,-?\d+\.\d{7}\r?\n")
_ADJOINING = 0.03  # of a cycle, between ramps that only a turn parts


def stated_tuning(path: Any, track: Track, cycles: Cycles, ramp: range) -> Tuning | None:
    """None if the file is about another ramp. One that turns is about several."""
    (against, where, wavenumber), clock = read_tuning(path), track.shots[0].clock
    if against == "time" and not clock.step_s > 0:
        raise InputError(f"{path} is against time, but the recording has none; give --sample-rate")
    points = where if against == "point" else (where - clock.start_s) / clock.step_s
    if points.size < 3 or not np.isfinite(points + wavenumber).all():
        raise InputError(f"{path} needs three or more rows of numbers; mend it")
    with Path(path).open("rb") as file:
        is_stated = not _OUR_OWN.match(file.read(100))
    points, wavenumber = np.sort(points), wavenumber[np.argsort(points)]
    turns = sorted({0, int(wavenumber.argmin()), int(wavenumber.argmax()), points.size - 1})
    for rows in sorted(map(range, turns[:-1], np.add(turns[1:], 1)), key=len, reverse=True):
        own = cycles.select([np.argmin(abs(cycles.middle - points[rows].mean()))])
        phase = ((points[rows] - own.middle) / own.length + 0.5) * cycles.size
        phase += cycles.size * np.round(((ramp.start + ramp.stop) / 2 - phase.mean()) / cycles.size)
        if ramp.start < phase.mean() < ramp.stop and len(rows) > max(2, points.size / 5):
            return smooth_tuning(phase, wavenumber[rows])._replace(is_stated=is_stated)
    return None


def between_turns(ramps: list[range], etalon: np.ndarray, light: np.ndarray) -> list[range]:
    """A triangle's or a sine's two, from where the frequency turns. It lags the power."""
    if len(ramps) != 2 or ramps[1].start - ramps[0].stop > _ADJOINING * light.size:
        return ramps
    (up, down), valley = ramps, (ramps[1].stop + ramps[0].start + light.size) // 2
    apex = turn_after(etalon, light, (up.stop + down.start) // 2) - (up.stop + down.start) // 2
    is_closed = up.start + light.size - down.stop < _ADJOINING * light.size
    later = (turn_after(etalon, light, valley) - valley) * is_closed
    return [range(up.start + later, up.stop + apex), range(down.start + apex, down.stop + later)]
