"""Scenario files and options: every key arrives, and every mistake is named."""

import shutil
import tomllib
import warnings
from dataclasses import replace

import jsonschema
import numpy as np
import pandas as pd
import pytest

from psu_env import InputError, InputWarning, Outage, Penalties, Reserve, Target, load_scenario
from psu_env.files.scenario.as_json import fingerprint
from psu_env.files.scenario.built_in import built_in_names, built_in_path
from psu_env.files.scenario.spec import json_schema
from psu_env.scenario import limits

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")
TOML = built_in_path("taipower").read_text(encoding="utf-8")
LOWER = 'name = "mingtan_lower"'


@pytest.fixture
def edited(tmp_path):
    """The built-in scenario's files with some text replaced, and some added at the end."""
    shutil.copytree(built_in_path("taipower").parent, tmp_path, dirs_exist_ok=True)

    def edit(changes=(), more=""):
        text = TOML
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "taipower.toml").write_text(text + more, encoding="utf-8")
        return tmp_path / "taipower.toml"

    return edit


def warnings_of(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_scenario(*arguments, **options)
    assert all(warning.category is InputWarning and warning.filename == __file__ for warning in caught)
    return "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_scenarios_load_in_silence_and_fit_the_schema(name):
    assert warnings_of(name) == ""
    raw = tomllib.loads(built_in_path(name).read_text(encoding="utf-8"))
    jsonschema.validate(raw, json_schema())
    raw["plants"][0]["uper"] = "lake"
    with pytest.raises(jsonschema.ValidationError, match="uper"):
        jsonschema.validate(raw, json_schema())


def test_taipower():
    scenario = load_scenario()
    assert (scenario.grid, scenario.hours, scenario.currency, len(scenario.fleet)) == (
        "commitment",
        168,
        "NTD",
        54,
    )
    assert scenario.plants[0].unit_types[0].power_mw[1][-1] == pytest.approx(261.576)
    assert [r.end_tolerance_mm3 for r in scenario.reservoirs] == [0.01] * 3
    assert scenario.time[0] == pd.Timestamp("2016-07-09")
    market = load_scenario(grid="market")
    assert (market.fleet, market.series[0], market.currency) == ((), 2620, "NTD")


def test_merchant():
    scenario = load_scenario("merchant")
    upper, (plant,) = scenario.reservoirs[0], scenario.plants
    assert [(kind.count, kind.pump_min_mw) for kind in plant.unit_types] == [(2, None), (2, (100, 106, 112))]
    assert (upper.spill_to, upper.targets) == ("lower_lake", (Target(min_mm3=2.5, daily_at=6),))
    assert (scenario.outages, scenario.reserve) == ((Outage("ridge_2", 56, 88),), Reserve(price=4.0))


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-8", "\r")])
def test_line_ends_and_a_byte_order_mark(edited, encoding, line_end):
    path = edited()
    path.write_bytes((TOML + "# Mm³ für\n").replace("\n", line_end).encode(encoding))
    assert load_scenario(path) == load_scenario(path.parent) == load_scenario()


@pytest.mark.parametrize(("encoding", "line"), [("utf-16", 1), ("cp1252", 2)])
def test_a_scenario_file_is_utf_8(tmp_path, encoding, line):
    (tmp_path / "s.toml").write_bytes("format = 1\n# für\n".encode(encoding))
    with pytest.raises(InputError, match=f"line {line} is not UTF-8"):
        load_scenario(tmp_path / "s.toml")


def test_every_optional_key(edited, tmp_path):
    (tmp_path / "river.csv").write_text(
        "date;a;b [l/s]\n" + "".join(f"{d}.07.2016;0;{d}000\n" for d in range(1, 20))
    )
    top = """start = 2016-07-10T00:00:00
        hours = 48
        head = 2
        points = [6, 1]
        timezone = "Asia/Taipei"
        penalties = { water_per_mm3 = 5e7 }
        reserve = { requirement_mw = 900, duration_h = 2 }
        outages = [
            { unit = "mingtan_5" },
            { unit = "linkou_1", start = "2016-07-10 06:00", end = 2016-07-11 },
        ]"""
    volumes = """initial_level_m = 359
        min_level_m = 352
        max_mm3 = 11
        spill_to = "takuan2_lower"
        inflow_m3s = { file = "river.csv", column = "b" }
        outflow_m3s = 2"""
    ends = """end = 7
        end_tolerance_mm3 = 0.5
        targets = [
            { level_m = 366, hours = [24] },
            { max_level_m = 366, from_hour = 0, to_hour = 2 },
            { volume_mm3 = 5, tolerance_mm3 = 1, daily_at = 7 },
        ]"""
    units = """units = 6
        mixed_modes = true
        available_units = 5
        standby_units = 2
        initial_modes = ["pump", "generate", "off", "off", "off", "off"]"""
    path = edited(
        {"format = 1": top, "initial_mm3 = 6.43": volumes, 'end = "initial"': ends, "units = 6": units}
    )
    scenario = load_scenario(path)
    lower, plant = scenario.reservoirs[1], scenario.plants[0]
    assert (scenario.start_row, scenario.hours, scenario.fixed_range, scenario.points) == (24, 48, 2, (1, 6))
    assert scenario.time[0] == pd.Timestamp("2016-07-09 16:00", tz="UTC")
    assert (lower.initial_mm3, lower.min_mm3, lower.max_mm3, lower.end, lower.outflow_m3s) == (6, 3, 11, 7, 2)
    assert scenario.in_window(lower.inflow_m3s).tolist() == [10] * 24 + [11] * 24
    assert lower.targets == (Target(8.5, 9.5, (24,)), Target(None, 9, (1, 2)), Target(4, 6, (), 7))
    assert [target.is_point for target in lower.targets] == [True, False, True]
    assert (plant.mixed_modes, plant.scheduled_units, plant.initial_modes) == (True, 4, (-1, 1, 0, 0, 0, 0))
    assert (scenario.penalties, scenario.reserve) == (Penalties(water_per_mm3=5e7), Reserve(900.0, 0.0, 2.0))
    assert scenario.outages[1] == Outage("linkou_1", 6, 24, dated=True)
    assert not scenario.in_service(["mingtan_5"]).any()
    assert load_scenario(path, start="2016-07-10 04:00").outages[1] == Outage("linkou_1", 2, 20, dated=True)
    assert [outage.unit for outage in load_scenario(path, grid="market").outages] == ["mingtan_5"]


MISTAKES = [
    (
        "initial_mm3 = 6.43",
        "intial_mm3 = 6.43",
        "reservoir 'mingtan_lower': unknown key 'intial_mm3'; did you mean initial_mm3?",
    ),
    ("[grid]", "[grd]", "unknown key 'grd'; did you mean grid?"),
    (
        "initial_mm3 = 6.43",
        "initial_mm3 = 13",
        "reservoir 'mingtan_lower': initial_mm3 is 13; give a value from 0 to 12",
    ),
    ("initial_mm3 = 6.43", "initial_mm3 = nan", "initial_mm3 is nan; give a finite number"),
    ("initial_mm3 = 6.43", "initial_mm3 = 6,43", "line 18, column 16"),
    ("initial_mm3 = 6.43", "initial_level_m = 375", "initial_level_m is 375; give a level from 345 to 373 m"),
    ("initial_mm3 = 6.43", "initial_level_m = 350\nmin_mm3 = 3", "is 350; give a level from 352 to 373 m"),
    ("initial_mm3 = 6.43", "", "initial_mm3 is missing"),
    ("[264, 258, 252]", "[264, inf, 252]", "plant 'mingtan': pump_mw, value 2 is inf"),
    ("[264, 258, 252]", "[264, 258]", "pump_mw has 2 values; give 3"),
    ("[345, 373]", "[373, 345]", "level_m does not rise"),
    ("[390, 400]", "[400, 390]", "head_edges_m does not rise"),
    ("42.00, 46.00", "47.00, 46.00", "discharge_m3s, range 1 does not rise at value 2"),
    ("3.22, 3.23", "3.22, 2.5", "range 1 does not rise at value 2"),
    ("42.00, 46.00", "46.00", "give a value for each discharge"),
    ("[878, 878, 878]", "[878, 878, 1000]", "in range 3 pump and turbine together make energy"),
    ("units = 6", "units = 6.5", "units is 6.5; give a whole number"),
    ("units = 6", "units = true", "units is true; give a whole number"),
    ("units = 6", f"units = {limits.UNITS_PER_PLANT + 1}", "give a value from 1 to 100"),
    ('end = "free"', 'end = "cyclic"', "end is 'cyclic'; give 'free' or 'initial', or a number"),
    ('end = "free"', "", "reservoir 'sun_moon_lake': end is missing"),
    ('lower = "mingtan_lower"', 'lower = "mingtan_lowr"', "no such reservoir; did you mean 'mingtan_lower'?"),
    ('lower = "mingtan_lower"', 'lower = "sun_moon_lake"', "upper and lower are both"),
    ('name = "takuan2"', 'name = "Mingtan"', "the plant name 'Mingtan' is used twice"),
    (LOWER, LOWER + "\nspill_to = 'mingtan_lower'", "in a circle"),
    (LOWER, LOWER + "\ninflow_m3s = -1", "inflow_m3s is -1; give 0 or more"),
    (LOWER, LOWER + "\nend_value_per_mm3 = 1", 'set end = "free"'),
    (LOWER, LOWER + "\ntargets = [{ min_mm3 = 5, max_mm3 = 4, hours = [3] }]", "target 1: its lowest volume"),
    (LOWER, LOWER + "\ntargets = [{ min_mm3 = 5 }]", "target 1: it applies at no hour"),
    (LOWER, LOWER + "\ntargets = [{ level_m = 5, daily_at = 0 }]", "give a level from 345 to 373 m"),
    (
        LOWER,
        LOWER + "\ntargets = [{ min_mm3 = 5, daily_at = 3 }, { max_mm3 = 4, hours = [27] }]",
        "at hour 27",
    ),
    ('"commitment"', '"comitment"', "did you mean 'commitment'?"),
    ('"fleet.csv"', '"flet.csv"', "flet.csv: no such file; did you mean 'fleet.csv'?"),
    ('fleet = "fleet.csv"', "", "grid: fleet is missing"),
    ('"fleet.csv"', '"C:\\data\\fleet.csv"', "write paths with /"),
    ("[grid]", "[grid]\nhours = 24", "unknown key 'hours'; it belongs at the top"),
    ("units = 6", "units = 6\ninflow_m3s = 2", "it belongs under [[reservoirs]]"),
    (LOWER, LOWER + "\ninflow_m3s = '2.5'", "give a number without quotes"),
    ("[[plants]]", "[plants]", "double brackets"),
    ("[390, 400]", "[390, 400", "a ] or a comma is missing"),
    ("format = 1", "format = 2", "upgrade psu-env"),
    ("format = 1", "timezone = 'Taipei'", "did you mean Asia/Taipei?"),
    ("format = 1", "head = 4", "give a value from 1 to 3"),
    ("format = 1", "penalties = { unserved_per_mwh = 5000 }", "shedding load would pay"),
    ("format = 1", "penalties = { water_per_mm3 = -1 }", "give 0 or more"),
    ("format = 1", "reserve = {}\npenalties = { reserve_per_mwh = 85000 }", "shedding load to hold reserve"),
    ("format = 1", "outages = [{ unit = 'linkou1_' }]", "did you mean 'linkou_1'?"),
    ("format = 1", "outages = [{ unit = 'linkou_1', start_hour = 5, end_hour = 5 }]", "give a later end"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_one_mistake_gets_one_message(edited, old, new, message):
    path = edited({old: new})
    with pytest.raises(InputError) as error:
        load_scenario(path)
    assert str(error.value).startswith(f"{path}: ")
    assert message in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("last", [('"fleet.csv"', '"none.csv"'), ("units = 4", "units = 'four'")])
def test_mistakes_are_reported_together(edited, last):
    changes = {
        "currency": "curency",
        "6.43": "60",
        "[390, 400]": "[390, 380]",
        'lower = "takuan2_lower"': 'lower = "x"',
    }
    with pytest.raises(InputError, match="5 mistakes") as error:
        load_scenario(edited([*changes.items(), last]))
    assert len(str(error.value).splitlines()) == 6


def test_large_scenario_file_is_refused(edited):
    with pytest.raises(InputError, match="4 MiB, which is the limit"):
        load_scenario(edited(more="#" * limits.SCENARIO_FILE_BYTES))


def test_options():
    scenario = load_scenario(
        units="2, 0", standby=[1, 1], head=2, points="3,1", start="11/07/2016 06:00", reserve="900"
    )
    assert [(plant.available_units, plant.standby_units) for plant in scenario.plants] == [(2, 1), (0, 1)]
    assert (scenario.fixed_range, scenario.points, scenario.start_row, scenario.hours) == (2, (1, 3), 54, 114)
    assert scenario.reserve == Reserve(900.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "taipowr"}, "did you mean 'taipower'"),
        ({"grid": "merit"}, "did you mean 'merit-order'"),
        ({"grid": "commitment", "prices": [1]}, "--prices needs a market"),
        ({"load": [1], "prices": [1]}, "cannot both"),
        ({"load": [1, np.nan]}, "load: row 1"),
        ({"load": object()}, "is not a table"),
        ({"source": "merchant", "grid": "merit-order"}, "fleet is missing"),
        ({"units": "6"}, "one number for each plant"),
        ({"units": "7,4"}, "--units for plant 'mingtan' is 7"),
        ({"units": "a,b"}, "whole numbers"),
        ({"head": 0}, "--head is 0"),
        ({"points": "1,7"}, "--points is 7"),
        ({"points": "1,1"}, "each point once"),
        ({"hours": 0}, "--hours is 0"),
        ({"hours": 169}, "has 168 hours"),
        ({"start": "2017-01-01"}, "covers 2016-07-09 00:00 to 2016-07-15 23:00"),
        ({"start": "2016-07-09 00:30"}, "no hour"),
        ({"start": "2016-07-09 00:00Z"}, "--timezone"),
        ({"start": "soon"}, "not a time"),
        ({"start": "2016-07-09", "load": [1]}, "has no times"),
        ({"reserve": "5%"}, "give MW as a plain number"),
        ({"reserve": "nan"}, "finite"),
        ({"reserve": [1, 2]}, "covers rows 0 to 1"),
        ({"timezone": "Europe/Berln"}, "Europe/Berlin"),
        ({"encoding": "hex"}, "--encoding"),
        ({"column": "lod_mw"}, "did you mean 'load'"),
        ({"unit": "furlongs"}, "give MW, kW or GW as --series-unit"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        load_scenario(**options)


def test_whole_series_is_kept_with_a_warning():
    load = np.full(400, 15000.0)
    assert "using 168 of its 400 hours" in warnings_of(load=load)
    assert warnings_of(load=load, hours=168) == warnings_of(load=load, warn_unused_rows=False) == ""
    assert len(load_scenario(load=load).series) == 400


def test_other_series_are_aligned_by_time():
    reserve = pd.Series(np.arange(100.0), pd.date_range("2016-07-10", periods=100, freq="h"))
    scenario = load_scenario(reserve=reserve, start="2016-07-10 05:00", hours=3)
    assert scenario.in_window(scenario.reserve.requirement_mw).tolist() == [5, 6, 7]
    assert scenario.in_window(scenario.series).tolist() == load_scenario().series[29:32].tolist()
    with pytest.raises(InputError, match="reserve: covers 2016-07-10 00:00"):
        load_scenario(reserve=reserve)


def test_suspect_load():
    said = warnings_of(load=[15000, 28209, 27309, 15000, 5000])
    assert "more than the thermal fleet can serve in 2 hours (1-2), by up to 1,000 MW" in said
    assert "less than the must-run units give in hour 4, by up to 144 MW" in said
    said = warnings_of(load=[-15000, -16000])
    assert "is negative in 2 hours" in said and "check the load's sign" in said and "must-run" not in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"[0, 12]": "[0, 0.2]", "6.43": "0.1"},
            "'mingtan_lower' holds 0.2 Mm³, less than one hour's pumping",
        ),
        ({LOWER: LOWER + "\noutflow_m3s = 500"}, "end target of 'mingtan_lower' is out of reach"),
        ({'end = "free"': 'end = "initial"\noutflow_m3s = 1'}, "0.5748 Mm³ too little"),
        ({'end = "free"': 'end = "initial"\ninflow_m3s = 1'}, "0.5748 Mm³ too much"),
        ({"[390, 400]": "[39, 40]"}, "never meets head_edges_m"),
        ({"mw_per_m3s": "power_mw"}, "check level_m and the curves"),
        ({"[345, 373]": "[645, 673]"}, "carries at most 1.01 MW, and its turbines give 3.66"),
        ({"[878, 878, 878]": "[0.88, 0.88, 0.88]"}, "only 0.1% of the pumping energy"),
        ({"[0, 12]": "[0, 12e6]"}, "millions of m³"),
        ({LOWER: LOWER + "\nspill_to = 'sun_moon_lake'"}, "lies above it"),
        ({LOWER: LOWER + "\nend_tolerance_mm3 = 12"}, "free in effect"),
        ({LOWER: LOWER + "\ntargets = [{ volume_mm3 = 1, daily_at = 0 }]"}, "disagrees with end"),
        ({"format = 1": "reserve = { requirement_mw = 9e5 }"}, "more than all units together"),
        ({"format = 1": "outages = [{ unit = 'mingtan_1', start = 2017-07-10 }]"}, "outside the series"),
        ({"[728, 748]": "[28, 48]"}, "swapped"),
        ({'lower = "takuan2_lower"': 'lower = "mingtan_lower"'}, "together make energy"),
    ],
)
def test_suspect_water(edited, changes, message):
    assert message in warnings_of(edited(changes))


