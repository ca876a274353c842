"""One inversion: the distribution, the fit and the L-curve."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ntjax._core.columns import BY_LENGTH
from ntjax._core.files import PathLike
from ntjax._core.result import Fit, Result
from ntjax.plot._figure import (
    BLUE,
    COLUMN_SHARE,
    ENERGY,
    GREEN,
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
_WINDOWS_IN_ROW = 3
_LETTERS_PER_INCH, _ROW_INCHES = 14, 0.16  # of a warning


def plot_result(result: Result, path: PathLike | None, ax: Any, dpi: float) -> Figure:
    if ax is not None:
        figure, axes = given_axes(ax, 4)
        _distribution(axes[0], result, None)
        if result.fit is not None:
            _fit(axes[1:3], result.fit, "Fit")
        if result.path:
            _lcurve(axes[3], result)
        if result.warnings:
            note = "See the result's warnings"
            axes[0].text(0.98, 0.03, note, ha="right", color=RED, transform=axes[0].transAxes)
        return saved(figure, path, dpi)
    fits = _windows(result)
    rows = -(-len(fits) // _WINDOWS_IN_ROW) * (len(fits) > 1)
    beside = sum(1 + (fit.kind == "spectrum") for fit in fits) * (not rows)
    width = _PANEL_INCHES * max(sum(_columns(result)) + beside, min(len(fits), _WINDOWS_IN_ROW))
    notes = [
        row
        for warning in result.warnings
        for row in textwrap.wrap(f"Warning: {warning}", int(width * _LETTERS_PER_INCH))
    ]
    heights = [_PANEL_HEIGHT * (1 + 0.8 * rows), _ROW_INCHES * (len(notes) + bool(notes))]
    figure = new_figure(width, sum(heights), dpi, layout=None)
    _draw_own_layout(figure, result, None, "Fit", heights[1] / sum(heights), 1)
    if notes:
        figure.text(0.01, 0.1 / sum(heights), "\n".join(notes), size=9, color=RED, parse_math=False)
    return saved(figure, path, dpi)


def plot_with_truth(
    rows: list[tuple[str, Result]], truth: np.ndarray, path: PathLike, dpi: float
) -> Figure:
    figure = new_figure(4 * _PANEL_INCHES, _PANEL_HEIGHT * len(rows), dpi, layout=None)
    edges = np.linspace(1, 0, len(rows) + 1)
    for (title, result), top, bottom in zip(rows, edges, edges[1:], strict=False):
        _draw_own_layout(figure, result, truth, title, bottom, top)
    return saved(figure, path, dpi)


def _windows(result: Result) -> list[Fit]:
    if (fit := result.fit) is None:
        return []
    parts = (
        np.split(values, fit.window_starts)
        for values in (fit.x, fit.measured, fit.model, fit.sigma)
    )
    return [Fit(fit.kind, *part) for part in zip(*parts, strict=True)]


def _columns(result: Result) -> tuple[int, int]:
    """Of distributions, and of L-curves."""
    return 1 + bool(result.temperature_by_length.size), int(bool(result.path))


def _draw_own_layout(
    figure: Figure, result: Result, truth: np.ndarray | None, title: str, bottom: float, top: float
) -> None:
    """One window's fit stands beside the distributions, and those of several in rows below."""
    fits, (profiles, curves) = _windows(result), _columns(result)
    beside = fits * (len(fits) == 1)
    rows = (
        []
        if beside
        else [fits[i : i + _WINDOWS_IN_ROW] for i in range(0, len(fits), _WINDOWS_IN_ROW)]
    )
    edges = np.linspace(top, bottom, len(rows) + 2)
    widths = [1] * profiles + [1 + (fit.kind == "spectrum") for fit in beside] + [1] * curves
    panels = _laid_out(figure, widths, range(profiles, profiles + len(beside)), edges[1], top)
    _distribution(panels[0][0], result, truth)
    if profiles > 1:
        _by_length(panels[1][0], result)
    if curves:
        _lcurve(panels[-1][0], result)
    for fit in beside:
        _fit(panels[profiles], fit, title)
    for row, high, low in zip(rows, edges[1:], edges[2:], strict=False):
        count = len(rows[0])
        for fit, pair in zip(
            row, _laid_out(figure, [1] * count, range(count), low, high, len(row)), strict=True
        ):
            _fit(pair, fit, "Fit" if np.isfinite(fit.model).any() else "Left out")


