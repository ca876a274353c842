"""TSVD's negative densities beside NNLS's spikes."""

import numpy as np
from matplotlib.figure import Figure

import ntjax
from experiments.paper.common import (
    GRID,
    KELVIN,
    PROFILES,
    T0,
    Context,
    curve,
    panels,
    tsvd,
)
from ntjax import physics, solve, studies


def draw(context: Context) -> Figure:
    figure, (left, right) = panels(1, 2)
    ramp, energies = PROFILES["ramp"], context.energies(context.most_lines)
    table = ntjax.simulate_linestrengths(ramp, energies, t0=T0)
    free, coarse = solve.fit_nonnegative(solve.table_problem(table)), GRID[::20]
    left.plot(GRID, tsvd(ramp, energies)[0], label="TSVD")
    right.plot(free.grid, free.density, label="NNLS")
    for axes in (left, right):
        axes.plot(coarse, physics.tdf(coarse, ramp.temperature) / 20, "k--", label="truth")
        axes.axhline(0, color="grey", lw=0.5)
        axes.set(xlabel=KELVIN, ylabel="Density (1/K)")
        axes.legend()

    # A 1 K change of the hottest bin that keeps the mean, against 1 K on the mean.
    bins = studies.binned(ramp)
    base = curve(ntjax.Profile(bins), energies)
    for name, change in {
        "hottest bin": np.eye(30)[-1],
        "same, from its neighbour": np.eye(30)[-1] - np.eye(30)[-2],
    }.items():
        effects = [
            np.linalg.norm(curve(ntjax.Profile(bins + c), energies) - base) for c in (change, 1)
        ]
        print(f"  1 K on the {name}: {effects[0] / effects[1]:.2%} of the effect of 1 K on all")
    return figure
