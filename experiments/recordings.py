"""`scans` on fresh draws of many kinds of recording, and on the given sine and slow detector."""

import collections
import sys
import warnings
from typing import Any

import numpy as np
import xarray

import ntjax
from experiments.cases import data_folder, markdown
from experiments.lasers import water
from tests import gas
from tests.recordings import FSR, fine_axis, recording

NEAR, _DRAWS = (7185.6, 7444.4), 50
KINDS: dict[str, dict[str, Any]] = {
    "Two lasers in turns": {"turns": 2, "dimmest": 0},
    "One sawtooth, upside down": {"polarity": -1},
    "Never off": {"dark": 0},
    "A triangle": {"drive": "triangle", "dimmest": 0},
    "A sine that lags by up to 50°": {"drive": "sine", "dark": 0, "lag": 0.14},
    "Faint and noisy": {"fraction": 0.01, "noise": 2e-3},
}


def _is_right(stack: xarray.Dataset, true: np.ndarray) -> bool:
    """Whether the mean scan is nearer the truth than its mirror about the deepest line is."""
    for near in NEAR:
        part = stack.intensity.sel(wavenumber=slice(near - 2, near + 2)).mean("sample")
        if (axis := part.wavenumber.values).size:
            deepest = axis[np.interp(axis, fine_axis(NEAR), true).argmax()]
            models = (np.interp(each, fine_axis(NEAR), true) for each in (axis, 2 * deepest - axis))
            bases = [np.c_[np.vander(axis - near, 5), m, np.gradient(m)] for m in models]
            (found, right, *_), (_, mirrored, *_) = (
                np.linalg.lstsq(b, -np.log(part.values)) for b in bases
            )
            if not (right < mirrored and found[-2] > 0.5):
                return False
    return True


def verdict(
    seed: int, polarity: int = 1, fraction: float = 0.1, lag: float = 0, **kind: Any
) -> str:
    rng, setup = np.random.default_rng(seed), water(mole_fraction=0.1)
    lines = setup.lines.select(np.any(abs(setup.lines.wavenumber[:, None] - NEAR) < 4, 1))
    nature, kelvin = gas.rough(lines, seed, 0.01, 0.05), rng.uniform(600, 2000)
    true = gas.absorbance(nature, kelvin, 1, fraction, 20, fine_axis(NEAR), wing=5)
    drawn = {"period": rng.uniform(900, 2500), "start": 2 * rng.random(), "lag": lag * rng.random()}
    drawn |= {"span": rng.choice([-1, 1]) * rng.uniform(1.4, 2.3), "seed": seed}
    data = recording(8.3, near=NEAR, absorbance=true, **drawn | kind)
    data["detector"] *= polarity
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            near = NEAR[: kind.get("turns", 1)]
            stack = ntjax.scans(data, setup, etalon="etalon", fsr=FSR, near=near)
    except ntjax.InputError as error:
        print(seed, drawn, kelvin, error, file=sys.stderr)
        return "Asks or refuses"
    if any("never off" not in str(each.message) for each in said):
        print(seed, [str(each.message) for each in said], file=sys.stderr)
        return "Warns"
    return "Right" if _is_right(stack, true) else "Wrong"


def draw_rows() -> list[dict[str, object]]:
    rows = []
    for name, kind in KINDS.items():
        counts = collections.Counter(verdict(seed, **kind) for seed in range(_DRAWS))
        columns = "Right", "Warns", "Asks or refuses", "Wrong"
        rows.append({"Kind": name} | {column: counts[column] for column in columns})
    return rows


def drive_row(name: str, **stated: float) -> dict[str, object]:
    """Of gas at 1200 K, with a column of 2 atm·cm, through 16 periods less a little."""
    file, channels = data_folder() / f"cases/laboratory/{name}.csv.gz", "detector1,detector2"
    stack = ntjax.scans(
        file, water(), signal=channels, etalon="etalon1,etalon2", fsr=0.02, near=NEAR, **stated
    )
    results = ntjax.batch(stack, water(), method="uniform")
    return {
        "Drive": name,
        "Stated": ", ".join(stated) or "nothing",
        "Scans": results.sizes["sample"],
        "Error of T (largest)": "{:.1%} ({:.1%})".format(
            *(f(abs(results.t_mean.values / 1200 - 1)) for f in (np.mean, np.max))
        ),
        "Column inside": f"{np.mean((results.column_lower < 2) & (results.column_upper > 2)):.0%}",
    }


if __name__ == "__main__":
    print(markdown(draw_rows()))
    drives = [drive_row("sine", zero=0.03), drive_row("sine")]
    print(markdown([*drives, drive_row("slow", zero=0.03, detector_bandwidth=159e3)]))