def _laid_out(
    figure: Figure,
    widths: list[int],
    with_residual: range,
    bottom: float,
    top: float,
    used: int | None = None,
) -> list[list[Axes]]:
    # Fixed margins: a layout engine would draw everything twice, and drawing is the slow part.
    margin = 0.85 / figure.get_figwidth()
    grid = figure.add_gridspec(
        2,
        len(widths),
        width_ratios=widths,
        height_ratios=[3, 1],
        hspace=0.08,
        wspace=0.3 * len(widths) / sum(widths),
        left=margin,
        right=1 - margin / 3,
        bottom=bottom + 0.13 * (top - bottom),
        top=top - 0.08 * (top - bottom),
    )
    panels = []
    for column in range(len(widths))[:used]:
        panels.append(
            [
                above := figure.add_subplot(
                    grid[0 if column in with_residual else slice(None), column]
                )
            ]
        )
        if column in with_residual:
            panels[-1].append(figure.add_subplot(grid[1, column], sharex=above))
            above.tick_params(labelbottom=False)
    return panels


def _by_length(axes: Axes, result: Result) -> None:
    share = (np.arange(result.temperature.size) + 0.5) / result.temperature.size
    twin = axes.twinx()
    kinds = np.reshape([getattr(result, name) for name in BY_LENGTH], (2, 3, -1))
    for panel, (best, lower, upper), colour in zip((axes, twin), kinds, (BLUE, GREEN), strict=True):
        panel.fill_between(share, lower, upper, color=colour, alpha=0.15, lw=0)
        panel.plot(share, best, ".-" if panel is axes else "--", color=colour)
    twin.set_ylim(0, 2 * np.nanmax(kinds[1]))  # in the lower half, clear of the temperatures
    twin.tick_params(direction="in", pad=-28, colors=GREEN, labelsize=8)
    twin.set_yticks(twin.get_yticks()[1:-1])
    twin.text(0.85, 0.03, "mole fraction", color=GREEN, ha="right", transform=twin.transAxes)
    title = f"By length: mean {result.t_mean_by_length:.0f} K"
    axes.set(xlabel="Fraction of the length", ylabel=TEMPERATURE, xlim=(0, 1), title=title)
    axes.ticklabel_format(useOffset=False)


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
        verdict = f"By column: mean {result.t_mean:.0f} K, hottest {result.t_max:.0f} K"
    axes.set(xlabel=COLUMN_SHARE, ylabel=TEMPERATURE, xlim=(0, 1), title=verdict)
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="upper left", frameon=False)


def _fit(pair: list[Axes], fit: Fit, title: str) -> None:
    above, below = pair
    above.set_title(title)
    if fit.kind == "spectrum":
        above.plot(fit.x, fit.measured, color=GREY, lw=0.6, label="measured, less the baseline")
        above.plot(fit.x, fit.model, color=ORANGE, lw=0.6, label="fit")
        below.plot(fit.x, fit.measured - fit.model, color=GREY, lw=0.4)
        above.set(ylabel="Absorbance", xlim=(fit.x.min(), fit.x.max()))
        below.set_xlim(fit.x.min(), fit.x.max())
        below.locator_params(axis="x", nbins=5)
        below.ticklabel_format(axis="x", useOffset=False)
        above.set_ylim(top=1.3 * np.nanmax(fit.measured, initial=1e-6))  # room for the legend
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
