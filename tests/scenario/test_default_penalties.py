"""Under the default penalties no breach pays, whatever else earns or costs money."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from psu_env import (
    Penalties,
    Plant,
    Reserve,
    Reservoir,
    Sale,
    Scenario,
    Schedule,
    Target,
    ThermalUnit,
    UnitType,
    load_scenario,
    make_env,
)
from psu_env.core.tables import build_tables
from psu_env.replay.rollout import replay
from psu_env.scenario.fields import declared, part_classes

UNIT = UnitType(1, ((20.0, 40.0),), ((50.0, 100.0),), (100.0,), (1100.0,))  # an hour's pumping is 0.11 Mm³


def market(prices, unit=(), top=(), plant=(), **others):
    upper = Reservoir("top", (0.0, 100.0), (400.0, 401.0), 50.0, "free", 0.0, 100.0, 0.0)
    lakes = replace(upper, **dict(top)), Reservoir.river("sea", 0.0)
    plants = (Plant("p", "top", "sea", (), (replace(UNIT, **dict(unit)),), **dict(plant)),)
    return Scenario("x", "EUR", lakes, plants, "market", np.array(prices, float), len(prices), **others)


def least_costs(scenario, schedules):
    """Of the clean schedules, and of those that break a rule."""
    tables = build_tables(scenario)
    played = [replay(scenario, schedule, tables) for schedule in schedules]
    return [
        min(run.cost for run in played if run.clean == clean and not run.adjusted) for clean in (True, False)
    ]


FROM_OFF = {"initial_modes": (0,)}
AT_LEAST = {"targets": (Target(min_mm3=50.11, hours=(3,)),)}


@pytest.mark.parametrize(
    "changes",
    [
        {"top": AT_LEAST, "plant": {"pump_fee_per_mwh": 15.0}},
        {"top": AT_LEAST, "plant": FROM_OFF, "unit": {"pump_start_cost": 9000.0}},
        {"top": {"end": 49.856}, "plant": FROM_OFF, "unit": {"turbine_start_cost": 9000.0}},
        {"top": AT_LEAST, "position": (Sale("p", [0, 1, 2], [0, 0, 0]),), "deviation_per_mwh": 900.0},
        {"top": {"end": "initial"}, "reserve": Reserve(price=50.0)},
        {"top": {"end_value_per_mm3": 6e4}, "plant": {"max_import_mw": 0.0}},
        {"top": {"end_value_per_mm3": 6e5, "targets": (Target(max_mm3=50.0, hours=(3,)),)}},
        {"top": {"end_value_per_mm3": 6e5}, "plant": FROM_OFF | {"max_starts_per_day": 0}},
        {
            "reserve": Reserve(requirement_mw=50.0),
            "plant": FROM_OFF,
            "unit": {"pump_start_cost": 9e3, "turbine_start_cost": 9e3},
        },
    ],
)
def test_every_schedule_with_a_breach_is_dearer_than_the_best_clean_one(changes):
    scenario = market([2, 3, 4], **changes)
    plans = product([-100.0, 0.0, 50.0, 100.0], repeat=3)
    clean, broken = least_costs(scenario, (Schedule.of(scenario, np.array(mw)[:, None]) for mw in plans))
    assert clean < broken


def test_a_long_rest_is_not_worth_breaking():
    resting = FROM_OFF | {"initial_mode_h": (1.0,)}
    scenario = market([50] * 20, unit={"min_rest_h": 21.0}, plant=resting)
    clean, broken = least_costs(scenario, [Schedule.of(scenario, [[mw]] * 20) for mw in (0.0, 100.0)])
    assert clean == 0 < broken


def test_water_is_not_kept_past_its_target_to_back_reserve():
    # With 0.144 Mm³ left, the unit on standby earns 100 MW of reserve in each of 48 hours.
    top = {"initial_mm3": 0.144, "targets": (Target(max_mm3=0.0, hours=(1,)),)}
    scenario = market([1] * 48, {"count": 2}, top, {"standby_units": 1}, reserve=Reserve(price=10.0))
    plans = [[[mw, 0.0]] + [[0.0, 0.0]] * 47 for mw in (0.0, 100.0)]
    clean, broken = least_costs(scenario, [Schedule.of(scenario, plan) for plan in plans])
    assert clean < broken


@pytest.mark.parametrize("load_mw", [[100.0, 0.0, 100.0], [0.0, 100.0, 0.0]])
def test_neither_a_surplus_nor_shedding_load_is_cheaper_than_a_thermal_start(load_mw):
    fleet = (ThermalUnit("coal", (20.0, 100.0), (10.0, 10.0), startup_cost=5e4, initial_h=-5),)
    scenario = Scenario("x", "EUR", (), (), "commitment", np.array(load_mw), 3, fleet=fleet)
    commitments = product([False, True], repeat=3)
    plans = (Schedule.of(scenario, np.zeros((3, 0)), np.array(on)[:, None]) for on in commitments)
    clean, broken = least_costs(scenario, plans)
    assert clean < broken


def test_a_low_price_for_unserved_load_is_still_accepted():
    scenario = replace(
        load_scenario(hours=2, step_min=15, reserve=100), penalties=Penalties(unserved_per_mwh=3e4)
    )
    assert scenario.penalty_prices.reserve_per_mwh == 3e4 - 8722


def test_an_episode_has_the_penalties_of_its_own_window():
    reserve = Reserve(price=np.array([0.0, 0, 0, 40, 0, 0]))
    scenario = market([5, 5, 5, 5, 90, 5], top={"end": 51.0}, reserve=reserve).window(0, 2)
    env, charged = make_env(scenario), []
    for row in range(5):
        env.reset(options={"start_row": row})
        charged.append(sum(env.step_mw([0.0])[-1]["penalty"] for _ in range(2)))
    assert charged == pytest.approx(
        [scenario.window(row, 2).penalty_prices.water_per_mm3 for row in range(5)]
    )
    assert charged == pytest.approx(np.array([5, 5, 240, 240, 90]) * 2 * 1e6 / 1100)


def test_every_sum_of_money_is_known_to_the_defaults():
    """A new one must count in psu_env/scenario/penalties.py, and then gets its case above."""
    parts = set(part_classes(Scenario)) - {Penalties}
    assert {
        f"{part.__name__}.{field.name}" for part in parts for field in declared(part) if field.is_money
    } == {
        "Plant.pump_fee_per_mwh",
        "Reserve.price",
        "ReserveProduct.price",
        "Reservoir.end_value_per_mm3",
        "Sale.price",  # a constant, which no breach changes
        "Scenario.curtailment_per_mwh",
        "Scenario.deviation_per_mwh",
        "ThermalUnit.cost_per_mwh",
        "ThermalUnit.no_load_cost",
        "ThermalUnit.shutdown_cost",
        "ThermalUnit.startup_cost",
        "ThermalUnit.startup_costs",
        "UnitType.pump_start_cost",
        "UnitType.turbine_start_cost",
    }
