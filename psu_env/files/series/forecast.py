"""Forecasts from a table: one value for each time, or one for each time of each issue."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.quantities import LOAD, PRICE, Quantity
from psu_env.files.series.read import converted, read_values, series_of, series_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import read_stamps
from psu_env.files.tables.time.stamps import HOUR_S
from psu_env.files.tables.time.timeline import NO_TIME, instants, usual_step_s
from psu_env.files.tables.units import without_unit
from psu_env.messages import name_key
from psu_env.replay.alignment import since_first_row_s
from psu_env.scenario import FloatArray, Scenario
from psu_env.scenario.zones import named_zone

_ISSUED = ("issued", "issuedat", "issuedutc", "issue", "issuetime", "issuedtime")


@dataclass(frozen=True, eq=False)
class ForecastRows:
    source: str
    rows: IntArray  # of the scenario's series
    values: FloatArray
    issued_s: IntArray | None = None  # on the axis of `series_time`; sorted by this, then by row


def read_forecast(
    given: Any, scenario: Scenario, options: ReadOptions | None = None, quantity: Quantity | None = None
) -> ForecastRows:
    """A forecast at the scenario's step, for those rows of its series that the forecast covers."""
    quantity, options = quantity or (PRICE if scenario.grid == "market" else LOAD), options or ReadOptions()
    zone = options.timezone or named_zone(scenario.timezone)
    options = replace(options, step_min=scenario.step_min, timezone=zone)
    table, near = series_table(given, quantity, options), float(np.abs(scenario.series).max())
    issued = next((one for one in table.columns if name_key(without_unit(one.header)) in _ISSUED), None)
    issued_s = None
    if issued is not None:
        issued_s, rows, values = _by_issue(table, issued, scenario, quantity, near)
    else:
        series = series_of(table, quantity, near)
        values, rows = series.values, np.arange(len(series.values))
        if series.seconds is not None:
            after_s = since_first_row_s(scenario, table.source, series.seconds, series.zone)
            rows = _whole_rows(table, after_s, series.step_s)
        first = scenario.start_row - int(rows[0])
        series.whole_rows_around(first, first + scenario.steps)
    if not (kept := (rows >= 0) & (rows < len(scenario.series)) & ~np.isnan(values)).any():
        raise table.error(f"has none of the times of the {quantity.name}; give a forecast for those")
    return ForecastRows(table.source, rows[kept], values[kept], None if issued_s is None else issued_s[kept])


def _by_issue(
    table: Table, issued: Column, scenario: Scenario, quantity: Quantity, near: float
) -> tuple[IntArray, IntArray, FloatArray]:
    """A blank is left out, so that an earlier issue stands."""
    rest = table.without(issued)
    column, values, unit, _ = read_values(rest, quantity, near)
    if (is_blank := np.isnan(values)).any():
        place = table.place(int(np.argmax(is_blank)), column)
        table.note(f"{place} has no value ({is_blank.sum():,} such in all), so an earlier issue stands there")
    stamped = issued if issued.kind == "time" else replace(issued, header="time")  # such as Unix times
    issued_s, _ = _times_s(table.with_options(time_label=None), [stamped], scenario)
    time_s, label_ends = _times_s(table, rest.without(column).columns, scenario, issued_s)
    keys = pd.DataFrame({"issued": issued_s, "time": time_s, "value": values})
    is_twice = keys.duplicated(["issued", "time"]) & ~keys.duplicated()
    table.check(issued, is_twice.to_numpy(), "has two values for this row's time; remove one")
    lasts_s, step_s = min(usual_step_s(time_s), HOUR_S), 60 * scenario.step_min
    values = converted(table, values, unit, quantity, np.full(len(table), lasts_s))
    # Each row is cut into pieces that lie in one step, and each step takes the mean of its pieces.
    piece_s = math.gcd(lasts_s, step_s)
    if piece_s % 300:
        raise table.error("its times are out of step; give a row for each hour, or each 5 to 30 minutes")
    firsts = _whole_rows(table, time_s - lasts_s * label_ends, piece_s)
    rows = (firsts[:, None] + np.arange(count := lasts_s // piece_s)).ravel() * piece_s // step_s
    means = pd.Series(values.repeat(count)).groupby([issued_s.repeat(count), rows]).mean().dropna()
    issues_s, rows = (means.index.get_level_values(level).to_numpy() for level in (0, 1))
    return issues_s + scenario.first_row_s, rows, means.to_numpy()


def _times_s(
    table: Table, columns: Sequence[Column], scenario: Scenario, issue: IntArray | None = None
) -> tuple[IntArray, bool]:
    """Seconds since the series' first row, and whether they mark ends. Times repeat from issue to issue."""
    stamps = read_stamps(table, columns)
    if stamps is None or stamps.days is None:
        raise InputError(f"{table.source}: give both issued and time with a date, like 2024-01-31 12:00")
    seconds, zone = stamps.wall_s, table.options.timezone
    if stamps.offsets_s is not None:
        seconds, zone = seconds - stamps.offsets_s, zone or "UTC"
    elif zone is not None:
        # An issue in the repeated hour is taken as the later, so that nothing is known too early.
        is_again = issue is None or pd.MultiIndex.from_arrays([issue, seconds]).duplicated()
        seconds = instants(seconds, zone, ~np.broadcast_to(is_again, len(table)))
        if (skipped := seconds == NO_TIME).any():
            raise table.error(f"the clocks of {zone} skip this time; correct it", int(np.argmax(skipped)))
    return since_first_row_s(scenario, table.source, seconds, zone), bool(stamps.label_ends)


def _whole_rows(table: Table, after_s: IntArray, step_s: int) -> IntArray:
    if (after_s % step_s).any():
        raise table.error("its times fall between those of the series; check both files' time zones")
    return after_s // step_s
