"""Freeze, for one state, the linear map that takes a spectrum to a few numbers.

About the state, the absorbance y is linear in two groups of unknowns with Gaussian priors:

    y = L·a + F·c + noise,    noise ~ N(0, 1/w²)

- a, local to a segment and of unit variance: its baseline, then each line's errors;
- c, common to the band: each gas's column at each node, then the blocks' parameters.

With LᵀW²L + 1 = CCᵀ and U = L·C⁻ᵀ, the operator P = 1 − U·UᵀW² takes out what the local
unknowns explain. The rows Q are the principal axes of P·F, so that d = QᵀW²y holds all that
the spectrum says of c. In this state d has unit covariance. A spectrum in another state is
mapped just the same, and given the covariance that its own noise and lines imply; that is still
exact, and only a little less precise than a map of its own.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax._core import polynomial
from ntjax._core.linalg import eigh, in_full_precision, map_rows, whitening
from ntjax.physics import voigt_and_slopes
from ntjax.spectra._kernel import Kernel, along_path, blur_of, pressure_terms, shown, true_offset
from ntjax.spectra._line_errors import KINDS, LineErrors, strongest_lines
from ntjax.spectra._model import Model
from ntjax.spectra._state import RAMPS, State, Trust, flat, gas_weights
from ntjax.spectra.blocks import BLOCKS

SATURATED = 3.0  # absorbance; 5% of the light is left
_NOISIEST = 0.25  # past this the logarithm of a noisy intensity is biased
_ROWS_PER_GAS, _ROWS_OF_BLOCKS = 12, 20
_LEAST_SIGNAL = 30.0  # in σ: a gas that is absent in this state may be present in a spectrum
_LEAST_KEPT = 0.05
_LEAST_LUMPED = 0.2  # so that a fit with few free points is not taken for structure


class Points(NamedTuple):
    """The map itself, in float32."""

    shown: Float[Array, "segments width"]  # the state's absorbance
    weight: Float[Array, "segments width"]  # w; zero where masked
    judged: Bool[Array, "segments width"]  # where the fit says what a point should be
    between: Bool[Array, "segments width"]  # the clearer half of each segment
    nearby: Float[Array, "segments width"]  # the state's depth at the nearest lines
    kept: Float[Array, "segments width"]  # the share of a point's noise that the fit leaves
    say: Float[Array, "segments width"]  # a point's share of the information
    kernel: Float[Array, "segments width gases*nodes"]  # as shown
    by_pressure: Float[Array, "segments width terms*gases*nodes"]  # see `pressure_terms`
    local: Float[Array, "segments local width"]  # U
    rows: Float[Array, "rows segments width"]  # Q
    # Both again, for the way back. With the sum along the last axis and a block's lanes after
    # it, a CPU needs no copy, and rounds every lane alike.
    local_back: Float[Array, "segments width local"]
    rows_back: Float[Array, "segments width rows"]
    coupling: Float[Array, "segments local rows"]  # the part of UᵀW²y that a unit of d explains
    spread: Float[Array, "segments errors local"]  # from the rest to the lines' errors, in σ
    measured: Float[Array, "segments kinds lines"]  # 0 if an error's prior decides it, 1 if data do
    lumped_share: Array  # of white noise, the variance that is left in sums over `Readout.lump`


class Rows(NamedTuple):
    """What d means."""

    weights: Float[Array, "gases nodes"]  # the state's columns
    response: Float[Array, "terms rows gases*nodes"]
    blocks: Float[Array, "rows parameters"]
    blocks_by_knot: Float[Array, "knots rows parameters"]
    noise_covariance: Float[Array, "segments rows rows"]
    line_covariance: Float[Array, "knots rows rows"]
    is_empty: Bool[Array, " rows"]
    node_sigma: Float[Array, "gases nodes"]  # a prior so broad that it only keeps c finite
    shrink: Float[Array, " rows"]  # the share of d that the best c explains
    gain: Float[Array, "common rows"]  # from d to the best c
    covariance: Float[Array, "parameters parameters"]  # of the blocks' parameters
    # With only the baseline taken out, and so as plain as a plot of the spectrum:
    plain_gram: Float[Array, "common common"]
    ramp_norms: Float[Array, "gases ramps"]


class Frame(NamedTuple):
    state: State
    trust: Trust
    variance: Float[Array, " segments"]  # that `Points.weight` assumes in clear gas
    peak: Array  # the deepest absorbance, with the lines resolved
    is_nonlinear: Array  # what the detector shows is not in proportion to the gas
    lines: LineErrors
    points: Points
    rows: Rows


class _SegmentSystem(NamedTuple):
    local: Array
    projected: Float[Array, "common width"]  # P·F
    coupling: Float[Array, "local common"]
    inverse_factor: Float[Array, "local local"]
    gram: Float[Array, "common common"]


def row_count(gases: int) -> int:
    return _ROWS_PER_GAS * gases + _ROWS_OF_BLOCKS


def _line_profiles(model: Model, state: State, path: Array) -> tuple[Array, Callable]:
    """The true axis, and the function that gives each kind's profile in one segment."""
    positions = model.readout.segments.split(true_offset(model, state.values))

    def resolved(position: Array, lines: LineErrors) -> Array:
        centre, doppler, lorentz = (
            v[:, None] for v in (lines.centre, lines.doppler, lines.lorentz)
        )
        # Without the barrier XLA fuses the shapes into the stack, and cannot vectorise.
        kinds = lax.optimization_barrier(voigt_and_slopes(position - centre, doppler, lorentz))
        return jnp.concatenate(kinds)

    if (optics := model.optics) is None:
        return positions, resolved
    blur = blur_of(model, state.values)

    def blurred(position: Array, lines: LineErrors) -> Array:
        """An instrument shows a change in proportion to the light that is left there."""
        absorbance, first = optics.window(path, (position[0] + position[-1]) / 2, model.window)
        fine = optics.start + optics.step * (first + np.arange(model.window))
        lost = (resolved(fine, lines) * jnp.exp(-absorbance)).astype(jnp.float32)
        return optics.sampled(optics.blurred(blur, lost), position, first).astype(fine.dtype)

    return positions, blurred


