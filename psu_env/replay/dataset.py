"""A trajectory as a labelled xarray dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from psu_env.core.layout import NO_HISTORY, Array
from psu_env.replay.findings import faults_of
from psu_env.replay.readout import net_heads_m
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import THERMAL_MW_SUFFIX
from psu_env.replay.stored_energy import stored_energy_change_mwh
from psu_env.replay.summary import money_per
from psu_env.scenario import MM3_PER_M3S_HOUR, Scenario

Variables = dict[str, tuple[Any, Any, dict[str, str]]]


def build_dataset(trajectory: Trajectory, priority_list: bool = False) -> xr.Dataset:
    """Every step of a replay. `hour` labels the steps by their start; `boundary` adds the window's end."""
    scenario, totals = trajectory.scenario, trajectory.outcomes.totals
    coords: dict[str, Any] = {
        "hour": scenario.to_hours(np.arange(scenario.steps)),
        "boundary": scenario.to_hours(np.arange(scenario.steps + 1)),
        "unit": _text(scenario.unit_names),
        "plant": _text([plant.name for plant in scenario.plants]),
        "reservoir": _text([reservoir.name for reservoir in scenario.reservoirs]),
        "unit_plant": ("unit", _text([plant.name for plant in scenario.plants for _ in range(plant.units)])),
        "plant_upper": ("plant", _text([plant.upper for plant in scenario.plants])),
        "plant_lower": ("plant", _text([plant.lower for plant in scenario.plants])),
    }
    attrs: dict[str, Any] = {
        "scenario_name": scenario.name,
        "grid": scenario.grid,
        "currency": scenario.currency,
        "step_min": scenario.step_min,
        "cost": trajectory.cost,
        "operating_cost": float(totals["operating_cost"].sum()),
        "penalty": float(totals["penalty"].sum()),
        "stored_energy_change_mwh": stored_energy_change_mwh(trajectory),
    }
    if scenario.series_time is not None:
        coords["time"] = ("hour", scenario.series_time[scenario.start_row :][: scenario.steps])
    if scenario.timezone is not None:
        attrs["timezone"] = scenario.timezone
    if scenario.fixed_range is not None:
        attrs["fixed_range"] = scenario.fixed_range
    if priority_list:
        attrs["commitment"] = "priority_list"
    if scenario.fleet:
        coords["thermal"] = _text([unit.name for unit in scenario.fleet])
        coords["fuel"] = ("thermal", _text([unit.fuel for unit in scenario.fleet]))
    variables = _storage(trajectory) | _grid(trajectory) | _costs(trajectory) | _events(trajectory)
    variables |= _position(trajectory)
    if scenario.reserve_names:
        coords["product"] = _text([product.name for product in scenario.products])
        coords["plant_product"] = _text(scenario.reserve_names)
        coords["direction"] = ("product", _text([product.direction for product in scenario.products]))
        variables |= _products(trajectory)
    guide, coords["day"] = _operating_guide(trajectory)
    given = (
        _limits(scenario)
        | _targets(scenario)
        | _availability(trajectory)
        | _curves(scenario)
        | _plant_rules(scenario)
    )
    return xr.Dataset(variables | guide | given, coords, attrs)


def _text(values: Any) -> Array:
    return np.array(list(values), dtype=str)


def _variable(dims: str, values: Any, units: str, meaning: str) -> tuple[Any, Any, dict[str, str]]:
    return dims.split(), np.ascontiguousarray(values), {"units": units, "long_name": meaning}


