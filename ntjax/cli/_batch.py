"""The commands that resume: `ntjax batch`, `ntjax map` and `ntjax sweep`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ntjax
from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._command import Command
from ntjax.cli._setup import take_setup

if TYPE_CHECKING:
    from ntjax.run import Report

_running = options.together(
    click.option("-o", "--output", required=True, metavar="OUT", help="A .nc, .zarr or .csv."),
    click.option("--workers", type=int, help="Start a local Dask cluster of this many."),
    click.option("--scheduler", metavar="ADDRESS", help="Join the Dask cluster at this address."),
    click.option("--slurm", type=int, metavar="JOBS", help="Keep this many Slurm jobs at work."),
    click.option("--slurm-gpu", is_flag=True, help="Ask for one GPU in each of those jobs."),
    click.option("--wait", type=float, help="The most seconds without a worker. Default 1800."),
    click.option("--chunk-size", type=int, help="Samples between checkpoints."),
    click.option("--overwrite", is_flag=True, help="Replace an output of other input or settings."),
    options.json,
    options.plot,
)
_of_files = options.together(options.spectrum_file, options.calibration, options.conditions_table)
_FEWEST_IN_A_RECORD = 8
_SUMMED_UP = {
    "t_mean": "Mean, K",
    "t_max": "Hottest, K",
    "column": "Column",
    "mole_fraction": "Mole fraction",
    "fitted_pressure": "Pressure, atm",
}


@click.command(cls=Command)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@options.table
@options.elower
@click.option("--encoding", metavar="NAME", help="Of a long table. Default: Unicode, else cp1252.")
@options.inversion
@options.conditions
@_of_files
@_running
def batch(inputs: tuple, output: str, as_json: bool, plot: Path, dpi: int, **given: Any) -> None:
    """Invert a long table, many files or a stack. Run again, it resumes."""
    from ntjax.io import open_output
    from ntjax.run import check_output, open_batch, run

    path = check_output(output)
    setup = take_setup(given, inputs)
    stated = options.take(given, *given) | {"progress": True}
    with open_batch(inputs, setup, path, stated) as (job, running):
        if note := job.header.attributes.get("conditions"):
            click.echo(f"Conditions: {note}", err=True)
        report = run(job, path, running)
    kinds = [f"{count:,} × {kind}" for kind, count in report.warning_kinds.most_common()]
    solved, is_auto = report.statuses["ok"], job.header.attributes["method"] in ("auto", "fast")
    if setup and is_auto and solved >= _FEWEST_IN_A_RECORD and report.uniform >= 0.9 * solved:
        advice = "if they are one record, --method uniform would give a steadier history"
        click.echo(f"{report.uniform:,} of {solved:,} samples are uniform; {advice}.", err=True)
    with open_output(path) as results:
        content = _summary(report, path, _ranges(results), as_json)
        with messages.printed_afterwards(content, kinds):
            if plot is not None:
                ntjax.plot_batch(results, plot, dpi=dpi)


@click.command("map", cls=Command)
@click.argument("inputs", metavar="BEAMS...", nargs=-1, required=True)
@click.option("--radius", "radius_cm", type=options.LENGTH, help="Beyond it the gas is uniform.")
@click.option("--centre", "centre_cm", type=options.LENGTH, help="The axis's offset, if known.")
@click.option("--centre-uc", "centre_uc_cm", type=options.LENGTH, help="Its 1σ error, like 0.5mm.")
@click.option("--regularizer", metavar="NAME", help="total_variation, or module:function.")
@options.conditions
@options.table
@_of_files
@_running
def map_field(
    inputs: tuple, output: str, as_json: bool, plot: Path, dpi: int, **given: Any
) -> None:
    """Find the field of temperature from many beams. Run again, it resumes.

    BEAMS are a stack, files with --conditions, or without --lines a table of line areas.
    """
    from ntjax.io import open_output
    from ntjax.run import OF_A_TABLE, check_output, open_map, run

    stated = {} if given["lines"] else options.take(given, *OF_A_TABLE)
    path, setup = check_output(output), take_setup(given, inputs)
    stated |= options.take(given, *given) | {"progress": True}
    with open_map(inputs, setup, path, stated) as (job, running):
        report = run(job, path, running)
    with open_output(path) as results:
        content = _summary(report, path, _ranges(_at_hottest(results)), as_json)
        with messages.printed_afterwards(content, _of_frames(results)):
            if plot is not None:
                ntjax.plot_map(results, plot, dpi=dpi)


def _at_hottest(maps: Any) -> Any:
    hottest = maps.temperature.fillna(0).argmax(maps.temperature.dims[1:])
    return maps.isel(hottest).rename(temperature="t_max", lower="t_max_lower", upper="t_max_upper")


def _of_frames(results: Any) -> list[str]:
    """Each kind of warning once, as its first frame has it."""
    from ntjax._core.columns import SEPARATOR, by_kind

    each = zip(results.warnings.values, results.status.values, strict=True)
    notes = (text if status == "ok" else text.partition(SEPARATOR)[2] for text, status in each)
    return [
        f"frame {results['sample'].values[first]}{f' and {len(more):,} more' * bool(more)}: {text}"
        for text, (first, *more) in by_kind(notes)
    ]


@click.command(cls=Command)
@click.argument("study", metavar="STUDY.toml")
@options.prior
@_running
def sweep(study: str, output: str, as_json: bool, plot: Any, dpi: int, **given: Any) -> None:
    """Invert a grid of simulated measurements. Run again, it resumes."""
    from ntjax.io import open_output
    from ntjax.plot import plot_sweep
    from ntjax.run import RunOptions, check_output, run, summary_table, sweep_job

    path, prior = check_output(output), given.pop("prior")
    running = RunOptions(**options.take(given, *given), progress=True)
    report = run(sweep_job(study, prior), path, running)
    with open_output(path) as results:
        table = summary_table(results)
    plot = plot or path.with_name(f"{path.name}.png")
    formats = {"noise": "{:g}".format, "gamma": "{:g}".format, "coverage": "{:.0%}".format}
    text = [
        table.to_string(index=False, na_rep="", float_format="%.1f", formatters=formats),
        f"Errors are mean absolute values in K; {plot} draws them.",
        *_as_text(report, path, {}),
    ]
    summary = vars(report) | {"output": str(path), "summary": table.to_dict("records")}
    with messages.printed_afterwards(summary if as_json else text):
        plot_sweep(table, plot, dpi)


def _ranges(results: Any) -> dict[str, list[float]]:
    """The lowest, the median and the highest of each result, and its interval's median width."""
    table = results.drop_dims(set(results.dims) - {"sample"}).reset_coords(drop=True).to_pandas()
    found = {name: table[name].dropna() for name in _SUMMED_UP if name in table}
    found = {name: own for name, own in found.items() if own.size and f"{name}_lower" in table}
    widths = {name: (table[f"{name}_upper"] - table[f"{name}_lower"]).median() for name in found}
    return {name: [*own.quantile([0, 0.5, 1]), widths[name]] for name, own in found.items()}


