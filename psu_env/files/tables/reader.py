"""One entry for every kind of table. A file's kind is told from its content, whatever its name."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.delimited import read_delimited, unpasted
from psu_env.files.tables.frames import read_netcdf, read_parquet, table_of_object
from psu_env.files.tables.layout import Expected, find_table
from psu_env.files.tables.long_rows import rows_where
from psu_env.files.tables.raw_text import check_bytes, decode, read_bytes
from psu_env.files.tables.table import Table, check_size
from psu_env.files.tables.workbook import read_sheets
from psu_env.messages import listed, note, quoted
from psu_env.scenario import limits

_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_NETCDF = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02")
_SPARE_ROWS = 1000  # for titles and footers


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def read_table(
    given: Any,
    what: str,
    options: ReadOptions,
    expected: Expected,
    fit: Callable[[Table], int],
    most_rows: int = limits.TABLE_ROWS,
) -> Table:
    """Read a path or an object. Of several sheets, the one with the best `fit` above zero is taken."""
    if is_path(given):
        table = _table_of_file(str(given), what, options, expected, fit, most_rows + _SPARE_ROWS)
    else:
        options.refuse(what, "is not a file, so it has no sheets or lines", "sheet", "header_row")
        table = table_of_object(what, given)
    for text in table.notes:
        table.note(text)
    return rows_where(replace(table, options=options))


def _table_of_file(
    source: str,
    what: str,
    options: ReadOptions,
    expected: Expected,
    fit: Callable[[Table], int],
    most_rows: int,
) -> Table:
    with damage_reported(source, "archive or workbook"):
        data = _unpacked(source, read_bytes(source, limits.TABLE_FILE_BYTES))
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: is an old .xls workbook, or one with a password; save it as xlsx or CSV")
    if data.startswith((_ZIP, _PARQUET, *_NETCDF)):
        options.refuse(source, "is not a text file", "encoding")
    if data.startswith(_ZIP):
        with damage_reported(source, "xlsx workbook"):
            sheets = read_sheets(source, data, options, most_rows)
        sheets = {name: unpasted(sheet, most_rows) for name, sheet in sheets.items()}
        return _best_sheet(source, sheets, what, options, expected, fit)
    options.refuse(source, "is not a workbook, so it has no sheets", "sheet")
    if data.startswith((_PARQUET, *_NETCDF)):
        options.refuse(source, "names its columns itself", "header_row")
    if data.startswith(_PARQUET):
        with damage_reported(source, "Parquet file"):
            return read_parquet(source, data, most_rows)
    if data.startswith(_NETCDF):
        with damage_reported(source, "NetCDF file"):
            return read_netcdf(source, data)
    check_size(source, data.count(b"\n") or data.count(b"\r"), 1, most_rows)
    sheet = read_delimited(source, decode(source, data, options.encoding), most_rows, options.header_row)
    return find_table(unpasted(sheet, most_rows), expected, options)


@contextmanager
def damage_reported(source: str, kind: str) -> Iterator[None]:
    """The libraries for binary formats raise nearly anything at a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = quoted(str(error).strip().split("\n")[0] or type(error).__name__)
        raise InputError(
            f"{source}: is not a whole, readable {kind} ({reason}); save or export it again"
        ) from error


def _unpacked(source: str, data: bytes) -> bytes:
    """The content of a gzip file, or of a zip archive with one file in it."""
    most_bytes = limits.TABLE_FILE_BYTES
    if data.startswith(_GZIP):
        check_bytes(source, int.from_bytes(data[-4:], "little") * (len(data) > 2**17), most_bytes)
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes + 1)
        check_bytes(source, len(data), most_bytes)
    if not data.startswith(_ZIP):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [file for file in archive.infolist() if not re.search("^__MACOSX|/$", file.filename)]
        size = sum(file.file_size for file in files)
        check_bytes(source, size, most_bytes if len(files) == 1 else limits.UNPACKED_BYTES)
        if len(files) == 1 and not (content := archive.read(files[0])).startswith(_ZIP):
            return content
        if "[Content_Types].xml" in archive.namelist():
            return data
    raise InputError(
        f"{source}: is an archive or a workbook, but not xlsx; unpack it, or save it as xlsx or CSV"
    )


def _best_sheet(
    source: str,
    sheets: dict[str, Table],
    what: str,
    options: ReadOptions,
    expected: Expected,
    fit: Callable[[Table], int],
) -> Table:
    if len(sheets) == 1:
        return find_table(next(iter(sheets.values())), expected, options)
    tables = {}
    for name, sheet in sheets.items():
        with suppress(InputError):  # a sheet of notes
            tables[name] = find_table(sheet, expected, options)
    fits = {name: fit(table) for name, table in tables.items()}
    if fits.get(expected.sheet):
        return tables[expected.sheet]
    best = [name for name, score in fits.items() if score == max(fits.values()) > 0]
    if len(best) != 1:
        fix = options.advice("sheet", f"one of {listed(best or sheets)}")
        raise InputError(f"{source}: it is not clear which sheet holds the {what}; {fix}")
    note(
        source,
        f"took the {what} from sheet {quoted(best[0])}; for another, {options.advice('sheet', 'its name')}",
    )
    return tables[best[0]]
