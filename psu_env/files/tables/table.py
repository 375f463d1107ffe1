"""A table that remembers where each row came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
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
_BATCH_ROWS = 1000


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
        """The different texts, and each row's index among them, so that each text is parsed once.

        Only here does a cell that was stored as a number still bear its mark, for the parser of numbers.
        """
        encoded = self.cells.dictionary_encode(null_encoding="encode")
        mark = STORED_NUMBER * _are_numbers(self.cells)
        texts = encoded.dictionary.cast(pa.string()).to_pylist()
        return ["" if text is None else mark + text for text in texts], encoded.indices.to_numpy()

    @property
    def different_texts(self) -> list[str]:
        """The `distinct` texts as the user sees them."""
        return [text.removeprefix(STORED_NUMBER) for text in self.distinct[0]]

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
        return _texts(self.cells.slice(int(row), 1))[0]


def _are_numbers(cells: pa.Array) -> bool:
    return pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)


def _texts(cells: pa.Array) -> list[str]:
    return [(text or "").removeprefix(STORED_NUMBER) for text in cells.cast(pa.string()).to_pylist()]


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
        return self.rows(row, 1)[0]

    def rows(self, first: int, count: int) -> list[list[str]]:
        cells = (_texts(column.cells.slice(int(first), count)) for column in self.columns)
        return [list(row) for row in zip(*cells, strict=True)]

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


def table_of_rows(source: str, rows: Iterable[tuple[int, list[str]]], most_rows: int) -> Table | None:
    """Numbered rows of any widths as a table, less its empty rows and the empty columns at its right.

    The rows are packed a batch at a time, so that a long file is never held as Python strings.
    """
    filled = ((line, cells) for line, cells in rows if "".join(cells).strip())
    batches: list[pa.Table] = []
    lines: list[int] = []
    widths: list[int] = []
    width = 0
    while batch := list(islice(filled, _BATCH_ROWS)):
        lines += [line for line, _ in batch]
        widths += [len(cells) for _, cells in batch]
        width = max(width, *widths[-len(batch) :])
        check_size(source, len(lines), width, most_rows)
        by_column = zip_longest(*(cells for _, cells in batch))
        batches.append(pa.table({str(at): pa.array(one, pa.string()) for at, one in enumerate(by_column)}))
    if not lines:
        return None
    packed = pa.concat_tables(batches, promote_options="default").columns
    texts = [pc.utf8_trim_whitespace(one.combine_chunks().fill_null("")) for one in packed]
    while len(texts) > 1 and not pc.any(pc.not_equal(texts[-1], "")).as_py():
        texts.pop()
    columns = tuple(Column(at + 1, one) for at, one in enumerate(texts))
    return Table(source, columns, np.array(lines), widths=np.array(widths))
