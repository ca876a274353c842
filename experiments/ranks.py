"""Simulation-based calibration: on paths from the prior, the truth's rank must be uniform."""

import jax
import numpy as np
from scipy import stats

import ntjax
from experiments.cases import ENERGIES, markdown

T_RANGE, PATHS = (300.0, 1300.0), 600


def from_prior(count: int) -> np.ndarray:
    """Nonuniform paths of another seed's library. None of its flames fits into `T_RANGE`."""
    prior, rng, (low, high) = (
        ntjax.solve.make_prior(seed=1),
        np.random.default_rng(0),
        np.log(T_RANGE),
    )
    picks = rng.choice(np.flatnonzero(prior.level[1] == 0), 20 * count)
    (order, mean), ends = prior.span[:, picks], prior.ends[:, picks]
    stretch = rng.gamma(order, mean / order) / (ends[2] - ends[1])
    first, last = low - stretch * ends[0], high - stretch * ends[2]
    paths = np.exp(
        first + rng.random(picks.size) * (last - first) + stretch * prior.binned[:, picks]
    )
    return paths.T[rng.random(picks.size) * (high - low) < last - first][:count]


def row(paths: np.ndarray, noise: float) -> dict[str, object]:
    tables = [
        ntjax.simulate_linestrengths(ntjax.Profile(path), ENERGIES, noise=noise, seed=seed)
        for seed, path in enumerate(paths)
    ]
    draws = ntjax.batch(tables, t_range=T_RANGE, draws=600).draws.values
    found: dict[str, object] = {"Noise": f"{noise:.2%}"}
    for name, of in {
        "Coldest bin": lambda t: t[..., 0],
        "Mean": lambda t: t.mean(-1),
        "Hottest bin": lambda t: t[..., -1],
    }.items():
        ranks = np.mean(of(draws) < of(paths)[:, None], 1)
        distance = stats.kstest(ranks, "uniform").statistic
        found[name] = f"{np.mean(abs(ranks - 0.5) < 0.45):.0%}, {distance:.2f}"
    return found


if __name__ == "__main__":
    with jax.enable_x64(True):
        print(markdown([row(from_prior(PATHS), noise) for noise in (5e-3, 1e-3, 1e-4)]))
