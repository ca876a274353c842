"""Freeze, for one guess, the linear map that takes a window's spectrum to a few numbers.

About the guess, the absorbance y is linear in two groups of unknowns with Gaussian priors:

    y = L·a + F·x + noise,    noise ~ N(0, 1/w²)

- a, local to a segment and of unit variance: its baseline, then the errors of its lines;
- x, the state: each gas's column at each node, the shared parameters, and the window's own.

With LᵀW²L + 1 = CCᵀ and U = L·C⁻ᵀ, the operator P = 1 − U·UᵀW² takes out what the local
unknowns explain. The rows Q are the principal axes of P·F, so that d = QᵀW²y holds all that
the spectrum says of x. At the guess d has unit covariance. A spectrum near it is mapped just the
same, and given the covariance that its own noise and lines imply; that is still exact, and only a
little less precise than a map of its own.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ntjax._core.linalg import eigh, in_full_precision, map_rows, whitening
from ntjax.physics import voigt_and_slopes
from ntjax.spectra.effects.broadening import PRESSURE_SPACING
from ntjax.spectra.effects.instrument import blur_of
from ntjax.spectra.effects.parameters import AXIS_TERMS, as_own, as_shared
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.guess import Guess, WindowGuess
from ntjax.spectra.linearise.kernel import Kernel, shown, true_offset
from ntjax.spectra.linearise.lines import LinesInGuess, lines_in_guess, mean_widths

SATURATED = 3.0  # absorbance; 5% of the light is left
_NOISIEST = 0.25  # past this the logarithm of a noisy intensity is biased
_ROWS_PER_GAS, _ROWS_OF_PARAMETERS = 12, 20  # later ones are far below any noise
_LEAST_SIGNAL = 30.0  # in σ: a gas that is absent in the guess may be present in a spectrum
_LEAST_KEPT = 0.05
_LEAST_LUMPED = 0.2  # so that a fit with few free points is not taken for structure


class Points(NamedTuple):
    """The map itself, in float32."""

    shown: Float[Any, "segments width"]  # the guess's absorbance
    weight: Float[Any, "segments width"]  # w; zero where masked
    judged: Bool[Any, "segments width"]  # where the fit says what a point should be
    between: Bool[Any, "segments width"]  # the clearer half of each segment
    nearby: Float[Any, "segments width"]  # the guess's depth at the nearest lines
    kept: Float[Any, "segments width"]  # the share of a point's noise that the fit leaves
    influence: Float[Any, "segments width"]  # a point's share of the information
    kernel: Float[Any, "segments width gases*nodes"]  # as shown
    local: Float[Any, "segments local width"]  # U
    rows: Float[Any, "rows segments width"]  # Q
    # Both again, for the way back. With the sum along the last axis and a block's lanes after
    # it, a CPU needs no copy, and rounds every lane alike.
    local_back: Float[Any, "segments width local"]
    rows_back: Float[Any, "segments width rows"]
    coupling: Float[Any, "segments local rows"]  # the part of UᵀW²y that a unit of d explains
    lumped_share: Any  # of white noise, the variance that is left in sums over `Window.lump`


class FittedErrors(NamedTuple):
    """Those errors of a segment's lines that stand highest above its noise, in float32."""

    place: Int[Any, "segments errors"]  # among kinds × candidates
    spread: Float[Any, "segments errors local"]  # from what x leaves of UᵀW²y to each, in σ
    measured: Float[Any, "segments errors"]  # 0 if its prior decides it, 1 if the data do
    knots: Float[Any, "segments errors gases*knots"]  # zero but for errors of area


class Rows(NamedTuple):
    """What d means."""

    jacobian: Float[Any, "rows state"]
    # How its columns for the parameters, and the covariance from the lines' errors, grow with
    # the areas at each knot.
    jacobian_by_knot: Float[Any, "gases*knots rows shared+axis"]
    line_covariance: Float[Any, "gases*knots rows rows"]
    noise_covariance: Float[Any, "segments rows rows"]
    other_covariance: Float[Any, "rows rows"]  # from the baseline and the room air's lines
    # For this window alone, with the gas left free:
    averaging: Float[Any, " rows"]  # the share of d that the best x explains
    gain: Float[Any, "state rows"]  # from d to the best x
    own_covariance: Float[Any, "own own"]
    plain: Float[Any, "state state"]  # FᵀW²F with only the baseline taken out, as in a plot


