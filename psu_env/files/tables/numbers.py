"""A column's numbers. Its decimal mark is decided from the whole column, never cell by cell."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.cells import is_missing, plain_number, read_number
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import Unit, unit_in
from psu_env.messages import quoted
from psu_env.scenario import FloatArray, limits

_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "x", "wahr", "ja", "vrai", "是"), 1.0)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "falsch", "nein", "faux", "否"), 0.0)


class Numbers(NamedTuple):
    values: FloatArray  # NaN where a cell is blank, or says that it has no value
    unit: Unit | None  # from the cells, a row of units or the header


def read_numbers(table: Table, column: Column, options: ReadOptions, near: float | None = None) -> Numbers:
    """`near` is the size that the values should have, which tells 16.841 from 16,841 if nothing else does."""
    values, unit = column.numbers, _unit(table, column, {})
    if values is None:
        values, unit = _parsed(table, column, options, near)
    too_large = f"is too large; give a finite number up to {limits.MAGNITUDE:g}"
    table.check(column, np.abs(values) > limits.MAGNITUDE, too_large)
    return Numbers(values, unit)


def _parsed(table: Table, column: Column, options: ReadOptions, near: float | None) -> Numbers:
    texts, index = column.distinct
    both = np.full((len(texts), 2), np.nan)  # each text's value with a decimal point, and with a comma
    units: dict[str, int] = {}
    for which, text in enumerate(texts):
        if (reading := read_number(text)) is not None:
            both[which] = reading.point, reading.comma
            units.setdefault(reading.unit, which)
        elif text.startswith("="):
            fix = "open the file in a spreadsheet, and save it"
            table.check(column, index == which, f"is a formula with no result; {fix}")
        elif not is_missing(text):
            table.check(column, index == which, "is not a finite number; correct it")
    unit = _unit(table, column, units)
    near = near and near / (unit.factor if unit else 1.0)
    return Numbers(both[:, 0 if _decimal_mark(table, column, both, options, near) == "." else 1][index], unit)


def read_flags(table: Table, column: Column) -> FloatArray:
    """1 for yes, 0 for no, and NaN for a blank."""
    texts, index = column.distinct
    flags = np.array([_FLAGS.get(text.lower(), plain_number(text)) for text in texts])
    is_faulty = ~np.isin(flags, (0, 1)) & ~np.isin(texts, ("", "-"))
    table.check(column, is_faulty[index], "is neither 0 nor 1; give one of them")
    return flags[index]


def _unit(table: Table, column: Column, in_cells: dict[str, int]) -> Unit | None:
    stated = unit_in(column.unit) or unit_in(column.header)
    typed = [(unit, which) for text, which in in_cells.items() if (unit := unit_in(text))]
    for unit, which in typed:
        # Beside cells with no unit, only one that changes nothing is safe.
        expected = stated or (unit._replace(factor=1.0) if "" in in_cells else typed[0][0])
        if (unit.measure, unit.factor) != (expected.measure, expected.factor):
            table.check(
                column, column.rows_of(which), "is in another unit than its column; use one throughout"
            )
    return stated or (typed[0][0] if typed else None)


def _decimal_mark(
    table: Table, column: Column, both: FloatArray, options: ReadOptions, near: float | None
) -> str:
    unknown = np.isnan(both)
    only_point, only_comma = unknown[:, 1] & ~unknown[:, 0], unknown[:, 0] & ~unknown[:, 1]
    if only_point.any() and only_comma.any():
        odd, usual = (only[column.distinct[1]] for only in sorted((only_point, only_comma), key=np.sum))
        other = f"{quoted(column.text(row := int(np.argmax(usual))))} in {table.place(row)}"
        table.check(column, odd, f"has another decimal mark than {other}; use one mark throughout")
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
        fix = "give --decimal point for the first, or --decimal comma for the second"
        table.check(column, column.rows_of(in_doubt[0]), f"may be {with_point:g} or {with_comma:g}; {fix}")
    value, other = (with_point, "comma") if mark == "." else (with_comma, "point")
    table.note(f"read {shown} as {value:g}; if that is wrong, give --decimal {other}")
    return mark or "."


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
    is_english = table.separator == "," if marks == {","} else table.separator in ("\t", " ", "")
    return "." if len(marks) == 1 and is_english else None
