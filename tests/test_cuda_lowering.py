"""Lowering needs no GPU, and shows what one would be asked to do."""

import functools
import math
import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from ntjax.spectra.fit.lattice import FOR_MANY
from ntjax.spectra.linearise.frame import linearise
from ntjax.spectra.linearise.kernel import compute_kernel

import ntjax
from ntjax.solve._blocks import solve_block
from ntjax.solve._methods import METHODS
from ntjax.solve._program import split_settings
from ntjax.solve._settings import Settings
from ntjax.solve._table import pad_table
from ntjax.spectra.fit import engine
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


def faults(module, of_block=True):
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
        if math.prod(map(int, sizes.split("x"))) * max(int(bits) // 8, 1) > 256e6:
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
    module = lowered(functools.partial(solve_block, plan), (shared,), *as_block((table,)))
    assert "cusolver" in module
    assert not faults(module)


@pytest.mark.parametrize("instrument", [None, ntjax.Instrument(0.2)])
def test_the_programs_of_spectra(setup, instrument):
    setup = replace(setup, instrument=instrument)
    calibration = ntjax.calibrate(spectrum := synthetic_spectrum(setup), setup)
    beam, start, (window,), (frame,) = (
        calibration.beam,
        calibration.start,
        calibration.windows,
        calibration.frames,
    )
    local, learning = start.windows[0]
    absorbance = calibration.record.layouts[0].absorbance(spectrum.signal).astype(np.float32)
    fixed, one = (
        (beam, window, frame, FOR_MANY, local.own, np.True_),
        (absorbance, start.progress, learning),
    )
    assert not faults(lowered(engine.step_windows, fixed, *as_block(one)))

    def frame_of(beam, window, guess, local):
        return linearise(
            beam, window, guess, local, compute_kernel(beam, window, guess.shared, local.own)
        )

    assert not faults(lowered(frame_of, beam, window, start.guess, local), of_block=False)


def test_the_programs_of_the_fit(setup, spectrum, monkeypatch):
    calls = {}
    for name in ("_advance", "_conclude"):
        run = getattr(engine, name)
        monkeypatch.setattr(
            engine,
            name,
            lambda *given, n=name, run=run: run(*calls.setdefault(n, []).append(given) or given),
        )
    ntjax.invert(spectrum, setup)
    for name, program in (("_advance", engine.advance_beams), ("_conclude", engine.conclude_beams)):
        fixed, stack, _ = calls[name][-1]
        assert not faults(lowered(program, fixed, *as_block(jax.tree.map(lambda v: v[0], stack))))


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
