"""A series of load, price, river flow or reserve: one value for each step, with its times if it has any."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psu_env.errors import InputWarning
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.column import chosen_column, fit, is_counter, matches
from psu_env.files.series.quantities import LOAD, PRICE, Quantity
from psu_env.files.series.unit import unit_of_values, with_unit_beside
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.long_rows import check_one_series, rows_where
from psu_env.files.tables.numbers import read_numbers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import read_stamps
from psu_env.files.tables.time.day_rows import with_a_row_an_hour
from psu_env.files.tables.time.stamps import HOUR_S
from psu_env.files.tables.time.steps import (
    durations_s,
    step_means,
    whole_hours,
    without_gaps,
    without_spacer_rows,
)
from psu_env.files.tables.time.timeline import Timeline, timeline_of
from psu_env.files.tables.units import currency_in, scaled
from psu_env.scenario import FloatArray

_NO_VALUE_MARKERS = (-999, -999.9, -9999, -99999, -999999, 999999)


@dataclass(frozen=True, eq=False)
class StepSeries:
    source: str
    values: FloatArray
    seconds: IntArray | None = None  # when each step begins: UTC if there is a zone
    zone: str | None = None
    currency: str | None = None  # that its header names
    step_min: int = 60

    @property
    def step_s(self) -> int:
        return 60 * self.step_min


HourlySeries = StepSeries


def read_series(
    given: Any, quantity: Quantity, options: ReadOptions, near: float | None = None, used: Sequence[str] = ()
) -> StepSeries:
    """Read a path, an array, or a pandas or xarray object, at the step of the options.

    `near` is the size expected of its values, and `used` names its other columns that are read too.
    """
    return series_of(series_table(given, quantity, options), quantity, options, near, used)


def has_column(given: Any, name: str, options: ReadOptions) -> bool:
    """Whether the table of a series has a column of that name."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return bool(matches(series_table(given, LOAD, replace(options, column=name)), name))


def series_table(given: Any, quantity: Quantity, options: ReadOptions) -> Table:
    """The rows of one series, each with one time."""
    expected = Expected(lambda cell: quantity.is_header(cell) or cell == options.column)
    table = read_table(given, quantity.name, options, expected, lambda table: fit(table, quantity, options))
    return with_a_row_an_hour(
        table if options.where is None else rows_where(table, options.where), options.column
    )


def series_of(
    table: Table,
    quantity: Quantity,
    options: ReadOptions,
    near: float | None = None,
    used: Sequence[str] = (),
) -> StepSeries:
    step_min = options.step_min or 60
    column = with_unit_beside(table, chosen_column(table, quantity, options.column, used))
    values, stated = read_numbers(table, column, options, near if options.unit is None else None)
    unit = unit_of_values(table, column, stated, quantity, options)
    others = [other for other in table.columns if other.cells is not column.cells]
    stamps = read_stamps(table, [_as_hours(other) for other in others], options)
    if stamps is None:
        values = _without_total(table, values)
        timeline = Timeline(np.arange(len(values)), 60 * step_min * np.arange(len(values)), is_dated=False)
        if step_min < 60 and table.lines[0] > 0:
            table.note(
                f"has no times, so each row was taken as {step_min} minutes; if not, add a column hour"
            )
    else:
        check_one_series(table, [stamps.wall_s], others)
        timeline = without_spacer_rows(timeline_of(table, stamps, options.timezone, values), values)
    lasts_s = durations_s(table, timeline, may_be_coarse="flow" in quantity.measures)
    values = values[timeline.rows]
    if (is_marker := np.isin(values, _NO_VALUE_MARKERS)).any():
        row = timeline.rows[np.argmax(is_marker)]
        table.note(
            f"{table.place(row, column)}: {column.text(row)} was taken as a value; "
            "if it marks a missing one, blank it and give --fill"
        )
    if unit is not None:
        is_amount = unit.measure in ("energy", "volume")
        values = scaled(values, unit.factor) * (HOUR_S / lasts_s if is_amount else 1.0)
        if is_amount and (lasts_s != HOUR_S).any():
            table.note(f"converted {unit.text} in each {lasts_s[0] / 60:g} minutes to {quantity.unit}")
        elif unit.factor != 1:
            table.note(f"converted {unit.text} to {quantity.unit}")
    elif "energy" in quantity.measures and stamps is not None and (lasts_s != HOUR_S).any():
        table.note(
            "names no unit, so its values were taken as MW; "
            "if they are energy in each step, give --series-unit MWh"
        )
    if quantity not in (LOAD, PRICE) and (values < 0).any():
        row = timeline.rows[np.argmax(values < 0)]
        raise table.error(f"{column.text(row)} is negative; give zero or more", row, column)
    edges_s, values = without_gaps(table, column, timeline, lasts_s, values, options.fill)
    steps_s = whole_hours(table, timeline, edges_s, step_min)
    return StepSeries(
        source=table.source,
        values=step_means(edges_s, values, steps_s) + 0.0,
        seconds=steps_s[:-1] if timeline.is_dated else None,
        zone=timeline.zone,
        currency=currency_in(f"{options.unit or ''} {column.unit} {column.header} {column.text(0)}"),
        step_min=step_min,
    )


def _as_hours(column: Column) -> Column:
    return (
        Column(column.position, column.cells, "hour")
        if is_counter(column) and len(column.distinct[0]) <= 25
        else column
    )


def _without_total(table: Table, values: FloatArray) -> FloatArray:
    """With no times to go by, an empty line may be a missing hour, and a last value a total."""
    if (skips := np.diff(table.lines) > 1).any() and not skips.all():
        table.note(
            f"skipped an empty row after {table.place(int(np.argmax(skips)))}; "
            "if an hour is missing there, add times"
        )
    is_file = table.lines[0] > 0
    if (
        is_file
        and len(values) > 12
        and (values > 0).all()
        and np.isclose(values[-1], values[:-1].sum(), rtol=1e-6)
    ):
        table.note(f"left out {table.place(len(values) - 1)}, which is the total of the others")
        return values[:-1]
    return values
