"""Scenarios in round numbers, whose hours can be worked by hand.

A unit gives 50, 80 or 100 MW for 0.06, 0.09 or 0.10 Mm³ an hour, and pumps 0.08 Mm³ with 100 MW. A reservoir
holds 10 Mm³, starts half full, and rises a metre for each Mm³. Water is charged at 1,000 for each Mm³.
"""

from dataclasses import replace

import numpy as np

from psu_env import (
    Penalties,
    Plant,
    Reserve,
    ReserveProduct,
    Reservoir,
    Scenario,
    Schedule,
    ThermalUnit,
    UnitType,
    validate,
)

PENALTIES = Penalties(unserved_per_mwh=500, surplus_per_mwh=70, water_per_mm3=1000, reserve_per_mwh=100)
COAL = ThermalUnit("coal", mw=(100, 200, 300), cost_per_mwh=(20, 10, 30), startup_cost=700, shutdown_cost=90)
GAS = ThermalUnit("gas", mw=(50, 200), cost_per_mwh=(60, 20), startup_cost=400, shutdown_cost=30)
PRODUCTS = (
    ReserveProduct("raise", "up", max_mw=40.0, price=10.0, block_h=3),
    ReserveProduct("lower", "down", max_mw=10.0, price=3.0),
)


def m3s(mm3_an_hour):
    return mm3_an_hour / 0.0036


def unit_type(count=1, **changes):
    curve = {"discharge_m3s": ((m3s(0.06), m3s(0.09), m3s(0.10)),), "power_mw": ((50, 80, 100),)}
    return replace(UnitType(count, pump_mw=(100,), pump_m3_per_mwh=(800,), **curve), **changes)


def reservoir(name, floor_m, **changes):
    return replace(Reservoir(name, (0, 10), (floor_m, floor_m + 10), 5.0, "free", 0, 10, 0.01), **changes)


def plant(units=1, name="p", upper="top", lower="low", **changes):
    return replace(Plant(name, upper, lower, (), (unit_type(units),)), **changes)


def build(series=(10,), *, plants=None, top=None, low=None, third=None, grid="market", **changes):
    """`top`, `low` and `third` hold changes to those reservoirs; `third` exists only if it is given."""
    reservoirs = [reservoir("top", 500, **top or {}), reservoir("low", 100, **low or {})]
    if third is not None:
        reservoirs.append(reservoir("third", 0, **third))
    options = {"fleet": () if grid == "market" else (COAL, GAS), "penalties": PENALTIES} | changes
    series = np.array(series, dtype=float)
    hours = len(series) * changes.get("step_min", 60) / 60
    return Scenario(
        "round", "EUR", tuple(reservoirs), tuple(plants or [plant()]), grid, series, hours, **options
    )


def with_products(series, **changes):
    return build(series, reserve=Reserve(products=PRODUCTS), **changes)


def play(scenario, storage_mw=None, thermal_on=None):
    """Validate a row of MW for each step (or a number, with one unit). By default the plants idle."""
    shape = (scenario.steps, len(scenario.unit_names))
    storage_mw = np.zeros(shape) if storage_mw is None else np.reshape(storage_mw, shape)
    return validate(scenario, Schedule.of(scenario, storage_mw, thermal_on))


def events(report):
    return [(v.hour, v.where, v.rule, round(v.requested, 6), round(v.allowed, 6)) for v in report.violations]


def values(report, name):
    """A variable of the report's dataset as lists, rid of rounding."""
    return report.dataset[name].values.round(6).tolist()
