"""Schedules at any step, and schedules of plant totals."""

import warnings

import numpy as np
import pandas as pd
import pytest

from psu_env import InputError, InputWarning, Schedule, load_scenario
from psu_env.files.schedule_file import load_with_schedule, read_schedule, write_schedule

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
