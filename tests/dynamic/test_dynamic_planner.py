from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario, scenarios
from hypothesis import given, settings

import psu_env
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from baselines.dynamic.stage_cost import FleetCurves, grid_cost, tracking_cost
from baselines.dynamic.water_value import cost_to_go
from baselines.problem.window import Problem
from psu_env import Schedule
from psu_env.core.tables import build_tables
from psu_env.core.transition import initial_state


def started(scenario):
    tables = build_tables(scenario)
    return tables, initial_state(tables)


def planned(scenario, pair_nodes=40, plant_nodes=600):
    tables, state = started(scenario)
    return Planner(tables, state, pair_nodes, plant_nodes).plan(grid_cost(tables, state), state, rounds=4)


def market(prices, units=(1, 0), **reservoir):
    scenario = psu_env.load_scenario("taipower", prices=np.array(prices, float), currency="NTD").with_units(
        units
    )
    upper, lower, other = scenario.reservoirs
    return replace(scenario, reservoirs=(upper, replace(lower, **reservoir), other))


@settings(max_examples=15)
@given(scenarios(grid="merit-order", features=ALL_FEATURES) | scenarios(grid="market", features=ALL_FEATURES))
def test_a_plan_replays_at_its_cost_and_is_no_worse_than_idling(scenario):
    plan = planned(scenario)
    report = psu_env.validate(scenario, Schedule.of(scenario, plan.unit_mw))
    assert not report.trajectory.adjusted
    assert report.cost == pytest.approx(plan.cost, abs=1e-7 * report.trajectory.absolute_cost)
    assert plan.cost <= psu_env.validate(scenario, Schedule.idle(scenario)).cost + 1e-6


