"""docs/guides/your-plant.md, followed as a reader would, on a short window."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import load_result

PAGE = (Path(__file__).parents[2] / "docs" / "guides" / "your-plant.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.S)


def run(commands):
    for line in commands.splitlines():
        arguments = shlex.split(line)[1:]
        done = CliRunner().invoke(app, arguments + ["--effort", "0.2"] * (arguments[0] == "solve"))
        assert done.exit_code == 0, done.output


@pytest.mark.slow
def test_from_a_datasheet_to_a_plan_and_on_to_measured_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time = pd.date_range("2025-11-03", periods=6, freq="h", name="time")
    pd.Series([20, 15, 30, 140, 160, 60], time, name="price").to_csv("prices.csv")
    from_datasheet, measured = blocks("sh")
    assert len(from_datasheet.splitlines()) == 3
    run(from_datasheet)
    assert json.loads(Path("week/summary.json").read_text())["cost"] < 0
    assert pd.read_csv("week/plan.csv")["plant"].max() == pytest.approx(1060, rel=0.01)
    assert Path("mine/curves.png").exists() and Path("week/report.html").exists()

    for name, text in zip(
        ("upper.csv", "unit.csv", "plant.toml"), blocks("csv") + blocks("toml"), strict=True
    ):
        Path("mine", name).write_text(text, encoding="utf-8")
    run(measured)
    saved = load_result("measured")
    assert (saved.scenario.steps, saved.scenario.plants[0].heads_m) == (24, (283, 302, 326))
    levels_m = saved.dataset["level_m"].sel(reservoir="upper").values
    assert levels_m[[0, -1]] == pytest.approx([860.4, 862], abs=0.03)
