"""Delimited text: find the separator, and split the lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

from psu_env.errors import InputError
from psu_env.files.tables.cells import cell_kind
from psu_env.files.tables.table import Table, check_size, table_of_rows

# A comma comes last, since it is also found inside numbers.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 300
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_GUARDED_FORMULA = re.compile(r"'+[=+\-@\t\r]")
_ONE_COLUMN = "\0"  # a separator that no text holds


def read_delimited(source: str, text: str, most_rows: int) -> Table:
    if re.match(r"\s*(?:<\?xml|<!doctype|<html|<table|\{\s*\"|\[\s*[{\[]|%PDF)", text[:200], re.IGNORECASE):
        raise InputError(f"{source}: holds HTML, XML, JSON or PDF, and not a table; export it as CSV or xlsx")
    check_size(source, text.count("\n") or text.count("\r"), 1, most_rows)
    sample = [line[:20_000] for line in islice(_lines(text), _SAMPLE_LINES) if line.strip()]
    declared = re.fullmatch(r'(?i)"?sep=(.)"?[,;\t]*', "".join(sample[:1]).rstrip("\r\n"))
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(sample)
    rows = _spaced_rows(text, sample) if separator == " " else _rows(source, text, separator)
    table = table_of_rows(source, rows, most_rows)
    return replace(table, line_word="line", separator=separator.replace(_ONE_COLUMN, ""))


def unpasted(table: Table, most_rows: int) -> Table:
    """A CSV file that was opened with the wrong separator has each whole line in its first column."""
    if len(table.columns) == 1 and table.columns[0].kind != "number":
        with suppress(InputError):
            lines = (table.columns[0].text(row) for row in range(len(table)))
            inner = read_delimited(table.source, "\n".join(lines), most_rows)
            if len(inner) == len(table):
                return replace(inner, lines=table.lines, line_word=table.line_word)
    return table


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line.strip("\r\n")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _separator(sample: list[str]) -> str:
    # Titles and footers may hold any mark, so the lines with a digit in them count most.
    lines = [line for line in sample if re.search(r"\d", line) and not line.startswith("# ")] or sample
    counts = {mark: sum(len(_split(line, mark)) > 1 for line in lines) for mark in _SEPARATORS}
    if not lines or not (best := max(counts.values())) or best < len(lines) / 3:
        several = sum(len(line.split()) > 1 and _is_spaced_values(line) for line in lines)
        return " " if several > len(lines) / 2 else _ONE_COLUMN
    # Of marks that are in most lines, as the | of BZN|DE-LU is, the true one leaves the values whole.
    marks = [mark for mark in _SEPARATORS if counts[mark] >= 0.6 * best]
    separator = max(marks, key=lambda mark: _characters_in_values(lines[-20:], mark))
    return _ONE_COLUMN if separator == "," and _commas_are_in_numbers(sample) else separator


def _characters_in_values(lines: list[str], separator: str) -> int:
    cells = (cell for line in lines for cell in _split(line, separator))
    return sum(len(cell) + 1 for cell in cells if cell_kind(cell) in ("number", "time"))


def _is_spaced_values(line: str) -> bool:
    return cell_kind(line.strip().strip('"')) != "number" and "number" in map(cell_kind, line.split())


def _commas_are_in_numbers(sample: list[str]) -> bool:
    """One column of numbers like 16841,5, which would split into two."""
    is_number = [cell_kind(line.strip()) == "number" for line in sample]
    if sum(is_number) < len(sample) / 2:
        return False
    first = is_number.index(True)
    if first:
        header = _split(sample[first - 1], ",")
        is_one_name = re.match(r"(?i)(?![ht])[^,]+, \S", sample[first - 1].lstrip(' "'))  # Load, MW
        return len(header) == 1 or bool(is_one_name)
    wholes = [line.split(",")[0].strip() for line in sample]
    steps = (int(later[:9]) - int(whole[:9]) for whole, later in pairwise(wholes))
    return not (all(map(str.isdecimal, wholes)) and set(steps) <= {1, -23})  # or they count hours


def _rows(source: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == _ONE_COLUMN:
        # This is how pandas writes a missing value, and it must not pass for an empty line.
        text = re.sub(r'(?m)^""(?=\r?$)', "NaN", text)
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line, guarded = 1, "'" in text
    try:
        for fields in reader:
            cells = [field.strip() for field in fields]
            if reader.line_num > line and any(
                cell.count("\n") + cell.count("\r") > 5 or cell.count(separator) > 1 for cell in cells
            ):
                raise csv.Error
            if guarded:
                cells = [cell[1:] if _GUARDED_FORMULA.match(cell) else cell for cell in cells]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}: line {line}: a quote is never closed, or a field is far too long; correct it"
        ) from None


def _spaced_rows(text: str, sample: list[str]) -> Iterable[tuple[int, list[str]]]:
    """Columns set apart by spaces. A date and its clock are one field, unless the header names both."""

    def split(line: str, join_clock: bool) -> list[str]:
        line = re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", line) if join_clock else line
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', re.sub(r" (?=[\[(])", "", line))]

    width = Counter(len(split(line, False)) for line in sample).most_common(1)[0][0]
    join_clock = not any(len(split(line, False)) == width and not _is_spaced_values(line) for line in sample)
    return ((number, split(line, join_clock)) for number, line in enumerate(_lines(text), start=1))
