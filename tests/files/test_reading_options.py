"""Every reading option is honoured or refused by every reader, and advice names what the user can give."""

import pandas as pd
import pytest
from test_series_files import FRAME, MW, TIME, assert_is, read, text_of  # noqa: F401
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import InputError, load_scenario
from psu_env.files.read_options import OF_A_SERIES, ReadOptions
from psu_env.files.scenario.curve_tables import read_hill_chart, read_level_table
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.scenario.sections import FileSpec
from psu_env.files.scenario.sources import Folder
from psu_env.files.schedule_file import load_with_schedule
from psu_env.files.series.quantities import INFLOW, LOAD
from psu_env.files.series.read import read_series

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

VALUES = {
    "column": "level",
    "sheet": "one",
    "unit": "kW",
    "time_label": "end",
    "timezone": "UTC",
    "fill": True,
    "date_order": "day-first",
}
# Each reader with the header of its table, rows for a thing A and for a thing B, and what it makes of A's.
READERS = {
    "hill chart": (
        lambda source: read_hill_chart(source)[1]["discharge_m3s"],
        "head_m;discharge_m3s;efficiency",
        ["290;20;0,8", "290;40;0,9", "330;20;0,8", "330;40;0,9"],
        ["290;30;0,8", "290;60;0,9", "330;30;0,8", "330;60;0,9"],
        [[20, 40], [20, 40]],
    ),
    "level table": (
        read_level_table,
        "volume_mm3;level_m",
        ["0;700", "5;720"],
        ["1;705", "9;730"],
        ([0, 5], [700, 720]),
    ),
    "fleet": (
        lambda source: [unit.name for unit in read_fleet(*source)],
        "name;mw_1;cost_1",
        ["a;5;1"],
        ["b;6;2"],
        ["a"],
    ),
}


def source_of(folder, lines, saved_as="utf-8", **keys):
    (folder / "table.csv").write_text("\n".join(lines), encoding=saved_as)
    return Folder("scenario", folder, ReadOptions()).table(FileSpec(file="table.csv", **keys))


@pytest.mark.parametrize("name", READERS)
def test_where_header_row_and_encoding_are_honoured(tmp_path, name):
    reader, header, first, second, expected = READERS[name]
    lines = [f"kind;{header}", *(f"甲;{row}" for row in first), *(f"乙;{row}" for row in second)]
    keys = {"where": "kind=甲", "header_row": 2, "encoding": "big5"}
    assert reader(source_of(tmp_path, [f"decoy;{header}", *lines], "big5", **keys)) == expected
    if name != "fleet":  # whose rows are units of their own
        with pytest.raises(InputError, match=r"has a curve for each 'kind'.*the key where 'kind=甲'"):
            reader(source_of(tmp_path, lines))


@pytest.mark.parametrize("option", [*OF_A_SERIES, "sheet"])
@pytest.mark.parametrize("name", READERS)
def test_options_that_a_table_cannot_honour_are_refused(tmp_path, name, option):
    reader, header, rows, *_ = READERS[name]
    with pytest.raises(InputError, match=f"leave out the key {option}"):
        reader(source_of(tmp_path, [header, *rows], **{option: VALUES[option]}))


def test_flags_for_every_file_do_not_trouble_a_fleet():
    assert load_scenario(fill=True, timezone="Asia/Taipei", date_order="day-first", decimal="comma").fleet


@pytest.mark.parametrize(
    ("lines", "key", "value"),
    [
        (["inflow", "1", "2"], "time_label", "end"),
        (["inflow", "1", "2"], "timezone", "UTC"),
        (["time,inflow", "2024-02-01 00:00-01:00,1", "2024-02-01 01:00-02:00,1"], "time_label", "end"),
        (["time,inflow", "02/13/2024 00:00,1"], "date_order", "day-first"),
        (["inflow", "1.5"], "decimal", "comma"),
    ],
)
def test_key_that_contradicts_its_series_is_refused(tmp_path, lines, key, value):
    path, options = source_of(tmp_path, lines, **{key: value})
    with pytest.raises(InputError, match=f"leave out the key {key}"):
        read_series(path, INFLOW, options)


@pytest.mark.parametrize("options", [{"sheet": "one"}, {"header_row": 1}], ids=str)
def test_what_is_not_laid_out_in_lines_refuses_their_options(tmp_path, options):
    FRAME.to_parquet(tmp_path / "load.parquet")
    for given in (FRAME, tmp_path / "load.parquet"):
        with pytest.raises(InputError, match="leave out --"):
            read_series(given, LOAD, ReadOptions(**options))


def test_header_row(read, tmp_path):  # noqa: F811
    content = "Report\n\n" + text_of("0,101,102", "{t},1,{v}")
    assert_is(read(content, header_row=3, column="102"))
    with pytest.raises(InputError, match="line 2 is empty; give --header-row"):
        read(content, header_row=2)
    with pytest.raises(InputError, match="--header-row is '0'"):
        read(content, header_row=0)
    pd.DataFrame({0: TIME, 101: 1, 102: MW}).to_excel(tmp_path / "load.xlsx", startrow=2, index=False)
    assert (
        load_scenario(load=tmp_path / "load.xlsx", header_row=3, column="102").series.tolist() == MW.tolist()
    )


def test_advice_names_what_can_be_given_for_that_file(tmp_path):
    path, options = source_of(tmp_path, ["hour,north,south", "0,1,2", "1,1,2"])
    with pytest.raises(InputError, match="give the key column one of 'north', 'south', as in"):
        read_series(path, INFLOW, options)
    with pytest.raises(InputError, match="give --column one of"):
        load_scenario(load=path)
    with pytest.raises(InputError, match="leave one such column in the file"):
        load_scenario(reserve=path)


def test_options_reach_what_was_sold(tmp_path):
    (tmp_path / "sold.csv").write_text("time;ridge\n01/02/2024 05:00;120,125\n")
    options = {"timezone": "Europe/Berlin", "date_order": "day-first", "decimal": "comma"}
    prices = pd.Series(MW, TIME.tz_localize("UTC"))
    scenario = load_scenario("merchant", prices=prices, sold=tmp_path / "sold.csv", **options)
    assert scenario.sold_as("ridge")[0][4] == 120.125


def test_options_of_the_command_line_reach_what_was_sold(tmp_path):
    (tmp_path / "sold.csv").write_text("time,ridge\n01/02/2024 05:00,0\n")
    solve = ["solve", "--scenario", "merchant", "--sold", str(tmp_path / "sold.csv")]
    assert "may be 2024-02-01" in CliRunner().invoke(app, solve).output
    assert (
        "no total inside the window" in CliRunner().invoke(app, [*solve, "--date-order", "day-first"]).output
    )


def test_with_no_other_file_the_options_are_the_schedules(tmp_path):
    (tmp_path / "plan.csv").write_text("time,ridge\ntime,ridge\n2025-05-05 03:00,5\n2025-05-05 04:00,6\n")
    scenario, _ = load_with_schedule(tmp_path / "plan.csv", "merchant", header_row=2, time_label="end")
    assert scenario.time[0] == pd.Timestamp("2025-05-05 02:00")


def test_hill_chart_may_give_the_water_that_each_mwh_lifts(tmp_path):
    lines = ["head_m,discharge_m3s,efficiency,pump_m3_per_mwh", "290,20,0.8,1100", "330,20,0.8,1000"]
    assert read_hill_chart(source_of(tmp_path, lines))[1]["pump_m3_per_mwh"] == [1100, 1000]
