"""A long table holds several series, such as a price for each zone, and `--where` keeps one."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.tables.cells import STORED_NUMBER
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.messages import listed, name_key, quoted, suggestion


def rows_where(table: Table, conditions: str) -> Table:
    """The rows that meet every condition of `COLUMN=VALUE,COLUMN=VALUE`."""
    for condition in re.split(r",(?=[^,=]+=)", str(conditions)):
        header, is_pair, wanted = (part.strip() for part in condition.partition("="))
        if not is_pair:
            raise InputError(f"--where is {quoted(conditions)}; give a column and a value, like Area=DK1")
        column = next((c for c in table.columns if name_key(c.label) == name_key(header)), None)
        if column is None:
            labels = [c.label for c in table.columns]
            raise table.error(f"has no column {quoted(header)} for --where; {suggestion(header, labels)}")
        texts = _texts(column)
        chosen = [which for which, text in enumerate(texts) if text.casefold() == wanted.casefold()]
        if not chosen:
            raise table.error(
                f"no row has {quoted(wanted)} in {quoted(column.label)}; {suggestion(wanted, texts[:2000])}"
            )
        table = table.take(np.flatnonzero(column.rows_of(chosen)))
    return table


def check_one_series(table: Table, times: Sequence[IntArray], columns: Sequence[Column]) -> None:
    """Where most times repeat, name the column that tells their rows apart. `times` are their parts."""

    def count(*more: IntArray) -> int:
        return len(pd.MultiIndex.from_arrays([np.zeros(len(table)), *times, *more]).unique())

    if (distinct := count()) > 0.75 * len(table):
        return
    others = [column for column in columns if not is_time_column(column)]
    labels = [column for column in others if column.kind == "text" or len(column.distinct[0]) < len(table)]
    for column in sorted(labels, key=lambda column: (column.kind != "text", len(column.distinct[0]))):
        if count(column.distinct[1]) > 1.25 * distinct:
            texts = _texts(column)
            raise table.error(
                f"its times repeat for each {quoted(column.label)} ({listed(texts, most=8)}); "
                f"choose one with --where {quoted(f'{column.label}={texts[0]}')}"
            )


def _texts(column: Column) -> list[str]:
    return [text.removeprefix(STORED_NUMBER) for text in column.distinct[0]]