class Frame(NamedTuple):
    guess: Guess
    local: WindowGuess
    peak: Any  # the deepest absorbance, with the lines resolved
    mean_widths: Float[Any, "3"]
    lines: LinesInGuess
    points: Points
    fitted: FittedErrors
    rows: Rows

    @property
    def variance(self) -> Float[Any, " segments"]:
        """What `Points.weight` assumes in clear gas."""
        return self.local.errors.noise**2 * self.local.errors.correlation


class _Segment(NamedTuple):
    """One segment with its local unknowns integrated out."""

    place: Int[Array, " errors"]
    local: Float[Array, "local width"]
    inverse_factor: Float[Array, "local local"]
    coupling: Float[Array, "local state"]
    projected: Float[Array, "state width"]  # P·F
    gram: Float[Array, "state state"]


@in_full_precision
def linearise(
    beam: Beam, window: Window, guess: Guess, local: WindowGuess, kernel: Kernel
) -> Frame:
    errors, own = local.errors, as_own(local.own)
    in_room = beam.room.column[:, None] * kernel[:, -1]
    path = jnp.tensordot(guess.gas, kernel[:, :-1], 2) + in_room.sum(0)
    absorbance, slope = jax.linearize(functools.partial(shown, window, own), path)
    changes = [kernel[:, :-1].reshape(-1, path.size), in_room, jnp.ones_like(path)]
    of_gas, of_room, (sensitivity,) = jnp.split(
        jax.vmap(slope)(jnp.vstack(changes)), guess.gas.size + np.array([0, beam.gases])
    )
    if (optics := window.optics) is not None:
        sensitivity /= optics.transmittance(blur_of(own, optics), path, true_offset(window, own))
    of_own = jax.jacfwd(lambda rest: shown(window, as_own(jnp.append(own.axis, rest)), path))(
        local.own[AXIS_TERMS:]
    )
    direct = of_gas.swapaxes(0, 1), of_room.swapaxes(0, 1), of_own.mT

    noise = errors.noise[:, None] * window.noise_shape * jnp.exp(absorbance.clip(0, 2 * SATURATED))
    judged = window.valid & (absorbance < SATURATED) & (noise < _NOISIEST)
    weight = (judged & ~errors.masked) / (noise * jnp.sqrt(errors.correlation))
    lines, slopes = lines_in_guess(beam, window, guess, local)

    def eliminate(*one: Any) -> _Segment:
        work = functools.partial(_eliminated, window, local.own, path, *one)
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(work))
        return lax.cond(one[-1].any(), work, lambda: blank)

    segments = map_rows(
        eliminate,
        true_offset(window, own),
        lines,
        slopes,
        window.baseline,
        direct,
        sensitivity,
        weight,
    )
    rows, to_rows = _principal_rows(beam, window, guess, segments)
    coupling, smooth = segments.coupling @ to_rows, window.baseline.shape[1]
    by_local = segments.inverse_factor.mT @ coupling  # what a unit of each local unknown adds to d
    fitted = _fitted_errors(window, lines, segments, by_local[:, smooth:] ** 2 @ rows.averaging)
    rows = _with_local_errors(window, rows, lines, slopes, segments.place, by_local)
    basis = to_rows.T @ segments.projected
    whitened = basis * weight[:, None]
    rows = rows._replace(noise_covariance=whitened @ whitened.mT)
    influence = jnp.einsum("r,srw->sw", rows.averaging, whitened**2)
    points = Points(
        shown=absorbance,
        weight=weight,
        judged=judged,
        influence=influence / (influence.sum() + 1e-300),
        kernel=jnp.moveaxis(of_gas, 0, -1),
        local=segments.local,
        rows=basis.swapaxes(0, 1),
        local_back=segments.local.mT,
        rows_back=basis.mT,
        coupling=coupling,
        **_judging_aids(window, absorbance, weight, segments.local, influence),
    )
    points, fitted = jax.tree.map(
        lambda v: v.astype(jnp.float32) if v.dtype == float else v, (points, fitted)
    )
    return Frame(
        guess, local, path.max(), mean_widths(beam, window, lines), lines, points, fitted, rows
    )


