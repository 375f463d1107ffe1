"""Find the table among a sheet's rows: titles above it, its header, a row of units, and footers below.

The most common row shows which columns hold numbers and times. Rows above and below that hold something else
in those columns are not part of the table's body.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TypeAlias

import numpy as np
import pyarrow.compute as pc

from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.cells import CellKind, cell_kind
from psu_env.files.tables.table import IntArray, Table
from psu_env.files.tables.time.headers import hours_across, role_of
from psu_env.files.tables.units import looks_like_a_unit, unit_named, without_unit
from psu_env.messages import quoted

Row: TypeAlias = list[str]
Kinds: TypeAlias = dict[int, CellKind]  # of the columns that hold a number or a time, by their index

_EDGE_ROWS = 120  # how far from either end a header or footer is looked for
_VALUES = ("number", "time")
_TOTAL = re.compile(
    r"(?i)(?:(?:\w+ |sub-?)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert"
    r"|合計|合计|總計|总计|小計|平均)(?: \(?[^\W\d]+\)?)?[:.]?"
)
_STATISTIC = re.compile(r"(?i)(?:median|min|max|minimum|maximum|peak|count)(?: \(?[^\W\d]+\)?)?[:.]?")


@dataclass(frozen=True)
class Expected:
    """What a reader knows of its table beforehand."""

    is_name: Callable[[str], bool]  # of a header cell that it knows
    always_named: bool = False  # whether the header must hold such names
    named_rows: bool = False  # whether each row is a thing, which may be called Peak and leave out last cells
    sheet: str = ""  # the name of the sheet that we write such a table on


def find_table(sheet: Table, expected: Expected, options: ReadOptions) -> Table:
    """The sheet's body, under its header's names."""
    is_given = options.header_row is not None
    head = sheet.rows(0, _EDGE_ROWS)
    header = _given_header(sheet, options) if is_given else _header(head, expected)
    first = 0 if header is None else header + 1
    below = sheet.rows(first, _EDGE_ROWS)
    kinds = _usual_kinds(below)
    if header is not None and not is_given and len(kinds) > 2 and not any(sheet.row(header)[1:]):
        header = None  # one word above many columns is a title
    names = None if header is None else sheet.row(header)
    under = list(takewhile(lambda cells: names and _is_under_header(cells, names, kinds), below))
    units, notes = [""] * len(sheet.columns), []
    for row, cells in enumerate(under, start=first):
        if not _is_comment(cells) and not _is_rule(cells):
            units = [unit or cell for unit, cell in zip(units, cells, strict=True)]
            if not _has_units(cells) and "text" in map(cell_kind, cells):
                notes.append(f"{sheet.place(row)} has no values, and was taken as part of the header")
    first += len(under)
    end = _footer_start(sheet, first, kinds, expected)
    if not len(rows := _without_asides(sheet, np.arange(first, end), names)):
        raise sheet.error("has no rows of values; give a header, then a row for each entry")
    table = sheet.take(rows)
    if header is None and not expected.always_named:
        fix = options.advice("header_row", "its line")
        notes.append(f"has no header, so {table.place(0)} was read as values; if it has one, {fix}")
    if end < len(sheet):
        shown = quoted(next(filter(None, sheet.row(end))))
        notes.append(f"left out what follows the table, from {sheet.place(end)} ({shown})")
    if sheet.widths is not None:
        _check_widths(table, names, None if header is None else int(sheet.widths[header]), expected)
    headers = _implied_headers(table) if names is None else names
    if not expected.is_name(headers[0]):
        headers[0] = headers[0].removeprefix("# ")  # as NumPy writes one
    columns = (replace(c, header=headers[at], unit=units[at]) for at, c in enumerate(table.columns))
    title = "\n".join(cell for cells in head[: first if header is None else header] for cell in cells)
    return replace(table, columns=tuple(columns), title=title, notes=tuple(notes))


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text[:50]))


def _usual_kinds(rows: Sequence[Row]) -> Kinds:
    patterns = Counter(
        tuple((at, kind) for at, kind in enumerate(map(cell_kind, cells)) if kind in _VALUES)
        for cells in rows
    )
    del patterns[()]
    return dict(max(patterns, key=lambda one: (patterns[one] * len(one), len(one)), default=()))


def _given_header(sheet: Table, options: ReadOptions) -> int:
    if options.header_row not in sheet.lines:
        fix = options.advice("header_row", "the line that holds the header, from 1")
        raise sheet.error(f"{sheet.line_word} {options.header_row} is empty; {fix}")
    return int(np.argmax(sheet.lines == options.header_row))


def _header(head: list[Row], expected: Expected) -> int | None:
    """The row with the most known names or else, of the rows of labels above the values, the likeliest."""
    names = [sum(map(expected.is_name, cells)) for cells in head]
    if expected.always_named and any(names):
        return max(range(len(head)), key=lambda row: names[row] and names[row] + _names_times(head[row]))
    for row, cells in enumerate(head[:20]):  # hours for headers look like values
        if cell_kind(cells[0]) != "time" and hours_across(cells):
            return row
    kinds = _usual_kinds(head)
    if not kinds or head[0][:2] == ["", "0"]:  # pandas numbers unnamed columns
        return 0
    found = [[cell_kind(cells[at]) for at in kinds] for cells in head]

    def may_be_header(row: int) -> bool:
        """A header may have numbers for names, as regions are, if it shows by its other names what it is."""
        is_named = names[row] or _names_times(head[row]) or sum(bool(role_of(cell)) for cell in head[row]) > 1
        has_labels = "text" in found[row] and "time" not in found[row] and not _is_rule(head[row])
        return has_labels and bool(is_named or "number" not in found[row])

    labels = list(filter(may_be_header, range(found.index(list(kinds.values())))))
    if not labels:  # a title that is just a year or a date looks like a value
        return next((at for at, row in enumerate(head[:4]) if names[at] and not row[0][:1].isdigit()), None)

    def merit(row: int) -> tuple[int, ...]:
        cells = head[row]
        filled = [cells[at] for at in kinds if cells[at]]
        covers = 2 * len(filled) >= len(kinds) + (len(kinds) > 1 and not cells[max(kinds)])
        is_header = _names_times(cells) or not _has_units(cells)
        return (
            covers,
            is_header,
            min(names[row], 1) + _names_times(cells),
            len(set(filled)) == len(filled),
            row,
        )

    return max(labels[-3:], key=merit)


def _implied_headers(table: Table) -> list[str]:
    """None, unless the rows begin with a year, a month and a day."""
    is_date = re.fullmatch(r"(19|20)\d\d [01]?\d [0-3]?\d", " ".join(table.row(0)[:3]))
    return (["year", "month", "day"] * bool(is_date) + [""] * len(table.columns))[: len(table.columns)]


def _names_times(cells: Row) -> bool:
    return any(role_of(cell) in ("stamp", "hour") and cell.lower() != "h" for cell in cells)


def _is_rule(cells: Row) -> bool:
    line = "".join(cells)[:500].replace(" ", "")
    return bool(re.fullmatch(r"[-=:+_]*[-=_]{3}[-=:+_]*", line)) and "-" not in cells


def _is_comment(cells: Row) -> bool:
    is_marked = re.match(r"# |#[^\W\d]{4,}", cells[0]) and cell_kind(cells[0]) == "text"
    return bool(is_marked) and "number" not in map(cell_kind, cells)


def _has_units(cells: Row) -> bool:
    """Whether some cell is a unit and no name."""
    return any(
        not without_unit(cell)
        or unit_named(cell)
        or (looks_like_a_unit(cell) and not re.search(r"[\s_(\[]", cell))
        for cell in cells
        if cell_kind(cell) == "text" and cell.lower() not in ("hour", "hours")
    )


def _is_under_header(cells: Row, header: Row, kinds: Kinds) -> bool:
    """Without times, a row with no value may be a damaged step, so it must show that it is none."""
    if any(cell_kind(cell) in _VALUES for cell in cells):
        return False
    is_timed = "time" in kinds.values() or _names_times(header)
    return is_timed or _has_units(cells) or _is_rule(cells) or _is_comment(cells)


def _footer_start(sheet: Table, first: int, kinds: Kinds, expected: Expected) -> int:
    """The first total or remark after the last usual row. A damaged row stays, to be reported."""
    if first >= len(sheet):
        return len(sheet)
    first_label = sheet.columns[0].text(first)

    def is_summary(label: str) -> bool:
        is_statistic = not expected.named_rows and _STATISTIC.fullmatch(label)
        return label != first_label and bool(is_total(label) or is_statistic)

    start = len(sheet)
    for row in reversed(range(max(first + 1, len(sheet) - _EDGE_ROWS), len(sheet))):
        cells = sheet.row(row)
        found = {at: cell_kind(cells[at]) for at in kinds}
        filled = {at: kind for at, kind in found.items() if kind != "missing"}
        if filled and filled.items() <= kinds.items():
            has_time = "time" in filled.values()
            if not any(map(is_summary, cells[:1] if has_time or found == kinds else cells)):
                break
        texts = [cell for cell in cells if cell_kind(cell) == "text"]
        is_remark = not set(filled.values()) & set(_VALUES) and any(
            re.match(r"\D|\d+ [^\W\d]{4}", text) for text in texts
        )
        is_apart = sheet.lines[row] > sheet.lines[row - 1] + 1 and "time" in kinds.values() and texts
        if is_remark or is_apart or any(map(is_summary, texts)):
            start = row
    return start


def _without_asides(sheet: Table, rows: IntArray, header: Row | None) -> IntArray:
    """Without comments, and without the header again where files were joined."""
    suspect = pc.starts_with(sheet.columns[0].cells.take(rows), "#")
    if header is not None:
        at = next(at for at, cell in enumerate(header) if cell)
        suspect = pc.or_(suspect, pc.equal(sheet.columns[at].cells.take(rows), header[at]))
    asides = [
        row for row in rows[np.asarray(suspect)] if (cells := sheet.row(row)) == header or _is_comment(cells)
    ]
    return np.setdiff1d(rows, asides) if asides else rows


def _check_widths(table: Table, header: Row | None, header_width: int | None, expected: Expected) -> None:
    """A line with a field too many or too few has its values in the wrong columns."""
    assert table.widths is not None
    usual = int(np.bincount(table.widths).argmax())
    named = usual if header is None else max(at for at, cell in enumerate(header) if cell) + 1
    ragged = np.zeros(len(table), dtype=np.bool_)
    for column in table.columns[named:]:
        is_filled = np.asarray(pc.not_equal(column.cells, ""))
        ragged |= is_filled & ((column.position > (header_width or usual)) | (table.widths > usual))
    if not expected.named_rows and named > 2:
        ragged |= (table.widths < min(named, usual)) & (table.widths > 1)
    if ragged.any():
        row = int(np.argmax(ragged))
        fix = "quote a number that holds the separator, or remove the extra field"
        fix = "add the missing one" if table.widths[row] < named else fix
        raise table.error(f"it has {table.widths[row]} fields and the header {named}; {fix}", row)
