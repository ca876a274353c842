"""Batches and sweeps."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.plot._figure import (
    BLUE,
    COLUMN_SHARE,
    DPI,
    GREEN,
    GREY,
    ORANGE,
    RED,
    TEMPERATURE,
    given_axes,
    literal,
    new_figure,
    saved,
)

_MOST_DRAWN = 2000
_HISTORIES = {"fitted_pressure": "Pressure (atm)", "mole_fraction": "Mole fraction"}
_COLOUR_BAR = (1.02, 0, 0.025, 1)  # beside its panel, in the margin that the legend needs anyway
_TIMES = re.compile(r"time|angle|crank|delay|^t$|^cad$", re.IGNORECASE)


def _abscissa(results: Any, name: str | None) -> tuple[np.ndarray, str]:
    """A coordinate that tells the samples apart, and best a time; else their numbers."""
    if name is not None and (name not in results.variables or results[name].dims != ("sample",)):
        choices = ", ".join(map(str, results.coords))
        raise InputError(f"the results have no coordinate {name}; choose from {choices}")
    ranked = sorted(
        results.coords,
        key=lambda key: (
            results[key].dtype.kind not in "mM",
            not _TIMES.search(str(key)),
            key == "sample",
        ),
    )
    for key in ranked if name is None else [name]:
        values, unit = results[key].values, results[key].attrs.get("units")
        if results[key].dims != ("sample",) or values.dtype.kind not in "fiumM":
            continue
        if values.dtype.kind == "m":
            values, unit = values / np.timedelta64(1, "s"), "s"
        known = values[~np.isnan(values)]
        is_time = (
            values.dtype.kind == "M" or _TIMES.search(str(key)) or np.all(known[1:] > known[:-1])
        )
        if known.size and (name or (is_time and np.unique(known).size == known.size)):
            return values, f"{key} ({unit})" if unit else str(key)
    return np.arange(results.sizes["sample"]), "Sample number"


def _history(axes: Any, along: np.ndarray, results: Any, name: str) -> None:
    # A mole fraction is in proportion to the column.
    stem = name if f"{name}_lower" in results else "column"
    ends = (results[name] * results[f"{stem}_{end}"] / results[stem] for end in ("lower", "upper"))
    axes.fill_between(along, *ends, color=BLUE, alpha=0.25, lw=0)
    axes.plot(along, results[name], ".-", ms=2, lw=0.8, color=BLUE)
    axes.set(ylabel=_HISTORIES[name], ylim=(0, 1.6 * np.nanpercentile(results[name], 98)))


def plot_batch(
    results: Any,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    ax: Any = None,
    dpi: float = DPI,
) -> Figure:
    """Draw a batch against its own time: the distribution as an image, and T_max with its interval.

    The pressure and the mole fraction get panels too, where they were found.

    Args:
        results: What `batch` returned.
        path: Where to save the figure, if anywhere.
        x: The coordinate to draw against. By default a time or an angle, else the samples' order.
        ax: Axes to draw on: one for the image alone, or two.
        dpi: The resolution of a new figure, and of a saved one.
    """
    along, label = _abscissa(results, x)
    order = np.argsort(along)[: np.count_nonzero(~np.isnan(along))]
    step = -(-order.size // _MOST_DRAWN)
    along, shown = along[order[::step]], results.isel(sample=order[::step])
    if ax is None:
        histories = [
            name for name in _HISTORIES if name in shown and np.isfinite(shown[name]).any()
        ]
        figure = new_figure(9, 6 + 1.7 * len(histories), dpi)
        above, below, *further = figure.subplots(
            2 + len(histories), sharex=True, height_ratios=[3, 3] + [2] * len(histories)
        )
        for name, axes in zip(histories, further, strict=True):
            _history(axes, along, shown, name)
    else:
        (figure, (above, below)), further = given_axes(ax, 2), []
    share = (np.arange(shown.sizes["bin"]) + 0.5) / shown.sizes["bin"]
    mesh = above.pcolormesh(
        along, share, shown["temperature"].values.T, cmap="inferno", shading="nearest"
    )
    figure.colorbar(mesh, above.inset_axes(_COLOUR_BAR), label=TEMPERATURE)
    above.set(ylabel=COLUMN_SHARE, title=f"One sample in {step}" if step > 1 else "")
    for name, colour, text in (
        ("t_max", ORANGE, "hottest bin"),
        ("t_mean", GREY, "mean by column"),
        ("t_min", BLUE, "coldest bin"),
    ):
        below.plot(along, shown[name], ".-", ms=2, lw=0.8, color=colour, label=text)
    if np.isfinite(shown["t_max_lower"]).any():
        meaning = "spread over plausible γ" if "path_gamma" in shown else "90% interval"
        ends = shown["t_max_lower"], shown["t_max_upper"]
        below.fill_between(
            along, *ends, color=ORANGE, alpha=0.25, lw=0, label=f"hottest bin: {meaning}"
        )
        below.fill_between(
            along, shown["t_mean_lower"], shown["t_mean_upper"], color=GREY, alpha=0.25, lw=0
        )
    if "t_mean_by_length" in shown and not np.allclose(
        shown["t_mean_by_length"], shown["t_mean"], equal_nan=True
    ):
        below.plot(
            along, shown["t_mean_by_length"], "--", lw=0.8, color=GREEN, label="mean by length"
        )
    if (warned := shown["warnings"].values != "").any():
        below.plot(along[warned], shown["t_max"][warned], "x", color=RED, label="has a warning")
    below.set(ylabel=TEMPERATURE)
    [below, *further][-1].set_xlabel(literal(label))
    if below.figure.figure is not figure:
        above.set_xlabel(literal(label))
    below.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return saved(figure, path, dpi)


def plot_sweep(summary: Any, path: PathLike, dpi: float) -> Figure:
    """`summary` has a row for each estimator, γ and noise level."""
    labels = [
        literal(name if np.isnan(gamma) else f"{name}, γ = {gamma:g}")
        for name, gamma in zip(summary["estimator"], summary["gamma"], strict=True)
    ]
    figure = new_figure(10, 1.6 + 0.3 * len(set(labels)), dpi)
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
    return saved(figure, path, dpi)
