"""What was sold, as a desk writes it down; outages from the command line; and a position under --from."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from round_numbers import plant, with_products

from psu_env import InputError, InputWarning, Sale, Schedule, load_scenario, validate
from psu_env.files.read_options import ReadOptions
from psu_env.files.results import save_result
from psu_env.files.scenario.built_in import built_in_path
from psu_env.files.scenario.position import with_sold
from psu_env.files.scenario.resume import resume

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

PRICES = pd.Series(
    np.arange(192.0), pd.date_range("2024-10-26", periods=192, freq="15min", tz="Europe/Berlin")
)


def market(step_min=60, **options):
    """Its clocks go back after three hours."""
    return load_scenario(prices=PRICES, step_min=step_min, **{"start": "2024-10-27", "hours": 5} | options)


def stated(scenario, name, which=0):
    """By step of the window."""
    values = scenario.sold_as(name)[which][scenario.start_row :]
    return {int(step): values[step] for step in np.flatnonzero(~np.isnan(values))}


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "sold.csv").write_text(text)
        return tmp_path / "sold.csv"

    return written


@pytest.mark.parametrize(
    ("text", "step_min", "sold"),
    [
        ("time,Mingtan [MW]\n2024-10-27 01:00,200\n2024-10-27 03:00,0", 60, {1: 200, 4: 0}),
        ("hour,mingtan,takuan2\n1,,-245\n4,200,", 60, {4: 200}),
        ("hour,mingtan\n1,5\n2,6", 30, {2: 5, 3: 5, 4: 6, 5: 6}),
        ("hour,mingtan\n0.5,5\n3,6", 30, {1: 5, 6: 6}),
        ("time,mingtan\n2024-10-26T21:00Z,1\n2024-10-26T22:00Z,2", 60, {0: 2}),
        ("mingtan\n7\n8", 15, {0: 7, 1: 8}),
        ("hour,mingtan,note\n1,5,peak\n9,6,late", 60, {1: 5, 9: 6}),
        ("hour,mingtan turbine,mingtan pump\n0,80,\n1,,\n2,,100\n3,0,", 60, {0: 80, 2: -100, 3: 0}),
        ("hour,end,mingtan\n1,2,5\n3,3.5,6", 30, {2: 5, 3: 5, 6: 6}),
        (
            "time,end,mingtan (MWh)\n2024-10-27 00:00,01:00,8\n2024-10-27 01:30,02:00,8",
            30,
            {0: 8, 1: 8, 3: 16},
        ),
        ("time,end,mingtan\n45591.875,45592.041666667,5", 60, {0: 5}),  # a spreadsheet's days since 1900
        ("start;end;mingtan\n27.10.2024 01:00;27.10.2024 04:00;5", 60, {1: 5, 2: 5, 3: 5, 4: 5}),
        ("time,end,mingtan\n2024-10-26 23:00,2024-10-27 01:00,5", 60, {0: 5}),
    ],
)
def test_what_was_sold_covers_some_steps(table, text, step_min, sold):
    assert stated(market(step_min, sold=table(text)), "mingtan") == sold


def test_a_price_may_be_given_for_some_rows(table):
    scenario = market(sold=table("hour,mingtan,Price (EUR/kWh)\n0,200,0.09\n1,100,"))
    assert stated(scenario, "mingtan", 1) == pytest.approx({0: 90})


def test_units_count_by_their_sum_and_reserve_holds_for_its_block():
    scenario = with_products([10] * 6, plants=[plant(2)])
    frame = pd.DataFrame({"hour": [1, 4], "p_1": [50, np.nan], "p_2": [60, np.nan], "p.raise": [np.nan, 30]})
    sold = with_sold(scenario, frame, ReadOptions())
    assert stated(sold, "p") == {1: 110} and stated(sold, "p.raise") == {3: 30, 4: 30, 5: 30}


@pytest.mark.parametrize(
    ("text", "step_min", "message"),
    [
        ("hour,mingtan\n0,1\n0.25,2", 60, "line 3: hour 0.25 begins no step"),
        ("time,mingtan\n2024-10-26 01:00,1", 60, "no total inside the window"),
        ("hour,mingtan\n0,1\n0,2", 60, "there twice"),
        ("hour,other\n0,1", 60, "'other' holds figures and is no plant"),
        ("hour,mingtan,takuan\n0,1,2", 60, "did you mean 'takuan2'"),
        ("hour,mingtan,takuan2,sold price\n0,1,2,3", 60, "'sold price' holds figures"),
        ("hour,mingtan_1\n0,1", 60, "no column for 'mingtan_2'"),
        ("hour,mingtan\n0,1\n1,#N/A", 60, "line 3, 'mingtan': '#N/A' is no number"),
        ("hour,mingtan,price\n0,1,#N/A", 60, "'price': '#N/A' is no number"),
        ("hour,mingtan\n1,5", 15, "may last 15 or 60 minutes; add a column named end"),
        ("hour,mingtan\n1,5\n2,5\n2.25,6", 15, "line 2: this row may last 15 or 60"),
        ("hour,mingtan\n0,5\n2,5\n4,6", 60, "may be blocks"),
        ("hour,end,mingtan\n0,2,5\n1,3,5", 60, "line 3: overlaps line 2"),
        ("hour,end,mingtan\n2,1,5", 60, "is not after the row's start"),
        ("hour,end,mingtan\n1,1.5,5", 60, "ends no step"),
    ],
)
def test_no_sale_is_lost_in_silence(table, text, step_min, message):
    with pytest.raises(InputError, match=r"sold\.csv: .*" + message):
        market(step_min, sold=table(text))


def test_an_error_in_a_workbook_is_no_blank(tmp_path):
    pd.DataFrame({"hour": [0, 1], "mingtan": [5, "#N/A"]}).to_excel(tmp_path / "sold.xlsx", index=False)
    with pytest.raises(InputError, match="is no number"):
        market(sold=tmp_path / "sold.xlsx")


@pytest.mark.parametrize(
    ("outage", "out"),
    [
        ("mingtan_2=2024-10-27 00:10..2024-10-27 01:05", [0, 1, 2]),
        ("Mingtan 2=0:40..1:00", [1]),
        ("mingtan_2=1.2..1.6", [2, 3]),
        ("mingtan_2=4.1..", [8, 9]),
        ("mingtan_2=..0.5", [0]),
    ],
)
def test_an_outage_takes_every_step_that_it_touches(outage, out):
    assert np.flatnonzero(~market(30, outage=outage).in_service(["mingtan_2"])).tolist() == out


@pytest.mark.parametrize(
    ("outage", "message"),
    [("mingtan_2", "UNIT=FROM..TO"), ("mingtn_2=1..", "did you mean"), ("mingtan_2=3..1", "a later end")],
)
def test_an_outage_that_makes_no_sense_is_refused(outage, message):
    with pytest.raises(InputError, match=message):
        market(outage=outage)


@pytest.fixture
def earlier(tmp_path):
    """It has sold hours 0 to 2 and 7, and misses the sale of hour 2."""
    scenario = with_products([10, 20, 30, 40, 50, 60], top={"end": "free"})
    position = Sale("p", [0, 1, 2], [80, 80, 80], [71, 72, 73]), Sale("p", [7], [50], [77])
    scenario = replace(scenario, position=position, deviation_per_mwh=5, sold_tolerance_mw=1)
    reserve_mw = np.array([[0, 0]] * 3 + [[20, 0]] * 3)
    schedule = Schedule.of(scenario, [[80], [80.5], [0], [60], [70], [50]], None, reserve_mw)
    save_result(validate(scenario, schedule).dataset, scenario, tmp_path / "result.nc")
    return lambda **options: resume(tmp_path, start=1, prices=np.full(8, 99.0), **options).scenario


def test_what_is_left_of_a_position_is_carried_with_its_prices(earlier):
    scenario = earlier()
    assert stated(scenario, "p") == {0: 80, 1: 80, 6: 50}  # the last lay past the end of the earlier series
    assert stated(scenario, "p", 1) == {0: 72, 1: 73, 6: 77}
    assert (scenario.deviation_per_mwh, scenario.sold_tolerance_mw) == (5, 1)
    assert stated(earlier(step_min=30), "p") == dict.fromkeys(range(4), 80)
    assert not earlier(sold="none").position


def test_an_earlier_plan_is_sold_at_the_prices_that_it_had(earlier, table):
    scenario = earlier(sold_until=4)
    assert stated(scenario, "p") == {0: 80, 1: 0, 2: 60, 6: 50} and stated(scenario, "p", 1)[2] == 40
    assert stated(scenario, "p.raise") == {0: 0, 1: 0, 2: 20, 3: 20, 4: 20}
    scenario = earlier(sold=table("hour,p\n1,70\n3,90"))
    assert stated(scenario, "p") == {0: 80, 1: 70, 3: 90, 6: 50}
    assert stated(scenario, "p", 1) == {0: 72, 1: 73, 3: 50, 6: 77}
    with pytest.raises(InputError, match="not after the new start"):
        earlier(sold_until=1)


def test_a_unit_that_is_out_can_be_called_back(tmp_path):
    scenario = load_scenario("merchant", hours=6, outage="ridge_1=1..")
    save_result(validate(scenario, Schedule.idle(scenario)).dataset, scenario, tmp_path / "result.nc")
    for outage, out in ((None, 6), ("ridge_1=..2", 2), ("ridge_1=4..5", 6)):
        assert (~resume(tmp_path, start=2, outage=outage).scenario.in_service(["ridge_1"])).sum() == out
    with pytest.warns(InputWarning, match="had 'ridge_1' out of service"):
        resume(tmp_path, start=2, source="merchant")


@pytest.mark.parametrize("hours_before", [0, 2])
def test_reserve_that_was_sold_before_the_window_holds_to_its_blocks_end(table, hours_before):
    """The blocks last three hours, and the window starts at 05:00."""
    time = pd.date_range(end="2024-01-01 07:00", periods=3 + hours_before, freq="h").to_numpy("datetime64[s]")
    scenario = with_products([10] * len(time), series_time=time).window(hours_before, 3)
    text = "time,p.raise,price\n2024-01-01 00:00,5,1\n2024-01-01 03:00,20,2\n2024-01-01 06:00,30,3"
    sold = with_sold(scenario, table(text), ReadOptions())
    assert stated(sold, "p.raise") == {0: 20, 1: 30, 2: 30}
    assert validate(sold, Schedule.of(sold, [[60]] * 3)).to_dict()["reserve_income"]["raise"] == 40 + 2 * 90


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,p.raise,p.lower,price\n0,5,5,9", "one column of prices"),
        ("hour,p,p.raise sold\n0,60,5", "'p.raise sold' holds figures"),
    ],
)
def test_no_reserve_or_price_is_lost_in_silence(table, text, message):
    with pytest.raises(InputError, match=message):
        with_sold(with_products([10] * 3), table(text), ReadOptions())


def test_a_block_that_is_sold_in_one_row_keeps_its_price_in_a_later_plan(tmp_path):
    scenario = with_products([10] * 6, position=(Sale("p.raise", [0], [20], [7]),))
    save_result(validate(scenario, Schedule.idle(scenario)).dataset, scenario, tmp_path / "result.nc")
    assert stated(resume(tmp_path, start=1).scenario, "p.raise", 1) == {0: 7, 1: 7}


@pytest.fixture
def of_a_file(tmp_path):
    """Writes a scenario file with these products, and with 200 MW sold in hour 3."""
    shutil.copytree(built_in_path("merchant").parents[1], tmp_path / "data")
    (file,) = (tmp_path / "data").glob("*/merchant.toml")
    (file.parent / "sold.csv").write_text("hour,ridge\n3,200")
    text = f'sold = "sold.csv"\n{file.read_text()}'
    product = '\n[[reserve.products]]\nname = "{}"\ndirection = "up"\nprice = 5\nmax_mw = 50\nblock_h = 4\n'

    def written(*products):
        file.write_text(text + "".join(map(product.format, products)))
        return file

    return written


def test_a_scenario_file_finds_the_sales_and_blocks_of_an_earlier_plan(of_a_file, tmp_path):
    scenario = load_scenario(of_a_file("slow", "fast"), hours=6)
    plan = Schedule.idle(scenario).with_reserve(scenario, [[10, 20]] * 6)
    save_result(validate(scenario, plan).dataset, scenario, tmp_path / "result.nc")
    later = resume(tmp_path / "result.nc", start=scenario.time[2], source=of_a_file("new", "fast", "slow"))
    assert stated(later.scenario, "ridge") == {1: 200}
    assert later.scenario.plants[0].initial_reserve_mw == (None, 20, 10)
