"""`ntjax simulate`."""

import dataclasses
from pathlib import Path
from typing import Any

import click

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._command import Command
from ntjax.cli._setup import take_setup

_DEFAULT_STEP = 0.005


def deliver(
    data: Any, note: str, as_json: bool, output: Path | None, plot: Path | None, dpi: int
) -> None:
    """Print, save and draw a table or a spectrum."""
    from ntjax._core.files import write_text
    from ntjax.io import format_spectrum, format_table

    text = (format_spectrum if isinstance(data, ntjax.Spectrum) else format_table)(data, note)
    rows = [text.rstrip("\n") if output is None else f"Wrote {output}"]
    if output is not None:
        write_text(output, text)
    with messages.printed_afterwards(dataclasses.asdict(data) if as_json else rows):
        if plot is not None:
            from ntjax.plot import plot_measurement

            plot_measurement(data, plot, dpi)


@click.command(cls=Command)
@options.profile
@options.elower
@options.molecule
@click.option("--t0", type=options.KELVIN, help="Reference temperature of a table. Default 700.")
@options.conditions
@click.option("--step", type=float, help=f"Of the spectrum, cm⁻¹. Default {_DEFAULT_STEP}.")
@click.option(
    "--noise",
    type=options.FRACTION,
    default=0.0,
    help="1σ: relative for a table, in absorbance for a spectrum.",
)
@options.seed
@options.outputs("Save as CSV, in place of printing.")
def simulate(as_json: bool, output: Path | None, plot: Path | None, dpi: int, **given: Any) -> None:
    """Simulate a profile's linestrengths (--elower) or its spectrum (--lines)."""
    if (given["elower"] is None) == (not given["lines"]):
        raise InputError("give --elower for a table of linestrengths, or --lines for a spectrum")
    profile, setup = options.take_profile(given), take_setup(given)
    if setup is not None:
        data = _spectrum(profile, setup, given)
    elif given["step"] is not None:
        raise InputError("--step is for spectra; drop it, or give --lines")
    else:
        stated = options.take(given, "t0", "molecule", "noise", "seed")
        data = ntjax.simulate_linestrengths(profile, given["elower"], **stated)
    deliver(data, "Simulated by ntjax", as_json, output, plot, dpi)


def _spectrum(profile: Any, setup: Any, given: dict[str, Any]) -> Any:
    import numpy as np

    from ntjax._core.checks import require_positive
    from ntjax._core.limits import require_within_limit
    from ntjax.studies import require_relative_noise

    low, high = setup.band or setup.lines.wavenumber[[0, -1]]
    step = _DEFAULT_STEP if given["step"] is None else given["step"]
    require_positive("the step", step)
    require_relative_noise(given["noise"])
    require_within_limit("points in a spectrum", (high - low) / step, "raise --step")
    axis = low + step * np.arange(int((high - low) / step + 1e-6) + 1)
    spectrum = ntjax.simulate_spectrum(profile, setup, axis)
    noise = np.random.default_rng(given["seed"] or 0).normal(0, given["noise"], axis.size)
    return dataclasses.replace(spectrum, signal=spectrum.signal + noise)
