"""Sizes past which input is refused before memory is spent on it."""

from ntjax._core.errors import InputError

LIMITS = {
    "bins": 1_000,
    "bins with lcurve": 200,
    "values of gamma": 200,
    "lines in a table": 100_000,
    "lines in a table with a covariance": 4_000,
    "lines in a list": 20_000_000,
    "points in a spectrum": 10_000_000,
    "line-point pairs": 100_000_000_000,
    "points in a profile": 100_000,
    "profiles in a prior": 1_000_000,
    "cells in a sweep": 5_000_000,
    "samples in a stack": 100_000_000,
    "bytes in a file that is read whole": 1_000_000_000,
    "bytes that a table unpacks to": 2_000_000_000,
    "bytes that a line list unpacks to": 100_000_000_000,
    "characters in a row": 250_000_000,
}


WHOLE_FILE = "bytes in a file that is read whole"


def require_within_limit(what: str, count: float, remedy: str) -> None:
    if count > LIMITS[what]:
        cause = f"too many {what}: {count:,.0f}, and the limit is {LIMITS[what]:,}"
        raise InputError(f"{cause}; {remedy}", "too_large")
