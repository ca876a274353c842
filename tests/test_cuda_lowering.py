"""Lowering needs no GPU, and shows what one would be asked to do."""

import functools
import math
import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ntjax
from ntjax._core.blocks import over_block
from ntjax.solve._methods import METHODS
from ntjax.solve._program import solve_sample, split_settings
from ntjax.solve._settings import Settings
from ntjax.solve._table import pad_table
from ntjax.spectra.fit.beam import _bytes_of_a_lane, fit_beam
from tests.support import ARCH, synthetic_spectrum, table_of

pytestmark = pytest.mark.usefixtures("float64")
LANES = 127  # a prime, so that it can be told from other sizes


def lowered(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    return jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()


def as_block(sample):
    block = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, LANES, *np.shape(leaf))), sample)
    return block, np.ones(1, bool)


def faults(module, of_block=True, most_bytes=256e6):
    found = set()
    for name, sizes in re.findall(r"custom_call @([\w.]+).*? : \(tensor<([\dx]*)", module):
        shape = [int(size) for size in sizes.split("x") if size]
        if "callback" in name or "lapack" in name:
            found.add("on the host")
        # cuSOLVER itself loops over a batch to form Q, and for an SVD past 32 × 32.
        is_looped = "orgqr" in name or ("gesvd" in name and max(shape[-2:]) > 32)
        if of_block and "cu" in name and (is_looped or LANES not in shape):
            found.add("sample by sample")
    for product in re.findall(r"stablehlo.(?:dot_general|convolution) .*", module):
        if "f32>" in product and "HIGHEST" not in product:
            found.add("TF32")
    for sizes, bits in re.findall(r"tensor<([\dx]+)x[a-z]+(\d+)>", module):
        if math.prod(map(int, sizes.split("x"))) * max(int(bits) // 8, 1) > most_bytes:
            found.add(f"a buffer of {sizes}")
    return found


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS),
        {"precision": "float32"},
        {"method": "lcurve", "regularizer": lambda t: t.std()},
    ],
    ids=[*METHODS, "float32", "optax"],
)
def test_a_block_of_tables_with_a_thousand_lines(options):
    plan, shared = split_settings(Settings(**options))
    table = pad_table(table_of(ARCH, elower=np.linspace(0, 3300, 1000)), (300, 1300), False)
    solve = functools.partial(over_block, functools.partial(solve_sample, plan))
    module = lowered(solve, (shared,), *as_block((table,)))
    assert "cusolver" in module
    assert not faults(module)


@pytest.mark.parametrize(
    "instrument", [None, pytest.param(ntjax.Instrument(0.2), marks=pytest.mark.thorough)]
)
def test_the_whole_fit_of_a_block_of_spectra(setup, instrument):
    setup = replace(setup, instrument=instrument)
    prepared = ntjax.prepare(spectrum := synthetic_spectrum(setup), setup)
    one = np.float32(prepared.on_host.layout.absorbance(spectrum.signal)), prepared.conditions
    fixed = prepared.model, prepared.start, None, 30
    module = lowered(functools.partial(over_block, fit_beam), fixed, *as_block(one))
    assert "cusolver" in module
    assert not faults(module, most_bytes=LANES * _bytes_of_a_lane(fixed, 0) / 2)
    assert f"{LANES}x{'x'.join(map(str, prepared.model.table.absorbance.shape))}" not in module


def test_each_fault_would_be_caught():
    matrices = np.ones((LANES, 40, 8))
    assert faults(lowered(jax.vmap(jnp.linalg.qr), matrices)) == {"sample by sample"}
    assert faults(lowered(lambda m: jax.lax.map(jnp.linalg.eigh, m.mT @ m), matrices)) == {
        "sample by sample"
    }
    assert faults(lowered(lambda m: m.mT @ m, matrices.astype("f4"))) == {"TF32"}
    assert faults(lowered(lambda v: jnp.outer(v, v), np.ones(6000))) == {"a buffer of 6000x6000"}
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        lowered(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))
