"""A window that starts where another leaves off."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import build

from baselines import milp
from psu_env import InputError, Schedule, load_scenario, validate
from psu_env.replay.rollout import replay
from psu_env.scenario import GRID_KINDS


@settings(max_examples=50)
@given(scenarios(), st.integers(0, 10**6))
def test_what_is_left_costs_and_breaks_what_the_later_steps_do(scenario, seed):
    schedule, step = random_schedule(scenario, seed), seed % scenario.steps
    whole = replay(scenario, schedule)
    left = scenario.after(schedule.part(0, step), scenario.to_hours(step))
    rest = replay(left, schedule.part(step, scenario.steps))
    volume_mm3 = whole.states.stores["volume_mm3"]
    expected = whole.outcomes.totals["cost"][step:].copy()
    expected[-1] += (volume_mm3[step] - volume_mm3[0]) @ [r.end_value_per_mm3 for r in scenario.reservoirs]
    assert rest.outcomes.totals["cost"] == pytest.approx(expected, abs=1e-5)
    assert [(e.step + step, e.where, e.rule) for e in rest.events] == [
        (e.step, e.where, e.rule) for e in whole.events if e.step >= step
    ]


@pytest.mark.parametrize("hours", [-1, 0.5, 3, float("nan"), "1"])
def test_after_needs_a_step_inside_the_window(hours):
    scenario = build([10, 20, 30])
    with pytest.raises(InputError, match="whole number of steps of 60 minutes"):
        scenario.after(Schedule.idle(scenario), hours)


def test_after_needs_a_schedule_that_reaches_so_far():
    scenario = build([10, 20, 30])
    with pytest.raises(InputError, match="does not cover the first 2 hours"):
        scenario.after(Schedule.idle(scenario).part(0, 1), 2)


def test_a_start_moves_to_another_series_and_leaves_its_end_target():
    scenario = build([10], top={"end": "initial"})
    start = replay(scenario, Schedule.of(scenario, [[100]])).start_at(1)
    other = build([5, 6], top={"end": "initial"}).with_start(start)
    assert (other.reservoirs[0].initial_mm3, other.reservoirs[0].end, other.plants[0].initial_modes) == (
        4.9,
        5,
        (1,),
    )
    with pytest.raises(InputError, match="has no reservoir 'third'"):
        build(third={}).with_start(start)


@pytest.mark.slow
@pytest.mark.parametrize("grid", GRID_KINDS)
def test_three_days_solved_one_by_one_validate_at_the_sum_of_their_costs(grid):
    whole = left = load_scenario("taipower", grid=grid, hours=72, units=(2, 1))
    days = []
    for _ in range(3):
        if days:
            left = left.after(days[-1].schedule, 24)
        days.append(milp.solve(replace(left, hours=24), effort=0.1, gap=0.01, without_storage=False))
    storage_mw = np.vstack([day.schedule.storage_mw for day in days])
    thermal_on = np.vstack([day.schedule.thermal_on for day in days]) if grid == "commitment" else None
    report = validate(whole, Schedule.of(whole, storage_mw, thermal_on))
    assert report.feasible and storage_mw.any()
    assert report.cost == pytest.approx(
        sum(day.cost for day in days), abs=1e-7 * report.trajectory.absolute_cost
    )
