"""The linear model that touches the true one at a state.

About that state, a segment's absorbance y is linear in two groups of unknowns:

    w · (y − shown) = Lᵀ·a + Fᵀ·δ + unit noise

- a is the segment's own, and of unit variance: its baseline, then the errors of its lines;
- δ is the change of the beam's unknowns.

With L·Lᵀ + 1 = C·Cᵀ and U = C⁻¹·L, the best a for any v is C⁻ᵀ·U·v, and it leaves v − Uᵀ·U·v.
Taking each row of F through that integrates a out. Float32 will do for it: the sum of squares is
least at the best a, so rounding enters squared.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ntjax._core.linalg import in_full_precision, map_rows, whitening
from ntjax.physics import profile_and_slopes, voigt
from ntjax.spectra.effects.parameters import AXIS_TERMS, legendre_series
from ntjax.spectra.layout.model import Model
from ntjax.spectra.layout.segments import Segments
from ntjax.spectra.linearise.absorption import Absorption, Blurring, absorption
from ntjax.spectra.linearise.line_errors import ChosenLines, choose_lines
from ntjax.spectra.linearise.state import KINDS, State, Variances

LUMP = 8  # points; they span a line
_barrier = lax.optimization_barrier  # without it XLA fuses into loops that it cannot vectorise


class Eliminated(NamedTuple):
    """Of each segment. A column is an unknown that all windows share, or one of its own window."""

    shown: Float[Any, "segments points"]
    place: Int[Any, "segments errors"]  # of those that are fitted, among kinds × lines
    local: Float[Any, "segments local points"]  # U
    spread: Float[Any, "segments local local"]  # C⁻¹
    taken: Float[Any, "segments columns local"]  # the best a for each row of F
    left: Float[Any, "segments columns points"]  # and what that leaves of it
    information: Float[Any, "segments columns columns"]
    gas: Float[Any, "segments gases*nodes points"]  # those rows of F, less only the baseline
    local_variance: Float[Any, "segments local"]
    kept: Float[Any, "segments points"]  # the share of a point's noise that a leaves
    lumped: Float[Any, " segments"]  # what a takes of the noise's squares `in_lumps`


class Tangent(NamedTuple):
    brightness: Float[Any, "segments points"]
    depth: Float[Any, "segments points"]  # of the lines, times the brightness
    weight: Float[Any, "segments points"]  # w
    lines: ChosenLines
    segments: Eliminated
    gas_gram: Float[Any, "windows gases*nodes gases*nodes"]


def point_variance(model: Model, variances: Variances, depth: Array) -> Array:
    """Of the absorbance times the brightness, if the point is not in doubt."""
    noise, misfit = variances.noise, variances.misfit[model.segments.window]
    noise, misfit = (jnp.exp(v)[:, None].astype(depth.dtype) for v in (noise, misfit))
    return noise + misfit * depth**2


def in_lumps(values: Array) -> Array:
    return values @ np.eye(values.shape[-1] // LUMP, dtype=values.dtype).repeat(LUMP, 0)


def _profiles(lines: ChosenLines, axis: Array, variance: Any, gain: Array) -> Array:
    """What 1σ of each kind of error of each line adds; and last, what narrowing does."""
    doppler = jnp.sqrt(lines.doppler**2 + 2 * np.log(2) * variance)
    shape = axis - lines.centre[:, None], doppler[:, None], lines.lorentz[:, None]
    profiles = profile_and_slopes(*shape, lines.narrowing[:, None])
    narrowed = lines.area @ _barrier(profiles[0] - voigt(*shape))
    rows = [*map(jnp.multiply, profiles, (lines.area * lines.sigma)[..., None]), narrowed[None]]
    return jnp.vstack(_barrier([row.astype(gain.dtype) * gain for row in rows]))


def _shown_profiles(
    model: Model, blurring: Blurring | None, window: Array, lines: ChosenLines, found: Absorption
) -> Array:
    first, count, step, _, averaged, spacing, *_ = (values[window] for values in model.windows)
    if blurring is None:
        return _profiles(lines, found.position, spacing**2 * (1 - averaged**-2) / 12, found.gain)
    # An instrument shows a change in proportion to the light that is left there.
    size, middle = model.blurred_points, (found.position[0] + found.position[-1]) / 2
    fine = jnp.round(middle / step).astype(int) + np.arange(size) - size // 2
    light = blurring.light.at[first + fine].get(mode="clip") * (fine >= 0) * (fine < count)
    place = (found.position / step + size - fine[:, None]).astype(light.dtype)
    matrix = jax.scipy.ndimage.map_coordinates(blurring.taps[window], [place], 1)
    return _profiles(lines, step * fine, 0, _barrier(light)) @ matrix * found.gain


def _stacked(*rows: Array) -> Array:
    return _barrier(jnp.vstack(_barrier(rows)))


def _eliminated(
    model: Model, blurring: Any, segment: Segments, lines: ChosenLines, found: Any, weight: Array
) -> Eliminated:
    profiles = _barrier(_shown_profiles(model, blurring, segment.window, lines, found))
    errors, terms, dtype = profiles[:-1], len(segment.baseline), weight.dtype
    shown = found.shown + jnp.append(lines.moved, 1).astype(dtype) @ profiles
    of_lines = lines.slopes.reshape(-1, len(errors)).astype(dtype) @ errors
    along = (1 / lines.sigma[2]).astype(dtype) @ jnp.split(errors, len(KINDS))[2]
    of_axis = [along * legendre_series(n, segment.across).astype(dtype) for n in np.eye(AXIS_TERMS)]
    size = lax.stop_gradient(errors**2 @ weight**2).astype(jnp.float32)
    place = lax.top_k(size, model.fitted_errors)[1]
    local = _stacked(segment.baseline.astype(dtype), errors[place]) * weight
    columns = _stacked(found.of_amounts, of_lines, *of_axis, found.of_own) * weight
    one = np.eye(len(local), dtype=dtype)
    spread = whitening(local @ local.T * (1 + 30 * jnp.finfo(dtype).eps * one) + one)
    local = spread @ local
    coupling, nodes = columns @ local.T, model.places.gas.size
    taken, left = coupling @ spread, columns - coupling @ local
    both = jnp.hstack([left, taken]).astype(float)
    gas = columns[:nodes] - coupling[:nodes, :terms] @ local[:terms]
    variances = jnp.sum(spread**2, 0), 1 - jnp.sum(local**2, 0), jnp.sum(in_lumps(local) ** 2)
    return Eliminated(shown, place, local, spread, taken, left, both @ both.T, gas, *variances)


@in_full_precision
@jax.jit
def linearise(model: Model, state: State, brightness: Float[Array, "segments points"]) -> Tangent:
    """In the precision of `brightness`, which is zero at the points that are left out."""
    found, blurring = absorption(model, model.named(state.unknowns), brightness.dtype)
    lines, variances = choose_lines(model, state), state.variances
    clearest = jnp.min(found.shown, 1, keepdims=True)
    depth = (found.shown - clearest) * brightness
    correlation = model.windows.correlation[model.segments.window, None].astype(depth.dtype)
    doubt = jnp.exp(variances.point_doubt).astype(depth.dtype)
    weight = brightness * lax.rsqrt(point_variance(model, variances, depth) * correlation * doubt)

    @jax.checkpoint
    def eliminate(segment: Segments, *rest: Any) -> Eliminated:
        work = jax.jit(functools.partial(_eliminated, model, blurring, segment, *rest))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(work))
        one = np.eye(len(blank.spread), dtype=depth.dtype)  # padding tells nothing
        padding = blank._replace(spread=one, local_variance=one.sum(0))
        return lax.cond(segment.valid[0], work, lambda: padding)

    segments = map_rows(eliminate, model.segments, lines, found, weight)
    gas_gram = model.by_window((segments.gas @ segments.gas.mT).astype(float))
    return Tangent(brightness, depth, weight, lines, segments, gas_gram)
