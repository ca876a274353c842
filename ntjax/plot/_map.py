"""One frame of a map: the field, how sure it is, and each beam's misfit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ntjax._core.files import PathLike
from ntjax.plot._figure import BLUE, DPI, ORANGE, RED, TEMPERATURE, literal, new_figure, saved


def _profiles(axes: Any, frame: Any) -> None:
    for each, names, label, colour in [
        (axes[0], ("temperature", "lower", "upper"), TEMPERATURE, ORANGE),
        (
            axes[1],
            ("mole_fraction", "mole_fraction_lower", "mole_fraction_upper"),
            "Mole fraction",
            BLUE,
        ),
    ]:
        value, *bounds = (frame[name] for name in names)
        each.fill_between(
            frame.radius, *bounds, color=colour, alpha=0.25, lw=0, label="90% interval"
        )
        each.plot(frame.radius, value, color=colour)
        each.plot(
            abs(frame.offset),
            0 * frame.offset,
            "k|",
            transform=each.get_xaxis_transform(),
            ms=12,
            label="beams",
        )
        each.set(xlabel="Radius (cm)", ylabel=label)
    axes[0].legend(frameon=False)


def _planes(axes: Any, frame: Any) -> None:
    fields = {
        TEMPERATURE: (frame.temperature, "inferno"),
        "Width of its 90% interval (K)": (frame.upper - frame.lower, "cividis"),
        "Mole fraction": (frame.mole_fraction, "viridis"),
    }
    ends = frame.x.values[[0, -1]]
    for each, (label, (values, colours)) in zip(axes, fields.items(), strict=False):
        mesh = each.pcolormesh(frame.x, frame.y, values, cmap=colours, shading="gouraud")
        each.figure.colorbar(mesh, label=label, shrink=0.8)
        each.set(xlabel="x (cm)", ylabel="y (cm)", aspect=1, xlim=ends, ylim=ends)
    circle = Circle((0, 0), float(frame.x[-1]), transform=axes[1].transData)
    for offset, angle, is_used in zip(
        frame.offset.values, np.radians(frame.angle.values), frame.beam_used.values, strict=True
    ):
        foot = offset * np.array([np.cos(angle), np.sin(angle)])
        style = (
            {"color": "white", "lw": 0.3, "alpha": 0.5} if is_used else {"color": RED, "lw": 1.2}
        )
        axes[1].axline(
            foot, foot + np.array([-np.sin(angle), np.cos(angle)]), **style
        ).set_clip_path(circle)


def plot_map(
    results: Any, path: PathLike | None = None, *, sample: int | None = None, dpi: float = DPI
) -> Figure:
    """Draw one frame of what `map_field` gave, and save it to `path` at `dpi`.

    `sample` is the frame's place; by default the first that was solved.
    """
    frame = results.isel(
        sample=int(np.argmax(results.status.values == "ok")) if sample is None else sample
    )
    is_plane = "x" in frame.coords
    figure = new_figure(11, 8.5, dpi) if is_plane else new_figure(13, 4, dpi)
    axes = np.ravel(figure.subplots(*((2, 2) if is_plane else (1, 3))))
    (_planes if is_plane else _profiles)(axes, frame)
    used, misfit = frame.beam_used.values, np.sqrt(frame.beam_misfit.values)
    axes[-1].bar(np.arange(used.size), misfit, color=np.where(used, BLUE, RED))
    axes[-1].plot(np.flatnonzero(~used), np.zeros(np.sum(~used)), "x", color=RED)
    axes[-1].locator_params(axis="x", integer=True)
    axes[-1].set(xlabel="Beam (red: left out)", ylabel="Misfit against the other beams (σ)")
    figure.suptitle(f"Frame {literal(frame['sample'].values)}")
    return saved(figure, path, dpi)
