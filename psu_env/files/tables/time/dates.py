"""Day-first, month-first or year-first: decided once, from the whole column."""

from __future__ import annotations

import re

import numpy as np

from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.stamps import read_dates
from psu_env.messages import quoted


def days_of(table: Table, column: Column, dates: list[str], index: IntArray) -> IntArray:
    """Each row's days since 1970, given the different dates and each row's index among them."""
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
