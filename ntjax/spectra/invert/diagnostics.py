"""What a result says of a spectrum's fit, beyond the temperatures."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ntjax._core import polynomial
from ntjax._core.columns import Columns
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.effects.stray_light import column_factor
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.preparing.features import find_unlisted

_FOLLOWED_CHI2 = 50.0  # of the rows: what 32 of them exceed by chance one time in fifty
_MOST_NAMED = 6


class Departure(NamedTuple):
    """Of the reported distribution from the best fit.

    The list's errors and the other nuisances make up for it as far as their priors make that
    plausible. The rest shows in the residual.
    """

    gas: Float[np.ndarray, "spectra nodes"]  # the part that is not made up for
    chi2: Float[np.ndarray, " spectra"]  # what the whole of it adds


def departure(settled: Settled, results: Columns) -> Departure:
    estimate, problems = settled.findings.estimate, settled.findings.problems
    unit = polynomial.to_unit(results["temperature"], settled.layout.model.t_range)
    column = results["column"] / estimate.column_factor
    reported = column[:, None] * polynomial.mean_node_weights(unit, GAS_NODES)
    misfit = np.sum((np.matvec(problems.kernel[:, 0], reported) - problems.data[:, 0]) ** 2, 1)
    followed = np.minimum(misfit, _FOLLOWED_CHI2)
    gram, left = estimate.gas_gram, 1 - np.sqrt(followed / (misfit + 1e-300))
    gas = left[:, None] * (reported - settled.unknowns.gas[:, 0])
    correlation = settled.of_clearest(settled.layout.model.windows.correlation)
    return Departure(gas, followed + correlation * np.vecdot(gas, np.matvec(gram, gas)))


def add_diagnostics(results: Columns, settled: Settled, added_chi2: Any) -> None:
    """`added_chi2` is that of the reported gas's `departure`."""
    quality, estimate = settled.findings.quality, settled.findings.estimate
    half_spans = [np.ptp(each.axis) / 2 for each in settled.layout.surveys]
    total, clearest, (_, shared, own) = settled.total, settled.of_clearest, settled.unknowns
    # The fit may allow a window stray light only because its gas is of no plain shape.
    of_window = (v.own.stray_light[..., 0] for v in (settled.free, settled.errors))
    stray = estimate.column_factor + clearest(column_factor(*of_window)) - 2
    chi2 = total(quality.chi2) + added_chi2
    results |= {
        "reduced_chi2": chi2 / np.maximum(total(quality.freedom), 1),
        "signal_to_noise": np.sqrt(total(quality.signal_to_noise**2)),
        "mismatch": clearest(quality.mismatch),
        "misfit": clearest(quality.misfit),
        "unexplained": clearest(quality.unexplained),
        "points_used": total(quality.points_used).astype(int),
        "points_masked": total(quality.points_masked).astype(int),
        "absorbance_noise": clearest(quality.absorbance_noise),
        "correlated_points": clearest(quality.correlation),
        "shift": clearest(own.axis[..., 0]),
        "axis_scale_error": clearest(own.axis[..., 1] / half_spans),
        "stray_light": stray / (1 + stray),
        "blur": clearest(own.slight_blur[..., 0]),
        "fraction_slope": shared.fraction_slope[:, 0],
        "rounds": settled.findings.rounds,
    }
    may_hide = quality.has_peaks | [each.wander.size > 0 for each in settled.layout.surveys]
    each = settled.findings.used & may_hide, settled.stack.signals, settled.findings.shown
    unlisted = [find_unlisted(settled.layout, *one) for one in zip(*each, strict=True)]
    results["unlisted_count"] = np.array(list(map(len, unlisted)))
    named = [np.append(each, [np.nan] * _MOST_NAMED)[:_MOST_NAMED] for each in unlisted]
    results["missing_lines"] = np.array(named)
    if (resolution := np.array([each.resolution for each in settled.layout.surveys])).any():
        factor, variance = np.moveaxis(own.instrument, -1, 0)
        widening = np.exp(factor) * np.sqrt(1 + 8 * np.log(2) * variance)
        name = "estimated_resolution" if settled.reference.instrument_was_fitted else "resolution"
        results[name] = clearest(resolution * widening)
    if settled.reference.setup.room_air is not None:
        results["room_air_factor"] = 1 + shared.room_air[:, 0]
