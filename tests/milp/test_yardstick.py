"""The script that measures the docs' gaps, and its families of cases."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from baselines import milp

SCRIPTS = Path(__file__).parents[2] / "scripts" / "benchmarks"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


def test_a_seed_gives_one_plant_and_one_week_at_every_step(script):
    hourly, quarters = (script("families.plants").single_plant(2, step_min) for step_min in (60, 15))
    assert hourly.plants == quarters.plants
    assert np.allclose(quarters.series.reshape(-1, 4).mean(axis=1), hourly.series, atol=0.01)


def test_every_family_builds_its_first_case(script):
    families = script("families").list_families(first_seed=7)
    assert all(next(iter(family.cases().values()))() is not None for family in families.values())


def test_the_yardstick_resumes_from_what_it_has_stored(script, tmp_path, monkeypatch):
    options = "--only ponds --cases 1 --hours 6 --effort 0.3 --gap 0.05"
    monkeypatch.setattr(sys, "argv", ["yardstick.py", "--out", str(tmp_path), *options.split()])
    yardstick = script("yardstick")
    assert yardstick.main() == 0
    (first,) = json.loads((tmp_path / "runs.json").read_text())["runs"]
    assert first["gap"] == pytest.approx((first["cost"] - first["bound"]) / abs(first["cost"]))
    monkeypatch.setattr(yardstick.milp, "solve", None)
    assert yardstick.main() == 0
    assert "| ponds | 1 | effort 0.3 |" in (tmp_path / "tables.md").read_text()


def test_the_yardstick_solves_again_without_each_operator_that_gained(script, tmp_path, monkeypatch):
    options = "--only ponds --cases 1 --hours 24 --effort 0.05 --without first-beam joint-beam"
    monkeypatch.setattr(sys, "argv", ["yardstick.py", "--out", str(tmp_path), *options.split()])
    assert script("yardstick").main() == 0
    with_all, again = json.loads((tmp_path / "runs.json").read_text())["runs"]
    assert "first-beam" in with_all["gainers"] and "first-beam" not in again["gainers"]
    assert again["without"] == "first-beam"
    assert "| joint-beam |  |" in (tmp_path / "tables.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5, 8])
def test_a_week_of_quarter_hours_gets_a_plan_and_not_idle_plants_at_a_small_effort(script, seed):
    result = milp.solve(script("families.plants").single_plant(seed, 15), effort=1, threads=1)
    assert result.report.feasible and result.cost < 0.5 * result.bound < 0
