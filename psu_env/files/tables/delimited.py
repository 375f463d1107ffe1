"""Delimited text: choose the separator, and let pyarrow split the lines."""

from __future__ import annotations

import re
import statistics
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from psu_env.errors import InputError
from psu_env.files.tables.cells import cell_kind
from psu_env.files.tables.table import IntArray, Table, check_size, table_of_cells

_ONE_COLUMN = "\x1f"  # a separator that no table holds
_SAMPLE_LINES = 300
_MOST_LINES_IN_A_CELL = 6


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
    text = re.sub(f'(?<=[{separator}]) +"', '"', text) if ' "' in text else text
    cells, widths = _split(source, text, separator, usual_width, most_rows)
    if "'" in text:  # an apostrophe keeps a name from being taken for a formula
        cells = [pc.replace_substring_regex(column, r"^'('*[=+\-@\t\n])", r"\1") for column in cells]
    table = table_of_cells(source, cells, _line_numbers(source, cells, separator), widths)
    return replace(table, line_word="line", separator=separator if widths.max() > 1 else "")


def unpasted(table: Table, most_rows: int) -> Table:
    """A CSV file that was opened with the wrong separator has each whole line in its first column."""
    if len(table.columns) == 1 and table.columns[0].kind != "number":
        with suppress(InputError):
            lines = (table.columns[0].text(row) for row in range(len(table)))
            inner = read_delimited(table.source, "\n".join(lines), most_rows)
            if len(inner) == len(table):
                return replace(inner, lines=table.lines, line_word=table.line_word)
    return table


def _split(
    source: str, text: str, separator: str, usual_width: int, most_rows: int
) -> tuple[list[pa.Array], IntArray]:
    """The columns, and each row's count of fields.

    pyarrow takes rows of one width, so the others, such as titles, are padded and read in a second pass.
    """
    others: list[csv.InvalidRow] = []

    def set_aside(row: csv.InvalidRow) -> str:
        others.append(row)
        return "skip"

    def read(text: str, width: int) -> pa.Table:
        data, names = text.encode() + b"\n", [str(at) for at in range(width)]
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )

    check_size(source, text.count("\n"), usual_width, most_rows)
    table = read(text, usual_width)
    widths = np.full(len(table) + len(others), usual_width)
    if others:
        places = np.array([row.number - 1 for row in others])
        widths[places] = [row.actual_columns for row in others]
        check_size(source, len(widths), width := int(widths.max()), most_rows)
        padded = read("\n".join(row.text + separator * (width - row.actual_columns) for row in others), width)
        if len(padded) != len(places):  # the last of them ran on to the end of the file
            raise _open_quote(source, places[-1] + 1)
        order = np.argsort([*np.delete(np.arange(len(widths)), places), *places])
        table = pa.concat_tables([table, padded], promote_options="default").take(order)
    return [column.combine_chunks().fill_null("") for column in table.columns], widths


def _line_numbers(source: str, cells: list[pa.Array], separator: str) -> IntArray:
    """Where each row begins. A quoted cell may have a few lines, but more are rows that a quote swallowed."""
    breaks = np.zeros(len(cells[0]), dtype=np.int64)
    is_open = np.zeros(len(breaks), dtype=np.bool_)
    for column in cells:
        if (count := np.asarray(pc.count_substring(column, "\n"))).any():
            has_fields = np.asarray(pc.count_substring(column, separator)) > 1
            is_open |= (count >= _MOST_LINES_IN_A_CELL) | ((count > 0) & has_fields)
            breaks += count
    lines = np.cumsum(breaks + 1) - breaks
    if is_open.any():
        raise _open_quote(source, lines[np.argmax(is_open)])
    return lines


def _open_quote(source: str, line: int) -> InputError:
    return InputError(f"{source}: line {line}: a quote is never closed; correct it")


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
