"""A scenario's step, its renewables, and a fleet priced by its fuel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plant_files import loaded, said_by, written

from psu_env import InputError, Outage, load_scenario
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.as_json import scenario_from_json, scenario_to_json
from psu_env.files.scenario.fleet import read_fleet

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
QUARTERS = pd.Series(np.arange(96.0), pd.date_range("2024-03-30 12:00", periods=96, freq="15min", tz="UTC"))
LOAD = "time,load_mw,wind_mw,solar [GW]\n2024-01-01 00:00,15000,700,0\n2024-01-01 01:00,16000,900,0.2\n"
HEAT = "name,mw_1,heat_rate_1,mw_2,heat_rate_2,fuel_price,co2_per_fuel,co2_price,variable_cost\n"


def test_the_step_comes_from_the_option_or_the_file(tmp_path):
    outage = "[[outages]]\nunit = 'hill_1'\nstart = '2024-03-30 13:45Z'\nend_hour = 2\n[grid]"
    options = {"prices": QUARTERS, "start": "2024-03-30 13:00Z", "hours": 6}
    scenario = loaded(tmp_path, {"[grid]": outage}, step_min=15, **options)
    assert (scenario.steps, scenario.start_row, scenario.outages) == (
        24,
        4,
        (Outage("hill_1", 0.75, 2, True),),
    )
    assert scenario_from_json(scenario_to_json(scenario)) == scenario
    assert loaded(tmp_path, {"[grid]": outage, "currency": "step_min = 15\ncurrency"}, **options) == scenario
    hourly, said = said_by(loaded, tmp_path, step_min=60, **options)
    assert hourly.series[:2].tolist() == [1.5, 5.5] and "--step 15" in said
    with pytest.raises(InputError, match=r"has 23 hours from the start .* and 24 are asked for"):
        loaded(tmp_path, step_min=15, **options | {"hours": 24})


def test_every_series_is_brought_to_the_step(tmp_path):
    (tmp_path / "river.csv").write_text("time,inflow\n2024-03-30T13:00Z,1\n2024-03-30T14:00Z,3\n")
    changes = {'end = "free"': 'end = "free"\ninflow_m3s = "river.csv"'}
    options = {"prices": QUARTERS, "start": "2024-03-30 13:00Z", "hours": 2, "step_min": 30}
    scenario, _ = said_by(loaded, tmp_path, changes, **options)
    assert scenario.in_window(scenario.reservoirs[1].inflow_m3s).tolist() == [1, 1, 3, 3]
    assert scenario.in_window(scenario.series).tolist() == [4.5, 6.5, 8.5, 10.5]


def test_renewables_are_columns_a_file_or_an_array(tmp_path):
    (load := tmp_path / "load.csv").write_text(LOAD)
    (wind := tmp_path / "wind.csv").write_text("time,mw\n2024-01-01 00:00,700\n2024-01-01 01:00,1100\n")
    for renewables in ("wind_mw, solar", ["wind_mw", "solar"], str(wind), wind, [700, 1100]):
        scenario, _ = said_by(load_scenario, load=load, renewables=renewables)
        assert (scenario.series.tolist(), scenario.renewables.tolist()) == ([15000, 16000], [700, 1100])
    assert "left out 'wind_mw', 'solar [GW]'; --renewables" in said_by(load_scenario, load=load)[1]
    assert "left out 'solar [GW]'" in said_by(load_scenario, load=load, renewables="wind_mw")[1]
    for options, message in (
        ({"load": load, "renewables": "wnd"}, "'wnd' is neither a column nor a file"),
        ({"load": load, "renewables": "wind,wind_mw"}, "no column of its own"),
        ({"load": load, "renewables": "load_mw"}, "the load itself"),
        ({"load": load, "renewables": "wnd.csv"}, "no such file"),
        ({"prices": [1], "renewables": [1]}, "no use in a market"),
    ):
        with pytest.raises(InputError, match=message):
            said_by(load_scenario, **options)


def test_a_typical_value_is_saved_only_if_there_is_one():
    scenario = load_scenario("merchant")
    assert scenario_from_json(scenario_to_json(replace(scenario, typical_value=7.0))).typical_value == 7.0


def test_renewables_in_the_file(tmp_path):
    (tmp_path / "load.csv").write_text(LOAD.replace("GW", "MW"))
    (tmp_path / "fleet.csv").write_text("name,mw_1,cost_1\ngas,15500,50\n")
    grid = '"merit-order"\nfleet = "fleet.csv"\nload = "load.csv"\nrenewables = ["wind_mw", "solar"]\n'
    scenario = load_scenario(written(tmp_path, {'"market"': grid + "curtailment_per_mwh = 5"}))
    assert (scenario.renewables.tolist(), scenario.curtailment_per_mwh) == ([700, 900.2], 5)
    assert scenario_from_json(scenario_to_json(scenario)) == scenario
    assert not load_scenario(tmp_path / "hill.toml", prices=[1], currency="EUR").has_renewables
    with pytest.raises(InputError, match="so a surplus would pay"):
        load_scenario(
            written(
                tmp_path, {'"market"': grid + "curtailment_per_mwh = 60\n[penalties]\nsurplus_per_mwh = 50"}
            )
        )


def fleet_of(tmp_path, text, **options):
    (tmp_path / "fleet.csv").write_text(text)
    return read_fleet(tmp_path / "fleet.csv", ReadOptions(**options))


def test_heat_rates_give_the_costs(tmp_path):
    rows = "gas,100,9,200,7,4,0.05,80,3,\ncoal,300,10,,,2,,,,\nhydro,50,,,,,,,,1.5\n"
    fleet = fleet_of(tmp_path, HEAT.replace("\n", ",cost_1\n") + rows)
    assert [unit.cost_per_mwh for unit in fleet] == [(75, 59), (20,), (1.5,)]
    header = "name,mw_1,Heat rate 1 [MMBtu/MWh],Fuel price [$/MMBtu],VOM [$/MWh]\n"
    assert fleet_of(tmp_path, header + "gas,100,9,4,3\n")[0].cost_per_mwh == (39,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAT + "gas,100,9,200,7,,,,\n", "fuel_price has no value"),
        (HEAT + "gas,100,9,200,,4,,,\n", "heat_rate_2 has no value"),
        (HEAT + "gas,100,9,200,7,4,0.05,,\n", "co2_per_fuel goes with co2_price"),
        (HEAT + "gas,100,-9,200,7,4,,,\n", "heat_rate_1 is -9"),
        ("name,mw_1,heat_rate_1\ngas,100,9\n", "has no column fuel_price"),
        ("name,mw_1,cost_1,heat_rate_1,fuel_price\ngas,100,30,9,4\n", "has both cost_1 and heat_rate_1"),
        ("name,mw_1,heat_rate_1 [Btu/kWh],fuel_price\ngas,100,9000,4\n", "is not per MWh"),
        ("name,mw_1,heat_rate_1 [GJ/MWh],fuel_price [$/MMBtu]\ngas,100,9,4\n", "fuel in different units"),
        ("name,mw_1,heat_rate_1,fuel_price,co2_prize\ngas,100,9,4,80\n", "did you mean co2_price"),
    ],
)
def test_wrong_heat_rates(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        fleet_of(tmp_path, text)


def test_a_minimum_time_between_steps_is_said_to_be_rounded_up(tmp_path):
    text = "name,mw_1,cost_1,min_up_h,min_down_h\ngas,100,30,2.5,0\n"
    (unit,) = fleet_of(tmp_path, text, step_min=15)
    assert (unit.min_up_h, unit.min_down_h) == (2.5, 0.25)
    assert "'min_up_h' is rounded up" in said_by(fleet_of, tmp_path, text)[1]