def _storage(trajectory: Trajectory) -> Variables:
    states, units, flows = trajectory.states, trajectory.outcomes.units, trajectory.outcomes.flows
    discharge_m3s = units["water_mm3"] / (MM3_PER_M3S_HOUR * trajectory.scenario.step_h)
    in_plant = np.equal.outer(trajectory.tables.units["plant"], np.arange(len(trajectory.tables.plants)))
    before, modes = states.modes[:-1], states.modes[1:]
    starts = ((modes != 0) & (modes != before) & (before != NO_HISTORY)).astype(np.int64) @ in_plant
    head_range = states.heads["range_index"][:-1] + 1
    net_head = {}
    if any(plant.has_net_head for plant in trajectory.scenario.plants):
        meaning = "head that the units work at"
        net_head["net_head_m"] = _variable("hour plant", net_heads_m(trajectory), "m", meaning)
    return net_head | {
        "requested_mw": _variable("hour unit", trajectory.requested_mw, "MW", "power requested"),
        "power_mw": _variable(
            "hour unit", units["power_mw"] + 0.0, "MW", "power delivered, pumping negative"
        ),
        "discharge_m3s": _variable("hour unit", discharge_m3s, "m3/s", "flow downhill, pumping negative"),
        "plant_mw": _variable(
            "hour plant", units["power_mw"] @ in_plant + 0.0, "MW", "each plant's net power"
        ),
        "starts": _variable("hour plant", starts, "1", "units started"),
        "head_m": _variable("hour plant", states.heads["head_m"][:-1], "m", "head at the start of the step"),
        "head_range": _variable("hour plant", head_range, "1", "head range in use, from 1"),
        "volume_mm3": _variable("boundary reservoir", states.stores["volume_mm3"], "Mm3", "volume"),
        "level_m": _variable("boundary reservoir", states.stores["level_m"], "m", "level"),
        "river_mm3": _variable("hour reservoir", flows["river_mm3"], "Mm3", "inflow less outflow due"),
        "spill_mm3": _variable("hour reservoir", flows["spill_mm3"], "Mm3", "spill"),
        "shortfall_mm3": _variable("hour reservoir", flows["shortfall_mm3"], "Mm3", "outflow not released"),
        "net_mw": _variable("hour", trajectory.outcomes.totals["net_mw"], "MW", "the plants' net power"),
    }


def _grid(trajectory: Trajectory) -> Variables:
    scenario, totals = trajectory.scenario, trajectory.outcomes.totals
    series = scenario.in_window(scenario.series)
    if scenario.grid == "market":
        variables = {"price": _variable("hour", series, money_per(scenario.currency, "MWh"), "market price")}
    else:
        variables = {
            "load_mw": _variable("hour", series, "MW", "load"),
            "residual_mw": _variable("hour", totals["residual_mw"], "MW", "load after storage"),
            "unserved_mw": _variable("hour", totals["unserved_mw"], "MW", "load not served"),
            "surplus_mw": _variable("hour", totals["surplus_mw"], "MW", "output above the load"),
            "thermal_mw": _variable("hour thermal", trajectory.thermal_mw, "MW", "thermal output"),
        }
    if scenario.has_renewables:
        available_mw = scenario.in_window(scenario.renewables)
        variables["renewables_mw"] = _variable("hour", available_mw, "MW", "renewable power available")
        variables["curtailed_mw"] = _variable(
            "hour", totals["curtailed_mw"], "MW", "renewable power not used"
        )
    if scenario.grid == "commitment":
        on = (trajectory.states.thermal_steps[1:] > 0).astype(np.int8)
        variables["thermal_on"] = _variable("hour thermal", on, "1", "1 if committed")
    if trajectory.states.outputs.shape[1]:  # the outputs are then part of the schedule, under its names
        columns = _text([name + THERMAL_MW_SUFFIX for name in scenario.thermal_names])
        variables["thermal_column"] = _variable("thermal_column", columns, "1", "a schedule's column")
        meaning = "thermal output, as a schedule gives it"
        variables["dispatch_mw"] = _variable("hour thermal_column", trajectory.thermal_mw, "MW", meaning)
    if scenario.spinning_reserve is not None:
        required_mw = scenario.in_window(scenario.spinning_reserve.requirement_mw)
        variables["reserve_required_mw"] = _variable("hour", required_mw, "MW", "spinning reserve required")
        variables["reserve_mw"] = _variable("hour", totals["reserve_mw"], "MW", "spinning reserve held")
    return variables


