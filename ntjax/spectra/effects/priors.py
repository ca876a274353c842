"""The size of every prior of a spectrum's fit. docs/method.md says what each effect is."""

from typing import Any, NamedTuple

import numpy as np

from ntjax.spectra.setup.conditions import Setup


class Priors(NamedTuple):
    """Each is 1σ, and relative unless it has a unit. `priors_for` applies a user's options."""

    # Each line's own errors, where its list states none:
    line_strength: Any = 0.05
    line_width: Any = 0.1
    line_position: Any = 1e-3  # cm⁻¹
    # And whatever the list states:
    strong_line_strength: Any = np.nan  # --strength-uc
    strength_without_energy: Any = 3.0  # a line whose E″ is unknown says nothing
    omitted_line: Any = 0.005  # of the strongest; at most, since a stronger one would be listed
    width_floor: Any = 0.03  # in half widths; it stands for the error of the exponent
    width_floor_after_cell: Any = 0.003
    position_floor: Any = 0.01  # in half widths
    shift_per_atm: Any = 3e-3  # cm⁻¹; few lists say how shifts change with temperature
    line_doppler: Any = 0.01
    line_speed_dependence: Any = 0.01  # off the Doppler width squared, in pressure widths squared
    line_narrowing: Any = 0.1  # in pressure widths
    line_mixing_per_atm: Any = 0.005  # Rosenkranz's Y, which few lists state

    # Errors that lines share, and that so do not average away:
    energy_trend: Any = (0.003, 0.012, 0.002)  # Legendre terms of the strengths in E″
    wavenumber_trend: Any = 0.01  # over 200 cm⁻¹; as in a random walk, less for a narrower band
    trend_after_cell: Any = 0.1  # of those two; the cell's own modes hold the rest
    width: Any = 0.1  # a factor on all pressure widths
    doppler: Any = 0.03  # a laser's line width, or an error in the scale of its scan
    narrowing: Any = 0.4  # diffusion constants give 0.2 to 0.5 for small molecules in air
    speed_dependence: Any = 0.03  # Γ₂/Γ₀ is about 0.12

    # The beam's gas:
    mole_fraction: Any = 0.3  # absolute: a stated one is only where the fit starts
    fraction_slope: Any = (0.0, 0.07)  # mean and σ per 1000 K; flames of hydrocarbons have 0.1
    one_composition: Any = 0.002  # that σ, where the evidence is against a slope
    fraction_bend: Any = 0.2  # per 1000 K; water peaks on the fuel's side of the hottest gas
    room_air: Any = 0.1

    # Each window's instrument:
    axis: Any = (5.0, 1.0, 0.3, 0.2, 0.1, 0.1)  # half widths, for each Legendre term
    axis_slope: Any = 0.02  # at most: one or two lines cannot tell a stretch from a width
    resolution: Any = 0.05
    guessed_resolution: Any = 0.2
    aperture: Any = 0.05  # variance in resolutions squared; one as wide as the resolution has 1/12
    slight_blur: Any = 0.1  # variance in half widths squared, where no instrument is stated
    common_stray_light: Any = 0.15  # over the beam's; a third of the signal is about 3σ
    own_stray_light: Any = 0.005  # lasers' users subtract it, from the part of a scan that is dark
    own_stray_light_if_seen: Any = 0.15
    stray_light_variation: Any = 0.3  # along the window
    offset: Any = 0.1  # a detector's, in the mean signal

    # Each segment's baseline, in absorbance:
    baseline: Any = 3.0  # a cubic's terms, and an etalon's waves
    short_baseline: Any = (1e-2, 3e-3, 1e-3, 3e-4, 1e-6, 1e-6)  # degrees 4 to 9, for a short scan


UNKNOWN_ZERO, ZERO_OF_LASERS = Priors().common_stray_light, Priors().own_stray_light
_TREND_OVER_STRENGTH = 0.5


def priors_for(setup: Setup, windows: int, are_lasers: bool, fraction_slope: Any = None) -> Priors:
    """`fraction_slope` is what expected profiles say of it, if anything."""
    priors, stated = Priors(), setup.stray_light
    usual = (ZERO_OF_LASERS if are_lasers else UNKNOWN_ZERO) if stated is None else stated
    priors = priors._replace(
        common_stray_light=usual * (not are_lasers),
        own_stray_light=usual if are_lasers else min(usual, ZERO_OF_LASERS) * (windows > 1),
        own_stray_light_if_seen=UNKNOWN_ZERO * (windows > 1 and stated is None),
        offset=priors.offset * usual / UNKNOWN_ZERO,
    )
    if (error := setup.strength_uc) is not None:
        trend = np.array(priors.energy_trend)
        priors = priors._replace(
            strong_line_strength=error,
            energy_trend=trend * min(_TREND_OVER_STRENGTH * error / trend.max(), 1),
            wavenumber_trend=min(priors.wavenumber_trend, _TREND_OVER_STRENGTH * error),
        )
    if fraction_slope is not None:
        priors = priors._replace(fraction_slope=fraction_slope)
    return Priors(*(np.array(size, float) for size in priors))
