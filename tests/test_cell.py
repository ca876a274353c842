"""A reference cell."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy.signal import windows

import ntjax
from tests import gas
from tests.support import ARCH, AXIS, rms


@pytest.fixture(scope="module")
def nature(setup):
    """Each line is off the list, and together they are off by a wave in E″."""
    lines = gas.rough(setup.lines, 1, 0.03, 0.05)
    return replace(lines, strength=lines.strength * (1 + 0.03 * np.cos(lines.elower / 800)))


@pytest.fixture(scope="module")
def cell(nature, setup):
    return ntjax.calibrate_cell(
        [gas.measured(nature, t, t, cm=600) for t in (296, 1000)], setup, [296, 1000]
    )


def test_it_finds_each_lines_error_within_its_uncertainty(cell, nature, setup):
    shown = cell.is_shown
    assert shown.mean() > 0.4
    miss = (cell.strength_factor * setup.lines.strength / nature.strength)[shown]
    miss = miss / np.median(miss) - 1
    sigma = np.hypot(cell.strength_uc, np.linalg.norm(cell.shared_uc, axis=1))[shown]
    assert np.median(abs(miss)) < 0.008
    assert 0.2 < np.std(miss / sigma) < 1.5
    widths = (cell.width_factor * setup.lines.by_air.gamma / nature.by_air.gamma)[shown]
    assert np.median(abs(widths - 1)) < 0.02
    assert cell.trusted[0] <= 296 < 1000 <= cell.trusted[1]


@pytest.mark.thorough
def test_it_lowers_the_error_at_another_pressure_and_length(cell, nature, setup):
    paths = np.array(
        [ARCH[1::3], np.linspace(500, 1100, 10), np.linspace(0, 1, 10) ** 3 * 600 + 450]
    )
    spectra = [gas.measured(nature, p, seed, atm=1.2, cm=150) for seed, p in enumerate(paths)]
    setup, truth = replace(setup, pressure_atm=1.2), np.repeat(paths, 3, 1)
    before, after = (ntjax.batch(spectra, replace(setup, calibration=c)) for c in (None, cell))
    with_true_lines = ntjax.batch(spectra, replace(setup, lines=nature))
    assert rms(after, truth).mean() < 1.1 * rms(with_true_lines, truth).mean()
    assert rms(after, truth).mean() < 0.9 * rms(before, truth).mean()
    off_before, off_after = (abs(r.t_mean - truth.mean(1)).mean() for r in (before, after))
    assert off_after < 0.5 * off_before
    np.testing.assert_allclose(after.t_mean, truth.mean(1), atol=4)
    assert gas.inside(after, truth) > 0.8


def test_a_cold_cell_leaves_the_hot_lines_their_error(nature, setup):
    cold = ntjax.calibrate_cell(gas.measured(nature, 296), setup, 296)
    hot = cold.elower > 2500
    assert not cold.is_shown[hot].any()
    assert cold.strength_uc[hot].min() > 0.0249  # half the list's 5%
    assert cold.trusted[1] < 700


def test_the_command_and_its_file(command, cell, nature, par_file):
    signals = [gas.measured(nature, t, t, cm=600).signal for t in (296, 1000)]
    variables = {
        "intensity": (("sample", "wavenumber"), signals),
        "temperature": ("sample", [22.85, 726.85], {"units": "degC"}),
    }
    xarray.Dataset(variables, {"wavenumber": AXIS}).to_netcdf("stack.nc")
    gas_options = "--pressure 1atm --mole-fraction 0.05 --lines", par_file
    assert "Trusted" in command("calibrate stack.nc -o cell.nc", *gas_options).out
    assert Path("cell.nc.png").exists()
    with h5py.File("cell.nc") as file:
        assert {values.dtype.kind for values in file.values()} <= set("fi")
        assert file.attrs["format_version"] == 1
        np.testing.assert_allclose(file["strength_factor"], cell.strength_factor, rtol=1e-6)
    for job in ("batch stack.nc -o out.nc", "batch stack.nc -o out.nc --calibration cell.nc"):
        done = command(job, *gas_options)
    assert done.refused("other input or settings")
    ntjax.write_spectrum(gas.measured(nature, 700), "s.csv")
    table = command("ebin s.csv --calibration cell.nc --t0 700 --json", *gas_options).json
    assert np.std(table["snorm"][:6]) < 0.01 * np.mean(table["snorm"])
    assert command("invert s.csv --calibration stack.nc", *gas_options).refused("no calibration")


@pytest.mark.thorough
def test_the_instrument_function_is_learnt(nature, setup):
    def seen(kelvin):
        absorbed = gas.blurred(gas.absorbance(nature, kelvin, cm=300), windows.gaussian(101, 9))
        return ntjax.Spectrum(AXIS, gas.light(absorbed), "intensity")

    cell = ntjax.calibrate_cell(seen(900), replace(setup, instrument=ntjax.Instrument(0.2)), 900)
    result = ntjax.invert(seen(700), replace(setup, calibration=cell))
    assert result.diagnostics["resolution"] == pytest.approx(0.09 * 2.3548, rel=0.02)
    assert result.t_mean == pytest.approx(700, abs=4)
    assert not result.warnings


def test_refusals_name_their_cause(cell, nature, setup):
    with pytest.raises(ntjax.InputError, match="not uniform"):
        ntjax.calibrate_cell(gas.measured(nature, ARCH[::3]), setup, 800)
    with pytest.raises(
        ntjax.InputError, match=r"not near its stated temperature, but at (9|10)\d\d"
    ):
        ntjax.calibrate_cell(gas.measured(nature, 1000), setup, 727)
    with pytest.raises(ntjax.InputError, match="2 temperatures for 1 spectra"):
        ntjax.calibrate_cell(gas.measured(nature, 1000), setup, [296, 1000])
    with pytest.raises(ntjax.InputError, match="made for the list"):
        replace(setup, lines=nature, calibration=cell)
    narrow = replace(setup, calibration=replace(cell, band=np.array([6900.0, 6930.0])))
    for job in (ntjax.invert, ntjax.batch, ntjax.ebin):
        with pytest.raises(ntjax.InputError, match="give --band 6900"):
            job(gas.measured(nature, 1000), narrow)


def test_a_calibration_of_format_1_opens():
    stored = Path(__file__).parent / "format_1"
    lines = ntjax.read_lines(stored / "spectra/lines.par")
    cell = ntjax.Setup(lines, calibration=stored / "cell.nc").calibration
    assert (cell.temperature.tolist(), cell.strength_factor.size) == ([900], len(lines))
