"""A column's numbers and their unit. The decimal mark is decided from the whole column."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from psu_env.files.tables.cells import is_missing, parse_numbers, plain_numbers
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import Measure, Unit, unit_named
from psu_env.messages import quoted
from psu_env.scenario import FloatArray, limits

_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "x", "wahr", "ja", "vrai", "是"), "1")
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "falsch", "nein", "faux", "否"), "0")
_MARKERS = [
    sign * (10.0**digits - last) for sign in (-1, 1) for digits in range(4, 10) for last in (1, 0.1, 0.01)
]
_MARKERS += [-999, -999.9, -999.99]
_EXAMPLES: dict[Measure, str] = {
    "power": "MW, kW or GW",
    "price": "money per MWh, such as EUR/MWh or ct/kWh",
    "money": "money for each start or stop",
    "flow": "m3/s, l/s or cfs",
    "volume": "Mm3 or m3",
    "length": "m",
    "share": "a share of 1, or %",
    "lift": "m3/MWh",
    "time": "hours",
}


def known_unit(
    table: Table, column: Column, text: str, measures: Sequence[Measure], fix: str = "", wanted: str = ""
) -> Unit | None:
    """The unit that `text` states for a column, or None for no text. One that is not listed is refused."""
    unit = unit_named(text)
    if text and (unit is None or unit.measure not in measures):
        garbled = "; if its text looks wrong, give --encoding" * (unit is None and not text.isascii())
        found = f"{quoted(column.label)} is in {quoted(text)}"
        raise table.error(f"{found}; give {wanted or _EXAMPLES[measures[0]]}{fix}{garbled}")
    return unit


def read_numbers(
    table: Table, column: Column, stated: str = "", near: float | None = None
) -> tuple[FloatArray, str]:
    """The values, with NaN for a blank; and their unit, which is the `stated` one or stands in the cells.

    `near` is the size that the values should have, which tells 16.841 from 16,841 if nothing else does.
    """
    values = column.numbers
    if values is None:
        texts, index = column.distinct
        with_point, units = parse_numbers(texts, ".")
        with_comma, comma_units = parse_numbers(texts, ",")
        is_number = ~np.isnan(with_point) | ~np.isnan(with_comma)
        for which in np.flatnonzero(~is_number):
            if texts[which].startswith("="):
                fix = "open the file in a spreadsheet, and save it"
                table.check(column, index == which, f"is a formula with no result; {fix}")
            if not is_missing(texts[which]):
                table.check(column, index == which, "is not a finite number; correct it")
        beside = np.where(np.isnan(with_point), comma_units, units)
        stated = _one_unit(table, column, stated, beside, is_number)
        near = near and near / (unit.factor if (unit := unit_named(stated)) else 1.0)
        is_point = _decimal_mark(table, column, with_point, with_comma, near) == "."
        values = (with_point if is_point else with_comma)[index]
    too_large = f"is too large; give a finite number up to {limits.MAGNITUDE:g}"
    table.check(column, np.abs(values) > limits.MAGNITUDE, too_large)
    return values, stated


def is_marker(values: FloatArray) -> NDArray[np.bool_]:
    """Whether each value is a run of nines, such as -9999 or 99999, that stands for a missing one.

    It is a true value if the others come near it, as in a load that passes through 9,999 MW.
    """
    is_nines = np.isin(values, _MARKERS)
    others = values[~is_nines & ~np.isnan(values)]
    return is_nines & ((values < 1.25 * others.min(initial=0)) | (values > 1.25 * others.max(initial=0)))


def refuse_markers(table: Table, column: Column, values: FloatArray) -> None:
    table.check(column, is_marker(values), "marks a missing value; give the value")


def read_flags(table: Table, column: Column) -> FloatArray:
    """1 for yes, 0 for no, and NaN for a blank."""
    texts, index = column.distinct
    flags = plain_numbers([_FLAGS.get(text.lower(), text) for text in texts])
    is_faulty = ~np.isin(flags, (0, 1)) & ~np.isin(texts, ("", "-"))
    table.check(column, is_faulty[index], "is neither 0 nor 1; give one of them")
    return flags[index]


def _one_unit(
    table: Table, column: Column, stated: str, beside: NDArray[np.str_], is_number: NDArray[np.bool_]
) -> str:
    """The unit of a column whose distinct cells have these units `beside` their numbers."""
    texts = list(dict.fromkeys(beside[is_number].tolist()))
    usual = unit_named(stated or "".join(texts[:1]))
    for text in texts:
        if (unit := unit_named(text)) is None or unit.measure == "money":  # a bare number, or €12.50
            fits = bool(stated) or usual is None or usual.factor == 1
        else:
            fits = unit.factor == 1 if usual is None else unit[1:] == usual[1:]
        if not fits:
            is_odd = ((beside == text) & is_number)[column.distinct[1]]
            table.check(column, is_odd, "is in another unit than its column; use one throughout")
    return stated or max(texts, default="")


def _decimal_mark(
    table: Table, column: Column, with_point: FloatArray, with_comma: FloatArray, near: float | None
) -> str:
    """The mark of a column whose distinct cells have these values under each mark."""
    only_point = np.isnan(with_comma) & ~np.isnan(with_point)
    only_comma = np.isnan(with_point) & ~np.isnan(with_comma)
    if only_point.any() and only_comma.any():
        odd, usual = (only[column.distinct[1]] for only in sorted((only_point, only_comma), key=np.sum))
        other = f"{quoted(column.text(row := int(np.argmax(usual))))} in {table.place(row)}"
        table.check(column, odd, f"has another decimal mark than {other}; use one mark throughout")
    if only_point.any() or only_comma.any():
        mark = "," if only_comma.any() else "."
        if table.options.decimal != mark:
            table.options.refuse(table.source, f"{quoted(column.label)} has the mark {mark!r}", "decimal")
        return mark
    in_doubt = np.flatnonzero((with_point != with_comma) & ~np.isnan(with_point))
    if not len(in_doubt):
        return "."
    if settled := table.options.decimal or _mark_of_other_columns(table):
        return settled
    # The two readings are a thousand times apart, so at most one is of a likely size.
    readings = {".": with_point[in_doubt], ",": with_comma[in_doubt]}
    likely = [
        m for m, values in readings.items() if near and near / 20 < np.median(np.abs(values)) < 2 * near
    ]
    doubtful = [column.distinct[0][which] for which in in_doubt]
    written = {mark for text in doubtful for mark in ".," if mark in text}
    if table.separator == "," and written == {"."}:  # plain CSV is taken at its word
        if likely != [","]:
            return "."
        likely = ["."]
    if not likely and not _is_customary_point(table, written):
        fix = "give --decimal point for the first, or --decimal comma for the second"
        found = f"may be {readings['.'][0]:g} or {readings[','][0]:g}"
        table.check(column, column.rows_of(in_doubt[0]), f"{found}; {fix}")
    mark = likely[0] if likely else "."
    other = "comma" if mark == "." else "point"
    table.note(
        f"read {quoted(doubtful[0])} as {readings[mark][0]:g}; if that is wrong, give --decimal {other}"
    )
    return mark


def _mark_of_other_columns(table: Table) -> str | None:
    texts = [text for one in table.columns if one.kind == "number" for text in one.distinct[0][:500]]
    no_point, no_comma = (np.isnan(parse_numbers(texts, mark)[0]) for mark in ".,")
    needs_point, needs_comma = (no_comma & ~no_point).any(), (no_point & ~no_comma).any()
    return None if needs_point == needs_comma else "." if needs_point else ","


def _is_customary_point(table: Table, written: set[str]) -> bool:
    """In comma-separated text a comma marks thousands, and in tab-separated text a point marks decimals."""
    if any(re.match(r"\d\d?\.\d\d?\.\d\d", column.text(0)) for column in table.columns):
        return False  # where dates have dots, either mark is in use
    return table.separator == "," if written == {","} else written == {"."} and table.separator in ("\t", "")
