"""The table of a position: what each plant has sold, from when to when, and at what price.

A sale that is dropped in silence is later not delivered. So whatever might be a sale, and cannot be read as
one, is refused.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.files.read_options import ReadOptions
from psu_env.files.schedule_table import OF_A_PLAN, Names, ScheduleTable, is_blank, timeline_among
from psu_env.files.series.quantities import PRICE, PRICE_WORDS
from psu_env.files.series.unit import unit_of_values
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.numbers import read_numbers, refuse_markers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import is_time_column
from psu_env.files.tables.time.counted import as_times
from psu_env.files.tables.time.headers import names_an_end, role_of
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, split_stamp
from psu_env.files.tables.time.timeline import Timeline, instants, wall_seconds
from psu_env.files.tables.time.written import read_column
from psu_env.files.tables.units import scaled, unit_named, without_unit
from psu_env.messages import listed, name_key, quoted, suggestion
from psu_env.replay.alignment import since_first_row_s
from psu_env.scenario import STEPS_MIN, FloatArray, Scenario, limits
from psu_env.scenario.position import Sale, sales_of

LONGEST_BLOCK_S = 12 * HOUR_S  # rows that are evenly spaced up to so far apart may be blocks
_GIVE_END = "add a column named end, with the time at which each row ends"


def read_position(source: Any, scenario: Scenario, options: ReadOptions) -> tuple[Sale, ...]:
    """A row's place is its time, or its hour in the window. What lies before the window is left out."""
    plants = [plant.name for plant in scenario.plants]
    thermal = [unit.name for unit in scenario.fleet]
    names = Names([*thermal, *scenario.unit_names, *scenario.reserve_names, *plants], plants)
    table = read_table(
        source,
        "schedule",
        options,
        Expected(lambda cell: bool(names.of(cell)), always_named=True, sheet="plan"),
        lambda table: any(names.of(column.header) for column in table.columns),
    )
    columns, pumps = names.columns(table)
    others = [column for column in table.columns if column not in (*columns.values(), *pumps.values())]
    end, price = _end_column(table, others), _price_column(table, others)
    others = [column for column in others if column not in (end, price)]
    _check_nothing_is_lost(table, scenario, columns, others)
    timeline = timeline_among(table, others, scenario, options)
    read = ScheduleTable(table, columns, {}, True, timeline, pumps, reserve={}, outputs={})
    for column in (*columns.values(), *pumps.values()):
        _refuse_errors(table, column, "give its MW, or leave it blank if nothing is sold")

    step_s = 60 * scenario.step_min
    # A scenario file's hours count from the start of the first plan, as those of its outages do.
    elapsed_s = round(scenario.elapsed_h * HOUR_S) if options.given_by == "keys" else 0
    rows, starts_s = _starts(table, timeline, scenario, elapsed_s)
    is_of_power = bool(columns.keys() - set(scenario.reserve_names) - set(thermal))
    if end is None or timeline is None:
        lasts_s = np.full(len(rows), _usual_length_s(table, rows, starts_s, step_s, is_of_power))
    else:
        lasts_s = _stated_lengths_s(table, end, timeline, step_s)
    by_row_min = np.full(len(table), scenario.step_min)
    by_row_min[rows] = lasts_s // 60
    sold_mw = np.hstack([_totals_mw(read, scenario, by_row_min), read.power_mw(scenario.reserve_names, 60)])
    prices = np.full(sold_mw.shape, np.nan)
    if price is not None and scenario.grid == "market":
        if not is_of_power and (~np.isnan(sold_mw)).sum(axis=1).max(initial=0) > 1:
            raise table.error(
                f"has one column of prices, {quoted(price.label)}, and several of reserve; "
                "remove it, and give each product's price in the scenario"
            )
        prices[:, : len(plants) if is_of_power else None] = _prices(table, price)[:, None]
    elif price is not None:
        table.note(f"ignored {quoted(price.label)}, since only a market pays a price")

    counts = lasts_s // step_s
    of_step = rows.repeat(counts)
    steps = (starts_s // step_s - (counts.cumsum() - counts)).repeat(counts) + np.arange(counts.sum())
    sales: list[Sale] = []
    for index, name in enumerate([*plants, *scenario.reserve_names]):
        is_sold = ~np.isnan(sold_mw[of_step, index]) & (steps >= -_steps_into_block(scenario, name))
        # Of the rows in that block up to the window's start, the last stands for it.
        is_sold &= steps >= steps[is_sold & (steps <= 0)].max(initial=steps.min(initial=0))
        own_steps, own_rows = steps[is_sold].clip(min=0), of_step[is_sold]
        if (overlaps := np.diff(own_steps) <= 0).any():
            found = f"overlaps {table.place(own_rows[np.argmax(overlaps)])} for {quoted(name)}"
            raise table.error(f"{found}; give each time once, as its net MW", own_rows[1:][overlaps][0])
        for sale in sales_of([name], 0, sold_mw[own_rows, index, None], prices[own_rows, index, None]):
            sales.append(replace(sale, rows=scenario.start_row + own_steps[sale.rows.astype(np.int64)]))
    return tuple(sales)


def _steps_into_block(scenario: Scenario, name: str) -> int:
    """How long before the window a reserve product's first block began. A sale from then still holds."""
    if name not in scenario.reserve_names:
        return 0
    product = scenario.products[scenario.reserve_names.index(name) % len(scenario.products)]
    first_row = int(np.flatnonzero(scenario.series_starts_block(product)[: scenario.start_row + 1])[-1])
    step_of_day = int(scenario.series_step_of_week[0]) % scenario.to_steps(24)
    before_series = step_of_day % scenario.to_steps(product.block_h or scenario.step_h)
    return scenario.start_row - first_row + before_series * (first_row == 0)


def _end_column(table: Table, columns: list[Column]) -> Column | None:
    """Only beside a column of starts. On its own, such a column labels each step by its end."""
    times = {one: _as_written(table, one) for one in columns if is_time_column(one)}
    ends = [
        one for one in times if names_an_end(one.header) and name_key(one.header) not in ("he", "hourending")
    ]
    if not ends:
        return None
    starts = [written for one, written in times.items() if one not in ends]
    tell_the_hour = any(role_of(one.header) == "hour" or ":" in one.sample[0] for one in starts)
    are_dated = _has_dates(times[ends[0]]) and any(map(_has_dates, starts))
    return ends[0] if tell_the_hour or are_dated else None


def _as_written(table: Table, column: Column) -> Column:
    """A spreadsheet may have saved times as numbers."""
    is_numbered = column.kind == "number" and role_of(column.header) == "stamp"
    return as_times(table, column) if is_numbered else column


def _has_dates(column: Column) -> bool:
    return column.kind == "time" and any(split_stamp(text)[0] for text in column.sample)


def _price_column(table: Table, columns: list[Column]) -> Column | None:
    found = [one for one in columns if name_key(without_unit(one.header)) in PRICE_WORDS.split("|")]
    if len(found) > 1:
        raise table.error(f"has more than one column of prices, {listed(c.label for c in found)}; keep one")
    return found[0] if found else None


def _check_nothing_is_lost(
    table: Table, scenario: Scenario, columns: dict[str, Column], others: list[Column]
) -> None:
    wanted = [*(plant.name for plant in scenario.plants), *scenario.reserve_names]
    lacking = [name for name in wanted if name not in columns]
    for plant in scenario.plants:
        missing = [name for name in plant.unit_names if name not in columns]
        if plant.name in lacking and not missing:
            lacking.remove(plant.name)
        elif plant.name in lacking and len(missing) < plant.units:
            fix = f"give the total as {quoted(plant.name)}, or a column for each unit"
            raise table.error(f"has no column for {listed(missing, most=4)}; {fix}")
    unknown = [
        one
        for one in others
        if not (is_time_column(one) or is_blank(one).all())
        and (not OF_A_PLAN.fullmatch(one.header) or _is_only_sale_of(one, lacking))
    ]
    for column in unknown:
        is_a_price = PRICE.is_named_in(column.header)
        if column.kind != "text" and (lacking or is_a_price):
            fix = suggestion(column.header, ["price"] if is_a_price else lacking)
            raise table.error(
                f"{quoted(column.label)} holds figures and is no plant or reserve product of the scenario; "
                f"{fix}{'' if fix.endswith('?') else '.'} Remove the column if it is no sale"
            )
    if len(lacking) == len(wanted):
        raise table.error(f"has no column for {listed(wanted, most=4)}; give a header that names a plant")
    if unknown:
        table.note(f"ignored what is no plant of the scenario: {listed((one.label for one in unknown), 4)}")


def _is_only_sale_of(column: Column, lacking: list[str]) -> bool:
    """A plan repeats the position in columns such as `hill_sold_mw`, but never without a column `hill`."""
    key = name_key(without_unit(column.header))
    return any(key in (name_key(f"{name}_sold"), name_key(f"{name}_sold_mw")) for name in lacking)


def _refuse_errors(table: Table, column: Column, fix: str) -> None:
    """A cell such as #N/A is a formula that failed. In a Python object, NaN is the way to leave a blank."""
    is_missing = np.isnan(read_numbers(table, column)[0])
    table.check(column, is_missing & ~is_blank(column) & table.is_file, f"is no number; {fix}")


def _starts(
    table: Table, timeline: Timeline | None, scenario: Scenario, elapsed_s: int
) -> tuple[IntArray, IntArray]:
    """The table's rows in order of time, and how many seconds after the window's start each begins.

    Rows with no dates count from `elapsed_s` before that start.
    """
    step_s = 60 * scenario.step_min
    if timeline is None:
        if table.is_file and (np.diff(table.lines) > 1).any():
            raise table.error("has an empty row, which could not be counted; add a time or hour column")
        return np.arange(len(table)), step_s * np.arange(len(table)) - elapsed_s
    starts_s = timeline.seconds - elapsed_s
    if timeline.is_dated:
        starts_s = since_first_row_s(scenario, table.source, timeline.seconds, timeline.zone)
        starts_s = starts_s - scenario.start_row * step_s
    if (is_between := starts_s % step_s != 0).any():
        at = int(np.argmax(is_between))
        found = f"{timeline.shown(timeline.seconds[at])} begins no step of {scenario.step_min} minutes"
        raise table.error(f"{found}; give a --step that fits", timeline.rows[at])
    return timeline.rows, starts_s


def _usual_length_s(table: Table, rows: IntArray, starts_s: IntArray, step_s: int, is_of_power: bool) -> int:
    """How long rows with no stated end last: as long as the nearest two are apart, up to an hour."""
    gaps_s = np.diff(starts_s)
    nearest_s = int(gaps_s.min(initial=DAY_S))
    if not is_of_power:  # a figure of reserve holds for its whole block
        return nearest_s if nearest_s / 60 in STEPS_MIN else step_s
    if len(gaps_s) > 1 and (gaps_s == nearest_s).all() and HOUR_S < nearest_s <= LONGEST_BLOCK_S:
        raise table.error(f"its rows are {nearest_s / HOUR_S:g} hours apart, and may be blocks; {_GIVE_END}")
    if nearest_s / 60 not in STEPS_MIN:
        fitting = [minutes for minutes in STEPS_MIN if not (gaps_s % (60 * minutes)).any()]
        if longer := [minutes for minutes in fitting if 60 * minutes > step_s and not 60 * minutes % step_s]:
            raise table.error(f"a row may last {step_s // 60} or {longer[-1]} minutes; {_GIVE_END}", rows[0])
        return step_s
    # A lone row an hour before the next may be an hourly product among shorter ones.
    is_lone = (gaps_s == HOUR_S) & (np.append(DAY_S, gaps_s[:-1]) > nearest_s)
    if nearest_s < HOUR_S and is_lone.any():
        found = f"this row may last {nearest_s // 60} or 60 minutes"
        raise table.error(f"{found}; {_GIVE_END}", rows[np.argmax(is_lone)])
    if nearest_s > step_s:
        table.note(f"its rows are {nearest_s // 60} minutes apart, so each was held for that long")
    return nearest_s


def _stated_lengths_s(table: Table, end: Column, timeline: Timeline, step_s: int) -> IntArray:
    """In the timeline's order. An end with no date is the next time that the clock shows it."""
    rows, starts_s, zone = timeline.rows, timeline.seconds, timeline.zone
    end = _as_written(table, end) if timeline.is_dated else end
    offsets_s, is_dated = None, False
    if end.kind == "number" and (hours := read_numbers(table, end)[0]).max() <= limits.HOURS:
        ends_s = np.rint(hours * HOUR_S).astype(np.int64)[rows]
    else:
        stamps = read_column(table, end, needs_date=_has_dates(end))
        ends_s, offsets_s, is_dated = stamps.wall_s[rows], stamps.offsets_s, stamps.days is not None
    if not is_dated and (timeline.is_dated or end.kind != "number"):
        wall_s = wall_seconds(starts_s, zone)
        ends_s = wall_s + (ends_s - wall_s - 1) % DAY_S + 1
    if offsets_s is not None:
        ends_s = ends_s - offsets_s[rows]
    elif zone is not None:
        # By its last second, which exists even if the clocks jump as it ends, and may come twice.
        first_s, second_s = (
            instants(ends_s - 1, zone, np.full(len(rows), each)) + 1 for each in (True, False)
        )
        on_the_clock_s = instants(ends_s, zone, np.full(len(rows), False))
        candidates_s = np.array([first_s, second_s, on_the_clock_s])
        ends_s = np.where(candidates_s > starts_s, candidates_s, candidates_s.max(axis=0)).min(axis=0)
    lasts_s = ends_s - starts_s
    for is_wrong, fault in (
        (ends_s <= starts_s, "is not after the row's start; give the time at which the row ends"),
        (lasts_s % step_s != 0, f"ends no step of {step_s // 60} minutes; give a --step that fits"),
        (lasts_s.cumsum() > step_s * limits.HOURS, f"takes the rows past {limits.HOURS:,} steps; check it"),
    ):
        table.check(end, np.isin(np.arange(len(table)), rows[is_wrong]), fault)
    return lasts_s


def _totals_mw(read: ScheduleTable, scenario: Scenario, lasts_min: IntArray) -> FloatArray:
    """[row of the table, plant]. A plant with no column of its own is the sum of its units."""
    totals_mw = read.power_mw([plant.name for plant in scenario.plants], lasts_min)
    for index, plant in enumerate(scenario.plants):
        if plant.name not in read.columns:
            unit_mw = read.power_mw(plant.unit_names, lasts_min)
            totals_mw[:, index] = np.where(np.isnan(unit_mw).all(axis=1), np.nan, np.nansum(unit_mw, axis=1))
    return totals_mw


def _prices(table: Table, column: Column) -> FloatArray:
    _refuse_errors(table, column, "give the price, or leave it blank")
    prices, stated = read_numbers(table, column, column.stated_unit)
    refuse_markers(table, column, prices)
    unit = unit_of_values(table, column, stated, PRICE) if unit_named(stated) else None
    return prices if unit is None else scaled(prices, unit.factor)
