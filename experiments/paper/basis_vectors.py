"""The first eight singular vectors."""

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.common import (
    ENERGY,
    GRID,
    KELVIN,
    Context,
    panels,
    ratio,
)
from ntjax import solve


def draw(context: Context) -> Figure:
    figure, (left, right) = panels(1, 2)
    energies = np.linspace(0, 3300, 100)
    svd = solve.decompose(ratio(energies, GRID))
    for axes, x, basis in (
        (left, energies, svd.measurement_basis),
        (right, GRID, svd.solution_basis),
    ):
        for order, vector in enumerate(np.asarray(basis).T[:8], 1):
            axes.plot(x, order + 0.45 * vector / abs(vector).max())
            axes.axhline(order, color="grey", ls="--", lw=0.5)
    left.set(xlabel=ENERGY, ylabel="Singular vector", title="Linestrength")
    right.set(xlabel=KELVIN, title="TDF")
    return figure