def _products(trajectory: Trajectory) -> Variables:
    scenario, rooms = trajectory.scenario, trajectory.outcomes.rooms
    shape = scenario.steps, len(scenario.plants), len(scenario.products)
    held_mw = trajectory.states.held_mw[1:].reshape(shape)
    asked_mw = trajectory.states.held_mw[1:]
    if (given_mw := trajectory.requested_reserve_mw) is not None:
        asked_mw = np.where(np.isnan(given_mw), asked_mw, given_mw)
    price = np.column_stack([scenario.in_window(product.price) for product in scenario.products])
    offers = trajectory.tables.offers[scenario.start_row :][: scenario.steps]
    income = (held_mw * offers["price"].reshape(shape)).sum(axis=1)
    by_plant, currency = "hour plant product", scenario.currency or "money"
    return {
        "requested_reserve_mw": _variable("hour plant_product", asked_mw, "MW", "reserve requested"),
        "product_mw": _variable(by_plant, held_mw, "MW", "reserve held"),
        "product_price": _variable("hour product", price, f"{currency}/MW/h", "price of reserve"),
        "product_income": _variable("hour product", income, currency, "earned by a reserve product"),
        "room_up_mw": _variable("hour plant", rooms["up_mw"], "MW", "how far net power could rise"),
        "room_down_mw": _variable("hour plant", rooms["down_mw"], "MW", "how far net power could fall"),
    }


def _position(trajectory: Trajectory) -> Variables:
    """What is sold in the window, with NaN where nothing is. With nothing sold there are no variables."""
    scenario, plants = trajectory.scenario, len(trajectory.scenario.plants)
    if not scenario.position:
        return {}
    sold_mw, price = np.empty((2, scenario.steps, len(scenario.sale_names)))
    for index, name in enumerate(scenario.sale_names):
        sold_mw[:, index], stated = map(scenario.in_window, scenario.sold_as(name))
        price[:, index] = np.where(np.isnan(stated), scenario.in_window(scenario.price_of(name)), stated)
    price[np.isnan(sold_mw)] = np.nan
    variables = {}
    if not np.isnan(sold_mw[:, plants:]).all():
        variables["sold_reserve_mw"] = _variable(
            "hour plant_product", sold_mw[:, plants:], "MW", "reserve sold"
        )
    if np.isnan(sold_mw[:, :plants]).all():
        return variables
    charged, per_mwh = trajectory.outcomes.totals["deviation_cost"], money_per(scenario.currency, "MWh")
    return variables | {
        "sold_mw": _variable("hour plant", sold_mw[:, :plants], "MW", "net power sold, bought negative"),
        "sold_price": _variable("hour plant", price[:, :plants], per_mwh, "what it was sold at"),
        "off_position_mw": _variable(
            "hour plant", trajectory.off_position_mw, "MW", "net power less that, where past the tolerance"
        ),
        "deviation_cost": _variable("hour", charged, scenario.currency or "money", "of leaving the position"),
    }


def _costs(trajectory: Trajectory) -> Variables:
    meanings = {
        "cost": "operating cost and penalties",
        "operating_cost": "energy, starts and fees, less reserve income and the value of stored water",
        "penalty": "charges for violations",
        "energy_cost": "fuel and curtailment, or purchases less sales",
        "start_cost": "starts and stops",
        "fees": "fees on the energy pumped",
        "reserve_income": "earned by reserve",
        "stored_water_value": "end value of the change of volumes",
    }
    totals, currency = trajectory.outcomes.totals, trajectory.scenario.currency or "money"
    return {
        name: _variable("hour", totals[name] + 0.0, currency, meaning) for name, meaning in meanings.items()
    }


