"""Which of a table's columns holds the series."""

from __future__ import annotations

import re
from collections.abc import Sequence

from psu_env.files.read_options import ReadOptions
from psu_env.files.series.quantities import LOAD, PRICE, RENEWABLES, Quantity
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.files.tables.time.counted import counts_through_days, is_counter
from psu_env.files.tables.units import unit_named, without_unit
from psu_env.messages import listed, name_key, nearest, quoted

_OTHER_THINGS = "temp|humid|generation|erzeugung|volume|import|export|(?<![a-z])id$"


def fit(table: Table, quantity: Quantity, options: ReadOptions) -> int:
    columns = _value_columns(table, quantity)
    if options.column is not None:
        return int(bool(matches(table, str(options.column))))
    is_timed = any(map(is_time_column, table.columns))
    is_series = bool(columns) and (is_timed or len(table) >= 24)
    return bool(columns) + is_series + (is_series and any(_suggests(column, quantity) for column in columns))


def chosen_column(table: Table, quantity: Quantity, used: Sequence[str]) -> Column:
    """The column that is wanted, or else the one that fits. Says which others are left out."""
    wanted = table.options.column
    taken = [column for name in used for column in matches(table, name)]
    columns = [c for c in _value_columns(table, quantity) if c not in taken or quantity.is_header(c.header)]
    column = _fitting_column(table, quantity, columns) if wanted is None else _named_column(table, wanted)
    left = [other for other in columns if other is not column]
    renewable = [other for other in left if quantity is LOAD and RENEWABLES.is_named_in(other.header)]
    if left := left if wanted is None else renewable:
        table.note(
            f"took the {quantity.name} from {quoted(column.label)}, and left out {_choices(left, most=4)}; "
            + (
                "--renewables adds columns of wind and sun"
                if renewable
                else f"for another, {table.options.advice('column', 'its name')}"
            )
        )
    return column


def _fitting_column(table: Table, quantity: Quantity, columns: list[Column]) -> Column:
    """A header that only mentions the quantity may be a region's, so it counts only with no rival."""
    possible = [column for column in columns if not _is_ruled_out(column, quantity)]
    plain = rf"(?:total|system)?(?:{quantity.words})"
    for fitting in (
        columns,
        [column for column in columns if quantity.is_header(column.header)],
        [column for column in columns if re.fullmatch(plain, name_key(without_unit(column.header)))],
        possible if all(_suggests(column, quantity) for column in possible) else [],
    ):
        if len(fitting) == 1:
            return fitting[0]
    if columns:
        fix = _advice(table, columns)
        raise table.error(f"several columns could be the {quantity.name}; {fix}")
    rest = [one for one in table.columns if not is_time_column(one) and (one.header or one.kind == "text")]
    if len(rest) == 1 or (len(table.columns) == 1 and table.columns[0].kind == "missing"):
        return (rest or table.columns)[0]  # so that its first fault is named
    raise table.error(f"no column holds numbers for the {quantity.name}; it has {_choices(table.columns)}")


def _named_column(table: Table, wanted: str) -> Column:
    found = matches(table, wanted := str(wanted))
    if len(found) > 1:
        raise table.error(f"several columns match {quoted(wanted)}; {_advice(table, found)}")
    if not found:
        columns = [column for column in table.columns if not is_time_column(column)]
        close = nearest(wanted, [_stem(column.header) for column in columns])
        guess = f" (did you mean {quoted(close)}?)" if close else ""
        raise table.error(f"has no column {quoted(wanted)}{guess}; {_advice(table, columns)}")
    return found[0]


def _value_columns(table: Table, quantity: Quantity) -> list[Column]:
    numbers = [column for column in table.columns if column.kind == "number" and not is_time_column(column)]
    columns = [column for column in table.columns if column in numbers or quantity.is_header(column.header)]
    if any(map(is_time_column, table.columns)):
        columns = [c for c in columns if c.header or not counts_through_days(c)] or columns
    return [column for column in columns if not is_counter(column)] or columns


def _suggests(column: Column, quantity: Quantity) -> bool:
    unit = unit_named(column.stated_unit)
    return (
        unit.measure in quantity.measures
        if unit and unit.measure != "money"
        else quantity.is_named_in(column.header)
    )


def _is_ruled_out(column: Column, quantity: Quantity) -> bool:
    """By its unit, or by a header that names something else."""
    if (unit := unit_named(column.stated_unit)) and unit.measure not in quantity.measures:
        return not ("price" in quantity.measures and quantity.is_named_in(column.header))
    others = "|".join([_OTHER_THINGS, LOAD.words, PRICE.words, RENEWABLES.words])
    return not quantity.is_named_in(column.header) and bool(re.search(others, column.header.lower()))


def _advice(table: Table, columns: Sequence[Column]) -> str:
    return table.options.advice("column", f"one of {_choices(columns)}")


def _choices(columns: Sequence[Column], most: int = 40) -> str:
    labels = [column.label for column in columns]
    return listed((c.label if labels.count(c.label) == 1 else f"column {c.position}" for c in columns), most)


def _stem(header: str) -> str:
    return without_unit(re.split(r"[(\[]", header)[0])


def matches(table: Table, wanted: str) -> list[Column]:
    """The columns with that header or, failing any, with less and less of it."""
    key = name_key(wanted)
    columns = table.columns
    return (
        [column for column in columns if column.header == wanted]
        or [column for column in columns if column.header and name_key(column.header) == key]
        or [column for column in columns if key in (f"column{column.position}", str(column.position))]
        or [column for column in columns if column.header and name_key(_stem(column.header)) == key]
        or [one for one in columns if key and key in name_key(one.header) and not is_time_column(one)]
    )
