"""Carry a calibration over to a far pressure or to a wider range of temperature.

Lines that are much broader need longer segments, so the band is laid out anew.
"""

from dataclasses import replace

import jax
import numpy as np

from ntjax.spectra._absorbance import host_absorbance
from ntjax.spectra._calibrate import lattice_about, with_loose_instrument
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._model import Model, build_model, with_features
from ntjax.spectra._programs import Frames
from ntjax.spectra._setup import HIGHEST_PRESSURE_ATM
from ntjax.spectra._state import PRESSURE_STEP, Trust
from ntjax.spectra._survey import average, survey

LAYOUT_STEP = 3 * PRESSURE_STEP  # of ln P between layouts


def carried_over(
    calibration: Calibration, layouts_up: int, t_range: tuple[float, float] | None
) -> Calibration:
    record, old, state = calibration.record, calibration.model, calibration.lattice.origin
    state = state._replace(log_pressure=state.log_pressure + layouts_up * LAYOUT_STEP)
    # The top layout may lie past the highest pressure that a set-up allows.
    setup = replace(
        record.setup, pressure_atm=min(float(np.exp(state.log_pressure)), HIGHEST_PRESSURE_ATM)
    )
    surveyed = survey(record.survey.wavenumber, setup, t_range or record.stated_range)
    quantity = old.readout.quantity
    absorbance = average(
        host_absorbance(record.signal[surveyed.points], quantity), surveyed.averaged
    )
    model = build_model(surveyed, quantity, state.values["axis"], absorbance)
    model = with_features(model, record.features)
    if record.instrument_was_fitted:
        model = with_loose_instrument(model)
    trust = _carried_trust(old, calibration.frame.trust, model, absorbance)
    frame = jax.device_get(Frames(model).build(state, trust))
    record = replace(record, setup=setup, survey=surveyed)
    return Calibration(model, lattice_about(frame), frame, record)


def _carried_trust(old: Model, trust: Trust, new: Model, absorbance: np.ndarray) -> Trust:
    before, after = old.readout, new.readout
    noise = np.interp(after.axis.mean(1), before.axis.mean(1), trust.noise)
    known, first = np.unique(old.candidates.lines.wavenumber, return_inverse=True)
    inflation = np.ones((known.size, trust.inflation.shape[1]))
    np.maximum.at(inflation, first, trust.inflation.swapaxes(1, 2))
    wanted = new.candidates.lines.wavenumber
    place = np.minimum(np.searchsorted(known, wanted), known.size - 1)
    inflation = np.where((known[place] == wanted)[..., None], inflation[place], 1)
    return trust._replace(
        noise=noise * np.sqrt(before.averaged / after.averaged),
        missing=~np.isfinite(after.segments.split(absorbance)),
        outlying=np.zeros(after.axis.shape, bool),
        inflation=inflation.swapaxes(1, 2),
    )
