"""With nonuniform concentration, the distribution is over the absorber and not over length."""

import numpy as np
from matplotlib.figure import Figure

import ntjax
from experiments.paper.common import (
    KELVIN,
    PROFILES,
    SHARE,
    Context,
    panels,
)
from ntjax import studies


def draw(context: Context) -> Figure:
    figure, axes = panels(1, 2, sharey=True)
    temperature = PROFILES["boundary_layer"].temperature
    heat = (temperature - temperature.min()) / np.ptp(temperature)
    fractions = {"More absorber where hot": 0.02 + 0.1 * heat, "More where cold": 0.12 - 0.1 * heat}
    for panel, (title, fraction) in zip(axes, fractions.items(), strict=True):
        profile = ntjax.Profile(temperature, fraction)
        table = ntjax.simulate_linestrengths(profile, np.linspace(0, 3300, 14), noise=0.001)
        result = ntjax.invert(table)
        panel.fill_between(SHARE, result.lower, result.upper, alpha=0.2)
        panel.plot(SHARE, result.temperature, ".-", label="inverted")
        panel.plot(SHARE, studies.binned(profile), "k--", label="truth, by column")
        panel.plot(
            SHARE, studies.binned(ntjax.Profile(temperature)), "r:", label="truth, by length"
        )
        panel.set(xlabel="Fraction", ylabel=KELVIN, title=title)
        print(f"  {title}: mean {result.t_mean - temperature.mean():+.0f} K from that over length")
    axes[0].legend()
    return figure
