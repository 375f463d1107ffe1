"""The bound on cells over several volumes: valid at any size of cell and any slopes, and tight when fine."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from baselines import milp
from baselines.milp.bound.joint import refining
from baselines.milp.bound.joint.lattice import Extent, Lattice, has_joint_bound
from baselines.milp.bound.joint.linearised import linearised
from baselines.milp.bound.joint.storage import solve_jointly
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.candidate import Candidate
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.search.beam.joint import joint_beam
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from psu_env import load_scenario

BENCHMARKS = Path(__file__).parents[2] / "scripts" / "benchmarks"
KINDS = (
    ("cascade",),
    ("cascade", "smooth"),
    ("cascade", "rivers", "routing", "end_value"),
    ("shared_reservoir", "targets", "odd_prices"),
    ("rivers", "reserve", "standby", "start_costs", "narrow_limits"),
    ("rivers", "connection", "fee", "mixed_modes", "start_at_limit"),
)


def at_market_prices(problem):
    relaxation = Relaxation(problem)
    return relaxation.evaluator(Resolution(20))(relaxation.zero._replace(balance=problem.idle_price))


def joint_bound(problem, cells, slopes, head_prices=None, bands=6):
    evaluation, extent = at_market_prices(problem), Extent.of(problem)
    cell_mm3 = extent.cell_mm3(cells)
    while extent.places(problem, cell_mm3) > 1e6:
        cell_mm3 *= 1.2
    lattice = Lattice(problem, extent, cell_mm3, bands)
    solution = solve_jointly(problem, lattice, evaluation.plant_prices, slopes, head_prices)
    return evaluation.grid_cost + solution.cost, solution


def check_against_the_optimum(problem, seed):
    matrix = Matrix(problem, linopy_model(problem))
    optimum = matrix.cost_of(run_highs(matrix, matrix.bounds).solution)
    tolerance = 1e-7 * (abs(optimum) + problem.price_scale * problem.typical_unit_mw + 1)
    value = problem.price_scale * problem.mw_per_mm3.max()
    rng, prices = np.random.default_rng(seed), at_market_prices(problem).plant_prices
    slopes = value * rng.normal(size=problem.river_mm3.shape)
    per_m = problem.price_scale * rng.normal(size=problem.down_mm3.shape)
    bounds = []
    # With ever better multipliers, since a loose bound hides a fault.
    for cells, bands in ((30, 1), (3000, 1), (3000, 2), (20_000, 2), (20_000, 64)):
        bound, solution = joint_bound(problem, cells, slopes, per_m, bands)
        found = Candidate.played(problem, joint_beam(problem, solution, 5, 0.2))
        assert -np.inf < bound <= optimum + tolerance and found.cost >= optimum - tolerance
        slopes, per_m = linearised(problem, prices, found.trajectory, slopes)
        bounds.append(bound)
    return max(bounds), optimum


@settings(max_examples=5)
@given(st.integers(0, 2**32 - 1), st.sampled_from(KINDS), st.sampled_from([(), ALL_FEATURES]))
def test_the_joint_bound_is_not_above_the_optimum_that_highs_proves(seed, kind, features):
    problem = Problem(
        random_scenario(seed, grid="market", tiny=True, features=features, always=kind, hours=4)
    )
    assume(has_joint_bound(problem))
    check_against_the_optimum(problem, seed)


def test_the_joint_bound_knows_that_a_full_pond_backs_no_reserve():
    problem = Problem(replace(load_scenario(BENCHMARKS / "small" / "pond_reserve.toml"), hours=6))
    bound, optimum = check_against_the_optimum(problem, 0)
    assert bound > 1.1 * optimum  # a profit, so both are negative


@pytest.mark.slow
def test_a_cascade_is_proven_close_by_the_joint_bound_even_if_its_values_cannot_be_kept(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    scenario = replace(importlib.import_module("families.plants").cascade(0, 60), hours=24)
    guided = milp.solve(scenario, effort=3, gap=0.02)
    # Without the values no beam can follow them, so the bound is held against the guided schedule.
    monkeypatch.setattr(refining, "MOST_VALUES", 50_000)
    unguided = milp.solve(scenario, effort=3, gap=0.02, start_from=guided.schedule)
    for result in (guided, unguided):
        assert (result.bound_source, result.fault, result.report.feasible) == ("joint", None, True)
    assert guided.gap <= 0.02
    assert 0 <= guided.cost - unguided.bound <= 0.03 * abs(guided.cost)
