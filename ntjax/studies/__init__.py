"""Planning a measurement, and profiles to test with."""

from ntjax.studies._profiles import binned, named_profile, random_profile
from ntjax.studies._resolve import Resolution, resolve
from ntjax.studies._simulate import synthetic_lines
from ntjax.studies._thermometry import Bias, bias, broadband_temperature, two_line_temperature

__all__ = [
    "Bias",
    "Resolution",
    "bias",
    "binned",
    "broadband_temperature",
    "named_profile",
    "random_profile",
    "resolve",
    "synthetic_lines",
    "two_line_temperature",
]
