"""How accurate the estimators are, and how honest their intervals."""

from dataclasses import replace

import numpy as np
import pandas
import xarray

import ntjax
from experiments.cases import bins_of, case_tables, data_folder, markdown
from experiments.held_out import FRESH, held_out_cases


def score(
    results: xarray.Dataset, truth: np.ndarray, noise: np.ndarray, family: np.ndarray
) -> dict[str, object]:
    """Means over the nonuniform paths, but for the share of uniform ones called nonuniform."""
    varied, miss = np.ptp(truth, axis=1) > 1e-6, results.temperature.values - truth
    inside = ((results.lower <= truth) & (truth <= results.upper)).values
    mean = truth.mean(1)
    mean_inside = ((results.t_mean_lower <= mean) & (mean <= results.t_mean_upper)).values
    return {
        "rms": np.sqrt(np.mean(miss**2, 1))[varied].mean(),
        "t_max": abs(miss[varied, -1]).mean(),
        "coverage": [inside[varied & (noise == level)].mean() for level in np.unique(noise)],
        "families": {
            name: inside[varied & (family == name)].mean() for name in set(family[varied])
        },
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
        "Worst family, %": "{1:.0f} ({0})".format(
            *min(
                ((name, 100 * x) for name, x in found["families"].items()), key=lambda pair: pair[1]
            )
        ),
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


def with_priors(tables: list, truth: np.ndarray, _: np.ndarray, family: np.ndarray) -> list[dict]:
    """Each family of the cases with its own expected profiles, and with each other family's."""
    scores: dict[str, list] = {"The family's own": [], "Another family's": []}
    names, stays_uniform = sorted(set(family) - {"uniform"}), []
    for prior in names:
        results = ntjax.batch(tables, prior=data_folder() / f"cases/field/prior_{prior}.csv.gz")
        miss = results.temperature.values - truth
        inside = ((results.lower <= truth) & (truth <= results.upper)).values.mean(1)
        rejected = ["reject" in text for text in results.warnings.values]
        each = np.array([np.sqrt(np.mean(miss**2, 1)), abs(miss[:, -1]), inside, rejected])
        stays_uniform.append(results.uniform.values[family == "uniform"].mean())
        for name in names:
            kind = "The family's own" if name == prior else "Another family's"
            scores[kind].append(each[:, family == name].mean(1))
    headings = {
        "RMS, K": ".1f",
        "T_max, K": ".1f",
        "Bins inside": ".0%",
        "Warned as rejected": ".0%",
    }
    return [
        {"Profiles": kind}
        | {
            name: format(x, headings[name])
            for name, x in zip(headings, np.mean(found, 0), strict=True)
        }
        | {"Uniform called uniform": f"{np.mean(stays_uniform):.0%}"}
        for kind, found in scores.items()
    ]


def main() -> None:
    known = pandas.read_csv(data_folder() / "cases/linestrengths_truth.csv")
    rng = np.random.default_rng(0)
    cases = case_tables(), bins_of(known), known.noise.values, known.family.to_numpy(str)
    tables, *answers = fresh = held_out_cases(252, families=FRESH)
    understated = [replace(t, snorm_uc=t.snorm_uc / 5) for t in tables]
    runs = {
        "Cases, `auto`": (*cases, {}),
        "Cases, `fast`": (*cases, {"method": "fast"}),
        "Seen families, `auto`": (*held_out_cases(252), {}),
        "Fresh, `auto`": (*fresh, {}),
        "Fresh, `fast`": (*fresh, {"method": "fast"}),
        "Fresh, no σ": ([replace(t, snorm_uc=None) for t in tables], *answers, {}),
        "Fresh, σ a fifth of the truth": (understated, *answers, {}),
        "Fresh, one line 15σ off": ([with_outlier(t, rng) for t in tables], *answers, {}),
        "Fresh, with a covariance": ([with_correlation(t, rng) for t in tables], *answers, {}),
        "Fresh, CO at 1000–2500 K": (*held_out_cases(252, (1000, 2500), "CO", FRESH), {}),
    }
    rows = [
        _row(name, score(ntjax.batch(data, **options), *answers))
        for name, (data, *answers, options) in runs.items()
    ]
    print(markdown(rows), markdown(with_priors(*cases)), sep="\n\n", end="\n\n")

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
