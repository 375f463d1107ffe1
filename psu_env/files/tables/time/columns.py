"""Which columns tell the time, and what they say on the wall clock of each row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from psu_env.files.tables.cells import LONGEST_VALUE, plain_numbers
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.counted import (
    as_times,
    counted,
    counts_through_days,
    holds_months,
    holds_numbered_times,
    joined_date,
    within_hour_s,
)
from psu_env.files.tables.time.headers import Role, names_a_start, names_an_end, names_the_record, role_of
from psu_env.files.tables.time.stamps import (
    DAY_S,
    HOUR_S,
    Stamps,
    looks_like_a_time,
    offset_of,
    read_clock,
    split_stamp,
)
from psu_env.files.tables.time.written import read_column, stated_zone
from psu_env.messages import quoted


def is_time_column(column: Column) -> bool:
    """Whether it tells the time or numbers the rows, and so holds no values."""
    return column.kind == "time" or role_of(column.header) is not None


def read_stamps(table: Table, columns: Sequence[Column]) -> Stamps | None:
    """The rows' times, from those of `columns` that tell it; None if none does."""
    stamps = _stamps(table, columns)
    if stamps is None or stamps.days is None:
        _refuse_unread_dates(table, columns)
        if stamps is None:
            table.options.refuse(table.source, "has no times", "time_label", "timezone", "date_order")
        return stamps
    stamps = _with_late_midnights(table, stamps)
    if stamps.offsets_s is None:
        stamps = replace(stamps, offsets_s=_offsets_beside_s(table, columns))
    return stamps


def _refuse_unread_dates(table: Table, columns: Sequence[Column]) -> None:
    """To drop a column of dates would lose the rows' order and their step."""
    for column in columns:
        role = role_of(column.header)
        if len(column.distinct[0]) == 1 or column.kind == "time":
            continue
        if column.kind == "text":
            is_date = role != "hour" and 2 * sum(map(looks_like_a_time, column.sample)) > len(column.sample)
        elif role == "day":  # days that are merely counted do no harm
            days = plain_numbers(column.distinct[0])
            is_date = bool(((np.diff(days) != 1) & (days[1:] > 1)).any())
        else:
            is_date = role == "month" or (role in (None, "index") and holds_numbered_times(column))
        if is_date:
            fix = "give a column time, written like 2024-01-31 13:00, or remove this one"
            raise table.error(
                f"{quoted(column.text(0))} looks like a date, and cannot be read as one; {fix}", 0, column
            )


def _with_late_midnights(table: Table, stamps: Stamps) -> Stamps:
    """A spreadsheet shows 24:00 as 00:00, under the date of the day that it ends."""
    assert stamps.days is not None
    clock_s, same_day = stamps.clock_s, np.diff(stamps.days) == 0
    is_last = clock_s >= DAY_S - HOUR_S
    is_beside = np.append(False, is_last[:-1] & same_day) | np.append(is_last[1:] & same_day, False)
    is_late = (clock_s == 0) & is_beside
    if stamps.is_numbered or not is_late.any() or (is_late != (clock_s == 0)).any():
        return stamps
    table.note("its 00:00 follows 23:00 under the same date, and was read as 24:00")
    return replace(stamps, clock_s=np.where(is_late, DAY_S, clock_s))


def _offsets_beside_s(table: Table, columns: Sequence[Column]) -> IntArray | None:
    """From a column of time zones, such as EST and EDT."""
    for column in columns:
        if re.search(r"(?i)time.?zone|zeitzone|^tz", column.header):
            texts, index = column.distinct
            offsets_s = [offset_of(text) for text in texts]
            # Some exports write CET all year for the local clock, so one name alone proves nothing.
            if None not in offsets_s and (len(texts) > 1 or texts[0].upper() == "UTC"):
                return np.array(offsets_s, dtype=np.int64)[index]
    return None


