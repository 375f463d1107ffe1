"""The nearest schedule that keeps every rule."""

from dataclasses import replace

import numpy as np
import pytest
from generators import ALL_FEATURES, random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import COAL, GAS, build, plant, unit_type

from baselines.repair import repair
from psu_env import Reserve, ReserveProduct, Schedule, load_scenario, validate


def repaired(scenario, storage_mw, thermal_on=None):
    return repair(scenario, Schedule.of(scenario, np.reshape(storage_mw, (scenario.steps, -1)), thermal_on))


def test_a_clean_schedule_is_left_alone():
    found = repaired(build([10, 20]), [-100.0, 70.0])
    assert (found.changed_mwh, found.changes) == (0, ())


def test_part_hours_of_pumping_become_whole_ones_that_meet_the_end_target():
    # Each 45 is nearest to off, but one of them must pump the 0.08 Mm³ that the last hour uses.
    found = repaired(
        build([10, 10, 50], low={"end": "initial", "end_tolerance_mm3": 0.0}), [-45.0, -48.0, 70.0]
    )
    assert found.report.feasible and not found.before.feasible
    assert found.schedule.storage_mw.ravel() == pytest.approx([0, -100, 70])
    assert found.changed_mwh == pytest.approx(97)
    assert [(change.hour, change.where) for change in found.changes] == [(0, "p_1"), (1, "p_1")]


def test_the_total_is_kept_and_then_each_unit_near_its_own_power():
    found = repaired(build([10], plants=[plant(3)]), [0.0, 55.0, 130.0])
    assert found.schedule.storage_mw.ravel() == pytest.approx([0, 85, 100])
    assert (found.total_changes, found.changed_mwh) == ((), pytest.approx(60))


def test_a_total_gives_way_only_as_far_as_the_water_needs():
    found = repaired(build([10], plants=[plant(3)], top={"initial_mm3": 0.17}), [0.0, 55.0, 130.0])
    assert found.schedule.storage_mw.ravel() == pytest.approx([0, 60, 100])
    assert found.changed_totals_mwh == pytest.approx(25)


def test_the_rules_on_time_are_kept_at_a_finer_step():
    units = plant(unit_types=(unit_type(2, min_run_h=0.5, forbidden_mw=((60, 90),)),), initial_modes=(0, 0))
    found = repaired(build([10] * 3, plants=[units], step_min=15), [100.0, 0, 0, 80.0, 0, 0])
    assert found.report.feasible
    assert found.schedule.storage_mw == pytest.approx(np.array([[100, 0], [90, 0], [0, 0]]))
    assert found.total_changes == ((0.25, "p", 80, pytest.approx(90)),)
    assert found.changed_totals_mwh == pytest.approx(2.5)


def test_a_schedule_is_repaired_on_the_window_that_its_times_name():
    week = load_scenario(grid="market", hours=3)
    later = week.window(50, 3)
    found = repair(week, Schedule.of(later, np.full((3, 10), 1.0)), effort=1)
    assert found.report.scenario == later
    assert found.schedule.time.equals(later.time)


def test_a_commitment_is_changed_as_little_as_serves():
    scenario = build([200, 450, 200], grid="commitment", fleet=(COAL, replace(GAS, min_up_h=2)))
    found = repaired(scenario.with_units([0]), np.zeros(3), [[1, 0], [1, 0], [1, 1]])
    assert found.report.feasible
    assert found.schedule.thermal_on.tolist() == [[1, 0], [1, 1], [1, 1]]


@pytest.mark.parametrize(("storage_mw", "reserve_mw"), [(40.0, 30.0), (90.0, 10.0)])
def test_reserve_is_kept_as_far_as_the_repaired_units_have_room(storage_mw, reserve_mw):
    product = ReserveProduct(name="up", direction="up", price=5.0, max_mw=40)
    scenario = build([10], reserve=Reserve(products=(product,)))
    found = repair(scenario, Schedule.of(scenario, [[storage_mw]], reserve_mw=[[30.0]]), effort=5)
    assert found.report.feasible
    assert found.schedule.storage_mw.item() == pytest.approx(max(storage_mw, 50))
    assert found.schedule.reserve_mw.item() == pytest.approx(reserve_mw, abs=1e-3)


def test_where_nothing_is_clean_the_report_says_what_is_left():
    found = repaired(build([10], top={"end": 4.0}), [30.0])
    assert found.schedule.storage_mw.item() == pytest.approx(100)
    assert [violation.rule for violation in found.report.violations] == ["end_volume"]


@pytest.mark.slow
@settings(max_examples=3)
@given(scenarios(tiny=True, features=ALL_FEATURES), st.integers(0, 2**32 - 1))
def test_a_repair_is_clean_and_no_further_than_any_clean_schedule(scenario, seed):
    wanted = random_schedule(scenario, seed, commit=False)
    found = repair(scenario, wanted, effort=30)
    assert not found.report.trajectory.adjusted
    for other in (
        Schedule.idle(scenario),
        *(random_schedule(scenario, seed + n, commit=False) for n in range(8)),
    ):
        report = validate(scenario, validate(scenario, other).delivered)
        if report.feasible:
            assert found.report.feasible
            change_mw = report.delivered.plant_mw(scenario) - wanted.plant_mw(scenario)
            assert found.changed_totals_mwh <= 1.01 * scenario.step_h * np.abs(change_mw).sum() + 1e-2
