"""Maps of simulated flames, beside the usual way on the same spectra. It needs PyAbel.

The usual way fits each line's area, inverts each line with Tikhonov's penalty, and fits a
temperature at each point. It is told the gas outside, and gets each frame's best weight.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import abel.daun
import numpy as np
import pandas
import xarray
from scipy import optimize, sparse, special

import ntjax
from experiments.cases import data_folder, markdown
from experiments.lasers import KNOWN, water
from ntjax.maps import geometry_of
from ntjax.physics import strengths_at_each, unpack
from tests import flames
from tests.gas import rough

KELVIN, OUTSIDE_KELVIN, OUTSIDE_FRACTION = np.arange(253.0, 2600, 4), 293, 0.007
_FITTED, _INVERTED, _BLENDED = 0.005, 0.1, 0.03  # of a window's strongest line; and in cm⁻¹


def _features(lines: ntjax.LineList, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Blends count as one line: their centres, strengths at `KELVIN`, and which are inverted."""
    lines = lines.select(abs(lines.wavenumber - axis.mean()) < np.ptp(axis) / 2 + 0.2)
    strength = strengths_at_each(*unpack(lines), KELVIN)
    weight = (strength / strength.max(0))[:, KELVIN < 1800].max(1)
    centre, strength, weight = (v[weight > _FITTED] for v in (lines.wavenumber, strength, weight))
    starts = np.flatnonzero(np.diff(centre, prepend=0) > _BLENDED)
    centre, strength, weight = (
        np.add.reduceat(v, starts) for v in (centre * weight, strength, weight)
    )
    centre /= weight
    return centre, strength, (weight > _INVERTED) & (abs(centre - axis.mean()) < 0.4 * np.ptp(axis))


