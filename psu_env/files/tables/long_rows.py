"""A long table holds several series, such as a price for each zone, and `--where` keeps one."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.files.tables.time.counted import is_counter
from psu_env.files.tables.time.headers import role_of
from psu_env.messages import listed, name_key, quoted, suggestion


def rows_where(table: Table) -> Table:
    """The rows that meet every condition of the option `where`: `COLUMN=VALUE,COLUMN=VALUE`."""
    conditions, option = table.options.where, table.options.name_of("where")
    for condition in () if conditions is None else re.split(r",(?=[^,=]+=)", str(conditions)):
        header, is_pair, wanted = (part.strip() for part in condition.partition("="))
        if not is_pair:
            raise InputError(f"{option} is {quoted(conditions)}; give a column and a value, like Area=DK1")
        column = next((c for c in table.columns if name_key(c.label) == name_key(header)), None)
        if column is None:
            labels = [c.label for c in table.columns]
            raise table.error(f"has no column {quoted(header)} for {option}; {suggestion(header, labels)}")
        texts = column.different_texts
        chosen = [which for which, text in enumerate(texts) if text.casefold() == wanted.casefold()]
        if not chosen:
            raise table.error(
                f"no row has {quoted(wanted)} in {quoted(column.label)}; {suggestion(wanted, texts[:2000])}"
            )
        table = table.take(np.flatnonzero(column.rows_of(chosen)))
    return table


def is_named_by_where(table: Table, column: Column) -> bool:
    return name_key(column.label) in map(name_key, re.findall(r"([^,=]+)=", table.options.where or ""))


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
            raise several_in_one(table, column, "its times repeat")


def several_in_one(table: Table, column: Column, found: str) -> InputError:
    """The error for a table that is several, one below the other, which this column tells apart."""
    texts = column.different_texts
    fix = table.options.advice("where", quoted(f"{column.label}={texts[0]}"))
    return table.error(
        f"{found} for each {quoted(column.label)} ({listed(texts, most=8)}); to choose one, {fix}"
    )


def row_contents(table: Table) -> IntArray:
    """A number for each row, which exact copies share. A column that numbers the rows does not count."""
    columns = [one for one in table.columns if role_of(one.header) != "index" and not is_counter(one)]
    cells = np.column_stack([column.distinct[1] for column in columns])
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()
