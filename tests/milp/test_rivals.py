"""The benchmark's rivals share no code with our MILP, so they also check it from outside."""

import importlib
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from generators import random_scenario
from round_numbers import build, plant

from baselines import milp
from baselines.milp.bound.tolerances import worth_of_tolerances
from baselines.problem.window import Problem
from psu_env import InputError, load_scenario, validate

SCRIPTS = Path(__file__).parents[2] / "scripts" / "benchmarks"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


@pytest.mark.parametrize(("grid", "seed"), [("commitment", 1), ("commitment", 5), ("merit-order", 3)])
def test_pypsa_finds_our_optimum_for_the_fleet_alone(script, grid, seed):
    pytest.importorskip("pypsa")
    features = ("thermal_history", "imbalance", "odd_prices")
    always = ("renewables",) * (seed > 1)
    scenario = random_scenario(seed, grid=grid, hours=12, features=features, always=always).without_storage()
    theirs, schedule = script("rival_pypsa").solve_pypsa(scenario, 60, 0)
    report = validate(scenario, schedule)
    assert not report.trajectory.adjusted
    assert report.cost == pytest.approx(theirs["cost"], rel=1e-7)
    ours = milp.solve(scenario, 60, 0, without_storage=False)
    assert ours.bound - 1e-4 <= theirs["cost"] <= ours.cost + 1e-4
    assert ours.bound == pytest.approx(theirs["cost"], rel=1e-6, abs=worth_of_tolerances(Problem(scenario)))


def test_pypsas_plan_is_exact_for_a_plant_that_is_as_simple_as_its_model(script):
    pytest.importorskip("pypsa")
    scenario = build([10, 10, 50, 20], plants=[plant(2)], low={"end": "initial"})
    theirs, schedule = script("rival_pypsa").solve_pypsa(scenario, 60, 0)
    assert schedule.storage_mw.sum(axis=1) == pytest.approx([-200, -200, 200, 120])
    assert theirs["cost"] == pytest.approx(4000 - 10_000 - 2400)
    assert validate(scenario, schedule).cost == pytest.approx(theirs["cost"] + 1000 * (0.02 - 0.01))


@pytest.mark.parametrize(("grid", "seed"), [("commitment", 4), ("merit-order", 6), ("market", 8)])
def test_the_papers_formulation_in_order_has_our_optimum_and_out_of_order_no_more(script, grid, seed):
    scenario = random_scenario(seed, grid=grid, hours=4, features=("shared_reservoir", "must_run"))
    scenario = replace(scenario, reservoirs=tuple(replace(r, end="free") for r in scenario.reservoirs))
    solve_paper = script("rival_paper").solve_paper
    exact, ours = (
        solve_paper(scenario, 60, 0, ordered=True),
        milp.solve(scenario, 60, 0, without_storage=False),
    )
    assert ours.bound == pytest.approx(exact["cost"], rel=1e-4)
    assert solve_paper(scenario, 60, 0)["cost"] <= exact["cost"] + 1e-4


def test_the_rivals_refuse_what_they_cannot_model(script):
    with pytest.raises(InputError, match="variable-speed pumps"):
        script("rival_paper").check_plain(load_scenario("merchant"))


def test_the_rivals_benchmark_runs(script, tmp_path, monkeypatch):
    options = "--grids market --hours 4 --rivals paper --time-limit 2 --gap 0.005"
    monkeypatch.setattr(sys, "argv", ["rivals.py", "--out", str(tmp_path), *options.split()])
    assert script("rivals").main() == 0
    ours, paper = json.loads((tmp_path / "runs.json").read_text())["runs"]
    assert (ours["solver"], ours["violations"], paper["solver"]) == ("ours", 0, "paper")
    assert paper["bound"] <= ours["cost"] + 1e-4
    assert "| market | built-in |" in (tmp_path / "tables.md").read_text()


def test_the_scale_benchmark_runs_and_its_checks_can_fail(script, tmp_path):
    options = "--grids market --cases twenty-plants --week-hours 2 --time-limit 3"
    command = [sys.executable, SCRIPTS / "scale.py", "--out", tmp_path, *options.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "| market | twenty-plants | 2 | 20 |" in done.stdout, done.stdout + done.stderr
    (row,) = json.loads((tmp_path / "runs.json").read_text())["runs"]
    assert row["replays"] and row["bound_holds"] and row["peak_gb"] > 0
    faults = script("scale").faults
    assert "over 4 GB" in faults(row | {"peak_gb": 5})
    assert not faults({"build_seconds": [1.1, 1.2, 1.5, 2.0]})
    assert faults({"build_seconds": [1.01, 1.04, 1.25, 4.0]})
