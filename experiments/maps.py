"""Maps of simulated flames, beside the usual way on the same spectra. It needs PyAbel.

The usual way fits each line's area, inverts each line with Tikhonov's penalty, and fits a
temperature at each point. It is told the gas outside, and gets each frame's best weight.
"""

import sys
import time

import abel.daun
import numpy as np
import xarray
from scipy import optimize, sparse, special

import ntjax
from experiments.cases import data_folder, markdown
from experiments.lasers import KNOWN, water
from ntjax.maps import geometry_of
from ntjax.physics import strengths_at_each, unpack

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
    return fit(optimize.least_squares(lambda s: fit(s)[0], start, bounds=bounds, max_nfev=12).x)[1]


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


def row(name: str) -> dict[str, object]:
    beams, truth = (
        xarray.load_dataset(data_folder() / f"cases/flames/{name}{end}.nc")
        for end in ("", "_truth")
    )
    setup, seconds = water(path_length_cm=20, **KNOWN), []
    for frames in (1, 1, None):
        started, found = (
            time.process_time(),
            ntjax.map_field(beams.isel(sample=slice(frames)), setup, radius_cm=5),
        )
        seconds.append(time.process_time() - started)
    found = found.assign_coords(truth.coords)
    hot, space = truth.mole_fraction > 0.02, truth.temperature.dims[1:]
    kelvin, fraction = (
        np.sqrt(((found[n] - truth[n]) ** 2).where(hot).mean(space))
        for n in ("temperature", "mole_fraction")
    )
    inside = (found.lower <= truth.temperature) & (truth.temperature <= found.upper)
    further = (seconds[2] - seconds[1]) / (found.sizes["sample"] - 1)
    return {
        "Flames": name,
        "RMS error, K (median frame)": f"{kelvin.mean():.0f} ({kelvin.median():.0f})",
        "The usual way's": f"{np.mean(usual_errors(beams, truth)):.0f}",
        "Mole fraction, of its peak": f"{(fraction / truth.mole_fraction.max(space)).mean():.1%}",
        "Inside": f"{inside.where(hot).mean(space).mean():.0%}",
        "Width, K": f"{(found.upper - found.lower).where(hot).mean(space).mean():.0f}",
        "Warned": f"{np.mean(found.warnings.values != ''):.0%}",
        "CPU time of a further frame, s": f"{further:.1f}",
    }


if __name__ == "__main__":
    print(markdown(list(map(row, sys.argv[1:] or ("radial", "planar")))))
