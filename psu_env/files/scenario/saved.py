"""A scenario that was loaded before, as a draft again, so that options can change it as they do a file."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from psu_env.errors import InputError
from psu_env.files.read_options import OPTIONS_OF_ONE_FILE, ReadOptions
from psu_env.files.scenario.choices import Choices
from psu_env.files.scenario.draft import OF_THE_SERIES, Draft
from psu_env.files.scenario.forecast import forecast_columns
from psu_env.files.scenario.grid_series import names_columns, own_renewables, read_grid_series
from psu_env.files.scenario.position import in_five_minutes
from psu_env.files.scenario.sources import Source
from psu_env.files.series.read import StepSeries
from psu_env.messages import note
from psu_env.scenario import FloatArray, Scenario
from psu_env.scenario.fields import series_in
from psu_env.scenario.zones import named_zone


def draft_of_scenario(name: str, scenario: Scenario, choice: Choices, options: ReadOptions) -> Draft:
    """Its outages still count hours from the window's start, wherever that is put."""
    kind = choice.kind(scenario.grid)
    if (kind == "market") != (scenario.grid == "market"):
        raise InputError(f"{name}: has a {scenario.grid} grid; for a {kind} grid, give --scenario too")
    if choice.series is None:
        options.refuse(name, "holds its series, and no new --load or --prices is read", *OPTIONS_OF_ONE_FILE)
    step_min = options.step_min or scenario.step_min
    options = replace(options, step_min=step_min, timezone=options.timezone or named_zone(scenario.timezone))
    main, others = Source(choice.series, options), {}
    series = series_of_scenario(f"the series of {name}", scenario, scenario.series, step_min)
    for path, values in series_in(scenario):
        if isinstance(values, np.ndarray) and (choice.reserve is None or path[-1] != "requirement_mw"):
            others[path] = series_of_scenario(f"the {path[-1]} of {name}", scenario, values, step_min)
    available = None
    if choice.series is not None:
        fleet = None if kind == "market" else scenario.fleet
        series, available = read_grid_series(
            main, fleet, choice.renewables, forecast_columns(choice.forecast)
        )
    elif names_columns(choice.renewables):
        raise InputError("--renewables names columns of the load's file; give that as --load")
    elif choice.renewables is not None:
        available = own_renewables(choice.renewables, series, main)
    if available is not None:
        others[("renewables",)] = available
    elif choice.series is not None and ("renewables",) in others:
        note(name, "kept its renewables beside the new load; --renewables gives new ones")
    kept = {f.name: getattr(scenario, f.name) for f in fields(scenario) if f.name not in OF_THE_SERIES}
    kept |= {"grid": kind}
    if not isinstance(scenario.renewables, np.ndarray):
        kept["renewables"] = scenario.renewables
    return Draft(
        name, kept, series, options, others, hours=scenario.hours, main=main, forecast=choice.forecast
    )


def series_of_scenario(source: str, scenario: Scenario, values: FloatArray, step_min: int) -> StepSeries:
    """Averaged to a longer step, or repeated for a shorter one."""
    if step_min != scenario.step_min:
        steps = len(values) * scenario.step_min // step_min
        values = in_five_minutes(values, scenario.step_min, step_min)[:steps].mean(axis=1)
    seconds = None
    if scenario.series_time is not None:
        seconds = scenario.first_row_s + 60 * step_min * np.arange(len(values))
    return StepSeries(source, values, seconds, scenario.timezone, step_min=step_min)
