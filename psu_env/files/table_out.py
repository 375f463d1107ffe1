"""Write a table whole, at full precision, with users' names kept as text."""

from __future__ import annotations

import io
import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.atomic import atomic_path

__all__ = ["Sheet", "check_table_path", "write_table", "write_workbook"]

_SEPARATORS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
_ENDINGS = (*_SEPARATORS, ".xlsx", ".parquet", ".nc")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NOT_IN_XML = re.compile("[\x01-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_WORKBOOK_ROWS = 1_048_575


class Sheet(NamedTuple):
    """A table without its index, and how many decimals each column shows. Every digit is kept beneath."""

    frame: pd.DataFrame
    decimals: Mapping[str, int]


def check_table_path(path: str | os.PathLike[str]) -> str:
    """The path's ending, if it is one that can be written."""
    ending = Path(path).suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(
            f"{path}: cannot be written as a table; end its name in one of {', '.join(_ENDINGS)}"
        )
    return ending


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV, TSV, xlsx, Parquet or NetCDF, by the path's ending. An index is written if it has a name."""
    ending = check_table_path(path)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    if ending == ".xlsx":
        write_workbook({"table": Sheet(frame, {})}, path)
        return
    with atomic_path(path) as temporary:
        if ending == ".parquet":
            frame.rename(columns=str).to_parquet(temporary, index=False)
        elif ending == ".nc":
            _write_netcdf(frame, temporary)
        else:
            _write_delimited(_with_times_as_text(frame, zoned_only=False), temporary, _SEPARATORS[ending])


def _with_times_as_text(frame: pd.DataFrame, zoned_only: bool) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for position, (_, values) in enumerate(frame.items()):
        if values.dtype.kind == "M" and values.dt.tz is not None:
            frame.isetitem(position, [None if pd.isna(time) else time.isoformat() for time in values])
        elif values.dtype.kind == "M" and not zoned_only:
            frame.isetitem(
                position, values.dt.strftime("%Y-%m-%d %H:%M" + ":%S" * bool(values.dt.second.any()))
            )
    return frame


def _guarded(value: Any) -> Any:
    """An apostrophe stops a spreadsheet from running a cell as a formula. Our reader drops it again."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_delimited(frame: pd.DataFrame, path: Path, separator: str) -> None:
    for position, (_, values) in enumerate(frame.items()):
        if values.dtype.kind not in "biuf":
            frame.isetitem(position, values.astype(object).map(_guarded))
    frame.rename(columns=_guarded).to_csv(
        path, sep=separator, index=False, lineterminator="\n", errors="replace", compression=None
    )


def write_workbook(sheets: Mapping[str, Sheet], path: str | os.PathLike[str]) -> None:
    """Write each sheet under its title."""
    from openpyxl import Workbook

    if any(len(sheet.frame) > _WORKBOOK_ROWS for sheet in sheets.values()):
        raise InputError(f"{path}: a workbook holds only {_WORKBOOK_ROWS:,} rows; write CSV or Parquet")
    book, content = Workbook(write_only=True), io.BytesIO()
    with atomic_path(path) as temporary:
        for title, (frame, decimals) in sheets.items():
            _fill_sheet(book.create_sheet(title), _with_times_as_text(frame, zoned_only=True), decimals)
        book.save(content)
        temporary.write_bytes(content.getbuffer())


def _fill_sheet(sheet: Any, frame: pd.DataFrame, decimals: Mapping[str, int]) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "B2"
    headings = [_cell(sheet, str(name)) for name in frame.columns]
    for number, heading in enumerate(headings, start=1):
        width = 26 if number == 1 else min(max(len(heading.value) + 3, 14), 40)
        sheet.column_dimensions[get_column_letter(number)].width = width
        heading.font = Font(bold=True)
        heading.alignment = Alignment(horizontal="right")
    forms = [f"#,##0.{'0' * decimals[name]}".rstrip(".") if name in decimals else None for name in frame]
    try:
        sheet.append(headings)
        for row in frame.itertuples(index=False, name=None):
            sheet.append([_cell(sheet, value, form) for value, form in zip(row, forms, strict=True)])
        sheet.close()
    except OSError:
        with suppress(Exception):  # or its scratch file fails again, aloud, when it is collected
            sheet._writer.close()
        raise


def _cell(sheet: Any, value: Any, number_format: str | None = None) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, str):
        text = _NOT_IN_XML.sub(lambda code: f"_x{ord(code[0]):04X}_", value.replace("\0", ""))
        made = WriteOnlyCell(sheet, text)
        made.data_type = "s"
        if _FORMULA.match(value):
            made.quotePrefix = True  # so that it stays text when it is edited, too
        return made
    if isinstance(value, float | np.floating) and math.isfinite(value):
        made = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl would drop the 17th digit
        made.data_type = "n"
        made.number_format = number_format or "General"
        return made
    if isinstance(value, date) and not pd.isna(value):
        made = WriteOnlyCell(sheet, value)
        made.number_format = "ddd yyyy-mm-dd" + " hh:mm" * isinstance(value, datetime)
        return made
    if not pd.api.types.is_scalar(value):
        return _cell(sheet, str(value))
    return None if pd.isna(value) else str(value) if isinstance(value, float) else value


def _write_netcdf(frame: pd.DataFrame, path: Path) -> None:
    """A variable for each column. `long_name` holds its name, which NetCDF may not allow."""
    import xarray as xr

    dataset = xr.Dataset()
    along = str(frame.columns[0]) if frame.columns[0] in ("time", "hour") else "row"
    for position, (name, values) in enumerate(frame.items()):
        if values.dtype.kind == "M" and values.dt.tz is not None:
            dataset.attrs["timezone"] = str(values.dt.tz)
            values = values.dt.tz_convert(None)
        is_plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", str(name)) and not re.fullmatch(
            r"row|column_\d+", str(name)
        )
        array = (
            values.to_numpy()
            if values.dtype.kind in "biufM"
            else np.array(values.fillna("").tolist(), dtype=str)
        )
        dataset[str(name) if is_plain else f"column_{position}"] = (along, array, {"long_name": str(name)})
    path.write_bytes(dataset.to_netcdf(engine="h5netcdf"))  # HDF5 itself can crash on a full disk
