"""On generated scenarios, the model and the simulator describe the same schedules at the same cost."""

from dataclasses import replace

import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario, random_schedule, scenarios
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from baselines.milp.model import linopy_model
from baselines.milp.model.coding import decode, encode
from baselines.milp.model.corridor import corridor_around
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.public import public_model
from baselines.milp.solvers.highs import BRANCH_ONLY, run_highs
from baselines.problem.restrictions import excess, with_level_margin
from baselines.problem.window import Problem
from psu_env import Penalties
from psu_env.replay.rollout import replay

RULES_ON_TIME = {"min_run", "min_rest", "reversal"}


def check_costs(model_cost, played):
    """Counts of units may miss a breach of a rule on time, and nothing else."""
    tolerance = 1e-7 * max(played.absolute_cost, 1.0)
    assert model_cost <= played.cost + tolerance
    if (
        played.scenario.products
        and played.scenario.spinning_reserve
        and played.scenario.penalties != Penalties()
    ):
        return  # at a low penalty, the model may leave a product short for the sake of spinning reserve
    breaches = sum(event.rule in RULES_ON_TIME for event in played.events)
    assert model_cost >= played.cost - breaches * played.tables.settings["per_breach"][0] - tolerance


def priced(matrix, played, corridor=None):
    decisions = matrix.decisions(encode(matrix.problem, played, corridor) | {"thermal_mw": played.thermal_mw})
    given_by_schedule = matrix.whole | matrix.mask("filled", "sped_up", "starts", "product_mw", "thermal_mw")
    solution = run_highs(matrix, matrix.bounds.fixing(given_by_schedule, decisions)).solution
    assert solution is not None, "what the simulator delivered is infeasible in the MILP"
    return solution


def check_deliveries_are_feasible(matrix, seed):
    scenario = matrix.problem.scenario
    for offset in range(6):
        played = replay(scenario, random_schedule(scenario, seed + offset), matrix.problem.tables)
        check_costs(matrix.cost_of(priced(matrix, played)), played)


def check_solutions_replay(matrix, seed):
    """Optima under random costs reach corners of the model that the true optimum never visits.

    Returns how many it found and checked, of two.
    """
    problem, rng, cost = matrix.problem, np.random.default_rng(seed), matrix.cost
    bounds = matrix.restricted()
    no_breach = bounds.fixing(matrix.mask("early_stops", "early_starts"), np.zeros(1))
    checked = 0
    for limits in (bounds, no_breach):
        matrix.cost = matrix.whole * rng.normal(size=len(cost)) * matrix.money_unit
        corner = run_highs(
            matrix, limits, mip_max_improving_sols=1, mip_max_nodes=200, **BRANCH_ONLY
        ).solution
        matrix.cost = cost
        if corner is None:  # as when a river takes the head onto an edge, whatever the units do
            continue
        solution = run_highs(matrix, limits.fixing(matrix.whole, corner.round())).solution
        played = replay(problem.scenario, decode(problem, matrix.named(solution)), problem.tables)
        assert not played.adjusted, played.events
        if matrix.forgoes_reserve(solution):  # which no optimum does, so price the schedule as it was played
            solution = priced(matrix, played)
        check_costs(matrix.cost_of(solution), played)
        assert limits is bounds or not RULES_ON_TIME & {event.rule for event in played.events}
        checked += 1
    return checked


def check_model(scenario, seed):
    problem = Problem(scenario)
    # Under ramps the thermal units' outputs are part of a schedule, and only the public model names them.
    matrix = Matrix(problem, public_model(problem) if scenario.has_ramps else linopy_model(problem))
    check_deliveries_are_feasible(matrix, seed)
    return check_solutions_replay(matrix, seed)


# A model takes far longer to build than to check, so each case has several features.
@pytest.mark.parametrize("seed", range(10))
def test_the_model_agrees_with_the_simulator_on_every_feature(seed):
    scenario = random_scenario(seed, features=ALL_FEATURES, always=ALL_FEATURES[seed::10], hours=3)
    assert check_model(scenario, seed) >= 1


@pytest.mark.slow
@settings(max_examples=3)
@given(scenarios(hours=5), st.integers(0, 2**32 - 1))
def test_the_model_agrees_with_the_simulator(scenario, seed):
    assume(check_model(scenario, seed))  # a case that checked no solution does not count as an example


def test_a_corridor_prices_the_schedules_in_it_as_the_simulator_does():
    scenario = random_scenario(0, grid="market", features=(), always=("smooth", "standby"), hours=8)
    problem = Problem(scenario)
    played = replay(scenario, random_schedule(scenario, 0), problem.tables)
    ranges = played.states.heads["range_index"][:-1]
    assert np.ptp(ranges) >= 3
    corridor = corridor_around(problem, ranges, 3)
    matrix = Matrix(problem, linopy_model(problem, corridor))
    solution = priced(matrix, played, corridor)
    check_costs(matrix.cost_of(solution), played)
    schedule = decode(problem, matrix.named(solution), corridor)
    assert schedule.storage_mw.sum(axis=1) == pytest.approx(played.delivered.storage_mw.sum(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_keeps_a_level_margin(seed):
    always = ("smooth", "reserve") if seed % 2 else ("connection",)
    grid = ("market", "merit-order", "commitment")[seed % 3]
    scenario = random_scenario(seed, grid=grid, features=(), always=always, hours=5)
    scenario = replace(scenario, reservoirs=tuple(replace(lake, end="free") for lake in scenario.reservoirs))
    problem = with_level_margin(Problem(scenario), 0.05)
    matrix = Matrix(problem, linopy_model(problem))
    played = replay(scenario, decode(problem, matrix.named(run_highs(matrix, matrix.restricted()).solution)))
    assert played.delivered.storage_mw.any()
    assert not played.adjusted
    assert excess(problem, played) == 0
