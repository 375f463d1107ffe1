"""Find the table among a sheet's rows: titles above it, its header, a row of units, and footers below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from psu_env.files.tables.cells import STORED_NUMBER, cell_kind
from psu_env.files.tables.table import IntArray, Table
from psu_env.files.tables.time.headers import hours_across, role_of
from psu_env.files.tables.units import is_unit
from psu_env.messages import quoted

_EDGE_ROWS = 120  # how far from either end a header or footer is looked for
_VALUES = ("number", "time")
_TOTAL = re.compile(
    r"(?i)(?:(?:\w+ |sub-?)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert"
    r"|合計|合计|總計|总计|小計|平均)(?: \(?[^\W\d]+\)?)?[:.]?"
)
_STATISTIC = re.compile(r"(?i)(?:median|min|max|minimum|maximum|peak|count)(?: \(?[^\W\d]+\)?)?[:.]?")
_FORMAT_HINT = re.compile(
    r"(?i)[\[(].*[\])]|.*(?:yyyy|hh:mm|jjjj).*|utc|local(?: time)?|iso ?8601|units?:?"
    r"|\d\d?n"  # a numeric column's width, in the stream gauge files of the USGS
)


@dataclass(frozen=True)
class Expected:
    """What a reader knows of its table beforehand."""

    is_name: Callable[[str], bool]  # of a header cell that it knows
    always_named: bool = False  # whether the header must hold such names
    named_rows: bool = False  # whether each row is a thing, which may be called Peak and leave out last cells
    sheet: str = ""  # the name of the sheet that we write such a table on


def find_table(sheet: Table, expected: Expected) -> Table:
    """The sheet's body, under its header's names."""
    head = [sheet.row(row) for row in range(min(len(sheet), _EDGE_ROWS))]
    names = [sum(map(expected.is_name, map(_bare, cells))) for cells in head]
    if expected.always_named and max(names) > 0:
        scores = [count and count + _has_time_name(cells) for count, cells in zip(names, head, strict=True)]
        header: int | None = scores.index(max(scores))
    else:  # hours for headers look like values
        header = next((row for row, cells in enumerate(head[:20]) if _is_day_across(cells)), None)
    kinds = _usual_kinds(head if header is None else head[header + 1 :])
    if header is None:
        header = _header_above_values(head, kinds, names)
    first = 0 if header is None else header + 1
    if header is not None and len(kinds) > 2 and not any(head[header][1:]):
        header = None  # one word above many columns is a title
    units = [""] * len(sheet.columns)
    while header is not None and first < len(head) and _is_under_header(head[first], head[header]):
        units = [unit or _bare(cell) for unit, cell in zip(units, head[first], strict=True)]
        first += 1
    end = _footer_start(sheet, first, kinds, expected)
    rows = _without_asides(sheet, np.arange(first, end), None if header is None else head[header])
    if not len(rows):
        raise sheet.error("has no rows of values; give a header, then a row for each entry")
    table = sheet.take(rows)
    notes = []
    if header is None and not expected.always_named:
        notes.append(f"has no header, so {table.place(0)} was read as values")
    if end < len(sheet):
        shown = quoted(_bare(next(cell for cell in sheet.row(end) if cell)))
        notes.append(f"left out what follows the table, from {sheet.place(end)} ({shown})")
    if header is not None and sheet.widths is not None:
        _check_widths(table, head[header], int(sheet.widths[header]), expected)
    elif sheet.widths is not None:
        width = int(np.bincount(sheet.widths[rows]).argmax())
        _check_widths(table, ["?"] * width, width, expected)
    headers = _implied_headers(table) if header is None else [_bare(cell) for cell in head[header]]
    if not expected.is_name(headers[0]):
        headers[0] = headers[0].removeprefix("# ")  # as NumPy writes one
    columns = (replace(c, header=headers[at], unit=units[at]) for at, c in enumerate(table.columns))
    title = "\n".join(_bare(cell) for cells in head[: first if header is None else header] for cell in cells)
    return replace(table, columns=tuple(columns), title=title, notes=tuple(notes))


def _implied_headers(table: Table) -> list[str]:
    """None, unless the rows begin with a year, a month and a day."""
    is_date = re.fullmatch(r"(19|20)\d\d [01]?\d [0-3]?\d", " ".join(map(_bare, table.row(0)[:3])))
    return (["year", "month", "day"] * bool(is_date) + [""] * len(table.columns))[: len(table.columns)]


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text[:50]))


def _is_statistic(text: str) -> bool:
    return is_total(text) or bool(_STATISTIC.fullmatch(text))


def _bare(cell: str) -> str:
    return cell.removeprefix(STORED_NUMBER)


def _usual_kinds(rows: Sequence[list[str]]) -> dict[int, str]:
    """The columns that hold a number or a time in the most common kind of row."""
    patterns = Counter(
        tuple((at, kind) for at, kind in enumerate(map(cell_kind, cells)) if kind in _VALUES)
        for cells in rows
    )
    del patterns[()]
    return dict(
        max(patterns, key=lambda pattern: (patterns[pattern] * len(pattern), len(pattern)), default=())
    )


def _has_time_name(cells: list[str]) -> bool:
    return any(role_of(cell) in ("stamp", "hour") and not is_unit(cell) for cell in cells)


def _is_day_across(cells: list[str]) -> bool:
    return cell_kind(cells[0]) != "time" and bool(hours_across([_bare(cell) for cell in cells]))


def _is_rule(cells: list[str]) -> bool:
    line = "".join(cells)[:500].replace(" ", "")
    return bool(re.fullmatch(r"[-=:+_]*[-=_]{3}[-=:+_]*", line)) and "-" not in cells


def _is_units(cells: list[str]) -> bool:
    if any(cell_kind(cell) in _VALUES for cell in cells):
        return False
    return any(is_unit(cell) or _FORMAT_HINT.fullmatch(cell[:50]) for cell in cells)


def _is_under_header(cells: list[str], header: list[str]) -> bool:
    """Units or a rule. Dashes alone stand for no unit, if a row of values would have had a time."""
    return _is_units(cells) or _is_rule(cells) or (set(cells) <= {"", "-"} and _has_time_name(header))


def _header_above_values(head: list[list[str]], kinds: dict[int, str], names: list[int]) -> int | None:
    """The nearest row of labels above the first usual row. Any between are damaged rows, and are kept."""
    if not kinds or (head[0][0], *map(_bare, head[0][1:2])) == ("", "0"):  # pandas numbers unnamed columns
        return 0
    found: list[list[str]] = [[cell_kind(cells[at]) for at in kinds] for cells in head]
    labels: list[int] = []  # nearest first
    for row in reversed(range(found.index(list(kinds.values())))):
        if _is_rule(head[row]):
            continue
        is_label = "text" in found[row] and not set(found[row]) & set(_VALUES)
        if is_label or ("time" not in found[row] and _has_time_name(head[row]) and not labels):
            labels.append(row)
        elif labels:
            break
    if not labels:  # a title that is just a year or a date looks like a value
        return next((at for at, row in enumerate(head[:4]) if names[at] and not row[0][:1].isdigit()), None)

    def merit(row: int) -> tuple[bool, bool, int, int]:
        cells = head[row]
        filled = sum(bool(cells[at]) for at in kinds)
        covers = 2 * filled >= len(kinds) + (len(kinds) > 1 and not cells[max(kinds)])
        is_header = _has_time_name(cells) or not _is_units(cells)
        return covers, is_header, min(names[row], 1) + _has_time_name(cells), row

    return max(labels[:3], key=merit)


def _footer_start(sheet: Table, first: int, kinds: dict[int, str], expected: Expected) -> int:
    """Where totals and remarks begin. A last row that is merely damaged stays, to be reported."""
    time_columns = [at for at, kind in kinds.items() if kind == "time"]
    start = len(sheet)
    for row in reversed(range(max(first + 1, len(sheet) - _EDGE_ROWS), len(sheet))):
        cells = sheet.row(row)
        found = [cell_kind(cells[at]) for at in kinds]
        texts = [cell for cell in cells if cell_kind(cell) == "text"]
        # In a row with all its values, a word such as Peak is a label, unless it newly heads the row.
        is_whole = found == list(kinds.values())
        labels = [text for text in cells[:1] if text != sheet.columns[0].text(first)] if is_whole else texts
        is_summary = any(map(is_total if expected.named_rows else _is_statistic, labels))
        is_apart, has_number = sheet.lines[row] > sheet.lines[row - 1] + 1, "number" in found
        if any(cell_kind(cells[at]) == "time" for at in time_columns):
            if has_number or len(kinds) == 1 or not is_apart:  # or else it is a dated remark
                break
            is_apart = False
        if has_number and not is_summary and "text" not in found:
            break
        is_remark = not has_number and any(re.match(r"\D|\d+ [^\W\d]{4}", text) for text in texts)
        if is_summary or is_remark or (is_apart and time_columns and texts):
            start = row
        elif not time_columns and len(sheet.columns) > 1 and has_number:
            break
    return start


def _without_asides(sheet: Table, rows: IntArray, header: list[str] | None) -> IntArray:
    """Without comments, and without the header again where files were joined."""
    firsts = sheet.columns[0].cells.take(rows)
    suspect = pc.starts_with(firsts, "#")
    if header is not None:
        at = next(at for at, cell in enumerate(header) if cell)
        suspect = pc.or_(suspect, pc.equal(sheet.columns[at].cells.take(rows), header[at]))
    keep = np.ones(len(rows), dtype=np.bool_)
    for index in np.flatnonzero(suspect.to_numpy(zero_copy_only=False)):
        cells = sheet.row(rows[index])
        is_marked = re.match(r"# |#[^\W\d]{4,}", cells[0]) and cell_kind(cells[0]) == "text"
        keep[index] = cells != header and not (is_marked and "number" not in map(cell_kind, cells))
    return rows[keep]


def _check_widths(table: Table, header: list[str], width: int, expected: Expected) -> None:
    """A line with a field too many or too few has its values in the wrong columns."""
    assert table.widths is not None
    named = max(at for at, cell in enumerate(header) if cell) + 1
    usual = int(np.bincount(table.widths).argmax())
    ragged = np.zeros(len(table), dtype=np.bool_)
    for column in table.columns[named:]:
        filled = pc.not_equal(column.cells, "").to_numpy(zero_copy_only=False)
        ragged |= filled & ((column.position > width) | (table.widths > usual))
    if not expected.named_rows and named > 2:
        ragged |= (table.widths < min(named, usual)) & (table.widths > 1)
    if ragged.any():
        row = int(np.argmax(ragged))
        fix = "quote a number that holds the separator, or remove the extra field"
        fix = "add the missing one" if table.widths[row] < named else fix
        raise table.error(f"it has {table.widths[row]} fields and the header {named}; {fix}", row)
