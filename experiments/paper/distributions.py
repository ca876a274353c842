"""The four profiles as inverse CDF, CDF and TDF."""

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.common import (
    FRACTION,
    GRID,
    KELVIN,
    PROFILES,
    SHARE,
    Context,
    panels,
)
from ntjax import physics


def draw(context: Context) -> Figure:
    figure, (profiles, inverse, cumulative, density) = panels(1, 4)
    coarse = GRID[::20]
    for name, profile in PROFILES.items():
        position = np.linspace(0, 1, profile.temperature.size)
        profiles.plot(position, profile.temperature, label=name)
        inverse.plot(SHARE, physics.inverse_cdf(profile.temperature))
        cumulative.plot(GRID, physics.cdf(GRID, profile.temperature))
        density.semilogy(coarse, physics.tdf(coarse, profile.temperature) / 20)
    profiles.set(xlabel="Position", ylabel=KELVIN, title="Profile")
    inverse.set(xlabel=FRACTION, ylabel=KELVIN, title="Inverse CDF")
    cumulative.set(xlabel=KELVIN, ylabel=FRACTION, title="CDF")
    density.set(xlabel=KELVIN, ylabel="Density (1/K)", title="TDF")
    profiles.legend(fontsize="small")
    return figure
