"""Families of profiles that were written after the default estimator's design was fixed."""

import numpy as np

import ntjax
from experiments.cases import ENERGIES
from ntjax.studies import binned

X = (np.arange(240) + 0.5) / 240
NOISE_LEVELS = (0.001, 0.005, 0.02)


def _shape(family: int, rng: np.random.Generator) -> np.ndarray:
    a, b, c = rng.random(3)
    return [
        lambda: X ** (1 / (2 + 6 * a)),  # turbulent pipe
        lambda: np.exp(-(1 + 4 * a) * X),  # cooling duct
        lambda: np.sqrt(1 - X**2) ** (0.5 + 3 * a),  # chord through a round flame
        lambda: np.floor(X ** (0.6 + a) * (3 + int(4 * b))),  # staircase
        lambda: (
            np.exp(-(((X - 0.3) / (0.08 + 0.1 * a)) ** 2))
            + b * np.exp(-(((X - 0.75) / (0.05 + 0.15 * c)) ** 2))
        ),  # two burners
        lambda: np.exp(-3 * a * X) * np.cos((6 + 14 * b) * X),  # damped wave
        lambda: np.cumsum(rng.standard_normal(X.size)),  # random walk
    ][family % 7]()


def held_out_cases(
    per_level: int, t_range: tuple[float, float] = (330, 1270), molecule: str = "H2O"
) -> tuple[list[ntjax.Linestrengths], np.ndarray, np.ndarray]:
    """Tables, their true bins and their noise. Every sixth path is uniform."""
    rng, tables, truths, levels = np.random.default_rng(2026), [], [], []
    scale = t_range[1] / 1270  # hotter gas is measured with higher energies
    for noise in NOISE_LEVELS:
        for index in range(per_level):
            shape = _shape(index, rng)
            span = rng.uniform(0.3, 0.9) * np.ptp(t_range) * (index % 6 > 0)
            coldest = rng.uniform(t_range[0], t_range[1] - span)
            profile = ntjax.Profile(coldest + span * (shape - shape.min()) / np.ptp(shape))
            gas = {"t0": 700 * scale, "molecule": molecule, "noise": noise, "seed": len(tables)}
            tables.append(ntjax.simulate_linestrengths(profile, ENERGIES * scale, **gas))
            truths.append(binned(profile))
            levels.append(noise)
    return tables, np.array(truths), np.array(levels)