def _areas(
    axis: np.ndarray, light: np.ndarray, centre: np.ndarray, is_strong: np.ndarray
) -> np.ndarray:
    absorbance, baseline = -np.log(light), np.vander(axis - axis.mean(), 4)
    own = np.cumsum(is_strong) * is_strong  # the weak lines share a width

    def fit(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        profiles = special.voigt_profile(
            axis[:, None] - centre - shape[0], shape[1], shape[2:][own]
        )
        areas = np.linalg.lstsq(basis := np.hstack([profiles, baseline]), absorbance)[0]
        return absorbance - basis @ areas, areas[: centre.size][is_strong]

    start = [0, 0.015, *[0.05] * (own.max() + 1)]
    bounds = [-0.2, *[0.003] * (len(start) - 1)], 0.3
    return fit(optimize.least_squares(lambda s: fit(s)[0], start, bounds=bounds).x)[1]


def usual_errors(beams: xarray.Dataset, truth: xarray.Dataset) -> list[float]:
    axis, offset, lines = beams.wavenumber.values, beams.offset.values, water().lines
    windows = np.split(np.arange(axis.size), np.flatnonzero(np.diff(axis) > 0.5) + 1)
    features = [_features(lines, axis[points]) for points in windows]
    strength = np.vstack([each[is_strong] for _, each, is_strong in features])
    room = OUTSIDE_FRACTION * strength[:, KELVIN == OUTSIDE_KELVIN][:, 0]
    if "angle" in beams:
        plane = geometry_of(offset, np.radians(beams.angle.values), 5, np.full(offset.size, 20))
        step, side = sparse.diags([1.0, -2, 1], [-1, 0, 1], (41, 41)), plane.grid.ravel() >= 0
        bend, weights = sparse.kronsum(step, step).toarray()[side][:, side], plane.weights[0]
        smooth = np.linalg.solve(bend.T @ bend, weights.T)

    def inverted(areas: np.ndarray, gamma: float) -> np.ndarray:
        if "angle" in beams:
            amounts = np.linalg.solve(weights @ smooth + gamma * np.eye(offset.size), areas)
            return (smooth @ amounts)[plane.grid.ravel()]
        each = abel.daun.daun_transform(areas.T, ("diff", gamma), 3, offset[1], verbose=False)
        return np.transpose([np.interp(truth.radius, offset, line) for line in each])

    errors = []
    for frame, light in enumerate(beams.intensity.values.astype(float)):
        areas = [
            [_areas(axis[points], beam[points], centre, is_strong) for beam in light]
            for points, (centre, _, is_strong) in zip(windows, features, strict=True)
        ]
        areas, trials = np.hstack(areas) - 20 * room, []
        scale, hot = abs(areas).max(0), truth.mole_fraction[frame].values.ravel() > 0.02
        model = strength / scale[:, None]
        for gamma in np.geomspace(1e-4, 100, 19):
            likeness = (
                (inverted(areas, gamma) + room) / scale @ (model / np.linalg.norm(model, axis=0))
            )
            miss = KELVIN[likeness.argmax(1)] - truth.temperature[frame].values.ravel()
            trials.append(np.sqrt(np.mean(miss[hot] ** 2)))
        errors.append(min(trials))
    return errors


def scored(name: str, beams: Any, truth: xarray.Dataset, *setup: Any, **options: Any) -> dict:
    """Timed the second time, when all is compiled."""
    for _ in range(2):
        started, found = time.process_time(), ntjax.map_field(beams, *setup, radius_cm=5, **options)
    seconds, found = time.process_time() - started, found.assign_coords(truth.coords)
    hot, space = truth.mole_fraction > 0.02, truth.temperature.dims[1:]
    kelvin, fraction = (
        np.sqrt(((found[n] - truth[n]) ** 2).where(hot).mean(space))
        for n in ("temperature", "mole_fraction")
    )
    inside = (found.lower <= truth.temperature) & (truth.temperature <= found.upper)
    return {
        "Beams": name,
        "RMS error, K (worst frame)": f"{kelvin.mean():.1f} ({kelvin.max():.0f})",
        "Mole fraction, of its peak": f"{(fraction / truth.mole_fraction.max(space)).mean():.1%}",
        "Inside": f"{inside.where(hot).mean(space).mean():.0%}",
        "Width, K": f"{(found.upper - found.lower).where(hot).mean(space).mean():.0f}",
        "Warned": f"{np.mean(found.warnings.values != ''):.0%}",
        "CPU time of a frame, s": f"{seconds / found.sizes['sample']:.1f}",
    }


def _case(name: str) -> xarray.Dataset:
    return xarray.load_dataset(data_folder() / f"cases/flames/{name}.nc")


def given() -> Iterator[dict]:
    for name, label in {"radial": "Round, 22 beams", "planar": "Planes, 96 beams"}.items():
        beams, truth = _case(name), _case(f"{name}_truth")
        usual = f"{label}; the usual way: {np.mean(usual_errors(beams, truth)):.0f} K"
        yield scored(usual, beams, truth, water(path_length_cm=20, **KNOWN))


def of_areas() -> Iterator[dict]:
    """Each frame has its own noise, and strengths that are 1% off."""
    truth, options = _case("radial_truth"), {"t0": 296, "pressure_atm": 1, "path_length_cm": 20}

    def field(frame: int, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        names = "temperature", "mole_fraction"
        return [np.interp(np.hypot(x, y), truth.radius, truth[name][frame]) for name in names]

    both = np.linspace(-5, 5, 41)
    for name, offsets, centre in [
        ("Six areas to 0.3%, 22 beams", np.arange(22) / 4, 0),
        ("The same, 41 beams on both sides", both, 0),
        ("Those at 33–133 mm on a stage", both, 8.3),
    ]:
        table = pandas.concat(
            flames.areas(partial(field, n), offsets, seed=n).assign(sample=n)
            for n in range(truth.sizes["sample"])
        )
        table["offset (cm)"] += centre
        yield scored(name, table, truth, **options)


def limits() -> Iterator[dict]:
    """Fresh spectra through the round flames, with one thing changed at a time."""
    truth, axis, lines = _case("radial_truth"), _case("radial").wavenumber.values, water().lines
    lines = lines.select(abs(lines.wavenumber[:, None] - axis[::25]).min(1) < 5)
    strength = strengths_at_each(*unpack(lines), np.array([300.0, 1000, 2000]))
    lines = lines.select((strength / strength.max(0)).max(1) > 2e-5)
    setup = ntjax.Setup(lines, 1.0, path_length_cm=20, **KNOWN)

    def per_cm(nature: ntjax.LineList) -> np.ndarray:
        gas = ntjax.Setup(nature, 1.0, path_length_cm=1, wing=8)
        points = zip(truth.temperature.values.flat, truth.mole_fraction.values.flat, strict=True)
        each = [ntjax.simulate_spectrum(ntjax.Profile([t], [x]), gas, axis) for t, x in points]
        return np.reshape([one.signal for one in each], (*truth.temperature.shape, -1))

    off, exact = per_cm(rough(lines, 1, 0.01, 0.05)), per_cm(lines)
    for name, local, noise, count in [
        ("Fresh spectra like the given", off, 3e-4, 22),
        ("With an exact list", exact, 3e-4, 22),
        ("With twice the beams", off, 3e-4, 43),
        ("With a tenth of the noise", off, 3e-5, 22),
    ]:
        offsets = np.linspace(0, 5.25, count)
        weights = geometry_of(offsets, None, 5, np.full(count, 20)).weights[0]
        weights[:, -1] += 20 - weights.sum(1)
        light = np.random.default_rng(0).normal(np.exp(-weights @ local), noise)
        variables = {"intensity": (("sample", "beam", "wavenumber"), light)}
        variables |= {"offset": ("beam", offsets, {"units": "cm"})}
        yield scored(name, xarray.Dataset(variables, {"wavenumber": axis}), truth, setup)


if __name__ == "__main__":
    parts = sys.argv[1:] or ("given", "of_areas", "limits")
    print(markdown([row for part in parts for row in globals()[part]()]))
