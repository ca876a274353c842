"""What a user may state of a recording. It always wins over what the fit would choose."""

import dataclasses
from pathlib import Path
from typing import Any

from ntjax._core.checks import require_positive
from ntjax._core.errors import InputError, require_choice
from ntjax.solve import require_whole

SIGNS = {None: None, "rising": 1, "falling": -1, "positive": 1, "negative": -1}


def as_list(value: Any) -> list:
    if isinstance(value, str):
        return [value] if Path(value).exists() else [part.strip() for part in value.split(",")]
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """The arguments of `ntjax.scans`."""

    signal: Any = None
    etalon: Any = None
    fsr: float | None = None
    tuning: Any = None
    near: Any = None
    direction: str | None = None
    background: Any = None
    average: int = 1
    sample_rate: float | None = None
    zero: Any = None
    polarity: Any = None
    detector_bandwidth: Any = None

    def __post_init__(self) -> None:
        if (self.etalon is None) == (self.tuning is None):
            raise InputError(
                "a laser does not tune evenly in time, and lines' areas need its true axis; "
                "give either --etalon with --fsr, or --tuning"
            )
        if self.etalon is not None and self.fsr is None:
            raise InputError("an etalon needs its free spectral range; give --fsr, like 0.02")
        for name in ("fsr", "sample_rate", "detector_bandwidth"):
            for value in as_list(getattr(self, name)):
                require_positive(name, value)
        require_whole("average", self.average, 1)
        if self.direction not in (None, "rising", "falling"):
            raise InputError("the direction is rising or falling, in wavenumber")
        for polarity in as_list(self.polarity):
            require_choice("polarity", polarity, ("positive", "negative"))

    def by_signal(self) -> list["ScanOptions"]:
        """Each with its own values. Its `near` and its `tuning` are lists."""
        signals, near, tunings = map(as_list, (self.signal, self.near, self.tuning))
        count, own = len(signals) or 1, {"signal": signals or [None]}
        if len(near) % count:
            raise InputError("give --near, with a wavenumber in the scan of each laser")
        for name in ("etalon", "zero", "polarity", "detector_bandwidth"):
            if len(values := as_list(getattr(self, name)) or [None]) not in (1, count):
                option = f"--{name.replace('_', '-')} names {len(values)}"
                raise InputError(f"{option} for {count} signals; give one for each")
            own[name] = values * (count // len(values))
        turns = len(near) // count
        own["near"] = [near[n * turns : (n + 1) * turns] for n in range(count)]
        is_each = len(tunings) == count
        own["tuning"] = [[each] for each in tunings] if is_each else [tunings or None] * count
        each = ({name: values[n] for name, values in own.items()} for n in range(count))
        return [dataclasses.replace(self, **values) for values in each]
