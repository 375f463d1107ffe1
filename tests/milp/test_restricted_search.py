"""The beam and the dynamic programmes under a level margin."""

from test_milp_invariant import bound_and_schedules

from baselines.problem.restrictions import with_level_margin
from baselines.problem.window import Problem
from psu_env import load_scenario, validate


def best_of(problem):
    return min(bound_and_schedules(problem, 0, 8)[1], key=lambda each: each.rank)


def test_on_narrow_ranges_a_plan_with_a_margin_holds_and_one_without_does_not():
    scenario = load_scenario("taipower-smooth", grid="market", hours=48, warn_unused_rows=False)
    problem = Problem(scenario)
    safe, free = best_of(with_level_margin(problem, 0.05)), best_of(problem)
    assert safe.excess == 0
    assert safe.cost < 0.85 * free.cost < 0
    assert validate(scenario, safe.trajectory.delivered, level_margin=0.05).feasible
    assert not validate(scenario, free.trajectory.delivered, level_margin=0.05).feasible
