"""How accurate the estimators are, and how honest their intervals."""

from dataclasses import replace

import numpy as np
import pandas
import xarray

import ntjax
from experiments.cases import bins_of, case_tables, data_folder, markdown
from experiments.held_out import held_out_cases


def score(results: xarray.Dataset, truth: np.ndarray, noise: np.ndarray) -> dict[str, object]:
    """Means over the nonuniform paths, but for the share of uniform ones called nonuniform."""
    varied, miss = np.ptp(truth, axis=1) > 1e-6, results.temperature.values - truth
    inside = ((results.lower <= truth) & (truth <= results.upper)).values
    mean = truth.mean(1)
    mean_inside = ((results.t_mean_lower <= mean) & (mean <= results.t_mean_upper)).values
    return {
        "rms": np.sqrt(np.mean(miss**2, 1))[varied].mean(),
        "t_max": abs(miss[varied, -1]).mean(),
        "coverage": [inside[varied & (noise == level)].mean() for level in np.unique(noise)],
        "t_max_and_mean_coverage": [inside[varied, -1].mean(), mean_inside[varied].mean()],
        "width": (results.upper - results.lower).values[varied].mean(),
        "false_alarms": 1 - results.uniform.values[~varied].mean(),
        "found": 1 - results.uniform.values[varied].mean(),
    }


def _row(name: str, found: dict) -> dict[str, object]:
    return {
        "": name,
        "RMS, K": f"{found['rms']:.1f}",
        "T_max, K": f"{found['t_max']:.1f}",
        "Bins inside, %": " / ".join(f"{100 * x:.0f}" for x in found["coverage"]),
        "T_max, mean inside, %": ", ".join(
            f"{100 * x:.0f}" for x in found["t_max_and_mean_coverage"]
        ),
        "Width, K": f"{found['width']:.0f}",
        "Uniform called nonuniform": f"{found['false_alarms']:.1%}",
        "Nonuniform found": f"{found['found']:.1%}",
    }


def with_outlier(table: ntjax.Linestrengths, rng: np.random.Generator) -> ntjax.Linestrengths:
    fault = 15 * table.snorm_uc * (np.arange(table.snorm.size) == rng.integers(table.snorm.size))
    return replace(table, snorm=table.snorm + rng.choice([-1, 1]) * fault)


def with_correlation(table: ntjax.Linestrengths, rng: np.random.Generator) -> ntjax.Linestrengths:
    """Adds as much error again, correlated over 1000 cm⁻¹."""
    spread = np.outer(table.snorm_uc, table.snorm_uc)
    added = spread * np.exp(-abs(table.elower - table.elower[:, None]) / 1000)
    snorm = table.snorm + np.linalg.cholesky(added) @ rng.standard_normal(table.snorm.size)
    return replace(table, snorm=snorm, covariance=added + np.diag(table.snorm_uc**2))


def main() -> None:
    known = pandas.read_csv(data_folder() / "cases/linestrengths_truth.csv")
    rng = np.random.default_rng(0)
    cases, held_out = (case_tables(), bins_of(known), known.noise.values), held_out_cases(120)
    tables, answers = held_out[0], held_out[1:]
    runs = {
        "Cases, `auto`": (*cases, {}),
        "Cases, `fast`": (*cases, {"method": "fast"}),
        "Held out, `auto`": (*held_out, {}),
        "Held out, `fast`": (*held_out, {"method": "fast"}),
        "Held out, no σ": ([replace(t, snorm_uc=None) for t in tables], *answers, {}),
        "Held out, σ a fifth of the truth": (
            [replace(t, snorm_uc=t.snorm_uc / 5) for t in tables],
            *answers,
            {},
        ),
        "Held out, one line 15σ off": ([with_outlier(t, rng) for t in tables], *answers, {}),
        "Held out, with a covariance": ([with_correlation(t, rng) for t in tables], *answers, {}),
        "Held out, CO at 1000–2500 K": (*held_out_cases(120, (1000, 2500), "CO"), {}),
    }
    rows = [
        _row(name, score(ntjax.batch(data, **options), truth, noise))
        for name, (data, truth, noise, options) in runs.items()
    ]
    print(markdown(rows), end="\n\n")

    for name, truth in pandas.read_csv(data_folder() / "cases/paper/truth.csv").items():
        table = ntjax.read(data_folder() / f"cases/paper/{name}.csv", t0=700)
        worst = [abs(ntjax.invert(table, seed=s).temperature / truth - 1).max() for s in range(5)]
        print(f"{name}: largest error {worst[0]:.2%}; over five seeds up to {max(worst):.2%}")

    variants = ({}, {"precision": "float32"}, {"seed": 1})
    base, single, reseeded = (ntjax.batch(tables, **v).temperature.values for v in variants)
    for name, other in (("float32", single), ("Another seed", reseeded)):
        change = np.sqrt(np.mean((other - base) ** 2, 1))
        print(f"{name} changes a result by {change.mean():.2f} K RMS, at most {change.max():.1f} K")


if __name__ == "__main__":
    main()
