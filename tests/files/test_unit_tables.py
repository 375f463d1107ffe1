"""Fleets and schedules in every form, and the round trip of what is written."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env import InputError, InputWarning, Outage, Schedule, ThermalUnit, load_scenario
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.schedule_file import (
    load_with_schedule,
    read_schedule,
    write_schedule,
)

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

FLEET = (
    ThermalUnit("核一", (636.0,), (340.5,), "nuclear", must_run=True),
    ThermalUnit("林口 1", (360.0, 1200.5), (1262.0, 966.0), "coal", False, 24, 12, 4800000.0, 480000.0),
    ThermalUnit("gas", (21.0, 37.0), (8544.0, 6048.25), "lng", False, 2, 1, 35000.0, 0.0),
)
FLEET_CSV = """name,fuel,must_run,min_up_h,min_down_h,startup_cost,shutdown_cost,mw_1,cost_1,mw_2,cost_2
核一,nuclear,1,1,1,0,0,636,340.5,,
林口 1,coal,0,24,12,4800000,480000,360,1262,1200.5,966
gas,lng,0,2,1,35000,0,21,8544,37,6048.25
"""
ENDINGS = ["csv", "tsv", "xlsx", "parquet", "nc"]


def german(text):
    return text.replace(",", ";").replace(".", ",")


def with_header(text, change):
    header, _, body = text.partition("\n")
    return f"{change(header)}\n{body}"


def units_under(header):
    return ",".join(
        "MW" if name.startswith(("mw", "mingtan", "takuan")) else "" for name in header.split(",")
    )


def reversed_columns(text):
    return "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())


# Each turns a clean CSV text into another form of the same table.
FORMS = {
    "clean": lambda text: text,
    "german": german,
    "tabs in utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "header as words": lambda text: with_header(text, lambda header: header.replace("_", " ").title()),
    "reversed": reversed_columns,
    "titles and footers": lambda text: (
        f"Plan for 2024\nunit,MW\nmade,2024-01-05\n\n{text}Total,,5,7\nSource: Grid Co\n"
    ),
    "units row": lambda text: with_header(text, lambda header: header + "\n" + units_under(header)),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "extra column": lambda text: with_header(
        text.replace("\n", ",ok\n"), lambda header: header[:-2] + "remark"
    ),
    "trimmed rows": lambda text: text.replace(",,\n", "\n"),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_fleet_forms(saved, form):
    assert read_fleet(saved(FORMS[form](FLEET_CSV)), ReadOptions()) == FLEET


def test_fleet_in_other_files(saved, tmp_path):
    frame = pd.read_csv(saved(FLEET_CSV)).astype({"must_run": bool})
    frame.to_excel(tmp_path / "fleet.xlsx", index=False)
    frame.to_parquet(tmp_path / "fleet.parquet")
    frame.set_index("name").to_xarray().to_netcdf(tmp_path / "fleet.nc", engine="h5netcdf")
    thousands = saved(
        german(FLEET_CSV).replace("4800000", "4.800.000").replace("35000", "35.000").replace("1262", "1.262")
    )
    for source in (frame, thousands, *(tmp_path / f"fleet.{ending}" for ending in ("xlsx", "parquet", "nc"))):
        assert read_fleet(source, ReadOptions()) == FLEET


def test_fleet_as_people_type_it(saved):
    header = "Generator,Fuel type,Must run?,Minimum up time (h),MDT,Start-up cost (NTD),Shut down cost"
    text = FLEET_CSV.replace(FLEET_CSV.partition(",mw_1")[0], header).replace(",,\n", ",0,0\n")
    text = text.replace("gas,", "Subtotal,,,,,,,996,1602\n# retired,oil,0,1,1,0,0,5,5\nPeak,")
    with pytest.warns(InputWarning, match="left out 'Subtotal', '# retired'"):
        assert read_fleet(saved(text), ReadOptions()) == (*FLEET[:2], replace(FLEET[2], name="Peak"))


def test_formula_with_no_result_is_not_a_blank(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "mw_1", "cost_1", "mw_2", "cost_2"])
    book.active.append(["gas", 10, 50, "=2*B2", "=C2"])
    book.save(tmp_path / "fleet.xlsx")
    with pytest.raises(InputError, match=r"row 2, 'mw_2': '=2\*B2' is a formula with no result"):
        read_fleet(tmp_path / "fleet.xlsx", ReadOptions())


def test_fleet_defaults_history_and_fuels(saved):
    fleet = read_fleet(
        saved("name,mw_1,cost_1,initial_h,fuel\n101,5,1,-3,Coal\n102,5,1,,coal\n103,5,1,2,coal\n"),
        ReadOptions(),
    )
    assert fleet[0] == ThermalUnit("101", (5.0,), (1.0,), "coal", initial_h=-3)
    assert [unit.initial_h for unit in fleet] == [-3, None, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("startup_cost", "startup_cst", "'startup_cst' is unknown; did you mean startup_cost"),
        (",cost_2\n", ",remark\n", "no column cost_2"),
        ("21,8544,37", "21,8544,20", r"line 4 \('gas'\): mw_k does not rise"),
        ("37,6048.25", "37", "line 4 .* cost_2 has no value"),
        ("37,6048.25", "37,6048,25", "line 4: it has 12 fields"),
        ("35000", "NaN", "line 4, 'startup_cost': 'NaN' is not a number"),
        ("35000", "-1", "startup_cost is -1"),
        ("lng,0", "lng,2", "neither 0 nor 1"),
        ("gas,", "林口_1,", "used twice"),
        ("min_up_h", "min_up (min)", "is in 'min'; give hours"),
        ("startup_cost", "startup_cost (k$)", "give money for each start"),
        ("startup_cost", "startup_cost [EUR/MW]", "give money for each start"),
        ("cost_1", "cost_1 ($/h)", "give money per MWh"),
    ],
)
def test_fleet_refusals(saved, old, new, message):
    with pytest.raises(InputError, match=r"table\.csv: .*" + message):
        read_fleet(saved(FLEET_CSV.replace(old, new)), ReadOptions())


@pytest.fixture(scope="module")
def scenario():
    return replace(load_scenario(start=24, hours=30), fleet=FLEET)


def random_schedule(scenario):
    rng = np.random.default_rng(0)
    mw = rng.normal(0, 200, (scenario.hours, 10)) * rng.integers(0, 2, (scenario.hours, 10))
    return Schedule.of(scenario, mw, rng.integers(0, 2, (scenario.hours, len(scenario.thermal_names))))


def assert_same(schedule, expected):
    pd.testing.assert_frame_equal(
        schedule.to_frame(), expected.to_frame(), check_exact=True, check_freq=False
    )


@pytest.mark.parametrize("form", FORMS)
def test_schedule_forms(saved, scenario, form):
    schedule = random_schedule(scenario)
    assert_same(read_schedule(saved(FORMS[form](schedule.to_frame().to_csv())), scenario), schedule)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "UTC+08:00", "no times"])
def test_schedule_round_trip_is_exact(tmp_path, scenario, ending, zone):
    time = np.datetime64("2024-10-25T12:00:00") + np.arange(168).astype("timedelta64[h]")
    scenario = (
        replace(scenario, series_time=None)
        if zone == "no times"
        else replace(scenario, series_time=time, timezone=zone)
    )
    write_schedule(random_schedule(scenario), tmp_path / f"schedule.{ending}")
    assert_same(read_schedule(tmp_path / f"schedule.{ending}", scenario), random_schedule(scenario))


@pytest.mark.parametrize("ending", ENDINGS)
def test_odd_names_stay_text_and_come_back(tmp_path, scenario, ending):
    names = [
        "=SUM(A1)",
        "+a",
        "-b",
        "@c",
        "'=d",
        'e,"f";g/h',
        "date",
        "7",
        "i\x1b[31m",
        "Total",
        "j\nk",
        "l (kW)",
        "row",
    ]
    scenario = replace(scenario, fleet=tuple(replace(FLEET[2], name=name) for name in names))
    path = tmp_path / f"schedule.{ending}"
    write_schedule(random_schedule(scenario), path)
    assert_same(read_schedule(path, scenario), random_schedule(scenario))
    if ending == "csv":
        assert ",'=SUM(A1),'+a,'-b,'@c,''=d," in path.read_text(encoding="utf-8")
    if ending == "xlsx":
        cell = openpyxl.load_workbook(path).active["L1"]
        assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")


@settings(max_examples=25)
@given(mw=st.lists(st.floats(-990, 990) | st.sampled_from([135.245, 1.234]), min_size=10, max_size=10))
def test_any_power_survives_text(tmp_path_factory, scenario, mw):
    for ending in ("csv", "tsv"):
        path = tmp_path_factory.mktemp("round") / f"schedule.{ending}"
        write_schedule(Schedule.of(scenario.window(0, 1), [mw]), path)
        assert read_schedule(path, scenario).storage_mw.tolist() == [mw]


def test_schedule_from_python_objects(scenario):
    schedule = random_schedule(scenario)
    frame = schedule.to_frame()
    for source in (frame, frame.iloc[::-1, ::-1], frame.to_numpy(), frame.to_xarray()):
        assert_same(read_schedule(source, scenario), schedule)
    assert read_schedule(schedule.storage_mw, scenario).thermal_on is None


def test_must_run_units_may_be_left_out(scenario):
    scenario = replace(scenario, outages=(Outage("核一", 2, 5),))
    schedule = read_schedule(random_schedule(scenario).to_frame().drop(columns="核一"), scenario)
    assert np.flatnonzero(~schedule.thermal_on[:, 0]).tolist() == [2, 3, 4]


def test_thermal_columns_are_ignored_without_commitment(scenario):
    with pytest.warns(InputWarning, match="ignored its thermal columns"):
        schedule = read_schedule(random_schedule(scenario).to_frame(), replace(scenario, grid="merit-order"))
    assert schedule.thermal_on is None


@pytest.mark.parametrize("joint", [" #", " Unit ", "_0", "#"])
def test_units_numbered_in_other_ways(scenario, joint):
    frame = random_schedule(scenario).to_frame().rename(columns=lambda name: name.replace("_", joint))
    assert_same(read_schedule(frame, scenario), random_schedule(scenario))


def test_actions_in_place_of_power_are_suspect(scenario):
    with pytest.warns(InputWarning, match="if they are actions"):
        read_schedule(np.full((30, 10), 0.8), scenario)


def test_kilowatts_are_converted(scenario):
    frame = pd.DataFrame({f"{name} [kW]": [135240] for name in scenario.unit_names})
    assert read_schedule(frame, scenario).storage_mw.tolist() == [[135.24] * 10]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="mingtan_2"), "no column for 'mingtan_2'"),
        (lambda f: f.rename(columns={"mingtan_2": "mingtn_2"}), "is 'mingtn_2' misspelt"),
        (lambda f: f.drop(columns="gas"), "every thermal unit that is not must-run, or no thermal columns"),
        (lambda f: f.assign(mingtan_7=1.0), "'mingtan_7', and the plant has 6 units"),
        (lambda f: f.assign(**{"Mingtan 1": 1.0}), "two columns for 'mingtan_1'"),
        (lambda f: f.assign(mingtan_1="#N/A"), "line 2, 'mingtan_1': '#N/A' is no value"),
        (lambda f: f.iloc[:, :1].set_axis(["mingtan"], axis=1), "no column for 'takuan2'; .* each plant"),
        (
            lambda f: f.iloc[:, 6:].assign(mingtan=0.0),
            "every plant by its units, or every plant by its total",
        ),
        (lambda f: f.resample("7min").ffill(), "7 minutes apart; give steps of"),
        (lambda f: f.assign(gas=0.5), "neither 0 nor 1"),
        (lambda f: f.drop(f.index[5]), "gap: 2016-07-10 05:00 should come next"),
        (lambda f: f.resample("10min").ffill(), "10 minutes apart .* never averaged.*step_min=10"),
        (lambda f: f.shift(140, "h"), "has 2016-07-16 00:00, which the series lacks"),
        (lambda f: f.tz_localize("UTC"), "has times in UTC, and the series has local ones; give --timezone"),
        (lambda f: f.set_axis(pd.RangeIndex(24, 54, name="hour")), "begins at hour 24"),
        (lambda f: pd.concat([f] * 5, ignore_index=True), "has 150 hours, and the series has 144"),
    ],
)
def test_schedule_refusals(saved, scenario, change, message):
    with pytest.raises(InputError, match=r"table\.csv: .*" + message):
        read_schedule(saved(change(random_schedule(scenario).to_frame()).to_csv()), scenario)


def test_schedule_sets_the_window(scenario):
    later = scenario.window(100, 7)
    frame = Schedule.idle(later).to_frame()
    assert load_with_schedule(frame)[0] == load_scenario(start=100, hours=7)
    assert load_with_schedule(frame.reset_index(drop=True), start=3)[0] == load_scenario(start=3, hours=7)
    for option in ({"start": 3}, {"hours": 8}):
        with pytest.raises(InputError, match="leave out --"):
            load_with_schedule(frame, **option)


def test_local_schedule_against_utc_prices_needs_a_timezone():
    prices = pd.Series(np.arange(48.0), pd.date_range("2024-07-01", periods=48, freq="h", tz="UTC"))
    frame = pd.DataFrame(
        0.0, pd.date_range("2024-07-01 12:00", periods=3, freq="h"), load_scenario().unit_names
    )
    with pytest.raises(InputError, match="has local times, and the series is in UTC; give --timezone"):
        load_with_schedule(frame, prices=prices)
    assert load_with_schedule(frame, prices=prices, timezone="Europe/Berlin")[0].start_row == 10
    assert load_with_schedule(frame, prices=prices, timezone="UTC")[0].start_row == 12
