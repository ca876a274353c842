import jax
import numpy as np
import pytest
import scipy.optimize

import ntjax
from experiments.cases import ENERGIES
from ntjax import studies
from tests.support import ARCH, RAMP, kernel, table_of


def test_both_thermometers_are_right_on_uniform_gas():
    table = table_of([1043.0], noise=0)
    assert studies.two_line_temperature(table.elower[:2], table.snorm[:2], 700) == pytest.approx(
        1043
    )
    assert studies.broadband_temperature(table) == pytest.approx(1043, abs=0.05)
    slope = jax.grad(lambda s: studies.two_line_temperature(np.array([0.0, 1000.0]), s, 700.0))(
        np.ones(2)
    )
    assert slope[1] == pytest.approx(700**2 / 1438.777, rel=1e-4)


def test_broadband_thermometer_agrees_with_scipy():
    table, strength = table_of(RAMP, noise=0), np.exp(-ENERGIES / 900)

    def misfit(kelvin):
        return scipy.optimize.nnls(
            strength[:, None] * kernel(ENERGIES, [kelvin]), strength * table.snorm
        )[1]

    expected = scipy.optimize.minimize_scalar(misfit, bounds=(400, 1000)).x
    assert studies.broadband_temperature(table, strength) == pytest.approx(expected, abs=0.1)


def test_bias_and_the_least_biased_choices(setup):
    found = studies.bias(setup.lines, ntjax.Profile(RAMP), best_band=5)
    assert found.broadband.bias < -20  # the paper: broadband fits read low
    assert abs(found.best_pair.bias) < abs(found.two_line.bias)
    assert abs(studies.bias(np.linspace(0, 3300, 40), ntjax.Profile(RAMP)).best_pair.bias) < 1
    assert abs(found.best_band.bias) < abs(found.broadband.bias)
    inside = setup.lines.within(*found.best_band.band).elower
    assert set(found.best_band.elower) <= set(inside)


def test_bias_is_from_the_column_weighted_mean():
    found = studies.bias([300, 1000], ntjax.Profile([500, 1000], [0.01, 0.03]))
    snorm = kernel([300, 1000], [500, 1000]) @ [0.25, 0.75]
    assert found.t_mean == pytest.approx(875)
    assert found.two_line.temperature == pytest.approx(
        studies.two_line_temperature([300, 1000], snorm, 700), abs=0.01
    )


def test_chosen_lines_beat_the_strongest(setup):
    found = studies.resolve(
        setup.lines, ntjax.Profile(ARCH), noise=0.002, best_lines=6, best_band=3, draws=32
    )
    assert found.best_lines.rms_error < 0.8 * found.strongest_lines.rms_error
    assert found.all_lines.rms_error < found.best_band.rms_error
    assert np.ptp(found.best_band.wavenumber) <= 3


def test_resolve_reports_the_rank(command):
    quiet, noisy = (
        command(f"resolve --elower 0:3000:100 --noise {n} --json --plot r.png").json
        for n in (1e-4, 0.02)
    )
    assert quiet["rank"] == noisy["rank"] == 14
    assert noisy["usable_rank"] < quiet["usable_rank"] < 14
    assert quiet["all_lines"]["t_max_error"] < noisy["all_lines"]["t_max_error"]