def _profiles(
    window: Window,
    own: Array,
    path: Array,
    position: Array,
    lines: LinesInGuess,
    sensitivity: Array,
) -> Array:
    """What 1σ of each kind of error of each line adds in one segment."""

    def resolved(axis: Array, gain: Array) -> Array:
        centre, doppler, lorentz = (
            v[:, None] for v in (lines.centre, lines.doppler, lines.lorentz)
        )
        kinds = zip(
            voigt_and_slopes(axis - centre, doppler, lorentz), lines.area * lines.sigma, strict=True
        )
        # Without the barriers XLA fuses the shapes into the stack, and cannot vectorise.
        barrier = lax.optimization_barrier
        return barrier(
            jnp.concatenate(barrier([shape * size[:, None] * gain for shape, size in kinds]))
        )

    if (optics := window.optics) is None:
        return resolved(position, sensitivity)
    # An instrument shows a change in proportion to the light that is left there.
    size, middle = window.blurred_points, (position[0] + position[-1]) / 2
    first = jnp.round((middle - optics.start) / optics.step).astype(jnp.int32) - size // 2
    first = jnp.clip(first, 0, path.size - size)
    fine = optics.start + optics.step * (first + np.arange(size))
    lost = resolved(fine, jnp.exp(-lax.dynamic_slice(path, (first,), (size,))))
    matrix = optics.matrix(blur_of(as_own(own), optics), position, fine)
    return (lost.astype(jnp.float32) @ matrix) * sensitivity


def _eliminated(
    window: Window,
    own: Array,
    path: Array,
    position: Array,
    lines: LinesInGuess,
    slopes: Array,
    baseline: Array,
    direct: tuple[Array, Array, Array],
    sensitivity: Array,
    weight: Array,
) -> _Segment:
    of_errors, (of_gas, of_room, of_own) = (
        _profiles(window, own, path, position, lines, sensitivity),
        direct,
    )
    # The axis and the shared parameters act through the lines, but for the room air's column.
    of_parameters = slopes.reshape(len(of_errors), -1).T @ of_errors
    room = as_shared(np.arange(len(of_parameters)), len(of_room)).room_air
    jacobian = jnp.vstack([of_gas, of_parameters.at[room].add(of_room), of_own])
    place = lax.top_k((of_errors**2 @ weight**2).astype(jnp.float32), window.errors)[1]
    local = jnp.vstack([baseline, of_errors[place]])
    weighted, count = jnp.vstack([local, jacobian]) * weight, len(local)
    gram = weighted @ weighted.T
    of_local = gram[:count, :count]
    inverse = whitening(of_local + jnp.diag(1 + 1e-13 * jnp.diag(of_local)))
    orthogonal, coupling = inverse @ local, inverse @ gram[:count, count:]
    projected = jacobian - coupling.T @ orthogonal
    single = orthogonal.astype(jnp.float32)
    return _Segment(place, single, inverse, coupling, projected, gram[count:, count:])


def gas_sigma(plain: Array, gas: Array) -> Float[Array, " gases*nodes"]:
    """A prior on the column at each node that is so broad that it only keeps it finite."""
    grams = jnp.einsum("gagb->gab", plain[: gas.size, : gas.size].reshape(*gas.shape, *gas.shape))
    signal = jnp.sqrt(jnp.maximum(jnp.einsum("ga,gab,gb->g", gas, grams, gas), _LEAST_SIGNAL**2))
    return (signal[:, None] / jnp.sqrt(jnp.maximum(jnp.einsum("gaa->ga", grams), 1e-100))).ravel()