def _events(trajectory: Trajectory) -> Variables:
    events, hour_type = trajectory.events, np.int64 if trajectory.scenario.step_min == 60 else float

    faults = faults_of(trajectory)

    def column(name: str, dtype: type, rows: Sequence[Any] = events) -> Array:
        return np.array([getattr(row, name) for row in rows], dtype=dtype)

    return {
        "event_hour": _variable("event", column("hour", hour_type), "1", "hour of each violation"),
        "event_where": _variable("event", column("where", str), "1", "its place"),
        "event_rule": _variable("event", column("rule", str), "1", "its rule"),
        "event_requested": _variable(
            "event", column("requested", float), "see event_units", "what was requested"
        ),
        "event_allowed": _variable("event", column("allowed", float), "see event_units", "what was allowed"),
        "event_units": _variable("event", column("units", str), "1", "units of those two figures"),
        "event_reason": _variable("event", column("reason", str), "1", "the same in words"),
        "event_adjusted": _variable("event", column("adjustment", np.int8), "1", "1 if it was put right"),
        "event_effect": _variable("event", column("effect", str, faults), "1", "its adjustment or charge"),
        "event_follows": _variable(
            "event", column("follows", np.int64, faults), "1", "the event that it follows from, or -1"
        ),
        "event_size_mwh": _variable("event", column("size_mwh", float, faults), "MWh", "how grave it is"),
    }


def _operating_guide(trajectory: Trajectory) -> tuple[Variables, Array]:
    """Volumes and levels at each local midnight, and at the horizon's end."""
    scenario, stores = trajectory.scenario, trajectory.states.stores
    ends = np.union1d(
        np.flatnonzero(scenario.series_ends_day[scenario.start_row :][: scenario.steps]) + 1, [scenario.steps]
    )
    variables = {
        "day_end_boundary": _variable("day", scenario.to_hours(ends), "1", "hours played when the day ends"),
        "day_end_volume_mm3": _variable(
            "day reservoir", stores["volume_mm3"][ends], "Mm3", "volume at day's end"
        ),
        "day_end_level_m": _variable("day reservoir", stores["level_m"][ends], "m", "level at day's end"),
    }
    return variables, np.arange(1, len(ends) + 1)


def _limits(scenario: Scenario) -> Variables:
    """What the plots need to know of the reservoirs, so that a saved result can be drawn on its own."""
    reservoirs = scenario.reservoirs
    ends_mm3 = np.array([r.end_target_mm3 for r in reservoirs], dtype=np.float64)
    ends_m = [r.level_at(end_mm3) for r, end_mm3 in zip(reservoirs, ends_mm3, strict=True)]
    columns = {
        "min_volume_mm3": ([r.min_mm3 for r in reservoirs], "Mm3", "lowest volume allowed"),
        "max_volume_mm3": ([r.max_mm3 for r in reservoirs], "Mm3", "highest volume allowed"),
        "min_level_m": ([r.level_at(r.min_mm3) for r in reservoirs], "m", "lowest level allowed"),
        "max_level_m": ([r.level_at(r.max_mm3) for r in reservoirs], "m", "highest level allowed"),
        "end_target_mm3": (ends_mm3, "Mm3", "end target; NaN if free"),
        "end_target_m": (ends_m, "m", "the end target as a level"),
    }
    boundless = np.array([reservoir.boundless for reservoir in reservoirs], np.int8)
    return {
        name: _variable(
            "reservoir", np.where(boundless, np.nan, np.array(values, np.float64)), units, meaning
        )
        for name, (values, units, meaning) in columns.items()
    } | {"boundless": _variable("reservoir", boundless, "1", "1 for a river or the sea, which has no limits")}


