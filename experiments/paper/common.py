"""The profiles, lines and solves that the figures share."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ntjax
from ntjax import physics, solve, studies

PROFILES = {
    name: studies.named_profile(name) for name in ("uniform", "flat_top", "boundary_layer", "ramp")
}
GRID = np.arange(300.0, 1301)
SHARE = (np.arange(30) + 0.5) / 30
T0 = 700.0
CENTRE = 6916.0
WEAKEST = 1e-23  # cm/molecule, at T0
ENERGY, KELVIN, FRACTION = "E″ (cm⁻¹)", "Temperature (K)", "Fraction of the column"


class Context:
    def __init__(self, lines: ntjax.LineList, quick: bool, output: Path) -> None:
        self.lines, self.quick, self.output = lines, quick, output
        observable = lines.select(strength_at(lines, T0) > WEAKEST)
        self._outwards = observable.elower[np.argsort(abs(observable.wavenumber - CENTRE))]
        self.most_lines = 14 if quick else 185

    def energies(self, count: int) -> np.ndarray:
        """Of the observable lines in a band that widens about 6916 cm⁻¹."""
        return self._outwards[:count]


def ratio(elower: Any, temperature: Any, t0: float = T0) -> np.ndarray:
    return np.asarray(physics.strength_ratio(elower, temperature, t0, physics.partition_function()))


def strength_at(lines: ntjax.LineList, kelvin: float) -> np.ndarray:
    """In cm/molecule."""
    return lines.strength * ratio(lines.elower, kelvin, 296.0) * kelvin / 296


def curve(profile: ntjax.Profile, elower: Any, t0: float = T0) -> np.ndarray:
    return ratio(elower, profile.temperature, t0) @ profile.weights


def tsvd(profile: ntjax.Profile, elower: np.ndarray) -> tuple[np.ndarray, int]:
    """The density on `GRID` from every singular vector above rounding, and their number."""
    svd = solve.decompose(ratio(elower, GRID))
    return np.asarray(svd.solve(curve(profile, elower), svd.rank)), int(svd.rank)


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.8 * columns, 3.2 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)
