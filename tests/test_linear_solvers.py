import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import ntjax
from experiments.cases import ENERGIES
from ntjax import physics, solve
from tests.support import RAMP, kernel, table_of

pytestmark = pytest.mark.usefixtures("float64")
GRID = np.arange(300.0, 1301)


def matrix_of(elower):
    return physics.strength_ratio(elower, GRID, 700.0, physics.partition_function())


def test_ranks_in_one_batch_of_line_sets():
    sets = [matrix_of(np.linspace(0, top, 100)) for top in (1000, 2000, 3000, 5000)]
    sets.append(np.pad(matrix_of(np.linspace(0, 3000, 14)), ((0, 86), (0, 0))))
    ranks = jax.vmap(lambda matrix: solve.decompose(matrix).rank)(np.stack(sets))
    assert ranks.tolist() == [10, 12, 14, 16, 13]


def test_svd_and_its_truncated_solution_agree_with_scipy():
    matrix, data = kernel(ENERGIES, GRID), table_of(RAMP).snorm
    svd, values = solve.decompose(matrix), scipy.linalg.svdvals(matrix)
    np.testing.assert_allclose(svd.singular_values, values, atol=1e-13 * values[0])
    expected = scipy.linalg.pinv(matrix, atol=np.sqrt(values[4] * values[5])) @ data
    np.testing.assert_allclose(svd.solve(data, 5), expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(16, 200), (30, 8)])
def test_nnls_agrees_with_scipy_on_random_systems(shape):
    rng = np.random.default_rng(0)
    for _ in range(10):
        matrix, data = rng.random(shape), rng.random(shape[0])
        expected = scipy.optimize.nnls(matrix, data)[0]
        np.testing.assert_allclose(solve.nnls(matrix, data), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_limiting_cases_agree_with_scipy(seed):
    table = table_of(RAMP, seed=seed)
    problem, data = solve.table_problem(table), table.snorm / table.snorm_uc
    matrix = kernel(ENERGIES, GRID) / table.snorm_uc[:, None]
    assert solve.fit_nonnegative(problem).residual == pytest.approx(
        np.linalg.norm(scipy.optimize.lsq_linear(matrix, data, (0, np.inf), "bvls").fun), rel=1e-5
    )
    residuals = [scipy.optimize.nnls(column[:, None], data)[1] for column in matrix.T]
    single = solve.fit_uniform(problem)
    assert single.temperature == pytest.approx(GRID[np.argmin(residuals)], abs=0.51)
    assert single.residual == pytest.approx(min(residuals), rel=1e-3)


def test_tsvd_keeps_fewer_terms_of_noisier_data():
    ranks = [
        ntjax.invert(table_of(RAMP, noise), method="tsvd").diagnostics["rank"]
        for noise in (1e-2, 1e-5)
    ]
    assert 2 <= ranks[0] < ranks[1] <= 9


def test_tsvd_by_hand_warns_of_negative_density():
    result = ntjax.invert(table_of(RAMP), method="tsvd", truncation=9)
    assert result.diagnostics["rank"] == 9
    assert any("negative" in warning for warning in result.warnings)


def test_uniform_and_nnls_methods():
    pair = table_of([812.3], noise=0, elower=np.array([100.0, 1500.0]))
    assert ntjax.invert(pair, method="uniform").t_mean == pytest.approx(812.3, abs=0.01)
    zones = ntjax.invert(table_of([500.0, 1100.0], noise=1e-6), method="nnls")
    np.testing.assert_allclose(zones.temperature, np.repeat([500, 1100], 15), atol=5)
    assert not zones.uniform


def test_float32_is_refused_with_the_remedy():
    with jax.enable_x64(False), pytest.raises(ntjax.InputError, match="enable_x64"):
        solve.table_problem(table_of(RAMP))
