"""The doubts that a spectrum's fit leaves, each with its remedy."""

import numpy as np

from ntjax._core.columns import Columns, warn
from ntjax._core.constants import C2_CM_KELVIN
from ntjax._core.linelist import span
from ntjax._core.spectrum import CONDITIONS
from ntjax.solve import Settings
from ntjax.spectra.fit.loop import Status
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.preparing.refusals import LEFT_OUT, positions
from ntjax.spectra.setup.conditions import Setup
from ntjax.spectra.setup.instrument import Instrument

_OPTIONS = dict(zip(CONDITIONS, ("--pressure", "--mole-fraction", "--path-length"), strict=True))
_SAME_CONDITION = 0.01
_MANY_UNLISTED, _LINES_OF_A_WHOLE_LIST = 5, 50
_ENERGY_NEEDED_KT = 2.0  # below it lies only three quarters of a molecule like water
_ODD_WIDTH_FACTOR = 1.6
_ODD_IF_UNSTATED = 2.2  # the water of a flame doubles the widths that the default gives
_MUCH_MASKED, _MUCH_UNEXPLAINED = 0.25, 0.5
_POOR_CHI2 = 3.0
_STRUCTURED = 2.5  # times the correlation that the instrument explains
_IMPOSSIBLE_FRACTION = 1.1  # a pure gas may come out a little above 1


def add_warnings(
    results: Columns, settled: Settled, setup: Setup, stated: dict[str, np.ndarray]
) -> None:
    """`setup` is as the user gave it, and `stated` the conditions that were used."""
    _warn_of_windows(results, settled)
    _warn_of_masks(results)
    _warn_of_fit(results, settled, stated["mole_fraction"])
    _warn_of_options(results, settled, setup, stated)


def _warn_of_windows(results: Columns, settled: Settled) -> None:
    layout, found, parts = settled.layout, settled.findings, settled.stack.each_part
    warn(
        results,
        any(
            parts[survey.extent.spectrum].quantity is None and features.quantity == "absorbance"
            for survey, features in zip(layout.surveys, layout.features, strict=True)
        ),
        "the lines peak, so the signal was read as absorbance, −ln(I/I₀); if it is decadic, "
        "the column is 2.3 times too low: specify --quantity absorbance10",
    )
    for note in dict.fromkeys(
        [*(note for part in parts for note in part.notes), *settled.reference.notes]
    ):
        warn(results, True, note)
    for survey, faults, used in zip(
        layout.surveys, found.quality.fault.T, found.used.T, strict=True
    ):
        for fault, cause in LEFT_OUT.items():
            warn(
                results,
                ~used & (faults == fault),
                f"the window {span(survey.axis)} was left out: {cause}",
            )
    if settled.reference.instrument_was_fitted and (
        instrument := layout.surveys[0].extent.instrument
    ):
        shape = "Gaussian" if instrument.shape == "gaussian" else f"ringing ({instrument.shape})"
        warn(
            results,
            True,
            lambda row: (
                f"the lines are not resolved, so a {shape} instrument function of "
                f"{results['estimated_resolution'][row]:.2g} cm⁻¹ was fitted; give --instrument "
                "with --resolution or --max-opd if you know them"
            ),
        )


def _warn_of_options(
    results: Columns, settled: Settled, setup: Setup, stated: dict[str, np.ndarray]
) -> None:
    for name, own in settled.stack.conditions.items():
        differs = ~np.isclose(stated[name], own, rtol=_SAME_CONDITION, atol=0, equal_nan=True)
        is_fitted = name == "pressure_atm" and setup.pressure_range_atm is not None
        message = f"{_OPTIONS[name]} overrides what the file states; drop it to use the file's"
        warn(results, differs & (not is_fitted), message)
    own_instruments = [Instrument.ftir(*part.ftir) for part in settled.stack.each_part if part.ftir]
    differs = any(setup.instrument not in (None, instrument) for instrument in own_instruments)
    warn(results, differs, "the instrument function overrides what the file states")
    if setup.pressure_range_atm is not None:
        is_pressed = np.isclose(results["fitted_pressure"][:, None], setup.pressure_range_atm).any(
            1
        )
        warn(
            results,
            is_pressed,
            "the pressure is pressed against an end of its range; widen --pressure-range",
        )


