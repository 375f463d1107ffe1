"""`milp.solve` as a user calls it: its options, its result, and its ends."""

import gc
import math
import threading
import weakref
from dataclasses import replace

import highspy
import linopy
import numpy as np
import pytest
from round_numbers import build, m3s

import psu_env
from baselines import milp
from baselines.milp import parameters
from baselines.milp.candidate import Candidate
from baselines.milp.search.exact import Exact
from baselines.milp.search.objective import Objective
from baselines.problem.window import Problem
from psu_env import InputError, InputWarning, Penalties, Schedule, load_scenario, validate

SMALL = build([120, 130, 480, 460], grid="commitment", low={"end": "initial"}, penalties=Penalties())


@pytest.fixture(scope="module")
def small():
    return milp.solve(SMALL, effort=60, gap=0)


@pytest.fixture(scope="module")
def day():
    scenario = load_scenario("taipower", grid="merit-order", start=48, hours=24)
    return scenario, milp.solve(scenario, effort=60, gap=2e-4)


@pytest.mark.slow
def test_the_built_in_week_reaches_the_papers_gap():
    scenario = load_scenario("taipower")
    result = milp.solve(scenario, effort=60, gap=0.005)
    report = validate(scenario, result.schedule)
    assert (result.status, report.feasible) == ("within_gap", True)
    assert result.gap <= 0.005
    assert report.cost == pytest.approx(result.cost, rel=1e-7)
    assert result.bound < 4902.00e6  # schedules of these costs are known
    assert result.bound_without_storage < 4961.10e6
    assert result.saving > 0


@pytest.mark.slow
def test_the_real_week_costs_what_is_known_with_idle_plants(shared_data):
    scenario = load_scenario(
        "taipower", grid="merit-order", load=shared_data / "taipower/week_2016-12-17.csv"
    )
    result = milp.solve(scenario, effort=60, gap=2e-4)
    assert result.cost_without_storage == pytest.approx(4_202_805_009, abs=1)
    assert result.bound < 4196.685e6
    assert result.gap <= 2e-4


def test_the_figures_follow_from_each_other(small):
    figures = small.to_dict()
    assert figures["saving"] == figures["cost_without_storage"] - figures["cost"] > 0
    assert figures["gap"] == (small.cost - small.bound) / small.cost
    assert figures["replay"] == validate(SMALL, small.schedule).to_dict()
    assert small.cost_without_storage == pytest.approx(
        milp.solve(SMALL.without_storage(), effort=60, gap=0).cost
    )
    assert small.saving_interval == pytest.approx((small.saving, small.saving), rel=1e-4)
    assert small.dataset.attrs["bound"] == small.bound


def test_the_history_never_gets_worse(day):
    _, result = day
    assert np.all(np.diff([step.bound for step in result.history]) >= 0)
    assert result.history[-1].cost == result.cost < result.history[0].cost


def test_a_ratio_with_no_meaning_is_none():
    result = milp.solve(build([0, 0]), effort=5)
    assert (result.status, result.cost, result.gap, result.gap_of_saving) == ("within_gap", 0, None, None)


def test_a_scenario_with_no_available_unit_saves_nothing():
    result = milp.solve(SMALL.with_units([0]), effort=60, gap=0)
    assert result.saving == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("how", ["stop", "ctrl-c"])
def test_an_interrupted_solve_gives_a_replayed_schedule_and_a_bound(day, how):
    (scenario, best), stop = day, threading.Event()

    def interrupt(step):
        if math.isfinite(step.cost):
            stop.set()
            if how == "ctrl-c":
                raise KeyboardInterrupt

    result = milp.solve(scenario, effort=600, gap=0, progress=interrupt, stop=stop if how == "stop" else None)
    assert result.status == result.stop_reason == "interrupted"
    assert -np.inf < result.bound <= best.cost
    assert validate(scenario, result.schedule).cost == pytest.approx(result.cost)


def test_any_time_limit_gives_a_schedule_and_a_bound(day):
    scenario, best = day
    result = milp.solve(scenario, 0.001, gap=0)
    assert result.report.feasible
    assert result.bound <= best.cost and best.bound <= result.cost <= result.cost_without_storage


