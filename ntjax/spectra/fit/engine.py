"""The loop for a stack of spectra, steered from the host.

Spectra that are at one guess go to the device together, and share its frame.
"""

import collections
import functools
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np

from ntjax._core.arrays import put_rows, take_rows
from ntjax._core.blocks import BlockLayout, BlockRunner, over_block
from ntjax._core.programs import MANY_SMALL_STEPS, QUICK_BUILD, Program
from ntjax._core.store import Store
from ntjax.spectra.effects.parameters import AXIS_TERMS
from ntjax.spectra.fit import loop
from ntjax.spectra.fit.lattice import FOR_ONE, Lattice, areas_at_knots
from ntjax.spectra.fit.loop import Conditions, Findings, State, Status, WindowStep
from ntjax.spectra.fit.problems import Problems, conclude
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Layout
from ntjax.spectra.linearise.frame import Frame, linearise
from ntjax.spectra.linearise.kernel import compute_kernel

_ONE_SPECTRUMS_BYTES = 200e6
_COPIES_OF_SPECTRUM, _BYTES_PER_SPECTRUM = 60, 1e6
_POINTS_IN_CACHE = 200_000  # of signals on the host, to stay in the cache


def step_windows(*arguments: Any) -> WindowStep:
    return over_block(loop.step_window, *arguments)


def advance_beams(*arguments: Any) -> Any:
    return over_block(loop.advance, *arguments)


def conclude_beams(*arguments: Any) -> Problems:
    return over_block(conclude, *arguments)


def _in_blocks(function: Any, purpose: str, options: dict, layout: BlockLayout) -> BlockRunner:
    program = Program(function, purpose=purpose, cpu_options=options)
    return BlockRunner(
        program, layout, lambda _, own: _BYTES_PER_SPECTRUM + _COPIES_OF_SPECTRUM * own
    )


# Eight lanes fill a CPU's vector units, and LAPACK takes one matrix at a time anyway.
_step_windows = _in_blocks(step_windows, "the reduction of spectra", QUICK_BUILD, BlockLayout(1, 8))
_advance = _in_blocks(advance_beams, "the fit of the gas", QUICK_BUILD, BlockLayout(32, 1))
_conclude = _in_blocks(conclude_beams, "the last step of the fit", QUICK_BUILD, BlockLayout(32, 1))
_of_frames = functools.partial(Program, cpu_options=MANY_SMALL_STEPS, stays_on_device=True)
_kernel = _of_frames(compute_kernel, purpose="the absorption of the lines")
_linearise = _of_frames(linearise, purpose="the model of the errors")


def _key(*arrays: np.ndarray) -> bytes:
    return (np.concatenate(arrays, None) + 0.0).tobytes()  # adding zero turns −0 into 0


