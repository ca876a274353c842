"""Histories of uniform gas from two lasers, beside a plain fit: given ones, and fresh draws."""

import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
import threadpoolctl
import xarray
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

import ntjax
from experiments import plain_fit
from experiments.cases import data_folder, markdown
from experiments.lasers import water
from tests import gas

CENTRES, POINTS, NOISE = (7185.4, 7444.3), 667, 5e-4
AXIS = np.concatenate([centre + np.linspace(-1, 1, POINTS) for centre in CENTRES])
_ALONG = np.linspace(0, 1, POINTS)
_DRAWS, _SCANS = 12, 60
KNOWN = {"path_length_cm": 20, "strength_uc": 0.01}
IN_ARGON = {"pressure_atm": None, "pressure_range_atm": (0.02, 3), "broadening": 0.45}
# For each: the temperature, and the size, the kind and the cycles of any steering.
FRESH = {
    "Quiet, 1200 K": (1200, None),
    "Quiet, 600 K": (600, None),
    "Steered by 0.5%, 1200 K": (1200, (0.005, "smooth", 8)),
    "The same, through knots": (1200, (0.005, "knots", 8)),
    "Faster, by 0.1%, 1800 K": (1800, (0.001, "sines", 12)),
}


def wander(kind: str, cycles: float, rng: np.random.Generator) -> np.ndarray:
    """Over one scan, of unit size."""
    if kind == "sines":
        phases = np.outer(_ALONG, rng.uniform(0.5, cycles, 6)) + rng.uniform(0, 1, 6)
        return np.sin(2 * np.pi * phases) @ rng.normal(0, 3**-0.5, 6)
    if kind == "knots":
        knots = np.linspace(-0.1, 1.1, round(2.4 * cycles) + 1)
        return CubicSpline(knots, rng.normal(size=knots.size))(_ALONG)
    blurred = gaussian_filter1d(rng.normal(size=5 * POINTS), POINTS / cycles / 4)
    return blurred[:POINTS] / blurred.std()


def record(
    lines: ntjax.LineList, seed: int, kelvin: np.ndarray, steering: Any = None, **of_gas: Any
) -> xarray.Dataset:
    """The lines are 1% off in strength and 5% in width. `steering` is a size, a kind and cycles."""
    rng, light = np.random.default_rng(seed), []
    is_near = np.any(abs(lines.wavenumber[:, None] - CENTRES) < 6, 1)
    nature = gas.rough(lines.select(is_near), seed, 0.01, 0.05)
    gamma = of_gas.pop("broadening", 1) * nature.by_air.gamma
    nature = replace(nature, by_air=nature.by_air._replace(gamma=gamma))
    for each in np.broadcast(kelvin, of_gas.get("atm", 1.0), of_gas.get("fraction", 0.1)):
        axis = AXIS + np.repeat(rng.normal(0, 0.002, 2), POINTS)
        absorbed = gas.absorbance(nature, [each[0]], *each[1:], 20, axis, wing=5)
        if steering:
            absorbed += steering[0] * np.hstack([wander(*steering[1:], rng) for _ in CENTRES])
        power = np.hstack([np.polyval(rng.normal([0.05, -0.6, 1], 0.01), _ALONG) for _ in CENTRES])
        light.append(power * np.exp(-absorbed) + rng.normal(0, NOISE, AXIS.size))
    stack = xarray.Dataset({"intensity": (("sample", "wavenumber"), light)}, {"wavenumber": AXIS})
    return stack.assign_coords(time=("sample", 1e-4 * np.arange(len(light)), {"units": "s"}))


def _scores(results: xarray.Dataset, kelvin: np.ndarray) -> list[float]:
    miss, (lower, upper) = (
        results.t_mean.values - kelvin,
        (results.t_mean_lower, results.t_mean_upper),
    )
    inside = (lower <= kelvin) & (kelvin <= upper)
    return [
        miss.mean(),
        miss.std(),
        *(float(v.mean()) for v in (results.t_mean_scatter, upper - lower, inside)),
    ]


def _plain(setup: ntjax.Setup, stack: xarray.Dataset, kelvin: np.ndarray) -> list[float]:
    given = stack.wavenumber.values, stack.intensity.values.astype(float), 1.1 * kelvin[0], 1.8
    with threadpoolctl.threadpool_limits(
        1
    ):  # further threads only spin, and would count as its time
        miss = np.array(list(plain_fit.temperatures(setup.lines, *given))) - kelvin
    return [miss.mean(), miss.std()]


