"""`--prices` changes the prices and nothing else, and a time names one instant."""

import numpy as np
import pandas as pd
import pytest
from plant_files import loaded

from psu_env import InputError, Penalties, load_scenario

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
PRICES = pd.Series(np.arange(72.0), pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Berlin"))
OWN_PRICES = {'kind = "market"': 'kind = "market"\nprices = "replaced.csv"'}
PENALTIES = {"[grid]": "[penalties]\nwater_per_mm3 = 5e7\n[grid]"}


def at_top(line):
    return {'currency = "EUR"': f'currency = "EUR"\n{line}'}


def test_a_dated_start_the_currency_and_the_penalties_stay(tmp_path):
    changes = OWN_PRICES | PENALTIES | at_top("start = 2024-10-26T05:00:00")
    scenario = loaded(tmp_path, changes, prices=PRICES)
    assert (scenario.start_row, scenario.currency) == (5, "EUR")
    assert scenario.penalties == Penalties(water_per_mm3=5e7)
    assert loaded(tmp_path, changes, prices=PRICES, start=9).start_row == 9
    for prices, message in ((PRICES[24:], "give a start within that"), ([1.0, 2.0], "has no times")):
        with pytest.raises(InputError, match=message):
            loaded(tmp_path, changes, prices=prices)


def test_a_row_holds_only_on_the_series_that_it_was_written_for(tmp_path):
    assert loaded(tmp_path, OWN_PRICES | at_top("start = 5")).start_row == 0
    assert loaded(tmp_path, at_top("start = 5")).start_row == 5


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        (PENALTIES, "water_per_mm3"),
        ({"units = 2": "units = 2\npump_start_cost = 1"}, "pump_start_cost"),
        ({"units = 2": "units = 2\npump_fee_per_mwh = 1"}, "pump_fee_per_mwh"),
        ({'end = "free"': 'end = "free"\nend_value_per_mm3 = 1'}, "end_value_per_mm3"),
        ({"[grid]": "[reserve]\nprice = 1\n[grid]"}, "the reserve's price"),
        ({"[grid]": "[reserve]\nprice = 'reserve.csv'\n[grid]"}, "the reserve's price"),
    ],
)
def test_two_currencies_are_never_mixed(tmp_path, changes, key):
    (tmp_path / "reserve.csv").write_text("price\n3\n")
    (tmp_path / "own.csv").write_text("price [USD/MWh]\n3\n")
    for options in ({"prices": {"price [USD/MWh]": [1]}}, {"prices": [1], "currency": "USD"}):
        with pytest.raises(InputError, match=f"gives {key} in EUR, and .* says USD"):
            loaded(tmp_path, changes, **options)
    with pytest.raises(InputError, match=f"gives {key} in EUR, and .*own.csv says USD"):
        loaded(tmp_path, changes | {'kind = "market"': 'kind = "market"\nprices = "own.csv"'}, prices=None)
    for options in ({"prices": [1]}, {"prices": {"price [€/MWh]": [1]}}, {"prices": [1], "currency": "EUR"}):
        assert loaded(tmp_path, changes, **options).currency == "EUR"


def test_a_scenario_with_no_money_of_its_own_takes_that_of_the_prices(tmp_path):
    assert load_scenario("taipower", prices={"price [€/MWh]": [1]}).currency == "EUR"
    assert load_scenario("taipower", prices=[1]).currency == "NTD"
    assert load_scenario("merchant", currency="CHF").currency == "CHF"
    assert loaded(tmp_path, {'currency = "EUR"': ""}).currency == ""
    with pytest.raises(InputError, match="is in EUR, and --currency says USD"):
        load_scenario("taipower", prices={"price [€/MWh]": [1]}, currency="USD")


def test_a_time_that_the_clocks_repeat_needs_its_offset(tmp_path):
    twice = r"show twice; write '2024-10-27 02:00\+02:00' or '2024-10-27 02:00\+01:00'"
    outage = {"[grid]": "[[outages]]\nunit = 'hill_1'\nend = 2024-10-27T02:00:00\n[grid]"}
    for changes, start in (
        ({}, "2024-10-27 02:00"),
        (at_top("start = 2024-10-27T02:00:00"), None),
        (outage, 0),
    ):
        with pytest.raises(InputError, match=twice):
            loaded(tmp_path, changes, prices=PRICES, start=start)
    for start, row in (("02:00+02:00", 26), ("02:00+01:00", 27), ("03:00", 28)):
        assert loaded(tmp_path, prices=PRICES, start=f"2024-10-27 {start}").start_row == row


def test_a_bare_time_on_a_series_in_utc_needs_a_timezone(tmp_path):
    in_utc = PRICES.tz_convert("UTC")
    with pytest.raises(InputError, match="is in UTC; give --timezone"):
        loaded(tmp_path, prices=in_utc, start="2024-10-26 06:00")
    for zone, row in (("Europe/Berlin", 6), ("UTC", 8)):
        assert loaded(tmp_path, prices=in_utc, start="2024-10-26 06:00", timezone=zone).start_row == row
