"""This machine's throughput, and how well its devices agree with its CPU, on simulated data."""

import importlib.metadata
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray

from ntjax._core.devices import core_count, describe_devices
from ntjax._core.errors import InputError
from ntjax._core.files import load_arrays, save_arrays
from ntjax._core.profile import Profile
from ntjax.run._batch import batch
from ntjax.run._map import map_field
from ntjax.spectra import Setup, simulate_spectrum
from ntjax.studies import (
    LASER_AXIS,
    binned,
    laser_lines,
    random_profile,
    round_flame_beams,
    simulate_linestrengths,
    synthetic_lines,
)

_PATHS, _COMPARED, _FIRST_TIMED = 12, 32, 64
_LIGHT_NOISE = 5e-4
_MOST_VALUES = 200_000_000  # of a simulated stack
_CPU_SCRIPT = "import sys, ntjax.run._benchmark as own; own.save_compared(*sys.argv[1:])"


class Case(NamedTuple):
    name: str
    parts: Callable[[], np.ndarray]  # of a few paths: linestrengths, or else absorbances
    invert: Callable[[np.ndarray], xarray.Dataset]
    sigma: Any = None  # of linestrengths
    spectra_in_one: int = 1

    def noisy(self, count: int) -> np.ndarray:
        """Each sample is its own blend of the paths, with its own column; one path is steady."""
        (blend, column, noise), parts = np.random.default_rng(0).spawn(3), self.parts()
        shares = blend.dirichlet(np.full(len(parts), 0.1), count)
        shares *= np.exp(column.uniform(-0.7, 0.7, (count, 1)) * (len(parts) > 1))
        clean = shares.astype(np.float32) @ parts.astype(np.float32)
        errors = noise.standard_normal(clean.shape, np.float32)
        if self.sigma is not None:
            return clean + self.sigma * errors
        return np.exp(-clean) + _LIGHT_NOISE * errors


def _when_needed(paths: list[Profile], gas: Setup, axis: np.ndarray) -> Callable[[], np.ndarray]:
    return cache(lambda: np.array([simulate_spectrum(p, gas, axis).signal for p in paths]))


def _cases() -> Iterator[Case]:
    ranges = enumerate(np.geomspace([300, 700], [700, 1800], _PATHS))
    paths = [Profile(binned(random_profile(seed, tuple(ends)), 10)) for seed, ends in ranges]
    elower, axis = np.linspace(100, 3300, 13), np.arange(6800, 7000, 0.01)
    snorm = np.array([simulate_linestrengths(path, elower).snorm for path in paths])
    sigma = 0.005 * np.median(snorm, 0)
    for method in ("auto", "fast", "lcurve"):
        invert = partial(batch, method=method, elower=elower, snorm_uc=sigma, t0=700)
        yield Case(f"tables, {method}", snorm.copy, invert, sigma)
    setup = Setup(synthetic_lines((6800, 7000), 2000), 1.0, mole_fraction=0.02, path_length_cm=150)
    strength = setup.lines.strength * np.random.default_rng(0).normal(1, 0.02, len(setup.lines))
    gas = replace(setup, lines=replace(setup.lines, strength=strength))
    broad = _when_needed(paths, gas, axis)
    for method in ("auto", "fast"):
        invert = partial(batch, setup=setup, method=method, wavenumber=axis)
        yield Case(f"spectra, {method}", broad, invert)
    yield Case("steady spectra, fast", lambda: broad()[:1], invert)
    lasers = Setup(laser_lines(), 1.0, mole_fraction=0.1, path_length_cm=20, strength_uc=0.01)
    invert = partial(batch, setup=lasers, method="fast", wavenumber=LASER_AXIS)
    yield Case("two lasers, fast", _when_needed(paths, lasers, LASER_AXIS), invert)
    offsets = np.linspace(0, 5, 16)
    place = "beam", offsets, {"units": "cm"}
    beams = xarray.Dataset({"offset": place}, {"wavenumber": LASER_AXIS})

    def mapped(values: np.ndarray) -> xarray.Dataset:
        frames = ("sample", "beam", "wavenumber"), values.reshape(len(values), offsets.size, -1)
        return map_field(beams.assign(intensity=frames), lasers)

    flames = cache(lambda: np.outer([0.4, 0.8], round_flame_beams(lasers.lines, offsets)))
    yield Case(f"maps of {offsets.size} beams", flames, mapped, None, offsets.size)


def _chosen(only: str) -> list[Case]:
    every = list(_cases())
    if not (chosen := [case for case in every if only in case.name]):
        raise InputError(f"no case is named so; they are {'; '.join(c.name for c in every)}")
    return chosen


def _compared(case: Case) -> np.ndarray:
    return case.invert(case.noisy(_COMPARED // case.spectra_in_one)).temperature.values


def save_compared(path: str, only: str) -> None:
    save_arrays(Path(path), {case.name: _compared(case) for case in _chosen(only)})


def _on_cpu(only: str) -> dict[str, np.ndarray]:
    """From a process of its own, so that every choice of platform is the CPU's."""
    with tempfile.TemporaryDirectory() as folder:
        path, environment = Path(folder, "cpu.npz"), os.environ | {"JAX_PLATFORMS": "cpu"}
        subprocess.run([sys.executable, "-c", _CPU_SCRIPT, path, only], env=environment, check=True)
        return load_arrays(path) or {}


def _timed(case: Case, count: int) -> float:
    values, started = case.noisy(count), time.perf_counter()
    case.invert(values)
    return time.perf_counter() - started


def _rate(case: Case, seconds: float) -> tuple[int, float]:
    """A batch's length, and its samples a second without the start-up that a short one has too."""
    count = _FIRST_TIMED // case.spectra_in_one * len(jax.local_devices())
    few, start_up = count, min(_timed(case, count) for _ in range(2))
    while True:
        count = min(4 * count, _MOST_VALUES // case.parts().shape[1])
        further = _timed(case, count) - start_up
        if further > seconds / 4 or (count + 1) * case.parts().shape[1] > _MOST_VALUES:
            return count, (count - few) / max(further, 1e-9)


def benchmark(seconds: float, say: Callable[[str], None], only: str = "") -> dict[str, Any]:
    """`seconds` is about how long the longest batch of each case takes."""
    cases = _chosen(only)
    say("Solving a few samples on the CPU, to compare with")
    reference, rows = _on_cpu(only), []
    for case in cases:
        say(f"Timing {case.name}")
        difference = abs(_compared(case) - reference[case.name])
        count, rate = _rate(case, seconds)
        row = {"case": case.name, "samples": count, "per_second": round(rate, 1)}
        row["median_difference_from_cpu_kelvin"] = float(np.median(difference.max(1)))
        rows.append(row | {"largest_difference_from_cpu_kelvin": float(difference.max())})
    return {
        "devices": describe_devices(),
        "backend": jax.local_devices()[0].client.platform_version,
        "cores": core_count(),
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "versions": {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")},
        "cases": rows,
    }
