"""Expected profiles, draws, and the estimator as a public function."""

import gzip
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray

import ntjax
from experiments.held_out import FRESH, held_out_cases
from ntjax.solve import make_prior, posterior, table_problem
from tests.support import ARCH, long_table, rms, table_of

X = (np.arange(30) + 0.5) / 30


def family(shape, count, seed):
    rng = np.random.default_rng(seed)
    return np.array(
        [rng.uniform(350, 550) + rng.uniform(400, 700) * shape(rng) for _ in range(count)]
    )


def arches(rng):
    return 1 - (1 - X) ** rng.uniform(2, 3)


def steps(rng):
    return 1.0 * (rng.uniform(0.6, 0.85) < X)


def test_the_right_profiles_help_and_wrong_ones_are_rejected():
    truth = family(arches, 12, 0)
    tables = [table_of(path, 0.002, seed) for seed, path in enumerate(truth)]
    priors = None, family(arches, 40, 1), family(steps, 40, 1)
    default, right, wrong = (ntjax.batch(tables, prior=prior) for prior in priors)
    assert rms(right, truth).mean() < 0.75 * rms(default, truth).mean()
    assert right.prior_weight.min() > 0.6
    assert rms(wrong, truth).mean() < 1.2 * rms(default, truth).mean()
    assert all("data reject the prior" in text for text in wrong.warnings.values)
    assert "prior_weight" not in default
    assert all(ntjax.invert(table_of([800.0]), prior=prior).uniform for prior in priors)


def test_a_file_of_profiles_on_their_own_grids_with_mole_fractions(tmp_path):
    rows = ["profile;position (mm);T (°C);chi (%)", "a;0;126,85;1", "b;0;226,85;", "a;10;126,85;1"]
    rows += ["b;3;726,85;", "a;10;726,85;3", "a;20;726,85;3"]
    path = tmp_path / "prior.csv.gz"
    path.write_bytes(gzip.compress("\n".join(rows).encode()))
    step, ramp = ntjax.read_profiles(path)
    assert (step.t_mean, ramp.t_mean) == pytest.approx((0.25 * 400 + 0.75 * 1000, 750))
    truth = np.repeat([400.0, 1000.0], [6, 18])
    result = ntjax.invert(table_of(truth), prior=path, bins=24)
    assert result.prior_weight > 0.8
    assert "2 profiles from prior.csv.gz" in result.settings["prior"]


def test_profiles_hotter_than_the_default_range_widen_it():
    assert ntjax.invert(table_of(ARCH), prior=2 * ARCH).t_range[1] > 2000


@pytest.mark.parametrize(
    ("prior", "words"),
    [([], "must be a file"), ([[400, np.nan]], "profile 1"), ([ARCH, [20, 900]], "if that is °C")],
)
def test_a_bad_prior_is_refused(prior, words):
    with pytest.raises(ntjax.InputError, match=words):
        ntjax.invert(table_of(ARCH), prior=prior)


def test_commands_take_a_prior_and_a_batch_notices_another(command):
    Path("t.csv").write_text(long_table([table_of(ARCH), table_of(ARCH, seed=1)]))
    Path("s.toml").write_text(
        'profiles = ["boundary_layer"]\nnoise = [0.005]\nseeds = 8\nmethods = ["fast"]\n'
        "lines.thirteen = { start = 0, stop = 3300, count = 13 }"
    )

    def write(shape):
        rows = [
            f"{n},{x},{t}\n" for n, p in enumerate(family(shape, 30, 0)) for x, t in enumerate(p)
        ]
        Path("p.csv").write_text("profile,position,temperature\n" + "".join(rows))

    write(arches)
    plain, helped = (
        command(f"sweep s.toml -o s.nc --overwrite --json {p}").json["summary"][0]["t_max_error"]
        for p in ("", "--prior p.csv")
    )
    assert helped < plain
    plain, helped = (
        command(f"resolve --elower 0:3300:13 --json {p}").json["all_lines"]["t_max_error"]
        for p in ("", "--prior p.csv")
    )
    assert helped < plain
    job = "batch t.csv --t0 700 --method fast --prior p.csv -o b.nc"
    assert command(job).status == 0
    assert "already complete" in command(job).out
    write(steps)
    assert command(job).refused("other input or settings")
    assert command(job, "--method nnls").refused("prior applies only")


@pytest.mark.parametrize("path", [ARCH, [800.0]])
def test_draws_give_the_intervals_and_are_saved(path, tmp_path):
    result = ntjax.invert(table_of(path, 0.01))
    assert result.draws.shape == (600, 30)
    for bound, share in ((result.lower, 0.05), (result.upper, 0.95)):
        below = np.mean(result.draws < bound, 0)
        np.testing.assert_allclose(below[:20], share, atol=0.005)
        hottest = share if result.uniform else 0.5 + (share - 0.5) * 0.97 / 0.9
        assert below[-1] == pytest.approx(hottest, abs=0.005)
    assert result.column_lower < 1 < result.column_upper < 1.03
    for name in ("r.json", "r.nc"):
        result.save(tmp_path / name)
        np.testing.assert_array_equal(ntjax.load(tmp_path / name).draws, result.draws)


def test_a_batch_stores_draws_on_request(tmp_path):
    tables = [table_of(ARCH), table_of(ARCH, elower=np.array([100.0, 900.0]))]
    assert "draws" not in ntjax.batch(tables)
    ntjax.batch(tables, draws=50, output=tmp_path / "b.zarr")
    draws = xarray.load_dataset(tmp_path / "b.zarr").draws
    assert draws.sizes == {"sample": 2, "draw": 50, "bin": 30}
    np.testing.assert_allclose(draws[0], ntjax.invert(tables[0]).draws[:50], atol=0.5)
    assert np.isnan(draws[1]).all()
    with pytest.raises(ntjax.InputError, match="no room for draws"):
        ntjax.batch(tables, draws=50, output=tmp_path / "b.csv")


def test_the_posterior_is_a_pure_function_of_a_replaceable_prior(float64):
    table, estimate = table_of(ARCH), jax.jit(posterior)
    default, own = (
        estimate(table_problem(table), jax.random.key(0), prior)
        for prior in (make_prior(), make_prior([ntjax.Profile(ARCH)], share=1.0))
    )
    assert rms(default, ntjax.invert(table).temperature) < 6
    assert rms(own, ARCH) < 0.5 * rms(default, ARCH)
    assert (default.prior_weight, own.prior_weight) == (0, 1)


def test_precise_data_of_a_cold_plateau_with_a_hot_tail_are_fitted():
    path = 360 + 600 * X**5
    result = ntjax.invert(table_of(path, 1e-4))
    assert result.t_mean == pytest.approx(path.mean(), abs=1)
    assert rms(result, path) < 15


def test_intervals_hold_on_families_that_the_prior_was_not_made_with():
    tables, truth, _, names = held_out_cases(84, families=FRESH)
    results = ntjax.batch(tables)
    inside = ((results.lower <= truth) & (truth <= results.upper)).values.mean(1)
    shares = [inside[(names == name) & (np.ptp(truth, axis=1) > 1)].mean() for name in FRESH]
    assert min(shares) >= 0.65  # 30 paths a family fix a share to about 0.04
    assert np.mean(shares) >= 0.83
