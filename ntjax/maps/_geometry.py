"""A geometry is a matrix of path weights, and smooth functions on the same points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ntjax._core.errors import InputError

_RADII, _SIDE = 101, 41  # points of the two grids
_STEPS_ALONG_BEAM = 2000
_BOX = 1.2  # radii; the functions end beyond the circle, so that the field is free on it
_RADIAL_WAVES, _PLANAR_WAVES = 60, 22
AXIS_ERROR = (0.002, 0.03)  # 1σ, in radii: with beams on one side of the axis, and on both
_MOST_BEAMS = 1000
_USUAL_LENGTH = 5  # radii, of a beam that states none


class Geometry(NamedTuple):
    """Lengths are in cm. The field is linear between its points.

    Attributes:
        weights: Each beam's length in each point. The first index is the power of the axis's
            error, in σ, that they multiply.
        grid: For each point of the output, its place among the points; −1 outside the circle.
        axis_error: That σ.
        length_error: The σ of each length's logarithm. They err together.
    """

    weights: Float[Any, "3 beams points"]
    path_length: Float[Any, " beams"]
    basis: Float[Any, "points functions"]
    frequency: Float[Any, " functions"]  # of each, in radians per radius
    grid: Int[Any, "*shape"]
    axis: Float[Any, " side"]  # the radii, or x and y alike
    axis_error: Any
    length_error: Any = 0.0

    def weights_at(self, shift: Any) -> Float[Any, "beams points"]:
        """With the axis this many σ from where it was stated."""
        return self.weights[0] + shift * self.weights[1] + shift**2 * self.weights[2]


def grid_axis(radius: float, is_plane: bool) -> np.ndarray:
    return np.linspace(-radius, radius, _SIDE) if is_plane else np.linspace(0, radius, _RADII)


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


def _with_axis_error(weights: Callable, offset: np.ndarray, error: float) -> np.ndarray:
    at = weights(offset)
    before, after = (weights(offset + step) if error else at for step in (error, -error))
    return np.array([at, (after - before) / 2, (after + before) / 2 - at])


def _axisymmetric(offset: np.ndarray, radius: float, error: float) -> tuple:
    radii, frequency = grid_axis(radius, False), np.pi * (np.arange(_RADIAL_WAVES) + 0.5) / _BOX
    weights = _with_axis_error(lambda at: radial_weights(at, radii), offset, error)
    basis = np.cos(np.outer(radii / radius, frequency)) / np.sqrt(_BOX)
    return weights, basis, frequency, np.arange(_RADII), radii


def _plane(offset: np.ndarray, angle: np.ndarray, radius: float, error: float) -> tuple:
    side = grid_axis(radius, True)
    is_kept = np.hypot(side, side[:, None]) < radius + np.sqrt(2) * (side[1] - side[0])
    weights = _with_axis_error(lambda x: planar_weights(x, angle, side)[:, is_kept], offset, error)
    waves = np.pi * np.arange(1, _PLANAR_WAVES + 1) / (2 * _BOX)
    sines = np.sin(np.outer(side / radius + _BOX, waves)) / np.sqrt(_BOX)
    frequency = np.hypot(waves, waves[:, None])
    is_slow = frequency <= waves[-1]
    basis = np.einsum("ya,xb->yxab", sines, sines)[is_kept][:, is_slow]
    grid = np.where(is_kept, np.cumsum(is_kept).reshape(is_kept.shape) - 1, -1)
    return weights, basis, frequency[is_slow], grid, side


def is_two_sided(offset: np.ndarray) -> bool:
    return bool(min(np.sum(offset < 0), np.sum(offset > 0)) > 1)


def geometry_of(
    offset_cm: np.ndarray,
    angle_rad: np.ndarray | None,
    radius_cm: float,
    path_length_cm: np.ndarray,
    axis_error_cm: float | None = None,
) -> Geometry:
    """A beam is the line x·cos(angle) + y·sin(angle) = offset. No angle means axisymmetric."""
    if offset_cm.size > _MOST_BEAMS:
        raise InputError(f"a map takes up to {_MOST_BEAMS} beams; average neighbouring ones")
    if np.any(4 * (radius_cm**2 - offset_cm**2) > (1.0001 * path_length_cm) ** 2):
        raise InputError("a beam is shorter than its chord; check --radius and --centre")
    usual = radius_cm * AXIS_ERROR[is_two_sided(offset_cm)] * (angle_rad is None)
    error = np.float64(usual if axis_error_cm is None else axis_error_cm)
    if angle_rad is None:
        weights, *rest = _axisymmetric(offset_cm, radius_cm, error)
    else:
        weights, *rest = _plane(offset_cm, angle_rad, radius_cm, error)
    is_unknown = np.isnan(path_length_cm)
    length = np.where(is_unknown, _USUAL_LENGTH * radius_cm, path_length_cm)
    return Geometry._make([weights, length, *rest, error, 1.0 * is_unknown])
