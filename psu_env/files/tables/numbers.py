"""A column's numbers. Its decimal mark is decided from the whole column, never cell by cell."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.cells import Reading, is_missing, read_number
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import Unit, unit_in
from psu_env.messages import quoted
from psu_env.scenario import FloatArray, limits

_YES = {"true", "yes", "y", "on", "x", "wahr", "ja", "vrai", "是"}
_NO = {"false", "no", "n", "off", "falsch", "nein", "faux", "否"}


class Numbers(NamedTuple):
    values: FloatArray  # NaN where a cell is blank, or says that it has no value
    unit: Unit | None  # from the cells, a row of units or the header


def read_numbers(table: Table, column: Column, options: ReadOptions, near: float | None = None) -> Numbers:
    """`near` is the size that the values should have, which tells 16.841 from 16,841 if nothing else does."""
    stored = column.numbers
    values, unit = (
        _parsed(table, column, options, near) if stored is None else (stored, _unit(table, column, {}))
    )
    if (huge := np.abs(values) > limits.MAGNITUDE).any():
        row = int(np.argmax(huge))
        fix = f"give a finite number up to {limits.MAGNITUDE:g}"
        raise table.error(f"{quoted(column.text(row))} is too large; {fix}", row, column)
    return Numbers(values, unit)


def _parsed(table: Table, column: Column, options: ReadOptions, near: float | None) -> Numbers:
    texts, index = column.distinct
    both = np.full((len(texts), 2), np.nan)  # each text's value with a decimal point, and with a comma
    units: dict[str, int] = {}
    for which, text in enumerate(texts):
        if (reading := read_number(text)) is not None:
            both[which] = reading.point, reading.comma
            units.setdefault(reading.unit, which)
        elif not is_missing(text):
            row = _first_row(column, which)
            fault = (
                "is a formula with no result; open the file in a spreadsheet, and save it"
                if text.startswith("=")
                else "is not a finite number; correct it"
            )
            raise table.error(f"{quoted(column.text(row))} {fault}", row, column)
    unit = _unit(table, column, units)
    near = near and near / (unit.factor if unit else 1.0)
    return Numbers(both[:, 0 if _decimal_mark(table, column, both, options, near) == "." else 1][index], unit)


def read_flags(table: Table, column: Column) -> FloatArray:
    """1 for yes, 0 for no, and NaN for a blank."""
    texts, index = column.distinct
    flags = np.full(len(texts), np.nan)
    for which, text in enumerate(texts):
        reading = read_number(text) or Reading(None, None)
        value = reading.comma if reading.point is None else reading.point
        if text.lower() in _YES | _NO or value in (0, 1):
            flags[which] = text.lower() in _YES or value == 1
        elif text not in ("", "-"):
            row = _first_row(column, which)
            raise table.error(f"{quoted(column.text(row))} is neither 0 nor 1; give one of them", row, column)
    return flags[index]


def _first_row(column: Column, which: int) -> int:
    return int(np.argmax(column.distinct[1] == which))


def _unit(table: Table, column: Column, in_cells: dict[str, int]) -> Unit | None:
    stated = unit_in(column.unit) or unit_in(column.header)
    typed = [(unit, which) for text, which in in_cells.items() if (unit := unit_in(text))]
    for unit, which in typed:
        # Beside cells with no unit, only one that changes nothing is safe.
        expected = stated or (unit._replace(factor=1.0) if "" in in_cells else typed[0][0])
        if (unit.measure, unit.factor) != (expected.measure, expected.factor):
            row = _first_row(column, which)
            raise table.error(
                f"{quoted(column.text(row))} is in another unit than its column; use one throughout",
                row,
                column,
            )
    return stated or (typed[0][0] if typed else None)


def _decimal_mark(
    table: Table, column: Column, both: FloatArray, options: ReadOptions, near: float | None
) -> str:
    unknown = np.isnan(both)
    only_point, only_comma = unknown[:, 1] & ~unknown[:, 0], unknown[:, 0] & ~unknown[:, 1]
    if only_point.any() and only_comma.any():
        odd, usual = (
            _first_row(column, int(np.argmax(only))) for only in sorted((only_point, only_comma), key=np.sum)
        )
        raise table.error(
            f"{quoted(column.text(odd))} has another decimal mark than {quoted(column.text(usual))} in "
            f"{table.place(usual)}; use one mark throughout",
            odd,
            column,
        )
    in_doubt = np.flatnonzero(~unknown.any(axis=1) & (both[:, 0] != both[:, 1]))
    if only_point.any() or only_comma.any() or not len(in_doubt):
        return "," if only_comma.any() else "."
    if mark := options.decimal or _mark_of_other_columns(table):
        return mark
    doubtful = [column.distinct[0][which] for which in in_doubt]
    shown, (with_point, with_comma) = quoted(doubtful[0]), both[in_doubt[0]]
    mark = _mark_by_size(both[in_doubt], near) or _customary_mark(table, column, doubtful)
    if table.separator == "," and not any("," in text for text in doubtful):
        if mark != ",":
            return "."
        mark = "."  # plain CSV is taken at its word, but the doubt is said
    if mark is None:
        raise table.error(
            f"{shown} may be {with_point:g} or {with_comma:g}; "
            "give --decimal point for the first, or --decimal comma for the second",
            _first_row(column, int(in_doubt[0])),
            column,
        )
    value, other = (with_point, "comma") if mark == "." else (with_comma, "point")
    table.note(f"read {shown} as {value:g}; if that is wrong, give --decimal {other}")
    return mark


def _mark_of_other_columns(table: Table) -> str | None:
    marks = {
        "." if reading.comma is None else ","
        for column in table.columns
        if column.kind == "number"
        for reading in map(read_number, column.distinct[0][:500])
        if reading is not None and None in reading
    }
    return marks.pop() if len(marks) == 1 else None


def _mark_by_size(both: FloatArray, near: float | None) -> str | None:
    """The two readings are a thousand times apart, so at most one is of a likely size."""
    sizes = zip(".,", np.median(np.abs(both), axis=0), strict=True)
    return next((mark for mark, size in sizes if near and near / 20 < size < 2 * near), None)


def _customary_mark(table: Table, column: Column, doubtful: list[str]) -> str | None:
    """For a column whose every mark has three digits after it, like 1,234 or 1.234."""
    marks = {mark for text in doubtful for mark in ".," if mark in text}
    has_bare = any(re.fullmatch(r"-?[1-9]\d{0,2}", text) for text in column.distinct[0])
    # 950 beside 1.200: had the mark been decimal, the first would have zeros too, or the second none.
    if len(marks) == 1 and has_bare and any(re.search(r"[.,]\d\d0$", text) for text in doubtful):
        return "," if marks == {"."} else "."
    if any(re.match(r"\d\d?\.\d\d?\.\d\d", other.text(0)) for other in table.columns):
        return None  # where dates have dots, either mark is in use
    return (
        "." if (marks, table.separator) in (({","}, ","), ({"."}, "\t"), ({"."}, " "), ({"."}, "")) else None
    )
