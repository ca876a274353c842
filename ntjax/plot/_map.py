"""One frame of a map: the field, how sure it is, its beams and their misfits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ntjax._core.files import PathLike
from ntjax.plot._figure import DPI, literal, new_figure, saved
from ntjax.plot._style import BLUE, ORANGE, RED, TEMPERATURE


def _profile(axes: Any, frame: Any, name: str, bounds: str, label: str, colour: str) -> None:
    ends = frame[f"{bounds}lower"], frame[f"{bounds}upper"]
    axes.fill_between(frame.radius, *ends, color=colour, alpha=0.25, lw=0, label="90% interval")
    axes.plot(frame.radius, frame[name], color=colour)
    axes.set(xlabel="Radius (cm)", ylabel=label)
    axes.legend(frameon=False)


def _plane(axes: Any, x: Any, y: Any, values: Any, label: str, colours: str) -> None:
    mesh = axes.pcolormesh(x, y, values, cmap=colours, shading="gouraud")
    axes.figure.colorbar(mesh, label=label, shrink=0.8)
    axes.set(xlabel="x (cm)", ylabel="y (cm)", aspect=1, xlim=x[[0, -1]], ylim=y[[0, -1]])


def _beams(axes: Any, frame: Any, offsets: np.ndarray, angles: np.ndarray) -> list:
    feet, used = offsets * np.exp(1j * angles), frame.beam_used.values
    return [
        axes.axline(
            (foot.real, foot.imag),
            (foot.real - np.sin(angle), foot.imag + np.cos(angle)),
            **{"color": "silver", "lw": 0.4} if is_used else {"color": RED, "lw": 1.6},
        )
        for foot, angle, is_used in zip(feet, angles, used, strict=True)
    ]


def _round(axes: Any, frame: Any, centre: float) -> None:
    _profile(axes[0], frame, "temperature", "", TEMPERATURE, ORANGE)
    _profile(axes[1], frame, "mole_fraction", "mole_fraction_", "Mole fraction", BLUE)
    side = np.linspace(-1, 1, 201) * 1.03 * np.max([*frame.radius, *abs(frame.offset - centre)])
    kelvin = np.interp(np.hypot(side, side[:, None]), frame.radius, frame.temperature)
    _plane(axes[2], side + centre, side, kelvin, TEMPERATURE, "inferno")
    _beams(axes[2], frame, frame.offset.values, np.zeros(frame.offset.size))
    axes[2].plot(centre, 0, "+", color="cyan", ms=16, mew=2)
    axes[2].set(xlabel="Offset (cm)", title=f"The beams, and the axis (+) at {centre:.4g} cm")


def _planes(axes: Any, frame: Any, centre: float) -> None:
    fields = [
        (frame.temperature, TEMPERATURE, "inferno"),
        (frame.mole_fraction, "Mole fraction", "viridis"),
        (frame.upper - frame.lower, "Width of the temperature's 90% interval (K)", "cividis"),
    ]
    for each, field in zip(axes, fields, strict=False):
        _plane(each, frame.x.values, frame.y.values, *field)
    circle = Circle((0, 0), float(frame.x[-1]), transform=axes[2].transData)
    offsets, angles = frame.offset.values - centre, np.radians(frame.angle.values)
    for line in _beams(axes[2], frame, offsets, angles):
        line.set_clip_path(circle)


def plot_map(
    results: Any, path: PathLike | None = None, *, sample: int | None = None, dpi: float = DPI
) -> Figure:
    """Draw one frame of what `map_field` gave, and save it to `path` at `dpi`.

    `sample` is the frame's place; by default the first that was solved.
    """
    first = np.argmax(results.status.values == "ok")
    frame = results.isel(sample=first if sample is None else sample)
    figure, centre = new_figure(11, 8.5, dpi), float(np.nan_to_num(frame.get("axis_shift", 0)))
    axes = np.ravel(figure.subplots(2, 2))
    (_planes if "x" in frame.coords else _round)(axes, frame, centre)
    used, misfit = frame.beam_used.values, np.sqrt(frame.beam_misfit.values)
    axes[3].plot(frame.offset[used], misfit[used], "o", color=BLUE, ms=4, label="used")
    if not used.all():
        heights = np.nan_to_num(misfit[~used])
        axes[3].plot(frame.offset[~used], heights, "X", c=RED, label="left out")
    axes[3].axvline(centre, color="grey", ls="--", label="axis")
    axes[3].set(xlabel="Offset (cm)", ylabel="Misfit against the other beams (σ)")
    axes[3].legend(frameon=False)
    figure.suptitle(f"Frame {literal(frame['sample'].values)}")
    return saved(figure, path, dpi)
