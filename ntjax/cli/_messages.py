"""What commands print."""

import contextlib
import json
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ntjax._core.result import Result

_ROWS_SHOWN = 10


def print_json(content: dict[str, Any]) -> None:
    from ntjax.io import plain, stamp

    click.echo(json.dumps(stamp() | plain(content)))


@contextlib.contextmanager
def printed_afterwards(
    content: dict[str, Any] | list[str], warnings: Iterable[str | None] = ()
) -> Iterator[None]:
    """JSON or rows of text. Files come first, since a closed pipe ends the command."""
    try:
        yield
    finally:
        if isinstance(content, dict):
            print_json(content)
        else:
            click.echo("\n".join(content))
        print_warnings(warnings)


def print_warnings(warnings: Iterable[str | None]) -> None:
    for warning in filter(None, warnings):
        click.echo(f"warning: {warning}", err=True)


def with_bars(value: float, lower: float, upper: float) -> str:
    bars = f"  ({lower:.0f} to {upper:.0f})" if math.isfinite(lower) else ""
    return f"{value:5.0f} K{bars}"


def _verdict(result: "Result") -> str:
    if result.method == "uniform":
        return "uniform, by assumption"
    of_uniform = "uniform: no evidence of more than one temperature"
    verdict = of_uniform if result.uniform else "nonuniform"
    if math.isfinite(result.p_nonuniform):
        verdict += f" (probability of nonuniformity {result.p_nonuniform:.2f})"
    return verdict


def _instrument(found: dict[str, Any]) -> Iterator[str]:
    noise = f"{found['points_used']} points, noise {found['absorbance_noise']:.2g}"
    yield f"{'':10}{noise}, shift {found['shift']:+.4f} cm⁻¹, widths × {found['width_factor']:.2f}"
    for window in found["windows"] if len(found.get("windows", ())) > 1 else ():
        fit = f"noise {window['absorbance_noise']:.2g}, shift {window['shift']:+.4f} cm⁻¹"
        band = "{:.6g}–{:.6g} cm⁻¹".format(*window["band"])
        yield f"          window {band}: {fit if window['used'] else 'left out'}"
    if "instrument" in found:
        width = found.get("resolution", found.get("estimated_resolution"))
        yield f"          instrument function {found['instrument']}, {width:.3g} cm⁻¹ wide"
    if found["stray_light"]:
        yield f"          {found['stray_light']:.1%} of the light did not cross the gas"


def _temperatures(own: dict[str, Any] | None) -> str:
    if own is None or not math.isfinite(hottest := own["temperature"][-1]):
        return ""
    maximum = with_bars(hottest, own["lower"][-1], own["upper"][-1]).strip()
    return f", mean {own['temperature'].mean():.0f} K, maximum {maximum}"


def summary(result: "Result") -> Iterator[str]:
    found = result.diagnostics
    of_spectrum = result.fit is not None and result.fit.kind == "spectrum"
    yield f"Path      {_verdict(result)}"
    mean = with_bars(result.t_mean, result.t_mean_lower, result.t_mean_upper)
    yield f"Mean      {mean}  by column"
    if result.temperature_by_length.size:
        own = result.t_mean_by_length, result.t_mean_lower_by_length, result.t_mean_upper_by_length
        yield f"          {with_bars(*own)}  by length"
    yield f"Minimum   {with_bars(result.t_min, result.lower[0], result.upper[0])}"
    yield f"Maximum   {with_bars(result.t_max, result.t_max_lower, result.t_max_upper)}"
    column = f"{result.column:.4g} {'atm·cm' if of_spectrum else '× the assumed column'}"
    if math.isfinite(result.column_lower):
        column += f"  ({result.column_lower:.4g} to {result.column_upper:.4g})"
    yield f"Column    {column}"
    if math.isfinite(result.mole_fraction):
        ends = f"  ({result.mole_fraction_lower:.4g} to {result.mole_fraction_upper:.4g})"
        yield f"          mole fraction {result.mole_fraction:.4g}" + ends * ("nan" not in ends)
    for gas, further in result.columns.items():
        yield f"          {gas} {further:.4g} atm·cm" + _temperatures(result.further_gases.get(gas))
    if math.isfinite(result.fitted_pressure):
        ends = f"{result.fitted_pressure_lower:.3g} to {result.fitted_pressure_upper:.3g}"
        yield f"Pressure  {result.fitted_pressure:.3g} atm  ({ends})"
    if math.isfinite(result.reduced_chi2):
        yield f"Fit       reduced χ² {result.reduced_chi2:.2f}"
    else:
        yield f"Fit       misses by {found['relative_misfit']:.2g} of the signal; no σ was stated"
    if of_spectrum:
        yield from _instrument(found)
    if math.isfinite(result.prior_weight):
        yield f"Prior     the data give your profiles {result.prior_weight:.0%} of the weight"
    bars = dict.fromkeys(("auto", "fast", "uniform"), "; bars are 90% intervals")
    low, high = result.t_range
    meaning = (bars | {"lcurve": "; bars span the plausible γ"}).get(result.method, "")
    yield f"Method    {result.method} on {low:g}–{high:g} K{meaning}"
    if "gamma" in found:
        agreement = "agreed" if found["chains_agreed"] else "disagreed"
        rates = f"acceptance {found['acceptance_rate']:.0%}, swaps {found['swap_rate']:.0%}"
        yield f"          γ = {found['gamma']:.3g}; {rates}; chains {agreement}"
    if "rank" in found:
        yield f"          {found['rank']} singular vectors"


def distribution(result: "Result") -> Iterator[str]:
    from ntjax._core.columns import BY_LENGTH

    count, by_length = result.temperature.size, bool(result.temperature_by_length.size)
    more = f"    {'Temperature by length':<25}Its mole fraction" * by_length
    yield f"Fraction  Temperature by column{more}"
    for at in sorted({round(row * (count - 1) / (_ROWS_SHOWN - 1)) for row in range(_ROWS_SHOWN)}):
        row = f"{with_bars(result.temperature[at], result.lower[at], result.upper[at]):<25}"
        if by_length:
            *kelvin, fraction, lower, upper = (getattr(result, name)[at] for name in BY_LENGTH)
            row += f"{with_bars(*kelvin):<25}{fraction:.3g}"
            row += f"  ({lower:.3g} to {upper:.3g})" * math.isfinite(lower)
        yield f"{(at + 0.5) / count:8.2f}  {row}".rstrip()
