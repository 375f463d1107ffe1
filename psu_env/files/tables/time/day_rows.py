"""A table with a row for each day and a column for each hour, turned into a row for each hour."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.files.tables.time.headers import hours_across


def with_a_row_an_hour(table: Table) -> Table:
    """The same table if it has another shape."""
    hours = hours_across([column.header for column in table.columns])
    by_hour = [table.columns[at] for at in hours]
    dates = [column for column in table.columns if column not in by_hour and is_time_column(column)]
    if not dates or not hours:
        return table
    cells = np.column_stack([column.cells.to_numpy(zero_copy_only=False) for column in by_hour])
    days, places = np.nonzero(cells != "")  # a blank is then a gap, unless the clocks skip that hour
    if not len(days):
        return table
    table.note("has a row for each day and a column for each hour, and was read row by row")
    long = replace(table, columns=tuple(dates)).take(days)
    hour_column = Column(0, pa.array(np.array(list(hours.values()))[places]).cast(pa.string()), "hour")
    values = Column(0, pa.array(cells[days, places], pa.string()), "values", by_hour[0].unit)
    return replace(long, columns=(*long.columns, hour_column, values))
