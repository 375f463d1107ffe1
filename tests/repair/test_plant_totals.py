"""Plant totals: a loading is found where one exists, and what is called impossible is."""

from dataclasses import replace

import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario, random_schedule, scenarios
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from round_numbers import build, plant, unit_type

from baselines.problem.window import Problem
from baselines.repair import load_totals, repair
from baselines.repair.loadings import allowed_by
from baselines.repair.water import Obstacle, possible_ranges
from psu_env import Schedule, validate


def loaded(totals_mw, rules=None, limits=None, time_limit=None, **changes):
    plants = [plant(unit_types=(unit_type(2, **rules or {}),), initial_modes=(0, 0), **limits or {})]
    scenario = build([10] * len(totals_mw), plants=plants, **changes)
    return load_totals(
        scenario,
        Schedule.of_totals(scenario, np.c_[totals_mw]),
        None,
        time_limit,
        find_nearest=time_limit is None,
    )


def test_one_unit_is_the_least_water():
    loading = loaded([100.0])
    assert (loading.outcome, loading.report.delivered.storage_mw.tolist()) == ("stepwise", [[100, 0]])


@pytest.mark.parametrize(
    ("totals_mw", "changes"),
    [
        ([200, 100, 200], {"rules": {"min_rest_h": 2}}),
        ([200, 100, 200], {"limits": {"max_starts_per_day": 2}}),
        ([0, 100], {"top": {"initial_mm3": 1.0, "end": 0.88, "end_tolerance_mm3": 0.0}}),
        ([0, 100], {"top": {"initial_mm3": 1.0, "end": 0.97, "end_tolerance_mm3": 0.0}, "step_min": 15}),
    ],
)
def test_a_search_finds_that_two_units_must_share(totals_mw, changes):
    loading = loaded(totals_mw, **changes)
    assert (loading.outcome, loading.report.feasible, loading.stepwise.feasible) == ("searched", True, False)
    assert loading.report.delivered.storage_mw[1] == pytest.approx([50, 50], abs=0.01)


@pytest.mark.parametrize(
    ("totals_mw", "changes", "step", "reason", "changed_mwh"),
    [
        ([70, -160], {}, 1, "at any head", 40),
        ([70, 20], {"step_min": 30}, 1, "at any head", 10),
        ([100, 100], {"top": {"initial_mm3": 0.19}}, 1, "and its limit asks for at least 0", 20),
        ([0, 150], {"limits": {"max_export_mw": 120}}, 1, "carries at most 120 MW", 30),
        ([0, 90, 0], {"rules": {"min_run_h": 2}}, 2, "such as min_run at p_1", 50),
    ],
)
def test_what_is_impossible_says_where_why_and_the_nearest(totals_mw, changes, step, reason, changed_mwh):
    loading = loaded(totals_mw, **changes)
    assert (loading.outcome, loading.obstacle.step, loading.obstacle.plant) == ("impossible", step, 0)
    assert reason in loading.obstacle.reason
    assert loading.nearest.report.feasible
    assert loading.nearest.changed_totals_mwh == pytest.approx(changed_mwh, abs=0.1)


def test_with_no_time_the_answer_is_not_impossible():
    loading = loaded([200, 100, 200], {"min_rest_h": 2}, time_limit=1e-9)
    assert (loading.outcome, loading.obstacle) == ("not_found", None)


def test_a_repair_counts_no_change_within_the_tolerance():
    scenario = build([10] * 3)
    found = repair(scenario, Schedule.of_totals(scenario, np.c_[[-99.6, -80, 100.4]]), mw_tolerance=0.5)
    assert found.total_changes == ((1, "p", -80, -100),)


def clean_schedule(scenario, seed):
    """Random requests as they are delivered, on a scenario whose targets that happens to meet."""
    played = validate(scenario, random_schedule(scenario, seed))
    ends_mm3 = played.trajectory.states.stores["volume_mm3"][-1].tolist()
    reservoirs = tuple(
        replace(lake, targets=(), end=min(max(mm3, lake.min_mm3), lake.max_mm3), end_value_per_mm3=0.0)
        if not lake.boundless
        else lake
        for lake, mm3 in zip(scenario.reservoirs, ends_mm3, strict=True)
    )
    return validate(replace(scenario, reservoirs=reservoirs), played.delivered)


@settings(max_examples=15)
@given(
    scenarios(grid="market", features=ALL_FEATURES), st.integers(0, 1000), st.booleans(), st.integers(0, 3)
)
@example(random_scenario(63779, grid="market", features=ALL_FEATURES), 0, False, 3)
def test_the_water_never_rules_out_a_rounded_schedule_that_keeps_its_limits(scenario, seed, totals, decimals):
    report = clean_schedule(scenario, seed)
    assume(all(violation.units not in ("Mm³", "m³/s") for violation in report.violations))
    scenario, schedule = report.scenario, report.delivered
    schedule = Schedule.of_totals(scenario, schedule.plant_mw(scenario)) if totals else schedule
    rounded, problem = (
        replace(schedule, storage_mw=schedule.storage_mw.round(decimals)),
        Problem(scenario, by_unit=not totals),
    )
    possible = possible_ranges(problem, allowed_by(problem, rounded, 0.5 * 10.0**-decimals + 1e-10))
    assert not isinstance(possible, Obstacle), possible
    assert np.take_along_axis(possible, report.trajectory.states.heads["range_index"][:-1, :, None], 2).all()


@pytest.mark.slow
@settings(max_examples=4)
@given(scenarios(tiny=True, grid="market", features=ALL_FEATURES), st.integers(0, 1000))
def test_feasible_totals_are_loaded_and_repair_changes_none(scenario, seed):
    report = clean_schedule(scenario, seed)
    assume(report.feasible)
    scenario, units = report.scenario, [plant.units for plant in scenario.plants]
    totals = Schedule.of_totals(scenario, report.delivered.plant_mw(scenario))
    assert load_totals(scenario, totals, effort=5).report.feasible
    found = repair(
        scenario, Schedule.of(scenario, np.repeat(totals.storage_mw / units, units, axis=1)), effort=5
    )
    assert (found.report.feasible, found.total_changes) == (True, ())
