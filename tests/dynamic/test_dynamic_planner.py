from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from generators import random_scenario, scenarios
from hypothesis import given, settings

import psu_env
from baselines.dynamic.fleet_curves import FleetCurves
from baselines.dynamic.moves import plant_moves
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from psu_env import Schedule
from psu_env.envs import make_env


def started(scenario):
    env = make_env(scenario)
    env.reset(seed=0)
    return env


def planned(scenario, pair_nodes=40, plant_nodes=600):
    env = started(scenario)
    return Planner(env.tables, env.state, pair_nodes, plant_nodes).plan(env.tables, env.state, rounds=4)


def market(prices, units=(1, 0), **reservoir):
    scenario = psu_env.load_scenario("taipower", prices=np.array(prices, float)).with_units(units)
    upper, lower, other = scenario.reservoirs
    return replace(scenario, reservoirs=(upper, replace(lower, **reservoir), other))


@settings(max_examples=30)
@given(scenarios(grid="merit-order") | scenarios(grid="market"))
def test_a_plan_replays_at_its_cost_and_is_no_worse_than_idling(scenario):
    plan = planned(scenario)
    report = psu_env.validate(scenario, Schedule.of(scenario, plan.unit_mw))
    assert not report.trajectory.adjusted
    assert report.cost == pytest.approx(plan.cost, abs=1e-7 * report.trajectory.absolute_cost)
    assert plan.cost <= psu_env.validate(scenario, Schedule.idle(scenario)).cost + 1e-6


@settings(max_examples=20)
@given(scenarios(grid="market", hours=4))
def test_every_move_is_delivered_as_listed_and_moves_its_water(scenario):
    roomy = [
        replace(r, volume_mm3=(0.0, 1e4), level_m=r.level_m[:: len(r.level_m) - 1], min_mm3=0.0, max_mm3=1e4,
                initial_mm3=5e3, end="free", targets=())
        for r in scenario.reservoirs
    ]  # fmt: skip
    env = started(replace(scenario, reservoirs=tuple(roomy)))
    for index, plant in enumerate(env.tables.plants):
        moves, head_range = plant_moves(env.tables, index, 0.02, 24), env.state.heads["range_index"][0, index]
        for move in np.flatnonzero(moves.allowed[0, head_range])[::3]:
            request_mw = np.zeros((1, len(env.tables.units)))
            request_mw[0, plant["first_unit"] : plant["end_unit"]] = moves.unit_mw[head_range, move]
            hour = play(env.tables, env.state, request_mw).outcomes
            assert hour.totals["adjustments"][0] == 0
            assert hour.units["water_mm3"][0].sum() == pytest.approx(moves.water_mm3[head_range, move])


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
    env, units = started(scenario), len(scenario.unit_names)
    assert len(scenario.plants) == 1
    hourly = [
        np.sign(n) * scenario.ratings_mw * (np.arange(units) < abs(n)) for n in range(-units, units + 1)
    ]
    costs = [play(env.tables, env.state, np.array(mw)).cost for mw in product(hourly, repeat=3)]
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
    env = started(replace(scenario, fleet=fleet))
    tables = FleetCurves(env.scenario).as_merit_order(env.tables, env.state, levelling=0.0)
    capacity_mw = tables.points["x"][tables.merit_orders["first_point"] + tables.merit_orders["points"] - 1]
    whole_mw = sum(unit.mw[-1] for unit in fleet)
    assert capacity_mw == pytest.approx([whole_mw - 800] * 10 + [whole_mw] * 14)  # 12 hours down, 2 served
