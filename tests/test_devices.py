"""Several simulated devices, and what a GPU would need."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray

import ntjax
from ntjax._core import blocks, devices
from ntjax._core.linalg import batchable_svd
from ntjax._core.programs import Program
from ntjax.solve import _weights, decompose, make_prior, posterior, table_problem
from tests import gas
from tests.support import ARCH, AXIS, kernel, long_table, table_of

_RUN_ALL = """import sys
from ntjax.cli import main
for words in sys.argv[1:]:
    main(words.split())"""


@pytest.mark.thorough
def test_four_devices_share_a_batch_and_agree_with_one(command, lines, par_file):
    Path("t.csv").write_text(long_table([table_of(ARCH, seed=seed) for seed in range(70)]))
    absorbed = gas.absorbance(lines, ARCH[::10])
    signals = (("shot", "wavenumber"), [gas.light(absorbed, seed) for seed in range(32)])
    xarray.Dataset({"intensity": signals}, {"wavenumber": AXIS}).to_netcdf("s.nc")
    jobs = {
        "tables": "batch t.csv --t0 700 --method uniform",
        "spectra": f"batch s.nc --pressure 1atm --method uniform --lines {par_file}",
    }
    flags = f"--xla_force_host_platform_device_count=4 {os.environ.get('XLA_FLAGS', '')}"
    four = {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    words = [f"{job} -o {name}4.nc --json" for name, job in jobs.items()]
    done = subprocess.run(
        [sys.executable, "-c", _RUN_ALL, *words],
        env=os.environ | four,
        capture_output=True,
        text=True,
        check=True,
    )
    for (name, job), report in zip(
        jobs.items(), map(json.loads, done.stdout.splitlines()), strict=True
    ):
        shares = np.array(list(report["solved_by_device"].values())) / report["samples"]
        assert shares == pytest.approx([0.25] * 4, abs=0.05)
        command(f"{job} -o {name}1.nc")
        one, four_of_them = (xarray.load_dataset(f"{name}{n}.nc") for n in (1, 4))
        xarray.testing.assert_equal(one.temperature, four_of_them.temperature)
        xarray.testing.assert_allclose(one, four_of_them, rtol=1e-12)


def test_blocks_shrink_when_memory_runs_out():
    doubled = blocks.BlockRunner(jax.numpy.multiply, lambda *_: 1, None, identity=None)
    program, room = doubled._program, [3]

    def with_little_memory(fixed, block, wanted):
        if block[0].size > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return program(fixed, block, wanted)

    doubled._program, doubled._on_cpu = with_little_memory, blocks.BlockLayout(4, 8)
    np.testing.assert_array_equal(
        doubled((2.0,), (np.arange(9.0),), np.arange(9)), 2 * np.arange(9)
    )
    room[0] = 0
    with pytest.raises(ntjax.NtjaxError, match="too little memory"):
        doubled((2.0,), (np.arange(9.0),), np.arange(9))


def test_a_gpus_lanes_follow_its_memory():
    def lanes(gigabytes):
        gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 1e9})
        return blocks.BlockRunner(abs, None, None).layout_for(gpu, 16e6).lanes

    assert (lanes(4), lanes(32)) == (32, 256)


@pytest.mark.parametrize("shape", [(64, 24), (16, 1001)])
def test_the_svd_for_gpus_is_numpys_even_at_low_rank(shape, float64):
    matrix = kernel(np.linspace(0, 3300, shape[0]), np.linspace(300, 1300, shape[1]).round())
    left, values, right = jax.jit(batchable_svd)(matrix)
    np.testing.assert_allclose(values, np.linalg.svd(matrix)[1], atol=1e-14 * values[0])
    np.testing.assert_allclose(left * values @ right, matrix, atol=1e-14 * values[0])
    for gram in (left.T @ left, right @ right.T):
        np.testing.assert_allclose(gram, np.eye(min(shape)), atol=1e-13)


def test_tsvd_of_many_lines_is_that_of_the_whole_matrix(float64):
    table, grid = (
        table_of(ARCH, 1e-6, elower=np.linspace(0, 4000, 50)),
        np.linspace(300, 1300, 1001),
    )
    whole = decompose(kernel(table.elower, grid) / table.snorm_uc[:, None])
    expected = ntjax.physics.inverse_cdf(grid, whole.solve(table.snorm / table.snorm_uc, 7))
    np.testing.assert_allclose(
        ntjax.invert(table, method="tsvd", truncation=7).temperature, expected, atol=0.05
    )


@pytest.mark.thorough
def test_shapes_weighed_all_at_once_give_the_cpus_result(float64, monkeypatch):
    problem, prior = table_problem(table_of(ARCH, 0.02)), make_prior(shapes=2048)
    in_blocks = posterior(problem, jax.random.key(0), prior)
    monkeypatch.setattr(_weights, "block_by_block", _weights.all_at_once)
    at_once = posterior(
        problem, jax.random.key(0), prior._replace(uniform_chance=np.array([0.5, 0], "f4"))
    )
    np.testing.assert_allclose(at_once.draws, in_blocks.draws, atol=1e-3)


def test_a_driver_that_jax_cannot_use_is_mentioned(monkeypatch, tmp_path):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(devices, "_DRIVER_FILES", [tmp_path])
    monkeypatch.setattr(
        devices,
        "jax",
        SimpleNamespace(
            default_backend=lambda: "cpu", config=SimpleNamespace(values={"jax_platforms": None})
        ),
    )
    assert "[cuda]" in devices.idle_gpu_warning()


def test_an_option_that_xla_lacks_leaves_the_others(caplog):
    caplog.set_level("INFO", "ntjax")
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 1}
    assert Program(jax.numpy.negative, None, options)(1.0) == -1
    assert caplog.messages == ["This XLA has no option xla_no_such_option"]


@pytest.mark.thorough
def test_the_benchmark_gives_a_report_that_can_be_sent(command):
    assert "two lasers, fast" in command("benchmark --seconds 0 --only lasers").out
    assert command("benchmark --only nothing").refused("spectra, fast; steady spectra, fast; two")
    text = Path("ntjax-benchmark.json").read_text()
    assert str(Path.cwd()) not in text
    for case in json.loads(text)["cases"]:
        assert case["per_second"] > 0
        assert case["largest_difference_from_cpu_kelvin"] < 5
