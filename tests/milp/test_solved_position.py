"""A position in the solver: there is always a plan, and the invariant holds."""

import numpy as np
import pytest
from generators import random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import build, plant, unit_type
from test_milp_invariant import check_bound_against_schedules, check_bound_against_the_optimum
from test_model_agreement import check_model

from baselines import milp
from psu_env import Penalties, Schedule

SMALL = build([10, 50, 5, 60], plants=[plant(2)], top={"initial_mm3": 0.2}, penalties=Penalties())
NAN = np.nan


def solved(*plant_mw, scenario=SMALL, **options):
    sold = Schedule.of_totals(scenario, np.reshape(plant_mw, (scenario.steps, -1)))
    return milp.solve(scenario, effort=30, gap=0, threads=1, sold=sold, **options)


def test_sold_totals_are_delivered_and_the_bound_counts_them():
    result = solved(137, 0, NAN, NAN)
    plant_mw = result.schedule.plant_mw(SMALL)[:, 0]
    assert plant_mw[:2] == pytest.approx([137, 0], abs=2e-3) and result.report.feasible
    # 137 MW take 0.157 of the 0.2 Mm³. Two pumps add 0.16, which is just enough for both units.
    assert plant_mw[2:] == pytest.approx([-200, 200])
    assert result.cost == pytest.approx(-12_370, abs=0.1) and result.to_dict()["trades"] == []
    assert result.bound == pytest.approx(result.cost, rel=1e-4)


@pytest.mark.parametrize(
    ("sold_mw", "missed_mwh"),
    [((NAN, 250, NAN, NAN), 50), ((30, NAN, NAN, NAN), 20), ((200, 200, NAN, NAN), 200)],
)
def test_a_sale_that_cannot_be_met_gets_the_nearest_plan(sold_mw, missed_mwh):
    result = solved(*sold_mw)
    trades = result.to_dict()["trades"]
    assert sum(abs(one["planned_mw"] - one["sold_mw"]) for one in trades) == pytest.approx(
        missed_mwh, abs=0.01
    )
    assert {violation.rule for violation in result.report.violations} == {"sold"} and result.fault is None


def test_a_tolerance_lets_a_sold_total_be_missed():
    result = solved(30, NAN, NAN, NAN, mw_tolerance=25)
    assert 50 <= result.schedule.storage_mw[0].sum() <= 55 and result.report.feasible


@pytest.mark.parametrize(("deviation_per_mwh", "planned_mw"), [(49, 100), (51, 0)])
def test_a_position_is_left_only_where_that_pays_more_than_the_deviation(deviation_per_mwh, planned_mw):
    result = solved(0, scenario=build([50], deviation_per_mwh=deviation_per_mwh))
    assert result.schedule.storage_mw.sum() == pytest.approx(planned_mw) and result.report.feasible


@settings(max_examples=3)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["position", "deviation_price"]), st.booleans())
def test_the_invariant_holds_with_positions_and_products(seed, feature, has_products):
    always = (feature, "products") if has_products else (feature,)
    scenario = random_scenario(seed, grid="market" if has_products else None, tiny=True, always=always)
    check_model(scenario, seed)
    check_bound_against_the_optimum(scenario, seed)
    check_bound_against_schedules(scenario, seed)


def test_a_level_margin_holds_beside_a_position():
    scenario = build([10, 50], top={"initial_mm3": 0.2}, penalties=Penalties())
    result = solved(100, NAN, scenario=scenario, level_margin=0.02)
    # The sale takes 0.1 Mm³, and of the rest 0.02 may not be there.
    assert result.margin_holds and result.schedule.storage_mw[0, 0] == pytest.approx(100, abs=2e-3)
    assert 50 <= result.schedule.storage_mw[1, 0] <= 70.01


@pytest.mark.parametrize("start_mw", [0, 100])
def test_a_sale_above_the_connection_is_bought_back(start_mw):
    scenario = build([50, 50], plants=[plant(max_export_mw=80)], penalties=Penalties())
    result = solved(100, NAN, scenario=scenario, start_from=Schedule.of(scenario, [[start_mw], [80]]))
    assert result.schedule.storage_mw[:, 0] == pytest.approx([80, 80]) and result.fault is None
    assert [violation.rule for violation in result.report.violations] == ["sold"]


def test_a_unit_rests_though_its_power_is_sold():
    resting = plant(unit_types=(unit_type(min_rest_h=4),), initial_modes=(0,), initial_mode_h=(1,))
    result = solved(100, 100, 100, 100, scenario=build([50] * 4, plants=[resting], penalties=Penalties()))
    assert result.schedule.storage_mw[:, 0] == pytest.approx([0, 0, 0, 100], abs=2e-3)
