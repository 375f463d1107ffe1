"""Times that are written as numbers: counted hours and periods, day numbers and Unix times."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from psu_env.files.tables.cells import STORED_NUMBER, plain_number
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


def joined_date(year: Column, month: Column, day: Column) -> Column:
    dates = (
        "-".join(p.text(row).removesuffix(".0") for p in (year, month, day)) for row in range(len(day.cells))
    )
    return replace(day, cells=pa.array(dates, pa.string()))


def counted(table: Table, column: Column, is_dated: bool, is_period: bool) -> Stamps:
    """Hours 0-23 or 1-24, clocks written as 1330, or the day's numbered periods."""
    numbers = _plain_numbers(table, column)
    low, high = numbers.min(), numbers.max()
    table.check(column, numbers > (2400 if is_dated else 1e8), "is too large for an hour; count hours from 0")
    if is_dated and not is_period and high >= 100 and not (numbers % 5).any() and (numbers % 100 < 60).all():
        clock_s = (numbers // 100 * HOUR_S + numbers % 100 * 60).astype(np.int64)
        return Stamps(clock_s, None, label_ends=names_an_end(column.header) or None)
    steps_s = (HOUR_S, 1800, 900, 600, 300) if is_period else (HOUR_S,)
    step_s = next((step_s for step_s in steps_s if high * step_s <= 25 * HOUR_S), steps_s[-1])
    is_past = (numbers * step_s > 25 * HOUR_S) & is_dated
    table.check(column, is_past, "is past the end of a day; number each day's hours 0-23 or 1-24")
    from_one = is_dated and low >= 1 and not names_a_start(column.header) and not (numbers % 1).any()
    from_one = from_one and (low == 1 or high >= 24 or is_period or names_an_end(column.header))
    if from_one:
        table.note(f"{quoted(column.label)} counts from 1, so 1 was taken to begin at 00:00")
    elif is_dated and low >= 1 and not names_a_start(column.header):
        table.note(f"{quoted(column.label)} was taken to count from 0; if not, name it hour ending")
    clock_s = np.round((numbers - from_one) * step_s).astype(np.int64)
    return Stamps(clock_s, None, label_ends=False, is_numbered=True)


def counts_through_days(column: Column) -> bool:
    """Whether a column under an unknown name numbers each day's hours, half hours or quarters."""
    texts = {text.removeprefix(STORED_NUMBER).lstrip("0") or "0" for text in column.distinct[0][:102]}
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
        values = np.array([plain_number(_HOUR_LABEL.sub(r"\1", text)) for text in texts])[index]
    table.check(column, ~((values >= 0) & (values < 1e15)), "is not an hour or a time; correct it")
    return values
