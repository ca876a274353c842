"""The rank against the range of E″, and against the number of lines."""

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.common import (
    GRID,
    Context,
    panels,
    ratio,
)
from ntjax import solve


def draw(context: Context) -> Figure:
    figure, (by_range, by_count) = panels(1, 2)

    def ranks(sets: list[np.ndarray]) -> np.ndarray:
        padded = [
            np.pad(ratio(energies, GRID), ((0, 100 - energies.size), (0, 0))) for energies in sets
        ]
        return np.array([int(solve.decompose(matrix).rank) for matrix in padded])

    tops, counts = np.arange(250, 6001, 250), np.array([5, 10, 13, 14, 15, 16, 20, 50, 100])
    by_top = ranks([np.linspace(0, top, 100) for top in tops])
    by_lines = ranks([np.linspace(0, 3000, count) for count in counts])
    by_range.plot(tops, by_top, "o-")
    by_count.semilogx(counts, by_lines, "o-")
    by_range.set(xlabel="Highest E″ of 100 lines (cm⁻¹)", ylabel="Rank")
    by_count.set(xlabel="Lines in 0–3000 cm⁻¹", ylabel="Rank")
    print("  rank by number of lines:", dict(zip(counts.tolist(), by_lines.tolist(), strict=True)))
    return figure
