"""A daily target holds once on each local day, whatever the clocks do."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from round_numbers import build

from psu_env import Schedule, Target, validate


def on_clock(zone, first, hours, daily_at, step_min=60):
    time = pd.date_range(first, periods=hours * 60 // step_min, freq=f"{step_min}min", tz=zone)
    scenario = build([50] * hours, top={"targets": (Target(min_mm3=9.0, daily_at=daily_at),)})
    return replace(
        scenario,
        series=np.full(len(time), 50.0),
        series_time=time.tz_convert(None).to_numpy(),
        timezone=zone,
        step_min=step_min,
    )


def moments(scenario):
    applies = np.isfinite(scenario.target_band_mm3(scenario.reservoirs[0])[0])
    return scenario.time[applies] + pd.Timedelta(minutes=scenario.step_min)


@pytest.mark.parametrize("step_min", [60, 15])
@pytest.mark.parametrize(
    ("zone", "first", "daily_at", "expected"),
    [
        ("Europe/Berlin", "2024-03-30", 2, ["30 02:00+0100", "31 03:00+0200", "01 02:00+0200"]),
        ("Europe/Berlin", "2024-10-26", 2, ["26 02:00+0200", "27 02:00+0200", "28 02:00+0100"]),
        ("America/Santiago", "2024-09-06 20:00", 0, ["07 00:00-0400", "08 01:00-0300", "09 00:00-0300"]),
        ("America/Havana", "2024-11-01 20:00", 0, ["02 00:00-0400", "03 00:00-0400", "04 00:00-0500"]),
    ],
)
def test_once_on_the_day_that_the_clocks_change(zone, first, daily_at, expected, step_min):
    scenario = on_clock(zone, first, 60, daily_at, step_min)
    assert moments(scenario).strftime("%d %H:%M%z").tolist() == expected
    assert len(validate(scenario, Schedule.idle(scenario)).violations) == 3


def test_windows_that_meet_in_a_clock_change_share_the_targets_out():
    for first in ("2024-03-31", "2024-10-27"):
        whole = on_clock("Europe/Berlin", first, 6, 2)
        for split in range(1, 6):
            parts = whole.window(0, split), whole.window(split, 6 - split)
            assert [moment for part in parts for moment in moments(part)] == moments(whole).tolist() != []
        ends_there = on_clock("Europe/Berlin", first, 3, 2)
        assert moments(ends_there).tolist() == moments(whole).tolist()
