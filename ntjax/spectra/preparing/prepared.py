"""A prepared set-up, and the pure function from a signal to its `Problem`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ntjax._core.errors import InputError
from ntjax._core.linelist import span
from ntjax._core.problem import Problem
from ntjax._core.spectrum import Spectrum, as_spectra
from ntjax.solve import require_float64
from ntjax.spectra.fit.loop import Start
from ntjax.spectra.fit.prior import Conditions
from ntjax.spectra.fit.traced import traced_problem
from ntjax.spectra.layout.model import Layout, Model
from ntjax.spectra.preparing.first_fit import first_fit
from ntjax.spectra.preparing.reference import Reference, reference_of
from ntjax.spectra.setup.conditions import Setup, pressure_of

_ATM_LEEWAY = 3.0  # the table's factor on the pressure, either way; the widths have more


@dataclasses.dataclass(frozen=True, eq=False)
class _OnHost:
    reference: Reference
    layout: Layout


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Prepared:
    """What one spectrum teaches about a set-up. A frozen pytree; `ntjax.prepare` makes one.

    Its fields are internal. They are NumPy arrays, since pickling would turn JAX's into float32.
    """

    model: Model
    start: Start  # where that spectrum settled, and others begin
    on_host: _OnHost = dataclasses.field(metadata={"static": True})

    def __repr__(self) -> str:
        setup = self.on_host.reference.setup
        bands = ", ".join(span(each.axis) for each in self.on_host.layout.surveys)
        return f"<Prepared for {setup.lines.name} in {bands} at {pressure_of(setup):.3g} atm>"

    @property
    def conditions(self) -> Conditions:
        """Those of the spectrum that it was made from."""
        return self.on_host.reference.conditions

    def problem(
        self,
        signal: Float[ArrayLike, " points"] | Sequence[Any],
        pressure_atm: ArrayLike | None = None,
    ) -> Problem:
        """Reduce a spectrum on the same rising axis. Pure: fit for `jit`, `vmap` and `grad`.

        The column is in atm·cm. The problem holds NaN if the signal is dark or does not match,
        or if its fit does not settle. Call it inside `with jax.enable_x64():`.

        Args:
            signal: The same quantity as it was prepared on. NaN marks a point to leave out. If
                that was several spectra, a list of their signals, or those end to end.
            pressure_atm: Within a factor of four of that spectrum's, which is the default.
        """
        require_float64()
        is_several = isinstance(signal, list | tuple) and np.ndim(signal[0])
        values = jnp.asarray(jnp.hstack(signal) if is_several else signal, float)  # type: ignore[arg-type]
        if values.shape != (expected := self.on_host.reference.signal.shape):
            raise InputError(
                f"the signal has shape {values.shape}, and the prepared axis {expected}; "
                "give one spectrum on that axis, and use jax.vmap for many"
            )
        conditions = self.conditions
        if pressure_atm is not None:
            stated = jnp.log(jnp.asarray(pressure_atm, float))
            is_covered = abs(stated - conditions.log_pressure) < np.log(4.0)
            conditions = conditions._replace(log_pressure=jnp.where(is_covered, stated, np.nan))
        absorbance = self.on_host.layout.absorbance(values)
        return traced_problem(self.model, self.start, absorbance, conditions)


def prepare(
    spectrum: Spectrum | Sequence[Spectrum],
    setup: Setup,
    *,
    t_range: tuple[float, float] | None = None,
) -> Prepared:
    """Learn from one spectrum what all of its set-up share.

    That is the error of the axis, the etalons and the instrument function. `Prepared.problem`
    then reduces any spectrum on the same axis. `ntjax.calibrate` and `ntjax.Calibration` are
    older names of this function and of its result.

    Args:
        spectrum: One that is typical of those to come, or one for each of several lasers.
        setup: Its line list and conditions.
        t_range: Temperatures to model beyond the usual 200–3000 K.

    Raises:
        InputError: If the list does not match the spectrum.
    """
    if not (spectra := as_spectra(spectrum)) or not isinstance(setup, Setup):
        raise InputError("prepare takes a spectrum from ntjax.read_spectrum and an ntjax.Setup")
    reference = reference_of(spectra, setup, leeway=_ATM_LEEWAY)
    reference, layout, _, best = first_fit(reference, t_range)
    return Prepared(layout.model, Start(best.state, best.tangent), _OnHost(reference, layout))


calibrate = prepare  # as they were released
Calibration = Prepared
