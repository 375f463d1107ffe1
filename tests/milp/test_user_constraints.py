"""The linopy model as a user extends it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from generators import random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import COAL, GAS, build, plant

from baselines import milp
from baselines.milp.bound.ascent import Ascent
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.bound.user_rows import DualisedRows
from baselines.milp.model.public import extended
from baselines.milp.model.user_rows import PUBLIC_VARIABLES, missed_on_replay
from baselines.milp.search.beam.estimates import estimates_from
from baselines.milp.search.beam.priced import priced_beam
from baselines.milp.search.beam.user_rows import BeamRows, RowSums
from baselines.milp.search.objective import CostUnderUserRows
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


def climbed(scenario, constraints, steps=100, share=0.05):
    """The objective, the dual function, and its best evaluation on the way up."""
    objective = CostUnderUserRows(extended(Problem(scenario), constraints))
    problem = objective.problem
    relaxation = Relaxation(problem, DualisedRows(problem, objective.extended))
    ascent = Ascent(relaxation, relaxation.zero._replace(balance=problem.idle_price))
    evaluate, evaluations = relaxation.evaluator(Resolution(500, nodes=50)), []
    for _ in range(steps):
        evaluations.append(evaluate(ascent.multipliers))
        ascent.step(evaluations[-1], share)
    return objective, relaxation, max(evaluations, key=lambda each: each.bound)


def optimum_of(scenario, constraints):
    built = milp.build_model(scenario)
    constraints(built.model)
    built.model.solve("highs", output_flag=False, mip_rel_gap=0)
    return built.model.objective.value


def net_energy_in_four_hours(model):
    model.add_constraints(power(model).isel(hour=slice(4)).sum() >= 50)


@pytest.mark.parametrize("constraints", [at_most_120_mw, ramps_of_120_mw, net_energy_in_four_hours])
def test_the_lagrangian_bound_counts_the_rows_and_its_beam_keeps_them(free, constraints):
    optimum = optimum_of(SMALL, constraints)
    objective, relaxation, best = climbed(SMALL, constraints)
    assert (free.cost + optimum) / 2 < best.bound <= optimum

    problem, rows = objective.problem, BeamRows(objective.problem, objective.extended)
    estimates = estimates_from(relaxation, best, problem.penalties, 0.05, np.random.default_rng(0))
    sums = RowSums(rows, rows.prices(relaxation.user_rows, best.multipliers.user_rows), 200)
    found = objective.judged(priced_beam(problem, estimates, 200, rows=sums))
    assert not found.excess and optimum - 1e-6 <= found.cost < 0.8 * optimum


def test_the_bound_knows_that_two_pumps_cannot_start_together_under_a_ramp():
    objective, relaxation, _ = climbed(SMALL, ramps_of_120_mw, steps=1)
    counts = objective.problem.moves(0).lineups.counts[:, 0].tolist()  # generating, and pumping
    from_idle = relaxation.user_rows.switch_costs(0)[:, 0]
    assert not from_idle[0].any()
    assert [counts[lineup] for lineup in np.flatnonzero(from_idle[1])] == [[0, 2]]


def test_the_bound_knows_that_a_shared_line_takes_no_fraction_of_a_pump():
    both = replace(SMALL, plants=(plant(1, "p"), plant(1, "q")))

    def line(model):
        model.add_constraints(power(model).sum("plant") >= -150)

    optimum = optimum_of(both, line)
    built = milp.build_model(both)
    line(built.model)
    built.model.variables.relax()
    built.model.solve("highs", output_flag=False)
    assert (built.model.objective.value + optimum) / 2 < climbed(both, line, 200)[2].bound <= optimum


FLEET = build(
    [250, 420, 300, 180], plants=[plant(1)], low={"end": "initial"}, grid="commitment", fleet=(COAL, GAS)
)


def less_coal(model):
    model.add_constraints(model.variables["thermal_mw"].sel(thermal="coal").sum() <= 400)


def gas_all_day(model):
    model.add_constraints(model.variables["thermal_on"].sel(thermal="gas").sum() >= 4)


@pytest.mark.parametrize("constraints", [less_coal, gas_all_day])
def test_the_lagrangian_bound_counts_rows_on_the_fleet(constraints):
    optimum = optimum_of(FLEET, constraints)
    assert optimum_of(FLEET, lambda model: None) < climbed(FLEET, constraints, 60, 0.1)[2].bound <= optimum


@settings(max_examples=5)
@given(scenarios(tiny=True), st.integers(0, 2**32 - 1))
def test_no_schedule_beats_the_bound_under_rows_that_it_just_keeps(scenario, seed):
    """The schedule is a good one, so that a bound which rules it out would pass its cost."""
    rng, solved = np.random.default_rng(seed), milp.solve(scenario, effort=0.05, without_storage=False)
    played = solved.report.trajectory if seed % 4 else replay(scenario, random_schedule(scenario, seed))

    def rows(model):
        for name in ("power_mw", "thermal_mw", "thermal_on"):
            if name in model.variables and (name == "power_mw" or rng.random() < 0.5):
                variable = model.variables[name].to_linexpr()
                values = xr.DataArray(1.0 * PUBLIC_VARIABLES[name](played), model.variables[name].coords)
                weights = values.copy(data=rng.normal(size=values.shape))
                model.add_constraints((variable * weights).sum() <= (values * weights).sum())
                across = values.dims[1]
                model.add_constraints((variable * weights).sum(across) >= (values * weights).sum(across))
                change = variable - variable.shift(hour=1).fillna(0)
                model.add_constraints(change == values - values.shift(hour=1).fillna(0))

    assert climbed(scenario, rows, 15, 0.2)[2].bound <= played.cost + 1e-7 * max(played.absolute_cost, 1.0)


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
