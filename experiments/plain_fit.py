"""The usual fit of a scan, with SciPy: Voigt lines, a polynomial, and T from the areas.

Each line or blend has its own area, centre and pressure width. A blend's parts, and faint lines,
are as the list has them at the last temperature. Each scan starts from the one before.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares
from scipy.special import voigt_profile

import ntjax
from tests.support import C2, kernel

_FITTED, _KEPT, _BLEND = 0.03, 1e-3, 0.04  # of a window's strongest line; and cm⁻¹
_DEGREE = 3
_KELVIN = np.geomspace(250, 3000, 2000)


class Window:
    def __init__(
        self, lines: ntjax.LineList, axis: np.ndarray, light: np.ndarray, kelvin: float
    ) -> None:
        lines = lines.within(axis[0] - 1, axis[-1] + 1)
        emission = np.expm1(-C2 * lines.wavenumber[:, None] / _KELVIN)
        emission /= np.expm1(-C2 * lines.wavenumber[:, None] / 296)
        areas = 2.47937e19 * lines.strength[:, None] * kernel(lines.elower, _KELVIN, 296) * emission
        is_inside = (axis[0] < lines.wavenumber) & (lines.wavenumber < axis[-1])
        size = areas[:, np.searchsorted(_KELVIN, kelvin)]
        size = size / size[is_inside].max()
        self.lines, self.areas, self.axis = lines.select(size > _KEPT), areas[size > _KEPT], axis
        centres = lines.wavenumber[is_inside & (size > _FITTED)]
        centres = centres[np.diff(centres, prepend=0) > _BLEND]
        apart = abs(self.lines.wavenumber - centres[:, None])
        self.members = (apart < _BLEND) & (apart == apart.min(0))
        self.powers = np.vander(np.linspace(-1, 1, axis.size), _DEGREE + 1)
        start = np.repeat([1.0, 0, 1], centres.size)
        self.found = np.append(start, np.linalg.lstsq(self.powers, light)[0])
        counts = [centres.size] * 3 + [_DEGREE + 1]
        self.bounds = np.repeat([[0, -0.1, 0.3, -np.inf], [5, 0.1, 3, np.inf]], counts, 1)

    def fit(self, light: np.ndarray, kelvin: float, column: float) -> tuple[np.ndarray, np.ndarray]:
        """The areas of the lines and blends, and the list's at each temperature; both whitened."""
        lines, areas = self.lines, column * self.areas[:, np.searchsorted(_KELVIN, kelvin)]
        sigma = 3.581163e-7 * lines.wavenumber * np.sqrt(kelvin / 18.0106 / (2 * np.log(2)))
        lorentz = 0.9 * lines.by_air.gamma * (296 / kelvin) ** lines.by_air.n
        lorentz += 0.1 * lines.by_self.gamma * (296 / kelvin) ** lines.by_self.n
        detuning = self.axis[:, None] - lines.wavenumber - 0.9 * lines.by_air.delta
        is_fitted, count = self.members.any(0), len(self.members)
        faint = voigt_profile(detuning, sigma, lorentz) @ (areas * ~is_fitted)
        detuning, sigma, lorentz, parts = (
            v[..., is_fitted] for v in (detuning, sigma, lorentz, areas)
        )

        def residual(values: np.ndarray) -> np.ndarray:
            size, shift, width = values[: 3 * count].reshape(3, -1) @ self.members[:, is_fitted]
            absorbed = voigt_profile(detuning - shift, sigma, width * lorentz) @ (size * parts)
            return self.powers @ values[3 * count :] * np.exp(-absorbed - faint) - light

        fitted = least_squares(residual, self.found, bounds=self.bounds, x_scale="jac", ftol=1e-4)
        self.found, listed = fitted.x, self.members @ areas
        of_areas, of_rest = np.split(fitted.jac, [count], 1)
        of_areas = of_areas - of_rest @ np.linalg.lstsq(of_rest, of_areas)[0]
        white = np.linalg.qr(of_areas / listed / fitted.fun.std(), "r")
        return white @ (fitted.x[:count] * listed), white @ self.members @ self.areas


def temperatures(
    lines: ntjax.LineList, axis: np.ndarray, scans: np.ndarray, kelvin: float, column: float
) -> Iterator[float]:
    """Of two windows at 1 atm, from a first guess. The first scan is fitted until that is gone."""
    halves = zip(np.split(axis, 2), np.split(scans[0], 2), strict=True)
    windows = [Window(lines, *half, kelvin) for half in halves]
    for index, scan in enumerate([scans[0], scans[0], *scans]):
        each = zip(windows, np.split(scan, 2), strict=True)
        fits = [window.fit(light, kelvin, column) for window, light in each]
        seen, model = map(np.concatenate, zip(*fits, strict=True))
        score = (seen @ model) ** 2 / np.sum(model**2, 0)
        best = np.clip(score.argmax(), 1, _KELVIN.size - 2)
        a, b, _ = np.polyfit(_KELVIN[best - 1 : best + 2], score[best - 1 : best + 2], 2)
        kelvin = float(np.clip(-b / (2 * a), *_KELVIN[[0, -2]]))
        column = score[best] / (seen @ model[:, best])
        yield from [kelvin] if index > 1 else []
