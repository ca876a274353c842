"""Gas along a beam."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ntjax._core.checks import require_kelvin, require_mole_fraction, vector
from ntjax._core.errors import InputError
from ntjax._core.limits import require_within_limit

_FEWEST_SEGMENTS = 240


@dataclass(frozen=True, eq=False)
class Profile:
    """A path as a row of uniform segments.

    Attributes:
        temperature: One a segment, K.
        mole_fraction: One a segment; None for the same everywhere.
        length: Relative lengths of the segments; None for equal ones.
    """

    temperature: np.ndarray
    mole_fraction: np.ndarray | None = None
    length: np.ndarray | None = None

    def __post_init__(self) -> None:
        temperature = vector("temperature", self.temperature)
        if temperature.size == 0:
            raise InputError("the profile is empty; give at least one temperature")
        require_within_limit("points in a profile", temperature.size, "average neighbours")
        require_kelvin("the profile's lowest temperature", temperature.min())
        object.__setattr__(self, "temperature", temperature)
        for name in ("mole_fraction", "length"):
            if getattr(self, name) is not None:
                values = vector(name, getattr(self, name), temperature.size)
                if values.min() < 0 or values.max() == 0:
                    raise InputError(f"the profile's {name} must be nonnegative and not all zero")
                object.__setattr__(self, name, values)
        if self.mole_fraction is not None:
            require_mole_fraction(self.mole_fraction)

    def __repr__(self) -> str:
        count, low, high = self.temperature.size, self.temperature.min(), self.temperature.max()
        return f"<Profile: {count:,} segments at {low:.0f}–{high:.0f} K, mean {self.t_mean:.0f} K>"

    @classmethod
    def from_points(cls, position: Any, temperature: Any, mole_fraction: Any = None) -> "Profile":
        """Join readings by straight lines.

        Args:
            position: In any unit. One that is repeated makes a step.
            temperature: At each position, K.
            mole_fraction: At each position; None for the same everywhere.
        """
        points = cls(temperature, mole_fraction)
        position = vector("position", position, points.temperature.size)
        if np.ptp(position) == 0:
            raise InputError("a profile needs at least two distinct positions")
        rows = np.arange(position.size)
        # The two readings of a step are in the order of travel, which may be backwards.
        order = np.lexsort((rows if position[0] <= position[-1] else -rows, position))
        parts = -(-_FEWEST_SEGMENTS // (position.size - 1))
        middles = (np.arange(parts * (position.size - 1)) + 0.5) / parts
        length = np.repeat(np.diff(position[order]), parts)
        kept = length > 0
        fraction = points.mole_fraction
        fraction = None if fraction is None else np.interp(middles[kept], rows, fraction[order])
        kelvin = np.interp(middles[kept], rows, points.temperature[order])
        return cls(kelvin, fraction, length[kept])

    @property
    def length_share(self) -> np.ndarray:
        """Each segment's share of the path."""
        length = np.ones_like(self.temperature) if self.length is None else self.length
        return length / length.sum()

    @property
    def weights(self) -> np.ndarray:
        """Each segment's share of the column ∫ P·χ dx."""
        column = self.length_share * (1 if self.mole_fraction is None else self.mole_fraction)
        return column / column.sum()

    @property
    def t_mean(self) -> float:
        """The column-weighted mean temperature, K."""
        return float(self.weights @ self.temperature)
