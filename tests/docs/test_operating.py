"""The morning of docs/guides/desk.md, run as it is written."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import load_result

PAGE = Path(__file__).parents[2] / "docs" / "guides" / "desk.md"


def write_prices(name, first_day, evening):
    """Synthetic: cheap nights, and a peak in the morning and in the evening."""
    time = pd.date_range(first_day, periods=24 * 4, freq="h", name="time")
    price = np.interp(time.hour, [0, 3, 8, 13, 19, 23], [62, 48, 120, 65, evening, 75])
    pd.Series(price.round(2), time, name="price").to_csv(name)


@pytest.mark.slow
def test_a_morning_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_prices("monday.csv", "2024-10-07", evening=130)
    write_prices("tuesday.csv", "2024-10-08", evening=190)
    printed = []
    for language, text in re.findall(r"```(sh|csv)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if language == "csv":
            Path("sold.csv").write_text(text)
        for line in text.splitlines() * (language == "sh"):
            run = CliRunner().invoke(app, shlex.split(line)[1:])
            assert run.exit_code == 0, run.output
            printed.append(run.stdout)

    monday, tuesday = load_result("monday"), load_result("tuesday")
    assert (str(tuesday.scenario.time[0]), tuesday.scenario.hours) == ("2024-10-08 08:00:00", 72)
    assert tuesday.dataset["level_m"].values[0] == pytest.approx([303.89, 0.61])
    assert tuesday.dataset["end_target_m"][0] == monday.dataset["end_target_m"][0]
    plan = pd.read_csv("tuesday/plan.csv", index_col="time")
    assert plan.loc["2024-10-08 18:00":"2024-10-08 19:00", "plant"].tolist() == pytest.approx(
        [280] * 2, abs=1.5
    )
    assert plan.loc["2024-10-08 19:00", "price"] == 190
    changes = json.loads(Path("tuesday/summary.json").read_text())["changes"]
    assert changes["levels"]["upper"]["planned_m"] == monday.dataset["level_m"].values[32, 0]
    assert changes["shared_h"] == 40 and changes["plants"]["plant"]["changed_h"] >= 2
    assert "Since the last plan" in printed[2] and "gap as restricted" in printed[2]
    assert "Since the last plan" in Path("tuesday/report.html").read_text("utf-8")
    assert "may be 0.05 m out" in printed[3]
    assert json.loads(Path("past/summary.json").read_text())["share_of_bound"] > 0.9
    Path("printed.txt").write_text("\n".join(printed))
