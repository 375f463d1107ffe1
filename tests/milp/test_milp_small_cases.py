"""Cases small enough to enumerate or to work by hand."""

from dataclasses import replace
from itertools import product

import linopy
import numpy as np
import pytest
from round_numbers import COAL, GAS, build, m3s, plant, unit_type

from baselines import milp
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from psu_env import Outage, Penalties, Reserve, Schedule, Target
from psu_env.core.tables import build_tables
from psu_env.replay.rollout import replay


def optimum(scenario):
    """By HiGHS on the model alone, with no help from the searches."""
    problem = Problem(scenario)
    matrix = Matrix(problem, linopy_model(problem))
    run = run_highs(matrix, matrix.bounds)
    assert run.finished
    return matrix.cost_of(run.solution)


def least_by_enumeration(scenario):
    """With one-point curves every unit is off, pumping or generating, so the choices can be listed."""
    tables, units, thermal = build_tables(scenario), len(scenario.unit_names), len(scenario.thermal_names)
    hours = [
        (*storage, *on)
        for storage in product((-1, 0, 1), repeat=units)
        for on in product((0, 1), repeat=thermal)
    ]
    costs = []
    for choices in map(np.array, product(hours, repeat=scenario.steps)):
        schedule = Schedule.of(scenario, 100.0 * choices[:, :units], choices[:, units:])
        costs.append(replay(scenario, schedule, tables).cost)
    return min(costs)


def on_off_plant(units=1, edges=(), starts=0.0, times=None, **changes):
    ranges = len(edges) + 1
    kind = unit_type(
        units,
        discharge_m3s=((m3s(0.1),),) * ranges,
        power_mw=tuple((90.0 + 10 * k,) for k in range(ranges)),
        pump_mw=tuple(100.0 - 8 * k for k in range(ranges)),
        pump_m3_per_mwh=(800,) * ranges,
        pump_start_cost=starts,
        turbine_start_cost=starts / 2,
        **times or {},
    )
    return plant(head_edges_m=edges, unit_types=(kind,), **changes)


NEARLY_FULL = {"initial_mm3": 9.85}
ENUMERATED = {
    "head ranges": build(
        [5, 8, 90, 70, 20], plants=[on_off_plant(edges=(399.85, 400.2))], low={"end": "initial"}
    ),
    "a start on an edge": build([30, -20, 90, 70], plants=[on_off_plant(edges=(400.0,))]),
    "negative prices and mixed modes": build(
        [-50, -10, 0], plants=[on_off_plant(2, mixed_modes=True)], top=NEARLY_FULL
    ),
    "spill": build(
        [-5, 40, -30, 10],
        plants=[on_off_plant()],
        top=NEARLY_FULL | {"inflow_m3s": m3s(0.12), "spill_to": "low"},
    ),
    "a cascade": build(
        [10, 80, 60],
        plants=[on_off_plant(), on_off_plant(name="q", upper="low", lower="third")],
        top={"initial_mm3": 0.1},
        third=NEARLY_FULL,
    ),
    "starts and an outage": build(
        [80, 5, 85],
        plants=[on_off_plant(2, starts=3000.0, initial_modes=(0, 1))],
        outages=(Outage("p_2", 2, 3),),
    ),
    "a target": build(
        [90, 80, 10, 95],
        plants=[on_off_plant()],
        top={"targets": (Target(5.0, None, (3,)),)},
        penalties=Penalties(),
    ),
    "merit order": build(
        [120, 480, 350, 90], grid="merit-order", plants=[on_off_plant()], low={"end": "initial"}
    ),
    "commitment": build(
        [120, 480, 250],
        grid="commitment",
        plants=[on_off_plant()],
        fleet=(COAL, replace(GAS, min_up_h=2, initial_h=-1)),
    ),
    "reserve": build([280, 150, 420], grid="commitment", plants=[on_off_plant()], reserve=Reserve(120.0)),
    "a fee and a connection": build(
        [5, 90, 60], plants=[on_off_plant(2, pump_fee_per_mwh=4.0, max_export_mw=170.0, max_import_mw=100.0)]
    ),
    "rules on time, by the half hour": build(
        [90, -50, 80, -60, -10, 70],
        plants=[on_off_plant(times={"min_run_h": 1, "reversal_pause_h": 0.5}, max_starts_per_day=1)],
        step_min=30,
    ),
    "renewables": build(
        [150, 480, 200],
        grid="merit-order",
        plants=[on_off_plant()],
        renewables=np.array([260.0, 20.0, 180.0]),
        curtailment_per_mwh=15.0,
        low={"end": "initial"},
    ),
}


@pytest.mark.parametrize("name", ENUMERATED)
def test_the_optimum_is_the_least_cost_of_all_choices(name):
    assert optimum(ENUMERATED[name]) == pytest.approx(least_by_enumeration(ENUMERATED[name]), abs=1e-4)


