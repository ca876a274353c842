"""Tikhonov, as the mean of 100 runs, against TSVD and the default, by number of lines."""

import numpy as np
from matplotlib.figure import Figure

import ntjax
from experiments.paper.common import (
    FRACTION,
    GRID,
    KELVIN,
    PROFILES,
    SHARE,
    T0,
    Context,
    panels,
    tsvd,
)
from ntjax import physics, studies


def draw(context: Context) -> Figure:
    figure, axes = panels(2, 4)
    counts, runs = ((8, 14), 2) if context.quick else ((5, 11, 20, 50, 185), 100)
    sets = [(profile, context.energies(count)) for profile in PROFILES.values() for count in counts]
    tables = [ntjax.simulate_linestrengths(*pair, t0=T0) for pair in sets]
    half = len(tables) // 2  # a chunk for each of two cores
    tikhonov = [
        ntjax.batch(tables, method="lcurve", seed=seed, chunk_size=half).temperature
        for seed in range(runs)
    ]
    found = {
        "TSVD": [physics.inverse_cdf(GRID, tsvd(*pair)[0]) for pair in sets],
        "Tikhonov": np.mean(tikhonov, axis=0),
        "auto": ntjax.batch(tables).temperature,
    }
    print(
        f"  largest error in any bin with {counts} lines; "
        f"mean scatter of the runs {np.std(tikhonov, axis=0).mean():.1f} K"
    )
    for column, (name, profile) in enumerate(PROFILES.items()):
        (above, below), truth = axes[:, column], studies.binned(profile)
        for method, solutions in found.items():
            by_count = np.reshape(np.asarray(solutions), (len(PROFILES), len(counts), -1))[column]
            above.plot(SHARE, by_count[-1], ".-", label=method)
            below.semilogx(counts, by_count[:, -1], "o-")
            print(
                f"  {name:15}{method:9}", *(f"{e:6.1%}" for e in abs(by_count / truth - 1).max(1))
            )
        above.plot(SHARE, truth, "k--", label="truth")
        below.axhline(truth[-1], color="black", ls="--")
        above.set(xlabel=FRACTION, ylabel=KELVIN, title=f"{name}, {counts[-1]} lines")
        below.set(xlabel="Lines", ylabel="Hottest bin (K)")
    axes[0, 0].legend()
    return figure
