"""Draw every figure, and print the paper's claims beside what is found here."""

import argparse
import importlib
import time
from collections.abc import Sequence
from pathlib import Path

import jax

import ntjax
from experiments.paper.common import Context

FIGURES = (
    "spectra",
    "distributions",
    "normalization",
    "basis_vectors",
    "tsvd_bandwidth",
    "rank",
    "tsvd_and_nnls",
    "lcurve",
    "number_of_lines",
    "two_line_bias",
    "noise",
    "concentration",
)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=Path, help="an H2O list for 6600–7300 cm⁻¹; else fetched")
    parser.add_argument("--quick", action="store_true", help="few lines, runs and frames")
    parser.add_argument("--output", type=Path, default=Path("figures"))
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=FIGURES)
    arguments = parser.parse_args(argv)
    try:
        lines = ntjax.read_lines(arguments.lines or ntjax.fetch_lines("H2O", (6600, 7300)))
    except ntjax.NtjaxError as error:
        parser.exit(2, f"{error}\n")
    arguments.output.mkdir(parents=True, exist_ok=True)
    with jax.enable_x64(True):
        context = Context(lines, arguments.quick, arguments.output)
        for name in arguments.only:
            start = time.perf_counter()
            figure = importlib.import_module(f"experiments.paper.{name}").draw(context)
            figure.savefig(arguments.output / f"{name}.png", dpi=110)
            print(f"{name}.png in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
