"""What a scenario file states, with the tables that it names, as a draft."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.built_in import built_in_names, built_in_path
from psu_env.files.scenario.choices import Choices, plain_number
from psu_env.files.scenario.draft import OF_THE_SERIES, Draft
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.scenario.forecast import forecast_columns
from psu_env.files.scenario.grid_series import names_columns, read_grid_series
from psu_env.files.scenario.reservoirs import with_levels
from psu_env.files.scenario.sections import FileSpec, fields_from, series_files
from psu_env.files.scenario.sources import Folder, Source
from psu_env.files.scenario.spec import OutageSpec, ScenarioSpec
from psu_env.files.scenario.toml_file import read_keys, read_scenario_file
from psu_env.files.scenario.window import is_row, start_row_of
from psu_env.files.series.quantities import INFLOW, OUTFLOW, RESERVE, RESERVE_PRICE
from psu_env.files.series.read import StepSeries, read_series
from psu_env.messages import nearest, placed, quoted, refuse
from psu_env.scenario import STEPS_MIN, Plant, Reserve, Scenario, ThermalUnit, limits
from psu_env.scenario.checks.values import whole
from psu_env.scenario.fields import FieldPath

FileName = str | os.PathLike[str]
_NO_SERIES = "no series"
# What the file of each series holds, by the name of its field.
_QUANTITIES = {
    "inflow_m3s": INFLOW,
    "outflow_m3s": OUTFLOW,
    "requirement_mw": RESERVE,
    "price": RESERVE_PRICE,
}


def stated_step(source: FileName) -> int | None:
    """The `step_min` of a scenario file, if it has one."""
    step_min = read_keys(scenario_path(source)).get("step_min")
    return step_min if type(step_min) is int and step_min in STEPS_MIN else None


def stated_grid(source: FileName) -> dict[str, Any]:
    """The keys under a scenario file's `[grid]`, unchecked."""
    grid = read_keys(scenario_path(source)).get("grid")
    return grid if isinstance(grid, dict) else {}


def scenario_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"--scenario: a {type(source).__name__} is no scenario file; give a built-in name or a path"
        )
    path = built_in_path(source) or Path(source)
    if os.path.isdir(path) and str(source) and len(found := list(path.glob("*.toml"))) == 1:
        return found[0]
    if not os.path.lexists(path) and re.fullmatch(r"[\w -]*", str(source)):
        close = nearest(str(source), [*built_in_names(), *(file.name for file in Path().glob("*.toml"))])
        fix = (
            f"did you mean {quoted(close)}?"
            if close
            else f"give {', '.join(built_in_names())} or a TOML file"
        )
        raise InputError(f"--scenario: {quoted(source)} is neither built in nor a file; {fix}")
    return path


