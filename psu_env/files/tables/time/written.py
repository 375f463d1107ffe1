"""One column of dates or clocks, as text or as stored times, and the zone that it states."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from psu_env.files.tables.cells import LONGEST_VALUE, is_missing
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.counted import stated_ends
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, Clock, Stamps, read_clock, read_dates, split_stamp
from psu_env.messages import quoted
from psu_env.scenario.zones import zone_name

_UTC = r"(?<![a-z])((?:utc|gmt)(?: ?[+-][01]?\d(?::?[0-5]\d)?(?!\d))?)(?![a-z])"
_SEASON = re.compile(r"\b(?:[CEW]ES?T|MES?Z|[ECMP][SD]T)\b")


def stated_zone(table: Table, column: Column) -> str | None:
    """UTC or an offset from it, from the header or from a title such as `All times in UTC`."""
    named = re.search(f"(?i){_UTC}", re.sub("(?<=[a-z])(?=UTC|GMT)", " ", f"{column.header} {column.unit}"))
    if named is None and "local" not in column.header.lower():
        named = re.search(
            rf"(?i)(?:time(?:stamp)?s?(?: are| is)? in|time ?zone|zeitzone)\W+{_UTC}", table.title
        )
    return zone_name(named[1].replace(" ", "")) if named and named[1].isascii() else None


def read_column(table: Table, column: Column, needs_date: bool = True, may_skip: bool = False) -> Stamps:
    zone = column.zone or stated_zone(table, column)
    label_ends = stated_ends(table, column)
    if (seconds := column.seconds) is not None:
        stamps = Stamps(seconds % DAY_S, seconds // DAY_S, zone=zone, label_ends=label_ends)
    else:
        stamps, are_intervals = _parsed(table, column, needs_date, may_skip)
        if are_intervals and table.options.time_label == "end":
            table.options.refuse(
                table.source, f"{quoted(column.label)} gives each step's start too", "time_label"
            )
        stamps = replace(stamps, zone=zone, label_ends=False if are_intervals else label_ends)
    if stamps.offsets_s is not None or zone is None:
        return stamps
    offset_s = 0 if column.zone else int(pd.Timestamp(0, tz=zone).utcoffset().total_seconds())
    return replace(stamps, offsets_s=np.full(len(table), offset_s))


def _parsed(table: Table, column: Column, needs_date: bool, may_skip: bool) -> tuple[Stamps, bool]:
    """Times that are written as text, and whether they are written as intervals."""
    texts, index = column.distinct
    if may_skip and "" in texts:  # a date written once for each day, as merged cells leave it
        rows = np.maximum.accumulate(np.where(index == texts.index(""), 0, np.arange(len(index))))
        column = replace(column, cells=column.cells.take(rows))
        texts, index = column.distinct
    dates: dict[str, int] = {}
    date_index, clocks = np.zeros(len(texts), dtype=np.int64), []
    for which, text in enumerate(texts):
        date, clock_text = split_stamp(text[: LONGEST_VALUE + 1])
        clock = None if is_missing(text) or bool(date) != needs_date else read_clock(clock_text)
        if clock is None:
            fix = f"write it like {'2024-01-31 13:00' if needs_date else '13:00'}"
            table.check(column, index == which, f"is not a time; {fix}")
        date_index[which] = dates.setdefault(date, len(dates))
        clocks.append(clock or Clock(0))
    # 00:00-01:00 is an interval if the second clock keeps just ahead of the first, and otherwise an offset.
    are_intervals = len(texts) > 1 and all(clock.may_be_interval for clock in clocks)
    offsets = [None if are_intervals else clock.offset_s for clock in clocks]
    marked = [text for text, offset in zip(texts, offsets, strict=True) if offset is not None]
    if len(marked) < len(texts) / 2 and all(map(_SEASON.search, marked)):
        offsets = [None] * len(texts)  # local times, with the season named only where the clocks change
    misfits = np.array(
        [(one is None) != (offsets[0] is None) or abs(one or 0) > 14 * HOUR_S for one in offsets]
    )
    fix = "give a UTC offset, such as +01:00, in all or in none"
    table.check(column, misfits[index], f"does not fit the other rows; {fix}")
    stamps = Stamps(
        clock_s=np.array([clock.seconds for clock in clocks], dtype=np.int64)[index],
        days=_days(table, column, list(dates), date_index[index]) if needs_date else None,
        offsets_s=None if offsets[0] is None else np.array(offsets, dtype=np.int64)[index],
    )
    return stamps, are_intervals or clocks[0].is_interval


def _days(table: Table, column: Column, dates: list[str], index: IntArray) -> IntArray:
    """Each row's days since 1970, given the different dates and each row's index among them.

    Whether the day, the month or the year comes first is decided once, for the whole column.
    """
    readings = read_dates(dates)
    fits = {order: ~np.isnan(days) for order, days in readings.items()}
    days = {order: readings[order].astype(np.int64) for order in readings if fits[order].all()}
    if not days:
        usual = max(fits, key=lambda order: fits[order].sum())
        is_real = any(fit[np.argmin(fits[usual])] for fit in fits.values())
        fault = f"is not {usual}, as the other dates are" if is_real else "is not a real date"
        table.check(column, ~fits[usual][index], f"{fault}; write it like 2024-01-31")
    if table.options.date_order in days:
        return days[table.options.date_order][index]
    table.options.refuse(table.source, f"its dates are not {table.options.date_order}", "date_order")
    # A series runs from one day to the next, so the reading that does not leap over months is the true one.
    leaps = {order: int((np.diff(np.unique(values)) > 1).sum()) for order, values in days.items()}
    likely = [order for order in days if leaps[order] == min(leaps.values())]
    if "day-first" in likely and re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?", dates[0]):
        likely = ["day-first"]  # nobody writes the month first with dots
    firsts = {order: np.datetime64(int(days[order][index[0]]), "D") for order in likely}
    if any((days[order] != days[likely[0]]).any() for order in likely):
        meanings = " or ".join(f"{day} (--date-order {order})" for order, day in firsts.items())
        raise table.error(f"{quoted(column.text(0))} may be {meanings}; give one of those options", 0, column)
    if len({values.tobytes() for values in days.values()}) > 1:
        table.note(f"read its dates {likely[0]}: {quoted(dates[index[0]])} is {firsts[likely[0]]}")
    return days[likely[0]][index]