@in_full_precision
def build_frame(model: Model, state: State, trust: Trust, kernels: list[Kernel]) -> Frame:
    """`kernels` has the state's own; to serve other pressures, between its two neighbours'."""
    readout, room_air = model.readout, kernels[len(kernels) // 2].room_air
    split, weights = readout.segments.split, gas_weights(state, readout.t_range)
    terms = pressure_terms(kernels)
    gas = jnp.tensordot(weights, terms[0], 2)
    path = along_path(model, room_air, state.values, gas)

    absorbance, slope = jax.linearize(lambda gas: shown(model, room_air, state.values, gas), gas)
    changes = jnp.vstack([terms.reshape(-1, gas.size), jnp.ones_like(gas)])
    *_, sensitivity = changes = jax.vmap(slope)(changes)
    kernel = split(changes[:-1]).reshape(len(terms), weights.size, *readout.axis.shape)
    if model.optics is not None:
        positions, blur = true_offset(model, state.values), blur_of(model, state.values)
        sensitivity /= model.optics.transmittance(blur, path, positions)
    direct = _direct_columns(model, room_air, state, gas)

    absorbance = split(absorbance)
    variance = (trust.noise * jnp.exp(state.log_noise)) ** 2 * trust.correlation
    growth = readout.noise_shape * jnp.exp(absorbance.clip(0, 2 * SATURATED))
    is_lit = (absorbance < SATURATED) & (
        jnp.sqrt(variance / trust.correlation)[:, None] * growth < _NOISIEST
    )
    judged = readout.segments.valid & is_lit & ~trust.missing
    weight = (judged & ~trust.outlying) / (jnp.sqrt(variance)[:, None] * growth)

    lines = strongest_lines(model, state, trust)
    positions, profiles = _line_profiles(model, state, path)

    def eliminate(
        position: Array, lines: LineErrors, baseline: Array, common: Array, gain: Array, w: Array
    ) -> _SegmentSystem:
        of_lines = profiles(position, lines) * (lines.area * lines.sigma).reshape(-1, 1) * gain
        through_lines = lines.shared.reshape(len(of_lines), -1).T @ of_lines
        common = common.at[weights.size :].add(through_lines)
        return _eliminated(jnp.vstack([baseline, of_lines]), common, w)

    common = jnp.concatenate([kernel[0], split(direct)]).swapaxes(0, 1)
    by_segment = lines._replace(mean_widths=None, knots=None, knot_strength=None)
    system = map_rows(
        eliminate, positions, by_segment, model.baseline, common, split(sensitivity), weight
    )
    rows, the_map = _reduced(model, lines, system, weights, kernel, weight)
    points = Points(
        shown=absorbance, judged=judged, **the_map, **_depths(model, absorbance, weight)
    )
    is_nonlinear = (model.optics is not None) | (state.values["stray_light"][0] != 0)
    single = jax.tree.map(lambda v: v if v.dtype == bool else v.astype(jnp.float32), points)
    lines = lines._replace(shared=None)
    return Frame(state, trust, variance, path.max(), is_nonlinear, lines, single, rows)


def _direct_columns(
    model: Model, room_air: Array | None, state: State, gas: Array
) -> Float[Array, "parameters points"]:
    """The slopes of the blocks that act after the lines; zero for the others."""
    values = state.values
    names = [b.name for b in BLOCKS if b.name in values and not b.acts_through_lines]
    slopes = jax.jacfwd(lambda some: shown(model, room_air, values | some, gas))(
        {name: values[name] for name in names}
    )
    zeros = {name: jnp.zeros((model.offset.size, value.size)) for name, value in values.items()}
    return jnp.hstack(jax.tree.leaves(zeros | slopes)).T


def _eliminated(local: Array, common: Array, weight: Array) -> _SegmentSystem:
    weighted, count = jnp.vstack([local, common]) * weight, len(local)
    gram = weighted @ weighted.T
    of_local = gram[:count, :count]
    inverse = whitening(of_local + jnp.diag(1 + 1e-13 * jnp.diag(of_local)))
    orthogonal, coupling = inverse @ local, inverse @ gram[:count, count:]
    projected = common - coupling.T @ orthogonal
    single = orthogonal.astype(jnp.float32)
    return _SegmentSystem(single, projected, coupling, inverse, gram[count:, count:])


def _reduced(
    model: Model,
    lines: LineErrors,
    system: _SegmentSystem,
    weights: Array,
    kernel: Array,
    weight: Array,
) -> tuple[Rows, dict[str, Array]]:
    """Also returns the fields of `Points` that make up the map."""
    readout, gases, smooth = model.readout, len(weights), model.baseline.shape[1]
    gram, coupling = system.gram.sum(0), system.coupling
    plain = gram - jnp.einsum("sla,slb->ab", coupling[:, :smooth], coupling[:, :smooth])
    information = gram - jnp.einsum("sla,slb->ab", coupling, coupling)
    of_gas = gas_grams(plain, gases)
    signal = jnp.sqrt(jnp.maximum(jnp.einsum("ga,gab,gb->g", weights, of_gas, weights), 0))
    node_norms = jnp.sqrt(jnp.maximum(jnp.diagonal(of_gas, axis1=1, axis2=2), 1e-100))
    node_sigma = jnp.maximum(signal, _LEAST_SIGNAL)[:, None] / node_norms
    block_sigma = flat({name: prior.sigma for name, prior in readout.priors.items()})
    sigma = jnp.append(node_sigma, block_sigma)

    count = row_count(gases)
    strength, axes = eigh(sigma[:, None] * information * sigma)
    strength, axes = strength[: -count - 1 : -1], axes[:, : -count - 1 : -1]
    is_empty = strength < jnp.maximum(1e-13 * strength[0], 1e-6)
    root = jnp.where(is_empty, 0, jnp.sqrt(abs(strength)))
    to_rows = sigma[:, None] * axes * jnp.where(is_empty, 0, 1 / (root + is_empty))
    shrink = root**2 / (1 + root**2)
    rows = to_rows.T @ system.projected
    response = to_rows.T @ information
    of_pressure = jnp.einsum("srw,tnsw->trn", rows * weight[:, None] ** 2, kernel[1:])
    covariance = jnp.eye(sigma.size) - (axes * shrink) @ axes.T

    spread = system.inverse_factor.mT[:, smooth:]
    by_error = spread @ (coupling @ to_rows)
    by_error = by_error.reshape(len(spread), len(KINDS), -1, count)
    with_blocks = jnp.concatenate([by_error, lines.shared], -1)
    by_knot = jnp.einsum("slk,sjlr,sjlc->krc", lines.knots, by_error, with_blocks)
    whitened = rows * weight[:, None]
    found = Rows(
        weights=weights,
        response=jnp.vstack([response[None, :, : weights.size], of_pressure]),
        blocks=response[:, weights.size :],
        blocks_by_knot=by_knot[..., count:],
        noise_covariance=whitened @ whitened.mT,
        line_covariance=by_knot[..., :count],
        is_empty=is_empty,
        node_sigma=node_sigma,
        shrink=shrink,
        gain=sigma[:, None] * axes * root / (1 + root**2),
        covariance=(sigma[:, None] * covariance * sigma)[weights.size :, weights.size :],
        plain_gram=plain,
        ramp_norms=jnp.maximum(jnp.einsum("ia,gab,ib->gi", RAMPS, of_gas, RAMPS), 1e-100),
    )

    local = system.local * weight[:, None].astype(jnp.float32)
    say = jnp.einsum("r,srw->sw", shrink, whitened**2)
    kept = jnp.maximum(1 - jnp.sum(local**2, 1) - say, _LEAST_KEPT)
    lumped = jnp.sum(local.reshape(*local.shape[:2], -1, readout.lump).sum(-1) ** 2)
    used = jnp.sum(weight > 0)
    return (
        found,
        dict(  # noqa: C408
            weight=weight,
            kept=kept,
            say=say / (say.sum() + 1e-300),
            kernel=jnp.moveaxis(kernel[0], 0, -1),
            by_pressure=jnp.moveaxis(
                kernel[1:].reshape((len(kernel) - 1) * weights.size, *weight.shape), 0, -1
            ),
            local=system.local,
            rows=rows.swapaxes(0, 1),
            local_back=system.local.mT,
            rows_back=rows.mT,
            coupling=coupling @ to_rows,
            spread=spread,
            measured=1 - jnp.sum(spread**2, -1).reshape(lines.sigma.shape),
            lumped_share=jnp.maximum(
                (used - lumped) / jnp.sum(kept, where=weight > 0), _LEAST_LUMPED
            ),
        ),
    )


def _depths(model: Model, absorbance: Array, weight: Array) -> dict[str, Array]:
    used, lump = weight > 0, model.readout.lump
    ordered = jnp.sort(jnp.where(used, absorbance, jnp.inf).astype(jnp.float32))
    median = jnp.take_along_axis(ordered, used.sum(1, keepdims=True) // 2, 1)
    depth = abs(absorbance - jnp.where(jnp.isfinite(median), median, 0))
    nearby = lax.reduce_window(depth, -jnp.inf, lax.max, (1, 2 * lump + 1), (1, 1), "SAME")
    return {"between": used & (absorbance.astype(jnp.float32) <= median), "nearby": nearby}


def gas_grams(gram: Array, gases: int) -> Float[Array, "gases nodes nodes"]:
    """The blocks on the diagonal."""
    ends = polynomial.TERMS * np.arange(gases + 1)
    return jnp.stack([gram[a:b, a:b] for a, b in itertools.pairwise(ends)])
