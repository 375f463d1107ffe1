"""Load a scenario: its TOML file, the tables that it names, and the options that change them."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from psu_env import limits
from psu_env.check_values import Mistakes, number, whole
from psu_env.errors import InputError
from psu_env.files.built_in import built_in_names, built_in_path
from psu_env.files.draft import Draft, Slot
from psu_env.files.fleet_file import read_fleet
from psu_env.files.messages import name_key, nearest, note, quoted, refuse, suggestion
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario_spec import FileSpec, ScenarioSpec
from psu_env.files.scenario_toml import read_scenario_file
from psu_env.files.series_file import (
    INFLOW,
    LOAD,
    OUTFLOW,
    PRICE,
    RESERVE,
    RESERVE_PRICE,
    HourlySeries,
    Quantity,
    read_series,
)
from psu_env.files.window import span_of, start_row_of
from psu_env.scenario import GRID_KINDS, Penalties, Plant, Reserve, Scenario
from psu_env.suspects import suspicions

__all__ = ["load_scenario"]

Read = TypeVar("Read")
Counts = str | int | Sequence[int]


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
    draft = read_draft(
        source,
        grid=grid,
        load=load,
        prices=prices,
        currency=currency,
        start=start,
        hours=hours,
        units=units,
        head=head,
        points=points,
        standby=standby,
        reserve=reserve,
        column=column,
        sheet=sheet,
        unit=unit,
        timezone=timezone,
        fill=fill,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
    )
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


@dataclass
class _Tables:
    """Reads the tables of one scenario, keeping each one's error for the common report."""

    folder: Path
    options: ReadOptions
    mistakes: list[str]

    def read(
        self, reader: Callable[..., Read], key: str, entry: str | FileSpec | None, is_main: bool = False
    ) -> Read | None:
        if entry is None:
            option = "" if key.endswith("fleet") else f", or give --{key.split()[-1]}"
            self.mistakes.append(f"{key} is missing, and this kind of grid needs it; add it{option}")
            return None
        spec = entry if isinstance(entry, FileSpec) else FileSpec(file=entry)
        own = {name: value for name, value in spec if value is not None and name != "file"}
        if is_main:
            own |= {
                name: value for name in ("column", "sheet", "unit") if (value := getattr(self.options, name))
            }
        path = self.folder / os.path.expanduser(spec.file.replace("\\", "/").replace("\0", ""))
        try:
            return reader(path, options=replace(self.options.for_other_files(), **own))
        except InputError as error:
            self.mistakes.append(f"{key}: {error}")
            return None

    def series(
        self, quantity: Quantity, key: str, entry: str | FileSpec | None, is_main: bool = False
    ) -> HourlySeries | None:
        return self.read(partial(read_series, quantity=quantity), key, entry, is_main)


