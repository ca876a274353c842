"""The bias of two-line thermometry on the ramp, and an animation over T0."""

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

from experiments.paper.common import (
    ENERGY,
    GRID,
    KELVIN,
    PROFILES,
    T0,
    Context,
    curve,
    panels,
    ratio,
)
from ntjax import studies


def draw(context: Context) -> Figure:
    ramp, pair, energies = PROFILES["ramp"], np.array([315.0, 1006.0]), np.linspace(0, 3300, 100)
    found = studies.bias(context.lines, ramp, pair=tuple(pair), band=(6800, 7200))
    print(f"  two-line bias {found.two_line.bias:+.0f} K, broadband {found.broadband.bias:+.0f} K")
    figure, (profile, curves, strengths) = panels(1, 3)
    profile.plot(np.linspace(0, 1, ramp.temperature.size), ramp.temperature, "k")
    profile.set(xlabel="Position", ylabel=KELVIN)
    curves.plot(energies, curve(ramp, energies, ramp.t_mean), "k", label="T0 at the true mean")
    curves.set(xlabel=ENERGY, ylabel="Normalized linestrength", ylim=(0, 3))
    for elower, strength in zip(pair, ratio(pair, GRID, ramp.t_mean), strict=True):
        strengths.plot(GRID, strength, label=f"E″ = {elower:.0f}")
    strengths.set(xlabel=KELVIN, ylabel="S(T) over S(mean T)")
    (line,), (marks,) = curves.plot([], [], "r", label="T0 as marked"), curves.plot([], [], "rx--")
    level, cursor = profile.axhline(T0, color="red"), strengths.axvline(T0, color="red")
    curves.legend(loc="upper left")
    strengths.legend()

    def show(t0: float) -> None:
        line.set_data(energies, curve(ramp, energies, t0))
        marks.set_data(pair, curve(ramp, pair, t0))
        level.set_ydata([t0, t0])
        cursor.set_xdata([t0, t0])
        curves.set_title(f"T0 = {t0:.0f} K")

    frames = np.linspace(450, 800, 2 if context.quick else 24)
    FuncAnimation(figure, show, frames).save(context.output / "two_line_bias.gif", "pillow", 6, 70)
    show(found.two_line.temperature)
    return figure
