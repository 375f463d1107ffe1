"""Reserve products in the model, the bound and the search."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import with_products
from scipy.optimize import linprog
from test_milp_invariant import check_bound_against_the_optimum, climbed
from test_model_agreement import check_model

from baselines import milp
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.bound.reserve_boxes import bound_in_boxes
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.solvers.highs import run_highs
from baselines.problem.reserve import best_holding_mw, kinks_mw, room_planes, worth_of_room
from baselines.problem.window import Problem

seeds = st.integers(0, 2**32 - 1)


def random_products(rng):
    count = rng.integers(1, 6)
    reaches = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])[rng.integers(3, size=count)].T
    return reaches, rng.uniform(-2, 10, count).round(), rng.integers(1, 6, count) * 10.0


@settings(max_examples=60)
@given(seeds)
def test_the_best_holding_and_the_planes_agree_with_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    reaches, price, most_mw = random_products(rng)
    room_mw = rng.uniform(-20, 100, 2).clip(min=0)
    best = -linprog(-price, reaches, room_mw, bounds=[(0, mw) for mw in most_mw]).fun
    held_mw = best_holding_mw(reaches, price, most_mw, room_mw)
    assert (reaches @ held_mw <= room_mw + 1e-9).all()
    assert (held_mw <= most_mw).all()
    assert held_mw @ price == pytest.approx(best, abs=1e-9)

    # With some sold already, and room that can be bought at a penalty.
    least_mw, penalty = most_mw * (rng.random(len(price)) < 0.3), rng.uniform(0, 12, 2)
    bounds = [*zip(least_mw, most_mw, strict=True), (0, None), (0, None)]
    best = -linprog([*-price, *penalty], np.hstack([reaches, -np.eye(2)]), room_mw, bounds=bounds).fun
    planes = room_planes(reaches, price, least_mw, most_mw, penalty)
    assert worth_of_room(planes, *room_mw)[0] == pytest.approx(best, abs=1e-9)


@settings(max_examples=60)
@given(seeds)
def test_the_worth_of_room_is_linear_between_its_kinks(seed):
    rng = np.random.default_rng(seed)
    reaches, price, most_mw = random_products(rng)
    least_mw, ceiling_mw = most_mw * (rng.random(len(price)) < 0.3), rng.uniform(10, 300)
    planes = room_planes(reaches, price, least_mw, most_mw, rng.uniform(0, 30, 2))
    kinks = kinks_mw(reaches, least_mw, most_mw, np.zeros(1), np.array([ceiling_mw]))
    ends_mw = np.unique([0, ceiling_mw, *kinks.ravel()]).clip(0, ceiling_mw)
    worth = np.vectorize(lambda power_mw: worth_of_room(planes, ceiling_mw - power_mw, power_mw)[0])
    middles_mw = (ends_mw[:-1] + ends_mw[1:]) / 2
    assert worth(middles_mw) == pytest.approx((worth(ends_mw[:-1]) + worth(ends_mw[1:])) / 2, abs=1e-9)


CASES = (
    ("products", "zones", "variable_speed"),
    ("products", "connection", "variable_speed", "odd_prices", "fee"),
    ("products", "block_under_way", "narrow_limits", "rivers"),
    ("products", "standby", "connection", "mixed_modes", "penalties"),
    ("products", "shared_reservoir", "one_mode", "steps"),
    ("standby", "connection", "zones", "start_at_limit"),
)


def with_features(features, seed, hours):
    scenario = random_scenario(seed, grid="market", tiny=True, features=(), always=features, hours=hours)
    return replace(scenario, reservoirs=tuple(replace(lake, end="free") for lake in scenario.reservoirs))


@pytest.mark.parametrize("features", CASES, ids=" ".join)
def test_the_model_agrees_with_the_simulator(features):
    seed = CASES.index(features)
    check_model(with_features(features, seed, hours=4), seed)


@pytest.mark.parametrize("features", CASES, ids=" ".join)
def test_the_bound_stays_below_the_optimum(features):
    seed = CASES.index(features)
    check_bound_against_the_optimum(with_features(features, seed, hours=4), seed)


@pytest.mark.parametrize("seed", range(4))
def test_boxes_raise_the_bound_and_leave_it_below_the_optimum(seed):
    scenario = with_features(
        ("products", "variable_speed", "zones", "start_costs", *CASES[seed]), seed, hours=6
    )
    products = [replace(product, block_h=3 * scenario.step_h) for product in scenario.products]
    problem = Problem(replace(scenario, reserve=replace(scenario.reserve, products=products)))
    matrix = Matrix(problem, linopy_model(problem))
    optimum = matrix.cost_of(run_highs(matrix, matrix.bounds).solution)
    relaxation = Relaxation(problem)
    for multipliers in (relaxation.zero._replace(balance=problem.idle_price), climbed(problem, seed, 10)[2]):
        plain = relaxation.evaluator(Resolution(500))(multipliers).bound
        boxed = bound_in_boxes(relaxation, multipliers, 3, 500, give_up=lambda: False)
        assert plain - 1e-4 * abs(plain) <= boxed <= optimum + 1e-7 * abs(optimum)


def test_the_best_plan_runs_at_a_loss_to_hold_a_block_of_reserve():
    # At 60 MW the unit has 40 MW of room up and 10 down. In the middle hour its least load loses 250.
    scenario = with_products([0.0, -5.0, 0.0])
    result = milp.solve(scenario, effort=5, gap=0, threads=1)
    assert result.schedule.storage_mw[:, 0] == pytest.approx([60, 50, 60])
    assert result.cost == pytest.approx(-3 * 400 - 2 * 30 + 5 * 50)
    assert result.to_dict()["reserve_income"] == pytest.approx({"raise": 1200, "lower": 60})
    assert result.report.feasible and result.gap < 1e-3
