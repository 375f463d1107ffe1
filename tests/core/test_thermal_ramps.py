"""Ramps, limits at a start and a stop, and start categories in the simulator, worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from psu_env import (
    InputError,
    Outage,
    Penalties,
    Reserve,
    Scenario,
    Schedule,
    ThermalUnit,
    make_env,
    validate,
)

COAL = ThermalUnit("coal", (100.0, 400.0), (10.0, 10.0), initial_h=9, initial_mw=100.0)
GAS = ThermalUnit("gas", (0.0, 500.0), (50.0, 50.0), must_run=True)
PENALTIES = Penalties(unserved_per_mwh=5000, surplus_per_mwh=500, reserve_per_mwh=1000)


def system(load_mw, step_min=60, others=(), **coal):
    hours, fleet = len(load_mw) * step_min / 60, (replace(COAL, **coal), GAS)
    options = {"fleet": fleet, "step_min": step_min, "penalties": PENALTIES} | dict(others)
    return Scenario("x", "EUR", (), (), "commitment", np.array(load_mw, float), hours, **options)


def played(scenario, coal_on, coal_mw=None):
    on = np.column_stack([coal_on, np.ones(scenario.steps)])
    mw = None if coal_mw is None else np.column_stack([coal_mw, np.full(scenario.steps, np.nan)])
    return validate(scenario, Schedule.of(scenario, np.zeros((scenario.steps, 0)), on).with_thermal_mw(mw))


def coal_mw(report):
    return report.dataset["thermal_mw"].sel(thermal="coal").values.tolist()


def rules(report):
    return [(event.step, event.rule) for event in report.violations]


@pytest.mark.parametrize(("step_min", "expected_mw"), [(60, [220, 340, 400]), (15, [130, 160, 190])])
def test_the_cheap_unit_climbs_at_its_ramp(step_min, expected_mw):
    report = played(system([450] * 3, step_min, ramp_up_mw_h=120), [1, 1, 1])
    assert coal_mw(report) == expected_mw and report.feasible
    assert report.cost == pytest.approx((50 * 1350 - 40 * sum(expected_mw)) * step_min / 60)


def test_with_no_initial_output_the_first_ramp_is_free():
    assert coal_mw(played(system([450], ramp_up_mw_h=120, initial_mw=None), [1])) == [400]


def test_a_slow_fall_leaves_a_surplus():
    report = played(system([200], ramp_down_mw_h=50, initial_mw=400.0), [1])
    assert (coal_mw(report), rules(report), report.penalty) == ([350], [(0, "balance")], 150 * 500)


def test_a_start_is_held_by_its_limit_and_by_the_ramp():
    off = {"initial_h": -9, "initial_mw": None}
    assert coal_mw(played(system([450] * 2, start_mw=130.0, **off), [1, 1])) == [130, 400]
    assert coal_mw(played(system([450] * 2, start_mw=300.0, ramp_up_mw_h=60, **off), [1, 1])) == [160, 220]


def test_a_stop_from_too_high_ramps_down_first_and_what_was_delivered_replays():
    scenario = system([450] * 4, ramp_down_mw_h=120, stop_mw=170.0, initial_mw=400.0)
    report = played(scenario, [0, 0, 0, 0])
    assert (coal_mw(report), rules(report)) == ([280, 160, 0, 0], [(0, "ramp_down"), (1, "ramp_down")])
    again = validate(scenario, report.delivered)
    assert again.feasible and again.cost == pytest.approx(report.cost)


def test_an_outage_trips_a_unit_from_any_output():
    scenario = system(
        [450] * 2, ramp_down_mw_h=10, initial_mw=400.0, others={"outages": (Outage("coal", 1, 2),)}
    )
    assert played(scenario, [1, 0]).feasible


def test_reserve_uses_up_ramp():
    scenario = system([650], ramp_up_mw_h=120, others={"reserve": Reserve(100.0)})
    assert played(scenario, [1]).penalty == pytest.approx((100 - (220 + 500 - 650)) * 1000)


def test_reserve_that_a_stop_takes_back_is_charged_one_step_late_and_after_a_restart():
    scenario = system([500, 100], stop_mw=150.0, others={"reserve": Reserve(200.0)})
    report = played(scenario, [1, 0], [100, 0])  # it could hold 50 MW, and gas holds 100
    assert rules(report) == [(1, "reserve")] and report.penalty == pytest.approx(50 * 1000)
    rest = scenario.after(report.delivered, 1)
    assert validate(rest, report.delivered.part(1, 2)).penalty == pytest.approx(50 * 1000)


@pytest.mark.parametrize(("off_h", "cost"), [(1, 100), (3, 100), (4, 700), (8, 900), (50, 900)])
def test_a_start_costs_by_the_hours_off_with_those_before_the_window(off_h, cost):
    categories = {"startup_costs": (100.0, 700.0, 900.0), "startup_after_h": (2, 4, 8)}
    scenario = system([300], initial_h=-off_h, initial_mw=None, **categories)
    assert played(scenario, [1]).cost == 300 * 10 + cost


def test_given_outputs_are_delivered_or_moved_onto_the_limits():
    report = played(system([450] * 3), [1, 1, 1], [150, 30, 999])
    assert (coal_mw(report), rules(report)) == ([150, 100, 400], [(1, "thermal_range"), (2, "thermal_range")])


def test_a_rounded_output_before_a_stop_is_accepted():
    assert played(system([450] * 2, stop_mw=150.0), [1, 0], [150.0004, 0]).feasible


def test_renewables_fill_what_given_outputs_leave():
    scenario = replace(system([450], others={"renewables": 200.0}), fleet=(COAL,))
    schedule = Schedule.of(scenario, np.zeros((1, 0)), [[1]])
    assert validate(scenario, schedule.with_thermal_mw([[300]])).dataset["curtailed_mw"].item() == 50
    assert validate(scenario, schedule.with_thermal_mw([[200]])).dataset["unserved_mw"].item() == 50


def test_the_environment_shows_output_and_cooling_only_with_the_new_columns():
    plain = make_env(system([450] * 2)).observation_names
    env = make_env(system([450] * 2, ramp_up_mw_h=120, startup_costs=(1.0, 2.0), startup_after_h=(1, 4)))
    env.reset()
    seen = dict(zip(env.observation_names, env.step_mw([], [1, 1])[0], strict=True))
    assert seen["coal.output"] == pytest.approx(120 / 300) and seen["coal.cooled"] == 0
    assert [name for name in seen if not name.endswith((".output", ".cooled"))] == list(plain)


def test_the_priority_list_starts_a_unit_early_and_asks_for_no_stop_that_it_cannot_have():
    peaker = ThermalUnit("peaker", (50.0, 300.0), (90.0, 90.0), initial_h=-9, start_mw=50.0, stop_mw=50.0)
    scenario = system([300, 300, 650, 300, 300], others={"fleet": (COAL, peaker)})
    report = validate(scenario, Schedule.idle(scenario))
    assert report.feasible and report.delivered.thermal_mw[:, 1].tolist() == [0, 50, 250, 50, 0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start_mw": 50.0}, "could never start"),
        ({"initial_mw": 20.0}, "give 100 to 400"),
        ({"initial_h": -3}, "says that it was off"),
        ({"startup_costs": (9.0, 5.0), "startup_after_h": (1, 2)}, "do not fall"),
        ({"startup_costs": (9.0,), "startup_after_h": (1,), "startup_cost": 3.0}, "give one of them"),
    ],
)
def test_contradictions_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        system([300], **changes)


def test_a_merit_order_refuses_ramps():
    with pytest.raises(InputError, match="cannot keep the ramps"):
        replace(system([300], ramp_up_mw_h=50), grid="merit-order")
