"""One inversion: the distribution, the fit and the L-curve."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ntjax._core.columns import BY_LENGTH
from ntjax._core.files import PathLike
from ntjax._core.result import Fit, Result
from ntjax.plot._figure import given_axes, new_figure, saved
from ntjax.plot._style import BLUE, ENERGY, GREEN, GREY, ORANGE, RED, SHARE, TEMPERATURE, WAVENUMBER

_PANEL_INCHES, _PANEL_HEIGHT = 4.3, 4.2
_WINDOWS_IN_ROW = 3
_LETTERS_PER_INCH, _ROW_INCHES = 14, 0.16  # of a warning


def plot_result(result: Result, path: PathLike | None, ax: Any, dpi: float) -> Figure:
    if ax is not None:
        figure, axes = given_axes(ax, 4)
        _distribution(axes[0], result)
        if result.fit is not None:
            _fit(axes[1:3], result.fit, "Fit")
        if result.path:
            _lcurve(axes[3], result)
        if result.warnings:
            note = "See the result's warnings"
            axes[0].text(0.98, 0.03, note, ha="right", color=RED, transform=axes[0].transAxes)
        return saved(figure, path, dpi)
    # One window's fit stands beside the distributions, and those of several in rows below.
    fits = _windows(result)
    first: list[Any] = [_distribution, *[_by_length] * bool(result.temperature_by_length.size)]
    first += fits * (len(fits) == 1) + [_lcurve] * bool(result.path)
    below = [fits[i : i + _WINDOWS_IN_ROW] for i in range(0, len(fits), _WINDOWS_IN_ROW)]
    rows = [(first, [1 + (getattr(each, "kind", "") == "spectrum") for each in first])]
    rows += [(row, [1] * len(below[0])) for row in below if len(fits) > 1]
    width = _PANEL_INCHES * max(sum(widths) for _, widths in rows)
    wrap = textwrap.TextWrapper(int(width * _LETTERS_PER_INCH)).wrap
    notes = [row for warning in result.warnings for row in wrap(f"Warning: {warning}")]
    heights = [_PANEL_HEIGHT * (0.2 + 0.8 * len(rows)), _ROW_INCHES * (len(notes) + bool(notes))]
    figure = new_figure(width, sum(heights), dpi, layout=None)
    edges = np.linspace(1, heights[1] / sum(heights), len(rows) + 1)
    for (row, widths), top, bottom in zip(rows, edges, edges[1:], strict=False):
        grid = _grid(figure, widths, bottom, top)
        for column, each in enumerate(row):
            if isinstance(each, Fit):
                title = "Fit" if np.isfinite(each.model).any() else "Left out"
                _fit(_with_residual(grid, column), each, title)
            else:
                each(figure.add_subplot(grid[:, column]), result)
    figure.text(0.01, 0.1 / sum(heights), "\n".join(notes), size=9, color=RED, parse_math=False)
    return saved(figure, path, dpi)


def plot_with_truth(result: Result, truth: np.ndarray, path: PathLike, dpi: float) -> Figure:
    figure = new_figure(3 * _PANEL_INCHES, 1.1 * _PANEL_HEIGHT, dpi, layout=None)
    grid, share = _grid(figure, [1, 1], 0, 1), (np.arange(truth.size) + 0.5) / truth.size
    _fit(_with_residual(grid, 0), _windows(result)[0], "In: a spectrum of made-up lines")
    axes = figure.add_subplot(grid[:, 1])
    axes.plot(share, truth, "--", color="black", lw=1.2, label="truth", zorder=3)
    _distribution(axes, result)
    axes.set(title="Out: the temperatures on the path", xlabel="Share of the gas that is colder")
    ends = f"{result.t_max_lower:.0f} to {result.t_max_upper:.0f}"
    note = f"Hottest: {result.t_max:.0f} K ({ends}), truly {truth[-1]:.0f} K\n"
    note += f"Mean: {result.t_mean:.0f} K, truly {truth.mean():.0f} K"
    axes.text(0.97, 0.04, note, ha="right", linespacing=1.6, transform=axes.transAxes)
    return saved(figure, path, dpi)


def _windows(result: Result) -> list[Fit]:
    if (fit := result.fit) is None:
        return []
    parts = (np.split(v, fit.window_starts) for v in (fit.x, fit.measured, fit.model, fit.sigma))
    return [Fit(fit.kind, *part) for part in zip(*parts, strict=True)]


def _grid(figure: Figure, widths: list[int], bottom: float, top: float) -> Any:
    # Fixed margins: a layout engine would draw everything twice, and drawing is the slow part.
    grid = figure.add_gridspec(2, len(widths), width_ratios=widths, height_ratios=[3, 1])
    margin, height = 1.05 / figure.get_figwidth(), top - bottom
    grid.update(left=margin, right=1 - margin / 3, wspace=0.3 * len(widths) / sum(widths))
    grid.update(bottom=bottom + 0.13 * height, top=top - 0.08 * height, hspace=0.08)
    return grid


def _with_residual(grid: Any, column: int) -> list[Axes]:
    above = grid.figure.add_subplot(grid[0, column])
    above.tick_params(labelbottom=False)
    return [above, grid.figure.add_subplot(grid[1, column], sharex=above)]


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


def _distribution(axes: Axes, result: Result) -> None:
    share = (np.arange(result.temperature.size) + 0.5) / result.temperature.size
    if np.isfinite(result.lower).all():
        label = "spread over plausible γ" if result.method == "lcurve" else "90% interval"
        axes.fill_between(share, result.lower, result.upper, fc=BLUE, alpha=0.2, label=label)
    axes.plot(share, result.temperature, ".-", color=BLUE, label="best estimate")
    verdict = f"Uniform at {result.t_mean:.0f} K"
    if np.isfinite(result.t_mean_lower):
        verdict += f" ({result.t_mean_lower:.0f} to {result.t_mean_upper:.0f})"
    if result.method == "uniform":
        verdict = f"{result.t_mean:.0f} K, if it is uniform"
    elif not result.uniform:
        verdict = f"By column: mean {result.t_mean:.0f} K, hottest {result.t_max:.0f} K"
    axes.set(xlabel=SHARE, ylabel=TEMPERATURE, xlim=(0, 1), title=verdict)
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
        below.set_xlim(above.get_xlim())
        below.locator_params(axis="x", nbins=5)
        below.ticklabel_format(axis="x", useOffset=False)
        above.set_ylim(top=1.3 * np.nanmax(fit.measured, initial=1e-6))  # room for the legend
        below.set(xlabel=WAVENUMBER, ylabel="Residual")
        below.locator_params(axis="y", steps=[1, 2, 5, 10])  # longer ticks push the label out
        below.yaxis.set_major_formatter("{x:g}")  # a power of ten above it would meet the panel
    else:
        order = np.argsort(fit.x)
        above.errorbar(fit.x, fit.measured, fit.sigma, fmt="o", ms=3.5, c=GREY, label="measured")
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
    axes.plot(chosen.residual, chosen.penalty, "o", c=ORANGE, label=f"γ = {chosen.gamma:.2g}")
    axes.set(xlabel="Residual norm", ylabel="Penalty", title="L-curve")
    axes.legend(loc="upper right", frameon=False)