def test_a_unit_cannot_run_its_efficient_last_segment_alone():
    # 0.07 Mm³ gives 50 MW and a third of the next 30; the last segment alone would give 20 MW more.
    assert optimum(build([10], top={"initial_mm3": 0.07})) == pytest.approx(-600)


def test_water_that_must_go_at_a_negative_price_goes_with_the_least_power():
    # 0.18 Mm³ makes 160 MW on two units at 80, and 170 MW with one at full load.
    scenario = build(
        [-10], plants=[plant(2)], top={"end": 4.82, "end_tolerance_mm3": 0.0}, penalties=Penalties()
    )
    assert optimum(scenario) == pytest.approx(1600)


def test_only_a_full_reservoir_spills():
    # Spilling early would make room to be paid for pumping.
    top = {"initial_mm3": 9.9, "inflow_m3s": np.array([m3s(0.05), 0.0])}
    assert optimum(build([-1, -1000], top=top)) == pytest.approx(-100_000 + 50)


def test_no_unit_stays_in_a_forbidden_zone():
    # 0.075 Mm³ would give 65 MW.
    zoned = plant(unit_types=(unit_type(forbidden_mw=((55, 70),)),))
    assert optimum(build([10], plants=[zoned], top={"initial_mm3": 0.075})) == pytest.approx(-550)


def test_a_minimum_run_of_many_steps_holds():
    # Five hours at 5 minutes: the one good step brings 59 more at the least load, at a loss.
    station = plant(unit_types=(unit_type(min_run_h=5, pump_mw=(), pump_m3_per_mwh=()),), initial_modes=(0,))
    scenario = build([1200] + [-1] * 71, plants=[station], step_min=5)
    assert optimum(scenario) == pytest.approx((-1200 * 100 + 59 * 50) / 12)


def test_the_public_variables_are_labelled_in_hours_and_by_name():
    variables = milp.build_model(build([10, 20, 30, 40], step_min=15)).model.variables
    assert variables["power_mw"].dims == ("hour", "plant")
    assert variables["power_mw"].indexes["hour"].tolist() == [0, 0.25, 0.5, 0.75]
    assert variables["volume_mm3"].indexes["reservoir"].tolist() == ["top", "low"]


def test_linopy_solves_the_public_model_with_rules_on_time():
    scenario = ENUMERATED["rules on time, by the half hour"]
    built = milp.build_model(scenario)
    built.model.solve("highs", io_api="direct", output_flag=False)
    assert replay(scenario, built.schedule()).cost == pytest.approx(least_by_enumeration(scenario))


def test_the_marginal_price_is_for_a_mwh_at_any_step():
    result = milp.solve(build([330] * 4, grid="merit-order", step_min=15), effort=2, gap=0)
    assert result.dataset["marginal_price"].to_numpy() == pytest.approx(30)


@pytest.mark.parametrize("semantics", ["legacy", "v1"])
def test_the_model_is_the_same_under_both_of_linopys_semantics(semantics):
    scenario, before = ENUMERATED["commitment"], linopy.options["semantics"]
    linopy.options["semantics"] = semantics
    try:
        assert optimum(scenario) == pytest.approx(least_by_enumeration(scenario))
    finally:
        linopy.options["semantics"] = before


@pytest.mark.parametrize("name", ["head ranges", "a start on an edge", "commitment"])
def test_a_gap_of_zero_proves_a_small_case_optimal(name):
    scenario = replace(ENUMERATED[name], penalties=Penalties())
    if name == "head ranges":  # whole units cannot land on the target
        scenario = replace(
            scenario, reservoirs=tuple(replace(lake, end="free") for lake in scenario.reservoirs)
        )
    result = milp.solve(scenario, effort=20, gap=0)
    assert result.status == "within_gap"
    assert result.cost == pytest.approx(least_by_enumeration(scenario))
    assert result.gap <= 1e-4  # what the simulator's tolerances are worth


def test_a_clean_schedule_is_preferred_to_a_cheaper_one_that_pays_a_penalty():
    result = milp.solve(build([100, 100], low={"end": "initial"}), effort=20, gap=0)
    assert result.report.feasible
    assert result.bound == pytest.approx(-20_000 + 190)
    assert result.cost > -2000
    assert result.status == "time_limit"  # the gap asked for was not reached


def test_with_no_clean_schedule_the_cheapest_is_returned_with_its_violations():
    result = milp.solve(build([700], grid="merit-order"), effort=20, gap=0)
    assert [(v.rule, v.requested) for v in result.report.violations] == [("balance", 600)]
    assert result.gap <= 1e-4  # what the simulator's tolerances are worth
