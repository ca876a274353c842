"""TSVD solutions as the band widens."""

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.common import (
    ENERGY,
    FRACTION,
    GRID,
    KELVIN,
    PROFILES,
    SHARE,
    Context,
    curve,
    panels,
    ratio,
    tsvd,
)
from ntjax import studies


def draw(context: Context) -> Figure:
    figure, axes = panels(2, 4, sharey="row")
    energies = np.linspace(0, 3300, 100)
    for (name, profile), (above, below) in zip(PROFILES.items(), axes.T, strict=True):
        for count in (2, 5, 11, context.most_lines):
            density, rank = tsvd(profile, context.energies(count))
            label = f"{count} lines, p = {rank}"
            above.plot(energies, ratio(energies, GRID, profile.t_mean) @ density, label=label)
            below.plot(np.cumsum(density), GRID)
        above.plot(energies, curve(profile, energies, profile.t_mean), "k--", label="truth")
        below.plot(SHARE, studies.binned(profile), "k--")
        above.set(xlabel=ENERGY, title=name, ylim=(0.6, 2))
        below.set(xlabel=FRACTION, xlim=(-0.15, 1.15))
    axes[0, 0].set(ylabel="Normalized linestrength")
    axes[1, 0].set(ylabel=KELVIN)
    axes[0, 0].legend(fontsize="small")
    return figure
