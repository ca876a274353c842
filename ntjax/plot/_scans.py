"""What was decided about a recording, one column for each laser."""

import numpy as np
from matplotlib.figure import Figure

from ntjax._core.files import PathLike
from ntjax.plot._figure import DPI, literal, new_figure, saved
from ntjax.plot._style import BLUE, GREEN, GREY, ORANGE, WAVENUMBER
from ntjax.recordings import ScanPlan

_POINT = "Point of the cycle"


def _traces_alone(plan: ScanPlan, dpi: float) -> Figure:
    figure = new_figure(9, 2.5 * len(plan.traces), dpi)
    panels = figure.subplots(len(plan.traces), squeeze=False)[:, 0]
    for axes, (title, trace) in zip(panels, plan.traces.items(), strict=True):
        axes.plot(trace, color=GREY, lw=0.6)
        axes.set(title=literal(title), xlabel="Point", ylabel="Signal")
    return figure


def plot_scans(plan: ScanPlan, path: PathLike | None = None, dpi: float = DPI) -> Figure:
    """As far as the work got."""
    if not plan.lasers:
        return saved(_traces_alone(plan, dpi), path, dpi)
    figure = new_figure(max(5.5 * len(plan.lasers), 8), 11, dpi)
    columns = figure.subplots(5, len(plan.lasers), squeeze=False).T
    for number, (scans, axes) in enumerate(zip(plan.lasers, columns, strict=True), 1):
        (cycle, fringes, curve, residual, lines), detector = axes, scans[0].detector
        size = plan.cycles.size
        shown = scans[0].ramp.start - size // 5 + np.arange(int(1.2 * size))
        cycle.plot(shown, detector.trace.take(shown, mode="wrap"), color=GREY, lw=0.8)
        is_dark = np.isin(shown % size, [p % size for dark in detector.shape.darks for p in dark])
        zero = detector.trace.take(shown[is_dark], mode="wrap")
        cycle.plot(shown[is_dark], zero, "k.", label="dark" if zero.size else "never dark")
        for scan, colour in zip(scans, [BLUE, GREEN] * len(scans), strict=False):
            tuning, style = scan.tuning, {"color": colour, "lw": 1.0}
            used = detector.trace.take(scan.phase, mode="wrap")
            cycle.plot(scan.phase, used, label="scan", **style)
            if tuning.fringes is not None:
                fringes.plot(scan.ramp, tuning.fringes, color=colour, lw=0.5)
                tops = np.interp(tuning.points, scan.ramp, tuning.fringes)
                fringes.plot(tuning.points, tops, ".", color=ORANGE, ms=4)
            curve.plot(scan.phase, scan.wavenumber, **style)
            residual.plot(tuning.points, 1e3 * tuning.residual, ".", color=colour)
            if match := scan.match:
                lines.plot(match.wavenumber, match.measured, ".", color=colour, ms=3)
                lines.plot(match.wavenumber, match.model, color=ORANGE, lw=1.0)
        cycle.set(title=f"Laser {number}: a typical cycle", xlabel=_POINT, ylabel="Signal")
        cycle.legend(loc="upper left", framealpha=0.7)
        fringes.set(title="Fringes, and those counted", xlabel=_POINT, yticks=[])
        curve.set(title="Tuning curve", xlabel=_POINT, ylabel=WAVENUMBER)
        residual.set(title="Off the curve", xlabel=_POINT, ylabel="0.001 cm⁻¹")
        lines.set(title="Mean scan (dots) and the list", xlabel=WAVENUMBER, ylabel="Absorbance")
        for each in (curve, lines):
            each.ticklabel_format(useOffset=False)
        for each in (fringes, lines):
            if not each.has_data():
                each.set(xticks=[], yticks=[], xlabel="", ylabel="")
                each.text(0.5, 0.5, "none given", ha="center", color=GREY)
    return saved(figure, path, dpi)
