"""Total internal partition sums, as a smooth function of temperature."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ntjax._core.errors import InputError
from ntjax._core.files import cached_arrays
from ntjax.physics import _hapi
from ntjax.physics._molecules import molecule_number

_FEW = 64  # temperatures, for which comparing with every knot beats a search
_KNOTS = 1024  # every table is padded to this, so that all molecules share compiled programs


class PartitionFunction(NamedTuple):
    """Q(T): a cubic spline of log Q in log T through HAPI's table. A pytree."""

    kelvin: Float[np.ndarray | Array, " knots"]
    cubics: Float[np.ndarray | Array, "knots 4"]

    @property
    def t_range(self) -> tuple[float, float]:
        """The ends of the table, K."""
        return float(self.kelvin[0]), float(self.kelvin[-1])

    def require_covers(self, temperature: ArrayLike) -> None:
        """Raise if a temperature is outside the table. Traced values cannot be checked."""
        if any(isinstance(value, jax.core.Tracer) for value in (temperature, self.kelvin)):
            return
        low, high = self.t_range
        values = np.asarray(temperature, dtype=float)
        outside = values[~((values >= low) & (values <= high))]
        if outside.size:
            cause = f"{outside.flat[0]:g} K is outside this molecule's partition table"
            raise InputError(f"{cause}; stay within {low:g}–{high:g} K", "out_of_range")

    def log(self, temperature: ArrayLike) -> Array:
        """ln Q. Outside the table it raises, or under a JAX transformation gives NaN."""
        self.require_covers(temperature)
        return _log_sum(self, temperature)

    def __call__(self, temperature: ArrayLike) -> Array:
        return jnp.exp(self.log(temperature))


@jax.jit
def _log_sum(table: PartitionFunction, temperature: Array) -> Array:
    search = "compare_all" if jnp.size(temperature) <= _FEW else "scan"
    piece = jnp.maximum(jnp.searchsorted(table.kelvin, temperature, method=search) - 1, 0)
    offset = jnp.log(temperature / table.kelvin[piece])
    a, b, c, d = jnp.moveaxis(table.cubics[piece], -1, 0)
    inside = (temperature >= table.kelvin[0]) & (temperature <= table.kelvin[-1])
    # A factor, not a selection, so that gradients outside the table are NaN too.
    return (((a * offset + b) * offset + c) * offset + d) * jnp.where(inside, 1.0, jnp.nan)


@functools.cache
def partition_function(molecule: str | int = "H2O", isotopologue: int = 1) -> PartitionFunction:
    """Q(T) of a HITRAN `molecule`, given by name or number, and one `isotopologue` of it."""
    number = molecule_number(molecule)

    def build() -> dict[str, np.ndarray]:
        from scipy.interpolate import CubicSpline

        kelvin, sums = _hapi.partition_table(number, isotopologue)
        usable = sums[: kelvin.size] > 0
        if not usable.any():
            raise InputError(f"HAPI's partition sums for molecule {molecule} are all zero")
        kelvin, sums = kelvin[: usable.size][usable], sums[: usable.size][usable]
        cubics = CubicSpline(np.log(kelvin), np.log(sums)).c.T
        return {
            "kelvin": np.pad(kelvin, (0, _KNOTS - len(kelvin)), "edge"),
            "cubics": np.pad(cubics, ((0, _KNOTS - len(cubics)), (0, 0)), "edge"),
        }

    name = _hapi.cache_name(f"partition-{number}-{isotopologue}")
    return PartitionFunction(**cached_arrays(name, build))
