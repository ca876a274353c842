"""The compiled programs of spectra, and the frames that they leave on the device."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from ntjax._core import polynomial
from ntjax._core.blocks import BlockLayout, BlockRunner, over_block
from ntjax._core.programs import MANY_SMALL_STEPS, QUICKEST_BUILD, WIDE_VECTORS, Program
from ntjax.spectra._calibration import MOST_ROUNDS
from ntjax.spectra._frame import Frame, build_frame
from ntjax.spectra._kernel import Kernel, compute_kernel, kernel_values
from ntjax.spectra._model import Model
from ntjax.spectra._reduction import Detail, Fault, Reduction, glance, reduce_spectrum
from ntjax.spectra._state import PRESSURE_STEP, Conditions, Lattice, State, Trust

_PATIENCE = 2  # rounds that a mask may go on flickering once all else has settled
_ONE_SPECTRUMS_BYTES = 200e6
_SPECTRA_ON_CPU = BlockLayout(4, 8)  # eight lanes fill the vector units
_COPIES_OF_SIGNAL, _BYTES_PER_SPECTRUM = 60, 1e6


def glance_at_block(*arguments: Any) -> Any:
    return over_block(glance, *arguments)


def reduce_block(*arguments: Any) -> Reduction:
    return over_block(lambda *one: reduce_spectrum(*one, heals=True)[0], *arguments)


def _lane_bytes(_: Any, signal_bytes: int) -> float:
    return _BYTES_PER_SPECTRUM + _COPIES_OF_SIGNAL * signal_bytes


glance_program = BlockRunner(
    Program(
        glance_at_block,
        purpose="the first look at a block of spectra",
        cpu_options=MANY_SMALL_STEPS,
    ),
    _SPECTRA_ON_CPU,
    _lane_bytes,
)
reduce_program = BlockRunner(
    Program(reduce_block, purpose="the reduction of a block of spectra", cpu_options=WIDE_VECTORS),
    _SPECTRA_ON_CPU,
    _lane_bytes,
)
_reduce_alone = Program(
    reduce_spectrum, purpose="the fit of one spectrum", cpu_options=QUICKEST_BUILD
)
_kernel = Program(
    compute_kernel,
    purpose="the absorption of the lines",
    cpu_options=MANY_SMALL_STEPS,
    stays_on_device=True,
)
_frame = Program(
    build_frame,
    purpose="the model of the errors",
    cpu_options=MANY_SMALL_STEPS,
    stays_on_device=True,
)


class Store:
    """The arrays that were used last, up to a number of bytes. Threads may share it."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._items: collections.OrderedDict[Hashable, tuple[Any, int]] = collections.OrderedDict()
        self._building: dict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Any]) -> Any:
        with self._lock:
            building = self._building[key]
        with building:
            if (item := self._items.get(key)) is None:
                value = build()
                item = value, sum(leaf.nbytes for leaf in jax.tree.leaves(value))
            with self._lock:
                self._items[key] = item
                self._items.move_to_end(key)
                while len(self._items) > 1 and self._bytes() > self._most_bytes:
                    self._building.pop(self._items.popitem(last=False)[0], None)
        return item[0]

    def _bytes(self) -> int:
        return sum(size for _, size in self._items.values())


def as_key(tree: Any) -> bytes:
    # Adding zero turns −0 into 0.
    return (np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)]) + 0.0).tobytes()


class Frames:
    """Builds the frames of one model. Kernels, which cost most, are kept in `store`."""

    def __init__(self, model: Model, store: Store | None = None, name: Hashable = None) -> None:
        with jax.enable_x64(True):
            self.model = jax.device_put(model)
        self._store, self._name = store or Store(_ONE_SPECTRUMS_BYTES), name

    def with_model(self, model: Model) -> "Frames":
        """For a model that has the same kernels."""
        return Frames(model, self._store, self._name)

    def _kernel_at(self, state: State, steps: int) -> Kernel:
        # Rounded, so that a state's neighbour is the next state's own.
        log_pressure = np.round(state.log_pressure + steps * PRESSURE_STEP, 12)
        arguments = log_pressure, kernel_values(self.model, state.values)
        key = self._name, "kernel", as_key(arguments)
        return self._store.get(key, lambda: _kernel(self.model, *arguments))

    def build(self, state: State, trust: Trust, any_pressure: bool = False) -> Frame:
        kernels = [
            self._kernel_at(state, steps) for steps in ((-1, 0, 1) if any_pressure else (0,))
        ]
        return _frame(self.model, state, trust, kernels)

    def shared(self, state: State, trust: Trust, any_pressure: bool) -> Frame:
        """`trust` must be the same in every call."""
        key = self._name, any_pressure, as_key(state)
        return self._store.get(key, lambda: self.build(state, trust, any_pressure))


def prepare_fit(
    model: Model, lattice: Lattice, start: tuple[State, Trust], spectrum: tuple[Any, Conditions]
) -> None:
    """Compile the programs of `fit_alone` that come after the kernel's."""
    gases, points = len(model.bands), model.bands[0].offset.size
    kernel = Kernel(
        np.empty((gases, polynomial.TERMS, points)),
        np.empty((gases, points)) if model.room else None,
    )
    _reduce_alone.prepare(
        model.readout, _frame.prepare(model, *start, [kernel]), lattice, *spectrum
    )


class OwnFit(NamedTuple):
    frame: Frame
    reduction: Reduction
    detail: Detail


def fit_alone(
    frames: Frames,
    lattice: Lattice,
    start: tuple[State, Trust],
    spectrum: tuple[np.ndarray, Conditions],
    any_pressure: bool = False,
    calm_rounds: int = 1,
) -> OwnFit:
    """Give one spectrum frames with its own noise and masks, until its state stays put.

    With no `calm_rounds`, only until it is near.
    """
    (state, trust), calm = start, 0
    signal, conditions = np.asarray(spectrum[0], float), spectrum[1]
    for _ in range(MOST_ROUNDS + calm_rounds):
        frame = frames.build(state, trust, any_pressure)
        found, detail = _reduce_alone(frames.model.readout, frame, lattice, signal, conditions)
        calm += bool(found.is_settled or found.is_near)  # near enough to size the errors
        enough = calm_rounds + _PATIENCE * (not found.is_suited)
        is_hopeless = found.fault == Fault.DARK or not np.isfinite(found.state.gas).all()
        if (
            is_hopeless
            or (found.is_settled and calm >= enough)
            or (found.is_near and not calm_rounds)
        ):
            break
        state, trust = next_start(OwnFit(frame, found, detail))
    return OwnFit(frame, found, detail)


def next_start(fit: OwnFit) -> tuple[State, Trust]:
    return fit.reduction.state._replace(log_noise=np.float64(0)), fit.detail.trust
