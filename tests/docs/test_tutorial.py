import json
import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.testing import CliRunner

from baselines.benchmark import run_benchmark
from psu_cli.main import app
from psu_env import load_scenario

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"```(python|sh|text)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows_and_its_policy_beats_idle_plants(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    can_train, printed, shown = find_spec("stable_baselines3") is not None, "", 0
    for language, code in blocks("guides/policy.md"):
        if "agent" in code and not can_train:
            continue
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code.replace("102_400", "1"), {})  # a reader runs each block as a program of its own
            printed = capsys.readouterr().out
        elif code.startswith("psu "):
            quick = ["--workers", "1", *["--weeks", "1"] * ("agent" in code)] * ("benchmark" in code)
            done = CliRunner().invoke(app, [*shlex.split(code)[1:], *quick])
            assert done.exit_code == 0, done.output
            printed = done.stdout
        elif language == "text":
            # The size of one step's loss, and sdp's record, move with the dynamic programme.
            for line in re.split(r"\n\.\.\.\n|: 40,|By the task's own", code)[: 1 + ("..." in code)]:
                assert " ".join(line.split()) in " ".join(printed.split())
                shown += 1
    (own,) = json.loads(Path("scores/summary.json").read_text())["policies"]
    assert own["violations"] == 0 and own["share_of_optimum_low"] > 0.5 and shown == 6


def test_the_benchmark_pages_policy_class_plays():
    (code,) = (code for _, code in blocks("reference/benchmark.md") if "class Smoothed" in code)
    names = {}
    exec(code, names)
    scenario = load_scenario("taipower", grid="market", hours=12, units=(1, 0), warn_unused_rows=False)
    result = run_benchmark(scenario, [names["Smoothed"]], weeks=1, effort=0.5, gap=0.05, workers=1)
    assert not result.errors and result.summary.loc["Smoothed", "violations"] == 0
