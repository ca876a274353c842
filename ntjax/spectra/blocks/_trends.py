"""Errors of strength that lines share, and that so do not average away: Legendre series."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax.spectra._setup import Setup, gases_of
from ntjax.spectra.blocks._block import (
    Block,
    BlockPrior,
    LinesInGas,
    Scale,
    about_zero,
    legendre_series,
)
from ntjax.spectra.blocks._cell import cell_modes

_LEFT_BY_A_CELL = 0.1  # the block `CELL` then holds the rest
ENERGY_ERRORS = (0.003, 0.012, 0.002)
_WAVENUMBER_ERROR, _OVER_HALF_SPAN = 0.01, 100.0  # cm⁻¹


def _energy_prior(setup: Setup, scale: Scale) -> BlockPrior:
    """A trend with E″ matters only in the gases that tell the temperature."""
    errors = np.tile(ENERGY_ERRORS, (len(gases_of(setup)) if setup.well_mixed else 1, 1))
    errors[0] *= _LEFT_BY_A_CELL if cell_modes(setup) else 1
    return about_zero(*errors.ravel())


def _wavenumber_prior(setup: Setup, scale: Scale) -> BlockPrior:
    """As in a random walk, lines that are close together differ less."""
    error = _WAVENUMBER_ERROR * min(scale.half_span / _OVER_HALF_SPAN, 1) ** 0.5
    error *= _LEFT_BY_A_CELL if cell_modes(setup) else 1
    return about_zero(error, error)


def _with_energy_trend(value: Array, lines: LinesInGas) -> LinesInGas:
    area = lines.area
    for gas, terms in enumerate(value.reshape(-1, len(ENERGY_ERRORS))):
        trend = legendre_series([0, *terms], lines.energy)
        area = area * jnp.where(lines.gas == gas, 1 + trend, 1)
    return lines._replace(area=area)


def _with_wavenumber_trend(value: Array, lines: LinesInGas) -> LinesInGas:
    return lines._replace(area=lines.area * (1 + legendre_series([0, *value], lines.across_band)))


ENERGY_TREND = Block("energy_trend", _energy_prior, on_lines=_with_energy_trend)
WAVENUMBER_TREND = Block("wavenumber_trend", _wavenumber_prior, on_lines=_with_wavenumber_trend)
