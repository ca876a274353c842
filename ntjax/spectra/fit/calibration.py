"""A calibration, and the pure function from a signal to its `Problem`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ntjax._core.checks import LEAST_KELVIN
from ntjax._core.errors import InputError
from ntjax._core.linelist import span
from ntjax._core.problem import Problem
from ntjax._core.spectrum import Spectrum
from ntjax.solve import require_float64
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.fit.loop import Conditions, State
from ntjax.spectra.fit.traced import problem_of
from ntjax.spectra.layout.beam import Beam, beam_of
from ntjax.spectra.layout.survey import Extent, Survey, covered_range
from ntjax.spectra.layout.window import Features, Layout, Window, lay_out
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.setup.conditions import Setup, mole_fraction_of, pressure_of


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    """The spectra that a calibration is made from, and all that is stated of them."""

    spectra: Sequence[Spectrum]
    setup: Setup  # with what their files and a cell added
    priors: Priors
    modes: int  # that there is room for in `Candidates.modes`
    extents: Sequence[Extent]
    notes: Sequence[str]  # on the windows that could not be used
    instrument_was_fitted: bool = False

    @property
    def signal(self) -> np.ndarray:
        return np.concatenate([spectrum.signal for spectrum in self.spectra])

    @property
    def conditions(self) -> Conditions:
        length = self.setup.path_length_cm or np.nan
        return Conditions(
            *np.array([np.log(pressure_of(self.setup)), mole_fraction_of(self.setup), length])
        )

    def laid_out(
        self, surveys: Sequence[Survey], features: Sequence[Features]
    ) -> tuple[Beam, list[Layout]]:
        common = self.signal, self.priors, self.modes, surveys
        layouts = [
            lay_out(one, found, *common) for one, found in zip(surveys, features, strict=True)
        ]
        return beam_of(surveys, self.priors, self.modes), layouts

    def widened(self, t_range: np.ndarray, sides: np.ndarray) -> tuple[float, float] | None:
        """The modelled range with these sides moved as far as they can go; None if they cannot."""
        if not sides.any():
            return None
        coldest, hottest = covered_range(self.setup, self.extents)
        low, high = np.where(sides, [max(coldest, LEAST_KELVIN), hottest], t_range).tolist()
        return None if [low, high] == t_range.tolist() else (low, high)


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """What only the host needs of a calibration."""

    reference: Reference
    layouts: Sequence[Layout]
    faults: Sequence[int]  # of the reference's windows


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """What one spectrum teaches about a set-up. A frozen pytree; `ntjax.calibrate` makes one.

    Its fields are internal. They are NumPy arrays, since pickling would turn JAX's into float32.
    """

    beam: Beam
    windows: tuple[Window, ...]
    start: State  # where that spectrum settled, and others begin
    frames: tuple[Frame, ...]  # there
    record: Record = dataclasses.field(metadata={"static": True})

    def __repr__(self) -> str:
        setup, where = (
            self.record.reference.setup,
            (span(e.survey.axis) for e in self.record.layouts),
        )
        bands, pressure = ", ".join(where), pressure_of(setup)
        return f"<Calibration on {setup.lines.name} in {bands} at {pressure:.3g} atm>"

    @property
    def conditions(self) -> Conditions:
        """Those of the spectrum that it was made from."""
        return self.record.reference.conditions

    def problem(
        self,
        signal: Float[ArrayLike, " points"] | Sequence[Any],
        pressure_atm: ArrayLike | None = None,
    ) -> Problem:
        """Reduce a spectrum on the same rising axis. Pure: fit for `jit`, `vmap` and `grad`.

        The column is in atm·cm. The problem holds NaN if the signal is dark or does not match,
        or if its fit does not settle. Call it inside `with jax.enable_x64():`.

        Args:
            signal: The same quantity as was calibrated on. NaN marks a point to leave out. After
                a calibration on several spectra, a list of their signals, or those end to end.
            pressure_atm: By default the calibration's.
        """
        require_float64()
        values = (
            jnp.hstack(signal)
            if isinstance(signal, list | tuple) and np.ndim(signal[0])
            else signal
        )
        values, expected = jnp.asarray(values, float), self.record.reference.signal.shape
        if values.shape != expected:
            raise InputError(
                f"the signal has shape {values.shape}, and the calibration's axis {expected}; "
                "give one spectrum on that axis, and use jax.vmap for many"
            )
        conditions = self.conditions
        if pressure_atm is not None:
            conditions = conditions._replace(log_pressure=jnp.log(jnp.asarray(pressure_atm, float)))
        absorbances = [layout.absorbance(values) for layout in self.record.layouts]
        return problem_of(self.beam, self.windows, self.start, self.frames, absorbances, conditions)
