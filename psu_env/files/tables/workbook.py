"""The sheets of an xlsx workbook, as tables of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.cells import STORED_NUMBER
from psu_env.files.tables.table import Table, check_size, table_of_rows
from psu_env.messages import listed, name_key, quoted


def read_sheets(source: str, data: bytes, options: ReadOptions, most_rows: int) -> dict[str, Table]:
    """The sheet of the options or, with none named, every visible sheet that has cells."""
    import openpyxl

    data_only = not _has_stale_formulas(data)
    with (
        warnings.catch_warnings(action="ignore"),  # of styles and extensions, which hold no values
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)) as book,
    ):
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if options.sheet is not None:
            sheets = [one for one in book.worksheets if name_key(one.title) == name_key(str(options.sheet))]
            if not sheets:
                fix = options.advice("sheet", f"one of {listed(book.sheetnames)}")
                raise InputError(f"{source}: has no sheet {quoted(options.sheet)}; {fix}")
        tables = {}
        for sheet in sheets:
            name = source if len(book.worksheets) == 1 else f"{source}, sheet {quoted(sheet.title)}"
            if table := table_of_rows(name, _rows(name, sheet), most_rows):
                tables[sheet.title] = replace(table, widths=None)  # a sheet's cells cannot slip sideways
    if not tables:
        raise InputError(f"{source}: has no cells in it; give a workbook with a table")
    return tables


def _rows(source: str, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        check_size(source, number, 1)  # a sheet's formats may reach far below its values, and to their right
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells


def _has_stale_formulas(data: bytes) -> bool:
    """A program that writes formulas stores no results, or zeros, and leaves them to the spreadsheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive, suppress(KeyError):
        return bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', archive.read("xl/workbook.xml")))
    return False


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return STORED_NUMBER + repr(value)
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # 24:00 is stored as the first day
        value = value - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return re.sub("_x00(0[1-9A-F]|1[0-9A-F])_", lambda code: chr(int(code[1], 16)), str(value)).strip()
