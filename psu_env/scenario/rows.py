"""A scenario on some of the rows of its series."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from psu_env.scenario import WEEK_H, Issued, Scenario
from psu_env.scenario.fields import replaced_at, series_in
from psu_env.scenario.position import on_rows


def with_rows_from(scenario: Scenario, rows: NDArray[np.int64], start_row: int) -> Scenario:
    """The scenario with each series' row i taken from its `rows[i]`, but with its times running on evenly.

    A position and a given forecast are kept for the rows that stay in their places, counted from the first.
    """
    first = int(rows.min()) if len(rows) < len(scenario.series) else 0
    in_place = rows[rows == first + np.arange(len(rows))]

    def kept(issued: Issued | None) -> Issued | None:
        if issued is None:
            return None
        is_kept = np.isin(issued.rows, in_place)
        known_from = None if issued.known_from is None else issued.known_from[is_kept] - first
        return Issued(issued.rows[is_kept] - first, issued.values[is_kept], known_from)

    parts = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    for path, values in series_in(scenario):
        if isinstance(values, np.ndarray):
            parts = replaced_at(parts, path, values[rows])
    if (forecast := scenario.forecast) is not None:
        parts["forecast"] = replace(
            forecast, series=kept(forecast.series), renewables=kept(forecast.renewables)
        )
    sales = (sale.take(np.isin(sale.rows, in_place)) for sale in scenario.position)
    parts["position"] = on_rows(sales, first, len(rows))
    time = None if scenario.series_time is None else scenario.series_time[first : first + len(rows)]
    parts.update(series=scenario.series[rows], series_time=time, start_row=start_row)
    return Scenario(**parts)


def with_own_rows(scenario: Scenario, start_row: int) -> Scenario:
    """A window of the scenario, with no more of the series than it needs, so that it is quick to set up.

    A forecast may repeat the day before. Whole weeks are cut, since an undated series starts on a Monday.
    """
    if start_row != scenario.start_row:
        scenario = scenario.with_blocks_sold()
    week = scenario.to_steps(WEEK_H)
    first = max(start_row - scenario.to_steps(24), 0) // week * week
    # One more row shows whether the window's last step ends a day.
    end = min(start_row + scenario.steps + 1, len(scenario.series))
    return with_rows_from(scenario, np.arange(first, end), start_row - first)
