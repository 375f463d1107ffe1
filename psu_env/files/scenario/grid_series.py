"""The load or the prices, and the renewables: columns of the load's own table, or a series of their own."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.scenario.choices import plain_number
from psu_env.files.scenario.sources import Source
from psu_env.files.series.column import matches
from psu_env.files.series.quantities import LOAD, PRICE, RENEWABLES
from psu_env.files.series.read import StepSeries, read_series, series_of, series_table
from psu_env.files.tables.table import Table
from psu_env.files.tables.units import unit_named
from psu_env.messages import listed, quoted, refuse_first
from psu_env.scenario import ThermalUnit
from psu_env.scenario.checks.values import number

_FILE_NAME = re.compile(r"(?i).*\.(?:csv|tsv|txt|xlsx?|parquet|nc|gz|zip)")


def read_grid_series(
    main: Source, fleet: Sequence[ThermalUnit] | None, renewables: Any, used: Sequence[str]
) -> tuple[StepSeries, StepSeries | None]:
    """With no fleet, prices. `used` names other columns of the table that are read later."""
    quantity = PRICE if fleet is None else LOAD
    table = series_table(main.given, quantity, main.options)
    names = _column_names(renewables, table) if names_columns(renewables) else []
    summed = _summed(table, names, main) if names else None
    near = sum(unit.mw[-1] for unit in fleet or ())
    series = series_of(table, quantity, near, [*names, *used])
    if summed is not None or renewables is None:
        return series, summed
    return series, own_renewables(renewables, series, main)


def own_renewables(given: Any, load: StepSeries, main: Source) -> StepSeries:
    """From a number, a `Source`, or what one would hold."""
    if (constant_mw := plain_number(given)) is not None:
        refuse_first(number("renewables", constant_mw, 0))
        return replace(load, values=np.full(len(load.values), constant_mw))
    source = given if isinstance(given, Source) else Source(given, main.options.for_other_files())
    return read_series(source.given, RENEWABLES, source.options)


def names_columns(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(name, str) for name in given)
    is_text = isinstance(given, str) and plain_number(given) is None
    return is_text and not _FILE_NAME.fullmatch(given) and not os.path.isfile(given)


def _column_names(given: str | Sequence[str], load: Table) -> list[str]:
    if not isinstance(given, str):
        return list(given)
    is_one = any(column.header == given for column in load.columns)  # a header may hold a comma
    return [given] if is_one else [name.strip() for name in given.split(",") if name.strip()] or [given]


def _summed(load: Table, names: list[str], main: Source) -> StepSeries:
    parts, seen = [], []
    for name in names:
        if len(found := matches(load, name)) != 1 or found[0] in seen:
            headers = listed(column.label for column in load.columns if column.kind == "number")
            fault = "has no column of its own" if found else "is neither a column nor a file"
            raise InputError(f"{load.source}: renewables: {quoted(name)} {fault}; the columns are {headers}")
        if LOAD.is_header(found[0].header) or (
            main.options.column and found == matches(load, main.options.column)
        ):
            raise InputError(
                f"{load.source}: renewables: {quoted(name)} is the load itself; give other columns"
            )
        seen += found
        unit = None if unit_named(found[0].stated_unit) else main.options.unit
        parts.append(series_of(load.with_options(column=name, unit=unit), RENEWABLES))
    if len({(len(part.values), part.seconds is None or part.seconds[0]) for part in parts}) > 1:
        raise load.error(f"the columns {listed(names)} cover different times; fill their blanks")

    def gap_error(row: int) -> InputError:
        return next(part.gap_error(row) for part in parts if part.gap_error and np.isnan(part.values[row]))

    return replace(parts[0], values=np.sum([part.values for part in parts], axis=0), gap_error=gap_error)
