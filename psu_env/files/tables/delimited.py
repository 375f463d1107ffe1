"""Delimited text: choose the separator, and let the standard library split the lines."""

from __future__ import annotations

import csv
import io
import re
import statistics
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from psu_env.errors import InputError
from psu_env.files.tables.cells import cell_kind
from psu_env.files.tables.table import Table, check_size, table_of_rows

_ONE_COLUMN = "\x1f"  # a separator that no table holds
_SAMPLE_LINES = 300
_MOST_LINES_IN_A_CELL = 6
_FORMULA_GUARD = re.compile(r"^'(?='*[=+\-@\t\n])")  # keeps a name from being taken for a formula


def read_delimited(source: str, text: str, most_rows: int, first_line: int | None = None) -> Table:
    """`first_line` is where the table is known to begin."""
    if re.match(r"\s*(?:<\?xml|<!doctype|<html|<table|\{\s*\"|\[\s*[{\[]|%PDF)", text[:200], re.IGNORECASE):
        raise InputError(f"{source}: holds HTML, XML, JSON or PDF, and not a table; export it as CSV or xlsx")
    # Joined files have a byte order mark at each join, and DOS ends a file with Ctrl-Z.
    text = re.sub(r"\r\r\n|\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    skipped = min((first_line or 1) - 1, most_rows)
    lines = text.split("\n", skipped + _SAMPLE_LINES)[skipped : skipped + _SAMPLE_LINES]
    sample = [line[:20_000] for line in lines if line.strip()]
    separator = _separator(sample)
    if separator == " ":
        text, separator = _with_tabs(text, sample), "\t"
    elif separator == _ONE_COLUMN:  # pandas writes a missing value as "", which is no empty line
        text = re.sub(r'(?m)^""$', "NaN", text)
    usual_width = statistics.mode(line.count(separator) + 1 for line in sample or [""])
    check_size(source, text.count("\n"), usual_width, most_rows)
    table = table_of_rows(source, _rows(source, text, separator), most_rows)
    if table is None:
        raise InputError(f"{source}: is empty; give a table with a header and a row for each entry")
    return replace(table, line_word="line", separator=separator if len(table.columns) > 1 else "")


def unpasted(table: Table, most_rows: int) -> Table:
    """A CSV file that was opened with the wrong separator has each whole line in its first column."""
    if len(table.columns) == 1 and table.columns[0].kind != "number":
        with suppress(InputError):
            lines = (table.columns[0].text(row) for row in range(len(table)))
            inner = read_delimited(table.source, "\n".join(lines), most_rows)
            if len(inner) == len(table):
                return replace(inner, lines=table.lines, line_word=table.line_word)
    return table


def _rows(source: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, and its cells.

    A quoted cell may have a few lines, but more are rows that a stray quote swallowed. The empty lines that
    are added make one in the last row show too.
    """
    lines = io.StringIO(text + "\n" * _MOST_LINES_IN_A_CELL)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    has_apostrophes = "'" in text
    line = 1
    with suppress(csv.Error):  # raised for a cell that runs on past the library's limit
        for cells in reader:
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                break
            yield line, [_FORMULA_GUARD.sub("", cell) for cell in cells] if has_apostrophes else cells
            line = reader.line_num + 1
        else:
            return
    raise InputError(f"{source}: line {line}: a quote is never closed, or a cell is too long; correct it")


def _holds_rows(cell: str, separator: str) -> bool:
    return cell.count("\n") >= _MOST_LINES_IN_A_CELL or ("\n" in cell and cell.count(separator) > 1)


def _separator(sample: list[str]) -> str:
    """The mark that leaves most of the text as whole numbers and times. Of equals, the first below."""
    lines = [line for line in sample if re.search(r"\d", line) and not line.startswith("# ")] or sample
    marks = [
        mark
        for mark in ("\t", ";", "|", ",", _ONE_COLUMN, " ")
        if mark == _ONE_COLUMN or sum(mark in line for line in lines) > len(lines) / 3
    ]
    if "," in marks and _commas_are_in_numbers(sample):
        marks.remove(",")
    labels = [line for line in sample if not re.search(r"\d", line)]
    if " " in marks and any(mark in line for mark in marks if mark != " " for line in labels):
        marks.remove(" ")  # the header has a better mark

    def characters_in_values(mark: str) -> int:
        fields = re.compile(f' *"(?:[^"]|"")*"|[^{mark}]+')
        cells = (cell.strip(' \t"') for line in lines[-30:] for cell in fields.findall(line[:1000]))
        values = (cell for cell in cells if cell_kind(cell) in ("number", "time"))
        return sum(len(value) + 1 for value in values if not value.endswith(","))

    return max(marks, key=characters_in_values)


def _commas_are_in_numbers(sample: list[str]) -> bool:
    """One column of numbers like 16841,5, which would split into two."""
    is_number = [cell_kind(line.strip()) == "number" for line in sample]
    if sum(is_number) < len(sample) / 2:
        return False
    if first := is_number.index(True):
        header = sample[first - 1].strip()
        is_name_and_unit = re.match(r'(?i)(?!"?[ht])[^,]+, \S', header)  # Load, MW; but not hour, load
        return "," not in re.sub('"[^"]*"', "", header) or bool(is_name_and_unit)
    wholes = [line.split(",")[0].strip() for line in sample]
    steps = (int(later[:9]) - int(whole[:9]) for whole, later in pairwise(wholes))
    return not (all(map(str.isdecimal, wholes)) and set(steps) <= {1, -23})  # or they count hours


def _with_tabs(text: str, sample: list[str]) -> str:
    """Columns set apart by spaces. A date and its clock are one field, unless the header names both."""

    def fields(line: str) -> list[str]:
        return re.findall(r'"[^"]*"|\S+', re.sub(r" (?=[\[(])", "", line))

    width = statistics.mode(len(fields(line)) for line in sample)
    if not any(len(row) == width and "number" not in map(cell_kind, row) for row in map(fields, sample)):
        text = re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", text)
    return "\n".join("\t".join(fields(line)) for line in text.split("\n"))
