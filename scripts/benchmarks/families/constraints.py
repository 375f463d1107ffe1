"""Cases under constraints that a user adds to the linopy model. Seed 0 of a limit on power is `taipower`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import linopy
import numpy as np
import xarray as xr

from families import fleets, plants
from psu_env import Scenario, load_scenario


class Constrained(NamedTuple):
    scenario: Scenario
    constraints: Callable[[linopy.Model], None] | None


def joint_limit(seed: int, step_min: int) -> Constrained:
    """Two plants share a line, which takes about 60% of what they could draw."""
    if seed == 0:
        return Constrained(_taipower(step_min), partial(_limit_total, least_mw=-1500, most_mw=np.inf))
    scenario = plants.portfolio(seed, step_min, plants=2)
    limit_mw = 0.6 * scenario.ratings_mw.sum()
    return Constrained(scenario, partial(_limit_total, least_mw=-limit_mw, most_mw=limit_mw))


def ramp_limit(seed: int, step_min: int) -> Constrained:
    """From one step to the next, a plant's power may change by a little more than one unit's."""
    if seed == 0:
        return Constrained(_taipower(step_min), partial(_limit_ramps, most_mw=300))
    scenario = plants.single_plant(6 * seed + seed % 4, step_min)  # those of three units or more
    return Constrained(scenario, partial(_limit_ramps, most_mw=1.15 * scenario.ratings_mw.max()))


def co2_cap(seed: int, step_min: int) -> Constrained:
    """Coal is cheap, and the cap lies midway between what the cheapest and the cleanest dispatch emit."""
    scenario = fleets.fleet_with_storage(4 * seed, step_min, units=50)
    fleet = tuple(
        replace(unit, cost_per_mwh=tuple(0.6 * cost for cost in unit.cost_per_mwh))
        if unit.fuel == "coal"
        else unit
        for unit in scenario.fleet
    )
    scenario = replace(scenario, fleet=fleet)
    co2 = np.array([fleets.FUELS[unit.fuel].co2_t_per_mwh for unit in fleet])
    costs = np.array([unit.cost_per_mwh[-1] for unit in fleet])
    cap_t = (_emitted_t(scenario, co2, np.argsort(costs)) + _emitted_t(scenario, co2, np.argsort(co2))) / 2
    return Constrained(scenario, partial(_limit_co2, scenario=scenario, co2=co2, cap_t=cap_t))


def _taipower(step_min: int) -> Scenario:
    return load_scenario("taipower", grid="market", step_min=step_min)


def _limit_total(model: linopy.Model, least_mw: float, most_mw: float) -> None:
    total = model.variables["power_mw"].sum("plant")
    model.add_constraints(total >= least_mw, name="line_in")
    if np.isfinite(most_mw):
        model.add_constraints(total <= most_mw, name="line_out")


def _limit_ramps(model: linopy.Model, most_mw: float) -> None:
    power = model.variables["power_mw"].to_linexpr()
    change = (power - power.shift(hour=1).fillna(0)).isel(hour=slice(1, None))
    model.add_constraints(change <= most_mw, name="plant_ramp_up")
    model.add_constraints(change >= -most_mw, name="plant_ramp_down")


def _limit_co2(model: linopy.Model, scenario: Scenario, co2: np.ndarray, cap_t: np.ndarray) -> None:
    """`cap_t` has each step's part of the cap, so that it also suits a shortened week."""
    output_mw = model.variables["thermal_mw"]
    emitted_t = (output_mw * xr.DataArray(scenario.step_h * co2, [output_mw.indexes["thermal"]])).sum()
    model.add_constraints(emitted_t <= cap_t[: output_mw.sizes["hour"]].sum(), name="co2_cap")


def _emitted_t(scenario: Scenario, co2: np.ndarray, order: np.ndarray) -> np.ndarray:
    """In each step, if the units were loaded in that order, with no minimum output and no storage."""
    most_mw = np.array([unit.mw[-1] for unit in scenario.fleet])[order]
    left_mw = scenario.in_window(scenario.series) - scenario.in_window(scenario.renewables)
    output_mw = np.clip(left_mw[:, None] - (most_mw.cumsum() - most_mw), 0, most_mw)
    return scenario.step_h * output_mw @ co2[order]
