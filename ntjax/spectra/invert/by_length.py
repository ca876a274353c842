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

from ntjax._core.blocks import BlockLayout, BlockRunner, over_block
from ntjax._core.columns import BY_LENGTH, MEAN_BY_LENGTH, Columns
from ntjax._core.linalg import in_full_precision
from ntjax._core.programs import QUICK_BUILD, Program
from ntjax.solve import central_intervals, resample
from ntjax.spectra.effects.broadening import rise

_POWERS = np.array([0.7, 0.9, 1.1, 1.4])
# The cold mole fraction over the hot. Most absorbers are made by the heat, and some consumed.
_RATIOS = np.append(np.geomspace(0.008, 0.7, 22), [1.5, 3, 10, 40])
_CHANCE_OF_ONE_VALUE = 0.5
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


def _binned(
    lengths: Array, values: Float[Array, "kinds parts"], bins: int
) -> Float[Array, "kinds bins"]:
    ends = jnp.cumsum(lengths / lengths.sum())
    covered = jnp.clip(
        np.linspace(0, 1, bins + 1) - (ends - lengths / lengths.sum())[:, None],
        0,
        (lengths / lengths.sum())[:, None],
    )
    return jnp.diff(values @ covered) * bins


@in_full_precision
def by_length(draws: Float[Array, "draws bins"], known: Composition) -> ByLength:
    (count, bins), (kelvin, shares) = draws.shape, _with_edge(jnp.sort(draws))
    warmth = ((kelvin - kelvin[:, :1]) / (kelvin[:, -1:] - kelvin[:, :1] + 1e-3)).clip(0, 1)
    course = (warmth[:, None] ** _POWERS[:, None])[:, :, None]  # draws, powers, ratios, parts
    ratios = np.append(1, _RATIOS)
    shape = ratios[:, None] + (1 - ratios[:, None]) * course
    noise = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
    scale = (known.fraction[0] * jnp.exp(known.fraction[1] * noise))[:, None, None] * (
        shares / shape
    ).sum(-1)

    # The widths see a straight line through the mole fractions, by column.
    middle = rise(kelvin) @ shares
    lever = rise(kelvin) - middle[:, None]
    lever = shares * lever / (lever**2 @ shares + 1e-6)[:, None]
    predicted = scale * jnp.stack(
        [
            ratios + (1 - ratios) * (course @ shares),
            (1 - ratios) * jnp.einsum("dpra,da->dpr", course, lever),
        ]
    )
    to_middle = jnp.eye(2).at[0, 1].set(middle.mean())
    found = to_middle @ known.by_widths
    (a, b), (_, c) = to_middle @ known.covariance @ to_middle.T + jnp.diag(
        (_RELATIVE_ERRORS * found) ** 2 + _LEAST_ERRORS**2
    )
    level, slope = predicted - found[:, None, None, None]
    squared = (c * level**2 - 2 * b * level * slope + a * slope**2) / (a * c - b**2)
    chance = np.append(
        _CHANCE_OF_ONE_VALUE, np.full(_RATIOS.size, (1 - _CHANCE_OF_ONE_VALUE) / _RATIOS.size)
    )
    is_possible = (scale * np.maximum(ratios, 1) <= 1) | (ratios == 1)
    log_weight = jnp.where(
        is_possible,
        np.log(chance) - (_TAIL_FREEDOM / 2 + 1) * jnp.log1p(squared / _TAIL_FREEDOM),
        -jnp.inf,
    )

    draw, power, ratio = picks = jnp.unravel_index(
        resample(log_weight.ravel(), _KEPT), log_weight.shape
    )
    ratio = jnp.asarray(ratios)[ratio, None]
    fraction = scale[picks][:, None] * (ratio + (1 - ratio) * course[draw, power, 0])
    kept = jax.vmap(_binned, (0, 0, None))(
        shares / fraction, jnp.stack([kelvin[draw], fraction], 1), bins
    )
    values = jnp.column_stack([kept.reshape(_KEPT, -1), kept[:, 0].mean(1)])
    found = jnp.vstack([jnp.median(values, 0), central_intervals(values)])
    found = found.at[0, -1].set(found[0, :bins].mean())
    return ByLength(
        found[:, :bins],
        found[:, bins:-1],
        found[:, -1],
        jax.nn.softmax(log_weight, (0, 1, 2))[..., 0].sum(),
    )


def by_length_in_block(*arguments: Any) -> ByLength:
    return over_block(by_length, *arguments)


_by_length = BlockRunner(
    Program(by_length_in_block, purpose="the profile by length", cpu_options=QUICK_BUILD),
    BlockLayout(32, 1),
    lambda *_: 1e7,
)


def add_by_length(
    results: Columns,
    draws: np.ndarray | None,
    by_widths: np.ndarray,
    covariance: np.ndarray,
    log_sigma: np.ndarray,
) -> None:
    """For the spectra that have a `mole_fraction`. Without `draws` there are no intervals."""
    rows = np.flatnonzero(np.isfinite(fraction := results["mole_fraction"]))
    if not rows.size:
        return
    by_column = np.stack([results[name] for name in ("temperature", "lower", "upper")], 1)
    known = Composition(
        np.column_stack([fraction, np.nan_to_num(log_sigma)]), by_widths, covariance
    )
    found = _by_length((), (by_column[:, [0] * 16] if draws is None else draws, known), rows)
    columns = np.column_stack(
        [results[name] for name in ("column", "column_lower", "column_upper")]
    )
    as_one = (
        by_column[rows],
        (columns * (fraction / columns[:, 0])[:, None])[rows, :, None],
        np.column_stack(
            [by_column[:, 0].mean(1), results["t_mean_lower"], results["t_mean_upper"]]
        )[rows],
    )
    # Gas of one composition has one profile. Its interval is widened by any doubt of that.
    chance, merged = np.maximum(found.chance_of_one_value, results["uniform"][rows]), []
    for own, plain in zip(found, as_one, strict=False):
        is_likely, is_sure = (
            chance.reshape(-1, *[1] * (own.ndim - 2)) > least for least in (0.15, 0.9)
        )
        best = np.where(is_likely, plain[:, 0], own[:, 0])
        lower = np.where(
            is_likely, np.where(is_sure, plain[:, 1], np.minimum(plain[:, 1], own[:, 1])), own[:, 1]
        )
        upper = np.where(
            is_likely, np.where(is_sure, plain[:, 2], np.maximum(plain[:, 2], own[:, 2])), own[:, 2]
        )
        unknown = np.nan if draws is None else 0
        merged += [best, np.minimum(lower, best) + unknown, np.maximum(upper, best) + unknown]
    for name, values in zip((*BY_LENGTH, *MEAN_BY_LENGTH), merged, strict=True):
        results[name] = np.full((fraction.size, *values.shape[1:]), np.nan)
        results[name][rows] = values
    # The hottest gas is the same gas either way, and no surer for being counted by length.
    hottest = results["upper_by_length"][:, -1]
    np.maximum(hottest, results["upper"][:, -1], out=hottest)
