"""`ntjax invert` and `ntjax ebin`."""

from pathlib import Path
from typing import Any

import click

import ntjax
from ntjax._core.errors import InputError
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._command import Command
from ntjax.cli._figures import figure_saver
from ntjax.cli._setup import take_setup
from ntjax.cli._simulate import deliver


def _read_windows(files: tuple[str, ...], given: dict[str, Any]) -> list[Any]:
    reading = options.take(given, *options.SPECTRUM_FILE)
    if len(set(files)) < len(files):
        raise InputError("a file is given twice, and would count twice; drop one")
    if len(files) > 1 and "axis" in reading:
        raise InputError("--axis would give every laser the same axis; save each with its own")
    return [ntjax.read_spectrum(file, **reading) for file in files]


@click.command(cls=Command)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@options.table
@click.option("--covariance", metavar="FILE", help="Covariance matrix of a table's snorm.")
@options.inversion
@options.conditions
@options.spectrum_file
@options.calibration
@options.outputs("Save the result: .json, .nc or .csv.")
def invert(files: tuple, as_json: bool, output: Path, plot: Path, dpi: int, **given: Any) -> None:
    """Invert one table of linestrengths, or with --lines one path's spectra."""
    from ntjax.io import RESULT_SUFFIXES, require_suffix, result_as_dict

    if output is not None:
        require_suffix(output, RESULT_SUFFIXES)
    with figure_saver(plot, dpi) as save_figure:
        setup = take_setup(given, files)
        of_table = options.take(given, "t0", "molecule", "isotopologue", "covariance")
        data: Any
        if setup is None and len(files) > 1:
            raise InputError("several files are one beam's lasers, so give --lines; or use batch")
        if setup is None:
            data = ntjax.read(files[0], **of_table)
        elif of_table:
            raise InputError(f"--{next(iter(of_table))} is for tables; drop it, or drop --lines")
        else:
            data = _read_windows(files, given)
        result = ntjax.invert(data, setup, **options.take(given, *given))

        from ntjax._core.devices import describe_devices, idle_gpu_warning

        device = f"Device    {describe_devices()}, {result.settings['precision']}"
        text = [*messages.summary(result), device, "", *messages.distribution(result)]
        content = result_as_dict(result) if as_json else text
        with messages.printed_afterwards(content, [*result.warnings, idle_gpu_warning()]):
            if output is not None:
                result.save(output)
            save_figure(result)


@click.command(cls=Command)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@options.molecule
@click.option("--t0", type=options.KELVIN, help="Reference temperature. Default: near the mean.")
@options.conditions
@options.spectrum_file
@options.calibration
@options.outputs("Save the table, in place of printing it.")
def ebin(files: tuple, as_json: bool, output: Path, plot: Path, dpi: int, **given: Any) -> None:
    """Turn a spectrum into normalized linestrengths, binned by E″."""
    if not given["lines"]:
        raise InputError("ebin needs a line list; give --lines")
    setup = take_setup(given, files)
    table = ntjax.ebin(_read_windows(files, given), setup, t0=given["t0"])
    note = "Normalized linestrengths for an assumed column of 1 atm cm"
    deliver(table, note, as_json, output, plot, dpi)
