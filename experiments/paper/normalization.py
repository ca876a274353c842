"""The steps from integrated areas to normalized linestrength."""

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.common import (
    CENTRE,
    ENERGY,
    PROFILES,
    T0,
    Context,
    curve,
    panels,
    strength_at,
)


def draw(context: Context) -> Figure:
    figure, (areas, at_296, at_mean) = panels(1, 3)
    near = context.lines.within(CENTRE - 4, CENTRE + 9)
    seven = near.select(np.sort(np.argsort(strength_at(near, T0))[-7:]))
    energies = np.linspace(0, max(3300, seven.elower.max()), 100)
    for name, profile in PROFILES.items():
        area = seven.strength * curve(profile, seven.elower, 296.0)
        colour = areas.semilogy(seven.elower, area, "o", label=name)[0].get_color()
        at_296.semilogy(seven.elower, area / seven.strength, "o", color=colour)
        at_mean.plot(seven.elower, curve(profile, seven.elower, profile.t_mean), "o", color=colour)
        at_mean.plot(energies, curve(profile, energies, profile.t_mean), color=colour)
    areas.set(xlabel=ENERGY, ylabel="Area per molecule at 296 K (cm)")
    at_296.set(xlabel=ENERGY, ylabel="Area over S(296 K)")
    at_mean.set(xlabel=ENERGY, ylabel="Area over S(mean T)")
    areas.legend(fontsize="small")
    return figure
