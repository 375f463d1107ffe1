"""What some weeks of a series tell of its forecast: how errors persist, and how days differ."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from psu_env.core.layout import CLOCK, Array
from psu_env.outlook.known import LARGEST_KEY, Outlook
from psu_env.scenario import FloatArray, Scenario

LEADS_H = 12  # about how soon water that is moved now is moved back
CORRELATIONS = np.arange(199) / 200  # below 1, so that the error has a spread in the long run
SPELL_H, RECENT_SHARE = 8, 0.8  # how long recent errors count towards the present spread, and how much


def fit_errors(scenario: Scenario, week_rows: Array, forecast_error: float | None) -> tuple[float, float]:
    """The correlation from hour to hour, and the usual spread, of a first-order autoregression.

    An error is the true price, or load less renewables, less its forecast. The correlation is the one whose
    powers best carry the present step's error to the next hours. The least squares are weighted by the
    present spread, or the wildest week would decide it.
    """
    products, squares, next_hour = np.zeros(LEADS_H), np.zeros(LEADS_H), []
    for present, later in _errors(scenario, week_rows, forecast_error):
        usable = np.isfinite(present[:, None] + later)
        present, later = np.nan_to_num(present), np.where(usable, later, 0.0)
        if present.any():
            weighted = (
                present / spreads(present, float(np.sqrt(np.mean(present**2))), scenario.step_h)[1:] ** 2
            )
            products, squares = products + weighted @ later, squares + (weighted * present) @ usable
        next_hour.append([present[usable[:, 0]], later[usable[:, 0], 0]])
    decay = CORRELATIONS[:, None] ** np.arange(1, LEADS_H + 1)
    correlation = float(CORRELATIONS[np.argmin(decay**2 @ squares - 2 * decay @ products)])
    present, later = np.hstack(next_hour)
    variance = np.sum((later - correlation * present) ** 2) / max(len(later), 1) / (1 - correlation**2)
    return correlation, float(np.sqrt(variance))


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


def _errors(
    scenario: Scenario, week_rows: Array, forecast_error: float | None
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """For each week, the error [step] of each step's last forecast, and those [step, hour] of its outlook.

    They are NaN past the week's end, and where a forecast repeats a row that is in none of the weeks.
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
        yield truth[1:steps] - known[:-1, 1], truth[np.arange(1, steps)[:, None] + leads] - known[1:, leads]
