"""`load_scenario`: from a scenario's files and options to a checked `Scenario`."""

from __future__ import annotations

import os
from typing import Any

from psu_env.files.scenario.choices import Counts
from psu_env.files.scenario.inputs import read_draft
from psu_env.files.scenario.window import span_of
from psu_env.messages import note
from psu_env.scenario import Scenario
from psu_env.scenario.checks.suspects import suspicions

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
) -> Scenario:
    """Load a built-in scenario by name, or a TOML file, with the command line's scenario options as keywords.

    Args:
        source: `"taipower"`, `"merchant"` or a path.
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

    Raises `InputError` for bad input. What is suspect, or was converted, is said in an `InputWarning`.
    """
    draft = read_draft(**{key: value for key, value in locals().items() if key != "warn_unused_rows"})
    scenario = draft.on(draft.start_row, draft.hours_from(draft.start_row))
    stop = draft.start_row + scenario.hours
    if warn_unused_rows and draft.hours is None and stop < len(draft.series.values):
        note(
            draft.series.source,
            f"using {scenario.hours} of its {len(draft.series.values):,} hours, "
            f"{span_of(draft.series, draft.start_row, stop)}; --start and --hours choose others",
        )
    warn_of_suspects(draft.source, scenario)
    return scenario


def warn_of_suspects(source: str, scenario: Scenario) -> None:
    for suspicion in suspicions(scenario):
        note(source, suspicion)
