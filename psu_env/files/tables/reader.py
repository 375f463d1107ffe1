"""One entry for every kind of table. A file's kind is told from its content, whatever its name."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.delimited import read_delimited, unpasted
from psu_env.files.tables.frames import read_netcdf, read_parquet, table_of_object
from psu_env.files.tables.layout import Expected, find_table
from psu_env.files.tables.raw_text import check_bytes, decode, existing_path, read_bytes, unreadable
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
    if not is_path(given):
        return table_of_object(what, given)
    source, most_rows = str(given), most_rows + _SPARE_ROWS
    _check_line_count(source, existing_path(given, limits.TABLE_FILE_BYTES), most_rows)
    with damage_reported(source, "archive or workbook"):
        data = _unpacked(source, read_bytes(given, limits.TABLE_FILE_BYTES))
    if options.sheet is not None and not data.startswith(_ZIP):
        raise InputError(
            f"{source}: is not a workbook, so it has no sheet {quoted(options.sheet)}; leave out --sheet"
        )
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: is an old .xls workbook, or one with a password; save it as xlsx or CSV")
    if data.startswith(_PARQUET):
        with damage_reported(source, "Parquet file"):
            return read_parquet(source, data, most_rows)
    if data.startswith(_NETCDF):
        with damage_reported(source, "NetCDF file"):
            return read_netcdf(source, data)
    if data.startswith(_ZIP):
        with damage_reported(source, "xlsx workbook"):
            sheets = read_sheets(source, data, options.sheet, most_rows)
        table = _best_sheet(source, sheets, expected, fit, what)
    else:
        sheet = read_delimited(source, decode(source, data, options.encoding), most_rows)
        table = find_table(unpasted(sheet, most_rows), expected)
    for text in table.notes:
        table.note(text)
    return table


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


def _check_line_count(source: str, path: Path, most_rows: int) -> None:
    """Refuse a text file with too many rows or cells, holding only a piece of it at a time."""
    if not path.is_file() or path.stat().st_size <= most_rows:
        return
    lines = fields = 0
    try:
        with path.open("rb") as file:
            if file.peek(8).startswith((_ZIP, _GZIP, _PARQUET, *_NETCDF)):
                return
            while piece := file.read(2**20):
                lines += piece.count(b"\n") or piece.count(b"\r")
                fields += max(piece.count(b";"), piece.count(b"\t")) or piece.count(b",")
                check_size(source, lines, 1 + fields // max(lines + 1, 1), most_rows)
    except OSError as error:
        raise unreadable(source, error) from None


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
    source: str, sheets: dict[str, Table], expected: Expected, fit: Callable[[Table], int], what: str
) -> Table:
    if len(sheets) == 1:
        return find_table(next(iter(sheets.values())), expected)
    tables = {}
    for name, sheet in sheets.items():
        with suppress(InputError):  # a sheet of notes
            tables[name] = find_table(sheet, expected)
    fits = {name: fit(table) for name, table in tables.items()}
    if fits.get(expected.sheet):
        return tables[expected.sheet]
    best = [name for name, score in fits.items() if score == max(fits.values()) > 0]
    if len(best) != 1:
        fix = f"give --sheet one of {listed(best or sheets)}"
        raise InputError(f"{source}: it is not clear which sheet holds the {what}; {fix}")
    note(source, f"took the {what} from sheet {quoted(best[0])}; --sheet chooses another")
    return tables[best[0]]
