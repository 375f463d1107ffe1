import json
import re
import shlex
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from baselines.benchmark import run_benchmark
from psu_cli.main import app
from psu_env import load_scenario

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"```(python|sh)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_runs_as_written_and_its_policy_saves_money(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_policy", raising=False)
    names = {}
    for language, code in blocks("tutorial.md"):
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif code.startswith("psu "):
            done = CliRunner().invoke(app, [*shlex.split(code)[1:], "--workers", "1"])
            assert done.exit_code == 0, done.output
            assert "synthetic" in done.stdout
    own, dp = json.loads(Path("scores/summary.json").read_text())["policies"]
    assert own["violations"] == 0 and 0 < own["saving"] < dp["saving"]
    assert dp["share_of_optimum"] > 0.97
    assert names["result"].summary.loc["level_the_load", "cost"] == pytest.approx(own["cost"])


def test_the_benchmark_pages_policy_class_plays():
    (code,) = (code for _, code in blocks("benchmark.md") if "class Smoothed" in code)
    names = {}
    exec(code, names)
    scenario = load_scenario("taipower", grid="market", hours=12, units=(1, 0), warn_unused_rows=False)
    result = run_benchmark(scenario, [names["Smoothed"]], weeks=1, effort=0.5, gap=0.05, workers=1)
    assert not result.errors and result.summary.loc["Smoothed", "violations"] == 0