class Engine:
    """Fits spectra on one beam's layouts. Kernels and shared frames are kept in `store`."""

    def __init__(
        self,
        beam: Beam,
        layouts: Sequence[Layout],
        store: Store | None = None,
        name: Hashable = None,
    ) -> None:
        self.beam, self.layouts = beam, layouts
        self.store, self._name = store or Store(_ONE_SPECTRUMS_BYTES), name
        self._latest: dict[int, tuple[Hashable, Frame]] = {}
        with jax.enable_x64(True):
            self._beam, self._windows = jax.device_put((beam, [each.window for each in layouts]))

    def frame(self, index: int, state: State) -> Frame:
        """Of one window of one spectrum, on the device."""
        window, (local, learning) = self._windows[index], state.windows[index]
        axis = local.own * (np.arange(local.own.size) < AXIS_TERMS) * (window.optics is None)

        def build() -> Frame:
            key = self._name, index, _key(state.guess.shared, axis)
            kernel = self.store.get(
                key, lambda: _kernel(self._beam, window, state.guess.shared, axis)
            )
            return _linearise(self._beam, window, state.guess, local, kernel)

        key = self._name, index, _key(*state.guess, local.own, local.errors.noise)
        if not learning:
            return self.store.get(key, build)
        # One spectrum's own frame is wanted again only to inspect its fit.
        own_key, latest = (key, _key(*local.errors)), self._latest.get(index)
        if latest is None or latest[0] != own_key:
            latest = self._latest[index] = own_key, build()
        return latest[1]

    def frames(self, state: State) -> list[Frame]:
        """Of one spectrum, on the host."""
        return [jax.device_get(self.frame(index, state)) for index in range(len(self.layouts))]

    def settle(
        self, lattice: Lattice, start: State, signals: np.ndarray, conditions: Conditions
    ) -> tuple[State, Findings]:
        """Each spectrum's last state, and what was found about it. `start` is one for all."""
        rows, found = np.arange(len(signals)), None
        absorbances = [self._absorbance(layout, signals) for layout in self.layouts]
        state = jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], rows.size, 0), start)
        # Rows are written in place below, so no two leaves may be one array.
        state = jax.tree.map(np.array, loop.init(self.beam, state, conditions))

        while rows.size:
            active = state if found is None else take_rows(state, rows)
            moved, part = self._step(lattice, start, active, (absorbances, conditions), rows)
            found = part if found is None else put_rows(found, rows, part)
            goes_on = part.estimate.status == Status.MOVING
            rows = rows[goes_on]
            put_rows(state, rows, moved if goes_on.all() else take_rows(moved, goes_on))
        assert found is not None
        return state, found

    def look(self, state: State, signal: np.ndarray, conditions: Conditions) -> Findings:
        """One thorough step for one spectrum, which takes its areas to be the guess's."""
        areas = areas_at_knots(self.beam.knot_strength, state.guess.gas)
        state = state._replace(progress=state.progress._replace(areas=areas, is_near=np.True_))
        stack, conditions = jax.tree.map(lambda leaf: np.asarray(leaf)[None], (state, conditions))
        absorbances = [self._absorbance(layout, signal[None]) for layout in self.layouts]
        return take_rows(
            self._step(FOR_ONE, state, stack, (absorbances, conditions), np.arange(1))[1], 0
        )

    def _step(
        self, lattice: Lattice, start: State, state: State, measured: tuple, rows: np.ndarray
    ) -> tuple[State, Findings]:
        """`state` is of these rows of what was `measured`."""

        def reduce(state: State) -> list[WindowStep]:
            each = enumerate(measured[0])
            return [self._step_window(i, lattice, start, values, rows, state) for i, values in each]

        def advance(*stack: Any) -> Any:
            return _advance((self._beam, lattice, start.guess.shared), stack, np.arange(rows.size))

        return loop.step(reduce, advance, state, take_rows(measured[1], rows))

    def problems(self, estimates: loop.BeamEstimate) -> Problems:
        return _conclude((self._beam,), (estimates,), np.arange(len(estimates.status)))

    @staticmethod
    def _absorbance(layout: Layout, signals: np.ndarray) -> np.ndarray:
        values = np.empty((len(signals), *layout.window.valid.shape), np.float32)
        step = max(_POINTS_IN_CACHE // layout.survey.extent.wavenumber.size, 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(signals), step):
                values[first : first + step] = layout.absorbance(signals[first : first + step])
        return values

    def _step_window(
        self,
        index: int,
        lattice: Lattice,
        start: State,
        absorbance: np.ndarray,
        rows: np.ndarray,
        state: State,
    ) -> WindowStep:
        (local, learning), groups = state.windows[index], collections.defaultdict(list)
        is_thorough = state.progress.is_near | (learning > 0)
        for place, guess in enumerate(
            zip(*state.guess, local.own, local.errors.noise, strict=True)
        ):
            groups[place if learning[place] else _key(*guess), is_thorough[place]].append(place)
        parts = []
        for (_, thorough), places in groups.items():
            frame = self.frame(index, take_rows(state, places[0]))
            fixed = (
                self._beam,
                self._windows[index],
                frame,
                lattice,
                start.windows[index].guess.own,
                thorough,
            )
            stack = absorbance[rows[places]], *take_rows((state.progress, learning), places)
            parts.append(_step_windows(fixed, stack, np.arange(len(places))))
        back = np.argsort(np.concatenate(list(groups.values())))
        return (
            parts[0]
            if len(parts) == 1
            else jax.tree.map(lambda *leaves: np.concatenate(leaves)[back], *parts)
        )
