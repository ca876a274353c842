"""The commands that resume: `ntjax batch`, `ntjax map` and `ntjax sweep`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ntjax.cli import _messages as messages
from ntjax.cli import _options as options
from ntjax.cli._help import GroupedCommand
from ntjax.cli._setup import take_setup

if TYPE_CHECKING:
    from ntjax.run import Report

_running = options.together(
    click.option(
        "-o", "--output", required=True, metavar="OUT", help="Ends in .nc, .zarr or .csv."
    ),
    click.option("--workers", type=int, help="Start a local Dask cluster of this many."),
    click.option("--scheduler", metavar="ADDRESS", help="Join the Dask cluster at this address."),
    click.option("--slurm", type=int, metavar="JOBS", help="Keep this many Slurm jobs at work."),
    click.option("--slurm-gpu", is_flag=True, help="Ask for one GPU in each of those jobs."),
    click.option(
        "--wait", type=float, metavar="SECONDS", help="For a worker, at most. Default 1800."
    ),
    click.option("--chunk-size", type=int, help="Samples between checkpoints."),
    click.option(
        "--overwrite", is_flag=True, help="Replace the output of other input or settings."
    ),
    options.json,
    options.plot,
)
_FEWEST_IN_A_RECORD = 8
_RUNNING = ("workers", "scheduler", "slurm", "slurm_gpu", "wait", "chunk_size", "overwrite")


@click.command(cls=GroupedCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@options.table
@options.elower
@click.option("--encoding", metavar="NAME", help="Of a long table. Default: Unicode, else cp1252.")
@options.inversion
@options.conditions
@options.spectrum_file
@options.calibration
@options.conditions_table
@_running
def batch(
    inputs: tuple[str, ...], output: str, as_json: bool, plot: Path | None, dpi: int, **given: Any
) -> None:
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
    content = _as_dict(report, path) if as_json else list(_as_text(report, path))
    with messages.printed_afterwards(content, kinds):
        if plot is not None:
            from ntjax.plot import plot_batch

            with open_output(path) as results:
                plot_batch(results, plot, dpi=dpi)


@click.command("map", cls=GroupedCommand)
@click.argument("inputs", metavar="BEAMS...", nargs=-1, required=True)
@click.option(
    "--radius", "radius_cm", type=options.LENGTH, help="Beyond it the gas is uniform, like 5cm."
)
@click.option(
    "--centre", "centre_cm", type=options.LENGTH, help="The axis's offset. Default: found, or 0."
)
@click.option("--centre-uc", "centre_uc_cm", type=options.LENGTH, help="Its 1σ error, like 0.5mm.")
@click.option("--regularizer", metavar="NAME", help="total_variation, or module:function.")
@options.conditions
@options.table
@options.spectrum_file
@options.calibration
@options.conditions_table
@_running
def map_field(
    inputs: tuple[str, ...], output: str, as_json: bool, plot: Path | None, dpi: int, **given: Any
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
    content = _as_dict(report, path) if as_json else list(_as_text(report, path))
    with open_output(path) as results, messages.printed_afterwards(content, _of_frames(results)):
        if plot is not None:
            from ntjax.plot import plot_map

            plot_map(results, plot, dpi=dpi)


def _of_frames(results: Any) -> list[str]:
    """Each kind of warning once, as its first frame has it."""
    from ntjax._core.columns import SEPARATOR, by_kind

    each = zip(results.warnings.values, results.status.values, strict=True)
    notes = (text if status == "ok" else text.partition(SEPARATOR)[2] for text, status in each)
    return [
        f"frame {results['sample'].values[first]}{f' and {len(more):,} more' * bool(more)}: {text}"
        for text, (first, *more) in by_kind(notes)
    ]


@click.command(cls=GroupedCommand)
@click.argument("study", metavar="STUDY.toml")
@options.prior
@_running
def sweep(
    study: str, output: str, as_json: bool, plot: Path | None, dpi: int, **given: Any
) -> None:
    """Invert a grid of simulated measurements. Run again, it resumes."""
    from ntjax.io import open_output
    from ntjax.plot import plot_sweep
    from ntjax.run import RunOptions, check_output, run, summary_table, sweep_job

    path = check_output(output)
    running = RunOptions(**options.take(given, *_RUNNING), progress=True)
    report = run(sweep_job(study, given["prior"]), path, running)
    with open_output(path) as results:
        table = summary_table(results)
    plot = plot or path.with_name(f"{path.name}.png")
    formats = {"noise": "{:g}".format, "gamma": "{:g}".format, "coverage": "{:.0%}".format}
    text = [
        table.to_string(index=False, na_rep="", float_format="%.1f", formatters=formats),
        f"Errors are mean absolute values in K; {plot} draws them.",
        *_as_text(report, path),
    ]
    summary = _as_dict(report, path) | {"summary": table.to_dict("records")}
    with messages.printed_afterwards(summary if as_json else text):
        plot_sweep(table, plot, dpi)


def _as_dict(report: "Report", path: Path) -> dict[str, Any]:
    return vars(report) | {"output": str(path)}


def _as_text(report: "Report", path: Path) -> Iterator[str]:
    if not report.statuses:
        yield (f"{path} is already complete, with {report.samples:,} samples.")
        return
    counts = ", ".join(f"{count:,} {status}" for status, count in report.statuses.most_common())
    yield (f"Wrote {path}: {counts}; {report.with_warnings:,} with warnings.")
    for status, message in report.first_faults.items():
        yield (f"  first {status}: {message}")
    if report.solved_now < report.samples:
        yield (f"Resumed: {report.samples - report.solved_now:,} samples were done before.")
    if report.solved_now:
        yield (
            f"Solved {report.solved_now:,} in {report.seconds:.1f} s "
            f"({report.solved_now / report.seconds:.1f} a second) on {report.devices}."
        )
