"""`load_scenario`: from a scenario's files and options to a checked `Scenario`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from psu_env.files.scenario.choices import Counts, Levels
from psu_env.files.scenario.inputs import read_draft
from psu_env.files.scenario.window import span_of
from psu_env.messages import note
from psu_env.scenario import Scenario
from psu_env.scenario.checks.suspects import plant_suspicions, suspicions

__all__ = ["load_scenario"]


def load_scenario(
    source: str | os.PathLike[str] = "taipower",
    *,
    grid: str | None = None,
    load: Any = None,
    prices: Any = None,
    column: str | None = None,
    currency: str | None = None,
    start: Any = None,
    hours: int | None = None,
    units: Counts | None = None,
    head: int | None = None,
    points: Counts | None = None,
    standby: Counts | None = None,
    reserve: Any = None,
    timezone: str | None = None,
    fill: bool = False,
    sheet: str | None = None,
    where: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    warn_unused_rows: bool = True,
    step_min: int | None = None,
    renewables: Any = None,
    level: Levels | None = None,
    forecast: Any = None,
    issued_at: float | None = None,
    time_label: str | None = None,
    header_row: int | None = None,
    sold: Any = None,
    deviation_per_mwh: float | None = None,
    outage: str | Sequence[str] | None = None,
) -> Scenario:
    """Load a built-in scenario by name, or a TOML file, with the command line's scenario options as keywords.

    Args:
        source: `"taipower"`, `"taipower-smooth"`, `"merchant"` or a path.
        grid: `"commitment"`, `"merit-order"` or `"market"`.
        load, prices: a path, an array, or a pandas or xarray object. Prices imply a market.
        column, sheet, unit: where those values are in their table, and their unit if it names none.
        where: the rows to keep, of a table with several series one below the other: `"Area=DK1"`.
        currency: the label on money.
        start, hours: the window, from a time or a row. By default, the first 168 hours.
        units, standby: for each plant, how many units are available, and how many are kept as reserve.
        head: ignore head and always use this range, counted from 1.
        points: keep only these points of each curve, counted from 1.
        reserve: the spinning reserve to hold, in MW or as a series.
        timezone: the zone of local times.
        fill: interpolate gaps of up to six hours.
        date_order, decimal, encoding: settle a file that could be read in two ways.
        warn_unused_rows: False for a caller that draws its own windows from the whole series.
        step_min: the length of a step: 5, 10, 15, 20, 30 or 60 minutes. By default that of the prices, or 60.
        renewables: power that may be curtailed: columns of the load's table, summed, or a series.
        level: measured starting levels, as `{"upper": 861.2}`. End targets do not move with them.
        forecast: `"auction"`, `"persistence"`, `"synthetic"`, a column of the series' table, or a series.
        issued_at: the local hour at which the next day's forecast is issued.
        time_label: `"start"` or `"end"`: which end of its step a time of the load or prices marks.
        header_row: the line that holds their header, from 1.
        sold: a position: a table or its file, with what the plants have sold. `"none"` drops the file's.
        deviation_per_mwh: what each MWh off the position costs. Without it, a deviation is a violation.
        outage: one or more outages, each as `"UNIT=FROM..TO"`, with times or hours.

    Raises `InputError` for bad input. What is suspect, or was converted, is said in an `InputWarning`.
    """
    draft = read_draft(**{key: value for key, value in locals().items() if key != "warn_unused_rows"})
    scenario = draft.on(draft.start_row, draft.hours_from(draft.start_row))
    stop = draft.start_row + scenario.steps
    if warn_unused_rows and draft.hours is None and stop < len(draft.series.values):
        note(
            draft.series.source,
            f"using {scenario.hours} of its {draft.hours_left(0):,} hours, "
            f"{span_of(draft.series, draft.start_row, stop)}; --start and --hours choose others",
        )
    warn_of_suspects(draft.source, scenario)
    return scenario


def load_whole_series(**options: Any) -> Scenario:
    """As `load_scenario`, with a window that by default runs on to the end of its series."""
    draft = read_draft(**options)
    rows = draft.shared_rows().stop - draft.start_row
    scenario = draft.on(draft.start_row, options.get("hours") or max(1, rows // draft.steps_an_hour))
    warn_of_suspects(draft.source, scenario)
    return scenario


def load_plants(**options: Any) -> Scenario:
    """As `load_scenario`, for a caller that looks only at the plants: the series may be missing."""
    draft = read_draft(**options, needs_series=False)
    scenario = draft.on(draft.start_row, draft.hours_from(draft.start_row))
    for suspicion in plant_suspicions(scenario):
        note(draft.source, suspicion)
    return scenario


def warn_of_suspects(source: str, scenario: Scenario) -> None:
    for suspicion in suspicions(scenario):
        note(source, suspicion)