def draft_of_file(source: FileName, choice: Choices, options: ReadOptions, needs_series: bool) -> Draft:
    """Every mistake in the file and its tables is in one error. A series that is not needed may be absent."""
    path = scenario_path(source)
    name = str(source) if built_in_path(source) else str(path)
    file = read_scenario_file(path, name, options)
    spec, mistakes = file.spec, list(file.mistakes)
    options = replace(options, step_min=options.step_min or spec.step_min)
    try:
        options = replace(options, timezone=options.timezone or spec.timezone)
    except InputError as error:
        mistakes.append(str(error).removeprefix("--"))
    folder, kind = Folder(name, path.parent, options), choice.kind(spec.grid.kind)
    fleet = None if kind == "market" else _fleet(spec, folder, mistakes)
    renewables = _renewables(spec, choice, folder, kind, mistakes)
    forecast = _beside(spec.forecast, folder) if choice.forecast is None else choice.forecast
    used = forecast_columns(forecast)
    key = "prices" if kind == "market" else "load"
    main, read = Source(choice.series, options), None
    is_wanted = needs_series or getattr(spec.grid, key) is not None
    if choice.series is not None:
        refuse(name, mistakes)  # a fault in the file comes before one in an option
        read = read_grid_series(main, fleet, renewables, used)
    elif is_wanted and (entry := _entry(f"grid: {key}", getattr(spec.grid, key), mistakes)):
        main = folder.table(entry, is_main=True)
        with placed(f"grid: {key}", mistakes):
            read = read_grid_series(main, fleet, renewables, used)
    # Unless a step is asked for, prices set it, and the other series follow.
    options = replace(options, step_min=read[0].step_min if read else options.step_min or 60)
    folder = replace(folder, options=options)
    others = _other_series(spec, folder, kind, choice.reserve is not None, mistakes)
    outages = _outages(spec, folder, kind, file.plants, mistakes)
    if spec.hours is not None:
        mistakes += whole("hours", spec.hours, 1, limits.HOURS)
    refuse(name, mistakes)

    if read is None:  # none is needed
        step_min = options.step_min or 60
        read = StepSeries(_NO_SERIES, np.zeros(60 // step_min), step_min=step_min), None
        others = {path: _at_its_mean(other, read[0]) for path, other in others.items()}
        outages, forecast = (), None
        spec = spec.model_copy(update={"start": None, "hours": None, "issued_at": None, "sold": None})
    series, available = read
    if available is not None:
        others[("renewables",)] = available
    stated = fields_from(spec, Scenario) | fields_from(spec.grid, Scenario, "grid")
    fields = {key: value for key, value in stated.items() if key not in OF_THE_SERIES} | {
        "name": spec.name or path.stem[: limits.NAME_CHARACTERS],
        "currency": spec.currency or "",
        "reservoirs": with_levels(file.reservoirs, spec.level, f"{name}: level"),
        "plants": file.plants,
        "grid": kind,
        "fleet": fleet or (),
        "reserve": _reserve(name, spec, kind),
        "points": None if spec.points is None else tuple(sorted(spec.points)),
        "curtailment_per_mwh": 0.0 if available is None else spec.grid.curtailment_per_mwh,
    }
    start_row = 0
    # A time holds on any series, and a row only on the one that the file names.
    is_of_other_series = (
        is_row(spec.start) and choice.series is not None and getattr(spec.grid, key) is not None
    )
    if spec.start is not None and choice.start is None and not is_of_other_series:
        start_row = start_row_of(series, spec.start, f"{name}: start", options)
    draft = Draft(
        name, fields, series, options, others, outages, start_row, spec.hours, main, forecast, spec.issued_at
    )
    return draft if spec.sold is None else replace(draft, sold=(folder.table(spec.sold),))


def _at_its_mean(series: StepSeries, like: StepSeries) -> StepSeries:
    return replace(
        like, values=np.full(len(like.values), np.nanmean(series.values)), currency=series.currency
    )


def _entry(key: str, entry: str | FileSpec | None, mistakes: list[str]) -> str | FileSpec | None:
    """The entry, if it can be a file."""
    if entry is None:
        option = "" if key.endswith("fleet") else f", or give --{key.split()[-1]}"
        mistakes.append(f"{key} is missing, and this kind of grid needs it; add it{option}")
    elif isinstance(entry, str) and plain_number(entry) is not None:
        mistakes.append(f"{key} is {quoted(entry)}; give a number without quotes, or a file")
    else:
        return entry
    return None


def _fleet(spec: ScenarioSpec, folder: Folder, mistakes: list[str]) -> tuple[ThermalUnit, ...]:
    if entry := _entry("grid: fleet", spec.grid.fleet, mistakes):
        with placed("grid: fleet", mistakes):
            return read_fleet(*folder.table(entry))
    return ()


def _beside(word: str | None, folder: Folder) -> Any:
    """The file of that name beside the scenario, if there is one."""
    return path if word is not None and os.path.isfile(path := folder.table(word).given) else word


def _renewables(spec: ScenarioSpec, choice: Choices, folder: Folder, kind: str, mistakes: list[str]) -> Any:
    """They go with the fleet, so a market drops those of a file that has one."""
    stated = spec.grid.renewables
    if kind == "market":
        if stated is not None and spec.grid.fleet is None:
            mistakes.append(
                "grid: renewables take the place of a fleet's output, and a market has none; remove it"
            )
        return None
    if choice.renewables is not None:
        return choice.renewables
    is_file = isinstance(stated, str) and (_beside(stated, folder) != stated or not names_columns(stated))
    return folder.table(stated) if is_file or isinstance(stated, FileSpec) else stated  # type: ignore[arg-type]


def _other_series(
    spec: ScenarioSpec, folder: Folder, kind: str, has_requirement: bool, mistakes: list[str]
) -> dict[FieldPath, StepSeries]:
    others = {}
    for path, place, entry in series_files(spec, Scenario):
        is_replaced = has_requirement and path == ("reserve", "requirement_mw")
        is_unearned = kind != "market" and path[0] == "reserve" and path[-1] == "price"
        if not (is_replaced or is_unearned) and _entry(place, entry, mistakes):
            with placed(place, mistakes):
                table = folder.table(entry)
                others[path] = read_series(table.given, _QUANTITIES[str(path[-1])], table.options)
    return others


def _outages(
    spec: ScenarioSpec, folder: Folder, kind: str, plants: Sequence[Plant], mistakes: list[str]
) -> tuple[OutageSpec, ...]:
    """A market has no fleet, so the fleet's outages go with it. A misspelt unit stays, to be reported."""
    storage = {plant.name for plant in plants}
    others = [outage for outage in spec.outages if outage.unit.rpartition("_")[0] not in storage]
    if kind != "market" or spec.grid.fleet is None or not others:
        return tuple(spec.outages)
    thermal = {unit.name for unit in _fleet(spec, folder, mistakes)}
    return tuple(outage for outage in spec.outages if outage.unit not in thermal)


def _reserve(source: str, spec: ScenarioSpec, kind: str) -> Reserve | None:
    """The file's reserve, with zero for now where a series comes from a file."""
    if spec.reserve is None:
        return None
    held = Reserve(**fields_from(spec.reserve, Reserve))
    if kind == "market" or not (spec.reserve.price or held.products):
        return held
    if spec.grid.kind != "market" and spec.grid.prices is None:
        earned = "price is earned" if spec.reserve.price else "products are sold"
        raise InputError(f"{source}: reserve: {earned} only in a market; remove that, or use a market grid")
    return replace(held, price=0.0, products=())
