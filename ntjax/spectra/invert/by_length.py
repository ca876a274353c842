"""From bins of equal column to bins of equal length.

A bin's length is its column over its partial pressure, so this needs the mole fraction at each
temperature. That is taken to run from a cold to a hot value as a power of the rise in
temperature, or with even odds to be one value. The path's length fixes its scale. Each such
composition, with a draw of the temperatures, is weighed by what the lines' widths say of it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from ntjax._core.blocks import BlockRunner
from ntjax._core.columns import BY_LENGTH, MEAN_BY_LENGTH, Columns
from ntjax._core.constants import NINETY_PERCENT
from ntjax._core.linalg import in_full_precision
from ntjax.solve import central_intervals, resample
from ntjax.spectra.effects.broadening import rise

_POWERS = np.array([0.7, 0.9, 1.1, 1.4])
# The cold mole fraction over the hot. Most absorbers are made by the heat, and some consumed.
_RATIOS = np.append(np.geomspace(0.008, 0.7, 22), [1.5, 3, 10, 40])
_EDGE_PARTS = 8  # that the coldest bin is cut into: a little of the column may be much of the path
_AMBIENT_KELVIN = 290.0  # a colder edge is not extrapolated to
# How far the widths may mislead, as 1σ: of the mole fraction, and of its slope with temperature.
_RELATIVE_ERRORS, _LEAST_ERRORS = np.array([0.12, 0.2]), np.array([0.002, 0.003])
_TAIL_FREEDOM = 6  # of Student's t, for a list's self-widths can be far off
_KEPT = 120


class Composition(NamedTuple):
    """What one spectrum says of it."""

    fraction: Float[Any, "2"]  # the column over pressure and length, and the σ of its logarithm
    by_widths: Float[Any, "2"]  # the mole fraction at 296 K, and its slope
    covariance: Float[Any, "2 2"]


class ByLength(NamedTuple):
    """The estimate, then the lower and the upper end of its interval."""

    temperature: Float[Any, "3 bins"]
    mole_fraction: Float[Any, "3 bins"]
    mean: Float[Any, "3"]
    chance_of_one_value: Any


def _with_edge(draws: Float[Array, "draws bins"]) -> tuple[Array, np.ndarray]:
    """Finer temperatures and their shares of the column. The coldest bin keeps its mean."""
    (count, bins), first = draws.shape, draws[:, :1]
    gap, reach = draws[:, 1:2] - first + 1e-3, 0.3 + 0.7 * (0.618 * np.arange(count)[:, None] % 1)
    edge = jnp.maximum(first - reach * gap, jnp.minimum(first - 1e-3, _AMBIENT_KELVIN))
    order = gap / 2 / (first - edge)
    parts = jnp.diff(np.linspace(0, 1, _EDGE_PARTS + 1) ** (order + 1)) * _EDGE_PARTS
    shares = np.append(np.full(_EDGE_PARTS, 1 / _EDGE_PARTS), np.ones(bins - 1)) / bins
    return jnp.hstack([edge + (first - edge) * parts, draws[:, 1:]]), shares


def _binned(lengths: Array, values: Float[Array, "kinds parts"], bins: int) -> Array:
    share = (lengths / lengths.sum())[:, None]
    covered = jnp.clip(np.linspace(0, 1, bins + 1) - jnp.cumsum(share, 0) + share, 0, share)
    return jnp.diff(values @ covered) * bins


@in_full_precision
def by_length(draws: Float[Array, "draws bins"], known: Composition) -> ByLength:
    (count, bins), (kelvin, shares) = draws.shape, _with_edge(jnp.sort(draws))
    warmth = ((kelvin - kelvin[:, :1]) / (kelvin[:, -1:] - kelvin[:, :1] + 1e-3)).clip(0, 1)
    course = (warmth[:, None] ** _POWERS[:, None])[:, :, None]  # draws, powers, ratios, parts
    ratios = np.append(1, _RATIOS)
    shape = ratios[:, None] + (1 - ratios[:, None]) * course
    noise = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
    by_column = known.fraction[0] * jnp.exp(known.fraction[1] * noise)
    scale = by_column[:, None, None] * (shares / shape).sum(-1)

    # The widths see a straight line through the mole fractions, by column.
    middle = rise(kelvin) @ shares
    lever = rise(kelvin) - middle[:, None]
    lever = shares * lever / (lever**2 @ shares + 1e-6)[:, None]
    to_middle = jnp.eye(2).at[0, 1].set(middle.mean())
    found = to_middle @ known.by_widths
    misleading = jnp.diag((_RELATIVE_ERRORS * found) ** 2 + _LEAST_ERRORS**2)
    (a, b), (_, c) = to_middle @ known.covariance @ to_middle.T + misleading
    level = scale * (ratios + (1 - ratios) * (course @ shares)) - found[0]
    slope = scale * (1 - ratios) * jnp.einsum("dpra,da->dpr", course, lever) - found[1]
    squared = (c * level**2 - 2 * b * level * slope + a * slope**2) / (a * c - b**2)
    log_weight = -(_TAIL_FREEDOM / 2 + 1) * jnp.log1p(squared / _TAIL_FREEDOM)
    log_weight += np.log(_RATIOS.size) * (ratios == 1)  # as likely as all the others together
    log_weight = jnp.where((scale * ratios.clip(1) <= 1) | (ratios == 1), log_weight, -np.inf)

    picks = jnp.unravel_index(resample(log_weight.ravel(), _KEPT), log_weight.shape)
    fraction = scale[picks][:, None] * shape[picks]
    both = jnp.stack([kelvin[picks[0]], fraction], 1)
    kept = jax.vmap(_binned, (0, 0, None))(shares / fraction, both, bins)
    values = jnp.column_stack([kept.reshape(_KEPT, -1), kept[:, 0].mean(1)])
    found = jnp.vstack([jnp.median(values, 0), central_intervals(values)])
    found = found.at[0, -1].set(found[0, :bins].mean())
    of_one_value = jax.nn.softmax(log_weight, (0, 1, 2))[..., 0].sum()
    return ByLength(found[:, :bins], found[:, bins:-1], found[:, -1], of_one_value)


_by_length = BlockRunner(by_length, lambda *_: 1e7, "the profile by length")


def add_by_length(results: Columns, by_widths: tuple[np.ndarray, np.ndarray]) -> None:
    """For the spectra that have a `mole_fraction`. Without draws, a profile has no intervals."""
    draws, fraction = results.pop("first_draws", None), results["mole_fraction"]
    if np.isnan(fraction).all():
        return
    by_column = np.stack([results[name] for name in ("temperature", "lower", "upper")], 1)
    fractions = np.stack([results[f"mole_fraction{end}"] for end in ("", "_lower", "_upper")], 1)
    means = np.stack([by_column[:, 0].mean(1), results["t_mean_lower"], results["t_mean_upper"]], 1)
    # Gas of one composition has one profile. Its interval is widened by any doubt of that.
    as_one = *np.broadcast_arrays(by_column, fractions[..., None]), means
    merged = [np.where(np.isnan(fraction), np.nan, values.T).T for values in as_one]
    if (rows := np.flatnonzero(np.isfinite(fraction) & ~results["uniform"])).size:
        sigma = np.log(results["column_upper"] / results["column_lower"]) / 2 / NINETY_PERCENT
        known = Composition(np.column_stack([fraction, np.nan_to_num(sigma)]), *by_widths)
        found = _by_length((), (by_column[:, [0] * 16] if draws is None else draws, known), rows)
        for own, plain in zip(found, merged, strict=False):
            likely = found.chance_of_one_value.reshape(-1, *[1] * (own.ndim - 1))
            leading = np.where(likely > 0.15, plain[rows], own)
            both = np.concatenate([leading, np.where(likely > 0.9, leading, own)], 1)
            lowest, highest = both[:, [0, 1, 4]].min(1), both[:, [0, 2, 5]].max(1)
            plain[rows] = np.stack([both[:, 0], lowest, highest], 1)
            plain[rows, 1:] += np.nan if draws is None else 0
    ends = (values for each in merged for values in each.swapaxes(0, 1))
    results |= zip((*BY_LENGTH, *MEAN_BY_LENGTH), ends, strict=True)
    # The hottest gas is the same gas either way, and no surer for being counted by length.
    hottest = results["upper_by_length"][:, -1]
    np.maximum(hottest, results["upper"][:, -1], out=hottest)
