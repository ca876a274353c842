"""A calibration, and the pure function from a signal to its `Problem`."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ntjax._core import polynomial
from ntjax._core.errors import InputError
from ntjax._core.linalg import left_singular_vectors
from ntjax._core.problem import ROWS, Problem
from ntjax.solve import require_float64
from ntjax.spectra._frame import Frame, build_frame
from ntjax.spectra._kernel import Kernel, compute_kernel, kernel_values
from ntjax.spectra._model import Features, Model
from ntjax.spectra._reduction import Fault, reduce_spectrum
from ntjax.spectra._setup import Setup
from ntjax.spectra._state import PRESSURE_STEP, Conditions, Lattice, State, Trust, first_state
from ntjax.spectra._survey import Survey

MOST_ROUNDS = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """What the host keeps of a calibration."""

    setup: Setup  # as given, with what the spectrum's file and the fit added
    survey: Survey
    signal: np.ndarray
    ftir: tuple[float, str] | None  # as the spectrum's file states it
    stated_range: tuple[float, float] | None  # what the gas is modelled over, beyond the usual
    features: Features
    instrument_was_fitted: bool


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """What one spectrum teaches about a set-up. A frozen pytree; `ntjax.calibrate` makes one.

    Its fields are internal. They are NumPy arrays, since pickling would turn JAX's into float32.
    """

    model: Model
    lattice: Lattice
    frame: Frame  # in the state of that spectrum
    record: Record = dataclasses.field(metadata={"static": True})

    def __repr__(self) -> str:
        survey, lines = self.record.survey, self.record.setup.lines
        return (
            f"<Calibration on {lines.name} in {survey.axis[0]:.6g}–{survey.axis[-1]:.6g} cm⁻¹ at "
            f"{survey.setup.pressure_atm:.3g} atm>"
        )

    @property
    def conditions(self) -> Conditions:
        """Those of the spectrum that it was made from."""
        stated = self.model.readout.priors["mole_fraction"].mean[0]
        return Conditions(self.lattice.origin.log_pressure, stated)

    def problem(
        self, signal: Float[ArrayLike, " points"], pressure_atm: ArrayLike | None = None
    ) -> Problem:
        """Reduce a spectrum on the same rising axis. Pure: fit for `jit`, `vmap` and `grad`.

        The column is in atm·cm. The problem holds NaN if the signal is dark or does not match.
        Call it inside `with jax.enable_x64():`.

        Args:
            signal: The same quantity as was calibrated on. NaN marks a point to leave out.
            pressure_atm: By default the calibration's.
        """
        require_float64()
        signal, expected = jnp.asarray(signal, float), self.record.survey.wavenumber.shape
        if signal.shape != expected:
            raise InputError(
                f"the signal has shape {signal.shape}, and the calibration's axis {expected}; "
                "give one spectrum on that axis, and use jax.vmap for many"
            )
        conditions = self.conditions
        if pressure_atm is not None:
            conditions = conditions._replace(log_pressure=jnp.log(jnp.asarray(pressure_atm, float)))
        home = self.frame if pressure_atm is None else None
        return _problem(self.model, self.lattice, self.frame.trust, home, signal, conditions)


def as_problem(kernel: Any, data: Any, t_range: Any) -> Problem:
    """From a `Reduction`'s kernel and data, of one spectrum or of a stack. NumPy or JAX.

    The residual of the spectrum's many points is left out: no distribution could change it by
    the 7% that the paper's rule asks for. The spectrum's own χ² is reported instead.
    """
    zero: Any = np.zeros(data.shape[:-1])
    whole_range = t_range + zero[..., None]
    return Problem(polynomial.interpolant(kernel), data, zero, zero + ROWS, whole_range, zero == 0)


def _frame_at(model: Model, state: State, trust: Trust, any_pressure: bool) -> Frame:
    values = kernel_values(model, state.values)
    steps = np.array([-1, 0, 1] if any_pressure else [0]) * PRESSURE_STEP
    stack = lax.map(lambda step: compute_kernel(model, state.log_pressure + step, values), steps)
    kernels: list[Kernel] = [jax.tree.map(lambda v, i=i: v[i], stack) for i in range(steps.size)]
    return build_frame(model, state, trust, kernels)


def _settled_frame(
    model: Model,
    lattice: Lattice,
    shared: Trust,
    home: Frame | None,
    signal: Array,
    conditions: Conditions,
) -> Frame:
    """The route that `_lattice` steers from the host, here on the device and with no cache."""

    def build(state: State, trust: Trust) -> Frame:
        return _frame_at(model, state, trust, any_pressure=home is None)

    def step(carry: tuple) -> tuple:
        _, state, trust, is_own, _, rounds = carry
        if home is None:
            frame = build(state, trust)
        else:
            frame = lax.cond(rounds == 0, lambda *_: home, build, state, trust)
        found, detail = reduce_spectrum(model.readout, frame, lattice, signal, conditions)
        is_own |= ~found.is_suited & (found.is_settled | (rounds >= 2))
        state = found.state._replace(log_noise=jnp.where(is_own, 0, found.state.log_noise))
        trust = jax.tree.map(lambda own, old: jnp.where(is_own, own, old), detail.trust, trust)
        is_done = (found.is_settled & found.is_suited) | (found.fault == Fault.DARK)
        return frame, state, trust, is_own, is_done, rounds + 1

    state = first_state(lattice, conditions)
    blank = jax.tree.map(jnp.zeros_like, home or jax.eval_shape(build, state, shared))
    start = blank, state, shared, False, False, 0
    return lax.while_loop(lambda carry: ~carry[4] & (carry[5] < MOST_ROUNDS), step, start)[0]


@jax.jit
def _problem(
    model: Model,
    lattice: Lattice,
    shared: Trust,
    home: Frame | None,
    signal: Array,
    conditions: Conditions,
) -> Problem:
    # A frame is chosen from a lattice, so it is constant near almost every signal. One signal
    # at a time, so that each does only the work that it needs.
    fixed = lax.stop_gradient((model, lattice, shared, home, signal, conditions))
    frame = jax.custom_batching.sequential_vmap(_settled_frame)(*fixed)
    found = reduce_spectrum(model.readout, frame, lattice, signal, conditions)[0]
    kernel = lax.stop_gradient(jnp.nan_to_num(found.kernel[0]))
    unit = kernel / (jnp.linalg.norm(kernel, axis=0) + 1e-300)
    rotation = left_singular_vectors(unit)[:, :ROWS].T
    data = jnp.where(found.fault == Fault.NONE, 1, jnp.nan) * (rotation @ found.data[0])
    problem = as_problem(rotation @ found.kernel[0], data, model.readout.t_range)
    # The floor keeps the misfit differentiable where a fit is exact.
    return jax.tree.map(jnp.asarray, problem._replace(dropped=jnp.asarray(1e-6)))
