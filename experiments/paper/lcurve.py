"""Solutions along the L-curve."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import ntjax
from experiments.paper.common import (
    FRACTION,
    KELVIN,
    PROFILES,
    SHARE,
    T0,
    Context,
    panels,
)
from ntjax import studies


def draw(context: Context) -> Figure:
    figure, (solutions, points) = panels(1, 2)
    profile = PROFILES["boundary_layer"]
    table = ntjax.simulate_linestrengths(profile, context.energies(context.most_lines), t0=T0)
    result = ntjax.invert(table, method="lcurve")
    colours = colormaps["viridis"](np.linspace(1, 0, len(result.path)))
    for point, colour in zip(result.path, colours, strict=True):
        solutions.plot(SHARE, np.sort(point.profile), color=colour, lw=1)
        points.semilogx(point.residual, point.penalty, "o", color=colour)
        if point.gamma == result.diagnostics["gamma"]:
            points.plot(point.residual, point.penalty, "r+", ms=14, label="corner")
    solutions.plot(SHARE, studies.binned(profile), "k--", label="truth")
    solutions.set(xlabel=FRACTION, ylabel=KELVIN, title="γ falls from yellow to violet")
    points.set(xlabel="Residual norm", ylabel="Penalty")
    solutions.legend()
    points.legend()
    return figure
