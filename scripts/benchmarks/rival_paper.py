"""A rival for the solver benchmark: the paper's formulation, handed cold to HiGHS.

There is a binary for each unit, hour, head range and mode. As in the paper, nothing orders a curve's
segments, which makes the model a relaxation of ours; `ordered=True` adds the binaries that make it exact.
The fleet, the end tolerance and the penalties are ours, but no code is shared with `baselines.milp`.
"""

from __future__ import annotations

import math
import time
from typing import Any

import highspy
import linopy
import numpy as np
import pandas as pd
import xarray as xr

from psu_env import InputError
from psu_env.core.tables import fleet_tables
from psu_env.scenario import MM3_PER_M3S_HOUR, Plant, Scenario

COST_SCALE = 1e-3
EDGE_MARGIN_M = 1e-4


def check_plain(scenario: Scenario) -> None:
    """Refuse what the paper's model lacks, and the rivals with it."""
    kinds = [kind for plant in scenario.plants for kind in plant.unit_types]
    lacking = {
        "reserve or outages": scenario.reserve is not None or scenario.outages,
        "several unit types in a plant": len(kinds) > len(scenario.plants),
        "storage start costs": any(kind.pump_start_cost or kind.turbine_start_cost for kind in kinds),
        "variable-speed pumps": any(kind.pump_min_mw for kind in kinds),
        "rivers": any(np.any(r.inflow_m3s) or np.any(r.outflow_m3s) for r in scenario.reservoirs),
        "targets or end values": any(r.targets or r.end_value_per_mm3 for r in scenario.reservoirs),
        "bent level curves": any(len(r.level_m) > 2 for r in scenario.reservoirs),
        "thermal history": any(unit.initial_h for unit in scenario.fleet),
    }
    if found := [name for name, present in lacking.items() if present]:
        raise InputError(f"{scenario.name}: the rival models have no {', '.join(found)}; run ours alone")


def solve_paper(scenario: Scenario, time_limit: float, gap: float, ordered: bool = False) -> dict[str, Any]:
    """`history` lists (seconds, cost, bound), building included. Costs are this model's own."""
    check_plain(scenario)
    began = time.perf_counter()
    model = _build(scenario, ordered)
    highs = model.to_highspy()
    history: list[tuple[float, float, float]] = []

    def note(cost: float, bound: float) -> None:
        figures = (cost / COST_SCALE, bound / COST_SCALE)
        if not history or history[-1][1:] != figures:
            history.append((time.perf_counter() - began, *figures))

    highs.cbMipInterrupt.subscribe(
        lambda event: note(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
    )
    left_s = max(time_limit - (time.perf_counter() - began), 0.0)
    for option, value in {"output_flag": False, "time_limit": left_s, "mip_rel_gap": gap}.items():
        highs.setOptionValue(option, value)
    highs.run()
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    note(info.objective_function_value if found else math.inf, info.mip_dual_bound)
    _, cost, bound = history[-1]
    seconds = time.perf_counter() - began
    return {
        "cost": cost,
        "bound": bound,
        "seconds": seconds,
        "history": history,
        "binaries": model.binaries.nvars,
    }


def _build(scenario: Scenario, ordered: bool) -> linopy.Model:
    model, prices = linopy.Model(), scenario.penalty_prices
    hours = pd.RangeIndex(scenario.hours, name="hour")
    volumes, levels, moved, costs = {}, {}, {}, []
    for reservoir in scenario.reservoirs:
        volume = model.add_variables(reservoir.min_mm3, reservoir.max_mm3, coords=[hours])
        start = _before(volume) + xr.DataArray((hours == 0) * reservoir.initial_mm3, [hours])
        slope = np.ptp(reservoir.level_m) / np.ptp(reservoir.volume_mm3)
        volumes[reservoir.name], moved[reservoir.name] = volume, start - volume
        levels[reservoir.name] = (start - reservoir.volume_mm3[0]) * slope + reservoir.level_m[0]
        if (target_mm3 := reservoir.end_target_mm3) is not None:
            missed, end = model.add_variables(0), volume.isel(hour=-1, drop=True)
            model.add_constraints(end - missed <= target_mm3 + reservoir.end_tolerance_mm3)
            model.add_constraints(end + missed >= target_mm3 - reservoir.end_tolerance_mm3)
            costs.append(missed * prices.water_per_mm3)
    powers = []
    for plant in scenario.plants:
        if plant.scheduled_units:
            in_range = _add_ranges(model, scenario, plant, levels[plant.upper] - levels[plant.lower], hours)
            power_mw, down_mm3 = _add_units(model, scenario, plant, in_range, ordered)
            moved[plant.upper] -= down_mm3
            moved[plant.lower] += down_mm3
            powers.append(power_mw)
    for imbalance in moved.values():
        model.add_constraints(imbalance == 0)
    series = xr.DataArray(scenario.in_window(scenario.series), [hours])
    if scenario.grid == "market":
        costs += [(power_mw * -series).sum() for power_mw in powers]
    else:
        thermal_mw, thermal_cost = _add_fleet(model, scenario, hours)
        unserved, surplus = (model.add_variables(0, coords=[hours]) for _ in range(2))
        model.add_constraints(sum(powers, thermal_mw) + unserved - surplus == series)
        costs += [thermal_cost, (unserved * prices.unserved_per_mwh + surplus * prices.surplus_per_mwh).sum()]
    model.add_objective(sum(costs[1:], costs[0]) * COST_SCALE)
    return model


def _before(variable: Any, hours: int = 1) -> Any:
    return variable.to_linexpr().shift(hour=hours).fillna(0)


def _add_ranges(model: linopy.Model, scenario: Scenario, plant: Plant, head_m: Any, hours: pd.Index) -> Any:
    ranges = pd.RangeIndex(plant.ranges, name="range")
    in_range = model.add_variables(binary=True, coords=[hours, ranges])
    model.add_constraints(in_range.sum("range") == 1)
    if scenario.fixed_range is not None:
        model.add_constraints(in_range.isel(range=scenario.fixed_range - 1) == 1)
        return in_range
    upper, lower = (
        scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower)
    )
    least_m, most_m = upper.level_m[0] - lower.level_m[-1], upper.level_m[-1] - lower.level_m[0]
    from_m = xr.DataArray([least_m, *plant.head_edges_m], [ranges])
    to_m = xr.DataArray([*(edge - EDGE_MARGIN_M for edge in plant.head_edges_m), most_m], [ranges])
    model.add_constraints(head_m - (in_range * from_m).sum("range") >= 0)
    model.add_constraints(head_m - (in_range * to_m).sum("range") <= 0)
    return in_range


