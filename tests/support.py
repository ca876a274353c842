"""Measurements made without ntjax's forward model, and other helpers."""

import functools
import json
import sys
from typing import NamedTuple

import numpy as np

import ntjax
from experiments.cases import ENERGIES
from experiments.hapi_reference import quiet_hapi

C2 = 1.438776877
RAMP = np.linspace(450.0, 1100.0, 30)
ARCH = 1000 - 600 * (1 - (np.arange(30) + 0.5) / 30) ** 2
AXIS = np.arange(6900, 6960, 0.01)


@functools.cache
def _partition_sum(molecule, kelvin):
    with quiet_hapi() as hapi:
        return hapi.partitionSum(molecule, 1, float(kelvin))


def kernel(elower, temperatures, t0=700.0, molecule=1):
    """S(T)/S(T0) from NumPy and HAPI."""
    temperatures = np.asarray(temperatures, float)
    sums = np.array([_partition_sum(molecule, t) for t in temperatures])
    boltzmann = np.exp(-C2 * np.outer(elower, 1 / temperatures - 1 / t0))
    return boltzmann * t0 * _partition_sum(molecule, t0) / (temperatures * sums)


def table_of(profile, noise=0.002, seed=0, elower=ENERGIES, t0=700.0, molecule=1):
    exact = kernel(elower, profile, t0, molecule).mean(1)
    snorm = exact * np.random.default_rng(seed).normal(1, noise, exact.size)
    return ntjax.Linestrengths(
        elower, snorm, noise * exact if noise else None, t0=t0, molecule=molecule
    )


def long_table(tables, labels=None):
    rows = [
        f"{label},{e},{s},{u}\n"
        for label, t in zip(labels or range(len(tables)), tables, strict=True)
        for e, s, u in zip(t.elower, t.snorm, t.snorm_uc, strict=True)
    ]
    return "sample,elower,snorm,snorm_uc\n" + "".join(rows)


def synthetic_spectrum(setup, profile=ARCH, seed=0):
    absorbance = ntjax.simulate_spectrum(ntjax.Profile(profile), setup, AXIS).signal
    light = np.exp(-absorbance) + np.random.default_rng(seed).normal(0, 2e-4, AXIS.size)
    return ntjax.Spectrum(AXIS, light * (2 + np.sin(AXIS / 9)))


def rms(result, truth):
    return np.sqrt(np.mean((np.asarray(result.temperature) - truth) ** 2, axis=-1))


class Command(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, words):
        return self.status == 2 and self.err.count("\n") == 1 and words in self.err


# A shell's background job inherits an ignored Ctrl-C, and nohup's an ignored hang-up.
_WITH_SIGNALS = """import signal, ntjax.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(getattr(signal, "SIGHUP", signal.SIGTERM), signal.SIG_DFL)
ntjax.cli.main()"""
AS_AT_A_TERMINAL = sys.executable, "-c", _WITH_SIGNALS
