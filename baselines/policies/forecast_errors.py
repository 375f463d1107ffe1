"""What some weeks of a series tell of its forecast: how errors persist, and how days differ."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psu_env.core.layout import CLOCK, Array
from psu_env.outlook.known import LARGEST_KEY, Outlook
from psu_env.scenario import FloatArray, Scenario

LEADS_H = 12  # about how soon water that is moved now is moved back
CORRELATIONS = np.arange(100) / 100  # below 1, so that the error has a spread in the long run
RECURRENCES = np.arange(21) / 20
SPELL_H, RECENT_SHARE = 8, 0.8  # how long recent errors count towards the present spread, and how much
FADING_H, MEMORY_H = 16, 48  # how long they count towards a bias, and when they are dropped


def fit_errors(scenario: Scenario, week_rows: Array, forecast_error: float | None) -> dict[str, float]:
    """The `correlation`, `recurrence` and usual `spread` of errors: the truth less the forecast.

    So many hours on, correlation^hours of the present error is left, and the rest has given way to
    recurrence × the `bias`. The least squares are weighted by the present spread, or the wildest week would
    decide them.
    """
    # [hour, present error or bias, the same or the later error]
    moments, next_hour = np.zeros((LEADS_H, 2, 3)), []
    hourly, memory = slice(None, None, scenario.steps_per_hour), scenario.to_steps(MEMORY_H)
    for forecasts, errors, ahead, later in _forecasts_and_errors(scenario, week_rows, forecast_error):
        usable = np.isfinite(errors[:, None] + later)
        next_hour.append([errors[usable[:, 0]], later[usable[:, 0], 0]])
        forecasts, errors = np.nan_to_num(forecasts, nan=np.inf), np.nan_to_num(errors)
        if not errors.any():
            continue
        spread = spreads(errors, float(np.sqrt(np.mean(errors**2))), scenario.step_h)[1:, None][hourly]
        past = [
            sliding_window_view(np.append(np.full(memory - 1, before), each), memory)[hourly]
            for each, before in ((forecasts, np.inf), (errors, 0.0))
        ]
        biases = bias(ahead[hourly], past[0], past[1], spread, scenario.step_h)
        terms = np.array(np.broadcast_arrays(errors[hourly, None], biases, later[hourly])) / spread
        terms = np.where(usable[hourly], terms, 0.0)
        moments += np.einsum("ash,bsh->hab", terms[:2], terms)

    def misfit(correlation: float, recurrence: float) -> float:
        left = correlation ** np.arange(1, LEADS_H + 1)
        shares = np.column_stack([left, recurrence * (1 - left), np.full(LEADS_H, -2.0)])
        return float(np.einsum("ha,hab,hb->", shares[:, :2], moments, shares))

    correlation, recurrence = min(product(CORRELATIONS, RECURRENCES), key=lambda pair: misfit(*pair))
    errors, later = np.hstack(next_hour)
    variance = np.sum((later - correlation * errors) ** 2) / max(len(later), 1) / (1 - correlation**2)
    return {"correlation": float(correlation), "recurrence": float(recurrence), "spread": math.sqrt(variance)}


def bias(
    ahead: FloatArray, forecasts: FloatArray, errors: FloatArray, width: Any, step_h: float
) -> FloatArray:
    """For each forecast `ahead`, the mean of past `errors` whose `forecasts` were within about `width` of it.

    A forecast that missed this morning's peak tends to miss the evening's. Time runs along the last axes.
    Older errors fade, and an hour with no error is counted in, so that little evidence gives little bias.
    """
    age_h = step_h * np.arange(errors.shape[-1])[::-1]
    apart = np.abs(ahead[..., None] - forecasts[..., None, :]) / np.asarray(width)[..., None]
    hours = step_h * np.exp(-apart - age_h / FADING_H)
    return (hours * errors[..., None, :]).sum(axis=-1) / (hours.sum(axis=-1) + 1)


def spreads(errors: FloatArray, usual: float, step_h: float) -> FloatArray:
    """The spread before a run of errors, and after each: they come in calm and wild spells."""
    rate = step_h / SPELL_H
    recent = accumulate((errors**2).tolist(), lambda mean, new: mean + rate * (new - mean), initial=usual**2)
    return np.sqrt(RECENT_SHARE * np.array(list(recent)) + (1 - RECENT_SHARE) * usual**2)


def fit_day_changes(scenario: Scenario, week_rows: Array) -> tuple[float, ...]:
    """For each weekday from Monday, the median change in 24 hours of the price, or load less renewables."""
    net = np.where(_inside(scenario, week_rows), scenario.series - scenario.renewables, np.nan)
    day_steps = scenario.to_steps(24)
    changes, weekday = net[day_steps:] - net[:-day_steps], scenario.series_hour_of_week[day_steps:] // 24
    by_day = (changes[(weekday == day) & np.isfinite(changes)] for day in range(7))
    return tuple(float(np.median(each)) if len(each) else 0.0 for each in by_day)


def _inside(scenario: Scenario, week_rows: Array) -> Array:
    inside = np.zeros(len(scenario.series), np.bool_)
    inside[week_rows[:, None] + np.arange(scenario.steps)] = True
    return inside


def _forecasts_and_errors(
    scenario: Scenario, week_rows: Array, forecast_error: float | None
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray, FloatArray]]:
    """For each week: [step] the last forecast of a step and its error; [step, hour] the same of later hours.

    Errors are NaN past the week's end, and where a forecast repeats a row that is in none of the weeks.
    """
    steps, leads = scenario.steps, scenario.steps_per_hour * np.arange(1, LEADS_H + 1)
    inside = _inside(scenario, week_rows)
    typical_value = scenario.typical_value or max(1.0, float(np.median(np.abs(scenario.series[inside]))))
    outlook = Outlook(scenario, forecast_error, typical_value=typical_value)
    for channel in outlook.channels:
        channel.truth[~inside] = np.nan
    clock, rng = np.zeros(steps, CLOCK), np.random.default_rng(0)
    for row in week_rows:
        clock["start_row"], clock["step"] = row, np.arange(steps)
        known = np.subtract(*outlook.ahead(clock, np.full(steps, rng.integers(LARGEST_KEY)), leads[-1] + 1))
        truth = np.append(known[:, 0], np.full(leads[-1], np.nan))
        last, ahead = known[:-1, 1], known[1:, leads]
        yield last, truth[1:steps] - last, ahead, truth[np.arange(1, steps)[:, None] + leads] - ahead
