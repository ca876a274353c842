"""The doubts that a spectrum's fit leaves, each with its remedy."""

import itertools
from collections.abc import Iterator

import numpy as np

from ntjax._core.columns import Columns, warn
from ntjax._core.constants import C2_CM_KELVIN
from ntjax._core.linelist import span
from ntjax._core.spectrum import CONDITIONS
from ntjax.solve import Settings
from ntjax.spectra.fit.loop import Status
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.layout.survey import USUAL_RANGE
from ntjax.spectra.preparing.refusals import LEFT_OUT, MUCH_UNEXPLAINED, positions
from ntjax.spectra.setup.conditions import Setup
from ntjax.spectra.setup.instrument import Instrument

_OPTIONS = dict(zip(CONDITIONS, ("--pressure", "--mole-fraction", "--path-length"), strict=True))
_MANY_UNLISTED, _LINES_OF_A_WHOLE_LIST = 5, 50
_ENERGY_NEEDED_KT = 2.0  # below it lies only three quarters of a molecule like water
_ODD_WIDTH_SIGMAS = 2.5
_MUCH_MASKED = 0.25
_POOR_CHI2 = 3.0
_STRUCTURED = 2.5  # times the correlation that the instrument explains
_IMPOSSIBLE_FRACTION = 1.1  # a pure gas may come out a little above 1

Doubts = Iterator[tuple]
"""Where each holds, its message, and any values for that; as `warn` takes them."""


def add_warnings(results: Columns, settled: Settled, setup: Setup, stated: Columns) -> None:
    """`setup` is as the user gave it, and `stated` the conditions that were used."""
    of_options = _of_options(results, settled, setup, stated)
    of_data = _of_windows(results, settled), _of_masks(results), _of_fit(results, settled)
    for doubt in itertools.chain(*of_data, of_options):
        warn(results, *doubt)


def _of_windows(results: Columns, settled: Settled) -> Doubts:
    surveys, found, parts = settled.layout.surveys, settled.findings, settled.stack.each_part
    guessed = [each.quantity for each in surveys if parts[each.extent.spectrum].quantity is None]
    text = "the lines peak, so the signal was read as absorbance, −ln(I/I₀); if it is decadic, the "
    text += "column is 2.3 times too low: specify --quantity absorbance10"
    yield "absorbance" in guessed, text
    notes = [*(note for part in parts for note in part.notes), *settled.reference.notes]
    yield from ((True, note) for note in dict.fromkeys(notes))
    for survey, faults in zip(surveys, (found.quality.fault * ~found.used).T, strict=True):
        for fault, cause in LEFT_OUT.items():
            yield faults == fault, f"the window {span(survey.axis)} was left out: {cause}"
    model, wander = settled.layout.model, np.array([each.wander.size for each in surveys])
    depth = np.nan_to_num(found.shown).max((1, 2))
    wander = np.max(wander * (model.windows.faintest > model.priors.omitted_line))
    text = f"the baseline wanders by {wander:.1g}, and the list has few lines; if that is lines "
    text += "which it lacks, the temperature is off: add them"
    yield wander > model.priors.omitted_line * depth, text
    if settled.reference.instrument_was_fitted and (instrument := surveys[0].extent.instrument):
        shape = "Gaussian" if instrument.shape == "gaussian" else f"ringing ({instrument.shape})"
        text = f"the lines are not resolved, so a {shape} instrument function of {{:.2g}} cm⁻¹ was "
        text += "fitted; give --instrument with --resolution or --max-opd if you know them"
        yield True, text, results["estimated_resolution"]


def _of_options(results: Columns, settled: Settled, setup: Setup, stated: Columns) -> Doubts:
    for name, own in settled.stack.conditions.items():
        differs = ~np.isclose(stated[name], own, rtol=0.01, atol=0, equal_nan=True)
        text = f"{_OPTIONS[name]} overrides what the file states; drop it to use the file's"
        yield differs & (name != "pressure_atm" or not setup.pressure_range_atm), text
    own_instruments = [Instrument.ftir(*part.ftir) for part in settled.stack.each_part if part.ftir]
    differs = any(setup.instrument not in (None, instrument) for instrument in own_instruments)
    yield differs, "the instrument function overrides what the file states"
    if (ends := setup.pressure_range_atm) is not None:
        text = "the pressure is pressed against an end of its range; widen --pressure-range"
        yield np.isclose(results["fitted_pressure"][:, None], ends).any(1), text
        text = "the pressure comes from the widths, for which the bath gas was assumed to be air; "
        text += "give --broadening or --bath, or --bath air if it is"
        is_unstated = setup.bath is None and setup.broadening is None
        yield is_unstated & (stated["mole_fraction"] != 1), text


