"""The fleet's columns for ramps and starts, and the thermal units' MW in a schedule's files."""

import numpy as np
import pytest

from psu_env import (
    InputError,
    InputWarning,
    load_result,
    load_scenario,
    read_schedule,
    validate,
    write_schedule,
)
from psu_env.files.results import save_result

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
FLEET = "name,mw_1,cost_1,mw_2,cost_2,{}\ncoal,100,10,400,10,{}\ngas,0,50,500,50\n"


def loaded(folder, columns="ramp_up_mw_h", values="120", **options):
    (folder / "fleet.csv").write_text(FLEET.format(columns, values))
    (folder / "load.csv").write_text("hour,load_mw\n0,300\n1,450\n")
    (folder / "s.toml").write_text('[grid]\nkind = "commitment"\nfleet = "fleet.csv"\nload = "load.csv"\n')
    return load_scenario(folder / "s.toml", **options)


@pytest.mark.parametrize(
    "columns",
    [
        "ramp_up_mw_h,ramp_down_mw_h,start_mw,stop_mw,initial_mw,"
        "startup_cost_1,startup_cost_2,startup_after_h_2",
        "Ramp up [MW/h],Ramp Down,Start MW,stop_mw [MW],Initial MW,"
        "Startup cost 1,STARTUP_COST_2,Startup after h 2",
    ],
)
def test_the_columns_are_read_however_they_are_spelt_and_a_blank_is_no_limit(tmp_path, columns):
    coal, gas = loaded(tmp_path, columns, "120,90,150,160,200,500,900,8").fleet
    assert (coal.ramp_up_mw_h, coal.ramp_down_mw_h) == (120, 90)
    assert (coal.start_mw, coal.stop_mw, coal.initial_mw) == (150, 160, 200)
    assert coal.start_categories == ((0, 500), (8, 900))
    assert not gas.has_ramps and gas.start_categories == ((0, 0),)


def test_a_ramp_for_each_minute_is_converted(tmp_path):
    with pytest.warns(InputWarning, match="to MW/h"):
        assert loaded(tmp_path, "ramp_up [MW/min]", "2").fleet[0].ramp_up_mw_h == 120


@pytest.mark.parametrize(
    ("columns", "values", "words"),
    [
        ("ramp_up [%/min]", "2", "give MW/h"),
        ("ramp_up_mw_h [MW/min]", "2", "give MW/h"),
        ("ramp_up_mw_min", "2", "did you mean ramp_up_mw_h"),
        ("ramp_down_mw_h", "0", "ramp_down_mw_h is 0"),
        ("startup_cost_1,startup_cost_2", "5,9", "startup_after_h_2 has no value"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, columns, values, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, columns, values)


def test_a_merit_order_refuses_the_ramps(tmp_path):
    with pytest.raises(InputError, match="cannot keep the ramps"):
        loaded(tmp_path, grid="merit-order")


@pytest.mark.parametrize("header", ["coal.mw", "Coal.MW", "coal_mw", "coal [MW]"])
def test_a_units_mw_stand_beside_its_commitment(tmp_path, header):
    (tmp_path / "plan.csv").write_text(f"hour,coal,{header},gas\n0,1,250,1\n1,1,,1\n")
    report = validate(loaded(tmp_path), tmp_path / "plan.csv")
    assert report.feasible and report.delivered.thermal_mw.tolist() == [[250, 50], [370, 80]]


def test_mw_with_no_commitment_are_refused(tmp_path):
    (tmp_path / "plan.csv").write_text("hour,coal.mw,gas.mw\n0,250,50\n1,370,80\n")
    with pytest.raises(InputError, match="give 0 or 1"):
        validate(loaded(tmp_path), tmp_path / "plan.csv")


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx", "plan.nc", "result.nc"])
def test_the_mw_survive_every_file(tmp_path, name):
    scenario = loaded(tmp_path)
    report = validate(scenario, {"coal": [1, 1], "coal.mw": [250, 300], "gas": [1, 1]})
    if name == "result.nc":
        save_result(report.dataset, scenario, tmp_path / name)
        assert load_result(tmp_path / name).scenario == scenario
        assert load_result(tmp_path / name).schedule.thermal_mw.tolist() == [[250, 50], [300, 150]]
    else:
        write_schedule(report.delivered, tmp_path / name)
    np.testing.assert_array_equal(
        read_schedule(tmp_path / name, scenario).thermal_mw, [[250, 50], [300, 150]]
    )
