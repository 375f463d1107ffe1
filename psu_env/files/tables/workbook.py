"""The sheets of an xlsx workbook, as tables of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from contextlib import closing, suppress
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.cells import STORED_NUMBER
from psu_env.files.tables.table import Table, check_size, table_of_cells
from psu_env.messages import listed, name_key, quoted
from psu_env.scenario import limits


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
            if columns := _columns(name, sheet, most_rows):
                tables[sheet.title] = table_of_cells(name, columns, np.arange(len(columns[0])) + 1)
    if not tables:
        raise InputError(f"{source}: has no cells in it; give a workbook with a table")
    return tables


def _columns(source: str, sheet: Any, most_rows: int) -> list[pa.Array]:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, width = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        # A sheet's formats may reach far below its values.
        check_size(source, len(rows), width if cells else 1, most_rows if cells else limits.TABLE_ROWS)
    while rows and not rows[-1]:
        rows.pop()
    return [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")]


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
