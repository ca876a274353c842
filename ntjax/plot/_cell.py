"""What a reference cell corrected."""

from typing import Any

from matplotlib.figure import Figure

from ntjax._core.cell import CellCalibration
from ntjax._core.files import PathLike
from ntjax.plot._figure import panels, saved
from ntjax.plot._style import BLUE, ENERGY, GREY, ORANGE, WAVENUMBER


def plot_cell(cell: CellCalibration, path: PathLike | None, ax: Any, dpi: float) -> Figure:
    (figure, (strengths, widths, left)), shown = panels(ax, 3, 13, dpi), cell.is_shown
    groups = (~shown, GREY, "lines that the cell hid"), (shown, BLUE, "lines that it showed")
    for rows, colour, label in groups:
        style: dict[str, Any] = {"color": colour, "ms": 2, "label": label, "rasterized": True}
        strengths.plot(cell.elower[rows], 100 * (cell.strength_factor[rows] - 1), ".", **style)
        left.semilogy(cell.elower[rows], 100 * cell.strength_uc[rows], ".", **style)
    widths.plot(cell.wavenumber[shown], 100 * (cell.width_factor[shown] - 1), ".", ms=2, color=BLUE)
    reach = (0, 1.5 * cell.elower[shown].max(initial=1000))
    strengths.set(xlabel=ENERGY, ylabel="Change of strength (%)", xlim=reach)
    widths.set(xlabel=WAVENUMBER, ylabel="Change of width at 296 K (%)")
    left.set(xlabel=ENERGY, ylabel="Uncertainty of strength that is left (%)", xlim=reach)
    for axes in (strengths, widths):
        axes.axhline(0, color=ORANGE, lw=1)
    strengths.legend(markerscale=4, loc="lower left", fontsize="small")
    strengths.set_title("Trusted from {:.0f} to {:.0f} K".format(*cell.trusted))
    return saved(figure, path, dpi)
