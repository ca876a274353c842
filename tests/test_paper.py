"""The paper's claims that hold. Rank 14 and 3% are in test_linear_solvers and test_auto."""

import numpy as np
import pandas
import pytest

import ntjax
from experiments.paper.__main__ import FIGURES, main
from experiments.paper.common import GRID, PROFILES, tsvd
from ntjax import physics, studies


@pytest.mark.thorough
def test_quick_mode_draws_every_figure(par_file, tmp_path):
    main(["--quick", "--lines", str(par_file), "--output", str(tmp_path)])
    assert {path.name for path in tmp_path.iterdir()} == {f"{n}.png" for n in FIGURES} | {
        "two_line_bias.gif"
    }


def test_tsvd_gains_nothing_past_about_fourteen_lines_and_goes_negative(float64):
    errors = {}
    for count in (5, 16, 185):
        density, _ = tsvd(PROFILES["flat_top"], np.linspace(0, 3000, count))
        found = np.asarray(physics.inverse_cdf(GRID, density))
        errors[count] = abs(found - studies.binned(PROFILES["flat_top"])).mean()
        assert density.min() < 0
    assert errors[16] < 0.5 * errors[5]
    assert errors[185] == pytest.approx(errors[16], rel=0.2)


def test_two_line_bias_on_the_stand_in_ramp(shared):
    ramp = ntjax.Profile(pandas.read_csv(shared / "cases/paper/truth.csv")["ramp"])
    assert studies.bias([315, 1006], ramp).two_line.bias == pytest.approx(-129, abs=1.5)