def _stamps(table: Table, columns: Sequence[Column]) -> Stamps | None:
    by_role: dict[Role | None, list[Column]] = {}
    for column in columns:
        by_role.setdefault(role_of(column.header), []).append(column)
    numbered = [as_times(table, column) for column in by_role.get("stamp", ()) if column.kind == "number"]
    timed = [column for column in (*columns, *numbered) if column.kind == "time"]
    dated = [column for column in timed if any(split_stamp(text)[0] for text in column.sample)]
    clocks = [column for column in timed if column not in dated]
    hours = [column for column in by_role.get("hour", ()) if column.kind != "time"]
    hours += [column for column in numbered if column.kind == "number"]
    hours.sort(key=lambda column: not re.search("[0-9]", column.text(0)))
    periods = [column for column in by_role.get("period", ()) if column.kind == "number"]
    if not dated and "day" in by_role:
        months = [column for column in columns if holds_months(column)][:1]
        if not months and "year" in by_role and "month" in by_role:
            months = [by_role["year"][0], by_role["month"][0]]
        dated = [joined_date(table, [*months, by_role["day"][0]])] if months else []
    if dated and not (clocks or hours or periods):
        periods = [column for column in by_role.get(None, ()) if counts_through_days(column)]
    stamps = None
    if dated:
        may_skip = bool(clocks or hours or periods)
        stamps = read_column(table, _leading(table, dated), may_skip=may_skip)
    elif not clocks and not hours:
        for column in by_role.get("stamp", ()):  # it should hold times, so name the first cell that does not
            read_column(table, column)
        return None
    if stamps is not None and stamps.clock_s.any():
        return stamps
    if clocks:
        within_day = read_column(table, _leading(table, clocks), needs_date=False)
    elif hours and "minute" in by_role and (label := table.options.time_label):
        whole = counted(table.with_options(time_label="start"), hours[0], stamps is not None, is_period=False)
        within_day = Stamps(
            whole.clock_s + within_hour_s(table, by_role["minute"][0]), None, label_ends=label == "end"
        )
    elif hours or periods:
        within_day = counted(table, (hours or periods)[0], is_dated=stamps is not None, is_period=not hours)
        if hours and (parts := by_role.get("minute") or periods):
            within_day = replace(within_day, clock_s=within_day.clock_s + within_hour_s(table, parts[0]))
    else:
        assert stamps is not None
        return _by_position(table, stamps)
    if stamps is None:
        return replace(within_day, clock_s=_unwrapped(within_day.clock_s))
    offsets_s = stamps.offsets_s if within_day.offsets_s is None else within_day.offsets_s
    return replace(within_day, days=stamps.days, offsets_s=offsets_s, zone=within_day.zone or stamps.zone)


def _leading(table: Table, columns: list[Column]) -> Column:
    """Of several time columns, the one that tells rows apart, marks their start, and is tied to UTC."""
    if len(columns) == 1:
        return columns[0]
    most = max(len(column.distinct[0]) for column in columns)

    def merit(column: Column) -> tuple[bool, ...]:
        clock = read_clock(split_stamp(column.text(0)[:LONGEST_VALUE])[1])
        is_absolute = stated_zone(table, column) is not None or bool(clock and clock.offset_s is not None)
        # Where one row's end is the next row's start, the end comes second whatever it is called.
        follows = len(table) > 1 and any(o.text(1) == column.text(0) != column.text(1) for o in columns)
        return (
            not names_the_record(column.header),
            len(column.distinct[0]) > 0.7 * most,
            names_an_end(column.header) == (table.options.time_label == "end"),
            is_absolute,
            "local" in column.header.lower(),
            follows if table.options.time_label == "end" else names_a_start(column.header) or not follows,
        )

    return max(columns, key=merit)


def _unwrapped(clock_s: IntArray) -> IntArray:
    """With no dates, a clock that starts again is the next day."""
    steps_s = np.diff(clock_s)
    if clock_s.max() > DAY_S or not (np.abs(steps_s) > 0.9 * DAY_S).any():
        return clock_s
    steps_s = (steps_s + DAY_S // 2) % DAY_S - DAY_S // 2
    return clock_s[0] + np.concatenate([[0], np.cumsum(steps_s)])


def _by_position(table: Table, stamps: Stamps) -> Stamps:
    """Dates with no hours: one row a day, or each day's 24 rows in order."""
    assert stamps.days is not None
    position = pd.Series(stamps.days).groupby(stamps.days).cumcount().to_numpy()
    if not position.any():
        return stamps
    days, first_rows, counts = np.unique(stamps.days, return_index=True, return_counts=True)
    if (counts != 24).any() or (np.diff(stamps.days) < 0).any():
        odd = int(np.argmax(counts != 24))
        found = f"{np.datetime64(int(days[odd]), 'D')} has {counts[odd]} rows and no hours"
        raise table.error(f"{found}; add a column of hours or times", int(first_rows[odd]))
    table.options.refuse(table.source, "its dates have no hours", "time_label")
    table.note("its dates have no hours, so each day's 24 rows were taken in order from 00:00")
    return replace(stamps, clock_s=position * HOUR_S, label_ends=False)
