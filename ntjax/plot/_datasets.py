"""Batches and sweeps."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ntjax._core.files import PathLike
from ntjax.plot._figure import (
    BLUE,
    COLUMN_SHARE,
    GREY,
    ORANGE,
    TEMPERATURE,
    literal,
    new_figure,
    saved,
)

_MOST_DRAWN = 2000


def _abscissa(results: Any, step: int) -> tuple[np.ndarray, str]:
    """Time, if the input had one that rises; else the samples in order."""
    for name in results.coords:
        if str(name).lower().startswith("time") and results[name].dims == ("sample",):
            values, units = results[name].values[::step], results[name].attrs.get("units")
            if values.dtype.kind in "fiuM" and np.all(values[1:] > values[:-1]):
                return values, f"{name} ({units})" if units else str(name)
    return np.arange(results.sizes["sample"])[::step], "Sample number"


def plot_batch(results: Any, path: PathLike | None = None) -> Figure:
    step = -(-results.sizes["sample"] // _MOST_DRAWN)
    x, label = _abscissa(results, step)
    shown = results.isel(sample=slice(None, None, step))
    figure = new_figure(9, 6)
    above, below = figure.subplots(2, sharex=True)
    share = (np.arange(shown.sizes["bin"]) + 0.5) / shown.sizes["bin"]
    mesh = above.pcolormesh(
        x, share, shown["temperature"].values.T, cmap="inferno", shading="nearest"
    )
    figure.colorbar(mesh, label=TEMPERATURE)
    above.set(ylabel=COLUMN_SHARE, title=f"One sample in {step}" if step > 1 else "")
    below.fill_between(
        x, shown["t_max_lower"], shown["t_max_upper"], color=ORANGE, alpha=0.25, lw=0
    )
    for name, colour, text in (
        ("t_max", ORANGE, "hottest"),
        ("t_mean", GREY, "mean"),
        ("t_min", BLUE, "coldest"),
    ):
        below.plot(x, shown[name], ".-", ms=2, lw=0.8, color=colour, label=text)
    below.set(xlabel=literal(label), ylabel=TEMPERATURE)
    below.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return saved(figure, path)


def plot_sweep(summary: Any, path: PathLike | None = None) -> Figure:
    """`summary` has a row for each estimator, γ and noise level."""
    labels = [
        literal(name if np.isnan(gamma) else f"{name}, γ = {gamma:g}")
        for name, gamma in zip(summary["estimator"], summary["gamma"], strict=True)
    ]
    figure = new_figure(10, 1.6 + 0.3 * len(set(labels)))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, text in zip(
        panels, ("rms_error", "t_max_error"), ("RMS error", "Error of the hottest bin"), strict=True
    ):
        for noise, rows in summary.assign(label=labels).groupby("noise"):
            axes.plot(rows[name], rows["label"], "o", label=f"{100 * noise:g}%")
        axes.set(xlabel=f"{text} (K)", xlim=(0, None))
        axes.grid(axis="y", alpha=0.4)
    panels[0].invert_yaxis()
    panels[1].legend(title="Noise", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return saved(figure, path)
