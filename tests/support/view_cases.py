"""Scenarios and schedules for the tests of the stepper, the plots, the report and psu validate."""

from dataclasses import replace
from functools import cache

import numpy as np
from round_numbers import build, m3s, plant, unit_type

from psu_env import Reservoir, Schedule, load_scenario, validate

AWKWARD_NAMES = ("<script>", "[red]", "</script><img src=x onerror=alert(1)>", r"$\frac$")


@cache
def taipower(grid="merit-order", hours=48):
    return load_scenario("taipower", grid=grid, hours=hours)


def ruled_plant(**changes):
    """Two units with smooth curves and every operating rule, on the sea, for 26 hours in quarter hours."""
    kind = unit_type(
        2,
        discharge_m3s=((m3s(0.06), m3s(0.1)),) * 3,
        power_mw=((50, 99.5), (50, 100), (50, 100.5)),
        pump_mw=(100,) * 3,
        pump_m3_per_mwh=(800,) * 3,
        forbidden_mw=((60, 70),),
        min_run_h=1,
        min_rest_h=0.5,
    )
    rules = {"max_starts_per_day": 6, "max_export_mw": 190, "pump_fee_per_mwh": 2, "initial_modes": (0, 0)}
    hill = plant(lower="sea", head_edges_m=(504.8, 505.2), heads_m=(500, 510), unit_types=(kind,), **rules)
    hourly = build(50 - 30 * np.cos(np.arange(104) * np.pi / 48))
    reservoirs = hourly.reservoirs[0], Reservoir.river("sea", 0.0)
    return replace(hourly, plants=(hill,), reservoirs=reservoirs, step_min=15, hours=26, **changes)


def daily_cycle(scenario, units=2):
    """Pump for three hours a night and generate for three each afternoon, as the head allows."""
    clock = np.arange(scenario.steps) * scenario.step_h % 24
    sign = np.where(clock < 3, -1.0, np.where((clock >= 13) & (clock < 16), 0.8, 0.0))
    request_mw = sign[:, None] * scenario.ratings_mw * (np.arange(len(scenario.unit_names)) < units)
    return validate(scenario, Schedule.of(scenario, request_mw)).delivered


def free_ends(scenario):
    return replace(scenario, reservoirs=tuple(replace(r, end="free") for r in scenario.reservoirs))


def with_request(schedule, hour, unit, power_mw):
    storage_mw = schedule.storage_mw.copy()
    storage_mw[hour, unit] = power_mw
    return replace(schedule, storage_mw=storage_mw)


def awkwardly_named(scenario):
    """Taipower with names that are markup to HTML, Rich and matplotlib."""
    script, red, closing, formula = AWKWARD_NAMES
    lake, first, second = scenario.reservoirs
    plants = (
        replace(scenario.plants[0], name=script, lower=closing),
        replace(scenario.plants[1], name=red, lower=formula),
    )
    reservoirs = (lake, replace(first, name=closing), replace(second, name=formula))
    return replace(scenario, name="[/bold]<b>", currency="US$", plants=plants, reservoirs=reservoirs)
