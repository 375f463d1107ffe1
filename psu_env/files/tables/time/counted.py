"""Times that are written as numbers: counted hours and periods, day numbers and Unix times."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from psu_env.files.tables.cells import STORED_NUMBER, read_number
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.headers import names_a_start, names_an_end, role_of
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, Stamps
from psu_env.messages import quoted
from psu_env.scenario import FloatArray

_SPREADSHEET_EPOCH_DAYS = 25569
_HOUR_LABEL = re.compile(r"(?i)(?:he|h|hour)? ?([0-9]{1,4}) ?(?:h|[abx*]|時|时)?")


def spelt_out(table: Table, column: Column) -> Column:
    """Times that are stored as numbers, as text. A count of hours stays as it is."""
    values = _plain_numbers(table, column)
    middle = np.median(values)
    if middle > 10_000 + len(values) and (strays := np.abs(values - middle) > middle / 2).any():
        row = int(np.argmax(strays))
        raise table.error(
            f"{quoted(column.text(row))} is not a time like the others; correct it", row, column
        )
    low, high = values.min(), values.max()
    if any(19 * 10**digits <= low and high < 22 * 10**digits for digits in (6, 8, 10, 12)):
        return replace(
            column, cells=pa.array([f"{text[:8]}t{text[8:]}" for text in map("{:.0f}".format, values)])
        )
    if low >= 10_000 and high < 110_000:
        table.note(f"read {quoted(column.label)} as a spreadsheet's day numbers")
        seconds, zone = np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S / 300) * 300, False
    elif (low >= 1e8 and high < 8e9) or (low >= 1e11 and high < 8e12):
        table.note(f"read {quoted(column.label)} as Unix times, in UTC")
        seconds, zone = values / (1 if high < 8e9 else 1000), True
    elif high <= 1 and (values % 1).any():  # a spreadsheet's times of day
        return replace(
            column, cells=pa.array([f"{m // 60}:{m % 60:02d}" for m in np.round(values * 1440).astype(int)])
        )
    else:
        return column
    texts = np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC" if zone else "naive")
    return replace(column, cells=pa.array(texts.tolist(), pa.string()))


def joined_date(year: Column, month: Column, day: Column) -> Column:
    parts = [
        [part.text(row).removesuffix(".0") for row in range(len(day.cells))] for part in (year, month, day)
    ]
    return replace(day, cells=pa.array(["-".join(date) for date in zip(*parts, strict=True)], pa.string()))


def counted(table: Table, column: Column, is_dated: bool, is_period: bool) -> Stamps:
    """Hours 0-23 or 1-24, clocks written as 1330, or the day's numbered periods."""
    numbers = _plain_numbers(table, column)
    low, high = numbers.min(), numbers.max()
    if (too_high := numbers > (2400 if is_dated else 1e8)).any():
        raise table.error("is too large for an hour; count hours from 0", int(np.argmax(too_high)), column)
    if is_dated and not is_period and high >= 100 and not (numbers % 5).any() and (numbers % 100 < 60).all():
        clock_s = (numbers // 100 * HOUR_S + numbers % 100 * 60).astype(np.int64)
        return Stamps(clock_s, None, label_ends=names_an_end(column.header) or None)
    step_s = (
        next((step for step in (HOUR_S, 1800, 900, 600) if high <= 25 * HOUR_S / step), 300)
        if is_period
        else HOUR_S
    )
    if is_dated and (past := numbers * step_s > 25 * HOUR_S).any():
        row = int(np.argmax(past))
        raise table.error(
            f"{column.text(row)} is past the end of a day; number each day's hours 0-23 or 1-24", row, column
        )
    from_one = is_dated and low >= 1 and not names_a_start(column.header) and not (numbers % 1).any()
    from_one = from_one and (low == 1 or high >= 24 or is_period or names_an_end(column.header))
    if from_one:
        table.note(f"{quoted(column.label)} counts from 1, so 1 was taken to begin at 00:00")
    elif is_dated and low >= 1 and not names_a_start(column.header):
        table.note(f"{quoted(column.label)} was taken to count from 0; if not, name it hour ending")
    return Stamps(
        np.round((numbers - from_one) * step_s).astype(np.int64), None, label_ends=False, is_numbered=True
    )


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
    if (stored := column.numbers) is not None and ((stored >= 0) & (stored < 1e15)).all():
        return stored
    texts, index = column.distinct
    values = np.zeros(len(texts))
    for which, text in enumerate(texts):
        label = _HOUR_LABEL.fullmatch(text)
        reading = read_number(label[1] if label else text)
        value = None if reading is None else reading.comma if reading.point is None else reading.point
        if value is None or not 0 <= value < 1e15:
            row = int(np.argmax(index == which))
            raise table.error(f"{quoted(column.text(row))} is not an hour or a time; correct it", row, column)
        values[which] = value
    return values[index]