def _summary(report: "Report", path: Path, ranges: dict, as_json: bool) -> Any:
    content = vars(report) | {"output": str(path), "ranges": ranges}
    return content if as_json else list(_as_text(report, path, ranges))


def _as_text(report: "Report", path: Path, ranges: dict) -> Iterator[str]:
    if counts := ", ".join(f"{n:,} {status}" for status, n in report.statuses.most_common()):
        yield f"Wrote {path}: {counts}; {report.with_warnings:,} with warnings."
    else:
        yield f"{path} is already complete, with {report.samples:,} samples."
    yield from ["                   lowest   median  highest   typical interval"] * bool(ranges)
    for name, numbers in ranges.items():
        *spread, width = (f"{n:.0f}" if name[:2] == "t_" else f"{n:#.3g}" for n in numbers)
        ends = "none" if width == "nan" else f"{width} wide"
        yield f"  {_SUMMED_UP[name]:<14}{''.join(f'{n:>9}' for n in spread)}   {ends}"
    for kind, count in report.warning_kinds.most_common(1):
        yield f"  commonest warning, in {count:,} of them: {kind}"
    for status, message in report.first_faults.items():
        yield f"  first {status}: {message}"
    if counts and report.solved_now < report.samples:
        yield f"Resumed: {report.samples - report.solved_now:,} samples were done before."
    if solved := report.solved_now:
        rate = f"{report.seconds:.1f} s ({solved / report.seconds:.1f} a second)"
        yield f"Solved {solved:,} in {rate} on {report.devices}."