def test_daily_refill(edited):
    path = edited({LOWER: LOWER + "\ntargets = [{ volume_mm3 = 'initial', daily_at = 0 }]"})
    assert load_scenario(path).reservoirs[1].targets == (Target(6.43 - 0.01, 6.43 + 0.01, daily_at=0),)
    assert warnings_of(path) == ""
    in_utc = pd.Series(15000.0, pd.date_range("2024-01-01", periods=24, freq="h", tz="UTC"))
    assert "daily_at follows UTC" in warnings_of(path, load=in_utc)
    assert warnings_of(path, load=in_utc, timezone="UTC") == ""


@pytest.mark.parametrize(
    "when",
    [
        "start = 2016-07-10\nend = '2016-07-11 05:00'",
        "end = 2016-07-11",
        "start = 2016-07-13",
        "end_hour = 3",
    ],
)
def test_a_moved_window_has_the_outages_of_a_scenario_loaded_there(edited, when):
    path = edited(more=f"[[outages]]\nunit = 'mingtan_1'\n{when}")
    scenario = load_scenario(path, start=72, hours=24)
    for row in range(0, 168, 24):
        loaded = load_scenario(path, start=row, hours=24)
        assert (scenario.window(row, 24).in_service(["mingtan_1"]) == loaded.in_service(["mingtan_1"])).all()


