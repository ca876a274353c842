"""Carry a calibration over to a far pressure or to a wider range of temperature.

Lines that are much broader need longer segments, so the windows are laid out anew.
"""

from dataclasses import replace

import numpy as np

from ntjax._core import polynomial
from ntjax.spectra.effects.broadening import PRESSURE_SPACING
from ntjax.spectra.effects.parameters import AXIS_TERMS
from ntjax.spectra.fit.calibrate import restarted, surveyed
from ntjax.spectra.fit.calibration import Calibration
from ntjax.spectra.fit.loop import State, WindowState
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Layout
from ntjax.spectra.linearise.guess import Guess
from ntjax.spectra.reduce.error_model import first_error_model
from ntjax.spectra.setup.conditions import HIGHEST_PRESSURE_ATM, pressure_of

LAYOUT_STEP = 10 * PRESSURE_SPACING  # of ln P between layouts


def carried_over(
    calibration: Calibration, layouts_up: int, t_range: tuple[float, float]
) -> tuple[Beam, list[Layout], State]:
    """With the state that spectra start from there."""
    record, start, reference = calibration.record, calibration.start, calibration.record.reference
    if layouts_up:  # the top layout may lie past the highest pressure that a set-up allows
        pressure = min(
            pressure_of(reference.setup) * np.exp(layouts_up * LAYOUT_STEP), HIGHEST_PRESSURE_ATM
        )
        reference = replace(reference, setup=replace(reference.setup, pressure_atm=pressure))
    features = [
        old.features._replace(displacement=window.guess.own[:AXIS_TERMS])
        for old, window in zip(record.layouts, start.windows, strict=True)
    ]
    beam, layouts = reference.laid_out(surveyed(reference, t_range), features)

    def carried(old: Layout, new: Layout, state: WindowState) -> WindowState:
        errors, is_real = state.guess.errors, old.segments.valid[:, 0]
        before, after = (each.segments.split(each.survey.axis).mean(1) for each in (old, new))
        noise = np.interp(after, before[is_real], errors.noise[is_real])
        errors = first_error_model(
            new.window, beam.priors, new.absorbance(reference.signal)
        )._replace(
            noise=noise * np.sqrt(old.survey.averaged / new.survey.averaged),
            line_scale=errors.line_scale,
        )
        return state._replace(guess=state.guess._replace(errors=errors))

    in_new_nodes = polynomial.mean_node_weights(
        polynomial.to_unit(calibration.beam.kelvin, beam.t_range)[:, None]
    )
    windows = tuple(map(carried, record.layouts, layouts, start.windows))
    state = State(
        Guess(start.guess.gas @ in_new_nodes, start.guess.shared), start.progress, windows
    )
    return beam, layouts, restarted(beam, state, learning=0)
