"""Scenarios and schedules for the tests of the stepper, the plots, the report and psu validate."""

from dataclasses import replace
from functools import cache

import numpy as np

from psu_env import Schedule, load_scenario, validate

AWKWARD_NAMES = ("<script>", "[red]", "</script><img src=x onerror=alert(1)>", r"$\frac$")


@cache
def taipower(grid="merit-order", hours=48):
    return load_scenario("taipower", grid=grid, hours=hours)


def daily_cycle(scenario, units=2):
    """Pump for three hours a night and generate for three each afternoon, as the head allows."""
    clock = np.arange(scenario.hours) % 24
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
