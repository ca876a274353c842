"""Line profiles of unit area. Detunings and widths are in cm⁻¹, and widths are half widths."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

_WEIDEMAN_TERMS = 24
_SCALE = np.sqrt(_WEIDEMAN_TERMS / np.sqrt(2))
_ROOT_LN2 = float(np.sqrt(np.log(2)))
_ROOT_PI = float(np.sqrt(np.pi))


def _weideman_coefficients() -> list[float]:
    angle = np.pi * np.arange(1 - 2 * _WEIDEMAN_TERMS, 2 * _WEIDEMAN_TERMS) / (2 * _WEIDEMAN_TERMS)
    t = _SCALE * np.tan(angle / 2)
    samples = np.exp(-(t**2)) * (_SCALE**2 + t**2)
    waves = np.cos(np.arange(_WEIDEMAN_TERMS, 0, -1)[:, None] * angle)
    return (waves @ samples / (4 * _WEIDEMAN_TERMS)).tolist()


def _faddeeva(x: Any, y: Any) -> tuple[Array, Array]:
    """Both parts of w(x + iy) for y ≥ 0, to 1e-10, by Weideman's rational series (1994).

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
    square_real, square_imag = q_real**2 - q_imag**2, 2 * q_real * q_imag
    real = 2 * (series_real * square_real - series_imag * square_imag) + q_real / _ROOT_PI
    return real, 2 * (series_real * square_imag + series_imag * square_real) + q_imag / _ROOT_PI


def voigt(detuning: ArrayLike, doppler: ArrayLike, lorentz: ArrayLike) -> Array:
    """The Voigt profile, cm. The detuning and both half widths at half maximum are in cm⁻¹."""
    scale = _ROOT_LN2 / jnp.asarray(doppler)
    return scale / _ROOT_PI * _faddeeva(detuning * scale, lorentz * scale)[0]


def speed_dependent_voigt(
    detuning: ArrayLike, doppler: ArrayLike, lorentz: ArrayLike, lorentz2: ArrayLike
) -> Array:
    """The Voigt profile with a width quadratic in speed, Γ₀ + Γ₂(v²/v₀² − 3/2), cm."""
    return collisional_profile(detuning, doppler, lorentz, lorentz2, None, None)


def collisional_profile(
    detuning: Any, doppler: Any, lorentz: Any, lorentz2: Any, narrowing: Any, mixing: Any
) -> Array:
    """The speed-dependent Rautian profile with first-order line mixing, cm.

    `narrowing` is the rate of velocity-changing collisions, and `mixing` Rosenkranz's Y.
    An effect whose parameter is None costs nothing.
    """
    scale = _ROOT_LN2 / jnp.asarray(doppler)
    damping = (lorentz if narrowing is None else lorentz + narrowing) * scale
    if lorentz2 is None:
        real, imag = _faddeeva(detuning * scale, damping)
    else:
        # Past Γ₀/1.5 the slowest molecules would have a negative width.
        speed = jnp.maximum(jnp.minimum(lorentz2, lorentz / 1.5) * scale, 1e-8)
        real, imag = _averaged_over_speed(detuning * scale, damping, speed)
    if narrowing is not None:  # w / (1 − ζw)
        zeta = _ROOT_PI * narrowing * scale
        norm = 1 / ((1 - zeta * real) ** 2 + (zeta * imag) ** 2)
        real, imag = (real - zeta * (real**2 + imag**2)) * norm, imag * norm
    return scale / _ROOT_PI * (real if mixing is None else real + mixing * imag)


def _averaged_over_speed(detuning: Array, damping: Array, speed: Array) -> tuple[Array, Array]:
    t_real, t_imag = damping - 1.5 * speed, detuning
    # z = 2t / (1 + √(1 + 4·speed·t)), the usual root in a form that survives speed → 0.
    under_real, under_imag = 1 + 4 * speed * t_real, 4 * speed * t_imag
    root_real = jnp.sqrt((jnp.sqrt(under_real**2 + under_imag**2) + under_real) / 2)
    below_real, below_imag = 1 + root_real, under_imag / (2 * root_real)
    norm = 2 / (below_real**2 + below_imag**2)
    y = (t_real * below_real + t_imag * below_imag) * norm
    x = (t_imag * below_real - t_real * below_imag) * norm
    near, far = _faddeeva(x, y), _faddeeva(x, y + 1 / speed)
    return near[0] - far[0], near[1] - far[1]


def far_wing(detuning: Array, doppler: Array, lorentz: Array, lorentz2: Any, mixing: Any) -> Array:
    """All the profiles far from the centre, from 1/π(t + s/t) with t = Γ₀ − i·detuning."""
    spread = doppler**2 / (2 * _ROOT_LN2**2) - (0 if lorentz2 is None else 1.5 * lorentz2**2)
    modulus = lorentz**2 + detuning**2
    real, imag = lorentz * (modulus + spread), detuning * (modulus - spread)
    mixed = real if mixing is None else real + mixing * imag
    return mixed * modulus / (np.pi * (real**2 + imag**2))


def voigt_half_width(doppler: Any, lorentz: Any) -> Any:
    """Olivero and Longbothum's approximation (1977), good to 0.02%."""
    return 0.5346 * lorentz + (0.2166 * lorentz**2 + doppler**2) ** 0.5


def profile_and_slopes(
    detuning: Array, doppler: Array, lorentz: Array, narrowing: Array
) -> tuple[Array, ...]:
    """Rautian's profile, and its slopes with `lorentz`, centre, `doppler`², narrowing and mixing.

    The profile is w/(1 − ζw), so each slope is one of w's over (1 − ζw)². All follow from one
    value of w(z), through w′ = 2i/√π − 2zw. That needs float64.
    """
    scale = _ROOT_LN2 / doppler
    x, y, zeta = detuning * scale, (lorentz + narrowing) * scale, _ROOT_PI * narrowing * scale
    real, imag = _faddeeva(x, y)
    slope_real, slope_imag = 2 * (y * imag - x * real), 2 / _ROOT_PI - 2 * (x * imag + y * real)
    below, aside = 1 - zeta * real, zeta * imag
    norm = scale / _ROOT_PI / (below**2 + aside**2)

    def over_square(re: Array, im: Array) -> Array:
        return (re * (below**2 - aside**2) - 2 * im * below * aside) * norm**2 * _ROOT_PI

    of_doppler = real + x * slope_real - y * slope_imag, imag + x * slope_imag + y * slope_real
    of_narrowing = (
        _ROOT_PI * (real**2 - imag**2) - slope_imag,
        2 * _ROOT_PI * real * imag + slope_real,
    )
    return (
        norm * (real * below - imag * aside),
        over_square(-slope_imag, slope_real),
        -over_square(slope_real, slope_imag),
        -over_square(*of_doppler) / (2 * scale * doppler**2),
        over_square(*of_narrowing),
        norm * imag,
    )
