"""A user's program that has every public name and keyword of release 8a18e75. It must keep running.

It takes the path of a list of synthetic lines, and writes into the working folder. Add to it with
each release, and take nothing out.
"""

import contextlib
import os
import sys
from pathlib import Path

import jax
import numpy as np

import ntjax
from ntjax import physics, regularizers, rules, solve, studies

ELOWER, AXIS = np.linspace(0, 3300, 14), np.arange(6900, 6960, 0.01)
RUNNING = {
    "workers": None,
    "scheduler": None,
    "chunk_size": 2,
    "overwrite": True,
    "progress": False,
}
BAYES = {"method": "fast", "bins": 8, "t_range": (300, 1300), "seed": 1, "precision": "float64"}
BAYES |= {"t_wall": 450, "t_wall_uc": 50, "t_ceiling": 1200}
LCURVE = {"method": "lcurve", "bins": 8, "gamma": [0.1], "regularizer": "huber", "rule": "gcv"}


def rebuilt(value, fields):
    """By position and by keyword, as the release's constructor took them."""
    stated = {name: getattr(value, name) for name in fields.split()}
    type(value)(*stated.values())
    return type(value)(**stated)


def near(found, expected, share=0.05):
    np.testing.assert_allclose(found, expected, rtol=share)


def profiles():
    path = ntjax.Profile.from_points(position=[0, 1], temperature=[450, 950], mole_fraction=None)
    path = rebuilt(path, "temperature mole_fraction length")
    near([path.t_mean, path.weights.sum(), path.length_share.sum()], [700, 1, 1])
    Path("path.csv").write_text("position,temperature\n0,450\n1,950\n")
    near(studies.binned(profile=ntjax.read_profile(path="path.csv"), bins=2), [575, 825])
    assert 400 < studies.random_profile(seed=0, t_range=(400, 900)).t_mean < 900
    near(studies.named_profile(name="uniform").t_mean, 653)
    return path


def tables(path):
    gas = {"t0": 700, "molecule": "H2O"}
    table = ntjax.simulate_linestrengths(profile=path, elower=ELOWER, **gas, noise=0.002, seed=0)
    ntjax.write_table(table=table, path="table.csv", note="a note")
    np.savetxt("covariance.txt", np.diag(table.snorm_uc**2))
    gas["isotopologue"] = 1
    read = ntjax.read(path="table.csv", **gas, covariance="covariance.txt")
    values = {"elower": read.elower, "snorm": read.snorm, "snorm_uc": read.snorm_uc}
    built = ntjax.Linestrengths(**values, **gas, covariance=read.covariance)
    assert built.select(rows=np.arange(5)).snorm.size == 5
    areas = {"area": table.snorm / 100, "strength": np.full(14, 0.01), "area_uc": None}
    near(ntjax.Linestrengths.from_areas(elower=ELOWER, **areas, **gas).snorm, table.snorm)
    for options in (BAYES, LCURVE, {"method": "tsvd", "bins": 8, "truncation": 3}):
        result = ntjax.invert(data=table, setup=None, **options)
        near(result.t_mean, 700)
        stack = {"elower": ELOWER, "snorm_uc": table.snorm_uc, "encoding": None} | gas
        snorm = np.array([table.snorm] * 3)
        many = ntjax.batch(data=snorm, setup=None, output="out.nc", **options, **stack, **RUNNING)
        near(many.t_mean, 700)
    results(ntjax.invert(table, **BAYES))
    return table


def results(result):
    result.save(path="result.json")
    result.plot(path="result.png")
    result = rebuilt(
        ntjax.load(path="result.json"),
        "status warnings method uniform temperature lower upper t_mean_lower t_mean_upper column "
        "reduced_chi2 p_nonuniform mole_fraction t_range path fit diagnostics settings",
    )
    assert isinstance(result, ntjax.Result)
    assert result.t_min < result.t_max_lower <= result.t_max <= result.t_max_upper


