"""Hot gas that could hide, and cold gas that could pass for two temperatures."""

from dataclasses import replace

import numpy as np
import pytest

import ntjax
from experiments.hapi_reference import quiet_hapi
from ntjax.studies import round_flame
from tests import gas
from tests.support import AXIS


def test_water_that_follows_the_temperature(setup):
    kelvin, fraction = round_flame((np.arange(30) + 0.5) / 6)
    zones = zip(kelvin, fraction, strict=True)
    absorbed = sum(gas.absorbance(setup.lines, round(t), 1, x, 100 / 30) for t, x in zones)
    result = ntjax.invert(ntjax.Spectrum(AXIS, gas.light(absorbed)), replace(setup, stray_light=0))
    assert not any("poor fit" in warning for warning in result.warnings)
    assert result.t_mean == pytest.approx(np.average(kelvin, weights=fraction), rel=0.04)
    assert result.t_mean_lower_by_length < kelvin.mean() < result.t_mean_upper_by_length
    assert result.t_mean_upper_by_length < result.t_mean - 100
    assert result.t_max_lower < kelvin.max() < result.t_max_upper


@pytest.mark.thorough
def test_a_list_without_the_hot_lines_does_not_rule_hot_gas_out(setup):
    cool = replace(setup, lines=setup.lines.select(setup.lines.elower < 900))
    result = ntjax.invert(gas.measured(setup.lines, [300, 300, 300, 1100]), cool)
    assert result.t_max_upper > 1100
    assert any("hotter gas may hide" in warning for warning in result.warnings)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("correlation", "mixing", "narrowing", "cm"),
    [(0.25, 0, 0.4, 100), (0, 0.003, 0.4, 100), (0, 0.003, 0.8, 1500)],
)
def test_a_shape_that_the_model_lacks_is_no_second_temperature(
    setup, monkeypatch, correlation, mixing, narrowing, cm
):
    def hartmann_tran(axis, centre, doppler, lorentz, _):
        if not axis.size:
            return axis
        with quiet_hapi() as hapi:
            shape = lorentz, 0.12 * lorentz, 0, 0, narrowing * lorentz, correlation
            real, imaginary = hapi.pcqsdhc(centre, doppler, *shape, axis)
        return real + mixing * np.sin(centre) * imaginary

    monkeypatch.setattr(gas, "_profile", hartmann_tran)
    few = replace(
        setup.lines.select(np.arange(4)),
        wavenumber=np.array([6930.5, 6931.4, 6932.6, 6933.5]),
        strength=np.array([4, 3, 1, 0.4]) * 1e-22,
        elower=np.array([60.0, 200, 450, 700]),
    )
    axis = np.arange(6930, 6934, 0.004)
    absorbed = gas.absorbance(few, 296, 0.1, 0.01, cm, axis)
    noisy = np.random.default_rng(0).normal(absorbed, absorbed.max() / 2e4)
    result = ntjax.invert(ntjax.Spectrum(axis, noisy, "absorbance"), ntjax.Setup(few, 0.1))
    assert result.uniform
    assert result.t_mean_lower < 296 < result.t_mean_upper
