"""The observation's contract: the name, bounds and scale of each entry. Saved agents depend on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array, Tables
from psu_env.core.observation import DAY_H, GAUGE, LIMIT, SIGHT, Sensors
from psu_env.scenario import WEEK_H, Plant, Scenario


class Entry(NamedTuple):
    name: str
    low: float = 0.0
    high: float = 1.0


def observation_entries(scenario: Scenario, lookahead_h: int) -> list[Entry]:
    """The entries in the order that `psu_env.core.observation.observe` writes them."""
    entries = [Entry(f"{cycle}_{wave}", -1) for cycle in ("day", "week") for wave in ("sin", "cos")]
    entries.append(Entry("weeks_left", 0, LIMIT))
    for reservoir in scenario.reservoirs:
        entries += [Entry(f"{reservoir.name}.fill"), Entry(f"{reservoir.name}.to_end_target", -1)]
    for plant in scenario.plants:
        entries += [Entry(f"{plant.name}.head"), Entry(f"{plant.name}.range")]
    series = "price" if scenario.grid == "market" else "load"
    entries += [Entry(f"{series}+{lead}", -LIMIT, LIMIT) for lead in range(lookahead_h)]
    for name in scenario.thermal_names:
        entries += [Entry(f"{name}.on"), Entry(f"{name}.locked")]
    if _has_rivers(scenario):
        entries += [Entry(f"{reservoir.name}.river", -LIMIT, LIMIT) for reservoir in scenario.reservoirs]
    if scenario.reserve is not None:
        entries += [Entry("reserve_required", 0, LIMIT), Entry("reserve_price", -LIMIT, LIMIT)]
    if scenario.outages:
        for name in (*scenario.unit_names, *(unit.name for unit in scenario.fleet)):
            entries += [Entry(f"{name}.in_service"), Entry(f"{name}.service_changes_in")]
    for name in (reservoir.name for reservoir in scenario.reservoirs if reservoir.targets):
        entries += [Entry(f"{name}.target_in"), *(Entry(f"{name}.to_target_{e}", -1) for e in ("min", "max"))]
    if _has_start_costs(scenario):
        entries += [Entry(f"{name}.mode", -1) for name in scenario.unit_names]
    return entries


def build_sensors(
    scenario: Scenario, tables: Tables, lookahead_h: int, price_scale: float, forecast_error: float
) -> Sensors:
    capacity_mw = max(1.0, sum(unit.mw[-1] for unit in scenario.fleet))
    series_scale = price_scale if scenario.grid == "market" else capacity_mw
    error_per_root_h = forecast_error * max(1.0, float(np.median(np.abs(scenario.series)))) / DAY_H**0.5
    reservoirs = [(r.min_mm3, _inverse(r.usable_mm3), 0.0, bool(r.targets)) for r in scenario.reservoirs]
    return Sensors(
        sight=np.array(
            [(1 / series_scale, error_per_root_h, lookahead_h, _has_start_costs(scenario))], SIGHT
        ),
        reservoirs=np.array(reservoirs, GAUGE),
        plants=np.array([_head_gauge(scenario, plant) for plant in scenario.plants], GAUGE),
        series=_entries(scenario.series / series_scale),
        by_row=_by_row(scenario, tables, price_scale),
        by_hour=_service(tables.in_service if scenario.outages else tables.in_service[:, :0]),
    )


def _has_rivers(scenario: Scenario) -> bool:
    return any(np.any(r.inflow_m3s) or np.any(r.outflow_m3s) for r in scenario.reservoirs)


def _has_start_costs(scenario: Scenario) -> bool:
    return any(t.pump_start_cost or t.turbine_start_cost for p in scenario.plants for t in p.unit_types)


def _inverse(span: float) -> float:
    return 1 / span if span > 0 else 0.0


def _entries(values: Array) -> Array:
    return np.ascontiguousarray(np.clip(values, -LIMIT, LIMIT), dtype=np.float32)


def _head_gauge(scenario: Scenario, plant: Plant) -> tuple[float, float, float, bool]:
    upper, lower = (scenario.reservoirs[scenario.reservoir_index(n)] for n in (plant.upper, plant.lower))
    least_m = upper.level_at(upper.min_mm3) - lower.level_at(lower.max_mm3)
    most_m = upper.level_at(upper.max_mm3) - lower.level_at(lower.min_mm3)
    return least_m, _inverse(most_m - least_m), _inverse(plant.ranges - 1), False


def _by_row(scenario: Scenario, tables: Tables, price_scale: float) -> Array:
    """A row for each of the series, and one for the moment that it ends."""
    hour_of_week = np.append(scenario.series_hour_of_week, scenario.series_hour_of_week[-1] + 1)
    clock = [wave(2 * np.pi * hour_of_week / cycle) for cycle in (DAY_H, WEEK_H) for wave in (np.sin, np.cos)]
    series = []
    if _has_rivers(scenario):
        daily_mm3 = DAY_H * (tables.rivers["inflow_mm3"] - tables.rivers["outflow_mm3"])
        series += [daily_mm3[:, i] * _inverse(r.usable_mm3) for i, r in enumerate(scenario.reservoirs)]
    if scenario.reserve is not None:
        rating_mw = max(1.0, scenario.ratings_mw.sum())
        series += [tables.rows["reserve_mw"] / rating_mw, tables.rows["reserve_price"] / price_scale]
    return _entries(np.column_stack([*clock, *(np.append(values, 0.0) for values in series)]))


def _service(in_service: Array) -> Array:
    """For each hour and the end: whether each unit is in service, and weeks until that changes, up to 1."""
    in_service = np.vstack([in_service, in_service[-1:]])
    hours = np.arange(len(in_service))[:, None]
    changes_at = np.full(in_service.shape, np.inf)
    changes_at[:-1] = np.where(in_service[1:] != in_service[:-1], hours[1:], np.inf)
    next_change = np.minimum.accumulate(changes_at[::-1])[::-1]
    both = np.stack([in_service, np.minimum((next_change - hours) / WEEK_H, 1.0)], axis=2)
    return _entries(both.reshape(len(in_service), 2 * in_service.shape[1]))
