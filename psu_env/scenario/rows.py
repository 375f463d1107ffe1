"""A scenario on some of the rows of its series."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psu_env.scenario import WEEK_H, Issued, Scenario
from psu_env.scenario.position import Sale, on_rows


def with_rows_from(scenario: Scenario, rows: NDArray[np.int64], start_row: int) -> Scenario:
    """The scenario with each series' row i taken from its `rows[i]`, but with its times running on evenly.

    A position and a given forecast are kept for the rows that stay in their places, counted from the first.
    """
    first = int(rows.min()) if len(rows) < len(scenario.series) else 0
    in_place = rows[rows == first + np.arange(len(rows))]

    def changes(part: Any) -> dict[str, Any]:
        return {
            field.name: taken(getattr(part, field.name), "Series" in str(field.type))
            for field in fields(part)
        }

    def taken(value: Any, is_series: bool) -> Any:
        if isinstance(value, Issued):
            kept = np.isin(value.rows, in_place)
            known_from = None if value.known_from is None else value.known_from[kept] - first
            return Issued(value.rows[kept] - first, value.values[kept], known_from)
        if isinstance(value, tuple) and value and isinstance(value[0], Sale):
            return on_rows((sale.take(np.isin(sale.rows, in_place)) for sale in value), first, len(rows))
        if isinstance(value, tuple) and value and is_dataclass(value[0]):
            return tuple(taken(item, False) for item in value)
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **changes(value))
        return value[rows] if is_series and isinstance(value, np.ndarray) else value

    time = None if scenario.series_time is None else scenario.series_time[first : first + len(rows)]
    own: dict[str, Any] = {"series": scenario.series[rows], "series_time": time, "start_row": start_row}
    return replace(scenario, **changes(scenario) | own)


def with_own_rows(scenario: Scenario, start_row: int) -> Scenario:
    """A window of the scenario, with no more of the series than it needs, so that it is quick to set up.

    A forecast may repeat the day before. Whole weeks are cut, since an undated series starts on a Monday.
    """
    week = scenario.to_steps(WEEK_H)
    first = max(start_row - scenario.to_steps(24), 0) // week * week
    # One more row shows whether the window's last step ends a day.
    end = min(start_row + scenario.steps + 1, len(scenario.series))
    return with_rows_from(scenario, np.arange(first, end), start_row - first)
