"""`ntjax resolve` and `ntjax bias`."""

import json
from pathlib import Path
from typing import Any

import click

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._command import Command
from ntjax.cli._setup import take_cut

_LINES_LISTED = 20
_shared = options.together(
    *(options.profile, options.elower, options.lines, options.band, options.cutoff),
    options.molecule,
    options.bath,
    click.option("--best-band", type=float, help="Also choose a band of this width, cm⁻¹."),
)
_outputs = options.outputs("Save as JSON.")


def _take_lines(given: dict[str, Any]) -> Any:
    path, elower = given.pop("lines"), given.pop("elower")
    if (path is None) == (elower is None):
        raise InputError("give either --elower or --lines")
    if path is None:
        for name in options.take(given, "band", "cutoff", "broadening", "bath"):
            raise InputError(f"--{name} is for a line list; give --lines in place of --elower")
        return elower
    cut = take_cut([path], given, lambda: given["band"])
    bath = options.take(given, "broadening", "bath")
    # Planning rests on the lines' areas, which no bath changes, so that is only checked.
    return ntjax.Setup(ntjax.read_lines(path, given["molecule"], **cut), **bath).lines


def _deliver(
    found: Any, text: list[str], as_json: bool, output: Path | None, plot: Path | None, dpi: int
) -> None:
    from ntjax._core.files import write_text
    from ntjax.io import plain, stamp

    with messages.printed_afterwards(plain(found) if as_json else text):
        if output is not None:
            write_text(output, json.dumps(stamp() | plain(found)) + "\n")
        if plot is not None:
            found.plot(plot, dpi=dpi)


def _which(choice: Any) -> str:
    count = choice.elower.size
    if windows := getattr(choice, "windows", ()):
        return ", ".join("{:.2f}–{:.2f}".format(*each) for each in windows) + " cm⁻¹"
    if choice.band or count > _LINES_LISTED:
        where = " in {:.2f}–{:.2f} cm⁻¹".format(*choice.band) if choice.band else ""
        return f"{count} lines{where}"
    text = "E″ = " + ", ".join(f"{energy:.0f}" for energy in choice.elower)
    if choice.wavenumber is not None:
        text += " at " + ", ".join(f"{position:.3f}" for position in choice.wavenumber)
    return f"{text} cm⁻¹"


@click.command(cls=Command)
@_shared
@click.option("--best-lines", type=int, metavar="K", help="Also choose this many lines.")
@click.option(
    "--best-windows", type=int, metavar="K", help="Also choose this many lasers' windows."
)
@click.option("--window-width", type=float, metavar="WIDTH", help="Of each, cm⁻¹. Default 2.")
@click.option(
    "--noise", type=options.FRACTION, help="Relative 1σ of the strongest line. Default 0.005."
)
@click.option("--t0", type=options.KELVIN, help="Reference temperature. Default 700.")
@options.t_range
@options.seed
@options.prior
@_outputs
def resolve(as_json: bool, output: Path | None, plot: Path | None, dpi: int, **given: Any) -> None:
    """Show what a set of lines can resolve on a profile (by default boundary_layer)."""
    lines, profile = _take_lines(given), options.take_profile(given, "boundary_layer")
    found = ntjax.studies.resolve(lines, profile, **options.take(given, *given))
    values = " ".join(f"{value:.2g}" for value in found.singular_values[: found.rank])
    text = [f"Rank {found.rank} in float64; {found.usable_rank} usable at this noise"]
    text += [f"Singular values  {values}", ""]
    text.append("Expected error   hottest     mean  each bin")
    for name in ("all_lines", "best_lines", "strongest_lines", "best_band", "best_windows"):
        if choice := getattr(found, name):
            errors = f"{choice.t_max_error:6.0f} K {choice.t_mean_error:6.1f} K "
            errors += f"{choice.rms_error:7.0f} K"
            text.append(f"{name.replace('_', ' '):<16}{errors}  {_which(choice)}")
    _deliver(found, text, as_json, output, plot, dpi)


@click.command(cls=Command)
@_shared
@click.option("--pair", type=options.NUMBERS, help="The two E″ of the two-line thermometer, cm⁻¹.")
@_outputs
def bias(as_json: bool, output: Path | None, plot: Path | None, dpi: int, **given: Any) -> None:
    """Show how far single-temperature thermometry is off on a profile."""
    if given["lines"] is None:
        given["elower"] = given["elower"] or given["pair"]
    lines, profile = _take_lines(given), options.take_profile(given)
    found = ntjax.studies.bias(lines, profile, **options.take(given, *given))
    text = [f"True mean  {found.t_mean:7.1f} K"]
    for name in ("two_line", "best_pair", "broadband", "best_band"):
        if reading := getattr(found, name):
            label = name.replace("_", " ").capitalize()
            read = f"{reading.temperature:7.1f} K  bias {reading.bias:+7.1f} K"
            text.append(f"{label:<11}{read}  {_which(reading)}")
    _deliver(found, text, as_json, output, plot, dpi)
