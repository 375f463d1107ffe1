"""A rival for the solver benchmark: PyPSA, with our fleet and a fixed-efficiency store for each plant.

Without storage it describes our problem exactly, so it is also an outside check of the thermal model.
"""

from __future__ import annotations

import logging
import math
import time
from contextlib import suppress
from typing import Any

import highspy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from psu_env import InputError, Schedule
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Plant, Scenario, ThermalUnit

UNLIMITED_MW = 1e6


def solve_pypsa(scenario: Scenario, time_limit: float, gap: float) -> tuple[dict[str, Any], Schedule | None]:
    """PyPSA's own cost and bound, and its plan shared out to whole units (None if it found none in time)."""
    if scenario.step_min != 60:
        raise InputError(f"{scenario.name}: PyPSA's model here is hourly; leave out --step")
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with suppress(AttributeError):  # only some releases have this option, and warn until it is set
        pypsa.options.api.legacy_string_dtype = True
    began = time.perf_counter()
    network = _network(scenario)
    model = network.optimize.create_model(include_objective_constant=False)
    _tie_steps_to_blocks(model, scenario)
    options = {"time_limit": float(time_limit), "mip_rel_gap": gap, "output_flag": False}
    network.optimize.solve_model(solver_name="highs", solver_options=options, io_api="direct")
    info, seconds = model.solver_model.getInfo(), time.perf_counter() - began
    bound = info.mip_dual_bound if model.type == "MILP" else info.objective_function_value
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return {"cost": math.inf, "bound": -math.inf, "seconds": seconds}, None
    storage_mw = [
        _whole_units(scenario, p, network.storage_units_t.p[p.name].to_numpy()) for p in scenario.plants
    ]
    status = network.generators_t.status.reindex(columns=[unit.name for unit in scenario.fleet])
    on = (status.to_numpy() > 0.5) | np.array([unit.must_run for unit in scenario.fleet], dtype=bool)
    schedule = Schedule.of(scenario, np.hstack([np.zeros((scenario.steps, 0)), *storage_mw]), on)
    # Its renewables earn what curtailing them would cost, which differs from ours by a constant.
    constant = scenario.curtailment_per_mwh * float(scenario.in_window(scenario.renewables).sum())
    cost = info.objective_function_value + constant
    return {"cost": cost, "bound": bound + constant, "seconds": seconds}, schedule


def _network(scenario: Scenario) -> pypsa.Network:
    network, prices = pypsa.Network(), scenario.penalty_prices
    network.set_snapshots(range(scenario.steps))
    network.add("Carrier", "AC")
    network.add("Bus", "grid")
    series = pd.Series(scenario.in_window(scenario.series), network.snapshots)
    unlimited: dict[str, Any] = {"bus": "grid", "p_nom": UNLIMITED_MW}
    if scenario.grid == "market":
        network.add("Generator", "the market", p_min_pu=-1, marginal_cost=series, **unlimited)
    else:
        network.add("Load", "load", bus="grid", p_set=series)
        network.add("Generator", "unserved load", marginal_cost=prices.unserved_per_mwh, **unlimited)
        network.add("Generator", "surplus output", sign=-1, marginal_cost=prices.surplus_per_mwh, **unlimited)
    if scenario.has_renewables:
        available = pd.Series(scenario.in_window(scenario.renewables), network.snapshots)
        free = {"p_nom": 1.0, "p_max_pu": available, "marginal_cost": -scenario.curtailment_per_mwh}
        network.add("Generator", "the renewables", bus="grid", **free)
    for unit in scenario.fleet:
        _add_thermal(network, unit, scenario.grid == "commitment")
    for plant in scenario.plants:
        _add_storage(network, scenario, plant)
    return network


def _add_thermal(network: pypsa.Network, unit: ThermalUnit, commits: bool) -> None:
    """A generator for the first block, which carries the commitment, and one for each step above it."""
    block: dict[str, Any] = {"p_min_pu": float(commits or unit.must_run)}
    if commits and not unit.must_run:
        history_h = unit.initial_h or 1000
        block |= {
            "committable": True,
            "min_up_time": unit.min_up_h,
            "min_down_time": unit.min_down_h,
            "start_up_cost": unit.startup_cost,
            "shut_down_cost": unit.shutdown_cost,
            "up_time_before": max(history_h, 0),
            "down_time_before": max(-history_h, 0),
        }
    network.add(
        "Generator", unit.name, bus="grid", p_nom=unit.mw[0], marginal_cost=unit.cost_per_mwh[0], **block
    )
    if names := [f"{unit.name} step {k}" for k in range(1, len(unit.mw))]:
        network.add(
            "Generator", names, bus="grid", p_nom=np.diff(unit.mw), marginal_cost=list(unit.cost_per_mwh[1:])
        )


