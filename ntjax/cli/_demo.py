"""`ntjax demo`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

import ntjax
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._messages import with_bars

_DEMO_FILE = "ntjax-demo.png"


@click.command()
@click.option("--plot", type=options.FIGURE, default=_DEMO_FILE, help=f"Default {_DEMO_FILE}.")
@click.option(
    "--tutorial",
    type=click.Choice(["spectra", "flame", "lasers", "beams"]),
    help="Only write the simulated files that this tutorial starts from.",
)
@options.dpi
@options.seed
@options.json
def demo(plot: Path, tutorial: str | None, dpi: int, seed: int | None, as_json: bool) -> None:
    """Simulate a hot path, invert it, and show truth beside result."""
    import numpy as np

    from ntjax import io, studies
    from ntjax.plot import plot_with_truth

    if tutorial:
        click.echo(f"Wrote {', '.join(studies.write_tutorial(tutorial))}")
        return
    click.echo("Simulating a hot path. The first run also compiles, which takes longest.", err=True)
    seed, profile = seed or 0, studies.named_profile("boundary_layer")
    table = ntjax.simulate_linestrengths(profile, np.linspace(0, 3300, 14), noise=0.002, seed=seed)
    of_spectrum = ntjax.invert(*studies.synthetic_measurement(profile, seed), seed=seed)
    of_table, truth = ntjax.invert(table, seed=seed), studies.binned(profile)
    plot_with_truth(of_spectrum, truth, plot, dpi)
    if as_json:
        more = {"truth": truth, "synthetic_spectrum": io.result_as_dict(of_spectrum)}
        messages.print_json(io.result_as_dict(of_table) | more)
    else:
        click.echo("\n".join(_comparison(truth, of_spectrum, of_table)))
    click.echo(f"Saved {plot}", err=as_json)


def _comparison(truth: Any, *results: Any) -> Iterator[str]:
    def row(name: str, true: str, cells: Iterable[str]) -> str:
        return f"{name:<15}{true:>7}   {''.join(f'{cell:<25}' for cell in cells)}".rstrip()

    yield "\nIn:  two simulated measurements along one beam through hot gas: a noisy spectrum of"
    yield "     made-up lines, and a table of 14 linestrengths with 0.2% noise."
    yield "Out: from each alone, the temperatures on the path, with 90% intervals.\n"
    yield row("", "Truth", ["  From the spectrum", "  From the table"])
    for name, at in (("Coldest gas", 0), ("Median", truth.size // 2), ("Hottest gas", -1)):
        cells = (with_bars(r.temperature[at], r.lower[at], r.upper[at]) for r in results)
        yield row(name, f"{truth[at]:.0f} K", cells)
    cells = (with_bars(r.t_mean, r.t_mean_lower, r.t_mean_upper) for r in results)
    yield row("Mean", f"{truth.mean():.0f} K", cells)
    misses = (((r.temperature - truth) ** 2).mean() ** 0.5 for r in results)
    yield "\n" + row("RMS error", "", (f"{miss:5.0f} K" for miss in misses))
    inside = (sum((r.lower <= truth) & (truth <= r.upper)) for r in results)
    yield row("Truth inside", "", (f"{count:5} of {truth.size} bins" for count in inside)) + "\n"
