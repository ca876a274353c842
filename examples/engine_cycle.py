"""Follow the gas in a cylinder through its cycle, with a reference cell and expected profiles.

The measurements are simulated from made-up lines, so that this runs anywhere. With your own,
`cell_spectra` come from `ntjax.read_spectrum`, and `stack` is a netCDF file.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import xarray

import ntjax

rng = np.random.default_rng(0)
axis = np.arange(6900, 6940, 0.02)
lines = ntjax.studies.synthetic_lines((6900, 6940), 120)
setup = ntjax.Setup(lines, mole_fraction=0.05, path_length_cm=100)

# Nature's lines differ from the list's: each by 3%, and all together by a wave in E″.
errors = rng.normal(1, 0.03, len(lines)) + 0.03 * np.cos(lines.elower / 800)
nature = replace(setup, lines=replace(lines, strength=lines.strength * errors))


def measure(profile: ntjax.Profile, atm: float) -> np.ndarray:
    absorbance = ntjax.simulate_spectrum(profile, replace(nature, pressure_atm=atm), axis).signal
    return np.exp(-absorbance) + rng.normal(0, 2e-4, axis.size)


def cylinder(core_kelvin: float, layer_share: float) -> ntjax.Profile:
    """A hot core, with a boundary layer at a wall of 450 K."""
    from_wall = (np.arange(20) + 0.5) / 20
    return ntjax.Profile(450 + (core_kelvin - 450) * np.tanh(from_wall / layer_share))


# 1. Correct the list on a cell of uniform gas, cold and heated.
cell_kelvin = [296, 1100]
cell_spectra = [ntjax.Spectrum(axis, measure(ntjax.Profile([t]), 2.0)) for t in cell_kelvin]
cell = ntjax.calibrate_cell(cell_spectra, replace(setup, pressure_atm=2.0), cell_kelvin)
print(cell)

# 2. Say which profiles are plausible, as a flow simulation would.
expected = [cylinder(rng.uniform(700, 1600), rng.uniform(0.1, 0.6)) for _ in range(100)]

# 3. Invert the cycle. Each spectrum has its own pressure.
angle = np.linspace(-60, 90, 31)
burn = np.exp(-(((angle - 15) / 45) ** 2))
atm, truth = 1.6 + 0.9 * burn, [cylinder(core, 0.25) for core in 750 + 600 * burn]
stack = xarray.Dataset(
    {
        "transmittance": (("shot", "wavenumber"), list(map(measure, truth, atm))),
        "pressure": ("shot", atm, {"units": "atm"}),
    },
    {"wavenumber": axis, "crank_angle": ("shot", angle, {"units": "degree"})},
)
results = ntjax.batch(stack, replace(setup, calibration=cell), prior=expected, method="fast")

hottest = np.array([ntjax.studies.binned(profile)[-1] for profile in truth])
print(f"The hottest gas is {abs(results.t_max - hottest).mean():.0f} K off on average.")
figure, axes = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")
axes[1].plot(angle, hottest, "k--", lw=1, label="hottest bin: truth")
ntjax.plot_batch(results, "engine_cycle.png", ax=axes)
