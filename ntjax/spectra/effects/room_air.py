"""Shared: known air in the beam."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ntjax._core.constants import HITRAN_KELVIN
from ntjax.spectra.effects.parameters import Parameters
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.setup.conditions import RoomAir, Setup, room_fractions_of


class Room(NamedTuple):
    kelvin: Any
    pressure_atm: Any
    mole_fraction: Float[Any, " gases"]
    column: Float[Any, " gases"]  # atm·cm; zero if there is no such air


def room_of(setup: Setup) -> Room:
    air, fractions = setup.room_air or RoomAir(1.0, 0.0, HITRAN_KELVIN), room_fractions_of(setup)
    columns = air.length_cm * air.pressure_atm * fractions
    return Room(np.float64(air.temperature), np.float64(air.pressure_atm), fractions, columns)


def prior(setup: Setup, priors: Priors) -> dict[str, Parameters]:
    return {"room_air": Parameters(priors.room_air * (room_fractions_of(setup) > 0))}
