"""The prior on a field: two Matérn processes, and the maps from them to the gas.

The first sets the temperature through a sigmoid, so that it may vary freely where the gas is cold
or on a plateau. The second is the logarithm of the mole fraction over a fitted function of T.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.linalg import whitening
from ntjax.maps._problem import MapProblem

_SMOOTHNESS = 2.0  # Matérn's ν
FIRST_SCALES = np.log([[1.5, 0.7], [0.1, 0.7]])  # each process's size, and length in radii
# Data fix only size over length to the power ν, so the size is left to do most of the adapting.
_SCALES_SIGMA, _LONGEST_RESCALING = np.array([2.0, 0.3]), 0.5
_KINK_KELVIN = 20.0
_ROOM_AIR_KELVIN = 250.0  # from which a product of the heat rises


class Constants(NamedTuple):
    """What is fitted beside the two processes."""

    level: Any  # of the first process
    outside_level: Any
    log_outside_fraction: Any
    log_cold_fraction: Any
    log_rise: Any  # of the mole fraction, per 1000 K
    power: Any  # a further factor of T to this
    axis_shift: Any  # in σ
    longer: Any  # are the beams, in σ


CONSTANTS_SIGMA = np.array(Constants(2.0, 3.0, 3.0, 2.0, 2.0, 0.3, 1.0, 1.0))


class Link(NamedTuple):
    """From the processes to the gas."""

    floor: Any  # K
    ceiling: Any
    mean: Float[Array, " constants"]

    def kelvin(self, level: Array) -> Array:
        return self.floor + (self.ceiling - self.floor) * jax.nn.sigmoid(level)

    def gas(self, constants: Constants, first: Array, second: Array) -> tuple[Array, Array]:
        kelvin = self.kelvin(constants.level + first)
        rise = jnp.exp(constants.log_rise) * jax.nn.softplus((kelvin - _ROOM_AIR_KELVIN) / 50) / 20
        usual = (jnp.exp(constants.log_cold_fraction) + rise) * (kelvin / 1000) ** constants.power
        return kelvin, usual * jnp.exp(second)

    def outside(self, constants: Constants) -> tuple[Array, Array]:
        return self.kelvin(constants.outside_level), jnp.exp(constants.log_outside_fraction)


def link_for(problem: MapProblem) -> Link:
    """Centred on what each beam says alone."""
    (low, high), gas = problem.t_range, problem.beams.gas
    column = jnp.where(problem.beams.used & (gas.sum(1) > 0), gas.sum(1), jnp.nan)
    kelvin = gas @ polynomial.to_kelvin(polynomial.NODES, problem.t_range) / column
    fraction, floor, ceiling = column / problem.geometry.path_length, 1.01 * low, 0.99 * high

    def level(value: Array) -> Array:
        return jax.scipy.special.logit(((value - floor) / (ceiling - floor)).clip(0.01, 0.9))

    least, most = jnp.log(jnp.nanmin(fraction)), jnp.log(jnp.nanmax(fraction))
    levels = level(jnp.nanmean(kelvin)), level(jnp.nanmin(kelvin))
    return Link(floor, ceiling, jnp.array(Constants(*levels, least, least, most, 0, 0, 0)))


def variances(scales: Array, frequency: Array, dimensions: int) -> tuple[Array, Array]:
    """Of each function's coefficient, and of what is too fine for any of them."""
    size, length = jnp.exp(scales[..., :1]), jnp.exp(scales[..., 1:])
    knee, power = np.sqrt(2 * _SMOOTHNESS) / length, _SMOOTHNESS + dimensions / 2
    constant = (4 * np.pi) ** (dimensions / 2) * math.gamma(power) / math.gamma(_SMOOTHNESS)
    density = size**2 * constant / knee**dimensions * (1 + (frequency / knee) ** 2) ** -power
    return density, (size**2 * (1 + (frequency.max() / knee) ** 2) ** -_SMOOTHNESS)[..., 0]


def likelier_scales(
    scales: Array, mean: Array, covariance: Array, frequency: Array, dimensions: int
) -> Array:
    """A step towards the largest evidence, from the posterior of both processes' coefficients.

    By Fisher's scoring. The curvature that the coefficients show is added, or it would overshoot.
    """

    def log_variance(values: Array) -> Array:
        return jnp.log(variances(values.reshape(2, 2), frequency, dimensions)[0]).ravel()

    sigma, slopes = jnp.exp(log_variance(scales) / 2), jax.jacfwd(log_variance)(scales.ravel())
    found, told = mean / sigma, np.eye(mean.size) - covariance / jnp.outer(sigma, sigma)
    precision = np.tile(_SCALES_SIGMA**-2, 2)
    off_prior = (scales - FIRST_SCALES).ravel()
    gradient = (found**2 - jnp.diag(told)) @ slopes / 2 - precision * off_prior
    curvature = slopes.T @ (told * (told + jnp.outer(found, found))) @ slopes / 2
    white = whitening(curvature + np.diag(precision))
    step = (white @ gradient @ white).reshape(2, 2)
    return scales + step / jnp.maximum(abs(step).max(1, keepdims=True) / _LONGEST_RESCALING, 1)


def total_variation(temperature: Float[Array, "*shape"]) -> Float[Array, ""]:
    """The sum of the sizes of a field's steps, K. As a regularizer it permits sharp edges."""
    steps = [
        jnp.diff(temperature, axis=axis, append=jnp.take(temperature, np.array([-1]), axis))
        for axis in range(temperature.ndim)
    ]
    return jnp.sum(jnp.sqrt(sum(step**2 for step in steps) + _KINK_KELVIN**2) - _KINK_KELVIN)
