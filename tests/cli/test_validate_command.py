import json
from dataclasses import replace

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner
from view_cases import awkwardly_named, daily_cycle, free_ends, taipower, with_request

from baselines import milp
from baselines.repair import tolerance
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
        f"{report.cost:,.0f} NTD",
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
    print_verdict(validate(scenario, with_request(with_request(Schedule.idle(scenario), 0, 0, 9), 0, 6, 9)))
    printed = capsys.readouterr().out
    assert "at <script>_1" in printed
    assert "at [red]_1" in printed


def test_rounding_is_named_and_the_named_tolerance_passes(run):
    assert run(there_and_back(), *MARKET).exit_code == 0
    result = run(rounded(there_and_back(), 0), *MARKET)
    assert result.exit_code == 1
    assert "Rounding is the only fault" in result.stdout
    assert "--mw-tolerance 0.5" in result.stdout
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


@pytest.mark.parametrize(("name", "hours"), [("taipower", 72), ("merchant", 48)])
def test_an_optimised_schedule_passes_when_rounded_to_whole_mw(name, hours):
    scenario = load_scenario(name, grid="market", hours=hours)
    exact = milp.solve(scenario, time_limit=2, threads=1)
    schedule = rounded(exact.schedule, 0)
    assert not validate(scenario, schedule).feasible
    report = tolerance.validate_within(scenario, schedule, 0.5)
    assert report.feasible
    assert np.abs(report.delivered.storage_mw - schedule.storage_mw).max() <= 0.5 + 1e-5
    assert report.cost == pytest.approx(exact.cost, rel=0.01)


@pytest.mark.parametrize("power_mw", [-258, -100, 200])
def test_a_plainly_wrong_schedule_is_not_searched(monkeypatch, power_mw):
    monkeypatch.setattr("baselines.repair.unrounding.clean_within", lambda *_, **__: pytest.fail("searched"))
    scenario = taipower("market")
    assert (
        tolerance.rounding_tolerance_mw(scenario, with_request(Schedule.idle(scenario), 0, 0, power_mw))
        is None
    )


@settings(max_examples=30)
@given(scenarios(grid="market"), st.integers(0, 100), st.integers(0, 2))
def test_the_quick_test_never_rules_out_a_rounded_clean_schedule(scenario, seed, decimals):
    scenario = free_ends(scenario)
    clean = validate(scenario, validate(scenario, random_schedule(scenario, seed)).delivered)
    assume(clean.feasible)
    tolerance_mw = 0.5 * 10.0**-decimals
    report = tolerance.validate_within(
        scenario, rounded(clean.delivered, decimals), tolerance_mw, search=False
    )
    assert report.feasible or tolerance._could_be_rounding(report, tolerance_mw)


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
        (["--repair", "week.csv"], "the schedule itself"),
        (["--repair", "."], "is a folder"),
        (["--scenario", "merchant"], "week.csv"),
    ],
)
def test_bad_input_gets_one_message(run, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = run(Schedule.idle(taipower()), "--json", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_operators_record_is_repaired(shared_data, tmp_path):
    folder, out = shared_data / "taipower", tmp_path / "repaired.csv"
    record = str(folder / "week_2016-12-17_recorded_units.csv")
    options = ["--load", str(folder / "week_2016-12-17.csv"), "--grid", "merit-order", "--json"]
    result = CliRunner().invoke(
        psu, ["validate", record, *options, "--repair", str(out), "--time-limit", "5"]
    )
    found = json.loads(result.stdout)
    assert (result.exit_code, found["passes_with_mw_tolerance"]) == (1, None)
    again = CliRunner().invoke(psu, ["validate", str(out), *options])
    assert (again.exit_code, json.loads(again.stdout)["cost"]) == (0, pytest.approx(found["repair"]["cost"]))
