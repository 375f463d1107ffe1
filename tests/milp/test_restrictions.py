"""Totals that were sold."""

import numpy as np
import pytest
from round_numbers import build, plant

from baselines import milp
from psu_env import InputError, Penalties, Schedule

SMALL = build([10, 50, 5, 60], plants=[plant(2)], top={"initial_mm3": 0.2}, penalties=Penalties())
NAN = np.nan


def sold(scenario, *plant_mw):
    return Schedule.of_totals(scenario, np.reshape(plant_mw, (scenario.steps, -1)))


def test_sold_totals_are_delivered_and_only_the_restricted_bound_counts_them():
    result = milp.solve(SMALL, effort=30, gap=0, sold=sold(SMALL, 137, 0, NAN, NAN))
    plant_mw = result.schedule.plant_mw(SMALL)[:, 0]
    assert plant_mw[:2] == pytest.approx([137, 0], abs=2e-3) and result.report.feasible
    # 137 MW take 0.157 of the 0.2 Mm³. Two pumps add 0.16, which is just enough for both units.
    assert plant_mw[2:] == pytest.approx([-200, 200])
    assert result.cost == pytest.approx(-12_370, abs=0.1)
    assert result.restricted_bound == pytest.approx(result.cost, rel=1e-4)
    assert result.bound <= milp.solve(SMALL, effort=30, gap=0).cost + 1e-6 < result.cost - 1000


@pytest.mark.parametrize(
    ("plant_mw", "words"),
    [
        ((NAN, 250, NAN, NAN), "250 MW of p in hour 1, where their limit is 200 MW, 50 away"),
        ((30, NAN, NAN, NAN), "no schedule can deliver 30 MW of p in hour 0, .* 50 MW, 20 away"),
        ((200, 200, NAN, NAN), "no schedule can deliver 200 MW of p in hour"),
    ],
)
def test_totals_that_cannot_be_delivered_are_placed_and_measured(plant_mw, words):
    with pytest.raises(InputError, match=words):
        milp.solve(SMALL, effort=30, sold=sold(SMALL, *plant_mw))


def test_a_tolerance_lets_a_sold_total_be_missed():
    result = milp.solve(SMALL, effort=30, sold=sold(SMALL, 30, NAN, NAN, NAN), mw_tolerance=25)
    assert 50 <= result.schedule.storage_mw[0].sum() <= 55
