"""A table with a row for each day and a column for each hour, turned into a row for each hour."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from psu_env.files.tables.long_rows import check_one_series
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.files.tables.time.headers import hours_across, names_the_record
from psu_env.files.tables.time.stamps import dates_in
from psu_env.files.tables.units import looks_like_a_unit, unit_text


def with_a_row_an_hour(table: Table) -> Table:
    """The same table if it has another shape. The day is in a column or, failing that, in the title."""
    hours = hours_across([column.header for column in table.columns])
    by_hour = [table.columns[at] for at in hours]
    others = [column for column in table.columns if column not in by_hour and column.kind != "missing"]
    dates = [column for column in others if is_time_column(column)]
    titled = {day for cell in table.title.split("\n") if not names_the_record(cell) for day in dates_in(cell)}
    if hours and not dates and len(titled) == 1:
        dates = [Column(0, pa.repeat(titled.pop(), len(table)), "date")]
        table.note(f"took its day, {dates[0].text(0)}, from the title")
    if not hours or (table.options.column is not None and not dates and not others):  # bare numbered columns
        return table
    check_one_series(table, [column.distinct[1] for column in dates], others)
    cells = np.column_stack([np.array(c.distinct[0], dtype=object)[c.distinct[1]] for c in by_hour])
    days, places = np.nonzero(cells != "")  # a blank is then a gap, unless the clocks skip that hour
    if not len(days):
        return table
    table.note("has a row for each day and a column for each hour, and was read row by row")
    long = replace(table, columns=tuple(dates)).take(days)
    labels = [unit_text(column.text(0)) for column in others if column.kind == "text"]
    hour_column = Column(0, pa.array(np.array(list(hours.values()))[places]), "hour")
    unit = by_hour[0].unit or next(filter(looks_like_a_unit, labels), "")
    values = Column(0, pa.array(cells[days, places], pa.string()), "values", unit)
    return replace(long, columns=(*long.columns, hour_column, values))
