"""`ntjax demo`."""

from pathlib import Path

import click

import ntjax
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options


@click.command()
@click.option(
    "--plot",
    type=options.FIGURE,
    default="ntjax-demo.png",
    show_default=True,
    help="Where to save the figure.",
)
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

    from ntjax.io import result_as_dict
    from ntjax.plot import plot_with_truth
    from ntjax.studies import synthetic_measurement, write_tutorial

    if tutorial:
        click.echo(f"Wrote {', '.join(write_tutorial(tutorial))}")
        return
    click.echo("Simulating a hot path. The first run also compiles, which takes longest.", err=True)
    seed, profile = seed or 0, ntjax.studies.named_profile("boundary_layer")
    truth = ntjax.studies.binned(profile)
    table = ntjax.simulate_linestrengths(profile, np.linspace(0, 3300, 14), noise=0.002, seed=seed)
    rows = [
        ("14 simulated linestrengths with 0.2% noise", ntjax.invert(table, seed=seed)),
        (
            "Spectrum of a synthetic band: made-up lines, not HITRAN data",
            ntjax.invert(*synthetic_measurement(profile, seed), seed=seed),
        ),
    ]
    plot_with_truth(rows[::-1], truth, plot, dpi)
    if as_json:
        spectrum = result_as_dict(rows[1][1])
        messages.print_json(
            result_as_dict(rows[0][1]) | {"truth": truth, "synthetic_spectrum": spectrum}
        )
    for title, result in () if as_json else rows:
        lines = [title, "-" * len(title), *messages.summary(result), ""]
        click.echo("\n".join([*lines, *messages.distribution(result, truth), ""]))
    click.echo(f"Saved {plot}", err=as_json)
