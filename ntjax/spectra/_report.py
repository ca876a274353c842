"""The solvers' results in a spectrum's terms: the fit of what is reported, and its warnings."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ntjax._core import polynomial
from ntjax._core.columns import Columns, warn
from ntjax._core.result import Fit
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._programs import OwnFit
from ntjax.spectra._reduction import Reduction
from ntjax.spectra._refusals import positions
from ntjax.spectra.blocks import column_factor

_FOLLOWED_CHI2 = 50.0  # of the rows: what 32 of them exceed by chance one time in fifty
_NINETY_PERCENT = 1.645
_ODD_WIDTH_FACTOR = 1.6
_MUCH_MASKED, _MUCH_UNEXPLAINED = 0.25, 0.5
_POOR_CHI2 = 3.0
_STRUCTURED = 2.5  # times the correlation that the instrument explains
_IMPOSSIBLE_FRACTION = 1.1  # a pure gas may come out a little above 1


class Departure(NamedTuple):
    """Of the reported distribution from the best fit.

    The list's errors and the other nuisances make up for it as far as their priors make that
    plausible. The rest shows in the residual.
    """

    weights: Float[np.ndarray, "spectra nodes"]  # the part that is not made up for
    chi2: Float[np.ndarray, " spectra"]  # what the whole of it adds


def departure(calibration: Calibration, found: Reduction, results: Columns) -> Departure:
    low, high = np.log(calibration.record.survey.t_range)
    unit = 2 * (np.log(results["temperature"]) - low) / (high - low) - 1
    reported = results["column"][:, None] * polynomial.mean_node_weights(unit)
    misfit = np.sum((np.matvec(found.kernel[:, 0], reported) - found.data[:, 0]) ** 2, 1)
    followed = np.minimum(misfit, _FOLLOWED_CHI2)
    weights = (1 - np.sqrt(followed / (misfit + 1e-300)))[:, None] * (reported - found.weights)
    return Departure(weights, followed + np.vecdot(weights, np.matvec(found.plain_gram, weights)))


def add_diagnostics(results: Columns, calibration: Calibration, found: Reduction) -> None:
    record, readout, values = calibration.record, calibration.model.readout, found.values
    extra = departure(calibration, found, results).chi2
    results["reduced_chi2"] = (found.noise.chi2 + extra) / np.maximum(found.noise.freedom, 1)
    results |= {name: np.array(value, float) for name, value in found.diagnostics.items()}
    results["absorbance_noise"] *= np.sqrt(readout.averaged)
    results |= {name: results[name].astype(int) for name in ("points_used", "points_masked")}
    results |= {
        "correlated_points": found.noise.correlation,
        "shift": values["axis"][:, 0],
        "axis_scale_error": values["axis"][:, 1] / readout.scale.half_span,
        "stray_light": 1 - 1 / column_factor(values["stray_light"]),
        "blur": values.get("slight_blur", np.zeros((len(extra), 1)))[:, 0],
    }
    if (instrument := record.setup.instrument) is not None:
        factor, variance = values["instrument"].T
        widened = np.exp(factor) * np.sqrt(1 + 8 * np.log(2) * np.maximum(variance, 0))
        name = "estimated_resolution" if record.instrument_was_fitted else "resolution"
        results[name] = instrument.resolution * widened
    if record.setup.room_air is not None:
        results["room_air_factor"] = 1 + values["room_air"][:, 0]
    # Stray light that cannot be ruled out makes the column uncertain, though not the temperature.
    doubt = (
        _NINETY_PERCENT * found.sigmas["stray_light"][:, 0] / column_factor(values["stray_light"])
    )
    for name, sign in (("column_lower", -1), ("column_upper", 1)):
        distance = np.hypot(np.log(results[name].clip(1e-300) / results["column"]), doubt)
        results[name] = results["column"] * np.exp(sign * distance)


def add_warnings(results: Columns, calibration: Calibration, quantity_was_stated: bool) -> None:
    record, readout = calibration.record, calibration.model.readout
    warn(
        results,
        not quantity_was_stated and readout.quantity == "absorbance",
        "the lines peak, so the signal was read as absorbance, −ln(I/I₀); if it is decadic, "
        "the column is 2.3 times too low: specify --quantity absorbance10",
    )
    if record.instrument_was_fitted and record.setup.instrument is not None:
        shape = record.setup.instrument.shape
        shape = "Gaussian" if shape == "gaussian" else f"ringing ({shape})"
        warn(
            results,
            True,
            lambda row: (
                f"the lines are not resolved, so a {shape} instrument function of "
                f"{results['estimated_resolution'][row]:.2g} cm⁻¹ was fitted; give --instrument "
                "with --resolution or --max-opd if you know them"
            ),
        )
    warn(
        results,
        abs(np.log(results["width_factor"].clip(1e-9))) > np.log(_ODD_WIDTH_FACTOR),
        lambda row: (
            f"the lines are {results['width_factor'][row]:.2f} times as broad as the list "
            "predicts; check --pressure, --mole-fraction and --resolution"
        ),
    )
    _warn_of_masks(results)
    chi2, correlated = results["reduced_chi2"], results["correlated_points"]
    warn(
        results,
        chi2 > _POOR_CHI2,
        lambda row: (
            f"poor fit: the residual is {chi2[row] ** 0.5:.1f} times the noise between the lines; "
            "check the search range, the list, --lineshape and the instrument function"
        ),
    )
    warn(
        results,
        results["stray_light"] < 0,
        "deep lines are deeper than weak ones imply, which was taken for a negative offset of the "
        "detector and lowers the column; check its zero and the instrument function",
    )
    step = readout.scale.half_width / readout.scale.points_per_half_width
    warn(
        results,
        correlated > _STRUCTURED * max(record.survey.resolution / step, 1),
        lambda row: (
            f"the residual has structure, so {correlated[row]:.0f} neighbouring points were "
            "counted as one and the intervals widened; look at the fit for what the model lacks"
        ),
    )
    warn(
        results,
        results["mole_fraction"] > _IMPOSSIBLE_FRACTION,
        "the mole fraction comes out above 1; check the path length and the pressure",
    )


def _warn_of_masks(results: Columns) -> None:
    lacking, ratio = results["missing_lines"], results["unexplained"]
    warn(
        results,
        np.isfinite(lacking).any(1),
        lambda row: (
            f"the spectrum has lines at {positions(lacking[row])} that the list lacks, and they "
            "were masked; add their list with --lines, or use one made for hotter gas"
        ),
    )
    warn(
        results,
        results["points_masked"] > _MUCH_MASKED * results["points_used"],
        lambda row: (
            f"{results['points_masked'][row]} points were masked as dark, saturated or spikes; "
            "check --band"
        ),
    )
    warn(
        results,
        ratio > _MUCH_UNEXPLAINED,
        lambda row: (
            f"{ratio[row] / (1 + ratio[row]):.0%} of the absorption fits no line of the list and "
            "was masked; unless that is a second gas, check the axis and --resolution"
        ),
    )


def reported_fit(calibration: Calibration, own: OwnFit, results: Columns) -> Fit:
    """The spectrum beside the reported distribution's, both above the baseline."""
    found, detail, points = own.reduction, own.detail, own.frame.points
    weights = departure(calibration, jax.tree.map(lambda v: v[None], found), results).weights[0]
    weights = weights / column_factor(found.values["stray_light"])
    change = points.kernel[..., : weights.size] @ weights
    baseline = points.local[:, : calibration.model.baseline.shape[1]].astype(float)

    def above_baseline(values: np.ndarray) -> np.ndarray:
        amounts = np.matvec(baseline, values * points.weight.astype(float) ** 2)
        return values - np.vecmat(amounts, baseline)

    measured = detail.gas + change + above_baseline(detail.beyond_gas - change)
    model = measured - detail.residual + above_baseline(change)
    used, join = np.where(detail.good, 1.0, np.nan), calibration.model.readout.segments.join
    model = np.where(points.judged, model, detail.gas + change)
    axis = calibration.record.survey.axis
    return Fit("spectrum", axis, join(used * measured), join(model), join(used * detail.sigma))
