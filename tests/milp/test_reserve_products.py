"""Reserve products in the model, the bound and the search."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from test_milp_invariant import check_bound_against_the_optimum
from test_model_agreement import check_model

from baselines.problem.reserve import best_holding_mw, kinks_mw, room_planes, worth_of_room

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
