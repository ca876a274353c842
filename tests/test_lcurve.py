import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import ntjax
from experiments.cases import case_tables
from ntjax import regularizers, rules
from tests.support import ARCH, kernel, rms, table_of

GAMMA = [2, 0.2, 0.02, 0.002, 0.0002]


def cost(table, profile, gamma):
    """The paper's cost, from NumPy and HAPI."""
    model = kernel(table.elower, profile).mean(1) / table.snorm_uc
    data = table.snorm / table.snorm_uc
    bends = np.append(profile[1:-1] - (profile[:-2] + profile[2:]) / 2, profile[-1] - profile[-2])
    return np.linalg.norm(data - model * (model @ data) / (model @ model)) + gamma * np.linalg.norm(
        bends
    )


def test_furnace(shared):
    result = ntjax.invert(ntjax.read(shared / "cases/ntfit/furnace.txt"), method="lcurve")
    assert result.t_mean == pytest.approx(500, abs=15)
    assert 700 <= result.t_max <= 820
    assert result.diagnostics["chains_agreed"]


def test_costs_beat_ntfit_and_reach_the_lowest_known(shared):
    known, tables = pandas.read_csv(shared / "cases/linestrengths_costs.csv"), case_tables()
    found = [
        cost(tables[sample], point.profile, point.gamma)
        for sample in known["sample"].unique()
        for point in ntjax.invert(tables[sample], method="lcurve", gamma=GAMMA).path
    ]
    print(f"worst cost over the lowest known: {max(found / known.best_known_cost):.4f}")
    assert np.all(found <= known.ntfit_cost)
    assert np.mean(found <= 1.005 * known.best_known_cost) >= 0.95


def test_ladder_corner_and_bars():
    table = table_of(ARCH, 0.001)
    result, again = (ntjax.invert(table, method="lcurve") for _ in range(2))
    np.testing.assert_array_equal(result.temperature, again.temperature)
    gammas, found = np.array([point.gamma for point in result.path]), result.diagnostics
    assert gammas.max() / gammas.min() > 1e5
    assert np.sort(abs(np.log10(gammas / found["gamma"])))[1] < 0.2
    distance = [
        np.hypot(
            (p.residual - found["residual_lsq"]) / found["residual_uniform"],
            p.penalty / found["penalty_lsq"],
        )
        for p in result.path
    ]
    assert found["gamma"] == gammas[np.argmin(distance)]
    plausible = np.sort([p.profile for p in result.path])[distance <= min(distance) + 0.07]
    np.testing.assert_allclose([result.lower, result.upper], [plausible.min(0), plausible.max(0)])
    assert rms(result, ARCH) < 30
    assert 0.15 < found["acceptance_rate"] < 0.6
    assert 0 < found["swap_rate"] < 1


def test_given_gammas_keep_their_order_and_a_large_one_is_uniform():
    table, asked = table_of(ARCH), [0.02, 1e4, 2.0, 0.2, 20.0]
    path = ntjax.invert(table, method="lcurve", gamma=asked).path
    assert [point.gamma for point in path] == asked
    assert np.ptp(path[1].profile) == 0
    for point in path:
        reported = point.residual + point.gamma * point.penalty
        assert reported == pytest.approx(cost(table, point.profile, point.gamma), rel=1e-4)


def test_seven_percent_rule():
    verdicts = []
    for seed in range(8):
        result = ntjax.invert(table_of([800.0], seed=seed), method="lcurve")
        gain = 1 - result.diagnostics["residual_lsq"] / result.diagnostics["residual_uniform"]
        # Just past 7% the corner itself may be flat, but then its bars are not.
        assert result.uniform == (gain < 0.07) == (result.upper.max() == result.lower.min())
        verdicts.append(result.uniform)
    assert set(verdicts) == {True, False}


def test_gas_past_the_range_gets_warnings():
    warnings = " ".join(ntjax.invert(table_of(ARCH + 700), method="lcurve").warnings)
    assert "pressed against the upper end" in warnings
    assert "poor fit" in warnings


def own_curvature(profile):
    bends = profile[1:-1] - (profile[:-2] + profile[2:]) / 2
    return jnp.linalg.norm(jnp.append(bends, profile[-1] - profile[-2]))


def test_a_users_penalty_and_rule_match_the_built_in_optimum_in_a_batch():
    tables = [table_of(ARCH, seed=seed) for seed in range(3)]
    options = {"method": "lcurve", "gamma": GAMMA}
    own = ntjax.batch(tables, regularizer=own_curvature, rule=lambda curve: jnp.array(1), **options)
    assert (own.gamma_chosen == 0.2).all()
    for table, costs in zip(
        tables, own.path_residual + own.path_gamma * own.path_penalty, strict=True
    ):
        best = [p.residual + p.gamma * p.penalty for p in ntjax.invert(table, **options).path]
        np.testing.assert_allclose(costs, best, rtol=0.02)


def test_a_penalty_that_is_no_scalar_is_refused():
    with pytest.raises(ntjax.InputError, match="to a scalar"):
        ntjax.invert(table_of(ARCH), method="lcurve", regularizer=jnp.diff)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("curvature", np.sqrt(10**2 + 20**2 + 10**2)),
        ("first_difference", np.sqrt(10**2 + 30**2 + 10**2)),
        ("third_difference", np.sqrt(60**2 + 50**2 + 0)),
        ("total_variation", 50),
        ("huber", 2.5 + 20 + 2.5),
        ("maximum_entropy", sum(t * np.log(t / 520) for t in (500, 510, 540, 530))),
    ],
)
def test_built_in_penalties(name, expected, float64):
    penalty = getattr(regularizers, name)
    assert penalty(jnp.array([500.0, 510, 540, 530])) == pytest.approx(expected, rel=1e-3)
    assert penalty(jnp.full(4, 700.0)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "name", ["corner", "maximum_curvature", "discrepancy", "gcv", "quasi_optimality"]
)
def test_each_rule_finds_the_corner_of_a_sharp_l(name, float64):
    residual = jnp.array([80.0, 40, 15, 3.4, 3.2, 3.1, 3.0])
    penalty = jnp.array([1.0, 1.4, 1.7, 2, 10, 50, 250])
    spread = jnp.array([0.0, 100, 170, 200, 205, 260, 400])
    profile = 700 + spread[:, None] * jnp.linspace(-1, 1, 5)
    parameters, gamma = jnp.array([2.0, 2.5, 3, 4, 5, 6, 7]), 10.0 ** -jnp.arange(7)
    curve = rules.LCurve(
        gamma, profile, jnp.ones(7), residual, penalty, parameters, 13.0, 1.0, 90.0, 3.0, 300.0
    )
    assert getattr(rules, name)(curve) == 3