def _warn_of_fit(results: Columns, settled: Settled, fraction: np.ndarray) -> None:
    warn(
        results,
        settled.findings.status == Status.UNSETTLED,
        "the fit did not settle, so the intervals may not hold; look at it,"
        " and check the pressure, the axis and the list",
    )
    factor = results["width_factor"]
    warn(
        results,
        (factor < 1 / _ODD_WIDTH_FACTOR)
        | (factor > np.where(np.isnan(fraction), _ODD_IF_UNSTATED, _ODD_WIDTH_FACTOR)),
        lambda row: (
            f"the lines are {results['width_factor'][row]:.2f} times as broad as the list "
            "predicts; check --pressure, --mole-fraction and --resolution"
        ),
    )
    chi2, correlated = results["reduced_chi2"], results["correlated_points"]
    warn(
        results,
        chi2 > _POOR_CHI2,
        lambda row: (
            f"poor fit: the residual is {chi2[row] ** 0.5:.1f} times the noise between the lines; "
            "check the search range, the list, --lineshape and the instrument function"
        ),
    )
    warn(
        results,
        results["stray_light"] < 0,
        "deep lines are deeper than weak ones imply, which was taken for a negative offset of the "
        "detector and lowers the column; check its zero and the instrument function",
    )
    blurred = [
        each.resolution for each in settled.layout.surveys
    ] / settled.layout.model.windows.spacing
    warn(
        results,
        correlated > _STRUCTURED * settled.of_clearest(np.maximum(blurred, 1)),
        lambda row: (
            f"the residual has structure, so {correlated[row]:.0f} neighbouring points were "
            "counted as one and the intervals widened; look at the fit for what the model lacks"
        ),
    )
    warn(
        results,
        results["mole_fraction"] > _IMPOSSIBLE_FRACTION,
        "the mole fraction comes out above 1; check the path length and the pressure",
    )


def _warn_of_masks(results: Columns) -> None:
    lacking, ratio = results["missing_lines"], results["unexplained"]
    warn(
        results,
        np.isfinite(lacking).any(1),
        lambda row: (
            f"the spectrum has lines at {positions(lacking[row])} that the list lacks, and they "
            "were masked; add their list with --lines, or use one made for hotter gas"
        ),
    )
    warn(
        results,
        results["points_masked"] > _MUCH_MASKED * results["points_used"],
        lambda row: (
            f"{results['points_masked'][row]} points were masked as dark, saturated or spikes; "
            "check --band"
        ),
    )
    warn(
        results,
        ratio > _MUCH_UNEXPLAINED,
        lambda row: (
            f"{ratio[row] / (1 + ratio[row]):.0%} of the absorption fits no line of the list and "
            "was masked; unless that is a second gas, check the axis and --resolution"
        ),
    )


def allow_for_hidden_gas(results: Columns, settled: Settled, settings: Settings) -> None:
    """Hot gas shows in lines that a list made for cool gas lacks, and those lines are masked."""
    gases = [survey.gases[0].lines for survey in settled.layout.surveys]
    energies = np.concatenate([lines.elower[lines.elower_known] for lines in gases])
    # A few lines were picked by hand, and say nothing of where their list ends.
    highest = energies.max() if energies.size > _LINES_OF_A_WHOLE_LIST else np.inf
    is_short = highest * C2_CM_KELVIN < _ENERGY_NEEDED_KT * results["temperature"][:, -1]
    is_lacking = results["unlisted_count"] >= _MANY_UNLISTED
    limit = min(
        settled.layout.model.t_range[1],
        settings.t_ceiling or np.inf,
        max(settings.t_range or [np.inf]),
    )
    results["upper"][:, -1] = np.maximum(results["upper"][:, -1], limit * (is_short | is_lacking))
    consequence = (
        "so hotter gas may hide, and T_max's interval was left open at the top; use a list made "
        "for hot gas, such as HITEMP, or add the other gas's"
    )
    warn(results, is_lacking, f"the list lacks many lines of the spectrum, {consequence}")
    warn(
        results, is_short & ~is_lacking, f"the list's E″ ends at {highest:.0f} cm⁻¹, {consequence}"
    )
