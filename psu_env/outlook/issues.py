"""When each forecast value becomes known."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.outlook.look_ahead import Channel
from psu_env.scenario import FloatArray, Forecast, Issued, Scenario

DAY_AHEAD_AT, AUCTION_AT = 12.0, 13.0  # local hours


def build_channel(
    scenario: Scenario,
    truth: FloatArray,
    given: Issued | None,
    errors: FloatArray,
    relative: bool = False,
) -> Channel:
    """The forecasts of one series: those that are `given`, or else those that follow from the kind."""
    forecast = scenario.forecast or Forecast("persistence")
    if forecast.kind in ("auction", "synthetic"):
        given = Issued(np.arange(len(truth), dtype=np.float64), truth)
    elif given is None:
        given = Issued(np.zeros(0), np.zeros(0))
    _check_fits(scenario, given)
    rows = np.asarray(given.rows, np.int64)
    known_from = day_ahead_rows(scenario, forecast)[rows] if given.known_from is None else given.known_from
    order = np.lexsort((known_from, rows))
    return Channel(
        truth=np.array(truth, np.float64),
        first=np.searchsorted(rows[order], np.arange(len(truth) + 1)),
        known_from=np.asarray(known_from, np.int64)[order],
        values=np.asarray(given.values, np.float64)[order],
        errors=errors,
        relative=relative,
    )


def day_ahead_rows(scenario: Scenario, forecast: Forecast) -> Array:
    """For every row, the first row at or after the hour of issue on the day before."""
    usual_h = AUCTION_AT if forecast.kind == "auction" else DAY_AHEAD_AT
    issue_step = scenario.to_steps(usual_h if forecast.issued_at is None else forecast.issued_at)
    per_day, day = 24 * scenario.steps_per_hour, np.append(0, scenario.series_ends_day[:-1].cumsum())
    # The clock never runs back, even in the hour that autumn repeats.
    clock = np.maximum.accumulate(day * per_day + scenario.series_step_of_week % per_day)
    return np.searchsorted(clock, (day - 1) * per_day + issue_step)


def _check_fits(scenario: Scenario, given: Issued) -> None:
    arrays = [array for array in (given.rows, given.values, given.known_from) if array is not None]
    if not (
        all(np.shape(array) == (np.size(given.rows),) and np.isfinite(array).all() for array in arrays)
        and np.isin(given.rows, np.arange(len(scenario.series))).all()
    ):
        raise InputError(
            f"{scenario.name}: its forecast is not one finite value for each of some rows of its series; "
            "give the forecast again, for this series"
        )
