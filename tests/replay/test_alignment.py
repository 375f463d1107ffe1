"""A schedule is scored at its own times, or refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from round_numbers import build

from psu_env import InputError, Schedule, load_scenario, validate, write_schedule
from psu_env.replay.alignment import cut_to_window
from psu_env.replay.rollout import replay

TIME = np.datetime64("2030-01-01T00", "s") + np.arange(6) * np.timedelta64(1, "h")
WHOLE = build([10, 20, 30, 40, 50, 60], series_time=TIME, timezone="Europe/Berlin")
FIRST, LATER = WHOLE.window(0, 2), WHOLE.window(3, 2)
SCHEDULE = Schedule.of(LATER, [[100], [50]])


@pytest.mark.parametrize(
    "time", [SCHEDULE.time, SCHEDULE.time.tz_convert("Asia/Tokyo"), SCHEDULE.time.tz_localize(None)]
)
def test_a_schedule_is_validated_at_its_own_times_as_its_file_is(time, tmp_path):
    schedule = replace(SCHEDULE, time=time)
    write_schedule(schedule, tmp_path / "plan.csv")
    assert validate(FIRST, schedule).cost == validate(FIRST, tmp_path / "plan.csv").cost == -6500
    with pytest.raises(InputError, match="window from 2030-01-01 01:00"):
        replay(FIRST, schedule)


def test_a_schedule_with_no_times_is_played_on_the_window():
    assert validate(FIRST, replace(SCHEDULE, time=None)).cost == -2000


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        (
            FIRST,
            {"time": SCHEDULE.time + pd.Timedelta(hours=2)},
            "has 2030-01-01 07:00.*which the series lacks",
        ),
        (
            FIRST,
            {"time": SCHEDULE.time - pd.Timedelta(hours=4)},
            "has 2030-01-01 00:00.*which the series lacks",
        ),
        (
            FIRST,
            {"time": SCHEDULE.time + pd.Timedelta(minutes=30)},
            "has 2030-01-01 04:30.*which the series lacks",
        ),
        (FIRST, {"time": None, "step_min": 15}, "step_min=15"),
        (replace(FIRST, timezone=None), {}, "--timezone"),
        (build([10, 20]), {}, "has times, and the series has none"),
    ],
)
def test_times_that_the_series_lacks_are_refused(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        validate(scenario, replace(SCHEDULE, **changes))


def test_local_times_that_ignore_a_change_of_the_clocks_are_refused():
    spring = replace(WHOLE, series_time=TIME + np.timedelta64(89 * 24 - 2, "h"))
    with pytest.raises(InputError, match="change of the clocks"):
        validate(spring, replace(SCHEDULE, time=pd.date_range("2030-03-31 01:00", periods=2, freq="h")))


def test_uneven_times_are_refused():
    with pytest.raises(InputError, match="times go wrong after 2030-01-01 02:00"):
        Schedule(np.zeros((3, 1)), ("p_1",), time=WHOLE.time[[0, 1, 3]])


def test_a_longer_schedule_is_cut_to_the_window_and_a_shorter_refused():
    assert cut_to_window(LATER, Schedule.of(WHOLE, np.arange(6)[:, None])).storage_mw.tolist() == [[3], [4]]
    with pytest.raises(InputError, match="runs from 2030-01-01 04:00"):
        cut_to_window(WHOLE.window(2, 2), SCHEDULE)


def test_a_scenario_may_be_given_by_name(tmp_path):
    scenario = load_scenario("merchant")
    schedule = Schedule.of(scenario, np.full((168, len(scenario.unit_names)), 200.0))
    write_schedule(schedule, tmp_path / "plan.csv")
    costs = {validate("merchant", given).cost for given in (schedule, tmp_path / "plan.csv")}
    assert costs == {validate(scenario, schedule).cost}
    with pytest.raises(InputError, match="the scenario is a Schedule"):
        validate(schedule, scenario)
