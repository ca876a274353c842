"""An instrument function, as its user knows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ntjax import physics
from ntjax._core.checks import require_positive, vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.naming import added_field

_FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Instrument:
    """An instrument function.

    `Instrument.ftir` and `Instrument.measured` make one from what an FTIR's owner knows.

    Attributes:
        resolution: Its full width at half maximum, cm⁻¹.
        shape: "gaussian", "triangle", "sinc", or the name of an apodization.
        curve: Set by `measured`: offsets from the centre in full widths, and the response there.
        learnt: Set from a reference cell: the corrections to the width, and their σ.
    """

    resolution: float
    shape: str = "gaussian"
    curve: tuple[tuple[float, ...], tuple[float, ...]] | None = added_field(None)
    learnt: tuple[tuple[float, ...], tuple[float, ...]] | None = added_field(None)

    def __post_init__(self) -> None:
        require_positive("the resolution", self.resolution)
        if self.curve is None:
            require_choice("instrument function", self.shape, physics.INSTRUMENTS)

    def __repr__(self) -> str:
        return f"Instrument({self.resolution:.6g}, {self.shape!r})"

    @classmethod
    def ftir(cls, max_opd_cm: float, apodization: str = "boxcar") -> "Instrument":
        """From an FTIR's settings.

        Args:
            max_opd_cm: The maximum optical path difference.
            apodization: "boxcar", "triangular", "happ-genzel", "norton-beer-weak", "-medium" or
                "-strong", "blackman-harris-3" or "-4".
        """
        require_positive("the maximum path difference", max_opd_cm)
        name = {"sinc": "boxcar", "triangle": "triangular"}.get(apodization, apodization)
        require_choice("apodization", name, physics.APODIZATIONS)
        return cls(physics.apodized_width(name) / max_opd_cm, name)

    @classmethod
    def measured(cls, wavenumber: Any, response: Any) -> "Instrument":
        """From samples of the response to a narrow line, on any scale and about any centre."""
        axis = vector("the instrument function's axis", wavenumber)
        order = np.argsort(axis)
        axis, values = axis[order], vector("the instrument function", response, axis.size)[order]
        if axis.size < _FEWEST_SAMPLES or not values[[0, -1]].max() < values.max() / 2 > 0:
            raise InputError(
                f"an instrument function needs {_FEWEST_SAMPLES} or more samples of one peak "
                "that falls towards zero on both sides; subtract its baseline"
            )
        width, top = physics.full_width(axis, values), np.maximum(values - values.max() / 2, 0)
        offset = (axis - np.average(axis, weights=top)) / width
        return cls(width, "measured", curve=(tuple(offset.tolist()), tuple(values.tolist())))

    def sampled_curve(self) -> physics.Curve:
        """Even offsets from the centre, in full widths, and the response at each."""
        if self.curve is None:
            return physics.instrument_curve(self.shape)
        from scipy.interpolate import CubicSpline

        offset, first = np.unique(self.curve[0], return_index=True)
        even = np.linspace(offset[0], offset[-1], physics.CURVE_SAMPLES)
        return even, CubicSpline(offset, np.array(self.curve[1])[first])(even)