def _of_fit(results: Columns, settled: Settled) -> Doubts:
    text = "the fit did not settle, so the intervals may not hold; look at it, "
    yield settled.findings.status == Status.UNSETTLED, text + "and check the pressure and the list"

    is_odd = abs(np.log(results["width_factor"])) > _ODD_WIDTH_SIGMAS * results["width_factor_uc"]
    text = "the lines are {:.2f} times as broad as the list predicts, so the temperature may be "
    text += "off; check --pressure, the bath gas (--broadening), the scale of the axis, "
    yield is_odd, text + "and --mole-fraction", results["width_factor"]

    text = "poor fit: the residual is {:.1f} times the noise between the lines; "
    text += "check the search range, the list, --lineshape and the instrument function"
    yield results["reduced_chi2"] > _POOR_CHI2, text, results["reduced_chi2"] ** 0.5

    text = "deep lines are deeper than weak ones imply, which was taken for a negative offset of "
    text += "the detector and lowers the column; check its zero and the instrument function"
    yield results["stray_light"] < 0, text

    blurred = [max(each.resolution / each.spacing, 1) for each in settled.layout.surveys]
    correlated = results["correlated_points"]
    text = "the residual has structure, so {:.0f} neighbouring points were counted as one and the "
    text += "intervals widened; look at the fit for what the model lacks"
    yield correlated > _STRUCTURED * settled.of_clearest(blurred), text, correlated

    text = "the mole fraction comes out above 1; check the path length and the pressure"
    yield results["mole_fraction"] > _IMPOSSIBLE_FRACTION, text


def _of_masks(results: Columns) -> Doubts:
    lacking, masked, ratio = (results[n] for n in ("missing_lines", "points_masked", "unexplained"))
    text = "the spectrum has lines at {} that the list lacks; "
    text += "add their list with --lines, or use one made for hotter gas"
    yield np.isfinite(lacking).any(1), lambda row, text=text: text.format(positions(lacking[row]))
    text = "{} points were masked as dark, saturated or spikes; check --band"
    yield masked > _MUCH_MASKED * results["points_used"], text, masked
    text = "{:.0%} of the absorption fits no line of the list and was masked; "
    text += "unless that is a second gas, check the axis and --resolution"
    yield ratio > MUCH_UNEXPLAINED, text, ratio / (1 + ratio)


def allow_for_hidden_gas(results: Columns, settled: Settled, settings: Settings) -> None:
    """Hot gas shows in lines that a list made for cool gas lacks, and those lines are masked."""
    gases = [survey.gases[0].lines for survey in settled.layout.surveys]
    energies = np.concatenate([lines.elower[lines.elower_known] for lines in gases])
    # A few lines were picked by hand, and say nothing of where their list ends.
    highest = energies.max() if energies.size > _LINES_OF_A_WHOLE_LIST else np.inf
    hottest = np.where(results["uniform"], results["temperature"][:, -1], results["upper"][:, -1])
    is_short = highest * C2_CM_KELVIN < _ENERGY_NEEDED_KT * hottest
    is_lacking = results["unlisted_count"] >= _MANY_UNLISTED
    stated = settings.t_ceiling or np.inf, max(settings.t_range or [np.inf])
    limit = min(settled.layout.model.t_range[1], *stated)
    results["upper"][:, -1] = np.maximum(results["upper"][:, -1], limit * (is_short | is_lacking))
    effect = "so hotter gas may hide, and T_max's interval was left open at the top; "
    effect += "use a list made for hot gas, such as HITEMP, or add the other gas's"
    warn(results, is_lacking, f"the list lacks many lines of the spectrum, {effect}")
    warn(results, is_short & ~is_lacking, f"the list's E″ ends at {highest:.0f} cm⁻¹, {effect}")


def doubt_cold_gas(results: Columns, settings: Settings) -> None:
    """Hot lines that an axis has misplaced seem to be absent, and broad lines seem cold."""
    is_cold = (results["temperature"].mean(1) < USUAL_RANGE[0]) & (settings.t_range is None)
    text = f"the gas comes out colder than {USUAL_RANGE[0]:g} K; check the scale and the direction "
    warn(results, is_cold, text + "of the axis, or give --t-range if it is that cold")
