"""Which parts of a spectrum does the hottest temperature depend on? Ask its gradient."""

import jax
import matplotlib.pyplot as plt
import numpy as np

import ntjax

NOISE = 2e-4

lines = ntjax.studies.synthetic_lines((6900, 6930), 80)
setup = ntjax.Setup(lines, 1.0, mole_fraction=0.05, path_length_cm=100)
axis, path = np.arange(6900, 6930, 0.01), ntjax.studies.named_profile("boundary_layer")
absorbance = ntjax.simulate_spectrum(path, setup, axis).signal
light = np.exp(-absorbance) + np.random.default_rng(0).normal(0, NOISE, axis.size)
prepared = ntjax.prepare(ntjax.Spectrum(axis, light, "transmittance"), setup)


def hottest(signal: jax.Array) -> jax.Array:
    problem = prepared.problem(signal)
    return ntjax.solve.tikhonov(problem, gamma=0.05, bins=12, key=jax.random.key(0)).max()


with jax.enable_x64():
    kelvin, by_light = jax.device_get(jax.jit(jax.value_and_grad(hottest))(light))
print(f"T_max is {kelvin:.0f} K; the noise moves it by {NOISE * np.linalg.norm(by_light):.1f} K.")

# What it would do to T_max if the spectrum were 1% deeper, near each line.
effect = -0.01 * by_light * light * absorbance
nearest = abs(axis[:, None] - lines.wavenumber).argmin(1)
by_line = np.bincount(nearest, effect, len(lines))

figure, axes = plt.subplot_mosaic("ac;bc", figsize=(11, 5), width_ratios=[2, 1], layout="tight")
axes["a"].plot(axis, absorbance, lw=0.7, color="grey")
axes["a"].set(ylabel="Absorbance", title=f"Hottest gas: {kelvin:.0f} K")
axes["b"].plot(axis, -1e-3 * by_light * light, lw=0.7)
axes["b"].set(xlabel="Wavenumber (cm⁻¹)", ylabel="K for 0.001 more absorbance")
axes["c"].axhline(0, color="grey", lw=0.7)
axes["c"].plot(lines.elower, by_line, "o", ms=4)
axes["c"].set(xlabel="E″ of the line (cm⁻¹)", ylabel="K for a line that is 1% deeper")
figure.savefig("hottest_gradient.png", dpi=120)
