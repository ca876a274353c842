"""The paper's algorithm beside NTfit 2.2.2: same samples, five γ, 30 bins, in one run.

NTfit gets an environment of its own, made here unless --python names one. It takes minutes a
sample.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas

import ntjax
from experiments.cases import case_tables, data_folder, markdown

GAMMA = [2, 0.2, 0.02, 0.002, 0.0002]
REPEATS = 64


def ntfit_python() -> Path:
    python = Path(".venv-ntfit", "Scripts" if os.name == "nt" else "bin", "python")
    if not python.parent.exists():
        subprocess.run([sys.executable, "-m", "venv", ".venv-ntfit"], check=True)
    packages = ["ntfit==2.2.2", "numpy<2", "pandas", "scipy", "matplotlib"]
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python


def cpu_seconds(table: ntjax.Linestrengths) -> float:
    """Of all threads, for one inversion in a batch, with reading and writing."""
    ntjax.batch([table], method="lcurve", gamma=GAMMA)
    start = time.process_time()
    ntjax.batch([table] * REPEATS, method="lcurve", gamma=GAMMA)
    return (time.process_time() - start) / REPEATS


def main() -> None:
    known = pandas.read_csv(data_folder() / "cases/linestrengths_costs.csv").set_index("sample")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", type=Path, help="an interpreter that has NTfit")
    parser.add_argument("--samples", type=int, nargs="+", default=list(known.index.unique()))
    arguments = parser.parse_args()
    python, tables, rows = arguments.python or ntfit_python(), case_tables(), []
    for sample in arguments.samples:
        table, ours = tables[sample], cpu_seconds(tables[sample])
        path = ntjax.invert(table, method="lcurve", gamma=GAMMA).path
        cost = np.array([point.residual + point.gamma * point.penalty for point in path])
        columns = {"elower": table.elower, "snorm": table.snorm, "uc": table.snorm_uc}
        request = {name: list(values) for name, values in columns.items()}
        reply = subprocess.run(
            [python, Path(__file__).with_name("peer") / "run_ntfit.py"],
            input=json.dumps([request | {"t0": table.t0, "bins": 30, "gamma": GAMMA}]),
            env=os.environ | {"MPLBACKEND": "agg"},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        peer = json.loads(reply.stdout)[0]
        rows.append(
            {
                "Sample": sample,
                "NTfit, CPU s": f"{peer['cpu_seconds']:.0f}",
                "ntjax, CPU ms": f"{1000 * ours:.0f}",
                "Ratio": f"{peer['cpu_seconds'] / ours:,.0f}",
                "Cost over NTfit's": " ".join(f"{x:.3f}" for x in cost / peer["cost"]),
                "Worst over the lowest known": f"{max(cost / known.best_known_cost[sample]):.4f}",
            }
        )
    print(markdown(rows))


if __name__ == "__main__":
    main()
