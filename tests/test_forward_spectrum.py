from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.ndimage import gaussian_filter1d

import ntjax
from experiments.hapi_reference import hapi_absorbance, load_table, quiet_hapi
from ntjax.physics import prepare_band

GAS = ntjax.Profile([400.0, 1200.0])


@pytest.mark.parametrize(
    ("file", "low", "lineshape"),
    [
        ("H2O_HITRAN2016.par", 7178, "voigt"),
        ("H2O_sceg.data", 6915, "voigt"),
        ("H2O_sceg.data", 6915, "sdvoigt"),
        ("hitran_co_3iso_2000_2300cm.par", 2105, "voigt"),
        ("hitran_co_3iso_2000_2300cm.par", 2105, "sdvoigt"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no column sd_air")
def test_absorbance_is_within_a_thousandth_of_hapis_peak(shared, file, low, lineshape):
    path, axis = shared / "data" / file, np.arange(low, low + 4, 0.002)
    lines, table = ntjax.read_lines(path), load_table(path, (low - 2, low + 6))
    if lineshape == "sdvoigt":
        # Without an exponent Γ₂ outgrows Γ₀/1.5 in hot gas, and HAPI's widths turn negative.
        by_air = lines.by_air._replace(n_sd=lines.by_air.n)
        lines = replace(lines, by_air=by_air)
        with quiet_hapi() as hapi:
            columns = hapi.LOCAL_TABLE_CACHE[table]["data"]
            columns["n_sd_air"] = columns["n_air"]
    errors = []
    for kelvin, atm in [(296, 5 / 760), (2000, 5 / 760), (296, 1), (1000, 1), (296, 5), (2000, 5)]:
        setup = ntjax.Setup(
            lines, atm, mole_fraction=0.1, path_length_cm=1, lineshape=lineshape, wing=2
        )
        ours = ntjax.simulate_spectrum(ntjax.Profile([kelvin]), setup, axis).signal
        theirs = hapi_absorbance(table, axis, kelvin, atm, 0.1, 2, lineshape)
        errors.append(abs(ours - theirs).max() / theirs.max())
    print(f"worst error {max(errors):.4%}")
    assert max(errors) < 1e-3, errors


def test_segments_add_with_their_own_concentration_and_length(setup):
    axis = np.arange(6920, 6925, 0.01)
    both = ntjax.simulate_spectrum(ntjax.Profile([400, 1200], [0.01, 0.2], [3, 1]), setup, axis)
    parts = [
        ntjax.simulate_spectrum(
            ntjax.Profile([t]), replace(setup, mole_fraction=x, path_length_cm=cm), axis
        )
        for t, x, cm in ((400, 0.01, 75), (1200, 0.2, 25))
    ]
    np.testing.assert_allclose(both.signal, parts[0].signal + parts[1].signal, rtol=1e-12)


@pytest.mark.parametrize("instrument", [None, ntjax.Instrument(0.2)])
def test_a_point_does_not_depend_on_the_band(setup, instrument):
    axis, setup = np.arange(6920, 6925, 0.01), replace(setup, instrument=instrument)
    wide, narrow = (ntjax.simulate_spectrum(GAS, setup, a).signal for a in (axis, axis[203:211]))
    np.testing.assert_allclose(narrow, wide[203:211], rtol=1e-9)


def test_instrument_blurs_the_transmittance(setup):
    axis, thick = np.arange(6920, 6925, 0.002), replace(setup, path_length_cm=5000)
    sharp = ntjax.simulate_spectrum(GAS, thick, axis).signal
    coarse = replace(thick, instrument=ntjax.Instrument(0.2))
    blurred = ntjax.simulate_spectrum(GAS, coarse, axis).signal
    expected = -np.log(gaussian_filter1d(np.exp(-sharp), 100 / np.sqrt(8 * np.log(2)), truncate=6))
    np.testing.assert_allclose(blurred[300:-300], expected[300:-300], atol=5e-4 * expected.max())


def test_gradients_match_finite_differences(setup, float64):
    band = prepare_band(setup.lines, np.arange(6920, 6921, 0.01), 1.0)
    spectrum = jax.jit(lambda t, x, p: band.absorbance(1000 * t, x, 50.0, p))
    check_grads(spectrum, (np.array([0.5, 1.1]), np.array([0.02, 0.1]), 0.9), 1, ["rev"], eps=1e-6)


def test_too_hot_a_segment_is_refused(setup):
    with pytest.raises(ntjax.InputError, match="partition table"):
        ntjax.simulate_spectrum(ntjax.Profile([9000.0]), setup, np.arange(6920, 6925, 0.01))
