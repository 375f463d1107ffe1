"""`psu solve`, run as a program."""

import html
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner
from view_cases import awkwardly_named, daily_cycle, taipower

from baselines import milp
from psu_cli.main import app
from psu_cli.verdict import print_days
from psu_env import load_result, load_scenario, validate
from psu_env.plots.wording import large_sum
from psu_env.report import digest, sentences

PSU = [sys.executable, "-m", "psu_cli.main"]
DAY = ["--start", "48", "--hours", "24"]
MARKET = ["--grid", "market", "--hours", "48", "--effort", "0.5"]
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
        "plan.csv",
        "plan.xlsx",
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
    run = psu("solve", "--keep-storage", out / "schedule.csv", "--gap", "0.01", "--effort", "2", "--json")
    assert json.loads(run.stdout)["cost"] <= figures["cost"] * (1 + 1e-9)


def test_the_summary_gives_the_saving_both_gaps_and_the_verdict():
    run = psu("solve", *DAY, "--grid", "merit-order", "--gap", "0.01", "--verbose")
    assert run.exit_code == 0
    for words in (
        "cost without storage",
        "saving",
        "of the cost",
        "of the saving",
        "Feasible",
        "pumps below",
    ):
        assert words in run.stdout


def test_an_unwritable_folder_is_found_before_the_solve(tmp_path):
    (tmp_path / "taken").write_text("mine")
    run = psu("solve", "--out", tmp_path / "taken", "--time-limit", "600", "--gap", "0")
    assert run.exit_code == 2 and "is a file" in run.stderr
    assert (tmp_path / "taken").read_text() == "mine"


def test_tables_by_day_keep_names_as_text(capsys):
    scenario = awkwardly_named(taipower(hours=30))
    dataset = validate(scenario, daily_cycle(scenario)).dataset
    assert digest.thresholds(dataset) is None
    print_days(dataset, digest.operating_guide(dataset.assign_coords(reservoir=["[red]", "<b>", "[/]"])))
    printed = " ".join(capsys.readouterr().out.split())
    assert "[red] [red] <b> <b> [/] [/]" in printed
    assert f"Sun 2016-07-10, to 06:00 {float(dataset['volume_mm3'][30, 0]):.3f}" in printed


def test_an_effort_repeats_and_says_why_it_stopped():
    first, second = (json.loads(psu("solve", *MARKET, "--gap", "0", "--json").stdout) for _ in range(2))
    assert first["stop_reason"] == "effort"
    assert (first["cost"], first["bound"]) == (second["cost"], second["bound"])


def test_a_market_speaks_of_profit_and_of_the_prices_at_which_to_run():
    run = psu("solve", *MARKET, "--verbose")
    text = run.stdout
    for words in ("profit", "sales", "purchases", "generates above", "pumps below", "agree with them"):
        assert words in text
    assert "saving" not in text and "water in" not in text


def test_penalties_paid_without_storage_are_shown_apart_with_every_warning(tmp_path):
    load = tmp_path / "load.csv"
    load.write_text(
        "load_mw\n" + "22000\n" * 3 + f"{sum(unit.mw[-1] for unit in load_scenario().fleet) + 100}\n" * 2
    )
    run = psu(
        "solve", "--load", load, "--hours", 4, "--grid", "merit-order", "--effort", 0.3, "--out", tmp_path
    )
    figures, page = (
        json.loads((tmp_path / "summary.json").read_text()),
        (tmp_path / "report.html").read_text("utf-8"),
    )
    assert figures["saving_penalty"] > 0 and figures["notes"]
    for part, label in (("saving_operating", "operating"), ("saving_penalty", "penalties")):
        assert f"{label} {large_sum(figures[part])}" in " ".join(run.stdout.split())
        assert f"{label} {large_sum(figures[part])}" in page
    assert all(
        note in run.stderr and html.escape(note) in page.replace("&#39;", "&#x27;")
        for note in figures["notes"]
    )


@pytest.mark.parametrize(
    "options",
    [["--scenario", "merchant"], ["--grid", "merit-order"], ["--level-margin", 0.05, "--grid", "market"]],
)
def test_a_weeks_summary_fits_a_screen(tmp_path, options):
    run = psu("solve", *options, "--effort", 0.1, "--threads", 1, "--out", tmp_path)
    assert sum(max(-(-len(line) // 80), 1) for line in run.stdout.splitlines()) <= 30
    for words in ("168 hours", "generates", "It is at most", "Feasible", "report.html"):
        assert words in run.stdout


def test_a_saving_in_doubt_is_headed_by_its_proven_interval():
    scenario = taipower(hours=2)
    figures = {"cost": 900.0, "bound": 890.0, "cost_without_storage": 1000.0, "saving": 100.0}
    dataset = validate(scenario, daily_cycle(scenario)).dataset.assign_attrs(figures)
    assert (
        sentences.headline(dataset.assign_attrs(bound_without_storage=999.0)) == "Storage saves 100.00 NTD."
    )
    in_doubt = sentences.headline(dataset.assign_attrs(bound_without_storage=920.0, saving_is_uncertain=True))
    assert in_doubt == "Storage can save between 20.00 and 110.00 NTD."


def test_a_result_has_every_figure_of_the_json_as_an_attribute():
    result = milp.solve(taipower("market", 4), effort=0.05, threads=1)
    assert result.to_dict() == {name: getattr(result, name) for name in result.to_dict()}
    assert result.operating_cost + result.penalty == pytest.approx(result.cost)
