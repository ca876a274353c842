"""The one call for the common job."""

from collections.abc import Callable, Sequence
from typing import Any

from ntjax._core.checks import taken
from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.result import Result
from ntjax._core.spectrum import Spectrum, as_spectra
from ntjax.solve import Settings, invert_table
from ntjax.spectra import Setup


def invert(
    data: Linestrengths | Spectrum | Sequence[Spectrum],
    setup: Setup | None = None,
    *,
    method: str = "auto",
    bins: int = 30,
    t_range: tuple[float, float] | None = None,
    seed: int = 0,
    t_wall: float | None = None,
    t_wall_uc: float = 10.0,
    t_ceiling: float | None = None,
    gamma: float | Sequence[float] | None = None,
    regularizer: str | Callable = "curvature",
    rule: str | Callable = "corner",
    truncation: str | int = "noise",
    precision: str = "float64",
    prior: Any = None,
    draws: int | None = None,
) -> Result:
    """Recover the temperature distribution from a table, or from a spectrum and its `Setup`.

    Args:
        data: A table of linestrengths, a spectrum, or one spectrum for each of several lasers.
        setup: For a spectrum, its line list and conditions.
        method: "auto", "fast", "lcurve", "tsvd", "nnls" or "uniform".
        bins: How many bins of equal column the path is cut into.
        t_range: The search range, K. If it is not given, one that the data reject is widened.
        seed: The same seed and input give the same result.
        t_wall: With auto and fast, the coldest temperature on the path, if it is known, K.
        t_wall_uc: Its 1σ error, K.
        t_ceiling: A temperature that the gas cannot exceed, K.
        gamma: With lcurve, solve exactly these γ.
        regularizer: With lcurve, the penalty: a name, a function or `"module:function"`.
        rule: With lcurve, how γ is chosen: a name, a function or `"module:function"`.
        truncation: With tsvd, "noise", "precision" or a number of terms.
        precision: With auto and fast, "float64" or "float32".
        prior: With auto and fast, profiles like those expected: a file, `Profile`s, or an array
            of profiles × temperatures.
        draws: With auto and fast, how many draws from the posterior to keep; by default all.

    Raises:
        InputError: If the input is refused. The message names the cause and the remedy.
    """
    settings = taken(Settings, dict(locals())).with_all_draws()
    if isinstance(data, Linestrengths) and setup is None:
        return invert_table(data, settings)
    if (spectra := as_spectra(data)) and setup is not None:
        from ntjax.spectra import invert_spectrum  # loads SciPy's filters

        return invert_spectrum(spectra, setup, settings)
    raise InputError(
        "invert takes a table from ntjax.read, or a spectrum from ntjax.read_spectrum together "
        "with an ntjax.Setup"
    )
