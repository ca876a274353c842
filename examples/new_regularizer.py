"""Compare a new regularizer with two built-in ones, over a sweep of γ, profiles and noise."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import ntjax


def soft_steps(profile: jax.Array, scale_kelvin: float = 60.0) -> jax.Array:
    """Smooths small steps, and charges little more for a large one than for a modest one."""
    return scale_kelvin * jnp.sum(jnp.log1p((jnp.diff(profile) / scale_kelvin) ** 2))


study = {
    "profiles": ["two_zone", "boundary_layer"],
    "noise": [0.002],
    "lines": {"fourteen": {"start": 0, "stop": 3300, "count": 14}},
    "seeds": 6,
    "regularizers": [soft_steps, "curvature", "total_variation"],
    "gamma": [1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001],
    "bins": 12,
}
table = ntjax.sweep(study).rms_error.to_dataframe()
errors = table.groupby(["profile", "gamma", "estimator"]).rms_error.mean().unstack()
print(errors.round(1))

figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, profile in zip(panels, study["profiles"], strict=True):
    errors.loc[profile].plot(ax=axes, logx=True, ylim=(0, 120), marker="o", title=profile)
    axes.set(xlabel="γ", ylabel="RMS error (K)")
figure.savefig("new_regularizer.png", dpi=120)
