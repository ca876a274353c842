"""`ntjax lines`."""

from pathlib import Path

import click

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options


@click.group()
def lines() -> None:
    """Get line lists."""


@lines.command()
@click.argument("molecule")
@options.band
@click.option(
    "--isotopologue", type=click.IntRange(1), multiple=True, help="Only this one; may be repeated."
)
@options.json
@click.option("-o", "--output", type=options.OUTPUT, help="Save here, in place of the cache.")
def fetch(
    molecule: str,
    band: tuple[float, float] | None,
    isotopologue: tuple[int, ...],
    as_json: bool,
    output: Path | None,
) -> None:
    """Download a line list from HITRAN, and print its path."""
    if band is None:
        raise InputError("fetch needs a band; give --band LO:HI in cm⁻¹")
    path = ntjax.fetch_lines(molecule, band, isotopologues=isotopologue, output=output)
    if as_json:
        messages.print_json({"path": str(path)})
    else:
        click.echo(path)
