"""Error against noise and number of lines: with noise, more lines keep helping."""

import numpy as np
from matplotlib.figure import Figure

import ntjax
from experiments.paper.common import (
    PROFILES,
    Context,
    panels,
)


def draw(context: Context) -> Figure:
    figure, (bins, hottest) = panels(1, 2)
    counts = (6, 14) if context.quick else (4, 8, 14, 50, 185)
    study = {
        "profiles": list(PROFILES)[1:],
        "noise": [1e-4, 1e-3, 1e-2],
        "lines": {str(count): np.linspace(0, 3300, count) for count in counts},
        "seeds": 2 if context.quick else 16,
    }
    results = ntjax.sweep(study)[["rms_error", "t_max_error"]].to_dataframe()
    results = results.assign(
        count=results["lines"].astype(int), t_max_error=results.t_max_error.abs()
    )
    for noise, rows in results.groupby("noise"):
        means = rows.groupby("count")[["rms_error", "t_max_error"]].mean()
        bins.semilogx(means.index, means.rms_error, "o-", label=f"{noise:.2%} noise")
        hottest.semilogx(means.index, means.t_max_error, "o-")
        print(f"  RMS error at {noise:.2%} with {counts} lines:", *means.rms_error.round())
    bins.set(xlabel="Lines", ylabel="RMS error (K)", ylim=(0, None))
    hottest.set(xlabel="Lines", ylabel="Error of the hottest bin (K)", ylim=(0, None))
    bins.legend()
    return figure
