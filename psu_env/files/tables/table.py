"""A table that remembers where each row came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.cells import STORED_NUMBER, CellKind, cell_kind
from psu_env.files.tables.units import unit_text
from psu_env.messages import note, quoted
from psu_env.scenario import FloatArray, limits

IntArray: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Column:
    position: int  # from 1
    cells: pa.Array  # trimmed text, where blank is ""; or numbers or times, as their source held them
    header: str = ""
    unit: str = ""  # from a row of units or an attribute
    zone: str | None = None  # of times that were stored with one

    @property
    def label(self) -> str:
        return self.header or f"column {self.position}"

    @property
    def stated_unit(self) -> str:
        """What its header and its row of units give as its unit, known or not."""
        return unit_text(self.header, self.unit)

    @cached_property
    def distinct(self) -> tuple[list[str], IntArray]:
        """The different texts, and each row's index among them, so that each text is parsed once."""
        encoded = self.cells.dictionary_encode(null_encoding="encode")
        return _texts(encoded.dictionary), encoded.indices.to_numpy()

    @property
    def numbers(self) -> FloatArray | None:
        """Its values, if they were stored as numbers."""
        return np.array(self.cells, dtype=np.float64) if _are_numbers(self.cells) else None

    @property
    def seconds(self) -> IntArray | None:
        """Its seconds since 1970, if it was stored as times and has no blank."""
        is_whole = pa.types.is_timestamp(self.cells.type) and not self.cells.null_count
        return self.cells.cast(pa.int64()).to_numpy() if is_whole else None

    @cached_property
    def sample(self) -> list[str]:
        count = min(len(self.cells), 100 if pa.types.is_string(self.cells.type) else 3)
        return _texts(self.cells.take(np.linspace(0, len(self.cells) - 1, count).astype(np.int64)))

    @cached_property
    def kind(self) -> CellKind:
        """What most of its filled cells hold."""
        kinds = Counter(map(cell_kind, self.sample))
        if set(kinds) <= {"missing"}:
            kinds = Counter(map(cell_kind, self.distinct[0][:100]))
        filled: tuple[CellKind, ...] = ("time", "number", "text")
        most = max(filled, key=kinds.__getitem__)
        return most if kinds[most] else "missing"

    def rows_of(self, which: int | Sequence[int]) -> NDArray[np.bool_]:
        """Whether each row holds one of these among the `distinct` texts."""
        return np.isin(self.distinct[1], which)

    def text(self, row: int) -> str:
        return _texts(self.cells.slice(int(row), 1))[0].removeprefix(STORED_NUMBER)


def _are_numbers(cells: pa.Array) -> bool:
    return pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)


def _texts(cells: pa.Array) -> list[str]:
    mark = STORED_NUMBER * _are_numbers(cells)
    return ["" if text is None else mark + text for text in cells.cast(pa.string()).to_pylist()]


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: tuple[Column, ...]
    lines: IntArray  # each row's number in the source
    line_word: str = "row"
    separator: str | None = None  # of delimited text; "" where it has one column
    widths: IntArray | None = None  # each line's count of fields
    title: str = ""  # what stood above the header
    notes: tuple[str, ...] = ()  # said only if this table is the one that is used
    options: ReadOptions = field(default_factory=ReadOptions)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def is_file(self) -> bool:
        """The rows of a Python object count from 0."""
        return bool(self.lines[0] > 0)

    def row(self, row: int) -> list[str]:
        return [column.cells[int(row)].as_py() for column in self.columns]

    def take(self, rows: IntArray) -> Table:
        columns = tuple(replace(column, cells=column.cells.take(rows)) for column in self.columns)
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, columns=columns, lines=self.lines[rows], widths=widths)

    def without(self, *columns: Column) -> Table:
        return replace(self, columns=tuple(one for one in self.columns if one not in columns))

    def with_options(self, **changes: Any) -> Table:
        return replace(self, options=replace(self.options, **changes))

    def place(self, row: int, column: Column | None = None) -> str:
        line = f"{self.line_word} {self.lines[row]}"
        return line if column is None else f"{line}, {quoted(column.label)}"

    def error(self, text: str, row: int | None = None, column: Column | None = None) -> InputError:
        place = "" if row is None else f"{self.place(row, column)}: "
        return InputError(f"{self.source}: {place}{text}")

    def check(self, column: Column, is_faulty: NDArray[np.bool_], fault: str) -> None:
        """Refuse the first faulty cell of a column, by its place and its text."""
        if is_faulty.any():
            row = int(np.argmax(is_faulty))
            raise self.error(f"{quoted(column.text(row))} {fault}", row, column)

    def note(self, text: str) -> None:
        note(self.source, text)


def check_size(source: str, rows: int, columns: int, most_rows: int = limits.TABLE_ROWS) -> None:
    for count, most, what in (
        (rows, most_rows, "rows"),
        (columns, limits.TABLE_COLUMNS, "columns"),
        (rows * columns, limits.TABLE_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{source}: has more than {most:,} {what}, which is the limit; give a part of it"
            )


def table_of_cells(
    source: str, cells: Sequence[pa.Array], lines: IntArray, widths: IntArray | None = None
) -> Table:
    """Columns of text as a table, without its empty rows, and the empty columns at its right."""
    trimmed = [pc.utf8_trim_whitespace(column) for column in cells]
    is_filled = np.zeros(len(lines), dtype=np.bool_)
    for column in trimmed:
        is_filled |= np.asarray(pc.not_equal(column, ""))
    while trimmed and not pc.any(pc.not_equal(trimmed[-1], "")).as_py():
        trimmed.pop()
    if not is_filled.any():
        raise InputError(f"{source}: is empty; give a table with a header and a row for each entry")
    table = Table(source, tuple(Column(at + 1, one) for at, one in enumerate(trimmed)), lines, widths=widths)
    return table if is_filled.all() else table.take(np.flatnonzero(is_filled))
