"""What all figures share."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ntjax._core.checks import require_positive
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike, atomic
from ntjax.io import require_suffix

DPI = 120


def literal(text: object) -> str:
    """A user's words, which Matplotlib would read as mathematics between dollar signs."""
    return str(text).replace("$", r"\$")


class NotebookFigure(Figure):
    """Shows itself in a notebook that has not loaded pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def new_figure(
    width: float, height: float, dpi: float = DPI, layout: Any = "constrained"
) -> Figure:
    require_positive("the figure's resolution", dpi)
    return NotebookFigure(figsize=(width, height), dpi=dpi, layout=layout)


def given_axes(ax: Any, count: int) -> tuple[Figure, list[Axes]]:
    """A user's figure and `count` axes. Panels that they gave no room go on a figure of no use."""
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError("ax must be Matplotlib axes, or a sequence of them")
    unseen = [Figure().add_subplot() for _ in range(count - len(axes))]
    return axes[0].figure.figure, [*axes, *unseen][:count]


def panels(ax: Any, count: int, width: float, dpi: float) -> tuple[Figure, list[Axes]]:
    """Side by side, unless the user gave axes."""
    if ax is not None:
        return given_axes(ax, count)
    figure = new_figure(width, 4, dpi)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def saved(figure: Figure, path: PathLike | None, dpi: float = DPI) -> Figure:
    if path is not None:
        require_suffix(path, tuple(f".{kind}" for kind in figure.canvas.get_supported_filetypes()))
        with atomic(path) as scratch:
            figure.savefig(scratch, format=Path(path).suffix[1:], dpi=dpi)
    return figure
