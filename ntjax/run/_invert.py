"""The one call for the common job."""

from typing import Any

from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.result import Result
from ntjax._core.spectrum import Spectrum
from ntjax.solve._driver import invert_table
from ntjax.solve._settings import settings_from
from ntjax.spectra._setup import Setup


def invert(data: Linestrengths | Spectrum, setup: Setup | None = None, **options: Any) -> Result:
    """Recover the temperature distribution from a table, or from a spectrum and its `Setup`.

    Keyword Args:
        method: "auto" (the default), "fast", "lcurve", "tsvd", "nnls" or "uniform".
        bins: Length bins, 30 by default.
        t_range: Search range, K. If it is not given, auto and fast widen one that the data reject.
        seed: The same seed and input give the same result.
        t_wall, t_wall_uc: The coldest temperature on the path and its 1σ error (10), K.
        t_ceiling: A temperature that the gas cannot exceed, K.
        gamma: With lcurve, solve exactly these γ.
        regularizer, rule: With lcurve, a name, a function or `"module:function"`.
        truncation: With tsvd, "noise" (the default), "precision" or a number of terms.
        precision: With auto and fast, "float64" (the default) or "float32".
        prior: With auto and fast, profiles like those expected: a file, `Profile`s, or an array
            of profiles × temperatures.
        draws: With auto and fast, how many draws from the posterior to keep; by default all.

    Raises:
        InputError: If the input is refused. The message names the cause and the remedy.
    """
    settings = settings_from(options).with_all_draws()
    if isinstance(data, Linestrengths) and setup is None:
        return invert_table(data, settings)
    if isinstance(data, Spectrum) and setup is not None:
        from ntjax.spectra._invert import invert_spectrum  # loads SciPy's filters

        return invert_spectrum(data, setup, settings)
    raise InputError(
        "invert takes a table from ntjax.read, or a spectrum from ntjax.read_spectrum together "
        "with an ntjax.Setup"
    )
