"""Parts of the search on their own: a beam that runs out of time, and the advice on a wide gap."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from generators import random_scenario, random_schedule

from baselines import milp
from baselines.milp.bound.advice import relaxed_rules
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.candidate import Candidate
from baselines.milp.search.beam.estimates import estimates_from
from baselines.milp.search.beam.priced import priced_beam
from baselines.policies import play_policy
from baselines.problem import reachable
from baselines.problem.window import Problem
from psu_env import InputWarning, Schedule, load_scenario
from psu_env.core.transition import copy_state, initial_state
from psu_env.files.scenario.datasheet import Datasheet
from psu_env.replay.rollout import replay


def idle(scenario):
    problem = Problem(scenario)
    return problem, Candidate.played(problem, Schedule.idle(scenario))


def market(hours=24):
    return load_scenario("taipower", grid="market", hours=hours, warn_unused_rows=False)


def test_a_beam_that_gives_up_has_no_schedule():
    problem, calls = Problem(market()), count(1)
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Resolution(200))(relaxation.zero._replace(balance=problem.idle_price))
    estimates = estimates_from(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    assert priced_beam(problem, estimates, 8, give_up=lambda: next(calls) == 10) is None
    assert priced_beam(problem, estimates, 8, hurry=lambda: True).storage_mw.any()


def test_the_advice_names_only_what_the_bound_relaxes():
    def rules(scenario):
        problem, candidate = idle(scenario)
        return " ".join(rule for rule, _ in relaxed_rules(problem, candidate.trajectory))

    scenario = market()
    first, second = scenario.plants
    slow = replace(first, unit_types=(replace(first.unit_types[0], min_run_h=3),))
    assert rules(scenario) == ""
    assert "minimum times" in rules(replace(scenario, plants=(slow, second)))
    assert "no reservoir to itself" in rules(
        replace(scenario, plants=(first, replace(first, name="twin"), second))
    )


@pytest.mark.parametrize(("head_m", "named"), [(28, True), (280, False)])
def test_the_advice_names_the_head_edges_where_a_step_moves_the_head_by_millimetres(tmp_path, head_m, named):
    (tmp_path / "plant.toml").write_text(Datasheet(185, 22_630, head_m, pump_mw=90).toml(), encoding="utf-8")
    scenario = load_scenario(tmp_path, prices=np.full(48, 50.0))
    problem = Problem(scenario)
    pumping = Candidate.played(problem, Schedule.of(scenario, np.full((48, 1), -90.0))).trajectory
    assert np.ptp(pumping.states.heads["range_index"]) > 0
    assert any("head edges" in rule for rule, _ in relaxed_rules(problem, pumping)) == named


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
    scenario = random_scenario(seed, grid="market", always=("rivers", "narrow_limits", "targets"), hours=12)
    result, planned = milp.solve(scenario, effort=0.6, gap=0), play_policy("dp", scenario)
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
