"""Take a stack of spectra through the lattice of states, a block at a time.

Spectra that are at one state go to the device together. Where each goes next depends on it
alone, so neither do its results depend on its neighbours.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from ntjax._core.blocks import take_rows
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._contrast import contrast
from ntjax.spectra._model import LIGHT
from ntjax.spectra._programs import (
    Frames,
    Store,
    fit_alone,
    glance_program,
    reduce_program,
)
from ntjax.spectra._reduction import Fault, Reduction
from ntjax.spectra._state import Conditions, State, first_state

_MOST_GLANCES, _MOST_REDUCTIONS = 5, 4
_POINTS_FOR_SCALE = 32


class Router:
    """The frames of one calibration, which are built as spectra ask for them."""

    def __init__(self, calibration: Calibration, store: Store, name: Hashable) -> None:
        self.calibration = calibration
        self._frames = Frames(calibration.model, store, name)
        with jax.enable_x64(True):
            self._lattice = jax.device_put(calibration.lattice)

    def reduce(self, signals: np.ndarray, conditions: Conditions, any_pressure: bool) -> Reduction:
        """Unless `any_pressure`, all must be at the calibration's."""
        count, calibration = len(signals), self.calibration
        inputs = _in_float32(signals, calibration.model.readout.quantity), conditions
        start = first_state(calibration.lattice, conditions)
        states = jax.tree.map(
            lambda origin, value: np.array(np.broadcast_to(value, (count, *origin.shape))),
            calibration.lattice.origin,
            start,
        )
        pending = np.arange(count)
        for _ in range(_MOST_GLANCES):
            if pending.size:
                step = self._run(glance_program, states, inputs, pending, any_pressure)
                is_sound = _is_finite(step.state)
                _put(states, pending[is_sound], take_rows(step.state, is_sound))
                pending = pending[is_sound & ~step.is_settled & ~step.is_near]

        found, pending = None, np.arange(count)
        for _ in range(_MOST_REDUCTIONS):
            if pending.size:
                part = self._run(reduce_program, states, inputs, pending, any_pressure)
                found = part if found is None else _put(found, pending, part)
                goes_on = ~part.is_settled & part.is_suited & (part.fault == Fault.NONE)
                goes_on &= _is_finite(part.state)
                pending = pending[goes_on]
                _put(states, pending, take_rows(part.state, goes_on))
        assert found is not None
        is_served = found.is_settled & found.is_suited & (found.fault == Fault.NONE)
        for row in np.flatnonzero(~is_served & (found.fault != Fault.DARK)):
            if found.fault[row] == Fault.NONE or contrast(signals[row]) > 1:
                state = take_rows(states, row)._replace(log_noise=np.float64(0))
                spectrum = signals[row], take_rows(conditions, row)
                begin = state, calibration.frame.trust
                fit = fit_alone(self._frames, self._lattice, begin, spectrum, any_pressure)
                _put(found, row, fit.reduction)
        return found

    def _run(
        self, program: Callable, states: State, inputs: Any, rows: np.ndarray, any_pressure: bool
    ) -> Any:
        """The program's results for these rows, in their order."""
        leaves = jax.tree.leaves(take_rows(states, rows))
        places = np.hstack([leaf.reshape(rows.size, -1) for leaf in leaves])
        _, place = np.unique(places, axis=0, return_inverse=True)
        order, parts = np.argsort(place, kind="stable"), []
        for members in np.split(rows[order], np.cumsum(np.bincount(place))[:-1]):
            state = take_rows(states, members[0])
            frame = self._frames.shared(state, self.calibration.frame.trust, any_pressure)
            parts.append(
                program((self._frames.model.readout, frame, self._lattice), inputs, members)
            )
        back = np.argsort(order)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[back], *parts)


def _in_float32(signals: np.ndarray, quantity: str) -> np.ndarray:
    """Light may be on any scale, and is brought within float32's range."""
    if signals.dtype == np.float32:
        return signals
    size = np.ones((len(signals), 1))
    if quantity in LIGHT:
        sample = abs(signals[:, :: signals.shape[1] // _POINTS_FOR_SCALE + 1].astype(float))
        size = np.max(sample, 1, where=np.isfinite(sample), initial=0, keepdims=True)
    with np.errstate(over="ignore"):
        scaled = np.empty(signals.shape, np.float32)
        return np.multiply(signals, np.ldexp(1.0, -np.frexp(size)[1] + 1), scaled, casting="unsafe")


def _is_finite(states: State) -> np.ndarray:
    leaves = jax.tree.leaves(states)
    return np.all([np.isfinite(leaf.reshape(len(leaf), -1)).all(1) for leaf in leaves], 0)


def _put(stack: Any, rows: Any, part: Any) -> Any:
    for leaf, values in zip(jax.tree.leaves(stack), jax.tree.leaves(part), strict=True):
        leaf[rows] = values
    return stack