def test_a_start_is_never_made_worse(day):
    scenario, best = day
    assert milp.solve(scenario, 0.001, start_from=best.schedule).cost <= best.cost + 1e-3


def test_kept_storage_stays_and_the_bound_is_still_the_whole_problems(small):
    kept = Schedule.idle(SMALL)
    result = milp.solve(SMALL, effort=60, gap=0, keep_storage=kept)
    assert not result.schedule.storage_mw.any()
    assert result.cost == pytest.approx(small.cost_without_storage)
    assert result.restricted_bound == pytest.approx(result.cost)
    assert result.bound <= small.cost + 1e-6 < result.cost

    again = milp.solve(SMALL, effort=60, gap=0, keep_storage=Schedule.of(SMALL, small.schedule.storage_mw))
    assert np.array_equal(again.schedule.storage_mw, small.schedule.storage_mw)
    assert again.cost == pytest.approx(small.cost)


@pytest.mark.parametrize("argument", ["start_from", "keep_storage", "sold"])
def test_a_schedule_of_another_day_is_not_relabelled(day, argument):
    scenario, _ = day
    with pytest.raises(InputError, match="2016-07"):
        milp.solve(scenario, effort=1, **{argument: Schedule.idle(scenario.window(0, 24))})


def test_the_saving_is_split_into_operating_cost_and_penalties():
    # The fleet gives 500 MW at most, so without storage 60 MWh go unserved at 500.
    scenario = build([560], grid="merit-order")
    result = milp.solve(scenario, effort=5, gap=0)
    assert result.saving_penalty == pytest.approx(60 * 500)
    assert result.saving_operating == pytest.approx(
        validate(scenario, Schedule.idle(scenario)).dataset.attrs["operating_cost"]
        - result.dataset.attrs["operating_cost"]
    )
    assert 0 < result.saving_operating < result.saving_penalty


def test_kept_storage_that_breaks_a_rule_is_warned_of():
    with pytest.warns(InputWarning, match="what it delivers is kept"):
        result = milp.solve(build([10]), effort=5, keep_storage=Schedule.of(build([10]), [[130.0]]))
    assert result.schedule.storage_mw.tolist() == [[100.0]]


@pytest.mark.parametrize("name", ["model.lp", "model.MPS"])
def test_a_written_model_has_the_same_optimum(small, tmp_path, name):
    milp.solve(SMALL, 0.001, write_model=tmp_path / name, without_storage=False)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str((tmp_path / name).rename(tmp_path / name.lower())))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(small.cost)


@pytest.mark.parametrize("solver", ["scip", "cbc", "glpk"])
def test_another_solver_proves_the_same_optimum(small, solver):
    if solver not in linopy.available_solvers:
        pytest.skip(f"{solver} is not installed")
    result = milp.solve(SMALL, 600, gap=0, solver=solver, without_storage=False)
    assert (result.status, result.cost) == ("within_gap", pytest.approx(small.cost))


def test_a_horizon_too_long_for_the_model_still_meets_its_targets(monkeypatch):
    monkeypatch.setattr(parameters, "MOST_BUILT", 0)
    scenario = load_scenario("taipower", grid="market", hours=72)
    exact_ends = tuple(replace(lake, end_tolerance_mm3=0.0) for lake in scenario.reservoirs)
    result = milp.solve(replace(scenario, reservoirs=exact_ends), effort=60, gap=0.2)
    assert result.report.feasible and result.saving > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"time_limit": 0}, "seconds above 0"),
        ({"time_limit": math.nan}, "seconds above 0"),
        ({"gap": 5}, "0.005 for 0.5%"),
        ({"effort": 0}, "above 0, such as 10"),
        ({"level_margin": -1}, "such as 0.05"),
        ({"threads": 0}, "1 or more"),
        ({"solver": "higs"}, "use highs"),
        ({"write_model": "model.txt"}, ".lp or .mps"),
        ({"start_from": Schedule.idle(build([1]))}, "hour"),
    ],
)
def test_a_wrong_argument_names_the_fix(arguments, words):
    with pytest.raises(InputError, match=words):
        milp.solve(SMALL, **arguments)


