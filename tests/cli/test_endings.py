"""No finished work is lost: a full disk, a signal at any moment, and a fault of our own."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from baselines import milp
from baselines.milp.best_known import BestKnown
from psu_cli.main import app
from psu_env import load_result, load_scenario, validate
from psu_env.files import schedule_file

resource = pytest.importorskip("resource", reason="needs POSIX limits and signals")
SOLVE = ["solve", "--grid", "market", "--hours", "24", "--units", "1,1", "--effort", "0.3", "--json"]


@pytest.fixture
def full_disk(tmp_path, monkeypatch):
    """As `ulimit -f 8`, from the moment that it is called."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    CliRunner().invoke(app, SOLVE)  # so that nothing is compiled under the limit

    def invoke(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (8 * 1024, before[1]))
        try:
            return CliRunner().invoke(app, [*SOLVE, *map(str, arguments)])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return invoke


def test_a_full_disk_leaves_the_old_result_and_keeps_the_new_schedule(full_disk, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "schedule.csv").write_text("yesterday's")
    run = full_disk("--out", out, "--force")
    assert run.exit_code == 2 and "result.nc: cannot be written" in run.stderr
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [("schedule.csv", "yesterday's")]
    (kept,) = tmp_path.glob("psu-result-*/schedule.csv")
    assert str(kept.parent) in run.stderr
    scenario = load_scenario(grid="market", hours=24, units="1,1")
    assert validate(scenario, kept).cost == pytest.approx(json.loads(run.stdout)["cost"])


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_a_full_disk_leaves_no_half_of_a_model(full_disk, tmp_path, name):
    run = full_disk("--write-model", tmp_path / name)
    assert run.exit_code == 2 and f"{name}: cannot be written" in run.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing_loses_nothing(tmp_path, monkeypatch, number):
    write, before = schedule_file.write_schedule, signal.getsignal(number)
    monkeypatch.setattr(schedule_file, "write_schedule", lambda *a: (os.kill(os.getpid(), number), write(*a)))
    run = CliRunner().invoke(app, [*SOLVE, "--out", str(tmp_path)])
    assert run.exit_code == 0 and load_result(tmp_path).summary["cost"] == json.loads(run.stdout)["cost"]
    assert signal.getsignal(number) is before


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_search_gives_the_best_so_far(tmp_path, number):
    options = ["solve", "--hours", "24", "--effort", "600", "--gap", "0", "--json", "--out", tmp_path]
    command = [sys.executable, "-m", "psu_cli.main", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "gap" in line)
        process.send_signal(number)
        figures = json.loads(process.communicate(timeout=300)[0])
    assert process.returncode == (0 if figures["replay"]["feasible"] else 1)
    assert figures["status"] == figures["stop_reason"] == "interrupted"
    assert load_result(tmp_path).summary["cost"] == figures["cost"] == figures["replay"]["cost"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_contradicted_bound_is_withdrawn_and_the_schedule_is_saved(tmp_path, monkeypatch):
    raise_bound = BestKnown.raise_bound

    def too_high(known, bound, source):
        return raise_bound(known, bound + 0.5 * abs(bound) * (source == "priced"), source)

    monkeypatch.setattr(BestKnown, "raise_bound", too_high)
    run = CliRunner().invoke(app, [*SOLVE, "--gap", "0", "--out", str(tmp_path)])
    figures = json.loads(run.stdout)
    assert run.exit_code == 3 and "a fault in psu-env" in run.stderr
    assert figures["bound_source"] != "priced" and figures["bound"] <= figures["cost"]
    assert figures["fault"] in figures["notes"] and "withdrawn" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    saved = load_result(tmp_path)
    assert validate(saved.scenario, tmp_path / "schedule.csv").cost == pytest.approx(figures["cost"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fault_in_any_plan_of_a_backtest_is_status_3(monkeypatch):
    solve = milp.solve
    monkeypatch.setattr(
        milp, "solve", lambda *given, **more: replace(solve(*given, **more), fault="too high")
    )
    run = CliRunner().invoke(app, ["backtest", *SOLVE[1:], "--hours", "3"])
    assert run.exit_code == 3 and json.loads(run.stdout)["fault"] == "too high"


@pytest.mark.parametrize("command", ["solve", "step", "study", "backtest", "benchmark"])
def test_an_error_of_our_own_is_one_message_and_status_3(monkeypatch, command):
    monkeypatch.setattr("psu_cli.options.ScenarioOptions.load", lambda *_, **__: 1 / 0)
    run = CliRunner().invoke(app, [command])
    assert run.exit_code == 3 and "Traceback" not in run.stderr
    assert "ZeroDivisionError" in run.stderr and "not in your input" in run.stderr
