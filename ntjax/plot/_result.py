"""One inversion: the distribution, the fit and the L-curve."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ntjax._core.files import PathLike
from ntjax._core.result import Fit, Result
from ntjax.plot._figure import (
    BLUE,
    COLUMN_SHARE,
    ENERGY,
    GREY,
    ORANGE,
    RED,
    TEMPERATURE,
    WAVENUMBER,
    given_axes,
    new_figure,
    saved,
)

_PANEL_INCHES, _PANEL_HEIGHT = 4.3, 4.2
_LETTERS_PER_INCH, _ROW_INCHES = 14, 0.16  # of a warning


def plot_result(result: Result, path: PathLike | None, ax: Any, dpi: float) -> Figure:
    if ax is not None:
        figure, axes = given_axes(ax, 4)
        _draw(axes, result, None, "Fit")
        if result.warnings:
            note = "See the result's warnings"
            axes[0].text(0.98, 0.03, note, ha="right", color=RED, transform=axes[0].transAxes)
        return saved(figure, path, dpi)
    width = _PANEL_INCHES * sum(_widths(result))
    notes = [
        row
        for warning in result.warnings
        for row in textwrap.wrap(f"Warning: {warning}", int(width * _LETTERS_PER_INCH))
    ]
    heights = [_PANEL_HEIGHT, _ROW_INCHES * (len(notes) + bool(notes))]
    figure = new_figure(width, sum(heights), dpi, layout=None)
    _draw(_laid_out(figure, _widths(result), heights[1] / sum(heights), 1), result, None, "Fit")
    if notes:
        figure.text(0.01, 0.1 / sum(heights), "\n".join(notes), size=9, color=RED, parse_math=False)
    return saved(figure, path, dpi)


def plot_with_truth(
    rows: list[tuple[str, Result]], truth: np.ndarray, path: PathLike, dpi: float
) -> Figure:
    figure = new_figure(3 * _PANEL_INCHES, _PANEL_HEIGHT * len(rows), dpi, layout=None)
    edges = np.linspace(1, 0, len(rows) + 1)
    for (title, result), top, bottom in zip(rows, edges, edges[1:], strict=False):
        _draw(_laid_out(figure, [1, 2], bottom, top), result, truth, title)
    return saved(figure, path, dpi)


def _widths(result: Result) -> list[int]:
    fit = [] if result.fit is None else [2 if result.fit.kind == "spectrum" else 1]
    return [1, *fit] + [1] * bool(result.path)


def _laid_out(figure: Figure, widths: list[int], bottom: float, top: float) -> list[Axes]:
    # Fixed margins: a layout engine would draw everything twice, and drawing is the slow part.
    margin = 0.18 / sum(widths)
    grid = figure.add_gridspec(
        2,
        len(widths),
        width_ratios=widths,
        height_ratios=[3, 1],
        hspace=0.08,
        wspace=0.26 * len(widths) / sum(widths),
        left=margin,
        right=1 - margin / 3,
        bottom=bottom + 0.13 * (top - bottom),
        top=top - 0.08 * (top - bottom),
    )
    axes = [figure.add_subplot(grid[:, 0])]
    if len(widths) > 1:
        axes.append(above := figure.add_subplot(grid[0, 1]))
        axes.append(figure.add_subplot(grid[1, 1], sharex=above))
        above.tick_params(labelbottom=False)
    return axes + [figure.add_subplot(grid[:, column]) for column in range(2, len(widths))]


def _draw(axes: list[Axes], result: Result, truth: np.ndarray | None, title: str) -> None:
    _distribution(axes[0], result, truth)
    if result.fit is not None:
        _fit(axes[1], axes[2], result.fit)
        axes[1].set_title(title)
    if result.path:
        _lcurve(axes[-1], result)


def _distribution(axes: Axes, result: Result, truth: np.ndarray | None) -> None:
    share = (np.arange(result.temperature.size) + 0.5) / result.temperature.size
    if np.isfinite(result.lower).all():
        label = "spread over plausible γ" if result.method == "lcurve" else "90% interval"
        axes.fill_between(
            share, result.lower, result.upper, color=BLUE, alpha=0.2, lw=0, label=label
        )
    axes.plot(share, result.temperature, ".-", color=BLUE, label="best estimate")
    if truth is not None:
        axes.plot(share, truth, "--", color="black", lw=1, label="truth")
    verdict = f"Uniform at {result.t_mean:.0f} K"
    if np.isfinite(result.t_mean_lower):
        verdict += f" ({result.t_mean_lower:.0f} to {result.t_mean_upper:.0f})"
    if result.method == "uniform":
        verdict = f"{result.t_mean:.0f} K, if it is uniform"
    elif not result.uniform:
        verdict = f"Mean {result.t_mean:.0f} K, hottest {result.t_max:.0f} K"
    axes.set(xlabel=COLUMN_SHARE, ylabel=TEMPERATURE, xlim=(0, 1), title=verdict)
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="upper left", frameon=False)


def _fit(above: Axes, below: Axes, fit: Fit) -> None:
    if fit.kind == "spectrum":
        above.plot(fit.x, fit.measured, color=GREY, lw=0.6, label="measured, less the baseline")
        above.plot(fit.x, fit.model, color=ORANGE, lw=0.6, label="fit")
        below.plot(fit.x, fit.measured - fit.model, color=GREY, lw=0.4)
        above.set(ylabel="Absorbance", xlim=fit.x[[0, -1]])
        below.set_xlim(fit.x[0], fit.x[-1])
        below.ticklabel_format(axis="x", useOffset=False)
        above.set_ylim(top=1.25 * np.nanmax(fit.measured))  # room for the legend
        below.set(xlabel=WAVENUMBER, ylabel="Residual")
        below.locator_params(axis="y", steps=[1, 2, 5, 10])  # longer ticks push the label out
        below.yaxis.set_major_formatter("{x:g}")  # a power of ten above it would meet the panel
    else:
        order = np.argsort(fit.x)
        above.errorbar(
            fit.x, fit.measured, fit.sigma, fmt="o", ms=3.5, color=GREY, label="measured"
        )
        above.plot(fit.x[order], fit.model[order], color=ORANGE, label="fit")
        below.axhline(0, color=ORANGE, lw=1)
        below.plot(fit.x, (fit.measured - fit.model) / fit.sigma, "o", ms=3.5, color=GREY)
        above.set(ylabel="Normalized linestrength")
        below.set(xlabel=ENERGY, ylabel="Residual / σ")
    above.legend(loc="upper left" if fit.kind == "spectrum" else "best", frameon=False)


def _lcurve(axes: Axes, result: Result) -> None:
    path = sorted(result.path, key=lambda point: point.gamma)
    axes.plot([p.residual for p in path], [p.penalty for p in path], ".-", color=GREY, lw=1)
    chosen = min(path, key=lambda point: abs(point.gamma - result.diagnostics["gamma"]))
    axes.plot(
        chosen.residual, chosen.penalty, "o", color=ORANGE, label=f"chosen, γ = {chosen.gamma:.2g}"
    )
    axes.set(xlabel="Residual norm", ylabel="Penalty", title="L-curve")
    axes.legend(loc="upper right", frameon=False)
