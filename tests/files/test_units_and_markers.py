"""A unit is on the closed list or refused, and a marker for a missing value is never a value."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_series_files import MW, TIME, assert_is, read, text_of  # noqa: F401

from psu_env import InputError, load_scenario, read_schedule
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.series.quantities import INFLOW, LOAD, PRICE, RESERVE_PRICE
from psu_env.files.tables.cells import parse_numbers
from psu_env.files.tables.raw_text import decode

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")


@pytest.mark.parametrize(
    ("header", "quantity", "factor"),
    [
        ("Inflow (10^6 m3)", INFLOW, 1e6 / 3600),
        ("Inflow (10⁶ m³)", INFLOW, 1e6 / 3600),
        ("inflow million m3", INFLOW, 1e6 / 3600),
        ("inflow_1000_m3", INFLOW, 1e3 / 3600),
        ("inflow [1000 m³/h]", INFLOW, 1e3 / 3600),
        ("inflow_l_per_s", INFLOW, 1e-3),
        ("inflow_l_s", INFLOW, 1e-3),
        ("inflow_m3s", INFLOW, 1),
        ("inflow [m3 s-1]", INFLOW, 1),
        ("Price (c€/kWh)", PRICE, 10),
        ("Price c€/kWh", PRICE, 10),
        ("price_ct_kwh", PRICE, 10),
        ("price (euro cents per kWh)", PRICE, 10),
        ("price (p/kWh)", PRICE, 10),
        ("Price in EUR per MWh", PRICE, 1),
        ("price_eur [EUR/kWh]", PRICE, 1000),
        ("LBMP ($/MWHr)", PRICE, 1),
        ("price_eurocent_kwh", PRICE, 10),
        ("price pence per kWh", PRICE, 10),
        ("PriceCtPerKWh", PRICE, 10),
        ("price-ct-kwh", PRICE, 10),
        ("Spot ct/kWh\ntime,price", PRICE, 10),
        ("loadkw", LOAD, 1e-3),
        ("price (EUR)", PRICE, 1),
        ("price (EUR/MW/h)", RESERVE_PRICE, 1),
        ("Total Load [MW] - Germany (DE)", LOAD, 1),
        ("load_kw (actual)", LOAD, 1e-3),
        ("LoadGW", LOAD, 1e3),
        ("Load in W", LOAD, 1e-6),
        ("負載萬瓩", LOAD, 10),
        ("負載MW", LOAD, 1),
        ("Zone C MW", LOAD, 1),
        ("p_mw", LOAD, 1),
    ],
)
def test_listed_units_are_converted(read, header, quantity, factor):  # noqa: F811
    assert_is(read(text_of(header if "time," in header else f"time,{header}"), quantity), values=MW * factor)


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        ("load [p.u.]", LOAD),
        ("load_pu", LOAD),
        ("load_mva", LOAD),
        ("load (scaled)", LOAD),
        ("load (100 MW)", LOAD),
        ("load (MW) x1000", LOAD),
        ('"load (MW, thousands)"', LOAD),
        ("load_mw [kW]", LOAD),
        ("load %", LOAD),
        ("load\n,horsepower", LOAD),
        ("負載十萬瓩", LOAD),
        ("inflow (10^9 m3)", INFLOW),
        ("inflow 10^4 m3", INFLOW),
        ("inflow (acre-ft)", INFLOW),
        ("inflow_gpm", INFLOW),
        ("inflow_mm", INFLOW),
        ("inflow m3/week", INFLOW),
        ("inflow_km3", INFLOW),
        ("price (M€/GWh)", PRICE),
        ("price paise/kWh", PRICE),
        ("price_eur_per_gj", PRICE),
        ("price_gr_per_kwh", PRICE),
        ("price in cents", PRICE),
    ],
)
def test_any_other_unit_is_refused_until_the_true_one_is_given(read, header, quantity):  # noqa: F811
    with pytest.raises(InputError, match="--series-unit"):
        read(text_of(f"time,{header}"), quantity)
    assert_is(
        read(text_of(f"time,{header}"), quantity, unit={LOAD: "MW", PRICE: "$/MWh"}.get(quantity, "m3/s"))
    )


def test_unknown_unit_is_refused_wherever_it_stands(read):  # noqa: F811
    for content, options in (
        (text_of("Unit: 100 MW\ntime,load"), {}),
        (text_of("time,load,unit", "{t},{v},MVA"), {}),
        (text_of(), {"unit": "100 MW"}),
    ):
        with pytest.raises(InputError, match="give MW, kW or GW"):
            read(content, **options)


@pytest.mark.parametrize("marker", [-999, -9999, -9999.9, -99999, 99999, 999999])
@pytest.mark.parametrize("quantity", [LOAD, PRICE, INFLOW], ids=lambda quantity: quantity.name)
def test_marker_is_a_gap(read, marker, quantity):  # noqa: F811
    content = text_of("time,value", values=[10, marker, 30], time=TIME[:3])
    with pytest.raises(InputError, match=r"line 3, 'value': .* marks a missing value.*--fill"):
        read(content, quantity)
    assert read(content, quantity, fill=True).values.tolist() == [10, 20, 30]


def test_nines_among_their_like_are_values(read):  # noqa: F811
    assert read("load\n9950\n9999\n9900\n").values[1] == 9999
    assert read("price\n-950\n-999\n20\n", PRICE).values[1] == -999


@pytest.mark.parametrize(
    ("header", "cell", "message"),
    [("ridge", "-9999", "marks a missing value"), ("ridge [%]", "50", "is in '%'; give MW")],
)
def test_schedules_have_the_same_rules(tmp_path, header, cell, message):
    (tmp_path / "plan.csv").write_text(f"hour,{header}\n0,{cell}\n1,100\n")
    with pytest.raises(InputError, match=message):
        read_schedule(tmp_path / "plan.csv", load_scenario("merchant"))


@pytest.mark.parametrize(
    ("unit", "rate", "is_likely"),
    [
        ("", 9.5, True),
        ("", 0.35, True),
        ("", 9500, False),
        ("", 1800, False),
        ("", 0.0095, False),
        ("[MMBtu/MWh]", 9500, False),
        ("[t/MWh]", 350, False),
        ("[kg/MWh]", 350, True),
        ("[MJ/MWh]", 9500, True),
        ("[MJ/MWh]", 9.5, False),
    ],
)
def test_heat_rates_a_thousand_times_off_are_refused(tmp_path, unit, rate, is_likely):
    (path := tmp_path / "fleet.csv").write_text(
        f"name,mw_1,heat_rate_1 {unit},fuel_price\ngas,100,{rate},2\n"
    )
    if is_likely:
        assert read_fleet(path, ReadOptions())[0].cost_per_mwh == (2 * rate,)
    else:
        with pytest.raises(InputError, match=r"line 2, .* is no heat rate"):
            read_fleet(path, ReadOptions())


def test_fuel_priced_in_cents_is_refused(tmp_path):
    (path := tmp_path / "fleet.csv").write_text("name,mw_1,heat_rate_1,fuel_price [ct/GJ]\ngas,100,9,400\n")
    with pytest.raises(InputError, match="is in 'ct'"):
        read_fleet(path, ReadOptions())


@given(value=st.floats(-1e12, 1e12), thousands=st.sampled_from(["", ",", " ", "'"]))
def test_numbers_are_read_exactly_under_either_mark(value, thousands):
    text = f"{value:,}".replace(",", thousands)
    assert parse_numbers([text], ".")[0] == np.float64(value)
    assert parse_numbers([text.translate(str.maketrans(".,", ",."))], ",")[0] == np.float64(value)


@given(name=st.text("aä€£³#*=−負😀", min_size=1, max_size=6), encoding=st.sampled_from([None, "big5"]))
def test_valid_utf_8_is_never_taken_for_another_encoding(name, encoding):
    assert decode("file", f"{name}\n1\n".encode(), encoding) == f"{name}\n1\n"