def _row(name: str, scores: list[list[float]]) -> dict[str, object]:
    """Over several draws, the biases are their RMS."""
    each = np.array(scores)
    each[:, [0, 5]] = (
        each[:, [0, 5]] if len(each) == 1 else np.sqrt(np.mean(each[:, [0, 5]] ** 2, 0))
    )
    bias, scatter, stated, width, inside, plain_bias, plain_scatter, by_auto = each.mean(0)
    return {
        "Record": name,
        "Bias, K (plain fit)": f"{bias:.1f} ({plain_bias:.1f})",
        "Scatter, K (plain fit)": f"{scatter:.1f} ({plain_scatter:.1f})",
        "`t_mean_scatter`": f"{stated:.1f}",
        "Inside (width, K)": f"{inside:.0%} ({width:.0f})",
        "Inside with `auto`": f"{by_auto:.0%}",
    }


def _scored(stack: xarray.Dataset, kelvin: np.ndarray) -> list[float]:
    ours, auto = (ntjax.batch(stack, water(**KNOWN), method=each) for each in ("uniform", "auto"))
    return [*_scores(ours, kelvin), *_plain(water(), stack, kelvin), _scores(auto, kelvin)[-1]]


def _case(name: str) -> tuple[xarray.Dataset, pandas.DataFrame]:
    folder = data_folder() / "cases/laboratory"
    return xarray.load_dataset(folder / f"{name}.nc"), pandas.read_csv(folder / f"{name}_truth.csv")


def history_rows() -> list[dict[str, object]]:
    cases = {name: _case(name) for name in ("flicker", "steering")}
    rows = [_row(n, [_scored(c, truth.temperature.values)]) for n, (c, truth) in cases.items()]
    for name, (mean, steering) in FRESH.items():
        kelvins = np.random.default_rng(0).normal(mean, 15, (_DRAWS, _SCANS))
        stacks = (record(water().lines, *each, steering) for each in enumerate(kelvins))
        rows.append(_row(name, list(map(_scored, stacks, kelvins))))
    return rows


def shock_rows() -> list[dict[str, object]]:
    """Errors are of the scans behind the reflected shock, and the share inside is of all."""
    (given, truth), setup, rows = _case("argon"), water(**KNOWN | IN_ARGON), []
    kelvin, atm = truth.temperature.values, truth.pressure.values
    of_gas = {"atm": atm, "fraction": 0.03, "broadening": 0.45}
    fresh = [record(setup.lines, seed, kelvin, **of_gas) for seed in range(_DRAWS)]
    for name, stacks in {"argon": [given], "Fresh draws, at worst": fresh}.items():
        each, is_behind = [], atm > 1
        for stack in stacks:
            ours, auto = (ntjax.batch(stack, setup, method=m) for m in ("uniform", "auto"))
            misses = ours.t_mean.values / kelvin - 1, ours.fitted_pressure.values / atm - 1
            _, scatter, stated, *_ = _scores(ours.isel(sample=is_behind), kelvin[is_behind])
            inside = [_scores(results, kelvin)[-1] for results in (ours, auto)]
            each.append(
                [*(abs(miss[is_behind].mean()) for miss in misses), scatter, stated, *inside]
            )
        (of_kelvin, of_atm, *_), (*_, scatter, stated, inside, by_auto) = (
            np.max(each, 0),
            np.mean(each, 0),
        )
        rows.append(
            {
                "Record": name,
                "Error of T": f"{of_kelvin:.1%}",
                "Of the pressure": f"{of_atm:.1%}",
                "Scatter, K (stated)": f"{scatter:.1f} ({stated:.1f})",
                "Inside (with `auto`)": f"{inside:.0%} ({by_auto:.0%})",
            }
        )
    return rows


def time_rows() -> list[dict[str, object]]:
    """Of one more scan: the difference between a long record and a short one."""
    setup, kelvin = water(**KNOWN), np.random.default_rng(0).normal(1200, 15, 2200)
    stack = record(setup.lines, 0, kelvin)

    def seconds(count: int, work: Any) -> float:
        start = time.process_time()
        work(stack.isel(sample=slice(count)), kelvin[:count])
        return time.process_time() - start

    def further(counts: tuple[int, int], work: Any) -> float:
        short, long = np.min([[seconds(n, work) for n in counts] for _ in range(3)], 0)
        return 1e3 * (long - short) / np.ptp(counts)

    ours = further((200, 2200), lambda part, _: ntjax.batch(part, setup, method="uniform"))
    plain = further((10, 110), lambda part, truth: _plain(setup, part, truth))
    return [
        {
            "ntjax, ms": f"{ours:.2f}",
            "Plain fit, ms": f"{plain:.1f}",
            "Ratio": f"{plain / ours:.0f}",
        }
    ]


TABLES = {"histories": history_rows, "shock": shock_rows, "time": time_rows}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        print(markdown(TABLES[table]()), flush=True)
