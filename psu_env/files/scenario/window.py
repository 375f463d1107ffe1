"""Rows and times: where a window starts, and how other series line up with the load or prices."""

from __future__ import annotations

import datetime
import re
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.read import StepSeries
from psu_env.files.tables.time.stamps import DAY_S, read_clock, read_date, split_stamp
from psu_env.files.tables.time.timeline import NO_TIME, instants
from psu_env.messages import quoted
from psu_env.scenario.zones import check_same_clock, shown_time, zoned


def span_of(series: StepSeries, first: int = 0, stop: int | None = None) -> str:
    last = (len(series.values) if stop is None else stop) - 1
    if series.seconds is None:
        return f"rows {first} to {last}"
    return " to ".join(map(shown_time, zoned(series.seconds[[first, last]], series.zone)))


def row_of_time(series: StepSeries, given: Any, key: str, options: ReadOptions) -> int:
    """The row that starts at a time, perhaps outside the series."""
    if not (place := place_of_time(series, given, key, options)).is_integer():
        raise InputError(
            f"{key} is {quoted(given)}, and no {'hour' if series.step_min == 60 else 'step'} of "
            f"{series.source} starts then; give the start of one"
        )
    return int(place)


def place_of_time(series: StepSeries, given: Any, key: str, options: ReadOptions) -> float:
    """How many steps after the series' start a time is. With no offset, it is on the local clock."""
    if series.seconds is None:
        raise InputError(
            f"{key} is a time, and {series.source} has no times; give a number, or add a time column"
        )
    if isinstance(given, np.datetime64):
        given = pd.Timestamp(given)
    text = given.isoformat() if isinstance(given, datetime.date) else str(given)
    date, clock_text = split_stamp(text[:100])
    readings, clock = read_date(date) if date else {}, read_clock(clock_text)
    if not readings or clock is None:
        raise InputError(f"{key} is {quoted(given)}, which is not a time; write it like 2024-01-31 13:00")
    days = {readings[options.date_order]} if options.date_order in readings else set(readings.values())
    rows = []
    for wall_s in sorted(day * DAY_S + clock.seconds for day in days):
        if clock.offset_s is not None and series.zone is None:
            raise InputError(
                f"{key} has a UTC offset, and {series.source} has local times; "
                "give --timezone, or leave the offset out"
            )
        if clock.offset_s is None and series.zone is not None:
            seconds = _instant(wall_s, series, options, f"{key} is {quoted(given)}")
        else:
            seconds = wall_s - (clock.offset_s or 0)
        if seconds == NO_TIME:
            raise InputError(f"{key} is {quoted(given)}, which the clocks skip; give a time that they show")
        rows.append((seconds - int(series.seconds[0])) / series.step_s)
    rows = [row for row in rows if 0 <= row <= len(series.values)] or rows
    if len(rows) > 1:
        raise InputError(
            f"{key} is {quoted(given)}, which reads in more than one way; "
            "write it like 2024-01-31, or give --date-order"
        )
    return rows[0]


def _instant(wall_s: int, series: StepSeries, options: ReadOptions, what: str) -> int:
    """The one instant at which the local clock shows a time."""
    # Files are stamped in UTC all over the world, so UTC is the user's clock only if the user says so.
    if series.zone == "UTC" and options.timezone is None:
        raise InputError(
            f"{what}, with no offset, and {series.source} is in UTC; "
            "give --timezone, such as Europe/Berlin or UTC, or end the time with Z or its offset"
        )
    zone = options.timezone or str(series.zone)
    both_s = np.unique(instants(np.array([wall_s, wall_s]), zone, np.array([True, False])))
    if len(both_s) > 1:
        first, second = map(shown_time, zoned(both_s, zone))
        raise InputError(f"{what}, which the clocks of {zone} show twice; write '{first}' or '{second}'")
    return int(both_s[0])


def is_row(start: Any) -> bool:
    """Whether a start is a row of the series, and not a time."""
    is_integer = isinstance(start, Integral) and not isinstance(start, bool)
    return is_integer or bool(re.fullmatch(r"-?[0-9]{1,7}", str(start)))


def start_row_of(series: StepSeries, start: Any, key: str, options: ReadOptions) -> int:
    row = int(start) if is_row(start) else row_of_time(series, start, key, options)
    if not 0 <= row < len(series.values):
        rows = f"rows 0 to {len(series.values) - 1}" if is_row(start) else span_of(series)
        raise InputError(f"{key} is {start}, and {series.source} covers {rows}; give a start within that")
    return row


def first_row_of(other: StepSeries, main: StepSeries) -> int:
    """Where another series begins in the main one: by time if both have times, and else at row 0."""
    if other.seconds is None or main.seconds is None:
        return 0
    check_same_clock(other.source, other.zone, main.source, main.zone)
    row, remainder = divmod(int(other.seconds[0] - main.seconds[0]), main.step_s)
    if remainder:
        raise InputError(
            f"{other.source}: its hours begin {remainder // 60} minutes after those of {main.source}; "
            "check both files' time zones"
        )
    return row
