"""What a result says of a spectrum's fit, beyond the temperatures."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ntjax._core import polynomial
from ntjax._core.columns import Columns
from ntjax.spectra.effects.parameters import as_own
from ntjax.spectra.fit.problems import Problems
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.setup.conditions import mole_fraction_of

FITTED_PRESSURE = ("fitted_pressure", "fitted_pressure_lower", "fitted_pressure_upper")
NINETY_PERCENT = 1.645
_FOLLOWED_CHI2 = 50.0  # of the rows: what 32 of them exceed by chance one time in fifty
_MOST_NAMED = 6


class Departure(NamedTuple):
    """Of the reported distribution from the best fit.

    The list's errors and the other nuisances make up for it as far as their priors make that
    plausible. The rest shows in the residual.
    """

    gas: Float[np.ndarray, "spectra nodes"]  # the part that is not made up for
    chi2: Float[np.ndarray, " spectra"]  # what the whole of it adds


def departure(settled: Settled, problems: Problems, results: Columns) -> Departure:
    unit, nodes = (
        polynomial.to_unit(results["temperature"], settled.engine.beam.t_range),
        polynomial.TERMS,
    )
    reported = (results["column"] / settled.column_factor)[:, None] * polynomial.mean_node_weights(
        unit
    )
    misfit = np.sum((np.matvec(problems.kernel[:, 0], reported) - problems.data[:, 0]) ** 2, 1)
    followed = np.minimum(misfit, _FOLLOWED_CHI2)
    gas = (1 - np.sqrt(followed / (misfit + 1e-300)))[:, None] * (
        reported - settled.findings.estimate.gas[:, 0]
    )
    added = [
        np.vecdot(gas, np.matvec(w.plain[:, :nodes, :nodes], gas)) * w.quality.clarity
        for w in settled.findings.windows
    ]
    return Departure(gas, followed + settled.total(added))


def add_diagnostics(
    results: Columns, settled: Settled, problems: Problems, stated: dict[str, np.ndarray]
) -> None:
    quality, own, shared, layouts = (
        settled.quality,
        settled.own,
        settled.shared,
        settled.engine.layouts,
    )
    total, clearest, estimate = settled.total, settled.of_clearest, settled.findings.estimate
    averaged, half_span = np.array(
        [[e.survey.averaged, np.ptp(e.survey.axis) / 2] for e in layouts]
    ).T[..., None]
    chi2 = total(quality.chi2) + departure(settled, problems, results).chi2
    results |= {
        "reduced_chi2": chi2 / np.maximum(total(quality.freedom), 1),
        "signal_to_noise": np.sqrt(total(quality.signal_to_noise**2)),
        "mismatch": clearest(quality.mismatch),
        "misfit": clearest(quality.misfit),
        "unexplained": clearest(quality.unexplained).astype(float),
        "points_used": total(quality.points_used).astype(int),
        "points_masked": total(quality.points_masked).astype(int),
        "absorbance_noise": clearest(quality.absorbance_noise * np.sqrt(averaged)),
        "correlated_points": clearest(quality.correlation),
        "shift": clearest(own.axis[..., 0]),
        "axis_scale_error": clearest(own.axis[..., 1] / half_span),
        "stray_light": clearest(1 - 1 / (1 + own.stray_light[..., 0])),
        "blur": clearest(own.slight_blur[..., 0]),
        "fraction_slope": shared.fraction_slope[:, 0],
        "rounds": settled.state.progress.rounds + 1,
    }
    unlisted = settled.unlisted()
    results["unlisted_count"] = np.array(list(map(len, unlisted)))
    results["missing_lines"] = np.array(
        [np.append(each, [np.nan] * _MOST_NAMED)[:_MOST_NAMED] for each in unlisted]
    )
    if (resolution := np.array([[each.survey.resolution] for each in layouts])).any():
        factor, variance = np.moveaxis(own.instrument, -1, 0)
        name = "estimated_resolution" if settled.reference.instrument_was_fitted else "resolution"
        results[name] = clearest(
            resolution * np.exp(factor) * np.sqrt(1 + 8 * np.log(2) * variance)
        )
    if settled.reference.setup.room_air is not None:
        results["room_air_factor"] = 1 + shared.room_air[:, 0]

    pressure = np.exp(shared.log_pressure[:, 0])
    if (ends := settled.reference.setup.pressure_range_atm) is not None:
        doubt = np.exp(NINETY_PERCENT * np.sqrt(estimate.shared_covariance[:, 0, 0]))
        results |= zip(
            FITTED_PRESSURE,
            np.clip(pressure * doubt ** np.array([[0], [-1], [1]]), *ends),
            strict=True,
        )
    results["mole_fraction"] = results["column"] / (pressure * stated["path_length_cm"])
    # The pressure widths as fitted, over those that the stated conditions give.
    air, by_fraction, by_slope = total(
        [window.mean_widths for window in settled.findings.windows]
    ).T
    fitted = air + shared.mole_fraction[:, 0] * by_fraction + shared.fraction_slope[:, 0] * by_slope
    fraction = np.nan_to_num(stated["mole_fraction"], nan=mole_fraction_of(settled.reference.setup))
    results["width_factor"] = np.exp(shared.width[:, 0]) * fitted / (air + fraction * by_fraction)

    # Stray light that cannot be ruled out makes a lone window's column uncertain.
    doubt = (
        NINETY_PERCENT
        * as_own(settled.findings.windows[0].own_sigma).stray_light[:, 0]
        * (len(layouts) == 1)
    )
    for name, sign in (("column_lower", -1), ("column_upper", 1)):
        distance = np.hypot(
            np.log(results[name].clip(1e-300) / results["column"]), doubt / settled.column_factor
        )
        results[name] = results["column"] * np.exp(sign * distance)
