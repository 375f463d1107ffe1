"""The linopy model as a user extends it."""

import re
from pathlib import Path

import numpy as np
import pytest
from round_numbers import build, plant

from baselines import milp
from baselines.milp.bound.ascent import Ascent
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.bound.user_rows import PowerRows
from baselines.milp.model.public import extended
from baselines.milp.model.user_rows import missed_on_replay
from baselines.problem.window import Problem
from psu_env import InputError, Penalties, Schedule, load_scenario, validate
from psu_env.replay.rollout import replay

SMALL = build([10, 50, 5, 60, 20, 70], plants=[plant(2)], low={"end": "initial"}, penalties=Penalties())


@pytest.fixture(scope="module")
def free():
    return milp.solve(SMALL, effort=30, gap=0)


def power(model):
    return model.variables["power_mw"]


def at_most_120_mw(model):
    model.add_constraints(power(model) <= 120)


def a_lower_limit(model):
    power(model).update(upper=120)


def a_floor_under_the_lake(model):
    model.add_constraints(model.variables["volume_mm3"].sel(reservoir="top") >= 5)


def one_hour_of_generating(model):
    runs = model.add_variables(binary=True, coords=[power(model).indexes["hour"]], name="runs")
    model.add_constraints(power(model).sel(plant="p") - 200 * runs <= 0)
    model.add_constraints(runs.sum() <= 1)


def net_mw(result):
    return result.schedule.storage_mw.sum(axis=1)


def test_the_built_model_has_labels_and_gives_a_schedule_that_replays_at_its_cost():
    built = milp.build_model(SMALL)
    assert power(built.model).dims == ("hour", "plant") and list(power(built.model).indexes["plant"]) == ["p"]
    assert list(built.model.variables["volume_mm3"].indexes["reservoir"]) == ["top", "low"]
    with pytest.raises(InputError, match=r"model\.solve\(\) first"):
        built.schedule()
    at_most_120_mw(built.model)
    built.model.solve("highs", output_flag=False, mip_rel_gap=0)
    report = validate(SMALL, built.schedule())
    assert report.feasible and report.cost == pytest.approx(built.model.objective.value)


@pytest.mark.parametrize(
    ("constraints", "kept"),
    [
        (a_lower_limit, lambda result: net_mw(result).max() <= 120 + 1e-6),
        (
            a_floor_under_the_lake,
            lambda result: result.dataset["volume_mm3"].sel(reservoir="top").min() > 5 - 1e-6,
        ),
        (one_hour_of_generating, lambda result: (net_mw(result) > 0).sum() == 1),
    ],
)
def test_a_solve_keeps_the_constraints_at_the_cost_that_linopy_finds(free, constraints, kept):
    built = milp.build_model(SMALL)
    constraints(built.model)
    built.model.solve("highs", output_flag=False, mip_rel_gap=0)
    result = milp.solve(SMALL, effort=30, gap=0, constraints=constraints)
    assert kept(result) and result.report.feasible
    assert (result.cost, result.restricted_bound) == pytest.approx(
        (built.model.objective.value,) * 2, rel=1e-4
    )
    assert result.bound <= free.cost + 1e-6 <= result.cost + 2e-6


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda model: model.add_constraints(power(model) >= 500), "no schedule can keep them"),
        (lambda model: model.add_objective(power(model).sum(), overwrite=True), "objective was changed"),
        (lambda model: model.remove_constraints("water_balance"), "only add to the model"),
        (
            lambda model: model.add_constraints(model.variables["generating"] <= 1),
            "generating is not a public",
        ),
        (lambda model: model.variables["pumping"].update(upper=1), "pumping is not a public"),
        ("power_mw <= 120", "give a function"),
    ],
)
def test_constraints_that_cannot_be_kept_are_refused(constraints, words):
    with pytest.raises(InputError, match=words):
        milp.solve(SMALL, effort=30, constraints=constraints)


def ramps_of_120_mw(model):
    change = (power(model).to_linexpr() - power(model).shift(hour=1).fillna(0)).isel(hour=slice(1, None))
    model.add_constraints(2 * change <= 240)
    model.add_constraints(change >= -120)


@pytest.mark.parametrize("constraints", [at_most_120_mw, ramps_of_120_mw])
def test_the_lagrangian_bound_counts_the_rows_and_stays_below_their_optimum(free, constraints):
    built = milp.build_model(SMALL)
    constraints(built.model)
    built.model.solve("highs", output_flag=False, mip_rel_gap=0)
    optimum, problem = built.model.objective.value, Problem(SMALL)
    relaxation = Relaxation(problem, PowerRows.of(extended(problem, constraints)))
    ascent, evaluate = (
        Ascent(relaxation, relaxation.zero._replace(balance=problem.idle_price)),
        relaxation.evaluator(Resolution(500)),
    )
    bounds = []
    for _ in range(100):
        evaluation = evaluate(ascent.multipliers)
        bounds.append(evaluation.bound)
        ascent.step(evaluation, 0.05)
    assert (free.cost + optimum) / 2 < max(bounds) <= optimum


def test_a_row_is_judged_on_the_replay_and_not_on_the_models_own_figures(free):
    matrix = extended(Problem(SMALL), at_most_120_mw)
    idle_solution = np.zeros(len(matrix.cost))
    assert missed_on_replay(matrix, idle_solution, replay(SMALL, Schedule.idle(SMALL))) == 0
    assert net_mw(free).max() > 120
    assert missed_on_replay(matrix, idle_solution, free.report.trajectory) > 0


@pytest.mark.slow
def test_the_manuals_ramp_limit_is_kept_near_the_bound_at_a_third_of_its_effort():
    page = (Path(__file__).parents[2] / "docs/reference/solver.md").read_text(encoding="utf-8")
    (code,), names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    exec(code.replace("effort=15", "effort=5"), names)
    result = names["result"]
    plant_mw = result.schedule.plant_mw(load_scenario("taipower", grid="market"))
    assert result.report.feasible and result.gap <= 0.06
    assert 700 < np.abs(np.diff(plant_mw, axis=0)).max() <= 800 + 1e-6