def read_draft(
    source: str | os.PathLike[str] = "taipower",
    *,
    grid: str | None = None,
    load: Any = None,
    prices: Any = None,
    currency: str | None = None,
    start: Any = None,
    hours: int | None = None,
    units: Counts | None = None,
    head: int | None = None,
    points: Counts | None = None,
    standby: Counts | None = None,
    reserve: Any = None,
    **reading: Any,
) -> Draft:
    """Read all that `load_scenario` is given, and leave the window open."""
    options = ReadOptions(**reading)
    path = _scenario_path(source)
    name = str(source) if built_in_path(source) else str(path)
    file = read_scenario_file(path, options.encoding)
    spec, mistakes = file.spec, list(file.mistakes)
    try:
        options = replace(options, timezone=options.timezone or spec.timezone)
    except InputError as error:
        mistakes.append(str(error).removeprefix("--"))
    kind = _grid_kind(spec, grid, load, prices)
    tables = _Tables(path.parent, options, mistakes)
    quantity, given, key = (PRICE, prices, "prices") if kind == "market" else (LOAD, load, "load")
    fleet = () if kind == "market" else tables.read(read_fleet, "grid: fleet", spec.grid.fleet)
    series = (
        None
        if given is not None
        else tables.series(quantity, f"grid: {key}", getattr(spec.grid, key), is_main=True)
    )
    others = _other_series(spec, tables, kind, has_requirement=reserve is not None)
    if spec.hours is not None:
        mistakes += whole("hours", spec.hours, 1, limits.HOURS)
    refuse(name, mistakes)

    series = series or read_series(given, quantity, options)
    held = _reserve(name, spec, kind)
    if (requirement_mw := _plain_number(reserve)) is not None:
        _refuse_option(number("--reserve", requirement_mw, 0))
        held = replace(held or Reserve(), requirement_mw=requirement_mw)
    elif reserve is not None:
        others[None, "requirement_mw"] = read_series(reserve, RESERVE, options.for_other_files())
    if prices is not None:
        _warn_of_kept_money(name, spec, file.plants, currency or series.currency)
    plants = _with_counts(_with_counts(file.plants, "units", units), "standby", standby)
    for option, value, most in (
        ("--hours", hours, limits.HOURS),
        ("--head", head, min(p.ranges for p in plants)),
    ):
        if value is not None:
            _refuse_option(whole(option, value, 1, most))
    fields = {
        "name": spec.name or path.stem[: limits.NAME_CHARACTERS],
        "currency": currency or (spec.currency if prices is None else "") or series.currency or "",
        "reservoirs": file.reservoirs,
        "plants": plants,
        "grid": kind,
        "fleet": fleet,
        "penalties": Penalties(**dict(spec.penalties or {})) if prices is None else Penalties(),
        "reserve": held,
        "fixed_range": spec.head if head is None else int(head),
        "points": _points(plants, points)
        if points is not None
        else None
        if spec.points is None
        else tuple(sorted(spec.points)),
    }
    outages = spec.outages
    if kind == "market" and spec.grid.fleet is not None:  # which is not read, so its outages go with it
        storage = [name_key(plant.name) for plant in plants]
        outages = [outage for outage in outages if name_key(outage.unit.rpartition("_")[0]) in storage]
    start_row = 0
    if start is not None:
        start_row = start_row_of(series, start, "--start", options.date_order)
    elif spec.start is not None and given is None:  # the file's start belongs to the file's series
        start_row = start_row_of(series, spec.start, f"{name}: start", options.date_order)
    return Draft(
        name,
        fields,
        series,
        options,
        others,
        tuple(outages),
        start_row,
        spec.hours if hours is None else int(hours),
    )


def _scenario_path(source: object) -> Path:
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


def _grid_kind(spec: ScenarioSpec, grid: str | None, load: Any, prices: Any) -> str:
    if grid is not None and grid not in GRID_KINDS:
        raise InputError(f"--grid: {quoted(grid)} is unknown; {suggestion(str(grid), GRID_KINDS)}")
    kind = grid or ("market" if prices is not None else spec.grid.kind)
    if load is not None and prices is not None:
        raise InputError("--load and --prices cannot both be given; a grid serves a load, or is a market")
    if prices is not None and kind != "market":
        raise InputError(f"--prices needs a market, and --grid is {kind}; leave out --grid, or give --load")
    if load is not None and kind == "market":
        raise InputError(
            "--load is of no use in a market; give --prices, or --grid commitment or merit-order"
        )
    return kind


def _other_series(
    spec: ScenarioSpec, tables: _Tables, kind: str, has_requirement: bool
) -> dict[Slot, HourlySeries]:
    wanted: list[tuple[Slot, Quantity, str, Any]] = [
        ((index, key), quantity, f"reservoir {quoted(reservoir.name)}", getattr(reservoir, key))
        for index, reservoir in enumerate(spec.reservoirs)
        for key, quantity in (("inflow_m3s", INFLOW), ("outflow_m3s", OUTFLOW))
    ]
    if spec.reserve is not None and not has_requirement:
        wanted.append(((None, "requirement_mw"), RESERVE, "reserve", spec.reserve.requirement_mw))
    if spec.reserve is not None and kind == "market":
        wanted.append(((None, "price"), RESERVE_PRICE, "reserve", spec.reserve.price))
    return {
        slot: series
        for slot, quantity, place, entry in wanted
        if isinstance(entry, str | FileSpec)
        and (series := tables.series(quantity, f"{place}: {slot[1]}", entry))
    }


