"""Learn a window's `ErrorModel` from one spectrum."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.linearise.guess import KINDS, ErrorModel
from ntjax.spectra.reduce.reduction import Examination

_MAD_TO_SIGMA = 1.4826
_LEAST_FIRST_NOISE = 1e-3  # of the largest step between points, for a spectrum with no noise
_OUTLYING_LINE = 2.5**2  # a line that is off by more σ than this is given a larger error
_MOST_DOUBLINGS = 10
_SCALE_RANGE = (0.05, 5.0)
_USUAL_SCALE = 0.5**0.5  # the stated and the typical part then add up to the stated error
_PRIOR_ERRORS, _PRIOR_ERRORS_IF_STATED = 0.5, 10.0  # of evidence for that
_STEPS_PER_OCTAVE = 8


def _expected_scale(priors: Priors) -> tuple[Float[Any, "2 kinds"], Float[Any, " kinds"]]:
    """And how firmly it is expected. A user's own figure for the strengths holds as it stands."""
    is_stated = (np.arange(len(KINDS)) == 0) & (priors.strong_line_strength >= 0)
    as_stated = np.array([[1], [_SCALE_RANGE[0]]]) - _USUAL_SCALE
    weight = _PRIOR_ERRORS + is_stated * (_PRIOR_ERRORS_IF_STATED - _PRIOR_ERRORS)
    return _USUAL_SCALE + is_stated * as_stated, weight


def first_error_model(window: Window, priors: Priors, absorbance: np.ndarray) -> ErrorModel:
    """On the host, from the steps between neighbouring points."""
    values = np.where(window.valid, absorbance, np.nan)
    steps = np.sort(abs(np.diff(values)) / np.sqrt(2))  # NaN sorts last
    median = np.take_along_axis(steps, np.isfinite(steps).sum(1, keepdims=True) // 2, 1)[:, 0]
    least = max(_LEAST_FIRST_NOISE * np.nanmax(steps, initial=0), 1e-9)
    return ErrorModel(
        noise=np.clip(np.nan_to_num(_MAD_TO_SIGMA * median, nan=least), least, None).astype(float),
        correlation=np.float64(1),
        masked=window.valid & np.isnan(values),
        line_scale=_expected_scale(priors)[0],
        doublings=np.zeros((len(values), len(KINDS) * window.candidates.gas.shape[1]), np.int8),
    )


def _rounded(values: Array) -> Array:
    """So that a frame stays as it is under a small change of the signal."""
    return jnp.exp2(jnp.round(jnp.log2(values) * _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE)


def learnt_error_model(
    priors: Priors, frame: Frame, found: Examination, is_near: Array
) -> ErrorModel:
    """The sizes of the lines' errors follow MacKay: a sum of squares over the number measured."""
    old, fitted, squares = frame.local.errors, frame.fitted, found.line_errors**2
    slots = np.arange(len(squares))[:, None], fitted.place
    stated = frame.lines.stated_share.reshape(old.doublings.shape)[slots]
    kind = fitted.place[..., None] // frame.lines.area.shape[1] == np.arange(len(KINDS))
    share = jnp.stack([stated, 1 - stated])[..., None] * kind
    seen, measured = (jnp.einsum("psek,se->pk", share, v) for v in (squares, fitted.measured))
    usual, weight = _expected_scale(priors)
    scale = jnp.sqrt((seen * old.line_scale**2 + weight * usual**2) / (measured + weight))
    surprise = jnp.round(jnp.log2(squares / _OUTLYING_LINE + 1e-30)) + old.doublings[slots]
    doublings = old.doublings.at[slots].set(surprise.clip(0, _MOST_DOUBLINGS).astype(jnp.int8))
    noise = jnp.sqrt(found.noise_factors * frame.variance / found.quality.correlation)
    was_judged = (frame.points.between & ~found.bad).any(1)
    return ErrorModel(
        noise=jnp.where(was_judged, _rounded(noise), old.noise),
        correlation=_rounded(found.quality.correlation),
        masked=found.bad,
        line_scale=jnp.where(is_near, _rounded(scale.clip(*_SCALE_RANGE)), old.line_scale),
        doublings=jnp.where(is_near, doublings, old.doublings),
    )
