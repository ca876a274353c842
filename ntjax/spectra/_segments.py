"""Cut a band into short segments, each with a baseline and uncertain lines of its own.

Marginalising thousands of line errors at once would cost the cube of their number. Lines far
apart do not interact, so many small systems do the same work at a cost linear in the band.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import uniform_filter1d

from ntjax.spectra._kernel import Absorber, Kernel

_HALF_WIDTHS_PER_SEGMENT = 72
_BASELINE_DEGREE = 3
_FEW_SEGMENTS = 2
_FURTHER_TERMS = (3e-3, 1e-3, 3e-4, 1e-4)  # their sizes beside the cubic's
MOST_ETALONS = 3


class Segments(NamedTuple):
    points: Int[np.ndarray, "segments width"]  # indices into the axis
    valid: Bool[np.ndarray, "segments width"]  # False on padding

    def split(self, values: Float[np.ndarray, " points"]) -> Float[np.ndarray, "segments width"]:
        return values[self.points]

    def join(self, values: Float[np.ndarray, "segments width"]) -> Float[np.ndarray, " points"]:
        return values[self.valid]


def cut_into_segments(absorber: Absorber, kernel: Kernel) -> Segments:
    """Cuts fall in the gaps between lines, so that no strong line is counted in two segments."""
    axis = absorber.axis
    per_half_width = absorber.half_width / np.median(np.diff(axis))
    width = np.clip(_HALF_WIDTHS_PER_SEGMENT * per_half_width, 128, 16384)
    width = 64 * int(np.ceil(min(width, axis.size) / 64))
    nodes = kernel.weights.T[::4] @ kernel.modes
    crowding = (nodes / np.maximum(nodes.max(1, keepdims=True), 1e-300)).max(0)
    crowding = uniform_filter1d(crowding, int(4 * per_half_width) + 1)
    edges = [0]
    while axis.size - edges[-1] > width:
        left = axis.size - edges[-1]
        # The last two segments share what is left, so that neither is a stub.
        earliest = max(left - width, width // 2) if left < 1.5 * width else width * 3 // 4
        latest = min(width, left - width // 2)
        edges.append(
            edges[-1] + earliest + int(np.argmin(crowding[edges[-1] :][earliest : latest + 1]))
        )
    starts, ends = np.array(edges)[:, None], np.array([*edges[1:], axis.size])[:, None]
    index = starts + np.arange(width)
    return Segments(np.minimum(index, ends - 1), index < ends)


def baseline_terms(
    axis: Float[np.ndarray, "segments width"], etalons: tuple[float, ...]
) -> Float[np.ndarray, "segments terms width"]:
    """A cubic, and a wave of free amplitude and phase for each etalon (cycles per cm⁻¹).

    A short scan holds a laser's whole ramp of power, so it gets small terms of higher degree too.
    """
    offset = axis - (axis[:, :1] + axis[:, -1:]) / 2
    scaled = offset / np.maximum(offset[:, -1:], 1e-12)
    sizes = (1,) * (_BASELINE_DEGREE + 1) + (_FURTHER_TERMS if len(axis) <= _FEW_SEGMENTS else ())
    terms = list(
        np.moveaxis(np.polynomial.legendre.legvander(scaled, len(sizes) - 1) * sizes, -1, 0)
    )
    terms += [wave(2 * np.pi * f * offset) for f in etalons for wave in (np.cos, np.sin)]
    if etalons:  # one shape for any number of them
        terms += [np.zeros_like(axis)] * 2 * (MOST_ETALONS - len(etalons))
    return np.stack(terms, axis=1)
