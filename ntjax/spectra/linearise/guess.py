"""What a window is linearised about. It need only be near a spectrum's own state."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int8

KINDS = ("area", "pressure width", "position", "Doppler width squared", "narrowing", "mixing")
"""The ways in which a line may differ from the list, in the order of `voigt_and_slopes`."""


class Guess(NamedTuple):
    """Of what all windows of a beam share."""

    gas: Float[Any, "gases nodes"]  # the column at each node, atm·cm
    shared: Float[Any, " shared"]


class ErrorModel(NamedTuple):
    """How far each point and each line of a window may be off."""

    noise: Float[Any, " segments"]  # 1σ of absorbance where the gas is clear
    correlation: Any  # neighbouring points that count as one
    masked: Bool[Any, "segments width"]
    line_scale: Float[Any, "2 kinds"]  # factors on each line's stated error, and on the typical
    doublings: Int8[Any, "segments kinds*candidates"]  # of the variance of a line that is far off


class WindowGuess(NamedTuple):
    own: Float[Any, " own"]
    errors: ErrorModel
