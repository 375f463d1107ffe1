"""Synthetic forecast errors: correlated from hour to hour, with calm and wild spells.

The figures are those of real German day-ahead forecasts; docs/reference/environments.md gives the sources.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from psu_env.scenario import FloatArray

RING_H = 2**16
SPELL_CORRELATION = 0.98  # of the errors' spread from hour to hour, so that a spell lasts about two days


class ErrorShape(NamedTuple):
    size: float  # the standard error: over the series' median size or, for renewables, over the value
    correlation: float  # from hour to hour
    excess_kurtosis: float


PRICE_ERRORS = ErrorShape(0.19, 0.82, 48.0)
LOAD_ERRORS = ErrorShape(0.047, 0.96, 0.9)
RENEWABLE_ERRORS = ErrorShape(0.12, 0.90, 3.2)


@cache
def unit_errors(shape: ErrorShape) -> FloatArray:
    """Seven years of hourly errors, of mean 0 and variance 1, that join up in a ring."""
    rng = np.random.default_rng(round(1000 * shape.size))  # so that load and renewables err apart
    # A normal times exp(s × normal) has a kurtosis of 3 exp(4 s²), and is less correlated than the normal.
    variance = np.log1p(shape.excess_kurtosis / 3) / 4
    spread = np.exp(np.sqrt(variance) * _correlated(rng, SPELL_CORRELATION))
    errors = spread * _correlated(rng, shape.correlation * np.exp(variance * (1 - SPELL_CORRELATION)))
    return (errors - errors.mean()) / errors.std()


def _correlated(rng: np.random.Generator, correlation: float) -> FloatArray:
    """A first-order autoregression of unit variance, on the ring."""
    response = np.sqrt(1 - correlation**2) * correlation ** np.arange(RING_H)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(RING_H)) * np.fft.rfft(response))
