import numpy as np
import pandas
import pytest

import ntjax
from experiments.cases import bins_of
from experiments.hapi_reference import hapi_absorbance, load_table
from experiments.measured_cells import CELLS, invert_cell
from experiments.spectra import case_setup, measured
from tests.support import rms

pytestmark = pytest.mark.usefixtures("shared")


@pytest.mark.thorough
def test_spectra_with_an_exact_and_an_imperfect_line_list(shared):
    known, setup, errors = pandas.read_csv(shared / "cases/spectra/truth.csv"), case_setup(), []
    for file, column, truth in zip(known.file, known.column, bins_of(known), strict=True):
        result = ntjax.invert(ntjax.read_spectrum(shared / "cases/spectra" / file), setup)
        assert result.uniform == file.startswith("uniform")
        assert result.t_mean == pytest.approx(truth.mean(), abs=3)
        assert result.column == pytest.approx(column, rel=0.01)
        if "rough" in file and not result.uniform:
            errors.append(rms(result, truth))
    assert np.mean(errors) <= 22


@pytest.mark.parametrize("name", ["Furnace", "Furnace, Labfit file"])
def test_furnace(name):
    result = ntjax.invert(*measured(name))
    assert result.t_mean == pytest.approx(500, abs=15)
    assert 620 <= result.t_max <= 800


@pytest.mark.thorough
def test_room_cell():
    result = ntjax.invert(*measured("Room cell"))
    assert result.uniform
    assert 290 <= result.t_mean <= 304


@pytest.mark.thorough
def test_hot_cell():
    assert np.median(ntjax.invert(*measured("Hot cell")).temperature) == pytest.approx(1273, abs=90)


def test_carbon_monoxide_simulated_by_hapi(shared):
    path, axis = shared / "data/hitran_co_3iso_2000_2300cm.par", np.arange(2010, 2140, 0.01)
    table = load_table(path, (2005, 2145))
    absorbance = sum(hapi_absorbance(table, axis, t, 1.0, 0.01, 5) for t in (1100, 2200))
    spectrum = ntjax.Spectrum(axis, np.exp(-np.random.default_rng(0).normal(absorbance, 2e-4)))
    result = ntjax.invert(spectrum, ntjax.Setup(ntjax.read_lines(path), 1.0))
    assert not result.uniform
    assert (result.t_mean, result.column) == pytest.approx((1650, 0.02), rel=0.025)


@pytest.mark.thorough
@pytest.mark.parametrize("name", CELLS)
def test_cells_of_other_laboratories(name):
    result = invert_cell(cell := CELLS[name])
    assert result.uniform
    if "FTIR" in name:  # only the spectrometer's own temperature was logged
        assert 290 <= result.t_mean <= 312
    else:
        assert result.t_mean_lower <= cell.kelvin <= result.t_mean_upper


@pytest.mark.thorough
def test_a_cell_of_pure_carbon_monoxide_with_saturated_lines(shared):
    lines = ntjax.read_lines(shared / "data/hitran_co_3iso_2000_2300cm.par")
    setup = ntjax.Setup(lines, 50.06 / 760, mole_fraction=1, instrument=ntjax.Instrument.ftir(0.8))
    result = ntjax.invert(ntjax.read_spectrum(shared / "measured/co_50torr.csv"), setup)
    assert result.column == pytest.approx(0.829, rel=0.05)
    assert not any("detector" in warning for warning in result.warnings)
