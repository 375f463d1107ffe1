"""Gather a scenario's inputs: its TOML file, the tables that it names, and the options that change them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.built_in import built_in_names, built_in_path
from psu_env.files.scenario.choices import (
    Counts,
    chosen_points,
    grid_kind,
    plain_number,
    with_counts,
)
from psu_env.files.scenario.draft import Draft, Slot
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.scenario.spec import FileSpec, OutageSpec, ScenarioSpec
from psu_env.files.scenario.toml_file import read_scenario_file
from psu_env.files.scenario.window import start_row_of
from psu_env.files.series.quantities import INFLOW, LOAD, OUTFLOW, PRICE, RESERVE, RESERVE_PRICE, Quantity
from psu_env.files.series.read import HourlySeries, read_series
from psu_env.files.tables.units import currency_in
from psu_env.messages import nearest, note, placed, quoted, refuse, refuse_first
from psu_env.scenario import Penalties, Plant, Reserve, limits
from psu_env.scenario.checks.values import number, whole

Read = TypeVar("Read")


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
                name: value
                for name in ("column", "sheet", "where", "unit")
                if (value := getattr(self.options, name))
            }
        if plain_number(spec.file) is not None:
            self.mistakes.append(f"{key} is {quoted(spec.file)}; give a number without quotes, or a file")
            return None
        path = self.folder / os.path.expanduser(spec.file.replace("\\", "/").replace("\0", ""))
        with placed(key, self.mistakes):
            return reader(path, options=replace(self.options.for_other_files(), **own))
        return None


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
    kind = grid_kind(spec, grid, load, prices)
    tables = _Tables(path.parent, options, mistakes)
    quantity, given, key = (PRICE, prices, "prices") if kind == "market" else (LOAD, load, "load")
    fleet = () if kind == "market" else tables.read(read_fleet, "grid: fleet", spec.grid.fleet)
    read_main = partial(read_series, quantity=quantity, near=sum(unit.mw[-1] for unit in fleet or ()))
    series = None
    if given is None:
        series = tables.read(read_main, f"grid: {key}", getattr(spec.grid, key), is_main=True)
    others = _other_series(spec, tables, kind, has_requirement=reserve is not None)
    outages = _outages(spec, tables, kind, file.plants)
    if spec.hours is not None:
        mistakes += whole("hours", spec.hours, 1, limits.HOURS)
    refuse(name, mistakes)

    series = series or read_main(given, options=options)
    held = _reserve(name, spec, kind)
    if (requirement_mw := plain_number(reserve)) is not None:
        refuse_first(number("--reserve", requirement_mw, 0))
        held = replace(held or Reserve(), requirement_mw=requirement_mw)
    elif isinstance(reserve, str) and re.fullmatch(r"(?i)[\d.,\s]+(?:%|[kmg]w)?", reserve):
        raise InputError(f"--reserve is {quoted(reserve)}; give MW as a plain number, like 900, or a file")
    elif reserve is not None:
        others[None, "requirement_mw"] = read_series(reserve, RESERVE, options.for_other_files())
    if currency and series.currency and series.currency != (currency_in(currency) or series.currency):
        note(series.source, f"is in {series.currency}, and --currency {currency} only changes the label")
    is_daily = any(t.daily_at is not None for reservoir in file.reservoirs for t in reservoir.targets)
    if is_daily and series.zone == "UTC" and options.timezone is None:
        note(name, f"daily_at follows UTC, as {series.source} does; give --timezone for the local clock")
    if prices is not None:
        _warn_of_kept_money(name, spec, file.plants, currency or series.currency)
    plants = with_counts(with_counts(file.plants, "units", units), "standby", standby)
    for option, value, most in (
        ("--hours", hours, limits.HOURS),
        ("--head", head, min(p.ranges for p in plants)),
    ):
        if value is not None:
            refuse_first(whole(option, value, 1, most))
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
        "points": chosen_points(plants, points)
        if points is not None
        else None
        if spec.points is None
        else tuple(sorted(spec.points)),
    }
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
        outages,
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
        and (series := tables.read(partial(read_series, quantity=quantity), f"{place}: {slot[1]}", entry))
    }


def _outages(
    spec: ScenarioSpec, tables: _Tables, kind: str, plants: Sequence[Plant]
) -> tuple[OutageSpec, ...]:
    """A market has no fleet, so the fleet's outages go with it. A misspelt unit stays, to be reported."""
    storage = {plant.name for plant in plants}
    others = [outage for outage in spec.outages if outage.unit.rpartition("_")[0] not in storage]
    if kind != "market" or spec.grid.fleet is None or not others:
        return tuple(spec.outages)
    thermal = {unit.name for unit in tables.read(read_fleet, "grid: fleet", spec.grid.fleet) or ()}
    return tuple(outage for outage in spec.outages if outage.unit not in thermal)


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
        what = ", ".join(name for name, is_there in kept.items() if is_there)
        note(
            source,
            f"kept its figures in {spec.currency} ({what}); "
            f"if the prices are in that too, give --currency {spec.currency}",
        )