def spectra(path, par_file):
    lines = rebuilt(
        ntjax.read_lines(path=par_file, molecule="H2O"),
        "name molecule isotopologue wavenumber strength elower elower_known by_air by_self codes",
    )
    assert isinstance(lines.within(low=6910, high=6920).select(rows=[0, 1]), ntjax.LineList)
    stated = {"pressure_atm": 1.0, "mole_fraction": 0.05, "path_length_cm": 100}
    room = ntjax.RoomAir(length_cm=10, mole_fraction=0.01, temperature=296, pressure_atm=1)
    blur = ntjax.Instrument(resolution=0.05, shape="gaussian")
    shape = {"band": (6900, 6960), "lineshape": "voigt", "wing": 5.0}
    full = ntjax.Setup(lines=lines, **stated, **shape, room_air=room, instrument=blur)
    assert ntjax.simulate_spectrum(path, full, AXIS[:500]).signal.max() > 0
    setup = ntjax.Setup(lines, **stated)
    light = np.exp(-ntjax.simulate_spectrum(profile=path, setup=setup, wavenumber=AXIS).signal)
    light += np.random.default_rng(0).normal(0, 2e-4, AXIS.size)
    spectrum = ntjax.Spectrum(wavenumber=AXIS, signal=light, quantity="intensity", **stated)
    ntjax.write_spectrum(spectrum=spectrum, path="spectrum.csv", note="a note")
    np.savetxt("column.txt", light)
    reading = {"axis": (6900, 0.01), "axis_unit": "cm-1", "quantity": "intensity"}
    near(ntjax.invert(ntjax.read_spectrum(path="column.txt", **reading), setup).t_mean, 700)
    near(ntjax.batch(["column.txt"], setup, **reading).t_mean, 700)
    near(ntjax.batch(light[None], setup, wavenumber=AXIS).t_mean, 700)
    assert ntjax.ebin(spectrum=spectrum, setup=setup, t0=700).t0 == 700


def refusals():
    os.environ["NTJAX_HITRAN_URL"] = "http://127.0.0.1:0"  # nothing can listen there
    with contextlib.suppress(ntjax.NtjaxError):
        ntjax.fetch_lines(molecule="CO", band=(2000, 2001), isotopologues=[1], output="co.par")
    assert ntjax.InputError(message="a cause", status="no_fit").status == "no_fit"


def planning(path, table):
    lines = studies.synthetic_lines(band=(6900, 6920), count=40, seed=0)
    choice = {"band": (6900, 6920), "best_band": 5, "molecule": "H2O"}
    more = {"noise": 0.005, "best_lines": 4, "t0": 700, "t_range": (300, 1300), "draws": 4}
    resolution = rebuilt(
        studies.resolve(lines=lines, profile=path, **choice, **more, seed=0),
        "singular_values rank signal_to_noise usable_rank all_lines best_lines strongest_lines "
        "best_band",
    )
    bias = studies.bias(lines=lines, profile=path, pair=(315, 1006), **choice)
    bias = rebuilt(bias, "t_mean curve two_line best_pair broadband best_band")
    for found, kind in ((resolution, studies.Resolution), (bias, studies.Bias)):
        kind.plot(found, path="study.png")
    near(studies.two_line_temperature(elower=ELOWER[2:4], snorm=table.snorm[2:4], t0=700), 700, 0.2)
    near(studies.broadband_temperature(table=table, strength=np.ones(14)), 700, 0.2)
    study = {"profiles": ["ramp"], "noise": [0.01], "lines": {"a": ELOWER}, "methods": ["nnls"]}
    assert ntjax.sweep(study=study, output="sweep.nc", **RUNNING).status.item() == "ok"


