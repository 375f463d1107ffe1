"""Invented weeks of prices, load and renewables. One seed gives the same week at every step."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

WEEK_H = 168
FINEST_STEP_MIN = 5
HOURS = np.arange(0, WEEK_H, FINEST_STEP_MIN / 60)  # from Monday's midnight

FloatArray = NDArray[np.float64]


def prices(rng: np.random.Generator, step_min: int) -> FloatArray:
    """For a MWh. They follow the load that renewables leave, and turn negative when little is left."""
    left = _demand(rng) - rng.uniform(0.05, 0.45) * _sun(rng) - rng.uniform(0.1, 0.4) * _wind(rng)
    scarcity = np.maximum(left - np.quantile(left, 0.9), 0)
    hourly_noise = np.repeat(rng.normal(0, 5, WEEK_H), 60 // FINEST_STEP_MIN)
    quarter_noise = np.repeat(rng.normal(0, 6, 4 * WEEK_H), 15 // FINEST_STEP_MIN)
    price = rng.uniform(50, 95) + rng.uniform(150, 260) * (left - left.mean()) + 600 * scarcity
    return _averaged(price + hourly_noise + quarter_noise + rng.normal(0, 2, len(HOURS)), step_min).round(2)


def load_and_renewables(rng: np.random.Generator, step_min: int) -> tuple[FloatArray, FloatArray]:
    """Both as shares of the week's peak load."""
    demand = _demand(rng)
    renewables = rng.uniform(0, 0.2) * _sun(rng) + rng.uniform(0.05, 0.3) * _wind(rng)
    return _averaged(demand / demand.max(), step_min), _averaged(renewables, step_min)


def _demand(rng: np.random.Generator) -> FloatArray:
    daytime = _bump(13, 5.5) + 0.35 * _bump(8, 1.5) + rng.uniform(0.5, 0.9) * _bump(19, 1.8)
    weekend = np.interp(HOURS, [116, 124], [0, 1])
    return (0.6 + rng.uniform(0.22, 0.34) * daytime) * (1 - 0.1 * weekend) + 0.02 * _drift(rng, 8)


def _sun(rng: np.random.Generator) -> FloatArray:
    return _bump(12.5, 2.6) * rng.uniform(0.4, 1, 7).repeat(len(HOURS) // 7)


def _wind(rng: np.random.Generator) -> FloatArray:
    return np.clip(0.45 + 0.25 * _drift(rng, 24) + 0.05 * _drift(rng, 4), 0, 1)


def _bump(at_hour: float, width_h: float) -> FloatArray:
    """A daily peak of height 1."""
    return np.exp(-0.5 * (((HOURS - at_hour + 12) % 24 - 12) / width_h) ** 2)


def _drift(rng: np.random.Generator, every_h: int) -> FloatArray:
    knots_h = np.arange(0, WEEK_H + 1, every_h)
    return np.interp(HOURS, knots_h, rng.normal(size=len(knots_h)))


def _averaged(values: FloatArray, step_min: int) -> FloatArray:
    return values.reshape(-1, step_min // FINEST_STEP_MIN).mean(axis=1)
