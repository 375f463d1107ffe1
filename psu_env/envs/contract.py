"""The observation's contract: the name, bounds and scale of each entry. Saved agents depend on it."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array, Tables, blank_records, records
from psu_env.envs.observation import GAUGE, LIMIT, SIGHT, Sensors
from psu_env.outlook import Outlook
from psu_env.scenario import MM3_PER_M3S_HOUR, WEEK_H, Plant, Scenario

# The groups of entries that follow those which every observation has, in their order.
GROUPS = ("thermal", "rivers", "reserve", "outages", "targets", "modes", "time_rules", "products", "plants")


class Entry(NamedTuple):
    name: str
    low: float = 0.0
    high: float = 1.0
    constant: float = 0.0  # its value where the scenario has nothing that would change it


class Layout:
    """From the entries that are written to those that `observe` asks for. The others are constants."""

    def __init__(self, written: list[Entry], shown: list[Entry]) -> None:
        places = {entry.name: place for place, entry in enumerate(written)}
        self._width = len(written)
        self._constants = np.array([entry.constant for entry in shown], np.float32)
        self._is_written = np.array([entry.name in places for entry in shown])
        self._places = np.array([places.get(entry.name, 0) for entry in shown])

    def blank(self, copies: int) -> Array:
        return np.empty((copies, self._width), np.float32)

    def shown(self, written: Array) -> Array:
        return np.where(self._is_written, written[:, self._places], self._constants)


def needed_groups(scenario: Scenario) -> list[str]:
    """The groups that an observation has unless `observe` names them."""
    types = (unit_type for plant in scenario.plants for unit_type in plant.unit_types)
    needs = {
        "thermal": bool(scenario.thermal_names),
        "rivers": _has_rivers(scenario),
        "reserve": scenario.spinning_reserve is not None,
        "outages": bool(scenario.outages),
        "targets": any(reservoir.targets for reservoir in scenario.reservoirs),
        "modes": scenario.has_time_rules or any(t.pump_start_cost or t.turbine_start_cost for t in types),
        "time_rules": scenario.has_time_rules,
        "products": bool(scenario.reserve_names),
    }
    return [group for group in GROUPS if needs.get(group)]


def written_groups(scenario: Scenario, observe: Collection[str] | None) -> set[str]:
    """Those that the compiled `observe` writes. Modes change even where nothing depends on them."""
    return {*needed_groups(scenario), *{"modes"}.intersection(observe or ())}


def observation_entries(
    scenario: Scenario, lookahead_h: int, groups: Collection[str], everywhere: bool = False
) -> list[Entry]:
    """In the order in which they are written.

    Targets and starts have entries only where there is such a rule, or `everywhere`, so that their number
    depends on the counts of reservoirs and plants alone.
    """
    entries = [Entry(f"{cycle}_{wave}", -1) for cycle in ("day", "week") for wave in ("sin", "cos")]
    entries.append(Entry("weeks_left", 0, LIMIT))
    for reservoir in scenario.reservoirs:
        entries += [Entry(f"{reservoir.name}.fill"), Entry(f"{reservoir.name}.to_end_target", -1)]
    for plant in scenario.plants:
        entries += [Entry(f"{plant.name}.head"), Entry(f"{plant.name}.range")]
    series = "price" if scenario.grid == "market" else "load"
    entries += [Entry(name, -LIMIT, LIMIT) for name in lead_names(series, scenario, lookahead_h)]
    if "thermal" in groups:
        for name in scenario.thermal_names:
            entries += [Entry(f"{name}.on"), Entry(f"{name}.locked")]
        for name in scenario.thermal_names if scenario.has_ramps or scenario.has_start_categories else ():
            entries += [Entry(f"{name}.output"), Entry(f"{name}.cooled")]
    if "rivers" in groups:
        entries += [Entry(f"{reservoir.name}.river", -LIMIT, LIMIT) for reservoir in scenario.reservoirs]
    if "reserve" in groups:
        entries += [Entry("reserve_required", 0, LIMIT), Entry("reserve_price", -LIMIT, LIMIT)]
    if "outages" in groups:
        for name in (*scenario.unit_names, *(unit.name for unit in scenario.fleet)):
            entries += [Entry(f"{name}.{what}", constant=1) for what in ("in_service", "service_changes_in")]
    if "targets" in groups:
        for name in (reservoir.name for reservoir in scenario.reservoirs if everywhere or reservoir.targets):
            entries.append(Entry(f"{name}.target_in", constant=1))
            entries.append(Entry(f"{name}.to_target_min", -1, constant=-1))
            entries.append(Entry(f"{name}.to_target_max", -1, constant=1))
    if "modes" in groups:
        entries += [Entry(f"{name}.mode", -1) for name in scenario.unit_names]
    if "time_rules" in groups:
        for name in scenario.unit_names:
            entries += [Entry(f"{name}.may_{move}_in") for move in ("pump", "stop", "generate")]
        limited = [plant for plant in scenario.plants if everywhere or plant.max_starts_per_day is not None]
        entries += [Entry(f"{plant.name}.starts_left", constant=1) for plant in limited]
    if "products" in groups:
        for product in scenario.products:
            entries += [Entry(f"{product.name}.price", 0, LIMIT), Entry(f"{product.name}.block_left")]
        for name in scenario.reserve_names:
            entries += [Entry(f"{name}.open"), Entry(f"{name}.held")]
    if "plants" in groups:
        for plant in scenario.plants:
            entries += _plant_entries(scenario, plant)
    return entries


def _plant_entries(scenario: Scenario, plant: Plant) -> list[Entry]:
    """What tells one plant from another: how long its water lasts, and what a round trip returns."""
    middle = plant.ranges // 2
    full_loads = [
        (kind.count, *scenario.curve(kind, middle)) for kind in plant.unit_types if kind.can_generate
    ]
    power_mw = sum(count * mw[-1] for count, mw, _ in full_loads)
    hourly_mm3 = sum(count * m3s[-1] for count, _, m3s in full_loads) * MM3_PER_M3S_HOUR
    lakes = (scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower))
    usable_mm3 = min((lake.usable_mm3 for lake in lakes if not lake.boundless), default=np.inf)
    storage_h = usable_mm3 / hourly_mm3 if hourly_mm3 else np.inf
    lifted_m3_per_mwh = max(
        (kind.pump_m3_per_mwh[middle] for kind in plant.unit_types if kind.can_pump), default=0
    )
    round_trip = lifted_m3_per_mwh * 1e-6 * power_mw * _inverse(hourly_mm3)
    return [
        Entry(f"{plant.name}.storage", constant=float(np.log10(np.clip(storage_h, 1, 1000))) / 3),
        Entry(f"{plant.name}.round_trip", constant=min(round_trip, 1.0)),
    ]


def lead_names(series: str, scenario: Scenario, hours: int) -> list[str]:
    """A name for each step of a look-ahead, with its lead in hours: price+0, price+0.25, and so on."""
    return [f"{series}+{round(scenario.to_hours(lead), 2):.10g}" for lead in range(scenario.to_steps(hours))]


def build_sensors(
    outlook: Outlook, tables: Tables, lookahead_h: int, price_scale: float, shows_modes: bool
) -> Sensors:
    scenario = outlook.scenario
    capacity_mw = max(1.0, sum(unit.mw[-1] for unit in scenario.fleet))
    series_scale = price_scale if scenario.grid == "market" else capacity_mw
    sight, week_steps = blank_records(SIGHT, 1), scenario.to_steps(WEEK_H)
    sight["per_series_unit"], sight["step_error"] = 1 / series_scale, outlook.step_error
    sight["lookahead_steps"], sight["shows_modes"] = scenario.to_steps(lookahead_h), shows_modes
    sight["day_steps"], sight["week_steps"] = outlook.steps_per_day, week_steps
    reservoirs = [
        {
            "low": r.min_mm3,
            "per_unit": _inverse(r.usable_mm3),
            "per_range": 0.0,
            "has_targets": bool(r.targets),
        }
        for r in scenario.reservoirs
    ]
    return Sensors(
        sight=sight,
        reservoirs=records(GAUGE, reservoirs),
        plants=records(GAUGE, [_head_gauge(scenario, plant) for plant in scenario.plants]),
        series=_entries((scenario.series - scenario.renewables) / series_scale),
        by_row=_by_row(scenario, tables, price_scale),
        by_step=_service(tables.in_service if scenario.outages else tables.in_service[:, :0], week_steps),
    )


def _has_rivers(scenario: Scenario) -> bool:
    return any(np.any(r.inflow_m3s) or np.any(r.outflow_m3s) for r in scenario.reservoirs)


def _inverse(span: float) -> float:
    return 1 / span if span > 0 else 0.0


def _entries(values: Array) -> Array:
    return np.ascontiguousarray(np.clip(values, -LIMIT, LIMIT), dtype=np.float32)


def _head_gauge(scenario: Scenario, plant: Plant) -> dict[str, float]:
    upper, lower = (scenario.reservoirs[scenario.reservoir_index(n)] for n in (plant.upper, plant.lower))
    least_m = upper.level_at(upper.min_mm3) - lower.level_at(lower.max_mm3)
    most_m = upper.level_at(upper.max_mm3) - lower.level_at(lower.min_mm3)
    return {
        "low": least_m,
        "per_unit": _inverse(most_m - least_m),
        "per_range": _inverse(plant.ranges - 1),
        "has_targets": False,
    }


def _by_row(scenario: Scenario, tables: Tables, price_scale: float) -> Array:
    """A row for each of the series, and one for the moment that it ends."""
    step_of_week = np.append(scenario.series_step_of_week, scenario.series_step_of_week[-1] + 1)
    day, week = scenario.to_steps(24), scenario.to_steps(WEEK_H)
    clock = [wave(2 * np.pi * step_of_week / cycle) for cycle in (day, week) for wave in (np.sin, np.cos)]
    series = []
    if _has_rivers(scenario):
        daily_mm3 = day * (tables.rivers["inflow_mm3"] - tables.rivers["outflow_mm3"])
        series += [daily_mm3[:, i] * _inverse(r.usable_mm3) for i, r in enumerate(scenario.reservoirs)]
    if scenario.spinning_reserve is not None:
        rating_mw = max(1.0, scenario.ratings_mw.sum())
        hourly_price = tables.rows["reserve_price"] / scenario.step_h
        series += [tables.rows["reserve_mw"] / rating_mw, hourly_price / price_scale]
    return _entries(np.column_stack([*clock, *(np.append(values, 0.0) for values in series)]))


def _service(in_service: Array, week_steps: int) -> Array:
    """For each step and the end: whether each unit is in service, and weeks until that changes, up to 1."""
    in_service = np.vstack([in_service, in_service[-1:]])
    steps = np.arange(len(in_service))[:, None]
    changes_at = np.full(in_service.shape, np.inf)
    changes_at[:-1] = np.where(in_service[1:] != in_service[:-1], steps[1:], np.inf)
    next_change = np.minimum.accumulate(changes_at[::-1])[::-1]
    both = np.stack([in_service, np.minimum((next_change - steps) / week_steps, 1.0)], axis=2)
    return _entries(both.reshape(len(in_service), 2 * in_service.shape[1]))
