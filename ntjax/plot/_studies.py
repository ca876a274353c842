"""Planning studies and simulated measurements."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ntjax._core.files import PathLike
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.spectrum import Spectrum
from ntjax.plot._figure import panels, saved
from ntjax.plot._style import BLUE, ENERGY, GREEN, GREY, ORANGE, WAVENUMBER

if TYPE_CHECKING:
    from ntjax.studies import Bias, Resolution


def plot_measurement(data: Linestrengths | Spectrum, path: PathLike | None, dpi: float) -> Figure:
    figure, (axes,) = panels(None, 1, 8, dpi)
    if isinstance(data, Spectrum):
        axes.plot(data.wavenumber, data.signal, color=BLUE, lw=0.7)
        axes.set(xlabel=WAVENUMBER, ylabel=(data.quantity or "signal").capitalize())
    else:
        axes.errorbar(data.elower, data.snorm, data.snorm_uc, fmt="o", ms=4, color=BLUE)
        axes.set(xlabel=ENERGY, ylabel=f"Normalized linestrength at {data.t0:g} K")
    return saved(figure, path, dpi)


def plot_resolution(found: "Resolution", path: PathLike | None, ax: Any, dpi: float) -> Figure:
    figure, (values, lines, errors) = panels(ax, 3, 13, dpi)
    shown = found.signal_to_noise[: found.rank]
    values.semilogy(np.arange(1, shown.size + 1), shown, "o-", color=BLUE)
    values.axhline(1, color=GREY, ls="--", lw=1)
    title = f"Rank {found.rank}, usable {found.usable_rank}"
    values.set(xlabel="Singular vector", ylabel="Signal / noise", title=title)
    values.locator_params(axis="x", integer=True)

    styles = {
        "all lines": (GREY, ".", 4),
        "best band": (GREEN, ".", 8),
        "strongest lines": (BLUE, "x", 8),
        "best lines": (ORANGE, "o", 6),
    }
    choices = {name: own for name in styles if (own := getattr(found, name.replace(" ", "_")))}
    place, names = np.arange(len(choices)), [name.replace(" ", "\n") for name in choices]
    for row, (name, choice) in enumerate(choices.items()):
        x = np.full(choice.elower.size, row) if choice.wavenumber is None else choice.wavenumber
        colour, marker, size = styles[name]
        lines.plot(x, choice.elower, marker, ms=size, color=colour, label=name)
    lines.set(ylabel=ENERGY, title="Lines")
    if found.all_lines.wavenumber is None:
        lines.set(xticks=place, xticklabels=names, xlim=(-0.5, len(choices) - 0.5))
    else:
        lines.set(xlabel=WAVENUMBER)
        lines.margins(y=0.2)
        lines.set_ylim(bottom=-100)
        lines.legend(fontsize="small", ncols=2, loc="upper center", frameon=False)

    hottest, mean = np.transpose([(c.t_max_error, c.t_mean_error) for c in choices.values()])
    errors.bar(place - 0.2, hottest, 0.4, color=ORANGE, label="hottest bin")
    errors.bar(place + 0.2, mean, 0.4, color=BLUE, label="mean")
    errors.set(xticks=place, xticklabels=names, ylabel="RMS error (K)", title="Simulated")
    errors.legend(frameon=False)
    return saved(figure, path, dpi)


def plot_bias(found: "Bias", path: PathLike | None, ax: Any, dpi: float) -> Figure:
    figure, (curve, bars) = panels(ax, 2, 10, dpi)
    order = np.argsort(found.curve.elower)
    elower, snorm = found.curve.elower[order], found.curve.snorm[order]
    reach = 1.2 * max(3000, *found.best_pair.elower, *found.two_line.elower)
    curve.plot(elower[elower <= reach], snorm[elower <= reach], ".-", ms=3, lw=0.8, color=GREY)
    curve.axhline(1, color="black", ls=":", lw=1, label="uniform path")
    named = {"two-line": found.two_line, "best pair": found.best_pair}
    for (text, pair), colour in zip(named.items(), (BLUE, ORANGE), strict=True):
        curve.plot(pair.elower, np.interp(pair.elower, elower, snorm), "o--", c=colour, label=text)
    label = f"Normalized linestrength at {found.t_mean:.0f} K"
    curve.set(xlabel=ENERGY, ylabel=label, title="A level chord has no bias")
    curve.legend(frameon=False)
    every = named | {"broadband": found.broadband, "best band": found.best_band}
    names, biases = zip(*((name, each.bias) for name, each in every.items() if each), strict=True)
    bars.bar_label(bars.bar(names, biases, color=[BLUE, ORANGE, GREY, GREEN]), fmt="%+.1f")
    bars.axhline(0, color="black", lw=1)
    bars.set(ylabel="Reading less the true mean (K)")
    bars.margins(y=0.1)
    return saved(figure, path, dpi)
