"""Parts of the search on their own: mending, a beam that runs out of time, and the advice on a wide gap."""

from dataclasses import replace
from itertools import count

import numpy as np

from baselines.milp.bound.advice import relaxed_rules
from baselines.milp.bound.relaxation import Effort, Relaxation
from baselines.milp.candidate import Candidate
from baselines.milp.search.beam.guide import build_guide
from baselines.milp.search.beam.walk import beam_search
from baselines.milp.search.mending import _window
from baselines.problem.window import Problem
from psu_env import Reservoir, Schedule, load_scenario


def idle(scenario):
    problem = Problem(scenario)
    return problem, Candidate.played(problem, Schedule.idle(scenario))


def market(hours=24):
    return load_scenario("taipower", grid="market", hours=hours, warn_unused_rows=False)


def test_a_window_to_mend_holds_each_lake_at_its_end_and_leaves_the_sea_free():
    scenario = market()
    upper, lower, other = scenario.reservoirs
    scenario = replace(scenario, reservoirs=(upper, Reservoir.river(lower.name, 360.0), other))
    ends = [lake.end for lake in _window(scenario, idle(scenario)[1], 2, 8).reservoirs]
    assert ends == [upper.initial_mm3, "free", other.initial_mm3]


def test_a_beam_that_gives_up_idles_from_there_on():
    problem, calls = Problem(market()), count(1)
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Effort(200))(relaxation.zero._replace(balance=problem.idle_price))
    guide = build_guide(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    storage_mw = beam_search(problem, guide, 8, give_up=lambda: next(calls) == 10).storage_mw
    assert storage_mw[:10].any()
    assert not storage_mw[10:].any()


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
