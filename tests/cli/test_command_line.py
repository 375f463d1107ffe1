"""What all commands share: their list, quick help, and how bad input is reported."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from psu_cli.main import COMMANDS, app
from psu_env import load_scenario

HEAVY = {"baselines", "highspy", "linopy", "matplotlib", "numba", "pandas", "textual", "xarray"}


def test_help_lists_every_command_and_imports_nothing_heavy():
    code = "import sys, psu_cli.main as psu; psu.app(['--help'], standalone_mode=False); print(*sys.modules)"
    words = set(subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").split())
    assert {
        "solve",
        "validate",
        "benchmark",
        "step",
        "report",
        "study",
        "init",
        "backtest",
        "compare",
    } <= words
    assert not HEAVY & words


@pytest.mark.parametrize("command", sorted(set(COMMANDS) - {"init", "compare"}))
def test_bad_input_is_one_line_and_status_2(tmp_path, command):
    (tmp_path / "load.csv").write_text("time,load_mw\n2024-01-01 00:00,lots\n")
    own = {"validate": ["plan.csv"], "report": ["plan.csv", "--out", str(tmp_path / "page.html")]}
    result = CliRunner().invoke(app, [command, *own.get(command, []), "--load", str(tmp_path / "load.csv")])
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.splitlines() == [
        f"error: {tmp_path / 'load.csv'}: line 2, 'load_mw': 'lots' is not a finite number; correct it"
    ]


def test_reading_options_arrive_and_warnings_stay_out_of_json(tmp_path):
    rows = [f"01/02/2024 {hour}:00;{area};7;{hour + 1},500" for hour in (0, 2) for area in "AB"]
    (tmp_path / "prices.csv").write_text("\n".join(["time;area;other;spot", *rows]))
    names = load_scenario().unit_names
    (tmp_path / "plan.csv").write_text(f"{','.join(names)}\n" + 3 * ("200" + ",0" * 9 + "\n"))
    options = (
        "--column spot --where area=B --series-unit ct/kWh --fill --decimal comma --date-order day-first"
    )
    files = [str(tmp_path / "plan.csv"), "--prices", str(tmp_path / "prices.csv")]
    result = CliRunner().invoke(app, ["validate", *files, *options.split(), "--mw-tolerance", "0", "--json"])
    assert json.loads(result.stdout)["operating_cost"] == pytest.approx(-200 * (15 + 25 + 35))
    assert "warning: " in result.stderr and "interpolated 1 h" in result.stderr
