"""What all windows of one beam share, and no spectrum changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ntjax._core import polynomial
from ntjax._core.programs import Program
from ntjax.physics import partition_function, strength_ratio
from ntjax.spectra.effects import broadening, room_air, strengths
from ntjax.spectra.effects.parameters import Parameters, Shared, concatenated
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.candidates import ENERGY_KNOTS
from ntjax.spectra.layout.survey import Survey

_strength_ratio = Program(strength_ratio)


class Beam(NamedTuple):
    t_range: Float[Any, "2"]  # that the gas is modelled over, K
    ends: Float[Any, "2"]  # of all windows, cm⁻¹
    knot_strength: Float[
        Any, "gases knots nodes"
    ]  # of a line at each of `ENERGY_KNOTS`, on any scale
    room: room_air.Room
    shared: Parameters
    priors: Priors
    well_mixed: Any

    @property
    def gases(self) -> int:
        return len(self.knot_strength)

    @property
    def kelvin(self) -> Float[Any, " nodes"]:
        return polynomial.to_kelvin(polynomial.NODES, self.t_range)


def beam_of(surveys: Sequence[Survey], priors: Priors, modes: int) -> Beam:
    setup, t_range = surveys[0].setup, surveys[0].t_range
    ends = np.array([min(s.axis[0] for s in surveys), max(s.axis[-1] for s in surveys)])
    kelvin, tables = polynomial.to_kelvin(polynomial.NODES, t_range), []
    for gas in surveys[0].gases:
        partition = partition_function(gas.lines.molecule, int(gas.lines.isotopologue.min()))
        ratio = _strength_ratio(ENERGY_KNOTS, kelvin, kelvin[0], partition)
        tables.append(ratio / ratio.max(1, keepdims=True))
    shared = Shared(
        **broadening.prior(setup, priors),
        **room_air.prior(setup, priors),
        **strengths.prior(setup, priors, np.ptp(ends), modes),
    )
    room, is_mixed = room_air.room_of(setup), np.bool_(setup.well_mixed)
    return Beam(t_range, ends, np.array(tables), room, concatenated(shared), priors, is_mixed)
