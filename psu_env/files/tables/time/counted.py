"""Times that are written as numbers: counted hours and periods, day numbers and Unix times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from psu_env.files.tables.cells import plain_numbers
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.headers import names_a_start, names_an_end, role_of
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, Stamps
from psu_env.messages import quoted
from psu_env.scenario import FloatArray

_SPREADSHEET_EPOCH_DAYS = 25569
_HOUR_LABEL = re.compile(r"(?i)^(?:he|h|hour)? ?([0-9]{1,4}) ?(?:h|[abx*]|時|时)?$")


def as_times(table: Table, column: Column) -> Column:
    """Times that are stored as numbers. A count of hours stays as it is."""
    values = _plain_numbers(table, column)
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    strays = (np.abs(values - middle) > middle / 2) & (middle > 10_000 + len(values))
    table.check(column, strays, "is not a time like the others; correct it")
    if any(19 * 10**digits <= low and high < 22 * 10**digits for digits in (6, 8, 10, 12)):
        cells = pa.array([f"{text[:8]}t{text[8:]}" for text in map("{:.0f}".format, values)])
    elif low >= 10_000 and high < 110_000:
        table.note(f"read {quoted(column.label)} as a spreadsheet's day numbers")
        seconds = np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S / 300) * 300
        cells = pa.array(seconds.astype("datetime64[s]"))
    elif (low >= 1e8 and high < 8e9) or (low >= 1e11 and high < 8e12):
        table.note(f"read {quoted(column.label)} as Unix times, in UTC")
        seconds = values / (1 if high < 8e9 else 1000)
        return replace(column, cells=pa.array(seconds.astype("datetime64[s]")), zone="UTC")
    elif high <= 1 and (values % 1).any():  # a spreadsheet's times of day
        cells = pa.array([f"{m // 60}:{m % 60:02d}" for m in np.round(values * 1440).astype(int)])
    else:
        return column
    return replace(column, cells=cells)


def joined_date(table: Table, parts: Sequence[Column]) -> Column:
    """Dates from a year, a month and a day; or from a month such as 202405, and a day."""
    digits = sum(_plain_numbers(table, part) * 100**at for at, part in enumerate(reversed(parts)))
    digits = np.where(digits < 1e6, digits + 2e7, digits)  # years with two digits
    return replace(parts[-1], cells=pa.array(map("{:.0f}".format, digits), pa.string()))


def holds_months(column: Column) -> bool:
    """Whether it holds a year and a month in each number, as 202405."""
    return all(re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])", text) for text in column.sample)


def holds_numbered_times(column: Column) -> bool:
    """Whether its numbers run on as times do: 202405011330, Unix times, or a spreadsheet's days."""
    values = plain_numbers(column.distinct[0][:100])
    steps = np.diff(values)
    if len(steps) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    low, sizes = values.min(), np.abs(steps)
    are_day_numbers = 30_000 < low < 60_000 and np.ptp(sizes) < 1e-3 and sizes.max() <= 1
    return bool(are_day_numbers or 1.9e7 < low < 2.2e7 or (low > 1e8 and sizes.min() > 1))


def is_counter(column: Column) -> bool:
    """An unnamed column that counts its rows."""
    if column.header or len(column.cells) < 2:
        return False
    return [column.text(0), column.text(1)] in (["0", "1"], ["1", "2"]) and column.position == 1


def stated_ends(table: Table, column: Column) -> bool | None:
    """Whether a column's times end their steps, by the option or else by its header; None if neither says."""
    if table.options.time_label is not None:
        return table.options.time_label == "end"
    return False if names_a_start(column.header) else names_an_end(column.header) or None


def counted(table: Table, column: Column, is_dated: bool, is_period: bool) -> Stamps:
    """Hours 0-23 or 1-24, clocks written as 1330, or the day's numbered periods."""
    numbers = _plain_numbers(table, column)
    low, high = numbers.min(), numbers.max()
    table.check(column, numbers > (2400 if is_dated else 1e8), "is too large for an hour; count hours from 0")
    if is_dated and not is_period and high >= 100 and not (numbers % 5).any() and (numbers % 100 < 60).all():
        clock_s = (numbers // 100 * HOUR_S + numbers % 100 * 60).astype(np.int64)
        return Stamps(clock_s, None, label_ends=stated_ends(table, column))
    steps_s = (HOUR_S, 1800, 900, 600, 300) if is_period else (HOUR_S,)
    step_s = next((step_s for step_s in steps_s if high * step_s <= 25 * HOUR_S), steps_s[-1])
    is_past = (numbers * step_s > 25 * HOUR_S) & is_dated
    table.check(column, is_past, "is past the end of a day; number each day's hours 0-23 or 1-24")
    # To count from 1 is to label each hour by its end.
    from_one = stated_ends(table, column)
    if from_one is None:
        from_one = is_dated and low >= 1 and not (numbers % 1).any()
        if from_one and low > 1 and high < 24 and not is_period:
            fix = table.options.advice("time_label", "start for the first, or end for the second")
            raise table.error(f"{quoted(column.label)} may count a day's hours from 0 or from 1; {fix}")
        if from_one:
            table.note(f"{quoted(column.label)} counts from 1, so 1 was taken to begin at 00:00")
    elif from_one and (numbers % 1).any():  # hours with fractions end steps that are shorter than one
        return Stamps(np.round(numbers * step_s).astype(np.int64), None, label_ends=True)
    clock_s = np.round((numbers - from_one) * step_s).astype(np.int64)
    return Stamps(clock_s, None, label_ends=False, is_numbered=True)


def counts_through_days(column: Column) -> bool:
    """Whether a column under an unknown name numbers each day's hours, half hours or quarters."""
    texts = {text.lstrip("0") or "0" for text in column.different_texts[:102]}
    first = int("0" not in texts)
    is_day = any(len(texts) == hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4))
    return is_day and texts == set(map(str, range(first, first + len(texts))))


def within_hour_s(table: Table, column: Column) -> IntArray:
    """Minutes, or an hour's intervals counted from 1."""
    numbers = _plain_numbers(table, column)
    if role_of(column.header) == "minute" and numbers.max() <= 60:
        return np.round(numbers * 60).astype(np.int64)
    if numbers.min() == 1 and numbers.max() in (2, 4, 6, 12):
        return np.round((numbers - 1) * HOUR_S / numbers.max()).astype(np.int64)
    return np.zeros(len(numbers), dtype=np.int64)


def _plain_numbers(table: Table, column: Column) -> FloatArray:
    if (values := column.numbers) is None:
        texts, index = column.distinct
        values = plain_numbers([_HOUR_LABEL.sub(r"\1", text) for text in texts])[index]
    table.check(column, ~((values >= 0) & (values < 1e15)), "is not an hour or a time; correct it")
    return values
