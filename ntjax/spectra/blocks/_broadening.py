"""Pressure broadening: each gas's mole fraction, and the logarithm of a factor on its widths."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax.spectra._setup import Setup, gases_of, mole_fractions_of
from ntjax.spectra.blocks._block import Block, BlockPrior, LinesInGas, Scale, about_zero

_FRACTION_ERROR = 0.3  # a stated mole fraction is only where the fit starts
_WIDTH_ERROR = 0.1
_LARGEST_LOG_FACTOR = 3.0


def _fraction_prior(setup: Setup, scale: Scale) -> BlockPrior:
    stated = mole_fractions_of(setup)
    return BlockPrior(stated, np.full(stated.size, _FRACTION_ERROR))


def _self_broadened(fraction: Array, lines: LinesInGas) -> LinesInGas:
    own = fraction[lines.gas]
    shape = jax.tree.map(lambda air, change: air + own * change, lines.shape, lines.by_fraction)
    return lines._replace(shape=shape)


def _widened(log_factor: Array, lines: LinesInGas) -> LinesInGas:
    factor, shape = jnp.exp(log_factor[lines.gas]), lines.shape
    shape = shape._replace(lorentz=factor * shape.lorentz, lorentz2=factor * shape.lorentz2)
    return lines._replace(shape=shape)


MOLE_FRACTION = Block(
    "mole_fraction",
    _fraction_prior,
    on_lines=_self_broadened,
    reach=0.25,
    allowed=lambda fraction, *_: jnp.clip(fraction, 0, 1),
)
WIDTH = Block(
    "width",
    lambda setup, _: about_zero(*[_WIDTH_ERROR] * len(gases_of(setup))),
    on_lines=_widened,
    reach=0.25,
    allowed=lambda log_factor, *_: jnp.clip(log_factor, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR),
)
