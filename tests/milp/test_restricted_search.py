"""The beam and the dynamic programmes under a level margin and sold totals, and the restricted bound."""

import numpy as np
import pytest
from generators import random_scenario
from test_milp_invariant import bound_and_schedules, tolerance

from baselines.problem.restrictions import keeps_restrictions, unsold_mw, with_level_margin, with_sales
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


@pytest.mark.parametrize("seed", range(4))
def test_the_restricted_bound_is_below_a_schedule_whose_totals_were_sold(seed):
    scenario = random_scenario(seed, always=("connection",) * (seed % 2), hours=6)
    problem = Problem(scenario)
    sale = best_of(problem)
    sold_mw = sale.trajectory.delivered.plant_mw(scenario).copy()
    sold_mw[3:] = np.nan
    asked = with_sales(problem, sold_mw, 0.5)
    bound, found = bound_and_schedules(asked, seed)
    assert keeps_restrictions(asked, sale.trajectory)
    assert any(each.excess == 0 for each in found)
    assert all(bound <= each.cost + tolerance(each.trajectory) for each in (sale, *found) if each.excess == 0)


def test_by_default_each_unit_that_a_sale_needs_may_be_one_range_off():
    scenario = load_scenario("taipower", grid="market", hours=2, warn_unused_rows=False)
    asked = with_sales(Problem(scenario), np.array([[-528.0, np.nan], [0.0, np.nan]]))
    change_mw = scenario.plants[0].unit_types[0].range_change_mw
    assert asked.sold_within_mw[:, 0] == pytest.approx([2 * change_mw, 0.001], rel=0.2)


def test_a_total_out_of_reach_gets_the_nearest_and_says_by_how_much():
    scenario = load_scenario("taipower", grid="market", hours=12, units=(1, 0), warn_unused_rows=False)
    sold_mw = np.full((12, 2), np.nan)
    sold_mw[0, 0] = 400.0
    asked = with_sales(Problem(scenario), sold_mw, 1.0)
    found = best_of(asked).trajectory
    most_mw = scenario.plants[0].unit_types[0].power_mw[found.states.heads["range_index"][0, 0]][-1]
    assert not keeps_restrictions(asked, found)
    assert unsold_mw(asked, found)[0, 0] == pytest.approx(most_mw - 399.0)