def _tie_steps_to_blocks(model: Any, scenario: Scenario) -> None:
    """A step runs only as far as its unit is on. In merit order it may be partly on, giving its hull."""
    commits = scenario.grid == "commitment"
    free = [unit for unit in scenario.fleet if not unit.must_run and (commits or unit.mw[0] > 0)]
    steps = [(unit, k) for unit in free for k in range(1, len(unit.mw))]
    if steps:
        index = [pd.RangeIndex(len(steps), name="step")]
        names = xr.DataArray([f"{unit.name} step {k}" for unit, k in steps], index)
        owners = xr.DataArray([unit.name for unit, _ in steps], index)
        widths = xr.DataArray(
            [(u.mw[k] - u.mw[k - 1]) / (1 if commits else u.mw[0]) for u, k in steps], index
        )
        running = model["Generator-status" if commits else "Generator-p"].sel(name=owners).to_linexpr()
        step_mw = model["Generator-p"].sel(name=names).to_linexpr()
        model.add_constraints(
            step_mw.drop_vars("name") - running.drop_vars("name") * widths <= 0, name="steps"
        )
    if commits and (unknown := [unit.name for unit in free if unit.initial_h is None]):
        # PyPSA has no "no history". These units were long on, and being off in hour 0 is no stop.
        stops = model.constraints["Generator-com-transition-shut-down"]
        stops.update(rhs=stops.rhs.where((stops.rhs["snapshot"] > 0) | ~stops.rhs["name"].isin(unknown), 0))


def _middle_range(scenario: Scenario, plant: Plant) -> tuple[FloatArray, FloatArray, float, float]:
    """One unit's curve (MW, Mm³ an hour), pump MW and Mm³ lifted in an hour."""
    kind, index = plant.unit_types[0], plant.ranges // 2
    power_mw, discharge_m3s = scenario.curve(kind, index)
    pump_mw = kind.pump_mw[index]
    return power_mw, discharge_m3s * MM3_PER_M3S_HOUR, pump_mw, pump_mw * kind.pump_m3_per_mwh[index] * 1e-6


def _add_storage(network: pypsa.Network, scenario: Scenario, plant: Plant) -> None:
    """The charge is the room in the lower reservoir, at the middle range's full-load yield."""
    power_mw, down_mm3, pump_mw, lifted_mm3 = _middle_range(scenario, plant)
    lower, mwh_per_mm3 = (
        scenario.reservoirs[scenario.reservoir_index(plant.lower)],
        power_mw[-1] / down_mm3[-1],
    )
    end_mwh = pd.Series(np.nan, network.snapshots)
    if lower.end_target_mm3 is not None:
        end_mwh.iloc[-1] = (lower.max_mm3 - lower.end_target_mm3) * mwh_per_mm3
    network.add(
        "StorageUnit",
        plant.name,
        bus="grid",
        p_nom=power_mw[-1],
        p_max_pu=plant.scheduled_units,
        p_min_pu=-plant.scheduled_units * pump_mw / power_mw[-1],
        max_hours=lower.usable_mm3 / down_mm3[-1],
        efficiency_store=lifted_mm3 * mwh_per_mm3 / pump_mw,
        state_of_charge_initial=(lower.max_mm3 - lower.initial_mm3) * mwh_per_mm3,
        state_of_charge_set=end_mwh,
    )


def _whole_units(scenario: Scenario, plant: Plant, net_mw: FloatArray) -> FloatArray:
    """The nearest that whole units come to each hour's power, carrying what is rounded off to later hours."""
    power_mw, _, pump_mw, _ = _middle_range(scenario, plant)
    storage_mw, owed_mw = np.zeros((len(net_mw), plant.units)), {True: 0.0, False: 0.0}
    for hour in np.flatnonzero(np.abs(net_mw) > 1e-6):
        pumping = bool(net_mw[hour] < 0)
        wanted_mw = net_mw[hour] + owed_mw[pumping]
        least_mw, most_mw = (-pump_mw, -pump_mw) if pumping else (power_mw[0], power_mw[-1])
        counts = np.arange(plant.scheduled_units + 1)
        totals_mw = np.clip(wanted_mw, counts * least_mw, counts * most_mw)
        count = int(np.abs(totals_mw - wanted_mw).argmin())
        storage_mw[hour, :count] = totals_mw[count] / max(count, 1)
        owed_mw[pumping] = wanted_mw - totals_mw[count]
    return storage_mw
