"""Time NTfit on tables given as JSON on standard input. Runs in NTfit's own environment."""

import contextlib
import json
import sys
import time

import numpy as np

with contextlib.redirect_stdout(sys.stderr):
    from ntfit import tdist


def run(table: dict) -> dict:
    fit = tdist.Snorm2Tx()
    fit.t_db, fit.nbins = table["t0"], table["bins"]
    fit.elower, fit.snorm, fit.snorm_uc = (np.array(table[k]) for k in ("elower", "snorm", "uc"))
    fit.reg_weight = np.array(table["gamma"]) / 2  # NTfit's difference matrix is twice ours
    fit.plot_fit = lambda: (None, None)  # drawing is no part of the inversion
    fit.get_chi = lambda: None
    start = time.process_time()
    fit.length_bin()
    return {
        "cpu_seconds": time.process_time() - start,
        "cost": (fit.res + fit.reg_weight * fit.reg).tolist(),
    }


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        runs = [run(table) for table in json.load(sys.stdin)]
    print(json.dumps(runs))
