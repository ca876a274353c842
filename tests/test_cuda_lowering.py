"""Lowering needs no GPU, and shows that nothing calls back to the host."""

import functools
import re
from dataclasses import replace

import jax
import numpy as np
import pytest

import ntjax
from ntjax.solve._blocks import solve_block
from ntjax.solve._program import split_settings
from ntjax.solve._settings import METHODS, Settings
from ntjax.solve._table import pad_table
from ntjax.spectra._programs import reduce_block
from tests.support import ARCH, synthetic_spectrum, table_of

pytestmark = pytest.mark.usefixtures("float64")


def custom_calls(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    module = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    return set(re.findall(r"custom_call @([\w.]+)", module))


def assert_on_device(calls):
    assert calls
    assert not [name for name in calls if "callback" in name or "lapack" in name]


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS),
        {"method": "lcurve", "regularizer": lambda t: t.std()},
    ],
    ids=[*METHODS, "optax"],
)
def test_the_whole_chunk_program(options):
    plan, shared = split_settings(Settings(**options))
    table = pad_table(table_of(ARCH), (300, 1300), relative=False)
    block = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, 4, *leaf.shape)), table)
    program = functools.partial(solve_block, plan, jax.local_devices()[:1])
    assert_on_device(custom_calls(program, block, np.ones(1, bool), shared))


@pytest.mark.parametrize("instrument", [None, ntjax.Instrument(0.2)])
def test_the_programs_of_spectra(setup, instrument):
    setup = replace(setup, instrument=instrument)
    calibration = ntjax.calibrate(spectrum := synthetic_spectrum(setup), setup)
    fixed = calibration.model.readout, calibration.frame, calibration.lattice
    one = spectrum.signal.astype(np.float32), calibration.conditions
    block = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, 4, *np.shape(leaf))), one)
    assert_on_device(custom_calls(reduce_block, fixed, block, np.ones(1, bool)))
    assert_on_device(custom_calls(ntjax.Calibration.problem, calibration, spectrum.signal, 1.1))


def test_a_callback_would_be_caught():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        custom_calls(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))
