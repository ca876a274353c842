"""A window's own: an instrument function that is not quite as stated, or too slight to be."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ntjax.spectra.effects.optics import Blur, Optics
from ntjax.spectra.effects.parameters import Parameters
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.setup.instrument import Instrument


def prior(instrument: Instrument | None, priors: Priors) -> dict[str, Parameters]:
    """The logarithm of a factor on the width, and the variance that the aperture adds."""
    sigma = np.array([priors.resolution, priors.aperture]) * (instrument is not None)
    mean, sigma = np.array(instrument.learnt) if instrument and instrument.learnt else (0, sigma)
    slight = Parameters(priors.slight_blur * (instrument is None), reach=0.1, lowest=-0.05)
    stated = Parameters(sigma, mean, reach=(0.03, 0.01), lowest=(-1, 0), highest=(0.4, 1))
    return {"instrument": stated, "slight_blur": slight}


def blur_of(terms: Any, optics: Optics) -> Blur:
    return Blur(optics.resolution * jnp.exp(terms[0]), terms[1] * optics.resolution**2)
