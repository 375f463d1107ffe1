import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner
from view_cases import awkwardly_named, daily_cycle, free_ends, taipower, with_request

from baselines import milp
from baselines.repair import load_totals, tolerance
from psu_cli.main import app as psu
from psu_cli.verdict import print_verdict
from psu_env import Schedule, load_scenario, validate
from psu_env.files.schedule_file import read_schedule, write_schedule
from psu_env.replay.summary import hour_runs

MARKET = ("--grid", "market")


@pytest.fixture
def run(tmp_path):
    def validate_file(schedule, *arguments):
        write_schedule(schedule, tmp_path / "week.csv")
        return CliRunner().invoke(psu, ["validate", str(tmp_path / "week.csv"), *map(str, arguments)])

    return validate_file


def rounded(schedule, decimals):
    return replace(schedule, storage_mw=schedule.storage_mw.round(decimals))


def there_and_back():
    """One pump-hour's water comes down again at the least output, and a second pump-hour's at the most."""
    schedule = Schedule.idle(taipower("market", 6))
    for hour, power_mw in enumerate([259.624, -264, 135.24, -264]):
        schedule = with_request(schedule, hour, 0, power_mw)
    return with_request(with_request(schedule, 4, 0, -264), 5, 0, 238.0)


def test_a_clean_schedule_passes_and_says_who_committed_the_fleet(run):
    scenario = taipower("commitment")
    result, report = run(Schedule.idle(scenario)), validate(scenario, Schedule.idle(scenario))
    assert result.exit_code == 0
    for part in (
        "Feasible",
        f"{report.cost / 1e6:,.2f} million NTD",
        "stored energy",
        "a priority list made the commitment",
    ):
        assert part in result.stdout
    assert "delivered" not in result.stdout
    assert "priority list" not in run(report.delivered).stdout


