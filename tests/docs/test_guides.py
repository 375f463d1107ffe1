"""The guides and the notebook, followed as a reader would."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from guides import GUIDES, follow

from psu_env import load_result, load_scenario, validate

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def profits_shown(guide):
    shown = re.findall(r"The plan earns ([\d,.]+)( million)?", (GUIDES / guide).read_text(encoding="utf-8"))
    return [float(figure.replace(",", "")) * (1e6 if million else 1) for figure, million in shown]


def test_first_steps():
    assert [run.exit_code for run in follow("first-steps.md")] == [0, 1, 1, 0]
    assert [-load_result("plan").summary["cost"]] == pytest.approx(profits_shown("first-steps.md"), rel=0.01)
    assert Path("plan/report.html").exists()
    assert validate(load_scenario("merchant", hours=8), "repaired.csv").feasible


def test_your_plant():
    assert [run.exit_code for run in follow("your-plant.md")] == [0] * 5
    first, measured = load_result("first"), load_result("measured")
    profits = [-first.summary["cost"], -measured.summary["cost"]]
    assert profits == pytest.approx(profits_shown("your-plant.md"), rel=0.01)
    assert pd.read_csv("first/plan.csv")["plant"].max() == pytest.approx(1060, rel=0.01)
    assert measured.scenario.plants[0].heads_m == (283, 302, 326)
    levels_m = measured.dataset["level_m"].sel(reservoir="upper").values
    assert levels_m[[0, -1]] == pytest.approx([860.4, 862], abs=0.03)
    assert Path("curves.png").exists()


def test_the_notebook_runs_and_stores_no_output():
    cells = json.loads((GUIDES / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            assert cell["outputs"] == []
            exec("".join(cell["source"]), names)
    result = names["result"]
    assert result.report.feasible and not names["report"].feasible
    assert names["cost"] == pytest.approx(result.cost)
    assert result.bound <= result.cost < names["rule"].cost
