"""The invariant under ramps and start categories, and a plain reading of the rules beside it."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_scenario, random_schedule
from hypothesis import given, settings
from hypothesis import strategies as st
from thermal_ramps import RAMP_FEATURES, read_plainly

from baselines import milp
from baselines.milp.candidate import Candidate
from baselines.milp.model.coding import encode
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.public import public_model
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from psu_env import InputError, Scenario, ThermalUnit, validate
from psu_env.replay.rollout import replay

FEATURES = ("thermal_history", "must_run", "odd_prices", "thermal_outages", "reserve", "renewables")
seeds = st.integers(0, 2**32 - 1)
steps_min = st.sampled_from([60, 15])


def ramped(seed, step_min, steps=8, always=RAMP_FEATURES):
    scenario = random_scenario(
        seed, grid="commitment", tiny=True, features=FEATURES, always=always, hours=steps
    )
    fleet = tuple(
        replace(unit, min_up_h=unit.min_up_h * step_min / 60, min_down_h=unit.min_down_h * step_min / 60)
        for unit in scenario.fleet
    )
    scenario = replace(scenario, step_min=step_min, hours=steps * step_min / 60, fleet=fleet)
    return scenario if seed % 3 == 0 else scenario.without_storage()


def check_plainly(scenario, played):
    broken, cost, reserve_mw = read_plainly(scenario, played.delivered)
    totals = played.outcomes.totals
    assert not broken
    curtailment = scenario.curtailment_per_mwh * scenario.step_h * totals["curtailed_mw"].sum()
    assert cost + curtailment == pytest.approx((totals["energy_cost"] + totals["start_cost"]).sum(), abs=1e-4)
    if scenario.reserve is not None and not scenario.plants:
        missing_mw = (scenario.in_window(scenario.reserve.requirement_mw) - reserve_mw).clip(min=0)
        prices = scenario.penalty_prices
        charges = prices.reserve_per_mwh * missing_mw + prices.unserved_per_mwh * totals["unserved_mw"]
        charges += prices.surplus_per_mwh * totals["surplus_mw"]
        assert totals["penalty"].sum() == pytest.approx(scenario.step_h * charges.sum(), rel=1e-6, abs=1.0)


@settings(max_examples=12)
@given(seeds, steps_min)
def test_whatever_is_delivered_keeps_the_rules_and_is_a_solution_of_the_model_at_its_cost(seed, step_min):
    scenario = ramped(seed, step_min).without_storage()
    schedule, rng = random_schedule(scenario, seed), np.random.default_rng(seed)
    if seed % 2:
        schedule = schedule.with_thermal_mw(rng.uniform(0, 400, schedule.thermal_on.shape))
    problem = Problem(scenario)
    played = Candidate.played(problem, schedule).trajectory
    assert not played.adjusted and played.cost == pytest.approx(replay(scenario, schedule).cost)
    check_plainly(scenario, played)

    matrix = Matrix(problem, public_model(problem))
    values = matrix.vector(encode(problem, played) | {"thermal_mw": played.thermal_mw})
    run = run_highs(matrix, matrix.bounds.fixing(matrix.mask("thermal_on", "thermal_mw"), values))
    assert matrix.cost_of(run.solution) == pytest.approx(played.cost, abs=1e-6 * played.absolute_cost)


@settings(max_examples=20)
@given(seeds, steps_min, st.integers(1, 7))
def test_the_rest_of_a_schedule_costs_the_same_after_a_restart(seed, step_min, step):
    scenario = ramped(seed, step_min)
    whole = replay(scenario, random_schedule(scenario, seed))
    rest = scenario.after(whole.delivered, scenario.to_hours(step))
    again = replay(rest, whole.delivered.part(step, scenario.steps))
    assert not again.adjusted
    assert again.cost == pytest.approx(
        whole.outcomes.totals["cost"][step:].sum(), abs=1e-7 * whole.absolute_cost
    )


@settings(max_examples=3)
@given(seeds, steps_min)
def test_a_solved_schedule_keeps_the_rules_and_nothing_beats_its_bound(seed, step_min):
    scenario = ramped(seed, step_min, steps=6)
    result = milp.solve(scenario, effort=1, gap=0, threads=1, without_storage=False)
    assert result.fault is None and not result.report.trajectory.adjusted
    assert validate(scenario, result.schedule).cost == pytest.approx(result.cost)
    check_plainly(scenario, result.report.trajectory)
    for other in range(20):
        played = replay(scenario, random_schedule(scenario, other, commit=other > 0))
        assert played.cost >= result.bound - 1e-7 * played.absolute_cost


@settings(max_examples=20)
@given(seeds, steps_min)
def test_limits_that_never_bind_change_no_cost(seed, step_min):
    plain = ramped(seed, step_min, always=())
    loose = replace(plain, fleet=tuple(replace(unit, ramp_up_mw_h=1e6, stop_mw=1e6) for unit in plain.fleet))
    loose = replace(loose, penalties=plain.later(0).penalties)
    schedule = random_schedule(plain, seed)
    costs = [replay(scenario, schedule).outcomes.totals["cost"] for scenario in (plain, loose)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-9, abs=1e-6)


def test_the_plain_reading_finds_a_ramp_that_is_broken():
    scenario = ramped(1, 60).without_storage()
    unit = replace(
        scenario.fleet[0], mw=(10.0, 300.0), cost_per_mwh=(5.0, 5.0), ramp_up_mw_h=20, initial_mw=None
    )
    scenario = replace(scenario, fleet=(replace(unit, start_mw=None, stop_mw=None),), outages=())
    schedule = replace(random_schedule(scenario, 0), thermal_on=np.ones((8, 1)))
    broken = read_plainly(scenario, schedule.with_thermal_mw(np.linspace(10, 300, 8)[:, None]))[0]
    assert (unit.name, 3, "too high") in broken


def two_fuels():
    coal = ThermalUnit("coal", (50.0, 300.0), (20.0, 20.0))
    gas = ThermalUnit("gas", (20.0, 300.0), (50.0, 50.0))
    return Scenario("x", "EUR", (), (), "commitment", np.array([250.0, 280.0]), 2, fleet=(coal, gas))


def test_a_co2_cap_holds_on_replay_and_has_its_price():
    def cap(model):
        output_mw = model.variables["thermal_mw"]
        emitted_t = (
            1.0 * output_mw.sel(thermal="coal", drop=True).sum()
            + 0.4 * output_mw.sel(thermal="gas", drop=True).sum()
        )
        model.add_constraints(emitted_t <= 470, name="co2")

    result = milp.solve(two_fuels(), effort=3, gap=0, threads=1, constraints=cap)
    assert result.report.dataset["thermal_mw"].sum("hour").values == pytest.approx([430, 100])
    assert float(result.duals["co2"]) == pytest.approx(-(50 - 20) / (1.0 - 0.4))


def test_a_constraint_on_the_commitment_alone_leaves_the_outputs_to_the_dispatch():
    def both_on(model):
        model.add_constraints(model.variables["thermal_on"].sum("thermal") >= 2, name="two")

    result = milp.solve(two_fuels(), effort=3, gap=0, threads=1, constraints=both_on)
    assert result.schedule.thermal_on.all() and result.schedule.thermal_mw is None
    assert result.duals["two"].dims == ("hour",)
    with pytest.raises(InputError, match="only a commitment grid has thermal_on"):
        milp.solve(two_fuels().on_merit_order(), effort=1, constraints=both_on)
