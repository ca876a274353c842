"""What the detector shows of the table's lines, and its slopes with the gas and the instrument."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax.spectra.effects.broadening import fraction_at
from ntjax.spectra.effects.instrument import blur_of
from ntjax.spectra.effects.parameters import Own, Unknowns, legendre_series
from ntjax.spectra.effects.stray_light import with_stray_light
from ntjax.spectra.layout.model import Model


class Absorption(NamedTuple):
    shown: Float[Array, "segments points"]
    position: Float[Array, "segments points"]  # on the true axis, from the table's start
    gain: Float[Array, "segments points"]  # from a line's resolved absorbance to `shown`
    of_amounts: Float[Array, "segments amounts points"]  # slopes: the gas, and the first `Shared`
    of_own: Float[Array, "segments own points"]  # and with all of `Own` but the axis


class Blurring(NamedTuple):
    """What an instrument function does to a change of the resolved absorbance."""

    light: Float[Array, " fine"]  # that is left
    taps: Float[Array, "windows taps"]


def _resolved(model: Model, unknowns: Unknowns, dtype: Any) -> Float[Array, "1+amounts fine"]:
    """The absorbance on the fine axis, and below it its slopes."""
    table, (gas, shared, _) = model.table, unknowns
    fraction = fraction_at(shared, np.arange(len(gas))[:, None], model.kelvin)
    weights = table.weights(shared.log_pressure + shared.width, fraction).astype(dtype)
    states = table.absorbance.reshape(gas.size, -1, table.room.shape[1])
    nodes = jnp.vecmat(weights.reshape(gas.size, -1), states)
    apparent = gas.ravel().astype(dtype) @ nodes
    factor = (1 + shared.common_stray_light).astype(dtype)
    path = factor * apparent + (1 + shared.room_air).astype(dtype) @ table.room
    return jnp.vstack([path, factor * nodes, table.room, apparent])


def _through_optics(model: Model, terms: Array, rows: Array) -> tuple[Array, Blurring]:
    """Two more rows are the slopes with the instrument's own terms."""
    parts, taps, first = [], [], 0
    spike = np.arange(-model.blurred_points, model.blurred_points + 1) == 0
    for optics, own in zip(model.optics, terms, strict=True):
        path, slopes = rows[0, first:][: optics.points], rows[1:, first:][:, : optics.points]
        blur, first = blur_of(own, optics), first + optics.points
        shown, change = jax.linearize(lambda p, o=optics, b=blur: o.shown(b, p), path)
        of_terms = jax.jacfwd(lambda t, o=optics, p=path: o.shown(blur_of(t, o), p))(own)
        parts.append(jnp.vstack([shown, jax.vmap(change)(slopes), of_terms.T]))
        taps.append(optics.blurred(blur, spike.astype(rows.dtype)))
    return jnp.hstack(parts), Blurring(jnp.exp(-rows[0]), jnp.stack(taps))


def _sampled(model: Model, rows: Array, position: Array) -> Float[Array, "rows segments points"]:
    """Means over each point's share of the axis, by a cubic B-spline.

    The spline smooths, and so does the mean. A filter of five taps turns the first into the second,
    to fourth order in the step.
    """
    windows = jax.tree.map(lambda values: values[model.segments.window, None], model.windows)
    place = (position / windows.step).clip(3, windows.count - 5)
    t, width = (place % 1).astype(rows.dtype), windows.spacing / windows.step
    spline = [(1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * (1 - t) ** 2 + 3 * (1 - t) ** 3, t**3]
    variance = width**2 * (1 - windows.averaged**-2) / 12 - 1 / 3
    fourth = variance**2 / 8 - variance / 24 + (4 - width**4 * (1 - windows.averaged**-4)) / 2880
    beside = variance / 2 - 4 * fourth
    smoothing = jnp.stack([fourth, beside, 1 - 2 * (beside + fourth), beside, fourth]) / 6
    taps = [
        sum(smoothing[tap - k].astype(t.dtype) * spline[k] for k in range(4) if 0 <= tap - k < 5)
        for tap in range(8)
    ]
    first, taps = lax.optimization_barrier((windows.first + place.astype(np.int32) - 3, taps))
    values = (rows.at[:, first + tap].get(mode="promise_in_bounds") for tap in range(8))
    return sum(map(jnp.multiply, values, taps))  # type: ignore[return-value]


def absorption(model: Model, unknowns: Unknowns, dtype: Any) -> tuple[Absorption, Blurring | None]:
    segments, (_, shared, own) = model.segments, unknowns
    rows, blurring = _resolved(model, unknowns, dtype), None
    amounts = len(rows) - 1
    if model.optics:
        rows, blurring = _through_optics(model, own.instrument, rows)
    own = Own(*(terms.T[:, segments.window, None] for terms in own))
    position = segments.position - legendre_series(own.axis, segments.across)
    rows = jnp.vstack([rows, jnp.array(jnp.gradient(rows[0])), jnp.pad(jnp.diff(rows[0], 2), 1)])
    sampled = lax.optimization_barrier(_sampled(model, lax.optimization_barrier(rows), position))
    windows = jax.tree.map(lambda v: v[segments.window, None].astype(dtype), model.windows)
    # Stray light is not linear, so it acts on two values that spread as those that were averaged.
    spread = sampled[-2] * windows.spacing / windows.step * ((1 - windows.averaged**-2) / 12) ** 0.5
    bend = sampled[-1] * (windows.half_width / windows.step) ** 2 / 2
    across, dimness = segments.across.astype(dtype), segments.dimness.astype(dtype)

    def detected(absorbance: Array, terms: Array) -> Array:
        common, *stray, offset, blur = terms
        light = own._replace(stray_light=stray, offset=[offset])
        both = absorbance + blur * bend + jnp.stack([spread, -spread])
        return sum(with_stray_light(common, light, both, across, dimness)) / 2  # type: ignore[return-value]

    common = shared.common_stray_light + 0 * own.offset
    terms = jnp.vstack([common, own.stray_light, own.offset, own.slight_blur]).astype(dtype)
    shown, change = jax.linearize(detected, sampled[0], terms)
    gain = change(jnp.ones_like(shown), 0 * terms)
    ones = np.eye(len(terms), dtype=dtype)[..., None, None] + 0 * terms
    of_terms = jax.vmap(change, (None, 0))(0 * shown, ones)
    gain, of_terms = lax.optimization_barrier((gain, of_terms))
    of_amounts = (gain * sampled[1 : 1 + amounts]).at[-1].add(of_terms[0])
    of_own = jnp.vstack([of_terms[1:-1], gain * sampled[-4:-2] * bool(model.optics), of_terms[-1:]])
    gain = gain * jnp.exp(sampled[0]) if model.optics else gain
    found = Absorption(shown, position, gain, of_amounts.swapaxes(0, 1), of_own.swapaxes(0, 1))
    return found, blurring
