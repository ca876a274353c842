"""Families of profiles to check the default prior on. Each takes three numbers from 0 to 1."""

from collections.abc import Callable

import numpy as np

import ntjax
from experiments.cases import ENERGIES
from ntjax.studies import binned

X = (np.arange(240) + 0.5) / 240
NOISE_LEVELS = (0.001, 0.005, 0.02)
Families = dict[str, Callable[[float, float, float, np.random.Generator], np.ndarray]]


def _bump(centre: float, width: float) -> np.ndarray:
    return np.exp(-(((X - centre) / width) ** 2))


SEEN: Families = {
    "turbulent pipe": lambda a, b, c, rng: X ** (1 / (2 + 6 * a)),
    "cooling duct": lambda a, b, c, rng: np.exp(-(1 + 4 * a) * X),
    "round flame": lambda a, b, c, rng: np.sqrt(1 - X**2) ** (0.5 + 3 * a),
    "staircase": lambda a, b, c, rng: np.floor(X ** (0.6 + a) * (3 + int(4 * b))),
    "two burners": lambda a, b, c, rng: (
        _bump(0.3, 0.08 + 0.1 * a) + b * _bump(0.75, 0.05 + 0.15 * c)
    ),
    "damped wave": lambda a, b, c, rng: np.exp(-3 * a * X) * np.cos((6 + 14 * b) * X),
    "random walk": lambda a, b, c, rng: np.cumsum(rng.standard_normal(X.size)),
    "reflected shock": lambda a, b, c, rng: (
        (0.15 + 0.3 * a < X) * (0.4 + 0.2 * c) + (0.55 + 0.3 * b < X) * np.exp(-0.4 * X) * 0.7
    ),
    "diffusion flame": lambda a, b, c, rng: np.interp(X, [0, 0.1 + 0.6 * a, 1], [0, 1, 0.5 * b]),
    "cold windows": lambda a, b, c, rng: np.tanh(X * (1 - X) / (0.01 + 0.04 * a)) + 0.3 * b * X,
    "hot kernel": lambda a, b, c, rng: 1 / (1 + ((X - 0.4) / (0.02 + 0.06 * a)) ** 2) + 0.3 * b * X,
    "zoned furnace": lambda a, b, c, rng: np.interp(
        X,
        np.cumsum([0, 0.2 + 0.1 * a, 0.08, 0.2 + 0.1 * b, 0.08, 0.4]),
        np.repeat([0, 0.3 + 0.4 * c, 1], 2),
    ),
    "eddies": lambda a, b, c, rng: rng.beta(0.6 + 2 * a, 0.6 + 2 * b, 24).repeat(10),
    "wall jet": lambda a, b, c, rng: X ** (1 / 7) / np.cosh((2 + 5 * a) * X) ** 2,
    "burner row": lambda a, b, c, rng: (
        np.sin(np.pi * X * (2 + int(4 * a))) ** 2 * (1 - 0.5 * b * X)
    ),
    "quenched gas": lambda a, b, c, rng: np.exp(-np.maximum(X - 0.2 - 0.5 * a, 0) * (3 + 10 * b)),
    "stratified charge": lambda a, b, c, rng: np.sort(rng.random(5))[
        np.searchsorted(np.sort(rng.random(4)), X)
    ],
    "mixing layer": lambda a, b, c, rng: (
        np.tanh((X - 0.3 - 0.4 * a) / (0.05 + 0.2 * b)) + (0.3 + c) * _bump(0.3 + 0.4 * a, 0.1)
    ),
    "hot wall": lambda a, b, c, rng: np.exp(-X / (0.02 + 0.1 * a)) + 0.3 * b * np.sin(3 * X),
    "core and shell": lambda a, b, c, rng: (
        np.exp(-((X / (0.2 + 0.2 * a)) ** 6)) + (0.5 + b) * np.exp(-((X / (0.6 + 0.2 * c)) ** 8))
    ),
    "intermittent jet": lambda a, b, c, rng: np.maximum(
        np.convolve(rng.standard_normal(X.size + 19), np.hanning(20), "valid") + 2 * a, 0
    ),
}
"""The default prior and the hottest bins' intervals were chosen with these in view."""

FRESH: Families = {
    "swirl burner": lambda a, b, c, rng: (
        _bump(0.5, 0.3 + 0.1 * a) - (0.2 + 0.5 * b) * _bump(0.5, 0.08 + 0.1 * c)
    ),
    "detonation": lambda a, b, c, rng: (0.3 * a < X) * np.exp(-(X - 0.3 * a) / (0.1 + 0.6 * b)),
    "film cooling": lambda a, b, c, rng: (
        -np.expm1(-X / (0.05 + 0.2 * a)) * (1 - 0.2 * b * np.sin(20 * X) ** 2)
    ),
    "lifted flame": lambda a, b, c, rng: (
        np.maximum(X - 0.2 - 0.4 * a, 0) ** (0.3 + b) * np.exp(-3 * c * X)
    ),
    "porous burner": lambda a, b, c, rng: (
        np.exp(-((X / (0.6 + 0.3 * a)) ** 12)) + 0.05 * b * rng.standard_normal(X.size)
    ),
    "knocking pockets": lambda a, b, c, rng: (
        0.5 * b * X + sum(rng.random() * _bump(rng.random(), 0.02 + 0.05 * a) for _ in range(3))
    ),
    "exhaust plume": lambda a, b, c, rng: (1 + (X / (0.15 + 0.4 * a)) ** 2) ** -(1 + 2 * b),
}
"""Written after the default prior was fixed. Whoever changes it must write new ones."""


def held_out_cases(
    per_level: int,
    t_range: tuple[float, float] = (330, 1270),
    molecule: str = "H2O",
    families: Families = SEEN,
) -> tuple[list[ntjax.Linestrengths], np.ndarray, np.ndarray, np.ndarray]:
    """Tables, their true bins, their noise and their family. Every sixth path is uniform."""
    rng, tables, truths, levels, names = np.random.default_rng(2026), [], [], [], []
    scale = t_range[1] / 1270  # hotter gas is measured with higher energies
    for noise in NOISE_LEVELS:
        for index in range(per_level):
            names.append(list(families)[index % len(families)])
            shape = families[names[-1]](*rng.random(3), rng)
            span = rng.uniform(0.3, 0.9) * np.ptp(t_range) * (index % 6 > 0)
            coldest = rng.uniform(t_range[0], t_range[1] - span)
            profile = ntjax.Profile(coldest + span * (shape - shape.min()) / np.ptp(shape))
            gas = {"t0": 700 * scale, "molecule": molecule, "noise": noise, "seed": len(tables)}
            tables.append(ntjax.simulate_linestrengths(profile, ENERGIES * scale, **gas))
            truths.append(binned(profile))
            levels.append(noise)
    return tables, np.array(truths), np.array(levels), np.array(names)
