"""What a model is linearised about."""

from typing import Any, NamedTuple

from jaxtyping import Float

KINDS = ("area", "pressure width", "position", "Doppler width squared", "narrowing", "mixing")
"""The ways in which a line may differ from the list, in the order of `profile_and_slopes`."""


class Variances(NamedTuple):
    """How far each point and each line may be off. All are logarithms of variances."""

    noise: Float[Any, " segments"]  # of absorbance, where the light is middling
    misfit: Float[Any, " windows"]  # of the lines' shapes, over their depth squared
    point_doubt: Float[Any, "segments points"]  # a factor on both, for a point that is far off
    line_scale: Float[Any, "2 kinds"]  # factors on each line's stated error, and on the typical
    line_doubt: Float[Any, "segments kinds candidates"]  # a factor for a line that is far off


class State(NamedTuple):
    """A straight line between two states is a state too."""

    unknowns: Float[Any, " unknowns"]
    plain_gas: Float[Any, "gases nodes"]  # of a simple shape; the gas's prior is centred on it
    plain_cost: Float[Any, " gases"]  # of that shape
    is_present: Float[Any, " unknowns"]  # 1 for those that have `Parameters.wide` as their σ
    variances: Variances
