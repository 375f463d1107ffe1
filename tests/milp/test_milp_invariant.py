"""The invariant, on generated scenarios: simulator and MILP describe the same schedules at the same cost."""

import numpy as np
import pytest
from generators import FEATURES, random_scenario, random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import milp
from baselines.milp.bound.ascent import Ascent
from baselines.milp.bound.capacity import capacity_bound
from baselines.milp.bound.relaxation import Effort, Relaxation
from baselines.milp.candidate import Candidate
from baselines.milp.model import linopy_model
from baselines.milp.model.coding import decode, encode
from baselines.milp.model.matrix import Matrix
from baselines.milp.search.beam.guide import build_guide
from baselines.milp.search.beam.walk import beam_search
from baselines.milp.search.replan import replanned
from baselines.milp.solvers.highs import LiveHighs
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env import validate
from psu_env.replay.rollout import replay

seeds = st.integers(0, 2**32 - 1)


def tolerance(trajectory):
    return 1e-7 * max(trajectory.absolute_cost, 1.0)


def check_deliveries_are_feasible(scenario, matrix, seed):
    problem, lp = matrix.problem, LiveHighs(matrix, whole=False)
    given_by_schedule = matrix.whole | matrix.mask("filled", "sped_up", "pump_starts", "turbine_starts")
    for offset in range(6):
        played = replay(scenario, random_schedule(scenario, seed + offset))
        decisions = matrix.decisions(encode(problem, played))
        solution = lp.run(matrix.bounds.fixing(given_by_schedule, decisions), 60).solution
        assert solution is not None, "what the simulator delivered is infeasible in the MILP"
        assert matrix.cost_of(solution) == pytest.approx(played.cost, abs=tolerance(played))


def check_solutions_replay(scenario, matrix, seed):
    """Optima under random costs reach corners of the model that the true optimum never visits."""
    rng, cost = np.random.default_rng(seed), matrix.cost
    lp, bounds = LiveHighs(matrix, whole=False), matrix.restricted()
    for _ in range(2):
        matrix.cost = matrix.whole * rng.normal(size=len(cost)) * matrix.problem.price_scale
        search = LiveHighs(matrix, whole=True)
        search.set("mip_max_improving_sols", 2)
        corner, matrix.cost = search.run(bounds, 60).solution, cost
        if corner is None:  # a river takes the head onto an edge, whatever the units do
            continue
        solution = lp.run(bounds.fixing(matrix.whole, corner.round()), 60).solution
        played = replay(scenario, decode(matrix.problem, matrix.named(solution)))
        assert not played.adjusted, played.events
        assert played.cost == pytest.approx(matrix.cost_of(solution), abs=tolerance(played))


def climbed_bounds(problem, seed):
    """Climbing is the hardest test of a bound: it seeks out any prices at which the bound is too high."""
    relaxation, bounds = Relaxation(problem), [capacity_bound(problem)]
    prices = relaxation.zero._replace(balance=problem.idle_price)
    for effort, first_share in (
        (Effort(5 + seed % 55, True), 0.2),
        (Effort(300, False, 50), 0.1),
        (Effort(3000, False, 10_000), 0.01),
    ):
        ascent, evaluate = Ascent(relaxation, prices), relaxation.evaluator(effort)
        for share in np.geomspace(first_share, 0.001, 50):
            evaluation = evaluate(ascent.prices)
            bounds.append(evaluation.bound)
            ascent.step(evaluation, share)
        prices = ascent.average
    assert np.isfinite(bounds).all()
    return max(bounds), relaxation, prices


def check_bounds_are_below_the_optimum(scenario, matrix, seed):
    run = LiveHighs(matrix, whole=True).run(matrix.bounds, 600)
    assert run.finished
    slack = 1e-7 * (np.abs(matrix.cost) @ np.abs(run.solution) + 1)
    assert climbed_bounds(matrix.problem, seed)[0] <= matrix.cost @ run.solution + slack


def check_bounds_are_below_good_schedules(scenario, seed):
    problem = Problem(scenario)
    bound, relaxation, prices = climbed_bounds(problem, seed)
    evaluation = relaxation.evaluator(Effort(2000))(prices)
    guide = build_guide(relaxation, evaluation, problem.penalties, 0.05, np.random.default_rng(seed))
    found = Candidate.played(problem, beam_search(problem, guide, 500))
    for each in (found, replanned(problem, found, 1000), replanned(problem, found, 1000, 50)):
        assert bound <= each.cost + tolerance(each.trajectory)


def check_model(scenario, seed, proves=False):
    problem = Problem(scenario)
    matrix = Matrix(problem, linopy_model(problem))
    check_deliveries_are_feasible(scenario, matrix, seed)
    check_solutions_replay(scenario, matrix, seed)
    if proves:
        check_bounds_are_below_the_optimum(scenario, matrix, seed)


def check_solve(scenario, seed):
    result = milp.solve(scenario, 60, gap=0, without_storage=False)
    report = validate(scenario, result.schedule)
    assert not report.trajectory.adjusted
    assert report.cost == pytest.approx(result.cost, abs=tolerance(report.trajectory))
    assert result.bound <= result.cost
    assert not too_near(Problem(scenario), report.dataset["head_m"].to_numpy()).any()
    for offset in range(30):
        played = replay(scenario, random_schedule(scenario, seed + offset, commit=offset % 2 == 0))
        assert played.cost >= result.bound - tolerance(played)
        assert report.feasible or not played.clean


@pytest.mark.parametrize("feature", FEATURES)
def test_the_model_agrees_with_the_simulator_on_each_feature(feature):
    seed = FEATURES.index(feature)
    check_model(random_scenario(seed, always=(feature,), hours=5), seed)


@settings(max_examples=20)
@given(scenarios(tiny=True), seeds)
def test_no_bound_is_above_the_optimum_that_highs_proves(scenario, seed):
    check_model(scenario, seed, proves=True)


@settings(max_examples=40)
@given(scenarios(), seeds)
def test_no_bound_is_above_a_good_schedule(scenario, seed):
    check_bounds_are_below_good_schedules(scenario, seed)


@settings(max_examples=12)
@given(scenarios(tiny=True), seeds)
def test_a_solved_schedule_replays_unchanged_and_no_policy_beats_its_bound(scenario, seed):
    check_solve(scenario, seed)
