"""What someone at a prompt sees: summaries, datasets, figures and notices."""

import re
import sys

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from matplotlib.image import imread

import ntjax
from ntjax._core.programs import Program
from tests.support import ARCH, table_of


@pytest.fixture(scope="module")
def result():
    return ntjax.invert(table_of(ARCH))


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_values_print_a_summary(result, spectrum, setup):
    for value, words in (
        (result, f"hottest {result.t_max:.0f} K ({result.t_max_lower:.0f} to"),
        (spectrum, "6,000 points"),
        (setup.lines, "240 lines"),
        (setup, "mole_fraction=0.05"),
        (ntjax.calibrate(spectrum, setup), "at 1 atm"),
        (ntjax.Profile(ARCH), "30 segments"),
    ):
        assert words in repr(value)
        assert len(repr(value)) < 120


def test_a_result_converts_to_xarray(result):
    dataset = result.to_xarray()
    np.testing.assert_array_equal(dataset.temperature, result.temperature)
    assert dataset.draws.sizes == {"draw": 600, "bin": 30}
    assert (dataset.t_max.item(), dataset.t_max.units) == (result.t_max, "K")


def test_plots_take_axes_and_a_resolution(result, tmp_path):
    figure = Figure()
    axes = figure.add_subplot()
    assert result.plot(ax=axes) is figure
    assert (figure.axes, legend(axes)) == ([axes], ["90% interval", "best estimate"])
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.temperature)
    for dpi in (40, 80):
        result.plot(tmp_path / f"{dpi}.png", dpi=dpi)
    assert len(imread(tmp_path / "80.png")) == 2 * len(imread(tmp_path / "40.png"))
    with pytest.raises(ntjax.InputError, match="Matplotlib axes"):
        result.plot(ax=figure)


def test_a_batch_is_drawn_against_its_own_time():
    tables, ms = [table_of(ARCH + rise) for rise in (100, 0, 50)], [9.0, 1.0, 2.5]
    stack = xarray.Dataset(
        {"snorm": (("shot", "line"), [table.snorm for table in tables])},
        {"elower": ("line", tables[0].elower), "time": ("shot", ms, {"units": "ms"})},
        {"t0": 700},
    )
    results = ntjax.batch(stack, method="fast")
    image, hottest = ntjax.plot_batch(results).axes
    np.testing.assert_array_equal(
        image.collections[0].get_array().T, results.temperature[[1, 2, 0]]
    )
    np.testing.assert_array_equal(hottest.lines[0].get_xdata(), sorted(ms))
    assert hottest.get_xlabel() == "time (ms)"
    assert "hottest bin: 90% interval" in legend(hottest)
    with pytest.raises(ntjax.InputError, match="no coordinate angle"):
        ntjax.plot_batch(results, x="angle")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    program = Program(lambda value: 2 * value, None, purpose="the doubling")
    assert [program(1.0), program(2.0)] == [2, 4]
    assert bool(re.search(r"Compiling the doubling… \d+ s", capsys.readouterr().err)) == is_terminal
