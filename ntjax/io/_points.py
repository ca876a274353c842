"""Which rows of a file are the points of its spectrum."""

import numpy as np
from jaxtyping import Float, Int

_MOST_STRAYS = 12  # rows of numbers in the notes above or below the data
_FAR_STEPS, _FEWEST_ROWS = 1000, 48
_ASP_ROWS = 6  # Agilent's: the count, both ends of the axis, and three codes


def repeated_scans(axis: np.ndarray) -> Int[np.ndarray, "scans points"] | None:
    """The rows of each scan, if one axis comes several times over.

    An axis that was saved with too few digits repeats too, but never turns back.
    """
    counts, steps = np.unique(axis, return_counts=True)[1], np.diff(axis)
    if counts.size < 2 or counts.min() < 2 or np.ptp(counts) or not steps.min() < 0 < steps.max():
        return None
    return np.argsort(axis, kind="stable").reshape(-1, counts[0]).T


def _strays(axis: np.ndarray) -> int:
    """How many first rows break an order that all the later ones keep."""
    steps = np.diff(axis) / (np.median(np.diff(axis)) or np.nan)
    is_broken = ~((steps >= 0) & (steps < _FAR_STEPS))
    if np.mean(steps[_MOST_STRAYS:-_MOST_STRAYS] >= 0) < 1 or not is_broken[:_MOST_STRAYS].any():
        return 0
    return int(np.flatnonzero(is_broken[:_MOST_STRAYS])[-1]) + 1


def only_points(values: Float[np.ndarray, "rows columns"]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Without numbers that are notes, and with repeated scans averaged. Also says what was done."""
    if len(values) < _FEWEST_ROWS:
        return values, ()
    first = values[:, 0]
    if values.shape[1] == 1:
        # A count says how many of the numbers are data.
        starts = [len(values) - n for n in first[:_MOST_STRAYS]]
        fitting = [int(n) for row, n in enumerate(starts) if row < n <= _MOST_STRAYS and n % 1 == 0]
        if fitting and np.any(first[_MOST_STRAYS:] % 1):
            data = values[fitting[0] :]
            if fitting[0] == _ASP_ROWS and first[0] == len(data) and first[1] != first[2]:
                return np.column_stack([np.linspace(first[1], first[2], len(data)), data]), ()
            return data, ()
        return values, ()
    if np.array_equal(values[::2], values[1::2], equal_nan=True):
        return values[::2], ()
    if (scans := repeated_scans(first)) is not None:
        note = f"the file holds {len(scans)} scans of one axis, which were averaged"
        return values[scans].mean(0), (note,)
    above, below = _strays(first), _strays(first[::-1])
    note = f"{above + below} rows at the file's ends are out of order, and were taken for notes"
    return values[above : len(values) - below], (note,) * bool(above + below)
