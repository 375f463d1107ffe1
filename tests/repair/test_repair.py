"""The nearest schedule that keeps every rule."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import COAL, GAS, build, plant

from baselines.repair import repair
from psu_env import Schedule, validate


def repaired(scenario, storage_mw, thermal_on=None):
    return repair(scenario, Schedule.of(scenario, np.reshape(storage_mw, (scenario.hours, -1)), thermal_on))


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


def test_each_unit_keeps_its_own_power():
    found = repaired(build([10], plants=[plant(3)], top={"initial_mm3": 0.17}), [0.0, 55.0, 130.0])
    assert found.schedule.storage_mw.ravel() == pytest.approx([0, 55, 100])


def test_a_commitment_is_changed_as_little_as_serves():
    scenario = build([200, 450, 200], grid="commitment", fleet=(COAL, replace(GAS, min_up_h=2)))
    found = repaired(scenario.with_units([0]), np.zeros(3), [[1, 0], [1, 0], [1, 1]])
    assert found.report.feasible
    assert found.schedule.thermal_on.tolist() == [[1, 0], [1, 1], [1, 1]]


def test_where_nothing_is_clean_the_report_says_what_is_left():
    found = repaired(build([10], top={"end": 4.0}), [30.0])
    assert found.schedule.storage_mw.item() == pytest.approx(100)
    assert [violation.rule for violation in found.report.violations] == ["end_volume"]


@settings(max_examples=5)
@given(scenarios(tiny=True), st.integers(0, 2**32 - 1))
def test_a_repair_is_clean_and_no_further_than_any_clean_schedule(scenario, seed):
    wanted = random_schedule(scenario, seed, commit=False)
    found = repair(scenario, wanted, 30)
    assert not found.report.trajectory.adjusted
    for other in (
        Schedule.idle(scenario),
        *(random_schedule(scenario, seed + n, commit=False) for n in range(20)),
    ):
        report = validate(scenario, validate(scenario, other).delivered)
        if report.feasible:
            assert found.report.feasible
            assert (
                found.changed_mwh
                <= 1.01 * np.abs(report.delivered.storage_mw - wanted.storage_mw).sum() + 1e-3
            )