def test_water_values_and_prices_match_full_solves_with_a_little_more():
    # The water runs out part-way up a segment, at 1,000 MWh a Mm³, in an hour when gas at 40 is marginal.
    scenario = build([150, 440], grid="merit-order", top={"initial_mm3": 0.07}, low={"initial_mm3": 0.0})
    scenario = replace(scenario, penalties=Penalties())
    base = milp.solve(scenario, effort=60, gap=0)
    wetter = replace(scenario.reservoirs[0], inflow_m3s=np.array([m3s(1e-3), 0.0]))
    saved = (
        base.cost
        - milp.solve(replace(scenario, reservoirs=(wetter, scenario.reservoirs[1])), effort=60, gap=0).cost
    )
    assert base.dataset["water_value_per_mm3"].sel(hour=0, reservoir="top") == pytest.approx(saved / 1e-3)
    assert base.dataset["water_value_per_mwh"].sel(hour=0, reservoir="top") == pytest.approx(saved)
    dearer = milp.solve(replace(scenario, series=np.array([150, 441.0])), effort=60, gap=0).cost - base.cost
    assert base.dataset["marginal_price"][1] == pytest.approx(dearer)
    assert saved > 0 and dearer > 0


def test_a_water_value_lies_between_those_of_a_little_more_and_a_little_less(day):
    scenario, result = day
    values, step_mm3, checked = result.dataset["water_value_per_mm3"].to_numpy(), 1e-4, 0
    for hour, index in ((5, 1), (14, 2), (20, 1)):
        for sign in (1, -1):
            flow = np.zeros(len(scenario.series))
            flow[scenario.start_row + hour] = m3s(step_mm3)
            lakes = list(scenario.reservoirs)
            lakes[index] = replace(lakes[index], **{"inflow_m3s" if sign > 0 else "outflow_m3s": flow})
            changed = Exact(Objective(Problem(replace(scenario, reservoirs=tuple(lakes)))))
            same_decisions = changed.decisions(Candidate.of(Problem(scenario), result.report.trajectory))
            if (found := changed.polish(same_decisions)) is not None:
                saved = result.cost - found.cost
                assert saved <= sign * step_mm3 * values[hour, index] + 1e-2
                checked += saved == pytest.approx(sign * step_mm3 * values[hour, index], rel=1e-3)
    assert checked >= 3


def test_a_result_is_saved_and_loaded_whole(small, tmp_path):
    psu_env.save_result(small.dataset, SMALL, tmp_path / "result.nc")
    assert psu_env.load_result(tmp_path / "result.nc").dataset.identical(small.dataset)


def test_a_peak_above_the_fleet_that_storage_can_cover_leaves_the_bound_close():
    scenario = load_scenario("taipower", grid="merit-order", start=48, hours=24)
    capacity_mw = sum(unit.mw[-1] for unit in scenario.fleet)
    peak_mw = scenario.in_window(scenario.series).max()
    result = milp.solve(
        replace(scenario, series=scenario.series * (capacity_mw + 600) / peak_mw), effort=60, gap=0.002
    )
    assert (result.status, result.report.feasible) == ("within_gap", True)


def test_a_plant_that_never_runs_has_no_break_even_price():
    result = milp.solve(build([10, 10], low={"end": "initial"}, penalties=Penalties()), effort=60, gap=0)
    assert not result.schedule.storage_mw.any()
    assert result.dataset["break_even_price"].isnull().all()


def test_a_long_solve_leaves_no_model_behind(monkeypatch):
    models = []
    monkeypatch.setattr(parameters, "COLLECT_AFTER_S", 0.0)
    gc.disable()
    try:
        result = milp.solve(SMALL, effort=1, constraints=lambda model: models.append(weakref.ref(model)))
    finally:
        gc.enable()
    assert result.report.feasible
    assert models and all(model() is None for model in models)
