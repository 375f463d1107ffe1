"""The prices at which a plant generates and pumps, on days that can be worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import build, m3s, plant, play, unit_type

from baselines import milp
from baselines.milp.thresholds import thresholds
from baselines.problem.window import Problem

# The turbine is best at full load, 1,000 MWh for a Mm³, and the pump takes 1,250 MWh for one.
WATER_AT_50 = {"end_value_per_mm3": 50_000.0}


def found(scenario, storage_mw):
    return thresholds(Problem(scenario), play(scenario, storage_mw).trajectory)


@pytest.mark.parametrize("step_min", [60, 15])
@pytest.mark.parametrize("fee", [0.0, 3.0])
def test_thresholds_follow_from_the_value_of_water_the_efficiency_and_the_fee(step_min, fee):
    scenario = build(
        [20, 45, 70, 30], plants=[plant(2, pump_fee_per_mwh=fee)], top=WATER_AT_50, step_min=step_min
    )
    result = found(scenario, np.repeat([[-100], [0], [100], [-100]], 2, axis=1))
    assert result.generates_above == pytest.approx(50, rel=1e-3)
    assert result.pumps_below == pytest.approx(40 - fee, rel=1e-3)
    assert result.agreement == 1


def test_the_agreement_is_the_share_of_steps_that_follow_them():
    assert found(build([20, 45, 70, 30], top=WATER_AT_50), [-100, 100, 100, -100]).agreement == 0.75


def test_a_price_that_passes_while_the_lake_is_empty_is_not_above_the_threshold():
    scenario = build([83, 10, 10, 45, 90], top=WATER_AT_50 | {"initial_mm3": 0.0})
    result = found(scenario, [0, -100, -100, 0, 100])
    assert 83 <= result.generates_above[0, 0] < 90
    assert result.agreement == 1


def test_there_is_no_threshold_for_what_a_plant_cannot_do():
    empty = found(build([83, 90], top={"initial_mm3": 0.0}), [0, 0])
    assert np.isnan(empty.generates_above).all()
    no_pump = plant(unit_types=(unit_type(pump_mw=(), pump_m3_per_mwh=()),))
    result = found(build([20, 70], plants=[no_pump], top=WATER_AT_50), [0, 100])
    assert np.isnan(result.pumps_below).all()
    assert result.agreement == 1


def test_each_day_has_the_value_of_its_own_water():
    # The lake holds one hour of generating, and each day refills it once and has one peak.
    prices = np.repeat([30.0, 300.0], 24)
    prices[[3, 18, 27, 42]] = 5, 400, 50, 900
    kind = unit_type(discharge_m3s=((m3s(0.08),),), power_mw=((80,),))
    scenario = build(prices, plants=[plant(unit_types=(kind,))], top={"initial_mm3": 0.0, "max_mm3": 0.1})
    result = milp.solve(scenario, effort=1, gap=0)
    (first, second) = result.thresholds["generates_above"]
    assert 30 <= first < 400 and 300 <= second < 900
    assert result.thresholds.index.tolist() == [(1, "p"), (2, "p")]
    assert result.dataset["pumps_below"].dims == ("day", "plant")
    assert result.dataset.attrs["threshold_agreement"] == result.threshold_agreement > 0.9


@pytest.mark.parametrize("grid", ["merit-order", "commitment"])
def test_on_a_fleet_they_are_set_against_the_marginal_block(grid):
    # Water is worth 1 for each MWh, far less than any block.
    scenario = build([350, 380], grid=grid, top={"end_value_per_mm3": 1000.0})
    result = found(scenario, [100, 100])
    assert result.generates_above == pytest.approx(1, rel=1e-2)
    assert result.agreement == 1
    assert found(replace(scenario, plants=(plant(available_units=0),)), [0, 0]).agreement is None
