"""The polish and the windows, on the whole model and in a corridor of head ranges."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_scenario, random_schedule
from round_numbers import build, m3s, plant, unit_type

from baselines import milp
from baselines.milp.best_known import BestKnown
from baselines.milp.candidate import Candidate
from baselines.milp.model import linopy_model
from baselines.milp.model.cuts import CUTS
from baselines.milp.model.matrix import Matrix
from baselines.milp.scheduler import run_jobs
from baselines.milp.search.exact import Exact
from baselines.milp.search.loop import OPERATORS, Search
from baselines.milp.search.objective import Objective
from baselines.milp.search.rounding import Rounding
from baselines.milp.solvers.highs import run_highs
from baselines.milp.stopping import Deadline, Stopping
from baselines.problem.window import Problem
from psu_env import Schedule, load_scenario

FULL_AND_FED = {"initial_mm3": 10.0, "inflow_m3s": m3s(0.01)}


def improved(exact, start, effort, operators=None):
    """By default, by the operators that work on the model."""
    known, stopping = (
        BestKnown(exact.problem, exact.polish(exact.decisions(start))),
        Stopping(Deadline(np.inf), effort),
    )
    operators = operators or [each for each in OPERATORS if each.knows is None]
    search = Search(exact.objective, known, stopping, operators=operators)
    search.shared.exact = exact
    run_jobs([search.run()], stopping)
    assert not known.faults
    return known.best


def test_a_corridor_follows_the_schedules_and_polishes_them_as_the_whole_model_does():
    scenario = random_scenario(0, grid="market", features=(), always=("smooth",), hours=8)
    scenario = replace(scenario, reservoirs=tuple(replace(lake, end="free") for lake in scenario.reservoirs))
    problem = Problem(scenario)
    idle, moving = (
        Candidate.played(problem, s) for s in (Schedule.idle(scenario), random_schedule(scenario, 0))
    )
    whole, narrow = Exact(Objective(problem)), Exact(Objective(problem), around=idle)
    first_corridor = narrow.ranges
    costs = [exact.polish(exact.decisions(moving)).cost for exact in (whole, narrow)]
    assert narrow.ranges is not first_corridor
    assert len(narrow.matrix.cost) < len(whole.matrix.cost) / 2
    assert costs[1] == pytest.approx(costs[0])
    assert improved(narrow, moving, 0.5).cost < costs[1] - 1


def test_windows_find_the_one_load_that_moves_no_water_between_two_full_lakes():
    # A turbine at 50 MW passes what a pump lifts with 75, so the plant is paid for 25 MW; nothing else fits.
    station = plant(unit_types=(unit_type(2, pump_min_mw=(60,)),), mixed_modes=True)
    scenario = build([-10] * 60, plants=[station], top=FULL_AND_FED, low=FULL_AND_FED)
    problem = Problem(scenario)
    best = improved(Exact(Objective(problem)), Candidate.played(problem, Schedule.idle(scenario)), 1.0)
    assert best.clean
    assert best.cost <= -10 * 25 * 60 + 1e-3


def test_the_relaxation_cannot_pump_and_generate_at_once_between_two_full_lakes():
    problem = Problem(build([-10] * 6, plants=[plant(2)], top=FULL_AND_FED, low=FULL_AND_FED))
    matrix = Matrix(problem, linopy_model(problem))
    with_cuts, without = (
        run_highs(m, m.bounds, relaxed=m.whole).bound for m in (matrix, matrix.without_rows(CUTS))
    )
    assert with_cuts == pytest.approx(0, abs=1e-6)
    assert without < -1000


def test_a_missed_target_many_narrow_ranges_away_is_mended():
    # Ranges are 0.1 m wide, and the target is 0.8 m of head from where an idle plant stays.
    edges_m = tuple(399.05 + 0.1 * np.arange(12))
    kind = unit_type()
    per_range = ("discharge_m3s", "power_mw", "pump_mw", "pump_m3_per_mwh")
    kind = replace(kind, **{name: getattr(kind, name) * 13 for name in per_range})
    scenario = build([-1] * 6, plants=[plant(head_edges_m=edges_m, unit_types=(kind,))], top={"end": 4.6})
    problem = Problem(scenario)
    idle = Candidate.played(problem, Schedule.idle(scenario))
    assert not idle.clean
    assert improved(Exact(Objective(problem)), idle, 5.0).clean


def test_rounding_alone_takes_idle_plants_across_many_narrow_ranges_to_near_the_bound():
    scenario = load_scenario("taipower-smooth", grid="market", hours=24, warn_unused_rows=False)
    problem = Problem(scenario)
    idle = Candidate.played(problem, Schedule.idle(scenario))
    best = improved(Exact(Objective(problem), around=idle), idle, 2.0, [Rounding])
    assert best.clean and np.ptp(best.ranges, axis=0).max() > 3
    assert best.cost < 0.8 * milp.solve(scenario, effort=0.3).bound < 0


def test_rounding_keeps_wide_ranges_and_so_takes_another_proposals_for_its_second_try():
    scenario = load_scenario("taipower", grid="market", hours=24, warn_unused_rows=False)
    problem, stopping = Problem(scenario), Stopping(Deadline(np.inf), 20.0)
    idle = Candidate.played(problem, Schedule.idle(scenario))
    other = Candidate.played(problem, milp.solve(scenario, effort=0.5).schedule)
    assert (other.ranges != idle.ranges).any()
    shared = Search(Objective(problem), BestKnown(problem, idle), stopping).shared
    shared.exact = Exact(shared.objective)
    rounding, found = Rounding(shared), []

    def propose():
        found.append((yield from rounding.propose()))

    for start in (idle, other):
        shared.latest = start
        assert rounding.applies()
        run_jobs([propose()], stopping)
        assert (found[-1].ranges == start.ranges).all()
        assert not rounding.applies()