def _principal_rows(
    beam: Beam, window: Window, guess: Guess, segments: _Segment
) -> tuple[Rows, Array]:
    """The `Rows` but for their covariances, and the matrix that takes the state's score to d."""
    smooth, gram, coupling = window.baseline.shape[1], segments.gram.sum(0), segments.coupling
    plain = gram - jnp.einsum("sla,slb->ab", coupling[:, :smooth], coupling[:, :smooth])
    information = gram - jnp.einsum("sla,slb->ab", coupling, coupling)
    # A spectrum's stated pressure may lie off the guess's.
    shared = beam.shared.sigma.at[0].max(PRESSURE_SPACING)
    sigma = jnp.concatenate([gas_sigma(plain, guess.gas), shared, window.own.sigma])
    count = (
        _ROWS_PER_GAS * beam.gases + _ROWS_OF_PARAMETERS + window.candidates.modes.shape[-1] // 2
    )
    strength, axes = eigh(sigma[:, None] * information * sigma)
    strength, axes = strength[: -count - 1 : -1], axes[:, : -count - 1 : -1]
    is_empty = strength < jnp.maximum(1e-13 * strength[0], 1e-6)
    root = jnp.where(is_empty, 0, jnp.sqrt(abs(strength)))
    to_rows = sigma[:, None] * axes * jnp.where(is_empty, 0, 1 / (root + is_empty))
    averaging, own = root**2 / (1 + root**2), slice(-window.own.sigma.size, None)
    covariance = sigma[:, None] * (jnp.eye(sigma.size) - (axes * averaging) @ axes.T) * sigma
    rows = Rows(
        jacobian=to_rows.T @ information,
        jacobian_by_knot=None,
        line_covariance=None,
        noise_covariance=None,
        other_covariance=jnp.diag(is_empty + 1e-6),
        averaging=averaging,
        gain=sigma[:, None] * axes * root / (1 + root**2),
        own_covariance=covariance[own, own],
        plain=plain,
    )
    return rows, to_rows


def _with_local_errors(
    window: Window, rows: Rows, lines: LinesInGuess, slopes: Array, place: Array, by_local: Array
) -> Rows:
    count, segment, share = (
        by_local.shape[-1],
        np.arange(len(place))[:, None],
        lines.gas_share[..., None],
    )
    of_baseline, effect = jnp.split(by_local.astype(jnp.float32), [window.baseline.shape[1]], 1)
    kind, line = jnp.divmod(place, share.shape[1])
    both = jnp.concatenate([effect, slopes[segment, kind, line].astype(jnp.float32)], -1)
    knots = jnp.concatenate([window.candidates.knots * share, 1 - share], -1)[segment, line]
    by_knot = lax.map(
        lambda knot: jnp.tensordot(effect * knot[..., None], both, [(0, 1)] * 2),
        jnp.moveaxis(knots.astype(jnp.float32), -1, 0),
    ).astype(float)
    other = jnp.tensordot(of_baseline, of_baseline, [(0, 1)] * 2) + by_knot[-1, :, :count]
    return rows._replace(
        jacobian_by_knot=by_knot[:-1, :, count:],
        line_covariance=by_knot[:-1, :, :count],
        other_covariance=rows.other_covariance + other,
    )


def _fitted_errors(
    window: Window, lines: LinesInGuess, segments: _Segment, by_state: Array
) -> FittedErrors:
    """`by_state` is the share of each error that the state can pass for, and so hides."""
    place, spread = segments.place, segments.inverse_factor.mT[:, window.baseline.shape[1] :]
    left = jnp.sum(spread**2, -1)
    measured = jnp.maximum(1 - left - by_state, 0) * (left > 0)
    knots = window.candidates.knots * lines.gas_share[..., None]
    knots = jnp.take_along_axis(knots, place[..., None], 1, mode="fill", fill_value=0)
    return FittedErrors(place, spread, measured, knots)


def _judging_aids(
    window: Window, absorbance: Array, weight: Array, local: Array, influence: Array
) -> dict[str, Array]:
    """The fields of `Points` by which a residual is judged."""
    used, lump = weight > 0, window.lump
    ordered = jnp.sort(jnp.where(used, absorbance, jnp.inf).astype(jnp.float32))
    median = jnp.take_along_axis(ordered, used.sum(1, keepdims=True) // 2, 1)
    depth = abs(absorbance - jnp.where(jnp.isfinite(median), median, 0)) * window.valid
    local = local * weight[:, None].astype(jnp.float32)
    kept = jnp.maximum(1 - jnp.sum(local**2, 1) - influence, _LEAST_KEPT)
    lumped = used.sum() - jnp.sum(local.reshape(*local.shape[:2], -1, lump).sum(-1) ** 2)
    return {
        "between": used & (absorbance.astype(jnp.float32) <= median),
        "nearby": lax.reduce_window(depth, -jnp.inf, lax.max, (1, 2 * lump + 1), (1, 1), "SAME"),
        "kept": kept,
        "lumped_share": jnp.maximum(lumped / (jnp.sum(kept, where=used) + 1e-30), _LEAST_LUMPED),
    }
