"""The simulated cases and measured files, which are kept outside the project."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas

import ntjax

ENERGIES = np.array([100, 350, 620, 880, 1120, 1330, 1560, 1810, 2080, 2360, 2660, 2960, 3300.0])
"""Thirteen lower-state energies, cm⁻¹, for experiments that make their own cases."""


def data_folder() -> Path:
    if "NTJAX_TEST_DATA" not in os.environ:
        sys.exit("Set NTJAX_TEST_DATA to the folder that holds cases/ and data/.")
    return Path(os.environ["NTJAX_TEST_DATA"])


def case_tables() -> list[ntjax.Linestrengths]:
    rows = pandas.read_csv(data_folder() / "cases/linestrengths.csv")
    return [
        ntjax.Linestrengths(lines["elower"], lines["snorm"], lines["snorm_uc"], t0=700.0)
        for _, lines in rows.groupby("sample")
    ]


def bins_of(truth: pandas.DataFrame) -> np.ndarray:
    return truth.filter(regex=r"^t\d+$").to_numpy()


def markdown(rows: list[dict[str, object]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