def _add_units(
    model: linopy.Model, scenario: Scenario, plant: Plant, in_range: Any, ordered: bool
) -> tuple[Any, Any]:
    """The plant's net MW, and the Mm³ that it moves down."""
    kind, units = plant.unit_types[0], pd.RangeIndex(plant.scheduled_units, name="unit")
    hours, ranges = in_range.indexes["hour"], in_range.indexes["range"]
    generating, pumping = (model.add_variables(binary=True, coords=[hours, ranges, units]) for _ in range(2))
    model.add_constraints(generating + pumping - in_range <= 0)
    if not plant.mixed_modes:
        pump_mode = model.add_variables(binary=True, coords=[hours])
        model.add_constraints(pumping.sum("range") - pump_mode <= 0)
        model.add_constraints(generating.sum("range") + pump_mode <= 1)
    curves = np.array([scenario.curve(kind, index) for index in ranges])
    points = pd.RangeIndex(curves.shape[2], name="point")
    step_mw, step_m3s = (xr.DataArray(np.diff(curves[:, i], prepend=0), [ranges, points]) for i in range(2))
    filled = model.add_variables(0, 1, coords=[hours, ranges, units, points])
    model.add_constraints(filled.isel(point=0, drop=True) - generating == 0)
    model.add_constraints(filled - generating <= 0)
    for point in points[2:] if ordered else ():
        reached = model.add_variables(binary=True, coords=[hours, ranges, units])
        model.add_constraints(filled.isel(point=point, drop=True) - reached <= 0)
        model.add_constraints(reached - filled.isel(point=point - 1, drop=True) <= 0)
    pump_mw = xr.DataArray(list(kind.pump_mw), [ranges])
    lifted_mm3 = pump_mw * np.array(kind.pump_m3_per_mwh) * 1e-6
    power_mw = (filled * step_mw).sum("point") - pumping * pump_mw
    down_mm3 = (filled * (step_m3s * MM3_PER_M3S_HOUR)).sum("point") - pumping * lifted_mm3
    return power_mw.sum(["range", "unit"]), down_mm3.sum(["range", "unit"])


def _add_fleet(model: linopy.Model, scenario: Scenario, hours: pd.Index) -> tuple[Any, Any]:
    """The fleet's MW, and its cost."""
    thermal, steps = fleet_tables(scenario)
    units = pd.RangeIndex(len(thermal), name="thermal")
    unit = {name: xr.DataArray(thermal[name], [units]) for name in thermal.dtype.names or ()}
    commits = scenario.grid == "commitment"
    on = model.add_variables(
        coords=[hours, units], **{"binary": True} if commits else {"lower": 1, "upper": 1}
    )
    output_mw, cost = (on * unit["min_mw"]).sum("thermal"), (on * unit["min_cost"]).sum()
    if commits:
        start, stop = (model.add_variables(0, 1, coords=[hours, units]) for _ in range(2))
        model.add_constraints((on - _before(on) - start + stop).isel(hour=slice(1, None)) == 0)
        model.add_constraints(on >= unit["must_run"])
        for switch, least_h, state in (
            (start, unit["min_up_steps"], 1 * on),
            (stop, unit["min_down_steps"], 1 - on),
        ):
            lags = range(min(int(least_h.max()), len(hours)))
            model.add_constraints(
                linopy.merge([_before(switch, lag) * (least_h > lag) for lag in lags]) - state <= 0
            )
        cost += (start * unit["startup_cost"] + stop * unit["shutdown_cost"]).sum()
    if len(steps):
        index = pd.RangeIndex(len(steps), name="step")
        width_mw, price, owner = (
            xr.DataArray(steps[n], [index]) for n in ("width_mw", "cost_per_mw", "unit")
        )
        step_mw = model.add_variables(0, coords=[hours, index])
        model.add_constraints(step_mw - on.isel(thermal=owner) * width_mw <= 0)
        output_mw, cost = output_mw + step_mw.sum("step"), cost + (step_mw * price).sum()
    return output_mw, cost
