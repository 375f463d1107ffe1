"""A policy that uses the simulator's tolerances beats the best exact schedule, and still beats no bound."""

import numpy as np
import pytest
from round_numbers import build, m3s, plant, play
from test_joint_bound import joint_bound
from test_milp_invariant import climbed

from baselines import milp
from baselines.milp.bound.joint.lattice import has_joint_bound
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.tolerances import as_linopy, with_tolerances
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from psu_env import Penalties, Reserve

HAIR_MM3, HAIR_MW = 9e-7, 9e-5  # just inside the tolerances
DEAR = Penalties(unserved_per_mwh=1e5, surplus_per_mwh=1e5, water_per_mm3=1e7, reserve_per_mwh=1e5)
STREAM = {"inflow_m3s": m3s(0.01)}  # so that the two volumes are independent, and there is a joint bound

# Each has a scenario, and the MW that gain from the tolerance.
CASES = {
    "below the floor": (build([100], top={"initial_mm3": 0.075}, low=STREAM), [65 + 1000 * HAIR_MM3]),
    "a whole hour from a hair of water": (build([100], top={"initial_mm3": 0.06 - HAIR_MM3}), [50]),
    "above the ceiling": (build([-100], top={"initial_mm3": 9.92 + HAIR_MM3}, low=STREAM), [-100]),
    "a lake that two plants share": (
        build([100], plants=[plant(), plant(name="q")], top={"initial_mm3": 0.06 - HAIR_MM3}, low=STREAM),
        [[50, 0]],
    ),
    "an end target": (
        build([100], top={"end": 4.94 + HAIR_MM3, "end_tolerance_mm3": 0}, low=STREAM, penalties=DEAR),
        [50],
    ),
    "an outflow": (
        build([100], top={"initial_mm3": 0.07 - HAIR_MM3, "outflow_m3s": m3s(0.01)}, penalties=DEAR),
        [50],
    ),
    "the connection": (build([-100], plants=[plant(max_import_mw=100 - HAIR_MW)], penalties=DEAR), [-100]),
    "the load": (build([600 + HAIR_MW], grid="merit-order", penalties=DEAR), [100]),
    "the reserve": (build([100], reserve=Reserve(50 + HAIR_MW), penalties=DEAR), [50]),
}

WITH_JOINT_BOUND = "below the floor", "above the ceiling", "a lake that two plants share", "an outflow"


@pytest.mark.parametrize("name", CASES)
def test_no_bound_is_beaten_inside_a_tolerance(name):
    scenario, storage_mw = CASES[name]
    report, problem = play(scenario, storage_mw), Problem(scenario)
    assert report.feasible
    matrix = Matrix(problem, linopy_model(problem))
    wider = with_tolerances(matrix)
    bounds = [climbed(problem, 0, 6)[0], run_highs(wider, wider.bounds).bound]
    assert has_joint_bound(problem) or name not in WITH_JOINT_BOUND
    if name in WITH_JOINT_BOUND:
        bounds.append(joint_bound(problem, 3000, np.zeros(problem.river_mm3.shape))[0])
    assert max(bounds) <= report.cost + 1e-9 * abs(report.cost)
    assert bounds[1] >= report.cost - 1e-4 * abs(report.cost)


def test_a_solve_reports_the_wider_bound_and_a_schedule_that_keeps_the_limits():
    scenario, storage_mw = CASES["below the floor"]
    result = milp.solve(scenario, effort=3, gap=0, threads=1)
    assert result.status == "within_gap"
    assert result.cost == pytest.approx(-6500, abs=1e-4)
    assert result.bound <= play(scenario, storage_mw).cost < result.cost - 0.08


def test_other_solvers_are_given_the_wider_model_too():
    scenario, storage_mw = CASES["the load"]
    problem = Problem(scenario)
    wider = with_tolerances(Matrix(problem, linopy_model(problem)))
    model = as_linopy(wider)
    model.solve(solver_name="highs", io_api="direct", output_flag=False)
    assert model.objective.value == pytest.approx(
        play(scenario, storage_mw).cost, abs=0.1
    )  # 9 more if charged