def test_json_is_one_object_with_every_violation(run):
    result = run(with_request(Schedule.idle(taipower("market")), 2, 0, -250), *MARKET, "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["feasible"], found["passes_with_mw_tolerance"]) == (1, False, None)
    assert found["cost"] == pytest.approx(found["operating_cost"] + found["penalty"])
    assert found["violations"][0] == {
        "hour": 2,
        "time": "2016-07-09T02:00:00",
        "where": "mingtan_1",
        "rule": "pump_power",
        "requested": -250,
        "allowed": -264,
    }
    assert [violation["rule"] for violation in found["violations"]] == ["pump_power", "end_volume"]
    assert found["stored_energy_change_mwh"] == pytest.approx(0.231792 * 967, rel=0.01)


def test_a_wall_of_violations_is_summarised(run):
    scenario = taipower("market")
    result = run(Schedule.of(scenario, np.full((48, 10), 20.0)), *MARKET)
    assert "480 violations in 48 of 48 hours" in result.stdout
    assert "the cost is that of what was delivered" in result.stdout
    assert "generation_range at mingtan_1, hour 0" in result.stdout
    assert "and 47 more there, in hours 1-47" in result.stdout
    assert "takuan2_4 (48)" in result.stdout
    assert len(result.stdout.splitlines()) < 20
    assert hour_runs([1, 2, 3, 7, 9, 10], most=2) == "1-3, 7, ..."


def test_names_stay_text(capsys):
    scenario = awkwardly_named(taipower())
    print_verdict(
        validate(scenario, with_request(with_request(Schedule.idle(scenario), 0, 0, 9), 0, 6, 9)).dataset
    )
    printed = capsys.readouterr().out
    assert "at <script>_1" in printed
    assert "at [red]_1" in printed


def test_rounding_is_named_and_the_named_tolerance_passes(run, tmp_path):
    assert run(there_and_back(), *MARKET).exit_code == 0
    result = run(rounded(there_and_back(), 0), *MARKET)
    assert result.exit_code == 1
    assert "Rounding is the only fault" in result.stdout
    assert "--mw-tolerance 0.5" in result.stdout
    page = tmp_path / "week.html"
    CliRunner().invoke(psu, ["report", str(tmp_path / "week.csv"), *MARKET, "--out", str(page)])
    assert "Rounding is the only fault" in page.read_text("utf-8")
    assert run(rounded(there_and_back(), 0), *MARKET, "--mw-tolerance", 0.5).exit_code == 0
    assert run(rounded(there_and_back(), 0), *MARKET, "--mw-tolerance", 0.1).exit_code == 1


def test_rounding_that_flips_a_range_passes_through_a_search():
    scenario = free_ends(taipower("market", 2))
    lake, lower, other = scenario.reservoirs
    # After an hour at 200 MW in range 2 the head is 0.2 mm under the edge; at 199.6 MW it is over.
    used_mm3 = 0.0036 * np.interp(200, *scenario.curve(scenario.plants[0].unit_types[0], 1))
    volume_mm3 = lower.volume_at(lake.level_at(139.5 - used_mm3) - 389.9998) - used_mm3
    scenario = replace(scenario, reservoirs=(lake, replace(lower, initial_mm3=float(volume_mm3)), other))
    schedule = with_request(with_request(Schedule.idle(scenario), 0, 0, 199.6), 1, 0, -264)
    assert [violation.rule for violation in validate(scenario, schedule, mw_tolerance=0.5).violations] == [
        "pump_power"
    ]
    report = tolerance.validate_within(scenario, schedule, 0.5)
    assert report.feasible
    assert np.abs(report.delivered.storage_mw - schedule.storage_mw).max() <= 0.5 + 1e-5
    assert not tolerance.validate_within(scenario, schedule, 0.1).feasible


@pytest.mark.slow
@pytest.mark.parametrize(("name", "hours"), [("taipower", 48), ("merchant", 24)])
def test_an_optimised_schedule_passes_when_rounded_to_whole_mw(name, hours):
    scenario = load_scenario(name, grid="market", hours=hours)
    exact = milp.solve(scenario, effort=1, threads=1)
    schedule = rounded(exact.schedule, 0)
    assert not validate(scenario, schedule).feasible
    report = tolerance.validate_within(scenario, schedule, 0.5, effort=30)
    assert report.feasible
    assert np.abs(report.delivered.storage_mw - schedule.storage_mw).max() <= 0.5 + 1e-5
    one_mw_each = np.abs(scenario.in_window(scenario.series)) @ np.count_nonzero(schedule.storage_mw, axis=1)
    assert report.cost == pytest.approx(exact.cost, abs=one_mw_each)
    by_plant = rounded(Schedule.of_totals(scenario, exact.schedule.plant_mw(scenario)), 0)
    assert load_totals(scenario, by_plant, 0.5, effort=30).report.feasible


@pytest.mark.parametrize("power_mw", [-258, -100, 200])
def test_a_plainly_wrong_schedule_is_not_searched(monkeypatch, power_mw):
    monkeypatch.setattr("baselines.repair.within.Exact", lambda *_, **__: pytest.fail("searched"))
    scenario = taipower("market")
    assert (
        tolerance.rounding_tolerance_mw(scenario, with_request(Schedule.idle(scenario), 0, 0, power_mw))
        is None
    )


def totals(*mingtan_mw):
    scenario = taipower("market", len(mingtan_mw))
    return Schedule.of_totals(scenario, np.column_stack([mingtan_mw, np.zeros(scenario.steps)]))


def test_totals_are_loaded_and_the_loading_is_shown(run):
    result = run(totals(215, -264), *MARKET)
    assert result.exit_code == 0
    assert "loaded step by step" in result.stdout
    assert "1 mingtan -264.0 -264.0 0.0" in " ".join(result.stdout.split())
    found = json.loads(run(totals(215, -264), *MARKET, "--json").stdout)["totals"]
    assert (found["outcome"], found["loading"]["mingtan_1"]) == ("stepwise", [215, -264])


def test_an_impossible_total_is_named_with_the_nearest(run):
    result = run(totals(215, -300), *MARKET)
    assert result.exit_code == 1
    for part in ("Impossible: no loading gives the totals of mingtan", "in hour 1", "-300 -> -264 MW"):
        assert part in result.stdout
    found = json.loads(run(totals(215, -300), *MARKET, "--json").stdout)["totals"]
    assert (found["outcome"], found["obstacle"]["hour"]) == ("impossible", 1)


def test_step_and_report_give_the_same_verdict_on_an_impossible_total(run, tmp_path):
    validated, file = run(totals(215, -300, 0), *MARKET), str(tmp_path / "week.csv")
    stepped = CliRunner().invoke(psu, ["step", "--schedule", file, *MARKET])
    reported = CliRunner().invoke(psu, ["report", file, *MARKET, "--out", str(tmp_path / "week.html")])
    assert validated.exit_code == stepped.exit_code == reported.exit_code == 1
    for text in (validated.stdout, stepped.stderr, (tmp_path / "week.html").read_text("utf-8")):
        assert "They fail in hour 1 (2016-07-09 01:00)" in text and "plant_total at mingtan, hour 1" in text
    assert ["! plant_total" in line for line in stepped.stdout.splitlines()] == [False, True, False]


def test_a_level_margin_reports_the_worst_start(run):
    assert run(there_and_back(), *MARKET, "--level-margin", 0.001).exit_code == 0
    result = run(there_and_back(), *MARKET, "--level-margin", 4)
    assert result.exit_code == 1
    assert "of 59 starts with levels within 4 m" in result.stdout


def test_repair_writes_a_clean_schedule_and_says_what_changed(run, tmp_path):
    scenario, out = taipower("market", 24), tmp_path / "repaired.csv"
    broken = with_request(daily_cycle(scenario), 5, 3, -100)
    result = run(broken, *MARKET, "--repair", out, "--time-limit", 3, "--json")
    found, repaired = json.loads(result.stdout), read_schedule(out, scenario)
    report = validate(scenario, repaired)
    assert (result.exit_code, found["feasible"], found["repair"]["feasible"]) == (1, False, True)
    assert report.feasible
    assert found["repair"]["cost_change"] == pytest.approx(report.cost - found["cost"])
    storage_mw = broken.storage_mw.copy()
    for change in found["repair"]["changes"]:
        storage_mw[change["hour"], scenario.unit_names.index(change["where"])] = change["now"]
    assert storage_mw == pytest.approx(repaired.storage_mw)
    assert "Changed 0 figures" in run(repaired, *MARKET, "--repair", out).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--mw-tolerance", "-1"], "--mw-tolerance"),
        (["--mw-tolerance", "nan"], "--mw-tolerance"),
        (["--time-limit", "0"], "--time-limit"),
        (["--level-margin", "-1"], "--level-margin"),
        (["--level-margin", "0.05", "--repair", "out.csv"], "keeps no --level-margin"),
        (["--repair", "week.csv"], "is an input"),
        (["--repair", "."], "is a folder"),
        (["--scenario", "merchant"], "week.csv"),
    ],
)
def test_bad_input_gets_one_message(run, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = run(Schedule.idle(taipower()), "--json", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("week", "load"), [("2016-12-17", "week_2016-12-17"), ("2026-06-01", "year_2025-06-09")]
)
def test_the_operators_ten_minute_record_fits_the_smooth_plant(shared_data, week, load):
    record, load = (
        shared_data / "taipower" / f"{name}.csv" for name in (f"week_{week}_recorded_units_10min", load)
    )
    options = ["--scenario", "taipower-smooth", "--load", str(load), "--grid", "merit-order", "--json"]
    found = json.loads(
        CliRunner().invoke(psu, ["validate", str(record), *options, "--mw-tolerance", "8"]).stdout
    )
    broken = [one for one in found["violations"] if one["rule"] in ("generation_range", "pump_power")]
    running = np.count_nonzero(np.loadtxt(record, delimiter=",", skiprows=1, usecols=range(1, 11)))
    assert 0 < len(broken) <= 0.03 * running
