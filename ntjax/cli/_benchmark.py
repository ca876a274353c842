"""`ntjax benchmark`."""

import json
from pathlib import Path

import click

from ntjax.cli import _messages as messages
from ntjax.cli import _options as options


@click.command()
@click.option("--seconds", type=click.FloatRange(0), default=20, help="Of each case. Default 20.")
@click.option("--only", default="", help="The cases with this in their names, such as lasers.")
@options.json
@click.option(
    "-o", "--output", type=options.OUTPUT, default="ntjax-benchmark.json", help="For the report."
)
def benchmark(seconds: float, only: str, as_json: bool, output: Path) -> None:
    """Measure this machine's throughput, and its GPUs' agreement with its CPU."""
    from ntjax._core.devices import idle_gpu_warning
    from ntjax._core.files import write_text
    from ntjax.io import plain, stamp
    from ntjax.run import benchmark

    report = benchmark(seconds, lambda doing: click.echo(doing, err=True), only)
    text = [f"On {report['devices']} with {report['cores']} cores"]
    text.append(f"{'':<20}{'a second':>10}  off the CPU's result, K: median, largest")
    for case, _, rate, median, largest in (row.values() for row in report["cases"]):
        text.append(f"{case:<20}{rate:>10,.0f}  {median:.2g}, {largest:.2g}")
    text.append(f"Wrote {output}, which names no person, machine or file. Please send it to us.")
    with messages.printed_afterwards(report if as_json else text, [idle_gpu_warning()]):
        write_text(output, json.dumps(stamp() | plain(report), indent=2) + "\n")
