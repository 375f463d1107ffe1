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
from psu_env.files.tables.units import Unit, currency_in, scaled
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
    table = table if options.where is None else rows_where(table, options.where)
    return with_a_row_an_hour(table, options.column)


def series_of(
    table: Table,
    quantity: Quantity,
    options: ReadOptions,
    near: float | None = None,
    used: Sequence[str] = (),
) -> StepSeries:
    step_min = options.step_min or 60
    column, values, unit = read_values(table, quantity, options, near, used)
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
    values = converted(table, values[timeline.rows], unit, quantity, lasts_s)
    if unit is None and "energy" in quantity.measures and stamps is not None and (lasts_s != HOUR_S).any():
        fix = "if they are energy in each step, give --series-unit MWh"
        table.note(f"names no unit, so its values were taken as MW; {fix}")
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


def read_values(
    table: Table,
    quantity: Quantity,
    options: ReadOptions,
    near: float | None = None,
    used: Sequence[str] = (),
) -> tuple[Column, FloatArray, Unit | None]:
    """The column of a series, its numbers as they are written, and their unit."""
    column = with_unit_beside(table, chosen_column(table, quantity, options.column, used))
    values, stated = read_numbers(table, column, options, near if options.unit is None else None)
    unit = unit_of_values(table, column, stated, quantity, options)
    if (is_marker := np.isin(values, _NO_VALUE_MARKERS)).any():
        row, fix = int(np.argmax(is_marker)), "if it marks a missing one, blank it and give --fill"
        table.note(f"{table.place(row, column)}: {column.text(row)} was taken as a value; {fix}")
    table.check(column, (values < 0) & (quantity not in (LOAD, PRICE)), "is negative; give zero or more")
    return column, values, unit


def converted(
    table: Table, values: FloatArray, unit: Unit | None, quantity: Quantity, lasts_s: IntArray
) -> FloatArray:
    """In the quantity's own unit. An amount in each row becomes a rate."""
    if unit is None:
        return values
    if unit.measure in ("energy", "volume") and (lasts_s != HOUR_S).any():
        table.note(f"converted {unit.text} in each {lasts_s[0] / 60:g} minutes to {quantity.unit}")
        return scaled(values, unit.factor) * (HOUR_S / lasts_s)
    if unit.factor != 1:
        table.note(f"converted {unit.text} to {quantity.unit}")
    return scaled(values, unit.factor)


def _as_hours(column: Column) -> Column:
    return replace(column, header="hour") if is_counter(column) and len(column.distinct[0]) <= 25 else column


def _without_total(table: Table, values: FloatArray) -> FloatArray:
    """With no times to go by, an empty line may be a missing hour, and a last value a total."""
    if (skips := np.diff(table.lines) > 1).any() and not skips.all():
        place = table.place(int(np.argmax(skips)))
        table.note(f"skipped an empty row after {place}; if an hour is missing there, add times")
    may_have_one = table.lines[0] > 0 and len(values) > 12 and (values > 0).all()
    if may_have_one and np.isclose(values[-1], values[:-1].sum(), rtol=1e-6):
        table.note(f"left out {table.place(len(values) - 1)}, which is the total of the others")
        return values[:-1]
    return values
