"""Line profiles of unit area. Detunings and widths are in cm⁻¹, and widths are half widths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

_TERMS = 24
_SCALE = np.sqrt(_TERMS / np.sqrt(2))
_ROOT_LN2 = float(np.sqrt(np.log(2)))
_ROOT_PI = float(np.sqrt(np.pi))


def _weideman_coefficients() -> list[float]:
    angle = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(angle / 2)
    samples = np.exp(-(t**2)) * (_SCALE**2 + t**2)
    return (np.cos(np.arange(_TERMS, 0, -1)[:, None] * angle) @ samples / (4 * _TERMS)).tolist()


def _faddeeva_real(x: Any, y: Any) -> Array:
    """Re w(x + iy) for y ≥ 0, to 1e-10, by Weideman's rational series (1994).

    In real arithmetic, which XLA vectorises: four times as fast as `jax.scipy.special.wofz`.
    """
    scale = float(_SCALE)
    norm = 1 / ((scale + y) ** 2 + x**2)
    q_real, q_imag = (scale + y) * norm, x * norm  # q = 1 / (L − iz)
    z_real, z_imag = 2 * scale * q_real - 1, 2 * scale * q_imag
    twice_real, modulus = 2 * z_real, z_real**2 + z_imag**2
    first, second, *rest = _weideman_coefficients()
    a, b = jnp.full_like(norm, first), jnp.full_like(norm, second)
    for coefficient in rest:  # the series, reduced modulo the quadratic that has Z as a root
        a, b = b + twice_real * a, coefficient - modulus * a
    series_real, series_imag = a * z_real + b, a * z_imag
    squared = series_real * (q_real**2 - q_imag**2) - 2 * series_imag * q_real * q_imag
    return 2 * squared + q_real / _ROOT_PI


def voigt(detuning: ArrayLike, doppler: ArrayLike, lorentz: ArrayLike) -> Array:
    """The Voigt profile, cm."""
    scale = _ROOT_LN2 / jnp.asarray(doppler)
    return scale / _ROOT_PI * _faddeeva_real(detuning * scale, lorentz * scale)


def speed_dependent_voigt(
    detuning: ArrayLike, doppler: ArrayLike, lorentz: ArrayLike, lorentz2: ArrayLike
) -> Array:
    """The Voigt profile with a width quadratic in speed, Γ₀ + Γ₂(v²/v₀² − 3/2), cm."""
    scale = _ROOT_LN2 / jnp.asarray(doppler)
    # Past Γ₀/1.5 the slowest molecules would have a negative width.
    speed = jnp.maximum(jnp.minimum(lorentz2, lorentz / 1.5) * scale, 1e-8)
    t_real, t_imag = lorentz * scale - 1.5 * speed, detuning * scale
    # z = 2t / (1 + √(1 + 4·speed·t)), the usual root in a form that survives speed → 0.
    under_real, under_imag = 1 + 4 * speed * t_real, 4 * speed * t_imag
    root_real = jnp.sqrt((jnp.sqrt(under_real**2 + under_imag**2) + under_real) / 2)
    below_real, below_imag = 1 + root_real, under_imag / (2 * root_real)
    norm = 2 / (below_real**2 + below_imag**2)
    y = (t_real * below_real + t_imag * below_imag) * norm
    x = (t_imag * below_real - t_real * below_imag) * norm
    return scale / _ROOT_PI * (_faddeeva_real(x, y) - _faddeeva_real(x, y + 1 / speed))


def far_wing(detuning: Array, doppler: Array, lorentz: Array, lorentz2: ArrayLike) -> Array:
    """Both profiles far from the centre: Re 1/π(t + s/t), with t = Γ₀ − i·detuning."""
    spread = doppler**2 / (2 * _ROOT_LN2**2) - 1.5 * lorentz2**2
    modulus = lorentz**2 + detuning**2
    real, imaginary = lorentz * (modulus + spread), detuning * (modulus - spread)
    return real * modulus / (np.pi * (real**2 + imaginary**2))


def voigt_half_width(doppler: Any, lorentz: Any) -> Any:
    """Olivero and Longbothum's approximation (1977), good to 0.02%."""
    return 0.5346 * lorentz + (0.2166 * lorentz**2 + doppler**2) ** 0.5


def pseudo_voigt(detuning: Array, doppler: Array, lorentz: Array) -> tuple[Array, Array, Array]:
    """A profile within about 1% of Voigt's peak, and its slopes with `lorentz` and the centre."""

    def width_and_blend(lorentz: Array) -> tuple[Array, Array]:
        width = voigt_half_width(doppler, lorentz)
        ratio = lorentz / width
        return width, ratio * (1.36603 - ratio * (0.47719 - 0.11116 * ratio))

    (width, blend), (widening, blending) = jax.jvp(
        width_and_blend, (lorentz,), (jnp.ones_like(lorentz),)
    )
    inverse = 1 / width
    x = detuning * inverse
    lorentzian = 1 / (np.pi * (1 + x**2))
    # The cap keeps exp clear of subnormal numbers, which are slow.
    gaussian = _ROOT_LN2 / _ROOT_PI * jnp.exp(-jnp.minimum((_ROOT_LN2 * x) ** 2, 60))
    value = blend * lorentzian + (1 - blend) * gaussian
    fall = 2 * x * (blend * np.pi * lorentzian**2 + (1 - blend) * _ROOT_LN2**2 * gaussian)
    by_width = blending * (lorentzian - gaussian) + widening * inverse * (x * fall - value)
    return inverse * value, inverse * by_width, inverse**2 * fall
