"""`psu solve`, run as a program."""

import json
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import load_result

PSU = [sys.executable, "-m", "psu_cli.main"]
DAY = ["--start", "48", "--hours", "24"]
FIELDS = (
    "status cost bound gap cost_without_storage bound_without_storage saving gap_of_saving seconds replay"
)


def psu(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    out = tmp_path_factory.mktemp("solve") / "day"
    run = subprocess.run(
        [*PSU, "solve", *DAY, "--gap", "0.01", "--out", out, "--json"], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return out, json.loads(run.stdout)


def test_json_is_all_that_is_printed_and_is_also_saved(solved):
    out, figures = solved
    assert set(FIELDS.split()) <= set(figures)
    assert {file.name for file in out.iterdir()} == {
        "schedule.csv",
        "summary.json",
        "result.nc",
        "report.html",
    }
    assert json.loads((out / "summary.json").read_text()) == figures
    assert load_result(out).summary["cost"] == figures["cost"]


def test_the_written_schedule_validates_at_the_same_cost(solved):
    out, figures = solved
    run = psu("validate", out / "schedule.csv", "--json")
    assert run.exit_code == 0
    assert json.loads(run.stdout)["cost"] == pytest.approx(figures["cost"], rel=1e-12)


def test_kept_storage_takes_its_window_from_the_schedule(solved):
    out, figures = solved
    run = psu(
        "solve", "--keep-storage", out / "schedule.csv", "--gap", "0.01", "--time-limit", "10", "--json"
    )
    assert json.loads(run.stdout)["cost"] <= figures["cost"] * (1 + 1e-9)


def test_the_summary_gives_the_saving_both_gaps_and_the_verdict():
    run = psu("solve", *DAY, "--grid", "merit-order", "--gap", "0.01")
    assert run.exit_code == 0
    for words in ("cost without storage", "saving", "of the cost", "of the saving", "Feasible", "water in"):
        assert words in run.stdout


def test_an_unwritable_folder_is_found_before_the_solve(tmp_path):
    (tmp_path / "taken").write_text("mine")
    run = psu("solve", "--out", tmp_path / "taken", "--time-limit", "600", "--gap", "0")
    assert run.exit_code == 2 and "is a file" in run.stderr
    assert (tmp_path / "taken").read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_gives_the_best_so_far(tmp_path):
    arguments = [*PSU, "solve", "--time-limit", "600", "--gap", "0", "--json", "--out", tmp_path]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "bound" in line)
        process.send_signal(signal.SIGINT)
        figures = json.loads(process.communicate(timeout=120)[0])
    assert figures["status"] == "interrupted"
    assert figures["bound"] < figures["cost"] == figures["replay"]["cost"]
    assert (tmp_path / "schedule.csv").exists()
