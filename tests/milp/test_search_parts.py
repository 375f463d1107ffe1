"""Parts of the search on their own: a beam that runs out of time, and the volumes within reach."""

from itertools import count

import numpy as np
import pytest
from generators import random_scenario, random_schedule
from round_numbers import build, plant

from baselines import milp
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.candidate import Candidate
from baselines.milp.search.beam.estimates import estimates_from
from baselines.milp.search.beam.priced import priced_beam
from baselines.milp.search.replan import landed
from baselines.policies import play_policy
from baselines.problem import reachable
from baselines.problem.window import Problem
from psu_env import InputWarning, Penalties, Schedule, load_scenario
from psu_env.core.transition import copy_state, initial_state
from psu_env.replay.rollout import replay


def market(hours=24):
    return load_scenario("taipower", grid="market", hours=hours, warn_unused_rows=False)


def test_a_beam_that_gives_up_has_no_schedule():
    problem, calls = Problem(market()), count(1)
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Resolution(200))(relaxation.zero._replace(balance=problem.idle_price))
    estimates = estimates_from(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    assert priced_beam(problem, estimates, 8, give_up=lambda: next(calls) == 10) is None
    assert priced_beam(problem, estimates, 8, hurry=lambda: True).storage_mw.any()


def test_a_long_window_is_followed_only_so_far_and_the_rest_still_holds_every_schedule(monkeypatch):
    monkeypatch.setattr(reachable, "MOST_FOLLOWED", 2)
    for seed in range(12):
        scenario = random_scenario(seed, always=("cascade", "routing")[: seed % 3], hours=10)
        envelope, played = Problem(scenario).envelope, replay(scenario, random_schedule(scenario, seed))
        volume_mm3, flows = played.states.stores["volume_mm3"], played.outcomes.flows
        assert (envelope.low_mm3 - 1e-5 <= volume_mm3).all() and (
            volume_mm3 <= envelope.high_mm3 + 1e-5
        ).all()
        assert (flows["spill_mm3"] <= envelope.spill_mm3 + 1e-5).all()
        assert (flows["shortfall_mm3"] <= envelope.shortfall_mm3 + 1e-5).all()


def test_where_no_first_schedule_fits_in_the_limit_the_solve_says_so_and_idles():
    scenario = load_scenario("taipower", prices=np.resize([20.0, 90.0], 30_000), hours=30_000, currency="NTD")
    with pytest.warns(InputWarning, match="are left idle"):
        result = milp.solve(scenario, 0.5)
    assert not result.schedule.storage_mw.any() and result.bound < result.cost
    assert not result.found_schedule


@pytest.mark.parametrize("seed", range(3))
def test_a_solve_is_no_worse_than_the_dp_policy(seed):
    scenario = random_scenario(seed, grid="market", always=("rivers", "narrow_limits", "targets"), hours=8)
    result, planned = milp.solve(scenario, effort=1, gap=0), play_policy("dp", scenario)
    assert (not result.report.feasible, result.cost) <= (
        not planned.trajectory.clean,
        planned.cost + 1e-6 * abs(planned.cost),
    )


def test_a_state_of_the_plants_alone_is_copied_without_reading_a_fleet_that_it_lacks():
    scenario = load_scenario("taipower", hours=3, warn_unused_rows=False)
    with_fleet, alone = (initial_state(Problem(each).tables) for each in (scenario, market()))
    alone.stores["volume_mm3"] += 0.5
    copy_state.__wrapped__(alone, 0, with_fleet, 0)  # Python checks its indices, and compiled code does not
    assert (with_fleet.stores == alone.stores).all()


def test_a_missed_end_target_that_no_one_step_can_meet_is_shared_among_several():
    # Four hours at full load release 0.40 Mm³ and the target allows 0.30. One hour can hold back only 0.04.
    top = {"end": 4.70, "end_tolerance_mm3": 0.001}
    scenario = build([10] * 4, plants=[plant()], top=top, penalties=Penalties())
    problem = Problem(scenario)
    full_load = Candidate.played(problem, Schedule.of(scenario, np.full((4, 1), 100.0)))
    found = landed(problem, full_load)
    assert found.clean and not full_load.clean
    # From the last hour back they release 0.06, 0.06, 0.08 and 0.10 Mm³.
    assert found.trajectory.delivered.storage_mw[:, 0] == pytest.approx([100, 70, 50, 50])
