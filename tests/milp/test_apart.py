"""Plants that share no water are solved apart."""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import build, plant

from baselines import milp
from baselines.milp import running
from baselines.milp.apart import independent_parts
from baselines.problem.window import Problem
from psu_env import Outage, Penalties, Reserve, Reservoir, Schedule, validate

ONE = build([10, 50, 5, 60, 20], plants=[plant(2)], low={"end": "initial"}, penalties=Penalties())


def two_plants(lower="low2", **options):
    (top, low), (first,) = ONE.reservoirs, ONE.plants
    lakes = top, low, replace(top, name="top2", initial_mm3=0.15), replace(low, name="low2", end="free")
    second = replace(first, name="q", upper="top2", lower=lower)
    return replace(ONE, reservoirs=lakes, plants=(first, second), **options)


def plants_of_parts(scenario):
    return [[each.name for each in part.plants] for part in independent_parts(Problem(scenario))]


def test_plants_are_parted_unless_water_or_a_requirement_ties_them():
    scenario = two_plants()
    top, low, top2, low2 = scenario.reservoirs
    assert plants_of_parts(scenario) == [["p"], ["q"]]
    assert plants_of_parts(two_plants(lower="low")) == [["p", "q"]]
    assert plants_of_parts(two_plants(reserve=Reserve(requirement_mw=10))) == [["p", "q"]]
    spilling = replace(top2, inflow_m3s=1.0, spill_to="low")
    assert plants_of_parts(replace(scenario, reservoirs=(top, low, spilling, low2))) == [["p", "q"]]
    sea = Reservoir.river("low", low.level_m[0])
    assert plants_of_parts(replace(two_plants(lower="low"), reservoirs=(top, sea, top2))) == [["p"], ["q"]]


def test_the_parts_have_the_optimum_of_the_whole(monkeypatch):
    scenario = two_plants(outages=(Outage("q_1", 1, 3),), reserve=Reserve(price=3.0))
    apart = milp.solve(scenario, effort=20, gap=0)
    monkeypatch.setattr(running, "independent_parts", lambda problem: [problem.scenario])
    together = milp.solve(scenario, effort=20, gap=0)
    assert (apart.status, apart.fault) == ("within_gap", None)
    assert (
        apart.cost == pytest.approx(together.cost) == pytest.approx(validate(scenario, apart.schedule).cost)
    )
    assert apart.bound == pytest.approx(together.bound, rel=1e-4)
    assert np.isfinite(apart.dataset["water_value_per_mm3"]).all()


def test_a_start_is_shared_among_the_parts():
    scenario = two_plants()
    start = Schedule.of(scenario, [[0, 0, 0, 0]] * 3 + [[0, 0, 100, 0]] + [[0, 0, 0, 0]])
    assert milp.solve(scenario, 0.001, start_from=start).cost <= validate(scenario, start).cost < 0