def test_misspelt_outage_is_refused_in_a_market_too(edited):
    with pytest.raises(InputError, match="did you mean 'mingtan_1'"):
        load_scenario(edited(more="[[outages]]\nunit = 'mingtn_1'"), grid="market")


def test_river_that_the_plants_can_make_up_for_is_not_suspect(edited):
    assert warnings_of(edited({LOWER: LOWER + "\noutflow_m3s = 20"})) == ""


def test_scenarios_built_in_python_keep_the_same_rules():
    scenario = load_scenario()
    plant, unit = scenario.plants[0], scenario.fleet[7]

    def with_type(**changes):
        return {"plants": (replace(plant, unit_types=(replace(plant.unit_types[0], **changes),)),)}

    for message, changes in {
        "series, row 0 is inf": {"series": scenario.series * np.inf},
        "hours is 169": {"hours": 169},
        "does not step by one hour": {"series_time": scenario.series_time[::-1]},
        "needs thermal units": {"fleet": ()},
        "'Mingtan 1' is used twice": {"fleet": (replace(unit, name="Mingtan 1"),)},
        "first column": {"fleet": (replace(unit, name="Time"),)},
        "initial_h is 0": {"fleet": (replace(unit, initial_h=0),)},
        "cost_3 is 2, below cost_2": {"fleet": (replace(unit, cost_per_mwh=(9, 3, 2, 4)),)},
        "a surplus would pay": {"fleet": (replace(unit, cost_per_mwh=(-9e6, 1, 2, 4)),)},
        "only in a market": {"reserve": Reserve(price=1.0)},
        "pump_min_mw, range 3 is 255": with_type(pump_min_mw=(255, 255, 255)),
        "turbine_start_cost is -1": with_type(turbine_start_cost=-1),
        "rising order": {"points": (2, 1)},
    }.items():
        with pytest.raises(InputError, match=message):
            replace(scenario, **changes)
    assert scenario.without_storage().unit_names == ()
    # Water lifted at the lowest head gives more than it took at the highest, and that is no fault.
    assert replace(scenario, **with_type(pump_m3_per_mwh=(1050, 950, 878))).plants[0].units == 6


def test_a_week_is_the_same_problem_however_long_its_file():
    week = np.linspace(-20, 90, 168)
    alone, within = (
        load_scenario("merchant", prices=prices, start=start, currency="EUR")
        for prices, start in ((week, 0), (np.concatenate([[900.0] * 168, week, [-3000.0]]), 168))
    )
    assert alone.penalty_prices == within.penalty_prices
    assert fingerprint(alone) == fingerprint(within)
