"""Schedules as a desk keeps them: a turbine and a pump column for each plant, and blanks for off."""

import numpy as np
import openpyxl
import pytest
from round_numbers import build, plant

from psu_env import InputError, InputWarning, read_schedule

ONE = build([10] * 4, plants=[plant(name="hill")])
TWO = build([10] * 4, plants=[plant(name="hill"), plant(name="pump_dale")])


@pytest.fixture
def sheet(tmp_path):
    def write(*lines):
        (tmp_path / "sheet.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "sheet.csv"

    return write


@pytest.mark.parametrize("pumped", ["100", "-100"])
@pytest.mark.parametrize(
    "headers",
    [
        "Hill turbine (MW),Hill pump (MW)",
        "hill_gen_mw,hill_pump_mw",
        "Hill (generation),Hill (pumping)",
        "Turbine Hill [MW],Pump Hill [MW]",
        "Generation MW,Pumping MW",
        "Turbine,Pump",
        "hill_1 turbine,hill_1 pump",
    ],
)
def test_a_turbine_and_a_pump_column_give_the_net_power(sheet, headers, pumped):
    schedule = read_schedule(sheet(f"hour,{headers}", "0,,", f"1,,{pumped}", "2,80,0", "3,,"), ONE)
    assert schedule.storage_mw[:, 0].tolist() == [0, -100, 80, 0]
    assert schedule.totals == ("hill_1" not in headers)


@pytest.mark.parametrize("headers", ["turbine kW,pump kW", "Hill (turbine) [kW],Hill (pump) [kW]"])
def test_their_units_are_converted(sheet, headers):
    with pytest.warns(InputWarning, match="converted kW"):
        schedule = read_schedule(sheet(f"hour,{headers}", "0,80000,", "1,,100000"), ONE)
    assert schedule.storage_mw[:, 0].tolist() == [80, -100]


def test_a_workbook_may_leave_whole_rows_and_columns_blank(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["hour", "hill turbine", "hill pump", "pump_dale turbine", "pump_dale pump"])
    for row in ([0], [1, None, 100], [2, 80, "-", 60], [3]):
        book.active.append(row)
    book.save(tmp_path / "sheet.xlsx")
    schedule = read_schedule(tmp_path / "sheet.xlsx", TWO)
    assert schedule.storage_mw.tolist() == [[0, 0], [-100, 0], [80, 60], [0, 0]]


def test_blanks_among_net_figures_are_off(sheet):
    schedule = read_schedule(sheet("hour,hill,pump_dale", "0,,", "1,-100,", "2,,70", "3,,"), TWO)
    assert schedule.storage_mw.tolist() == [[0, 0], [-100, 0], [0, 70], [0, 0]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["hour,turbine,pump", "0,80,100"], "line 2, 'pump': '100' stands beside a figure in 'turbine'"),
        (["hour,turbine,pump", "0,-80,"], "is negative"),
        (["hour,turbine,pump", "0,,100", "1,,100", "2,,-100"], "line 4.*differs in sign"),
        (["hour,turbine,pump", "0,80,#N/A"], "is no value"),
        (["hour,hill turbine", "0,80"], "both a turbine and a pump column"),
        (["turbine;pump", "80;", ";", ";100"], "add a time or hour column"),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(sheet, lines, message):
    with pytest.raises(InputError, match=message):
        read_schedule(sheet(*lines), ONE)


def test_a_nan_in_an_array_is_no_blank():
    with pytest.raises(InputError, match="is no value"):
        read_schedule(np.array([[np.nan], [80.0]]), ONE)
