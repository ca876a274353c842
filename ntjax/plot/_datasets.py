"""Batches and sweeps."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ntjax._core.constants import NINETY_PERCENT
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.plot._figure import DPI, given_axes, literal, new_figure, saved
from ntjax.plot._style import BLUE, GREEN, GREY, ORANGE, RED, SHARE, TEMPERATURE

_MOST_DRAWN = 2000
_HISTORIES = {"fitted_pressure": "Pressure (atm)", "mole_fraction": "Mole fraction"}
_COLOUR_BAR = (1.02, 0, 0.025, 1)  # beside its panel, in the margin that the legend needs anyway
_TIMES = re.compile(r"time|angle|crank|delay|^t$|^cad$", re.IGNORECASE)


def _abscissa(results: Any, name: str | None) -> tuple[np.ndarray, str]:
    """A coordinate that tells the samples apart, and best a time; else their numbers."""
    if name is not None and (name not in results.variables or results[name].dims != ("sample",)):
        choices = ", ".join(map(str, results.coords))
        raise InputError(f"the results have no coordinate {name}; choose from {choices}")

    def rank(key: Any) -> tuple[bool, ...]:
        return results[key].dtype.kind not in "mM", not _TIMES.search(str(key)), key == "sample"

    for key in sorted(results.coords, key=rank) if name is None else [name]:
        values, unit = results[key].values, results[key].attrs.get("units")
        if results[key].dims != ("sample",) or values.dtype.kind not in "fiumM":
            continue
        if values.dtype.kind == "m":
            values, unit = values / np.timedelta64(1, "s"), "s"
        known = values[~np.isnan(values)]
        is_time = not all(rank(key)[:2]) or np.all(known[1:] > known[:-1])
        if known.size and (name or (is_time and np.unique(known).size == known.size)):
            return values, f"{key} ({unit})" if unit else str(key)
    return np.arange(results.sizes["sample"]), "Sample number"


def _history(axes: Any, along: np.ndarray, results: Any, name: str) -> None:
    # Older results lack the mole fraction's interval, which is in proportion to the column's.
    stem = name if f"{name}_lower" in results else "column"
    ends = (results[name] * results[f"{stem}_{end}"] / results[stem] for end in ("lower", "upper"))
    axes.fill_between(along, *ends, color=BLUE, alpha=0.25, lw=0)
    axes.plot(along, results[name], ".-", ms=2, lw=0.8, color=BLUE)
    axes.set(ylabel=_HISTORIES[name], ylim=(0, 1.6 * np.nanpercentile(results[name], 98)))


def _one_temperature(axes: Any, along: np.ndarray, results: Any) -> None:
    kelvin = results["t_mean"].values
    reach = np.array([results["t_mean_lower"], results["t_mean_upper"]]) - kelvin
    scatter = (2 * NINETY_PERCENT * results["t_mean_scatter"].values / np.ptp(reach, 0)).clip(0, 1)
    shared = kelvin + reach * np.sqrt(1 - scatter**2)
    axes.fill_between(along, *shared, fc=ORANGE, alpha=0.25, label="shared by all scans (90%)")
    axes.plot(along, kelvin, ".-", ms=2.5, lw=0.4, color=BLUE, label="temperature")
    axes.vlines(along, *kelvin + reach * scatter, BLUE, lw=0.8, label="scatter (90%)")


def _distribution(axes: Any, along: np.ndarray, results: Any, step: int) -> None:
    share = (np.arange(results.sizes["bin"]) + 0.5) / results.sizes["bin"]
    mesh = axes.pcolormesh(along, share, results["temperature"].values.T, cmap="inferno")
    axes.figure.colorbar(mesh, axes.inset_axes(_COLOUR_BAR), label=TEMPERATURE)
    axes.set(ylabel=SHARE, title=f"One sample in {step}" if step > 1 else "")


def _extremes(axes: Any, along: np.ndarray, results: Any) -> None:
    texts = {"t_max": "hottest bin", "t_mean": "mean by column", "t_min": "coldest bin"}
    meaning = "spread over plausible γ" if "path_gamma" in results else "90% interval"
    for (name, text), colour in zip(texts.items(), (ORANGE, GREY, BLUE), strict=True):
        axes.plot(along, results[name], ".-", ms=2, lw=0.8, color=colour, label=text)
        if np.isfinite(lower := results.get(f"{name}_lower", np.nan)).any():
            label = f"{text}: {meaning}" * (name == "t_max")
            ends = lower, results[f"{name}_upper"]
            axes.fill_between(along, *ends, fc=colour, alpha=0.25, label=label)
    by_length = results.get("t_mean_by_length", results["t_mean"])
    if not np.allclose(by_length, results["t_mean"], equal_nan=True):
        axes.plot(along, by_length, "--", lw=0.8, color=GREEN, label="mean by length")


def plot_batch(
    results: Any,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    ax: Any = None,
    dpi: float = DPI,
) -> Figure:
    """Draw a batch against its own time: the distribution as an image, and T_max with its interval.

    Gas that is uniform throughout gets its one temperature instead, with the scatter and the shared
    error apart. The pressure and the mole fraction get panels too. A sample that failed is a gap.

    Args:
        results: What `batch` returned.
        path: Where to save the figure, if anywhere.
        x: The coordinate to draw against. By default a time or an angle, else the samples' order.
        ax: Axes to draw on: one for the first panel alone, or two.
        dpi: The resolution of a new figure, and of a saved one.
    """
    along, label = _abscissa(results, x)
    order = np.argsort(along)[: np.count_nonzero(~np.isnan(along))]
    step = -(-order.size // _MOST_DRAWN)
    along, shown = along[order[::step]], results.isel(sample=order[::step])
    is_solved = shown["status"].values == "ok"
    is_history = "t_mean_scatter" in shown and np.isfinite(shown["t_mean_scatter"][is_solved]).all()
    if ax is None:
        histories = [n for n in _HISTORIES if n in shown and np.isfinite(shown[n]).any()]
        heights = ([4] if is_history else [3, 3]) + [2] * len(histories)
        figure = new_figure(9, 0.5 + 0.9 * sum(heights), dpi)
        panels = [*np.ravel(figure.subplots(len(heights), sharex=True, height_ratios=heights))]
        for name, axes in zip(histories[::-1], panels[::-1], strict=False):
            _history(axes, along, shown, name)
    else:
        figure, panels = given_axes(ax, 2)
    lines = panels[0 if is_history else 1]
    if is_history:
        _one_temperature(lines, along, shown)
    else:
        _distribution(panels[0], along, shown, step)
        _extremes(lines, along, shown)
    if (warned := is_solved & (shown["warnings"].values != "")).any():
        lines.plot(along[warned], shown["t_max"][warned], "x", ms=4, c=RED, label="has a warning")
    if not is_solved.all():
        bottom = {"transform": lines.get_xaxis_transform(), "label": "no result"}
        lines.plot(along[~is_solved], np.full((~is_solved).sum(), 0.02), "|", color=GREY, **bottom)
    lines.set(ylabel=TEMPERATURE)
    lines.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    [axes for axes in panels if axes.figure.figure is figure][-1].set_xlabel(literal(label))
    return saved(figure, path, dpi)


def plot_sweep(summary: Any, path: PathLike, dpi: float) -> Figure:
    """`summary` has a row for each estimator, γ and noise level."""
    labels = [
        literal(name if np.isnan(gamma) else f"{name}, γ = {gamma:g}")
        for name, gamma in zip(summary["estimator"], summary["gamma"], strict=True)
    ]
    figure = new_figure(10, 1.6 + 0.3 * len(set(labels)), dpi)
    panels = figure.subplots(1, 2, sharey=True)
    texts = {"rms_error": "RMS error", "t_max_error": "Error of the hottest bin"}
    for axes, (name, text) in zip(panels, texts.items(), strict=True):
        for noise, rows in summary.assign(label=labels).groupby("noise"):
            axes.plot(rows[name], rows["label"], "o", label=f"{100 * noise:g}%")
        axes.set(xlabel=f"{text} (K)", xlim=(0, None))
        axes.grid(axis="y", alpha=0.4)
    panels[0].invert_yaxis()
    panels[1].legend(title="Noise", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return saved(figure, path, dpi)
