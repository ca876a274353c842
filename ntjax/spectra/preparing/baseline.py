"""Let the evidence say whether short scans' baselines wander, how far and how fast.

Each segment's residual, with its baseline and its lines' errors put back, is Gaussian. Those are
integrated out again, which leaves a small likelihood of the sines and of the etalons' waves.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ntjax.spectra.effects.wander import Wander, sines
from ntjax.spectra.fit.loop import Round
from ntjax.spectra.fit.quality import good_points
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.layout.segments import FEW_SEGMENTS, MOST_ETALONS
from ntjax.spectra.layout.survey import Survey
from ntjax.spectra.reduce.likelihood import Likelihood

_SIZES, _CYCLES = np.geomspace(1e-5, 1e-2, 4), np.array([1.5, 4, 10])  # where a search may start
_ODDS = 1e-3  # of a wander, before the data are seen
_ETALON_TERMS = 2 * MOST_ETALONS


def may_wander(layout: Layout) -> np.ndarray:
    """For each window. Along a broad band a wander averages out, as correlated noise does."""
    return layout.model.by_window(1.0 * layout.model.segments.valid[:, 0]) <= FEW_SEGMENTS


def _likelihood(best: Round, segment: int, terms: np.ndarray) -> Likelihood:
    """Of these further terms of a baseline."""
    tangent, good = best.tangent, good_points(best)[segment]
    light = tangent.brightness[segment, good].astype(float)
    in_light = light / tangent.weight[segment, good]
    spread, rows = tangent.segments.spread[segment], tangent.segments.local[segment]
    local = np.linalg.solve(np.float64(spread), np.float64(rows))
    local, left = local[:, good] * in_light, best.residual.points[segment, good] * in_light
    # The fit took any wander for noise, but a third difference leaves none of it.
    variance = np.mean(np.diff(left, 3) ** 2) / 20 + 1e-30
    misfit = np.exp(best.state.variances.misfit.min()) * tangent.depth[segment, good] ** 2
    rows, sigma = np.vstack([terms[:, good] * light, local]), np.sqrt(variance + misfit)
    both = Likelihood.of((rows / sigma).T, (left + best.residual.local[segment] @ local) / sigma)
    return both.of_mean(1.0 * (np.arange(len(rows)) >= len(terms)), slice(len(terms)))


def _likeliest(each: Sequence[Likelihood], span: float) -> tuple[float, Wander]:
    """And its evidence. If none of a few has any, there is no search."""

    def cost(logs: np.ndarray) -> float:
        sigmas = Wander(*np.exp(logs)).sigmas(span)
        return -sum(likelihood.evidence(sigmas) for likelihood in each)

    tried = [Wander(size, span / cycles) for size in _SIZES for cycles in _CYCLES]
    if cost(best := min(np.log(tried), key=cost)) < 0:
        from scipy.optimize import minimize  # slow to import

        bounds = np.log([(1e-7, 0.3), span / _CYCLES[[-1, 0]] * [0.5, 2], (1, 8), (1, 16)])
        close = {"tol": 1e-6, "options": {"eps": 1e-4}}
        best = minimize(cost, best, method="L-BFGS-B", bounds=bounds, **close).x
    return -cost(best), Wander(*np.exp(best).tolist())


def with_wander(layout: Layout, fits: Sequence[tuple[Round, np.ndarray]]) -> Iterator[Survey]:
    """The layout's surveys, with any wander that shows; and with their etalons, if those still do.

    `fits` are of a layout with neither, and each comes with the windows that it matches.
    """
    segments = layout.model.segments
    for window, (survey, may) in enumerate(zip(layout.surveys, may_wander(layout), strict=True)):
        own = np.flatnonzero((segments.window == window) & segments.valid[:, 0]).tolist()
        waves, span = sines(segments.position[own])
        terms, count = np.hstack([waves, segments.baseline[own, -_ETALON_TERMS:]]), waves.shape[1]
        rounds = [best for best, matches in fits if may and matches[window]]
        each = [_likelihood(best, *one) for best in rounds for one in zip(own, terms, strict=True)]
        options = [(0.0, survey)]
        for etalons in dict.fromkeys([survey.etalons, ()]) if each else ():
            on = 1.0 * (np.arange(count + _ETALON_TERMS) >= count) * bool(etalons)
            calm = sum(likelihood.evidence(on) for likelihood in each)
            gain, wander = _likeliest([one.of_mean(on, slice(count)) for one in each], span)
            found = survey._replace(etalons=etalons, wander=wander)
            options += [(calm, survey), (calm + gain + 2 * np.log(_ODDS), found)]
        yield max(options, key=lambda option: option[0])[1]
