"""`ntjax calibrate`."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._command import Command
from ntjax.cli._setup import take_setup

_ENERGY_RANGES = 5


@click.command(cls=Command)
@click.argument("cells", metavar="CELL...", nargs=-1, required=True)
@click.option("--temperature", type=options.KELVINS, help="Of each spectrum. Default: the stack's.")
@click.option("--temperature-uc", type=options.NUMBERS, help="Its 1σ error, K. Default 0.3% of it.")
@options.molecule
@options.conditions
@options.spectrum_file
@options.conditions_table
@options.outputs("Ends in .nc.", required=True)
def calibrate(cells: tuple, as_json: bool, output: Path, plot: Any, dpi: int, **given: Any) -> None:
    """Learn a line list's errors and the instrument function from spectra of uniform gas."""
    from ntjax.io import ReadOptions, require_suffix
    from ntjax.run import read_cell

    if not given["lines"]:
        raise InputError("calibrate needs a line list; give --lines")
    require_suffix(output, (".nc",))
    setup = take_setup(given, cells)
    reading = ReadOptions(**options.take(given, *options.SPECTRUM_FILE, "conditions"))
    spectra, stated = read_cell(cells, setup, reading)
    typed = options.take(given, "temperature", "temperature_uc")
    for name in typed.keys() & stated.keys():
        if set(typed[name]) != set(stated[name]) or typed[name] != stated[name][: len(typed[name])]:
            option = name.replace("_", "-")
            warnings.warn(f"--{option} overrides what the file states", stacklevel=1)
    if "temperature" not in stated | typed:
        raise InputError("the cell's temperature is not stated; give --temperature, like 296,900")
    cell = ntjax.calibrate_cell(spectra, setup, **stated | typed)
    cell.save(output)
    cell.plot(plot := plot or output.with_name(f"{output.name}.png"), dpi=dpi)
    if as_json:
        names = ("list_name", "band", "trusted", "temperature", "found_temperature", "instrument")
        content = {name: getattr(cell, name) for name in names}
        messages.print_json(content | {"lines_shown": cell.is_shown.sum(), "output": str(output)})
    else:
        click.echo("\n".join([*_summary(cell), f"Wrote {output}; {plot} draws it."]))


def _summary(cell: Any) -> Iterator[str]:
    import numpy as np

    shown, strength = cell.is_shown, cell.strength_factor - 1
    yield "List        {} in {:.6g}–{:.6g} cm⁻¹".format(cell.list_name, *cell.band)
    for stated, found in zip(cell.temperature, cell.found_temperature, strict=True):
        yield f"Cell        stated as {stated:g} K; its spectrum gave {found:.1f} K"
    yield f"Lines       {shown.sum():,} measured; the other {(~shown).sum():,} keep their errors"
    if shown.any():
        for name, change, left in (
            ("Strengths", strength, cell.strength_uc),
            ("Widths", cell.width_factor - 1, cell.width_uc),
        ):
            size, known = np.sqrt(np.mean(change[shown] ** 2)), np.median(left[shown])
            yield f"{name:<12}changed by {size:.1%} RMS, and now known to {known:.1%}"
        order = np.flatnonzero(shown)[np.argsort(cell.elower[shown])]
        for index, rows in enumerate(np.array_split(order, min(_ENERGY_RANGES, order.size))):
            energies = "{:.0f}–{:.0f} cm⁻¹".format(*cell.elower[rows[[0, -1]]])
            yield f"{'' if index else 'With E″':<12}{strength[rows].mean():+.1%} at {energies}"
    if cell.instrument:
        factor, variance = cell.instrument_fit[0]
        width = cell.instrument_width * np.exp(factor) * np.sqrt(1 + 8 * np.log(2) * variance)
        yield f"Instrument  {cell.instrument}, {width:.4g} cm⁻¹ wide"
    trusted = "{:.0f}–{:.0f} K".format(*cell.trusted)
    yield f"Trusted     {trusted}; beyond that, lines that the cell hid take over"
