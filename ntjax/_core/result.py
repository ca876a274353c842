"""What an inversion returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ntjax._core.drawn import Drawn
from ntjax._core.files import PathLike

if TYPE_CHECKING:
    import xarray


def _no_bins() -> Any:
    return field(default_factory=lambda: np.empty(0), repr=False)


@dataclass(frozen=True, eq=False)
class PathPoint:
    """The Tikhonov solution at one γ. `profile` is in bin order, unsorted, K."""

    gamma: float
    profile: np.ndarray
    column: float
    residual: float
    penalty: float


@dataclass(frozen=True, eq=False)
class Fit:
    """The measurement beside the model.

    `kind` is "linestrength" (`x` is E″) or "spectrum" (`x` is wavenumber, and the values are
    absorbance above the baseline, NaN where masked). Several windows lie end to end, and
    `window_starts` has the first point of each after the first.
    """

    kind: str
    x: np.ndarray
    measured: np.ndarray
    model: np.ndarray
    sigma: np.ndarray
    window_starts: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Result(Drawn):
    """A distribution of temperature along the beam. Temperatures are in K.

    Attributes:
        status: "ok". Only a batch has other statuses; `invert` raises instead.
        warnings: Reasons for doubt, each with its remedy.
        method: The estimator that made it.
        uniform: True if the data give no evidence of more than one temperature.
        temperature: One for each bin, from cold to hot. Bins hold equal shares of the column.
        lower, upper: Each bin's 90% interval. With lcurve they span the plausible γ, and with
            tsvd and nnls they are NaN.
        t_mean_lower, t_mean_upper: The interval of the mean.
        column: For a spectrum ∫ P·χ dx in atm·cm; for a table, the factor on its assumed column.
        reduced_chi2: Of the reported distribution, against a table's stated σ or the noise
            between a spectrum's lines. NaN for a table without σ.
        p_nonuniform: With auto and fast, the probability of more than one temperature.
        mole_fraction: For a spectrum whose path length is known.
        t_range: The range that was finally searched.
        path: With lcurve, the solution at each γ: `gamma`, `profile` (unsorted), `column`,
            `residual` and `penalty`.
        fit: The data beside the model: `x`, `measured`, `model` and `sigma`.
        diagnostics: What else was estimated, such as `shift`, `width_factor` and `blocks`.
        settings: The options that were used.
        column_lower, column_upper: The interval of the column.
        columns: The column of each further gas, by its name, atm·cm.
        prior_weight: The share of the posterior that rests on the profiles given as `prior`.
        draws: With auto and fast, profiles drawn from the posterior, draws × bins.
        further_gases: For each that is not well mixed, by its name: `temperature`, `lower` and
            `upper`, in bins of its own column. They are NaN if it does not show.
        fitted_pressure, fitted_pressure_lower, fitted_pressure_upper: Given a range for it, atm.
        temperature_by_length, lower_by_length, upper_by_length: For a spectrum whose path length
            is known, the sorted temperatures in bins of equal length, and their intervals. Else
            they are empty.
        mole_fraction_by_length, mole_fraction_lower_by_length, mole_fraction_upper_by_length: In
            those bins.
        t_mean_by_length, t_mean_lower_by_length, t_mean_upper_by_length: The mean over the
            path's length, which is what thermocouples give.
        mole_fraction_lower, mole_fraction_upper: The interval of the mole fraction.
        t_mean_scatter: For uniform gas, the 1σ part of the mean's error that differs from scan to
            scan. The rest of its interval is common to a record.
    """

    status: str
    warnings: tuple[str, ...]
    method: str
    uniform: bool
    temperature: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    t_mean_lower: float = np.nan
    t_mean_upper: float = np.nan
    column: float = np.nan
    reduced_chi2: float = np.nan
    p_nonuniform: float = np.nan
    mole_fraction: float = np.nan
    t_range: tuple[float, float] = (np.nan, np.nan)
    path: tuple[PathPoint, ...] = ()
    fit: Fit | None = field(default=None, repr=False)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    column_lower: float = np.nan
    column_upper: float = np.nan
    columns: dict[str, float] = field(default_factory=dict)
    prior_weight: float = np.nan
    draws: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    further_gases: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    fitted_pressure: float = np.nan
    fitted_pressure_lower: float = np.nan
    fitted_pressure_upper: float = np.nan
    temperature_by_length: np.ndarray = _no_bins()
    lower_by_length: np.ndarray = _no_bins()
    upper_by_length: np.ndarray = _no_bins()
    mole_fraction_by_length: np.ndarray = _no_bins()
    mole_fraction_lower_by_length: np.ndarray = _no_bins()
    mole_fraction_upper_by_length: np.ndarray = _no_bins()
    t_mean_by_length: float = np.nan
    t_mean_lower_by_length: float = np.nan
    t_mean_upper_by_length: float = np.nan
    mole_fraction_lower: float = np.nan
    mole_fraction_upper: float = np.nan
    t_mean_scatter: float = np.nan

    _drawn_by = "plot_result"

    def __repr__(self) -> str:
        def kelvin(value: float, lower: float, upper: float) -> str:
            return f"{value:.0f} K" + f" ({lower:.0f} to {upper:.0f})" * math.isfinite(lower)

        return (
            f"<Result by {self.method}: {'uniform' if self.uniform else 'nonuniform'}, "
            f"mean by column {kelvin(self.t_mean, self.t_mean_lower, self.t_mean_upper)}, "
            f"hottest {kelvin(self.t_max, self.t_max_lower, self.t_max_upper)}, "
            f"column {self.column:.4g}>"
        ) + "".join(f"\nwarning: {warning}" for warning in self.warnings)

    @property
    def t_mean(self) -> float:
        """The mean over the column."""
        return float(self.temperature.mean())

    @property
    def t_min(self) -> float:
        """The mean temperature of the coldest bin."""
        return float(self.temperature[0])

    @property
    def t_max(self) -> float:
        """The mean temperature of the hottest bin."""
        return float(self.temperature[-1])

    @property
    def t_max_lower(self) -> float:
        """The lower end of the hottest bin's interval."""
        return float(self.lower[-1])

    @property
    def t_max_upper(self) -> float:
        """The upper end of the hottest bin's interval."""
        return float(self.upper[-1])

    def to_xarray(self) -> "xarray.Dataset":
        """The bins, their intervals, the draws and the single numbers, with units."""
        from ntjax.io import result_as_dataset

        return result_as_dataset(self)

    def save(self, path: PathLike) -> None:
        """Write to `.json` or `.nc`, which `ntjax.load` reads back, or the bins to `.csv`."""
        from ntjax.io import save_result

        save_result(self, path)
