"""A spectrum to a `Problem`, and the solver's result back in the spectrum's terms."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.result import Fit, Result
from ntjax._core.spectrum import Spectrum
from ntjax.solve._driver import invert_many, invert_one
from ntjax.solve._program import Window
from ntjax.solve._settings import Settings
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._fitting import Attempt
from ntjax.spectra._kernel import GRID, Adjustment
from ntjax.spectra._marginalise import BLUR, ROOM_AIR, STRAY_LIGHT
from ntjax.spectra._resolution import calibrate
from ntjax.spectra._setup import Setup, completed, mole_fraction_of, pressure_of

_COLDEST_SEARCHED, _LEAST_HOTTEST_SEARCHED = 250.0, 1300.0
_HEADROOM = 1.6
_ODD_WIDTH_FACTOR = 1.6
_MUCH_UNEXPLAINED = 0.5


class Reduced(NamedTuple):
    window: Window
    reduced_chi2: float
    column_per_fraction: float  # P·L in atm·cm; NaN without a path length
    warnings: tuple[str, ...]
    diagnostics: dict[str, Any]


def invert_spectrum(spectrum: Spectrum, setup: Setup, settings: Settings) -> Result:
    calibration = calibrate(spectrum, setup, settings)
    reduced = _summarise(calibration, calibration.first, calibration.adjustment, spectrum, setup)
    result = _in_terms_of(reduced, invert_one(reduced.window, settings))
    return replace(result, fit=_fit(calibration))


def invert_spectra(
    spectra: Sequence[Spectrum | InputError],
    setup: Setup,
    settings: Settings,
    calibration: Calibration | None,
) -> list[Result]:
    """Invert spectra with a shared calibration; one that it does not suit gets its own.

    The results have no `fit`, which would be as large as the spectra.
    """
    reduced: list[Reduced | InputError] = []
    for spectrum in spectra:
        try:
            if isinstance(spectrum, InputError):
                raise spectrum
            reduced.append(_reduce(spectrum, setup, settings, calibration))
        except InputError as error:
            reduced.append(error)
    results = invert_many([r.window if isinstance(r, Reduced) else r for r in reduced], settings)
    return [
        _in_terms_of(item, result)
        if isinstance(item, Reduced) and result.status == "ok"
        else result
        for item, result in zip(reduced, results, strict=True)
    ]


def _reduce(
    spectrum: Spectrum, setup: Setup, settings: Settings, shared: Calibration | None
) -> Reduced:
    if shared is not None and shared.serves(spectrum, completed(setup, spectrum)):
        with contextlib.suppress(InputError), jax.enable_x64(True):
            return _summarise(shared, *shared.fit(spectrum), spectrum, setup)
    instrument = setup.instrument if shared is None else shared.setup.instrument
    own = calibrate(spectrum, replace(setup, instrument=instrument), settings)
    return _summarise(own, own.first, own.adjustment, spectrum, setup)


def _search_range(calibration: Calibration, density: np.ndarray) -> np.ndarray:
    absorber = calibration.fitter.absorber
    share = np.cumsum(density) / (density.sum() + 1e-300)
    cool, warm = absorber.kelvin(GRID)[np.searchsorted(share[:-1], [0.5, 0.8])]
    low = min(_COLDEST_SEARCHED, np.round(0.85 * cool, -1))
    return np.clip(
        [low, max(_LEAST_HOTTEST_SEARCHED, np.round(_HEADROOM * warm, -2))], *absorber.t_range
    )


def _fit(calibration: Calibration) -> Fit:
    attempt, join = calibration.first, calibration.fitter.segments.join
    weight = join(attempt.weight)
    used = np.where(weight > 0, 1.0, np.nan)
    model = join(attempt.full.model + attempt.full.lines_refitted + np.asarray(attempt.frame.known))
    return Fit(
        kind="spectrum",
        x=calibration.fitter.absorber.average(calibration.axis),
        measured=used * (model + join(attempt.full.residual)),
        model=model,
        sigma=used / np.maximum(weight, 1e-300),
    )


def _summarise(
    calibration: Calibration,
    attempt: Attempt,
    adjustment: Adjustment,
    spectrum: Spectrum,
    setup: Setup,
) -> Reduced:
    full, setup, absorber = attempt.full, completed(setup, spectrum), calibration.fitter.absorber
    weight = attempt.weight
    used = np.count_nonzero(weight)
    # Against the noise between the lines, since the final weights follow the misfit.
    chi2 = float(np.sum((full.residual * attempt.screened.observed.weight) ** 2) / used)
    total = Adjustment(*(attempt.step + adjustment + calibration.axis_error).tolist())
    diagnostics = {
        "quantity": spectrum.quantity or calibration.quantity,
        "points_used": absorber.averaged * int(used),
        "points_masked": absorber.averaged * int(absorber.axis.size - used),
        "points_averaged": absorber.averaged,
        "absorbance_noise": absorber.averaged**0.5 / float(np.median(weight[weight > 0])),
        "correlated_points": float(attempt.priors.correlation),
        "shift": total.shift,
        "axis_scale_error": total.stretch / float(absorber.half_span),
        "width_factor": _width_factor(attempt, adjustment, setup),
        "line_error_scale": np.hypot(*full.variances.error_scale).tolist(),
        "etalon_periods": [1 / frequency for frequency in calibration.etalons],
        "stray_light": float(full.common[STRAY_LIGHT]),
        "blur": float(full.common[BLUR]),
        "mismatch": attempt.screened.mismatch,
        "unexplained": attempt.screened.unexplained,
    }
    if setup.room_air is not None:
        diagnostics["room_air_factor"] = 1 + float(full.common[ROOM_AIR])
    if calibration.setup.instrument and not setup.instrument:
        diagnostics["estimated_resolution"] = absorber.resolution
    return Reduced(
        Window(full.problem, _search_range(calibration, full.density)),
        chi2,
        pressure_of(setup) * (setup.path_length_cm or np.nan),
        tuple(_warnings(diagnostics, chi2, spectrum)),
        diagnostics,
    )


def _width_factor(attempt: Attempt, adjustment: Adjustment, setup: Setup) -> float:
    """The pressure widths as fitted, over those that the stated conditions give."""
    width, by_fraction = attempt.width_response
    stated = width + by_fraction * (mole_fraction_of(setup) - adjustment.mole_fraction)
    stated /= np.exp(adjustment.log_width)
    return float((width + attempt.width_response @ attempt.step[:2]) / (stated + 1e-300))


def _warnings(found: dict[str, Any], reduced_chi2: float, spectrum: Spectrum) -> Iterator[str]:
    if spectrum.quantity is None and found["quantity"] == "absorbance":
        yield (
            "the lines peak, so the signal was read as absorbance, −ln(I/I₀); if it is decadic, "
            "the column is 2.3 times too low: specify --quantity absorbance10"
        )
    if "estimated_resolution" in found:
        yield (
            "the lines are not resolved, so a Gaussian instrument function of "
            f"{found['estimated_resolution']:.2g} cm⁻¹ was fitted; give --resolution and "
            "--instrument if you know them"
        )
    if not 1 / _ODD_WIDTH_FACTOR < found["width_factor"] < _ODD_WIDTH_FACTOR:
        yield (
            f"the lines are {found['width_factor']:.2f} times as broad as the list predicts; "
            "check --pressure, --mole-fraction and --resolution"
        )
    if found["points_masked"] > 0.25 * found["points_used"]:
        yield (
            f"{found['points_masked']} points were masked as dark, saturated or spikes; "
            "check --band"
        )
    if (ratio := found["unexplained"]) > _MUCH_UNEXPLAINED:
        yield (
            f"{ratio / (1 + ratio):.0%} of the absorption fits no line of the list and was masked; "
            "unless that is a second gas, check the axis and --resolution"
        )
    if reduced_chi2 > 4:
        yield (
            f"poor fit: the residual is {reduced_chi2**0.5:.1f} times the noise; lines may be "
            "missing from the list, or their shape may need --lineshape sdvoigt"
        )


def _in_terms_of(reduced: Reduced, result: Result) -> Result:
    fraction = result.column / reduced.column_per_fraction
    doubts = ("the mole fraction comes out above 1; check the path length and the pressure",)
    return replace(
        result,
        warnings=reduced.warnings + result.warnings + (doubts if fraction > 1.1 else ()),
        reduced_chi2=reduced.reduced_chi2,
        mole_fraction=fraction,
        diagnostics=result.diagnostics | reduced.diagnostics,
    )
