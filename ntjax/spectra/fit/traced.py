"""The loop for one spectrum inside one traced program, which has gradients."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ntjax._core.problem import Problem
from ntjax.spectra.effects.parameters import as_own
from ntjax.spectra.effects.stray_light import column_factor
from ntjax.spectra.fit import loop
from ntjax.spectra.fit.lattice import FOR_MANY
from ntjax.spectra.fit.loop import Conditions, Findings, State, Status
from ntjax.spectra.fit.problems import conclude
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.frame import Frame, linearise
from ntjax.spectra.linearise.kernel import compute_kernel


def _frames_at(
    beam: Beam, windows: Sequence[Window], state: State, last: Sequence[Frame]
) -> list[Frame]:
    """The last ones serve until their guess moves."""

    def of_window(window: Window, local: Any, frame: Frame) -> Frame:
        def build() -> Frame:
            kernel = compute_kernel(beam, window, state.guess.shared, local.own)
            return linearise(beam, window, state.guess, local, kernel)

        same = jax.tree.map(jnp.array_equal, (state.guess, local), (frame.guess, frame.local))
        return lax.cond(jnp.array(jax.tree.leaves(same)).all(), lambda: frame, build)

    return list(map(of_window, windows, (each.guess for each in state.windows), last))


def _step(
    model: tuple, frames: Sequence[Frame], state: State, measured: tuple
) -> tuple[State, Findings]:
    (beam, windows, start), (absorbances, conditions) = model, measured

    def reduce(state: State) -> list[loop.WindowStep]:
        each = zip(windows, frames, start.windows, absorbances, state.windows, strict=True)
        return [
            loop.step_window(
                beam,
                window,
                frame,
                FOR_MANY,
                first.guess.own,
                True,
                values,
                state.progress,
                now.learning,
                heals=False,
            )
            for window, frame, first, values, now in each
        ]

    advance = functools.partial(loop.advance, beam, FOR_MANY, start.guess.shared)
    return loop.step(reduce, advance, state, conditions)


def _settled(
    model: tuple, frames: Sequence[Frame], measured: tuple
) -> tuple[list[Frame], State, Array]:
    beam, windows, start = model

    def turn(carry: tuple) -> tuple:
        frames = _frames_at(beam, windows, carry[1], carry[0])
        state, found = _step(model, frames, carry[1], measured)
        return frames, state, found.estimate.status

    first = list(frames), loop.init(beam, start, measured[1]), jnp.asarray(np.int64(Status.MOVING))
    return lax.while_loop(lambda carry: carry[2] == Status.MOVING, turn, first)


@jax.jit
def problem_of(
    beam: Beam,
    windows: Sequence[Window],
    start: State,
    frames: Sequence[Frame],
    absorbances: Sequence[Array],
    conditions: Conditions,
) -> Problem:
    """Of the reported gas; NaN if the fit does not settle."""
    model, measured = (beam, windows, start), (absorbances, conditions)
    # A frame is chosen from a lattice, so it is constant near almost every signal. One signal
    # at a time, so that each does only the work that it needs.
    fixed = lax.stop_gradient((model, frames, measured))
    frames, state, status = jax.custom_batching.sequential_vmap(_settled)(*fixed)

    def refine(progress: loop.Progress, _: None) -> tuple[loop.Progress, Findings]:
        moved, found = _step(
            model, frames, state._replace(guess=frames[0].guess, progress=progress), measured
        )
        return moved.progress, found

    # Twice, so that the gradient also follows the areas that weigh the lines.
    found = jax.tree.map(lambda turns: turns[-1], lax.scan(refine, state.progress, length=2)[1])
    factor = column_factor(as_own(found.windows[0].own), windows[0].is_lone)
    problem = conclude(beam, found.estimate).of_gas(0, beam.t_range, factor)
    return problem._replace(data=jnp.where(status == Status.SETTLED, 1, jnp.nan) * problem.data)
