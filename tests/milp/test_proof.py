"""A bound is checked against every schedule seen, and withdrawn if one beats it."""

from pathlib import Path

import highspy
import numpy as np
import pytest
from round_numbers import build
from scipy import sparse

from baselines import milp
from baselines.milp import optimisation
from baselines.milp.model.matrix import Bounds
from baselines.milp.search import exact
from baselines.milp.solvers.highs import checked, loaded_highs
from psu_env import Penalties, load_scenario, validate

SEA = Path(__file__).parent / "sea"
SMALL = build([10, 50, 5, 60], low={"end": "initial"}, penalties=Penalties())


@pytest.fixture(scope="module")
def optimum():
    result = milp.solve(SMALL, effort=20, gap=0)
    assert result.fault is None and result.gap < 1e-4
    return result.cost


@pytest.mark.filterwarnings("ignore::psu_env.InputWarning")
@pytest.mark.parametrize(
    ("name", "cost"), [("silent", -66370.4), ("crash", -99381.6), ("mismatch", -98301.8)]
)
def test_a_sea_of_ten_billion_mm3_is_solved_rightly(name, cost):
    scenario = load_scenario(SEA / f"{name}.toml")
    result = milp.solve(scenario, effort=20, gap=0, threads=1)
    assert result.fault is None and result.report.feasible
    assert (result.cost, result.bound) == pytest.approx((cost, cost), rel=1e-5)
    assert name != "silent" or result.bound < validate(scenario, SEA / "cheaper.csv").cost


@pytest.mark.parametrize("too_high", [1e-6, 1e-2])
def test_a_bound_that_a_schedule_beats_is_withdrawn_and_the_schedule_stands(monkeypatch, optimum, too_high):
    best = milp.solve(SMALL, effort=20, gap=0)
    false = optimum + too_high * best.report.trajectory.absolute_cost
    true_bound = optimisation.capacity_bound
    monkeypatch.setattr(
        optimisation, "capacity_bound", lambda each: false if each.groups else true_bound(each)
    )
    with pytest.warns(RuntimeWarning, match="withdrawn"):
        result = milp.solve(SMALL, effort=20, gap=0, start_from=best.schedule)
    assert "capacity bound" in result.fault and result.to_dict()["fault"] == result.fault
    assert result.cost == pytest.approx(optimum) and result.report.feasible
    assert result.bound_source != "capacity" and result.bound < false


def test_a_model_that_disagrees_with_the_replay_proves_nothing(monkeypatch, optimum):
    solve_lp = exact.run_highs

    def mispriced(matrix, *arguments, **options):
        run = solve_lp(matrix, *arguments, **options)
        if run.solution is not None:
            matrix.cost[matrix.columns["one"]] = 1.0
        return run

    monkeypatch.setattr(exact, "run_highs", mispriced)
    with pytest.warns(RuntimeWarning, match="the MILP prices a schedule"):
        result = milp.solve(SMALL, effort=20, gap=0)
    assert result.bound_source != "milp" and result.bound <= optimum
    assert validate(SMALL, result.schedule).cost == pytest.approx(result.cost)


def test_a_warning_from_highs_is_an_error():
    with pytest.raises(RuntimeError, match="kWarning"):
        checked(highspy.HighsStatus.kWarning, "the model")


def test_a_coefficient_too_small_for_highs_widens_its_row():
    # x >= 1 - 1e-10 y with y up to 5e9 lets x be 0.5. Dropping the term would prove 1.
    columns, row = Bounds(np.zeros(2), np.array([1, 5e9])), Bounds(np.ones(1), np.full(1, np.inf))
    highs = loaded_highs(np.array([1.0, 0]), columns, sparse.csc_array([[1, 1e-10]]), row, np.zeros(2))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(0.5)
