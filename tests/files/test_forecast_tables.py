"""A forecast's values land on the right rows of the series, with the time at which each was issued."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from psu_env import InputError, load_scenario
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.forecast import read_forecast

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

TIME = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Berlin", name="time")
FRAME = pd.DataFrame({"price": np.arange(49.0), "guess": np.arange(49.0) + 100}, TIME)
MARKET = load_scenario(prices=FRAME, column="price", currency="NTD")


def issues(freq="h"):
    """Two issues, at noon, for the autumn's long day; the second is one higher."""
    time = pd.date_range(TIME[24], TIME[-1] + pd.Timedelta("59min"), freq=freq)
    price = (time - TIME[0]) / pd.Timedelta("1h")
    parts = [
        {"issued": TIME[12] - pd.Timedelta(days=1 - n), "time": time, "price": price + n} for n in (0, 1)
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def test_a_column_a_table_or_an_array():
    for given, column, rows in ((FRAME, "guess", range(49)), (FRAME[["guess"]][30:], None, range(30, 49))):
        found = read_forecast(given, MARKET, ReadOptions(column=column))
        assert (found.rows.tolist(), found.issued_s) == (list(rows), None)
        np.testing.assert_array_equal(found.values, found.rows + 100)
    assert read_forecast(np.arange(60.0), MARKET).values.tolist() == list(range(49))


@pytest.mark.parametrize("form", ["offsets", "local", "typed", "unix", "newest issue first"])
def test_issues_across_a_clock_change(tmp_path, form):
    frame = issues()
    if form == "local":
        frame = frame.assign(
            **{name: frame[name].dt.strftime("%d.%m.%Y %H:%M") for name in ("issued", "time")}
        )
    if form == "unix":
        frame["issued"] = [round(issued.timestamp()) for issued in frame["issued"]]
    (frame[::-1] if "newest" in form else frame).to_csv(tmp_path / "issues.csv", index=False)
    found = read_forecast(frame if form == "typed" else tmp_path / "issues.csv", MARKET)
    assert found.rows.tolist() == 2 * list(range(24, 49))
    np.testing.assert_array_equal(found.values, found.rows + np.repeat([0, 1], 25))
    np.testing.assert_array_equal(found.issued_s, TIME[12].timestamp() + np.repeat([-86400, 0], 25))


def test_issues_are_brought_to_the_step_and_blanks_left_out():
    np.testing.assert_allclose(read_forecast(issues("15min"), MARKET).values[:25], np.arange(24, 49) + 0.375)
    time = np.datetime64("2024-10-25T22:00", "s") + np.arange(98) * np.timedelta64(30, "m")
    halves = replace(MARKET, step_min=30, series=np.zeros(98), series_time=time)
    frame = issues()
    frame.loc[1, "price"] = np.nan
    found = read_forecast(frame, halves)
    assert (found.rows[:4].tolist(), found.values[:4].tolist()) == ([48, 49, 52, 53], [24, 24, 26, 26])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.concat([issues(), issues()[:1].assign(price=0.0)]), "two values for this row's time"),
        (issues().drop(columns="time"), "give both issued and time"),
        (FRAME[["guess"]].shift(300, "h"), "none of the times of the prices"),
        (FRAME[["guess"]].shift(30, "min"), "fall between those of the series"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        read_forecast(given, MARKET)
