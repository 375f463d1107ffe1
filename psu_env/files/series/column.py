"""Which of a table's columns holds the series."""

from __future__ import annotations

import re

from psu_env.files.read_options import ReadOptions
from psu_env.files.series.quantities import Quantity
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.files.tables.units import Unit, is_unit, unit_in, without_unit
from psu_env.messages import listed, name_key, nearest, quoted


def fit(table: Table, quantity: Quantity, options: ReadOptions) -> int:
    columns = _value_columns(table, quantity)
    if options.column is not None:
        return int(bool(_matches(table, str(options.column))))
    is_timed = any(map(is_time_column, table.columns))
    return bool(columns) * (
        1 + (is_timed or len(table) >= 24) * (1 + any(_suggests(c, quantity) for c in columns))
    )


def fitting_column(table: Table, quantity: Quantity) -> Column:
    columns = _value_columns(table, quantity)
    named = [column for column in columns if quantity.is_header(column.header)]
    suggested = [column for column in columns if _suggests(column, quantity)]
    if len(named) == 1 or len(columns) == 1:
        return (named or columns)[0]
    # Beside a column that states no unit, a fitting unit alone is too little: it may be the wind's.
    if len(suggested) == 1 and (
        re.search(quantity.words, suggested[0].header.lower())
        or is_unit(suggested[0].header)
        or "power" not in quantity.measures
        or all(map(_stated_unit, columns))
    ):
        table.note(f"took the {quantity.name} from {quoted(suggested[0].label)}; --column chooses another")
        return suggested[0]
    if columns:
        raise table.error(
            f"several columns could be the {quantity.name}; give --column one of {_choices(columns)}"
        )
    rest = [
        column
        for column in table.columns
        if not is_time_column(column) and (column.header or column.kind == "text")
    ]
    if len(rest) == 1 or (len(table.columns) == 1 and table.columns[0].kind == "missing"):
        return (rest or table.columns)[0]  # so that its first fault is named
    raise table.error(
        f"no column holds numbers for the {quantity.name}; it has {_choices(list(table.columns))}"
    )


def named_column(table: Table, wanted: str) -> Column:
    matches = _matches(table, wanted)
    if len(matches) > 1:
        raise table.error(f"several columns match {quoted(wanted)}; give --column one of {_choices(matches)}")
    if not matches:
        columns = [column for column in table.columns if not is_time_column(column)]
        close = nearest(wanted, [_stem(column.header) for column in columns])
        guess = f" (did you mean {quoted(close)}?)" if close else ""
        raise table.error(f"has no column {quoted(wanted)}{guess}; give --column one of {_choices(columns)}")
    return matches[0]


def is_counter(column: Column) -> bool:
    """An unnamed column that counts its rows."""
    if column.header or len(column.cells) < 2:
        return False
    return [column.text(0), column.text(1)] in (["0", "1"], ["1", "2"]) and column.position == 1


def _value_columns(table: Table, quantity: Quantity) -> list[Column]:
    columns = [
        column
        for column in table.columns
        if quantity.is_header(column.header) or (column.kind == "number" and not is_time_column(column))
    ]
    return [column for column in columns if not is_counter(column)] or columns


def _stated_unit(column: Column) -> Unit | None:
    return unit_in(column.unit) or unit_in(column.header)


def _suggests(column: Column, quantity: Quantity) -> bool:
    unit = _stated_unit(column)
    return (
        unit.measure in quantity.measures if unit else bool(re.search(quantity.words, column.header.lower()))
    )


def _choices(columns: list[Column]) -> str:
    labels = [column.label for column in columns]
    return listed(
        (c.label if labels.count(c.label) == 1 else f"column {c.position}" for c in columns), most=40
    )


def _stem(header: str) -> str:
    return without_unit(re.split(r"[(\[]", header)[0])


def _matches(table: Table, wanted: str) -> list[Column]:
    """The columns with that header or, failing any, with less and less of it."""
    key = name_key(wanted)
    columns = table.columns
    return (
        [column for column in columns if column.header == wanted]
        or [column for column in columns if column.header and name_key(column.header) == key]
        or [column for column in columns if key in (f"column{column.position}", str(column.position))]
        or [column for column in columns if column.header and name_key(_stem(column.header)) == key]
        or [
            column
            for column in columns
            if key and key in name_key(column.header) and not is_time_column(column)
        ]
    )
