"""Planning again starts where a saved result was at that time."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plant_files import loaded, said_by, written
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import InputError, InputWarning, Outage, Schedule, load_scenario, validate
from psu_env.files.results import save_result
from psu_env.files.scenario.resume import resume

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
PRICES = pd.Series(50 + np.arange(72.0) / 10, pd.date_range("2024-06-01", periods=72, freq="h"))
RULES = {
    "units = 2\n": 'units = 2\nmin_run_h = 3\nmax_starts_per_day = 4\ninitial_modes = ["off", "off"]\n',
    'end = "free"': 'end = "free"\ntargets = [{ min_mm3 = 1, hours = [2, 20] }]',
    "[grid]": "[[outages]]\nunit = 'hill_2'\nstart_hour = 10\nend_hour = 30\n[grid]",
}


def saved(folder, scenario, storage_mw):
    report = validate(scenario, Schedule.of(scenario, storage_mw))
    save_result(report.dataset, scenario, folder / "result.nc")
    return report.dataset


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    """One unit generates from hour 4 to hour 8."""
    folder, storage_mw = tmp_path_factory.mktemp("yesterday"), np.zeros((24, 2))
    storage_mw[4:8, 0] = 180
    scenario = loaded(folder, RULES, prices=PRICES, hours=24)
    return folder, scenario, saved(folder, scenario, storage_mw)


def test_the_state_is_carried_and_the_window_keeps_its_length(yesterday):
    folder, old, dataset = yesterday
    resumed = resume(folder, start="2024-06-01 06:00")
    scenario = resumed.scenario
    assert (resumed.from_step, scenario.start_row, scenario.hours) == (6, 6, 24)
    assert [r.initial_mm3 for r in scenario.reservoirs] == dataset["volume_mm3"].values[6].tolist()
    left = old.after(resumed.earlier.schedule, 6)
    assert replace(scenario, hours=18, penalties=left.penalties) == left
    (plant,) = scenario.plants
    assert (plant.initial_modes, plant.initial_mode_h[0], plant.initial_starts_today) == ((1, 0), 2, 1)
    assert (scenario.reservoirs[0].end_target_mm3, scenario.penalties) == (5, old.penalties)
    assert (scenario.outages, scenario.reservoirs[1].targets[0].hours) == ((Outage("hill_2", 4, 24),), (14,))
    assert resumed.first_guess.storage_mw[:, 0].tolist() == [180] * 2 + [0] * 22
    assert resume(folder, start="6").scenario == scenario


def test_new_prices_a_level_and_another_step(yesterday):
    folder, old, _ = yesterday
    prices = pd.Series(60.0, pd.date_range("2024-06-01 05:00", periods=40, freq="15min"))
    options = {"start": "2024-06-01 06:00", "prices": prices, "level": ["top=608"], "step_min": 15}
    resumed, said = said_by(resume, folder, **options)
    scenario, top = resumed.scenario, resumed.scenario.reservoirs[0]
    assert "so the window is that long and not 24" in said
    assert (scenario.hours, scenario.time[0].hour, scenario.currency) == (9, 6, "EUR")
    assert (top.initial_mm3, top.end_target_mm3, scenario.penalties) == (4, 5, old.penalties)
    assert resumed.first_guess.storage_mw[:, 0].tolist() == [180] * 8 + [0] * 28


def test_default_penalties_follow_the_new_prices_and_given_ones_stay(tmp_path):
    old = loaded(tmp_path, {"[grid]": "[penalties]\nper_breach = 7\n[grid]"}, prices=PRICES, hours=24)
    saved(tmp_path, old, np.zeros((24, 2)))
    prices = resume(tmp_path, start=6, prices=PRICES * 0 + 900).scenario.penalty_prices
    assert (prices.unserved_per_mwh, prices.per_breach) == (9000, 7)


def test_a_files_outages_and_targets_keep_their_moments_from_plan_to_plan(yesterday, tmp_path):
    folder, _, _ = yesterday
    source = written(tmp_path, RULES | {'currency = "EUR"': 'currency = "EUR"\nstart = 2024-06-01'})
    for hour, target_hours in ((6, [(14,)]), (12, [(8,)]), (31, [])):
        start = PRICES.index[hour]
        scenario = resume(folder, source=source, start=start, prices=PRICES[start:]).scenario
        is_out = ~scenario.in_service(["hill_2"])[:, 0]
        assert scenario.time[is_out].tolist() == PRICES.index[max(hour, 10) : 30].tolist()
        assert [target.hours for target in scenario.reservoirs[1].targets] == target_hours
        saved(folder := tmp_path, scenario, np.zeros((24, 2)))


@pytest.mark.slow
def test_the_level_margin_is_kept_until_it_is_dropped(tmp_path):
    def margin_of(*words):
        done = CliRunner().invoke(
            app, ["solve", "--effort", "0.1", "--threads", "1", "--json", *map(str, words)]
        )
        return json.loads(done.stdout).get("level_margin")

    scenario = loaded(tmp_path, prices=PRICES, hours=2)
    dataset = validate(scenario, Schedule.idle(scenario)).dataset
    save_result(dataset.assign_attrs(level_margin=0.05), scenario, tmp_path / "result.nc")
    assert margin_of("--from", tmp_path, "--start", 1) == 0.05
    assert margin_of("--from", tmp_path, "--start", 1, "--level-margin", 0) is None


def test_a_start_on_a_result_in_utc_is_on_the_users_clock(tmp_path):
    saved(tmp_path, loaded(tmp_path, prices=PRICES.tz_localize("UTC"), hours=24), np.zeros((24, 2)))
    with pytest.raises(InputError, match="give --timezone"):
        resume(tmp_path, start="2024-06-01 06:00")
    assert resume(tmp_path, start="2024-06-01 06:00", timezone="Europe/Berlin").from_step == 4
    assert resume(tmp_path, start="2024-06-01 06:00Z").from_step == 6


def test_a_scenario_file_gives_the_rules_and_the_result_the_state(yesterday, tmp_path):
    folder, _, dataset = yesterday
    source = written(tmp_path, {"units = 2\n": "units = 2\nmin_run_h = 5\n"})
    with pytest.warns(InputWarning, match="out of service, and --scenario has not"):
        scenario = resume(folder, source=source, start="2024-06-01 06:00", hours=12).scenario
    (plant,) = scenario.plants
    assert (plant.unit_types[0].min_run_h, plant.initial_modes, scenario.outages) == (5, (1, 0), ())
    assert (scenario.reservoirs[0].initial_mm3, scenario.reservoirs[0].end) == (
        dataset["volume_mm3"][6, 0],
        5,
    )
    assert scenario.in_window(scenario.series).tolist() == PRICES[6:18].tolist()


def test_a_fleet_starts_from_the_very_end_of_a_plan_and_its_series(tmp_path):
    load = pd.Series(15000.0, PRICES.index)
    old = load_scenario(load=load[:6])
    dataset = saved(tmp_path, old, np.zeros((6, 10)))
    resumed = resume(tmp_path, start="2024-06-01 06:00", load=load[6:])
    assert (resumed.scenario.hours, resumed.scenario.time[0].hour) == (6, 6)
    assert [unit.initial_h > 0 for unit in resumed.scenario.fleet] == dataset["thermal_on"].values[
        -1
    ].tolist()
    assert resumed.first_guess.thermal_on.shape == (6, 54)
    with pytest.raises(InputError, match="give --prices or --load from then on"):
        resume(tmp_path, start="2024-06-01 06:00")


@pytest.mark.parametrize("key", ["", 'renewables = "wind_mw"'])
def test_renewables_go_with_the_load_that_is_carried_over(tmp_path, key):
    (tmp_path / "fleet.csv").write_text("name,mw_1,cost_1\ngas,2000,50\n")
    source = written(tmp_path, {'"market"': f'"merit-order"\nfleet = "fleet.csv"\n{key}'})
    table = pd.DataFrame({"load_mw": 1000.0, "wind_mw": PRICES})
    saved(tmp_path, load_scenario(source, load=table, renewables="wind_mw", hours=4), np.zeros((4, 2)))
    for options in ({}, {"source": source}):
        scenario = resume(tmp_path, start=2, **options).scenario
        assert scenario.in_window(scenario.renewables).tolist() == PRICES[2:6].tolist()
    if not key:
        assert "had renewables" in said_by(resume, tmp_path, source=source, load=table["load_mw"])[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2024-06-02 01:00"}, "covers 2024-06-01 00:00 to 2024-06-01 23:00"),
        ({"start": "2024-06-01 06:00", "prices": PRICES[24:]}, "the new plan starts at 2024-06-01 06:00"),
        ({"start": 6, "hours": 100}, "100 are asked for"),
        ({"prices": PRICES.rename("price [USD/MWh]"), "currency": "EUR"}, "is in USD"),
        ({"grid": "commitment"}, "give --scenario too"),
        ({"source": "merchant", "prices": PRICES, "currency": "EUR"}, "has no reservoir 'upper_lake'"),
    ],
)
def test_what_cannot_be_resumed(yesterday, options, message):
    with pytest.raises(InputError, match=message):
        resume(yesterday[0], **options)
