"""S(T), and the spectra of a uniform and a nonuniform path with one mean temperature."""

import numpy as np
from matplotlib.figure import Figure

import ntjax
from experiments.paper.common import (
    CENTRE,
    GRID,
    KELVIN,
    PROFILES,
    Context,
    panels,
    ratio,
)


def draw(context: Context) -> Figure:
    figure, (strengths, profiles, spectra) = panels(1, 3)
    for elower in (100, 600, 1200, 2400):
        strength = ratio(elower, GRID)
        strengths.plot(GRID, strength / strength.max(), label=f"E″ = {elower}")
    ramp, axis = PROFILES["ramp"], CENTRE + np.arange(-1, 5, 0.005)
    setup = ntjax.Setup(context.lines, 635 / 760, mole_fraction=0.01, path_length_cm=150)
    for name, profile in {"uniform": ntjax.Profile([ramp.t_mean] * 2), "ramp": ramp}.items():
        profiles.plot(np.linspace(0, 1, profile.temperature.size), profile.temperature, label=name)
        spectra.plot(axis, ntjax.simulate_spectrum(profile, setup, axis).signal, lw=1)
    strengths.set(xlabel=KELVIN, ylabel="S(T) over its peak")
    profiles.set(xlabel="Position", ylabel=KELVIN)
    spectra.set(xlabel="Wavenumber (cm⁻¹)", ylabel="Absorbance")
    strengths.legend()
    profiles.legend()
    return figure
