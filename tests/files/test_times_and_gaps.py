"""Time is never guessed, prices set the step, and only a gap inside the window is a fault."""

import numpy as np
import pandas as pd
import pytest
from plant_files import written
from test_series_files import HOUR, LINES, MW, TIME, assert_is, read, text_of  # noqa: F401

from psu_env import InputError, Schedule, load_scenario, read_schedule
from psu_env.files.scenario.load import load_whole_series
from psu_env.files.schedule_file import load_with_schedule

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

QUARTERS = pd.date_range("2024-02-01", periods=96, freq="15min")
RIVER = {'end = "free"': 'end = "free"\ninflow_m3s = "river.csv"'}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("when,load", "{t:%a %H.%M}"),
        ("when,load", "{t:%d %b %Hh%M}"),
        ("when,load", "{t:%Y-%j %H:%M}"),
        ("when,load", "{t:%Y%m%d%H%M}"),
        ("when,load", "{t:%m-%d %H:%M}"),
        ("slot,load", "Q{t:%y%m%d%H%M}"),
        ("month,day,hour,load", "{t.hour},{t.day},{i}"),
    ],
)
def test_column_that_looks_like_dates_is_never_dropped(read, header, row):  # noqa: F811
    with pytest.raises(InputError, match=r"line 2, .* looks like a date, and cannot be read"):
        read(text_of(header, row + ",{v}", QUARTERS[:72]))


def test_days_that_run_backwards_are_not_taken_in_order(read):  # noqa: F811
    with pytest.raises(InputError, match=r"'day'.* looks like a date"):
        read(text_of("day,hour,load", "{t.day},{t.hour},{v}", TIME[48:].append(TIME[24:48]), MW[:48]))


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,load", "{e},{v}"), ("date,clock,load", "{e:%Y-%m-%d},{e:%H:%M},{v}")],
)
def test_times_that_may_be_ends_need_a_label(read, header, row):  # noqa: F811
    content = text_of(header, row)
    with pytest.raises(InputError, match="--time-label end if they are, or else start"):
        read(content)
    assert_is(read(content, time_label="end"))
    assert_is(read(content, time_label="start"), TIME + HOUR)


def test_label_settles_numbered_hours(read):  # noqa: F811
    content = "date,hour,load\n2024-02-01,8,1\n2024-02-01,9,2\n"
    with pytest.raises(InputError, match="from 0 or from 1; give --time-label"):
        read(content)
    assert_is(read(content, time_label="start"), TIME[8:10], [1, 2])
    assert_is(read(content, time_label="end"), TIME[7:9], [1, 2])


@pytest.mark.parametrize("label", ["start", "end"])
def test_label_agrees_with_a_file_that_has_both_ends(read, label):  # noqa: F811
    for header in ("from,to,load", "a,b,load"):
        assert_is(read(text_of(header, "{t},{e},{v}"), time_label=label))


def test_label_moves_hours_and_minutes_by_one_step(read):  # noqa: F811
    row = "{e:%Y-%m-%d},{e.hour},{e.minute},{v}"
    content = text_of("date,hour,minute,load", row, QUARTERS[:72], step=HOUR / 4)
    assert_is(read(content, time_label="end", step_min=15), QUARTERS[:72])


def test_ends_across_a_clock_change(read):  # noqa: F811
    time = pd.date_range("2024-10-26 07:00", periods=72, freq="h", tz="Europe/Berlin")
    assert_is(
        read(text_of(row="{e:%Y-%m-%d %H:%M},{v}", time=time), time_label="end", timezone=time.tz), time
    )


def test_our_own_schedule_may_run_to_midnight():
    scenario = load_scenario(prices=pd.Series(1.0, QUARTERS.append(QUARTERS + 24 * HOUR)), start=1, hours=24)
    frame = Schedule.idle(scenario).to_frame()
    assert read_schedule(frame, scenario).time[0] == QUARTERS[1]
    assert read_schedule(frame, scenario, time_label="end").time[0] == QUARTERS[0]


def test_day_ahead_forecast_on_a_utc_series_needs_the_local_clock():
    prices = pd.DataFrame({"price": MW, "guess": MW}, TIME.tz_localize("UTC"))
    for forecast in ("auction", "synthetic", "guess"):
        with pytest.raises(InputError, match=r"day-ahead forecast .* give --timezone"):
            load_scenario(prices=prices, forecast=forecast)
        for zone in ("UTC", "Europe/Berlin"):
            assert load_scenario(prices=prices, forecast=forecast, timezone=zone).timezone == zone
    assert load_scenario(prices=prices, forecast="persistence").forecast.kind == "persistence"