def _reserve(source: str, spec: ScenarioSpec, kind: str) -> Reserve | None:
    """The file's reserve, with zero for now where a series comes from a file."""
    if spec.reserve is None:
        return None
    held = Reserve(**{key: value for key, value in spec.reserve if isinstance(value, Real)})  # type: ignore[arg-type]
    if kind == "market" or not spec.reserve.price:
        return held
    if spec.grid.kind != "market" and spec.grid.prices is None:
        raise InputError(
            f"{source}: reserve: price is earned only in a market; remove it, or use a market grid"
        )
    return replace(held, price=0.0)


def _warn_of_kept_money(
    source: str, spec: ScenarioSpec, plants: Sequence[Plant], currency: str | None
) -> None:
    kept = {
        "start costs": any(
            t.pump_start_cost or t.turbine_start_cost for plant in plants for t in plant.unit_types
        ),
        "end values": any(reservoir.end_value_per_mm3 for reservoir in spec.reservoirs),
        "reserve prices": spec.reserve is not None and bool(spec.reserve.price),
    }
    if any(kept.values()) and spec.currency and spec.currency != currency:
        what = " and ".join(name for name, is_there in kept.items() if is_there)
        note(
            source,
            f"its {what} are in {spec.currency} and were kept; "
            f"if the prices are too, give --currency {spec.currency}",
        )


def _plain_number(given: Any) -> float | None:
    if isinstance(given, str | Real):
        with suppress(ValueError, OverflowError):
            return float(given)
    return None


def _refuse_option(mistakes: Mistakes) -> None:
    for mistake in mistakes:
        raise InputError(mistake)


def _whole_numbers(option: str, given: Counts, example: str) -> tuple[int, ...]:
    try:
        if isinstance(given, str):
            return tuple(int(part) for part in re.split(r"\s*[,;]\s*|\s+", given.strip("()[] ")))
        return tuple(operator.index(part) for part in np.atleast_1d(given))
    except (TypeError, ValueError):
        raise InputError(
            f"{option} is {quoted(given)}; give whole numbers with commas between, like {example}"
        ) from None


def _with_counts(plants: tuple[Plant, ...], option: str, given: Counts | None) -> tuple[Plant, ...]:
    if given is None:
        return plants
    example = ",".join(str(plant.units if option == "units" else 1) for plant in plants)
    counts = _whole_numbers(f"--{option}", given, example)
    if len(counts) != len(plants):
        names = ", ".join(quoted(plant.name) for plant in plants)
        raise InputError(
            f"--{option} is {quoted(given)}; give one number for each plant ({names}), like {example}"
        )
    for plant, count in zip(plants, counts, strict=True):
        _refuse_option(whole(f"--{option} for plant {quoted(plant.name)}", count, 0, plant.units))
    key = "available_units" if option == "units" else "standby_units"
    return tuple(replace(plant, **{key: count}) for plant, count in zip(plants, counts, strict=True))  # type: ignore[arg-type]


def _points(plants: Sequence[Plant], given: Counts) -> tuple[int, ...]:
    points = _whole_numbers("--points", given, "1,2,3")
    most = min(
        len(curve) for plant in plants for unit_type in plant.unit_types for curve in unit_type.power_mw
    )
    for point in points:
        _refuse_option(whole("an entry of --points", point, 1, most))
    if len(set(points)) < len(points):
        raise InputError(f"--points is {quoted(given)}; give each point once")
    return tuple(sorted(points))