@pytest.mark.parametrize("grid", ["market", "merit-order"])
def test_a_plan_counts_the_price_of_a_sale_as_the_simulator_does(grid):
    scenario = random_scenario(1, grid=grid, features=(), always=("position", "window"))
    assert any(sale.price is not None for sale in scenario.position)
    tables, state = started(scenario)
    idle = Schedule.idle(scenario)
    plan = play(grid_cost(tables, state), state, idle.storage_mw)
    assert plan.cost == pytest.approx(psu_env.validate(scenario, idle).cost, rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_one_plant_does_as_well_as_every_sequence_of_whole_units(seed):
    features = (
        "rivers",
        "level_curves",
        "narrow_limits",
        "odd_prices",
        "start_costs",
        "targets",
        "end_value",
    )
    scenario = random_scenario(seed, grid="market", tiny=True, features=features, hours=3)
    (tables, state), units = started(scenario), len(scenario.unit_names)
    assert len(scenario.plants) == 1
    hourly = [
        np.sign(n) * scenario.ratings_mw * (np.arange(units) < abs(n)) for n in range(-units, units + 1)
    ]
    costs = [play(grid_cost(tables, state), state, np.array(mw)).cost for mw in product(hourly, repeat=3)]
    assert planned(scenario, plant_nodes=3000).cost <= min(costs) + 0.005 * (max(costs) - min(costs))


def test_one_cycle_lands_on_the_target_with_a_part_load():
    # One pump lifts 0.231792 Mm³ in range 1; that and the tolerance come down at a part load.
    plan = planned(market([10, 100]), plant_nodes=3600)
    flow_m3s = (0.231792 + 0.01) / 0.0036
    power_mw = np.interp(flow_m3s, [64.4, 78.2], [211.876, 259.624])
    assert plan.unit_mw[:, 0] == pytest.approx([-264, power_mw], abs=1.5)
    assert plan.outcomes.totals["violations"].sum() == 0


def test_a_target_with_no_tolerance_is_met_when_the_last_hours_pump():
    plan = planned(market([100, 100, 10, 10], units=(3, 0), end_tolerance_mm3=0.0), plant_nodes=3600)
    assert plan.cost < -90_000
    assert plan.outcomes.totals["violations"].sum() == 0


def test_start_costs_stop_a_cycle_that_does_not_pay_for_them():
    scenario = market([10, 100])
    dear = replace(scenario.plants[0].unit_types[0], turbine_start_cost=30_000.0)
    plant = replace(scenario.plants[0], unit_types=(dear,))
    assert planned(scenario).cost < -15_000
    assert not planned(replace(scenario, plants=(plant, scenario.plants[1]))).unit_mw.any()


def with_rules(scenario, plant=(), **unit):
    first = scenario.plants[0]
    first = replace(first, unit_types=(replace(first.unit_types[0], **unit),), **dict(plant))
    return replace(scenario, plants=(first, scenario.plants[1]))


@pytest.mark.parametrize(
    "rules",
    [
        {"min_run_h": 3},
        {"min_rest_h": 2},
        {"plant": {"max_starts_per_day": 3}},
        {"reversal_pause_h": 2},
        {"plant": {"max_export_mw": 400.0, "max_import_mw": 300.0}},
    ],
    ids=str,
)
def test_a_plan_keeps_a_rule_that_the_free_plan_breaks_and_still_earns(rules):
    free = market([10, 10, 10, 100, 20, 100, 100, 10, 10, 90, 90, 90], units=(2, 0))
    ruled = with_rules(free, **rules)
    assert not psu_env.validate(ruled, Schedule.of(ruled, planned(free).unit_mw)).feasible
    report = psu_env.validate(ruled, Schedule.of(ruled, planned(ruled, plant_nodes=3000).unit_mw))
    assert report.feasible
    assert report.cost < -10_000


def test_a_wanted_power_is_tracked_whatever_it_costs():
    tables, state = started(with_rules(market([100, 10], units=(2, 0), end="free"), turbine_start_cost=1e6))
    stage = tracking_cost(tables, state, np.array([-264.0, 430.0]), water_per_mm3=1e4)
    assert Planner(tables, state, 0, 3000).plan(stage, state, 1).net_mw == pytest.approx([-264, 430], abs=3.0)


def test_water_is_worth_what_a_whole_unit_will_earn_with_it():
    scenario = market([10, 100])
    trajectory = psu_env.validate(scenario, Schedule.of(scenario, planned(scenario).unit_mw)).trajectory
    after = cost_to_go(Problem(scenario), trajectory, 0)
    pumped, more, beyond = after(0, np.array([-0.23, -0.26, 1e3]))
    assert pumped - more == pytest.approx(100 * 0.03 / 0.0036 * (259.624 - 211.876) / (78.2 - 64.4), rel=0.05)
    assert beyond == np.inf


def test_a_reservoir_with_no_room_and_plants_with_no_units_stay_idle():
    assert not planned(market([10, 100], min_mm3=6.43, max_mm3=6.43 + 1e-9)).unit_mw.any()
    assert not planned(market([10, 100], units=(0, 0))).unit_mw.any()


def test_five_plants_on_their_own_reservoirs_earn_five_times_one():
    one = market([10, 12, 90, 100, 20, 80] * 2, units=(2, 0))
    reservoirs = tuple(replace(r, name=f"{r.name}{n}x") for n in range(5) for r in one.reservoirs[:2])
    first = one.plants[0]
    plants = tuple(
        replace(first, name=f"p{n}x", upper=f"{first.upper}{n}x", lower=f"{first.lower}{n}x")
        for n in range(5)
    )
    five = replace(one, reservoirs=reservoirs, plants=plants)
    assert planned(five).cost == pytest.approx(5 * planned(one).cost, rel=0.005)


def test_the_fleets_history_shapes_the_hours_that_it_binds():
    scenario = psu_env.load_scenario("taipower", hours=24)
    fleet = tuple(replace(u, initial_h=-2 if u.name == "linkou_1" else 100) for u in scenario.fleet)
    scenario = replace(scenario, fleet=fleet)
    cost = FleetCurves(scenario).stage_cost(*started(scenario), levelling=0.0)
    capacity_mw = cost.points["x"][cost.stages["first_point"] + cost.stages["points"] - 1]
    whole_mw = sum(unit.mw[-1] for unit in fleet)
    assert capacity_mw == pytest.approx([whole_mw - 800] * 10 + [whole_mw] * 14)  # 12 hours down, 2 served