def test_prices_set_the_step_unless_the_user_does(tmp_path):
    prices = pd.Series(np.arange(96.0), QUARTERS)
    (tmp_path / "river.csv").write_text(text_of("time,inflow", values=np.arange(72)))
    scenario = load_scenario(written(tmp_path, RIVER), prices=prices)
    assert (scenario.step_min, scenario.series.tolist()) == (15, prices.tolist())
    assert scenario.reservoirs[1].inflow_m3s[3:6].tolist() == [0, 1, 1]
    assert load_scenario(prices=prices, step_min=60).series[0] == 1.5
    assert (
        load_scenario(written(tmp_path, {"currency": "step_min = 30\ncurrency"}), prices=prices).step_min
        == 30
    )
    assert load_scenario(load=prices + 15000).step_min == 60


def test_prices_whose_step_changes_keep_the_shortest():
    time = TIME[:24].append(QUARTERS + 24 * HOUR)
    scenario = load_scenario(prices=pd.Series(np.arange(120.0), time))
    assert scenario.series.tolist() == [*np.arange(24).repeat(4), *range(24, 120)]


@pytest.fixture
def gapped(tmp_path):
    """Prices that lack hours 24 to 33."""
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *LINES[1:25], *LINES[35:]]))
    return tmp_path / "prices.csv"


def test_gap_refuses_only_a_window_that_it_is_in(gapped):
    assert load_scenario(prices=gapped, hours=24).series.tolist() == MW[:24].tolist()
    later = load_scenario(prices=gapped, start="2024-02-03", hours=24)
    assert (later.series.tolist(), later.time[0]) == (MW[34:].tolist(), TIME[48])
    for load, options in ((load_scenario, {"hours": 25}), (load_scenario, {}), (load_whole_series, {})):
        with pytest.raises(InputError, match=r"line 26, 'price': .* gap of 10 h from 2024-02-02 00:00"):
            load(prices=gapped, **options)
    assert load_with_schedule(Schedule.idle(later).to_frame(), prices=gapped)[0] == later


def test_gap_in_a_river_or_a_forecast(tmp_path, gapped):
    prices = pd.Series(MW, TIME)
    (tmp_path / "river.csv").write_text(gapped.read_text().replace("price", "inflow"))
    for options in ({"source": written(tmp_path, RIVER)}, {"forecast": gapped}):
        assert load_scenario(prices=prices, start=48, **options).time[0] == TIME[48]
        with pytest.raises(InputError, match="gap of 10 h"):
            load_scenario(prices=prices, **options)


def test_gap_in_one_of_the_renewables():
    frame = pd.DataFrame({"load": MW, "wind": 1.0, "solar": np.where(TIME[30] == TIME, np.nan, 2)}, TIME)
    assert set(load_scenario(load=frame, renewables="wind,solar", hours=24).renewables) == {3}
    with pytest.raises(InputError, match=r"'solar'.*gap of 1 h"):
        load_scenario(load=frame, renewables="wind,solar")


def test_copies_of_the_night_that_the_clocks_go_back(read):  # noqa: F811
    time = pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Berlin")
    lines = text_of(time=time).splitlines()
    assert_is(read("\n".join(lines[:40] + lines[20:]), timezone="Europe/Berlin"), time)


def test_repeated_hour_with_equal_values_is_no_copy(read):  # noqa: F811
    time = pd.date_range("2024-11-02", periods=72, freq="h", tz="America/New_York")
    content = text_of(time=time, values=np.ones(72))
    assert_is(read(content, timezone="America/New_York"), time, np.ones(72))
    with pytest.raises(InputError, match=r"there twice.*--timezone"):
        read(content)


def test_daily_flow_where_midnight_is_skipped(tmp_path):
    (tmp_path / "river.csv").write_text("date,inflow\n2024-09-07,7\n2024-09-08,8\n2024-09-09,9\n")
    prices = pd.Series(50.0, pd.date_range("2024-09-07", periods=71, freq="h", tz="America/Santiago"))
    scenario = load_scenario(written(tmp_path, RIVER), prices=prices, timezone="America/Santiago")
    assert scenario.reservoirs[1].inflow_m3s.tolist() == [7] * 24 + [8] * 23 + [9] * 24