def pure_physics():
    sums = rebuilt(physics.partition_function(molecule="H2O", isotopologue=1), "kelvin cubics")
    assert isinstance(sums, physics.PartitionFunction)
    sums.require_covers(temperature=sums.t_range[1] / 2)
    near(np.exp(sums.log(temperature=296.0)), 174.6)
    at, kelvin, weights = {"t0": 700.0, "partition": sums}, np.array([700.0]), np.ones(1)
    near(physics.strength_ratio(elower=ELOWER, temperature=kelvin, **at), 1)
    snorm = physics.normalized_linestrength(elower=ELOWER, profile=kelvin, **at, weights=weights)
    near(physics.change_t0(snorm=snorm, elower=ELOWER, new_t0=700.0, **at), 1)
    gas, grid = {"temperature": kelvin, "weights": weights}, np.linspace(300, 1300, 11)
    near(physics.inverse_cdf(**gas, bins=3), 700)
    shares = physics.tdf_from_cdf(cumulative=physics.cdf(grid=grid, **gas))
    near(shares, physics.tdf(grid=grid, **gas))
    widths = {"detuning": np.zeros(1), "doppler": 0.01, "lorentz": 0.1}
    near(physics.speed_dependent_voigt(**widths, lorentz2=0.001), physics.voigt(**widths))
    shape = {"pressure_atm": 1.0, "lineshape": "voigt", "wing": 5.0}
    band = physics.prepare_band(lines=studies.synthetic_lines(), wavenumber=AXIS, **shape)
    segment = {"temperature": kelvin, "mole_fraction": 0.01, "length_cm": 10.0, "pressure_atm": 1.0}
    absorbed = physics.Band.absorbance(band, **segment)
    near(
        physics.apply_instrument(absorbance=absorbed, response=np.ones(3) / 3).sum(), absorbed.sum()
    )


def pure_solvers(table):
    problem = solve.table_problem(table=table, t_range=(300, 1300), snorm=table.snorm)
    problem = rebuilt(problem, "matrix data dropped n_data t_range noise_known")
    assert isinstance(problem, solve.Problem)
    single = rebuilt(
        solve.fit_uniform(problem=problem), "temperature column residual standard_error"
    )
    free = rebuilt(solve.fit_nonnegative(problem=problem), "grid density residual")
    assert (type(single), type(free)) == (solve.UniformFit, solve.NonnegativeFit)
    flat = np.full(3, single.temperature)
    model = problem.model(profile=flat)
    near(problem.misfit(fitted=problem.column(model=model) * model), problem.residual(profile=flat))
    kernel = problem.kernel(temperature=free.grid[::50]).T
    assert problem.kernel_and_slope(temperature=flat)[1].shape == (3, 16)
    near(solve.nnls(matrix=kernel, data=problem.data).sum(), 1)
    svd = solve.decompose(matrix=kernel)
    svd = rebuilt(svd, "measurement_basis singular_values solution_basis")
    rank = min(svd.rank, solve.Svd.rank_above_noise(svd, data=problem.data, noise=1.0))
    near(svd.solve(data=problem.data, rank=rank).sum(), 1, 0.2)
    search = {"regularizer": regularizers.curvature, "bins": 8, "key": jax.random.key(0)}
    profile = jax.jit(lambda p: solve.tikhonov(problem=p, gamma=0.1, **search))(problem)
    near(profile.mean(), 700)
    curve = rebuilt(
        jax.jit(lambda p: solve.lcurve(problem=p, **search))(problem),
        "gamma profile column residual penalty parameters n_data noise residual_uniform "
        "residual_lsq penalty_lsq",
    )
    assert isinstance(curve, rules.LCurve)
    for name in ("corner", "maximum_curvature", "discrepancy", "gcv", "quasi_optimality"):
        assert 0 <= getattr(rules, name)(curve=curve) < curve.gamma.size
    for name in ("first_difference", "third_difference", "total_variation", "maximum_entropy"):
        assert getattr(regularizers, name)(profile=profile) > 0
    assert regularizers.huber(profile=profile, delta=20.0) > 0


if __name__ == "__main__":
    table = tables(path := profiles())
    spectra(path, sys.argv[1])
    refusals()
    planning(path, table)
    with jax.enable_x64(True):
        pure_physics()
        pure_solvers(table)
    print("ran to the end with", ntjax.__version__)
