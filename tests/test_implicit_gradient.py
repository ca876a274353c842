import jax
import numpy as np

from ntjax import regularizers, solve
from tests.support import ARCH, table_of


def test_derivatives_by_data_gamma_and_parameters_match_finite_differences(float64):
    table = table_of(ARCH, 0.005)

    def hottest(snorm, gamma, delta):
        problem = solve.table_problem(table, (500, 1300), snorm)  # holds the coldest bin at 500 K
        penalty = jax.tree_util.Partial(regularizers.huber, delta=delta)
        profile = solve.tikhonov(problem, gamma, penalty, bins=8, key=jax.random.key(0))
        return profile.max(), profile

    evaluate = jax.jit(jax.value_and_grad(hottest, (0, 1, 2), has_aux=True))
    point = [table.snorm, np.array(0.05), np.array(150.0)]
    (_, profile), gradients = evaluate(*point)
    assert profile.min() == 500
    for index, gradient in enumerate(gradients):
        step = 1e-5 * point[index] * np.random.default_rng(0).uniform(-1, 1, point[index].shape)
        ahead, behind = (
            evaluate(*point[:index], np.array(point[index] + s), *point[index + 1 :])[0][0]
            for s in (step, -step)
        )
        assert abs(ahead - behind) > 1e-6
        np.testing.assert_allclose(np.sum(gradient * step), (ahead - behind) / 2, rtol=1e-3)
