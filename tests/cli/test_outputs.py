"""No command loses a file, mixes two results, or takes an option that it ignores."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from baselines.backtest.plans import Plan, kept_or_made
from psu_cli.main import app
from psu_env import InputError
from psu_env.files.atomic import atomic_folder
from psu_env.files.result_folder import result_folder

PLANT = ["--scenario", "plant.toml"]
QUICK = [*PLANT, "--effort", "0.02"]


def psu(*arguments, **runner):
    return CliRunner(**runner).invoke(app, list(map(str, arguments)))


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    """A plant whose prices are in `plan.csv`, and its result in `day`."""
    folder = tmp_path_factory.mktemp("desk")
    psu("init", folder, "--mw", 100, "--mwh", 800, "--head", 300)
    toml = folder / "plant.toml"
    toml.write_text(toml.read_text("utf-8").replace("synthetic_prices.csv", "plan.csv"), "utf-8")
    (folder / "plan.csv").write_text("price\n10\n10\n90\n")
    assert psu("solve", "--scenario", toml, "--effort", 0.02, "--out", folder / "day").exit_code == 0
    return folder


@pytest.fixture(autouse=True)
def _at_the_desk(first_day, tmp_path, monkeypatch):
    shutil.copytree(first_day, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_work(monkeypatch):
    for name in ("milp.solve", "backtest.run.run_backtest", "study.run_study"):
        monkeypatch.setattr(f"baselines.{name}", lambda *_, **__: pytest.fail("the work began"))


@pytest.mark.parametrize(
    "command",
    [
        "solve --out . --force",
        "backtest --out . --force",
        "solve --sold day/schedule.csv --out day --force",
        "solve --start-from day/schedule.csv --out ./day/../day",
        "solve --from day --out day",
        "study --prices day/plan.csv --column price --currency EUR --out day",
        "validate day/schedule.csv --repair plan.csv",
        "validate day/schedule.csv --repair link.csv",
        "report day/schedule.csv --out plan.csv",
        "report day/schedule.csv --out plant.toml",
    ],
)
def test_no_output_replaces_an_input(no_work, command):
    os.link("plan.csv", "link.csv")
    before = contents()
    run = psu(*command.split(), *PLANT)
    assert run.exit_code == 2 and "is an input of this command" in run.stderr
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "name"), [("solve", "plan.xlsx"), ("backtest", "result.nc"), ("study", "cases.csv")]
)
def test_a_users_own_file_is_refused_before_the_work(no_work, command, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("mine")
    run = psu(command, *PLANT, "--out", "mine")
    assert run.exit_code == 2 and name in run.stderr and "--force" in run.stderr
    assert contents("mine") == {Path("mine", name): b"mine"}


def test_force_replaces_only_what_is_in_the_way():
    Path("mine").mkdir()
    for name in ("plan.xlsx", "backtest.png"):
        Path("mine", name).write_text("mine")
    assert psu("solve", *QUICK, "--out", "mine", "--force").exit_code == 0
    assert Path("mine/plan.xlsx").read_bytes()[:2] == b"PK"
    assert psu("solve", *QUICK, "--out", "mine").exit_code == 0
    assert Path("mine/backtest.png").read_text() == "mine"


def test_a_plan_with_no_trades_is_replaced_whole():
    Path("sold.csv").write_text("hour,plant\n0,0\n")
    for _ in range(2):
        assert psu("solve", *QUICK, "--sold", "sold.csv", "--out", "day").exit_code == 0
        assert len(Path("day/trades.csv").read_text().splitlines()) == 1
    assert psu("solve", *QUICK, "--out", "day").exit_code == 0
    assert not Path("day/trades.csv").exists()


def test_a_new_result_leaves_no_file_of_the_last():
    summary = json.loads(Path("day/summary.json").read_text())
    Path("day/summary.json").write_text(json.dumps(summary | {"plans": 2}))  # as a backtest's
    for name in ("backtest.png", "trades.csv"):
        Path("day", name).touch()
    with result_folder("day") as staging:
        (staging / "study.nc").touch()
    assert sorted(os.listdir("day")) == ["study.nc", "trades.csv"]


@pytest.mark.parametrize("held", ["plan.csv", "plan.xlsx", "summary.json"])
def test_one_file_that_cannot_be_replaced_leaves_the_folder_as_it_was(monkeypatch, held):
    replace, before = os.replace, contents("day")

    def as_windows_does(source, destination):
        if Path(destination) == Path("day", held):
            raise PermissionError(13, "Access is denied")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", as_windows_does)
    with (
        pytest.raises(InputError, match=f"{held}: cannot be written.*has it open"),
        result_folder("day") as new,
    ):
        (new / "a").mkdir()
        for name in ("a/new.csv", "plan.csv", "plan.xlsx", "summary.json"):
            (new / name).write_text("new")
    assert contents("day") == before


def test_files_are_made_in_a_folder_with_ordinary_permissions():
    """On Windows they keep those of the folder in which they were made."""
    with atomic_folder("day") as staging:
        assert staging.stat().st_mode == Path("day").stat().st_mode


@pytest.mark.parametrize("code_page", ["cp1251", "cp932", "ascii"])
def test_output_survives_a_code_page_that_lacks_a_sign(code_page):
    run = psu("describe", *PLANT, charset=code_page)
    assert run.exit_code == 0 and " Mm3" in run.stdout


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("solve --forecast auction", "--forecast"),
        ("solve --issued-at 9", "--issued-at"),
        ("solve --force", "--force"),
        ("solve --verbose --json", "--verbose"),
        ("study --forecast auction", "--forecast"),
        ("study --workers 2 --scheduler nowhere", "--workers"),
        ("validate day/schedule.csv --forecast auction", "--forecast"),
        ("report day/schedule.csv --out day.html --forecast auction", "--forecast"),
        ("describe --forecast auction", "--forecast"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(no_work, command, named):
    run = psu(*command.split(), *PLANT)
    assert run.exit_code == 2 and run.stderr.startswith(f"error: {named}")


def test_describe_shows_the_window_that_its_options_choose():
    assert "Window" not in psu("describe", *PLANT).stdout
    text = " ".join(psu("describe", *PLANT, "--start", 1, "--hours", 2, "--currency", "CHF").stdout.split())
    assert "Time 2 hours from row 1" in text and "Price 10 to 90 CHF/MWh" in text


def test_a_damaged_plan_of_a_backtest_is_made_again():
    plan = Plan(np.arange(99.0)[:, None], *np.zeros((3, 99, 0)), np.ones(99), np.ones(99), "")
    kept_or_made(Path("plans"), 0, lambda: plan)
    (file,) = Path("plans").iterdir()
    file.write_bytes(file.read_bytes()[:64] + b"\xff" * 20 + file.read_bytes()[84:])
    assert kept_or_made(Path("plans"), 0, lambda: plan) is plan


def test_a_limit_too_short_for_any_schedule_leaves_the_last_plan(monkeypatch):
    monkeypatch.setattr("baselines.milp.work.of_first_schedule", lambda _: 1e6)
    before = contents()
    run = psu("solve", *PLANT, "--time-limit", 0.1, "--out", "day")
    assert (run.exit_code, run.stdout) == (2, "") and "longer --time-limit" in run.stderr
    assert contents() == before
