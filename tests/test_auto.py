from dataclasses import replace

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ntjax
from experiments.accuracy import score
from experiments.cases import ENERGIES, bins_of, case_tables
from tests.support import ARCH, RAMP, kernel, rms, table_of


def test_required_accuracy_on_the_cases(shared):
    known, tables = pandas.read_csv(shared / "cases/linestrengths_truth.csv"), case_tables()
    auto, fast = (
        score(
            ntjax.batch(tables, method=m),
            bins_of(known),
            known.noise.values,
            known.family.to_numpy(str),
        )
        for m in ("auto", "fast")
    )
    assert auto["rms"] <= 26
    assert auto["t_max"] <= 42
    assert min(*auto["coverage"], *auto["t_max_and_mean_coverage"]) >= 0.85
    assert min(auto["families"].values()) >= 0.7
    assert auto["width"] <= 115  # with the hottest bins, which are drawn wider on purpose
    assert auto["false_alarms"] <= 0.05
    assert auto["found"] >= 0.95
    assert fast["rms"] <= 1.15 * auto["rms"]


@pytest.mark.parametrize("name", ["uniform", "flat_top", "boundary_layer", "ramp"])
def test_the_papers_cases_come_within_three_percent(shared, name):
    truth = pandas.read_csv(shared / "cases/paper/truth.csv")[name]
    result = ntjax.invert(ntjax.read(shared / f"cases/paper/{name}.csv", t0=700))
    np.testing.assert_allclose(result.temperature, truth, rtol=0.03)
    assert result.uniform == (name == "uniform")


def test_uniform_gas_is_called_uniform_with_a_tight_mean():
    result = ntjax.invert(table_of([913.0]))
    assert result.uniform
    assert result.t_mean == pytest.approx(913, abs=1.5)
    assert result.t_mean_lower < result.t_mean < result.t_mean_upper < result.t_mean_lower + 5


def test_noise_is_estimated_when_unstated_or_understated():
    table = table_of(ARCH, 0.005)
    stated = ntjax.invert(table)
    unstated, understated = (
        ntjax.invert(replace(table, snorm_uc=u)) for u in (None, table.snorm_uc / 10)
    )
    for result in (unstated, understated):
        assert rms(result, stated.temperature) < 15
        assert np.mean(result.upper - result.lower) == pytest.approx(
            np.mean(stated.upper - stated.lower), rel=0.3
        )
    assert "poor fit" in understated.warnings[0]
    assert not stated.warnings


@pytest.mark.parametrize("line", [0, 5, 12])
def test_an_outlying_line_is_named_and_left_out(line):
    table = table_of(ARCH)
    result = ntjax.invert(replace(table, snorm=table.snorm * (1 + 0.3 * (np.arange(13) == line))))
    assert f"E″ = {ENERGIES[line]:g} " in result.warnings[0]
    assert rms(result, ARCH) < 30


def test_an_error_common_to_all_lines_affects_only_the_column():
    table = table_of(ARCH)
    common = 0.05**2 * np.outer(table.snorm, table.snorm) + np.diag(table.snorm_uc**2)
    assert rms(ntjax.invert(replace(table, covariance=common)), ntjax.invert(table).temperature) < 4


def test_the_default_range_widens_and_a_stated_one_does_not():
    flame = np.linspace(1000, 2500, 30)
    table = table_of(flame, elower=2 * ENERGIES, t0=1500.0, molecule=5)
    result = ntjax.invert(table)
    assert result.t_range[1] > 2500
    assert rms(result, flame) < 80
    assert ntjax.invert(table_of([260.0], elower=ENERGIES / 3)).t_mean == pytest.approx(260, abs=1)
    bounded = ntjax.invert(table, t_range=(300, 1900))
    assert bounded.t_max <= 1900
    assert any("upper end" in warning for warning in bounded.warnings)


def test_what_the_user_knows_narrows_the_interval():
    table = table_of(ARCH, 0.02)
    free, walled, capped = (
        ntjax.invert(table, **k) for k in ({}, {"t_wall": 400}, {"t_ceiling": 1020})
    )
    assert walled.upper[0] - walled.lower[0] < 0.8 * (free.upper[0] - free.lower[0])
    assert walled.lower[0] < ARCH[0] < walled.upper[0]
    assert capped.t_max_upper <= 1020.01 < free.t_max_upper


def test_float32_changes_less_than_the_seed_does():
    tables = [table_of(ARCH, noise, seed) for noise in (1e-3, 1e-2) for seed in range(4)]
    base, single, reseeded = (
        ntjax.batch(tables, method="fast", **v) for v in ({}, {"precision": "float32"}, {"seed": 1})
    )
    assert (
        rms(single, base.temperature.values).mean() < rms(reseeded, base.temperature.values).mean()
    )


@given(
    st.permutations(range(13)),
    st.floats(1e-6, 1e6),
    st.sampled_from([296.0, 555.0, 1400.0]),
    st.integers(0, 2),
)
def test_order_scale_t0_and_duplicates_leave_the_distribution_unchanged(order, scale, t0, copies):
    table = table_of(RAMP)
    factor = scale * kernel(ENERGIES, [700.0], t0)[:, 0]
    rows = np.array(order + order[:copies])
    errors = (table.snorm_uc * factor * np.sqrt(np.bincount(rows)))[rows]
    changed = ntjax.Linestrengths(ENERGIES[rows], (table.snorm * factor)[rows], errors, t0=t0)
    # Duplicates change the count of lines, and with it the draws of the noise level.
    assert rms(ntjax.invert(changed), ntjax.invert(table).temperature) < (2 if copies else 0.01)


@given(
    st.lists(
        st.tuples(st.floats(0, 9000), st.floats(-1, 1e4), st.floats(1e-9, 10)),
        min_size=3,
        max_size=16,
    ),
    st.booleans(),
)
def test_any_table_gives_an_ordered_result_or_says_why_not(rows, stated):
    elower, snorm, errors = np.array(rows).T
    try:
        result = ntjax.invert(
            ntjax.Linestrengths(elower, snorm, errors if stated else None, t0=700)
        )
    except ntjax.InputError as error:
        assert error.status in ("too_few_lines", "no_signal", "no_fit")
    else:
        assert np.all(np.diff(result.temperature) >= 0)
        assert np.all((result.lower <= result.temperature) & (result.temperature <= result.upper))
