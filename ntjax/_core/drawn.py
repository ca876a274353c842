"""The method `plot`, for values that lie below the package that draws them."""

from typing import TYPE_CHECKING, Any, ClassVar

from ntjax._core.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawn:
    _drawn_by: ClassVar[str]

    def plot(self, path: PathLike | None = None, *, ax: Any = None, dpi: float = 120) -> "Figure":
        """Draw it, and return the figure.

        Args:
            path: Where to save the figure, if anywhere.
            ax: Axes to draw on: one for the first panel alone, or one for each panel. A result's
                are the distribution, the fit, its residual and the L-curve.
            dpi: The resolution of a new figure, and of a saved one.
        """
        from ntjax import plot

        return getattr(plot, self._drawn_by)(self, path, ax, dpi)
