"""The state about which a spectrum is fitted, and the lattice that keeps such states few."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ntjax._core import polynomial
from ntjax.spectra.blocks import BLOCKS, Values

PRESSURE_STEP = np.log(2) / 2  # a parabola through three of these holds a line's peak to 0.3%
NOISE_STEP = np.log(3)
TOLERANCE = 0.04  # relative change of a spectrum over which the blocks' columns hold
GAS_STEPS = np.array([np.log(2), 0.25, 0.3])
"""Between the coarsest states of a gas. Each level of fineness halves them."""

_RAMP = np.linspace(-1, 1, 12)
_LOW, _HIGH = (np.linspace(-1, 1, 41)[index] for index in np.triu_indices(41))
RAMP_CENTRES, RAMP_SPREADS = (_HIGH + _LOW) / 2, (_HIGH - _LOW) / 2
RAMPS = polynomial.mean_node_weights(RAMP_CENTRES[:, None] + RAMP_SPREADS[:, None] * _RAMP)
"""Unit columns spread evenly in log T, as weights on the nodes."""


class State(NamedTuple):
    """It need only be near a spectrum's own: it sets weights, and what is linearised about."""

    log_pressure: Any  # of atm
    log_noise: Any  # of a factor on `Trust.noise`
    # A ramp of each: ln(column / pressure), then the middle and half the span of ln T.
    gas: Float[Any, "gases 3"]
    values: Values


class Trust(NamedTuple):
    """How far each point and each line can be trusted."""

    noise: Float[Any, " segments"]  # 1σ of absorbance where the gas is clear
    correlation: Any  # neighbouring points that count as one
    missing: Bool[Any, "segments width"]
    outlying: Bool[Any, "segments width"]
    error_scale: Float[Any, "2 kinds"]  # factors on each line's stated error, and on the typical
    inflation: Float[Any, "segments kinds candidates"]  # of variance, for lines that are far off


class Lattice(NamedTuple):
    """The states that spectra may share. Where one goes depends on it alone."""

    origin: State
    spacing: Values
    tolerance: Any
    least_fineness: Any


class Conditions(NamedTuple):
    """What is stated for one spectrum."""

    log_pressure: Any
    mole_fraction: Any


def ramp_weights(shape: Float[Array, "*gases 2"], t_range: Array) -> Float[Array, "*gases nodes"]:
    """A unit column with this middle and half span of ln T, as weights on the nodes."""
    kelvin = jnp.exp(shape[..., :1] + shape[..., 1:] * _RAMP)
    return polynomial.mean_node_weights(polynomial.to_unit(kelvin, t_range))


def gas_weights(state: State, t_range: Array) -> Float[Array, "gases nodes"]:
    """The column of each gas at each node, atm·cm."""
    column = jnp.exp(state.gas[:, :1] + state.log_pressure)
    return column * ramp_weights(state.gas[:, 1:], t_range)


def snapped(value: Any, origin: Any, step: Any) -> Any:
    """The nearest point of a lattice. NumPy or JAX."""
    return origin + ((value - origin) / step).round() * step


def reaches(values: Values) -> Values:
    """Each parameter's `Block.reach`; zero for those that stay where they are."""
    return {
        block.name: np.broadcast_to(block.reach or 0.0, values[block.name].shape[-1:])
        for block in BLOCKS
        if block.name in values
    }


def first_state(lattice: Lattice, conditions: Conditions) -> State:
    """Where the search for a spectrum's state begins. NumPy or JAX."""
    origin = lattice.origin
    return origin._replace(
        log_pressure=snapped(conditions.log_pressure, origin.log_pressure, PRESSURE_STEP)
    )


def flat(values: Values) -> Any:
    """All blocks' values as one vector. NumPy or JAX."""
    leaves = jax.tree.leaves(values)
    return (np if all(isinstance(v, np.ndarray) for v in leaves) else jnp).concatenate(leaves)


def unflat(vector: Float[Any, "*rows parameters"], like: Values) -> Values:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([leaf.shape[-1] for leaf in leaves])
    parts = [
        vector[..., end - leaf.shape[-1] : end] for leaf, end in zip(leaves, ends, strict=True)
    ]
    return jax.tree.unflatten(structure, parts)