def _targets(scenario: Scenario) -> Variables:
    """The bands that the reservoirs' targets set, with NaN where there is none."""
    if not any(reservoir.targets for reservoir in scenario.reservoirs):
        return {}
    volume_mm3, level_m = np.full((2, 2, scenario.steps + 1, len(scenario.reservoirs)), np.nan)
    for index, reservoir in enumerate(scenario.reservoirs):
        band_mm3 = np.array(scenario.target_band_mm3(reservoir))
        volume_mm3[:, 1:, index] = np.where(np.isfinite(band_mm3), band_mm3, np.nan)
        level_m[..., index] = reservoir.level_at(volume_mm3[..., index])
    return {
        "target_min_mm3": _variable("boundary reservoir", volume_mm3[0], "Mm3", "lowest volume on target"),
        "target_max_mm3": _variable("boundary reservoir", volume_mm3[1], "Mm3", "highest volume on target"),
        "target_min_m": _variable("boundary reservoir", level_m[0], "m", "lowest level on target"),
        "target_max_m": _variable("boundary reservoir", level_m[1], "m", "highest level on target"),
    }


def _availability(trajectory: Trajectory) -> Variables:
    units, in_service = trajectory.tables.units, trajectory.tables.in_service.astype(np.int8)
    scheduled, standby = units["scheduled"].astype(np.int8), units["standby"].astype(np.int8)
    variables = {
        "scheduled": _variable("unit", scheduled, "1", "0 if on standby or not available"),
        "standby": _variable("unit", standby, "1", "1 if kept idle as reserve"),
        "in_service": _variable("hour unit", in_service[:, : len(units)], "1", "0 during an outage"),
    }
    if trajectory.scenario.fleet:
        fleet = in_service[:, len(units) :]
        variables["thermal_in_service"] = _variable("hour thermal", fleet, "1", "0 during an outage")
    return variables


def _curves(scenario: Scenario) -> Variables:
    """Head edges and turbine curves, padded with NaN where plants differ."""
    plants = scenario.plants
    types = [(plant, unit_type) for plant in plants for unit_type in plant.unit_types]
    ranges = max((plant.ranges for plant in plants), default=1)
    points = max((len(curve) for _, unit_type in types for curve in unit_type.power_mw), default=1)
    edges_m = np.full((len(plants), max(ranges - 1, 1)), np.nan)
    for index, plant in enumerate(plants):
        edges_m[index, : plant.ranges - 1] = plant.head_edges_m
    curves = np.full((len(types), 2, ranges, points), np.nan)
    for index, (plant, unit_type) in enumerate(types):
        for range_index in range(plant.ranges):
            curve = scenario.curve(unit_type, range_index)
            curves[index, :, range_index, : len(curve[0])] = curve
    curves = np.repeat(curves, [unit_type.count for _, unit_type in types], axis=0)
    return {
        "rating_mw": _variable("unit", scenario.ratings_mw, "MW", "largest power, generating or pumping"),
        "smooth": _variable(
            "plant", np.array([p.smooth for p in plants], np.int8), "1", "1 if measured at heads"
        ),
        "head_edge_m": _variable("plant edge", edges_m, "m", "edges between head ranges"),
        "curve_mw": _variable("unit range point", curves[:, 0], "MW", "turbine curve: power"),
        "curve_m3s": _variable("unit range point", curves[:, 1], "m3/s", "turbine curve: discharge"),
    }


def _plant_rules(scenario: Scenario) -> Variables:
    """Connection limits and forbidden zones, if there are any, with NaN where a plant or a unit has none."""
    variables = {}
    for name, meaning in {
        "max_export_mw": "most net generation",
        "max_import_mw": "most net pumping",
    }.items():
        limits_mw = np.array([getattr(plant, name) for plant in scenario.plants], np.float64)
        if not np.isnan(limits_mw).all():
            variables[name] = _variable("plant", limits_mw, "MW", meaning)
    zones = [kind.forbidden_mw for plant in scenario.plants for kind in plant.types_by_unit]
    if any(zones):
        zones_mw = np.full((len(zones), max(map(len, zones)), 2), np.nan)
        for index, own in enumerate(zones):
            zones_mw[index, : len(own)] = np.reshape(own, (-1, 2))
        variables["forbidden_mw"] = _variable(
            "unit zone side", zones_mw, "MW", "forbidden zones: from and to"
        )
    return variables
