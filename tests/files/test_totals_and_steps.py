"""Schedules at any step, schedules of plant totals, and what was sold."""

import warnings

import numpy as np
import pandas as pd
import pytest

from psu_env import InputError, InputWarning, Schedule, load_scenario
from psu_env.files.schedule_file import load_with_schedule, read_schedule, read_sold, write_schedule

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

PRICES = pd.Series(
    np.arange(192.0), pd.date_range("2024-10-26", periods=192, freq="15min", tz="Europe/Berlin")
)
PLANTS = ["mingtan", "takuan2"]


def market(step_min, **options):
    return load_scenario(prices=PRICES, step_min=step_min, **{"start": "2024-10-27", "hours": 5} | options)


def some_mw(scenario, columns=10):
    return np.random.default_rng(0).normal(0, 200, (scenario.steps, columns))


@pytest.mark.parametrize("step_min", [5, 10, 15, 20, 30, 60])
@pytest.mark.parametrize("index", ["time", "local time", "hour", "rounded hour"])
def test_its_times_set_the_step(tmp_path, step_min, index):
    scenario = market(step_min)
    frame, hour = (
        Schedule.of(scenario, some_mw(scenario)).to_frame(),
        np.arange(scenario.steps) * step_min / 60,
    )
    frame.index = {
        "time": frame.index,
        "local time": frame.index.tz_localize(None),
        "hour": pd.Index(hour, name="hour"),
        "rounded hour": pd.Index(hour.round(2), name="hour"),
    }[index]
    frame.to_csv(tmp_path / "plan.csv")
    start = "2024-10-27" if "hour" in index else None
    with warnings.catch_warnings(record=True, action="always") as notes:
        found, schedule = load_with_schedule(tmp_path / "plan.csv", prices=PRICES, start=start)
    assert found == scenario
    assert schedule.step_min == step_min
    np.testing.assert_array_equal(schedule.storage_mw, some_mw(scenario))
    assert sum("averaged" in str(note.message) for note in notes) == (step_min > 15)


def test_longer_rows_are_held_and_energy_becomes_power():
    hourly, fine = market(60), market(15)
    frame = Schedule.of(hourly, some_mw(hourly)).to_frame()
    with pytest.warns(InputWarning, match="held for 4 steps"):
        scenario, schedule = load_with_schedule(frame, prices=PRICES, step_min=15)
    assert scenario == fine
    np.testing.assert_array_equal(schedule.storage_mw, some_mw(hourly).repeat(4, axis=0))
    energy = schedule.to_frame().add_suffix(" [MWh]") / 4
    np.testing.assert_array_equal(read_schedule(energy, fine).storage_mw, schedule.storage_mw)
    with pytest.raises(InputError, match=r"never averaged.*leave out --step"):
        load_with_schedule(energy, prices=PRICES, step_min=60)


def test_a_schedule_may_begin_and_end_within_an_hour():
    schedule = Schedule.of(market(15), some_mw(market(15))).part(1, 7)
    scenario, _ = load_with_schedule(schedule.to_frame(), prices=PRICES)
    assert (scenario.start_row, scenario.hours) == (97, 1.5)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "nc"])
def test_totals_come_back(tmp_path, ending):
    scenario = market(15)
    write_schedule(Schedule.of_totals(scenario, some_mw(scenario, 2)), tmp_path / f"totals.{ending}")
    for source in (tmp_path / f"totals.{ending}", some_mw(scenario, 2)):
        schedule = read_schedule(source, scenario)
        assert (schedule.totals, schedule.unit_names) == (True, tuple(PLANTS))
        np.testing.assert_array_equal(schedule.storage_mw, some_mw(scenario, 2))


def test_a_plan_reads_as_totals_in_silence_and_units_come_before_totals(tmp_path):
    scenario = market(60)
    units = Schedule.of(scenario, some_mw(scenario)).to_frame()
    totals = Schedule.of_totals(scenario, some_mw(scenario, 2)).to_frame()
    plan = totals.assign(price=3.0, sun_moon_lake_level_m=746.0, profit=9.0)
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert read_schedule(plan, scenario).totals
    assert not read_schedule(units.join(totals), scenario).totals
    for name, is_totals in (("plan", True), ("totals", False)):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            plan.tz_localize(None).to_excel(book, sheet_name=name)
            units.tz_localize(None).to_excel(book, sheet_name="units")
        assert read_schedule(tmp_path / "book.xlsx", scenario).totals == is_totals


@pytest.mark.parametrize(
    ("text", "step_min", "sold"),
    [
        ("time,Mingtan [MW]\n2024-10-27 01:00,200\n2024-10-27 03:00,0", 60, {(1, 0): 200, (4, 0): 0}),
        ("hour,mingtan,takuan2\n1,,-245\n4,200,", 60, {(1, 1): -245, (4, 0): 200}),
        ("hour,takuan2\n1,5\n2,6", 30, {(2, 1): 5, (3, 1): 5, (4, 1): 6, (5, 1): 6}),
        ("hour,takuan2\n0.5,5\n3,6", 30, {(1, 1): 5, (6, 1): 6}),
        ("time,mingtan\n2024-10-26T21:00Z,1\n2024-10-26T22:00Z,2", 60, {(0, 0): 2}),
        ("mingtan\n7\n8", 15, {(0, 0): 7, (1, 0): 8}),
    ],
)
def test_what_was_sold_covers_some_steps(tmp_path, text, step_min, sold):
    (tmp_path / "sold.csv").write_text(text)
    sold_mw = read_sold(tmp_path / "sold.csv", market(step_min)).storage_mw
    assert sold_mw.shape == (300 // step_min, 2)
    assert {(step, plant): sold_mw[step, plant] for step, plant in np.argwhere(~np.isnan(sold_mw))} == sold


def test_units_that_were_sold_count_by_their_sum():
    schedule = Schedule.of(market(60), some_mw(market(60)))
    np.testing.assert_array_equal(
        read_sold(schedule.to_frame(), market(60)).storage_mw, schedule.plant_mw(market(60))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,mingtan\n0,1\n0.25,2", "line 3: hour 0.25 begins no step"),
        ("time,mingtan\n2024-10-26 01:00,1", "no total inside the window"),
        ("hour,mingtan\n0,1\n0,2", "there twice"),
        ("hour,other\n0,1", "names the units or the plants"),
    ],
)
def test_sold_refusals(tmp_path, text, message):
    (tmp_path / "sold.csv").write_text(text)
    with pytest.raises(InputError, match=r"sold\.csv: .*" + message):
        read_sold(tmp_path / "sold.csv", market(60))
