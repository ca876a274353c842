"""A table of linestrengths as a `Problem`."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ntjax._core import polynomial
from ntjax._core.checks import ascending_pair
from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.problem import ROWS, Problem, compress
from ntjax._core.programs import Program
from ntjax.physics import PartitionFunction, log_emission_ratio, partition_function, strength_ratio

DEFAULT_T_RANGE = (300.0, 1300.0)
_WITHOUT_EMISSION = 1e9  # cm⁻¹, for a line whose wavenumber is not known


class PaddedTable(NamedTuple):
    """A table padded with weightless lines to one of a few lengths."""

    elower: Float[Any, " lines"]
    wavenumber: Float[Any, " lines"]
    snorm: Float[Any, " lines"]
    whitening: Float[Any, " lines"] | Float[Any, "lines lines"]
    n_lines: Float[Any, ""]
    t0: Float[Any, ""]
    t_range: Float[Any, "2"]
    noise_known: Bool[Any, ""]
    partition: PartitionFunction


def assumed_errors(table: Linestrengths, relative: bool) -> np.ndarray:
    """Stated errors; else σ = 1 as in the paper, or with `relative` σ ∝ Ŝ, which is free of T0."""
    if table.snorm_uc is not None:
        return table.snorm_uc
    return table.snorm if relative and table.snorm.min() > 0 else np.ones_like(table.snorm)


def table_whitening(table: Linestrengths, relative: bool) -> np.ndarray:
    """1/σ for each line, or with a covariance a matrix."""
    if table.covariance is None:
        return 1 / assumed_errors(table, relative)
    whitening = np.linalg.inv(np.linalg.cholesky(table.covariance))
    # An error common to all lines only scales the column, which is free. Left in, it would let a
    # bad fit hide by shrinking the column (Peelle's puzzle), so that direction is made firm.
    signal = whitening @ table.snorm
    gain = np.linalg.norm(whitening * table.snorm) / np.linalg.norm(signal)
    return whitening + max(gain - 1, 0) * np.outer(signal, signal @ whitening) / (signal @ signal)


def pad_table(table: Linestrengths, t_range: Any, relative: bool) -> PaddedTable:
    partition = partition_function(table.molecule, table.isotopologue)
    count = table.elower.size
    length = ROWS
    while length < count:
        length *= 4
    whitening = table_whitening(table, relative)

    def padded(values: np.ndarray) -> np.ndarray:
        room = np.zeros((length,) * values.ndim)
        room[(slice(count),) * values.ndim] = values
        return room

    positions = np.zeros(count) if table.wavenumber is None else table.wavenumber
    elower, positions, snorm = map(padded, (table.elower, positions, table.snorm))
    stated = np.float64(count), np.float64(table.t0), np.array(t_range, float)
    is_known = np.bool_(table.snorm_uc is not None)
    return PaddedTable(elower, positions, snorm, padded(whitening), *stated, is_known, partition)


def whiten(whitening: Array, values: Float[Array, "lines ..."]) -> Float[Array, "lines ..."]:
    return whitening @ values if whitening.ndim == 2 else (values.T * whitening).T


def whitened_kernel(table: PaddedTable, temperature: Float[Array, " n"]) -> Float[Array, "lines n"]:
    ratio = strength_ratio(table.elower, temperature, table.t0, table.partition)
    position = jnp.where(table.wavenumber > 0, table.wavenumber, _WITHOUT_EMISSION)[:, None]
    emission = jnp.exp(log_emission_ratio(position, temperature, table.t0))
    return whiten(table.whitening, ratio * emission)


_whitened_kernel = Program(whitened_kernel)


def table_kernel(table: Linestrengths, kelvin: np.ndarray) -> Float[np.ndarray, "lines n"]:
    """Each line's Ŝ in a unit column at each temperature, on the host."""
    padded = pad_table(replace(table, snorm_uc=None, covariance=None), kelvin[[0, -1]], False)
    return _whitened_kernel(padded, kelvin)[: table.elower.size]


def compress_table(table: PaddedTable) -> tuple[Problem, Float[Array, "lines rows"]]:
    kernel = whitened_kernel(table, polynomial.to_kelvin(polynomial.NODES, table.t_range))
    data = whiten(table.whitening, table.snorm)
    return compress(kernel, data, table.n_lines, table.t_range, table.noise_known)


def table_problem(
    table: Linestrengths,
    t_range: tuple[float, float] = DEFAULT_T_RANGE,
    snorm: ArrayLike | None = None,
) -> Problem:
    """Reduce a table to a `Problem`. Without stated errors σ is 1, as in the paper.

    Args:
        t_range: The search range, K.
        snorm: Takes the place of the table's values, and may be traced by `grad` or `vmap`.
    """
    require_float64()
    padded = pad_table(table, ascending_pair("the search range", t_range), relative=False)
    padded.partition.require_covers(np.array([table.t0, *t_range]))
    if snorm is not None:
        padded = padded._replace(snorm=jnp.pad(snorm, (0, len(padded.snorm) - table.snorm.size)))
    return jax.jit(compress_table)(padded)[0]


def require_float64() -> None:
    if jnp.result_type(float) != jnp.float64:
        raise InputError("this computation needs float64; call it inside `with jax.enable_x64():`")
