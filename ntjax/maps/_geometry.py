"""A geometry is a matrix of path weights, and smooth functions on the same points."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ntjax._core.errors import InputError

_RADII, _SIDE = 101, 41  # points of the two grids
_STEPS_ALONG_BEAM = 2000
_BOX = 1.2  # radii; the functions end beyond the circle, so that the field is free on it
_RADIAL_WAVES, _PLANAR_WAVES = 60, 22
_AXIS_ERROR = (0.002, 0.03)  # 1σ, in radii: with beams on one side of the axis, and on both
_MOST_BEAMS = 1000


class Geometry(NamedTuple):
    """Lengths are in cm. The field is linear between its points.

    Attributes:
        weights: Each beam's length in each point. The first index is the power of the axis's
            error, in σ, that they multiply.
        grid: For each point of the output, its place among the points; −1 outside the circle.
    """

    weights: Float[Any, "3 beams points"]
    path_length: Float[Any, " beams"]
    basis: Float[Any, "points functions"]
    frequency: Float[Any, " functions"]  # of each, in radians per radius
    grid: Int[Any, "*shape"]
    axis: Float[Any, " side"]  # the radii, or x and y alike
    axis_error: Any

    def weights_at(self, shift: Any) -> Float[Any, "beams points"]:
        """With the axis this many σ from where it was stated."""
        return self.weights[0] + shift * self.weights[1] + shift**2 * self.weights[2]


def _along(offset: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Even steps over each beam's chord: their middles, and their length."""
    half = np.sqrt(np.maximum(radius**2 - offset**2, 0))[:, None]
    middles = (np.arange(_STEPS_ALONG_BEAM) + 0.5) / _STEPS_ALONG_BEAM
    return half * (2 * middles - 1), 2 * half / _STEPS_ALONG_BEAM


def _hats(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return np.maximum(1 - abs(values[:, None] - axis) / (axis[1] - axis[0]), 0)


def radial_weights(offset: np.ndarray, radii: np.ndarray) -> Float[np.ndarray, "beams radii"]:
    along, step = _along(offset, radii[-1])
    return step * [_hats(r, radii).sum(0) for r in np.hypot(along, offset[:, None])]


def planar_weights(
    offset: np.ndarray, angle: np.ndarray, side: np.ndarray
) -> Float[np.ndarray, "beams y x"]:
    along, step = _along(offset, side[-1])
    cos, sin, offset = np.cos(angle)[:, None], np.sin(angle)[:, None], offset[:, None]
    points = zip(offset * cos - along * sin, offset * sin + along * cos, strict=True)
    return step[..., None] * [_hats(y, side).T @ _hats(x, side) for x, y in points]


def _axisymmetric(offset: np.ndarray, radius: float, path_length: np.ndarray) -> Geometry:
    radii = np.linspace(0, radius, _RADII)
    error = radius * _AXIS_ERROR[int(min(np.sum(offset < 0), np.sum(offset > 0)) > 1)]
    before, at, after = (radial_weights(offset - step * error, radii) for step in (-1, 0, 1))
    frequency = np.pi * (np.arange(_RADIAL_WAVES) + 0.5) / _BOX
    weights = np.array([at, (after - before) / 2, (after + before) / 2 - at])
    basis = np.cos(np.outer(radii / radius, frequency)) / np.sqrt(_BOX)
    return Geometry(weights, path_length, basis, frequency, np.arange(_RADII), radii, error)


def _plane(offset: np.ndarray, angle: np.ndarray, radius: float, length: np.ndarray) -> Geometry:
    side = np.linspace(-radius, radius, _SIDE)
    is_kept = np.hypot(side, side[:, None]) < radius + np.sqrt(2) * (side[1] - side[0])
    weights = planar_weights(offset, angle, side)[:, is_kept] * np.eye(3)[0, :, None, None]
    waves = np.pi * np.arange(1, _PLANAR_WAVES + 1) / (2 * _BOX)
    sines = np.sin(np.outer(side / radius + _BOX, waves)) / np.sqrt(_BOX)
    frequency = np.hypot(waves, waves[:, None])
    is_slow = frequency <= waves[-1]
    basis = np.einsum("ya,xb->yxab", sines, sines)[is_kept][:, is_slow]
    grid = np.where(is_kept, np.cumsum(is_kept).reshape(is_kept.shape) - 1, -1)
    return Geometry(weights, length, basis, frequency[is_slow], grid, side, np.float64(0))


def geometry_of(
    offset_cm: np.ndarray,
    angle_rad: np.ndarray | None,
    radius_cm: float,
    path_length_cm: np.ndarray,
) -> Geometry:
    """A beam is the line x·cos(angle) + y·sin(angle) = offset. No angle means axisymmetric."""
    if not np.isfinite(offset_cm + (0 if angle_rad is None else angle_rad)).all():
        raise InputError("a beam has no offset or no angle; give each its own")
    if offset_cm.size > _MOST_BEAMS:
        raise InputError(f"a map takes up to {_MOST_BEAMS} beams; average neighbouring ones")
    if not np.isfinite(path_length_cm).all():
        raise InputError("a map needs each beam's length; give --path-length, like 20cm")
    if np.any(
        _along(offset_cm, radius_cm)[1].ravel() * _STEPS_ALONG_BEAM > 1.0001 * path_length_cm
    ):
        raise InputError("a beam is shorter than its way through the circle; check --radius")
    if angle_rad is None:
        return _axisymmetric(offset_cm, radius_cm, path_length_cm)
    return _plane(offset_cm, angle_rad, radius_cm, path_length_cm)
