"""A series of load, price, river flow or reserve: one value for each step, with its times if it has any."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from psu_env.errors import InputError, InputWarning
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.column import chosen_column, fit, matches
from psu_env.files.series.quantities import LOAD, PRICE, Quantity
from psu_env.files.series.unit import stated_unit, unit_of_values
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.long_rows import check_one_series
from psu_env.files.tables.numbers import is_marker, read_numbers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import read_stamps
from psu_env.files.tables.time.counted import is_counter
from psu_env.files.tables.time.day_rows import with_a_row_an_hour
from psu_env.files.tables.time.gaps import Gaps
from psu_env.files.tables.time.order import timeline_of
from psu_env.files.tables.time.stamps import HOUR_S
from psu_env.files.tables.time.steps import (
    durations_s,
    own_step_min,
    step_means,
    whole_hours,
    without_spacer_rows,
)
from psu_env.files.tables.time.timeline import Timeline
from psu_env.files.tables.units import Unit, currency_in, scaled
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class StepSeries:
    source: str
    values: FloatArray  # NaN in a gap, which is a fault only inside the window
    seconds: IntArray | None = None  # when each step begins: UTC if there is a zone
    zone: str | None = None
    currency: str | None = None  # that its header names
    step_min: int = 60
    gap_error: Callable[[int], InputError] | None = None  # for a row that is in a gap

    @property
    def step_s(self) -> int:
        return 60 * self.step_min

    def whole_rows_around(self, first: int, stop: int) -> range:
        """The most rows with no gap that include these. A gap among these is refused."""
        missing = np.flatnonzero(np.isnan(self.values))
        if len(inside := missing[(missing >= first) & (missing < stop)]):
            assert self.gap_error is not None
            raise self.gap_error(int(inside[0]))
        before, after = missing[missing < first], missing[missing >= stop]
        return range(before.max(initial=-1) + 1, after.min(initial=len(self.values)))


class Values(NamedTuple):
    """The column of a series, and its numbers as they are written."""

    column: Column
    numbers: FloatArray  # NaN for a blank or a marker
    unit: Unit | None
    currency: str | None


def read_series(given: Any, quantity: Quantity, options: ReadOptions) -> StepSeries:
    """Read a path, an array, or a pandas or xarray object, at the step of the options."""
    return series_of(series_table(given, quantity, options), quantity)


def has_column(given: Any, name: str, options: ReadOptions) -> bool:
    """Whether the table of a series has a column of that name."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return bool(matches(series_table(given, LOAD, replace(options, column=name)), name))


def series_table(given: Any, quantity: Quantity, options: ReadOptions) -> Table:
    """The rows of one series, each with one time."""
    expected = Expected(lambda cell: quantity.is_header(cell) or cell == options.column)
    table = read_table(given, quantity.name, options, expected, lambda table: fit(table, quantity, options))
    return with_a_row_an_hour(table)


def series_of(
    table: Table, quantity: Quantity, near: float | None = None, used: Sequence[str] = ()
) -> StepSeries:
    """Without a step in the options, prices keep their own, and anything else becomes hourly.

    `near` is the size expected of the values, and `used` names the table's other columns that are read too.
    """
    column, values, unit, currency = read_values(table, quantity, near, used)
    step_min = table.options.step_min
    others = [_as_hours(other) for other in table.without(column).columns]
    if (stamps := read_stamps(table, others)) is None:
        values = _without_total(table, values)
        rows = np.arange(len(values))
        timeline = Timeline(rows, 60 * (step_min or 60) * rows, is_dated=False)
        if (step_min or 60) < 60 and table.is_file:
            fix = "if not, add a column hour"
            table.note(f"has no times, so each row was taken as {step_min} minutes; {fix}")
    else:
        check_one_series(table, [stamps.wall_s], others)
        timeline = without_spacer_rows(timeline_of(table, stamps, table.options.timezone, values), values)
    lasts_s = durations_s(table, timeline, may_be_coarse="flow" in quantity.measures)
    values = converted(table, values[timeline.rows], unit, quantity, lasts_s)
    if unit is None and "energy" in quantity.measures and stamps is not None and (lasts_s != HOUR_S).any():
        fix = f"if they are energy in each step, {table.options.advice('unit', 'MWh')}"
        table.note(f"names no unit, so its values were taken as MW; {fix}")
    step_min = step_min or (own_step_min(lasts_s) if quantity is PRICE else 60)
    gaps = Gaps(table, column, timeline, lasts_s, values)
    edges_s, values = gaps.pieces()
    steps_s = whole_hours(table, timeline, edges_s, lasts_s, step_min)
    return StepSeries(
        source=table.source,
        values=step_means(edges_s, values, steps_s) + 0.0,
        seconds=steps_s[:-1] if timeline.is_dated else None,
        zone=timeline.zone,
        currency=currency,
        step_min=step_min,
        gap_error=(lambda row: gaps.error(steps_s[row])) if np.isnan(values).any() else None,
    )


def read_values(
    table: Table, quantity: Quantity, near: float | None = None, used: Sequence[str] = ()
) -> Values:
    column = chosen_column(table, quantity, used)
    numbers, stated = read_numbers(table, column, stated_unit(table, column, quantity), near)
    unit = unit_of_values(table, column, stated, quantity)
    numbers = np.where(is_marker(numbers), np.nan, numbers)
    table.check(column, (numbers < 0) & (quantity not in (LOAD, PRICE)), "is negative; give zero or more")
    return Values(column, numbers, unit, currency_in(f"{stated} {column.unit} {column.header}"))


def converted(
    table: Table, values: FloatArray, unit: Unit | None, quantity: Quantity, lasts_s: IntArray
) -> FloatArray:
    """In the quantity's own unit. An amount in each row becomes a rate."""
    if unit is None:
        return values
    if unit.measure == "volume" or (unit.measure == "energy" and (lasts_s != HOUR_S).any()):
        table.note(f"converted {unit.text} in each {lasts_s[0] / 60:g} minutes to {quantity.unit}")
        amounts = scaled(values, unit.factor)
        return amounts / lasts_s if unit.measure == "volume" else amounts * (HOUR_S / lasts_s)
    if unit.factor != 1:
        table.note(f"converted {unit.text} to {quantity.unit}")
    return scaled(values, unit.factor)


def _as_hours(column: Column) -> Column:
    return replace(column, header="hour") if is_counter(column) and len(column.distinct[0]) <= 25 else column


def _without_total(table: Table, values: FloatArray) -> FloatArray:
    """With no times to go by, an empty line may be a missing hour, and a last value a total."""
    if (skips := np.diff(table.lines) > 1).any() and not skips.all() and table.options.where is None:
        place = table.place(int(np.argmax(skips)))
        table.note(f"skipped an empty row after {place}; if an hour is missing there, add times")
    may_have_one = table.is_file and len(values) > 12 and (values > 0).all()
    if may_have_one and np.isclose(values[-1], values[:-1].sum(), rtol=1e-6):
        table.note(f"left out {table.place(len(values) - 1)}, which is the total of the others")
        return values[:-1]
    return values
