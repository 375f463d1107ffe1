"""A series of load, price, river flow or reserve: one value for each hour, with its times if it has any."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.messages import listed, name_key, nearest, quoted
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.day_rows import with_a_row_an_hour
from psu_env.files.tables.hourly import steps_s, to_hours, without_spacer_rows
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.long_rows import check_one_series, rows_where
from psu_env.files.tables.numbers import read_numbers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.stamps import HOUR_S
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time_columns import is_time_column, read_stamps
from psu_env.files.tables.timeline import Timeline, timeline_of
from psu_env.files.tables.units import (
    Measure,
    Unit,
    currency_in,
    in_brackets,
    is_unit,
    scaled,
    unit_in,
    without_unit,
)
from psu_env.scenario import FloatArray


@dataclass(frozen=True)
class Quantity:
    """What a series should hold."""

    name: str
    unit: str
    measures: tuple[Measure, ...]
    headers: tuple[str, ...]  # that settle the choice of a column
    words: str  # a pattern for headers that suggest it

    def is_header(self, header: str) -> bool:
        return name_key(without_unit(header)) in self.headers


_PRICE_WORDS = "price|preis|rrp|prix|precio|prezzo|lmp|電價|價格|价格"
_NO_VALUE_MARKERS = (-999, -999.9, -9999, -99999, -999999, 999999)
LOAD = Quantity(
    "load", "MW", ("power", "energy"), ("load",), r"load|demand|last\b|verbrauch|consum|負載|负荷|用電"
)
PRICE = Quantity("prices", "money per MWh", ("price",), ("price", "prices"), _PRICE_WORDS)
INFLOW = Quantity("inflow", "m³/s", ("flow", "volume"), ("inflow", "inflowm3s"), "inflow|zufluss|入流")
OUTFLOW = Quantity(
    "outflow", "m³/s", ("flow", "volume"), ("outflow", "outflowm3s"), "outflow|release|abfluss|放流"
)
RESERVE = Quantity("reserve", "MW", ("power",), ("reserve", "requirement"), "reserve|requirement")
RESERVE_PRICE = Quantity("reserve price", "money per MW", ("price",), ("reserveprice",), _PRICE_WORDS)


@dataclass(frozen=True, eq=False)
class HourlySeries:
    source: str
    values: FloatArray
    seconds: IntArray | None = None  # when each hour begins: UTC if there is a zone
    zone: str | None = None
    currency: str | None = None  # that its header names


def read_series(
    given: Any, quantity: Quantity, options: ReadOptions, near: float | None = None
) -> HourlySeries:
    """Read a path, an array, or a pandas or xarray object. `near` is the size expected of its values."""
    expected = Expected(lambda cell: quantity.is_header(cell) or cell == options.column)
    table = read_table(given, quantity.name, options, expected, lambda table: _fit(table, quantity, options))
    table = with_a_row_an_hour(table if options.where is None else rows_where(table, options.where))
    column = (
        _named_column(table, str(options.column))
        if options.column is not None
        else _fitting_column(table, quantity)
    )
    column = _with_unit_beside(table, column)
    values, stated = read_numbers(table, column, options, near if options.unit is None else None)
    unit = _unit(table, column, stated, quantity, options)
    others = [other for other in table.columns if other.cells is not column.cells]
    stamps = read_stamps(table, [_as_hours(other) for other in others], options)
    if stamps is None:
        values = _without_total(table, values)
        timeline = Timeline(np.arange(len(values)), HOUR_S * np.arange(len(values)), is_dated=False)
    else:
        check_one_series(table, stamps, others)
        timeline = without_spacer_rows(timeline_of(table, stamps, options.timezone, np.isnan(values)), values)
    row_steps_s = steps_s(table, timeline, may_be_coarse="flow" in quantity.measures)
    values = values[timeline.rows]
    if (is_marker := np.isin(values, _NO_VALUE_MARKERS)).any():
        row = timeline.rows[np.argmax(is_marker)]
        table.note(
            f"{table.place(row, column)}: {column.text(row)} was taken as a value; "
            "if it marks a missing one, blank it and give --fill"
        )
    if unit is not None:
        is_amount = unit.measure in ("energy", "volume")
        values = scaled(values, unit.factor) * (HOUR_S / row_steps_s if is_amount else 1.0)
        if is_amount and (row_steps_s != HOUR_S).any():
            table.note(f"converted {unit.text} in each {row_steps_s[0] / 60:g} minutes to {quantity.unit}")
        elif unit.factor != 1:
            table.note(f"converted {unit.text} to {quantity.unit}")
    elif "energy" in quantity.measures and (row_steps_s != HOUR_S).any():
        table.note(
            "names no unit, so its values were taken as MW; "
            "if they are energy in each step, give --series-unit MWh"
        )
    if quantity not in (LOAD, PRICE) and (values < 0).any():
        row = timeline.rows[np.argmax(values < 0)]
        raise table.error(f"{column.text(row)} is negative; give zero or more", row, column)
    values, seconds = to_hours(table, column, timeline, row_steps_s, values, options.fill)
    currency = currency_in(f"{options.unit or ''} {column.unit} {column.header} {column.text(0)}")
    return HourlySeries(
        table.source, values + 0.0, seconds if timeline.is_dated else None, timeline.zone, currency
    )


def _with_unit_beside(table: Table, column: Column) -> Column:
    """A table of the form time, value, unit states the unit in every row."""
    for other in table.columns:
        if (
            name_key(other.header) in ("unit", "units", "uom", "einheit", "valueunits")
            and other.kind == "text"
        ):
            texts = other.distinct[0]
            if len({unit_in(text) for text in texts if text}) > 1:
                raise table.error(
                    f"holds values in {listed(texts)}; use one unit, or choose rows with --where"
                )
            if unit_in(text := max(texts)):
                return replace(column, unit=column.unit or text)
    return column


def _is_counter(column: Column) -> bool:
    """An unnamed column that counts its rows."""
    if column.header or len(column.cells) < 2:
        return False
    return [column.text(0), column.text(1)] in (["0", "1"], ["1", "2"]) and column.position == 1


def _as_hours(column: Column) -> Column:
    return (
        Column(column.position, column.cells, "hour")
        if _is_counter(column) and len(column.distinct[0]) <= 25
        else column
    )


def _value_columns(table: Table, quantity: Quantity) -> list[Column]:
    columns = [
        column
        for column in table.columns
        if quantity.is_header(column.header) or (column.kind == "number" and not is_time_column(column))
    ]
    return [column for column in columns if not _is_counter(column)] or columns


def _stated_unit(column: Column) -> Unit | None:
    return unit_in(column.unit) or unit_in(column.header)


def _suggests(column: Column, quantity: Quantity) -> bool:
    unit = _stated_unit(column)
    return (
        unit.measure in quantity.measures if unit else bool(re.search(quantity.words, column.header.lower()))
    )


def _fit(table: Table, quantity: Quantity, options: ReadOptions) -> int:
    columns = _value_columns(table, quantity)
    if options.column is not None:
        return int(bool(_matches(table, str(options.column))))
    is_timed = any(map(is_time_column, table.columns))
    return bool(columns) * (
        1 + (is_timed or len(table) >= 24) * (1 + any(_suggests(c, quantity) for c in columns))
    )


def _fitting_column(table: Table, quantity: Quantity) -> Column:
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


def _named_column(table: Table, wanted: str) -> Column:
    matches = _matches(table, wanted)
    if len(matches) > 1:
        raise table.error(f"several columns match {quoted(wanted)}; give --column one of {_choices(matches)}")
    if not matches:
        columns = [column for column in table.columns if not is_time_column(column)]
        close = nearest(wanted, [_stem(column.header) for column in columns])
        guess = f" (did you mean {quoted(close)}?)" if close else ""
        raise table.error(f"has no column {quoted(wanted)}{guess}; give --column one of {_choices(columns)}")
    return matches[0]


def _unit(
    table: Table, column: Column, stated: Unit | None, quantity: Quantity, options: ReadOptions
) -> Unit | None:
    if options.unit is not None:
        unit = unit_in(str(options.unit))
        if unit is None or unit.measure not in quantity.measures:
            examples = {
                "power": "kW, MW, GW or MWh",
                "price": "EUR/MWh or ct/kWh",
                "flow": "m3/s, l/s or cfs",
            }
            raise InputError(
                f"{table.source}: {quoted(options.unit)} is not a unit of the {quantity.name}; "
                f"give --series-unit such as {examples[quantity.measures[0]]}"
            )
        return unit
    header = column.header.lower()
    if stated is not None and quantity.measures == ("price",) and re.search(_PRICE_WORDS, header):
        stated = stated if stated.measure == "price" else unit_in(f"/{stated.text}")
    is_other = (quantity is LOAD and PRICE.is_header(header)) or (
        quantity is PRICE and LOAD.is_header(header)
    )
    if (stated is not None and stated.measure not in quantity.measures) or is_other:
        raise table.error(
            f"{quoted(column.label)} does not hold the {quantity.name}, in {quantity.unit}; "
            "give the right file or --column or, if the header is wrong, --series-unit"
        )
    stated = stated or _unit_in_title(table, quantity)
    unknown = column.unit.strip("[]()- ") or in_brackets(column.header)
    if stated is None and unknown and not is_unit(unknown):
        table.note(
            f"{quoted(unknown)} is no known unit, so the values were taken as {quantity.unit}; "
            "--series-unit gives another"
        )
    return stated


def _unit_in_title(table: Table, quantity: Quantity) -> Unit | None:
    """A title may say `Unit: kW` or `Load in GW`."""
    phrases = re.findall(
        r"(?im)(?:units?|einheit|單位|单位)\W+(\S+)|\bin (\S+)|[(\[]([^()\[\]]+)[)\]]|(cubic \w+ per \w+)",
        table.title,
    )
    units = {
        unit for phrase in phrases if (unit := unit_in("".join(phrase))) and unit.measure in quantity.measures
    }
    return units.pop() if len(units) == 1 else None


def _without_total(table: Table, values: FloatArray) -> FloatArray:
    """With no times to go by, an empty line may be a missing hour, and a last value a total."""
    if (skips := np.diff(table.lines) > 1).any() and not skips.all():
        table.note(
            f"skipped an empty row after {table.place(int(np.argmax(skips)))}; "
            "if an hour is missing there, add times"
        )
    is_file = table.lines[0] > 0
    if (
        is_file
        and len(values) > 12
        and (values > 0).all()
        and np.isclose(values[-1], values[:-1].sum(), rtol=1e-6)
    ):
        table.note(f"left out {table.place(len(values) - 1)}, which is the total of the others")
        return values[:-1]
    return values
