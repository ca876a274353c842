"""`ntjax scans`."""

import contextlib
from pathlib import Path
from typing import Any

import click

from ntjax._core.errors import InputError
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._command import Command
from ntjax.cli._setup import take_setup

_AROUND_LASERS = 10.0  # cm⁻¹ of a list that is read in part


@click.command(cls=Command)
@click.argument("recording")
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.OUTPUT,
    help="The stack, .nc. Without --lines, the tuning curve alone, .csv.",
)
@click.option("--signal", metavar="A,B", help="The detectors' channels, by name or number.")
@click.option("--etalon", metavar="A,B", help="Each one's: a channel, a file, or FILE:CHANNEL.")
@click.option("--fsr", type=options.SPACING, help="Its free spectral range: cm⁻¹, or like 600MHz.")
@click.option("--near", type=options.NUMBERS, help="For each laser, a wavenumber in its scan.")
@click.option("--tuning", metavar="FILE", help="For an etalon: wavenumber against point or time.")
@click.option(
    "--direction",
    type=click.Choice(["rising", "falling"]),
    help="Of the wavenumber in the first ramp, where the lines cannot tell.",
)
@click.option("--background", metavar="FILE", help="A recording without the gas.")
@click.option("--average", type=int, help="Scans to a spectrum. Default 1.")
@click.option("--sample-rate", type=options.FREQUENCY, help="If it has no times, like 2MHz.")
@click.option("--zero", metavar="A,B", help="Each one's reading without light, or a file of that.")
@click.option("--polarity", metavar="positive|negative", help="Whether light raises the reading.")
@click.option(
    "--detector-bandwidth",
    type=options.FREQUENCIES,
    help="The corner of each one's first-order low-pass, like 160kHz.",
)
@options.conditions
@options.molecule
@options.plot
def scans(recording: str, output: Path, plot: Path | None, dpi: int, **given: Any) -> None:
    """Cut a detector's recording into a stack of spectra, for batch.

    RECORDING is a file, which may hold a matrix of scans × points; or a folder of shots.
    """
    from ntjax.recordings import ScanPlan
    from ntjax.run import cut_recording

    near = given["near"] or [0.0]
    setup = take_setup(given, around=(min(near) - _AROUND_LASERS, max(near) + _AROUND_LASERS))
    plan, chosen = ScanPlan(), options.take(given, *given) | {"progress": True}

    def draw() -> None:
        if plot is not None and plan.traces:
            from ntjax.plot import plot_scans

            plot_scans(plan, plot, dpi)

    try:
        cut_recording(recording, setup, output, chosen, plan)
    except InputError:
        with contextlib.suppress(InputError):  # the refusal says more
            draw()
        raise
    text = [f"Wrote {output}. A cycle has {plan.cycles.length.mean():,.2f} points."]
    for number, ramps in enumerate(plan.lasers, 1):
        for scan in ramps:
            points, residual = scan.tuning.points, scan.tuning.residual
            tuning = f"{points.size} points of tuning, {residual.std():.1e} cm⁻¹ off the curve"
            text.append(f"Laser {number}: {scan.match or 'not matched'}; {tuning}")
    if not plan.lasers[0][0].detector.track.step_s > 0:
        plan.notes += ["the recording has no times, so points stand for them; give --sample-rate"]
    with messages.printed_afterwards(text, plan.notes):
        draw()
