"""What all figures share."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ntjax._core.files import PathLike, atomic
from ntjax.io._result import require_suffix

BLUE, ORANGE, GREEN, GREY, RED = "#1f6fb2", "#d95f02", "#1b9e77", "#666666", "#b2182b"
ENERGY = "Lower-state energy E″ (cm⁻¹)"
WAVENUMBER = "Wavenumber (cm⁻¹)"
TEMPERATURE = "Temperature (K)"
COLUMN_SHARE = "Fraction of the column"


def literal(text: object) -> str:
    """A user's words, which Matplotlib would read as mathematics between dollar signs."""
    return str(text).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def saved(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        require_suffix(
            path, tuple(f".{kind}" for kind in FigureCanvasBase.get_supported_filetypes())
        )
        with atomic(path) as scratch:
            figure.savefig(scratch, format=Path(path).suffix[1:], dpi=120)
    return figure
