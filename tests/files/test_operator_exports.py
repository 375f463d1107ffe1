"""Look-alikes of operators' exports, with invented figures: each loads right, or names what it needs."""

import json
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from test_series_files import FRAME, MW, TIME, assert_is, read, text_of  # noqa: F401

from psu_env import InputError, InputWarning, load_scenario
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.quantities import LOAD, PRICE
from psu_env.files.series.read import read_series

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

EXPORTS = Path(__file__).parent / "exports"
CASES = {path.parent.name: json.loads(path.read_text()) for path in sorted(EXPORTS.glob("*/expected.json"))}
WINDOW = ("start", "hours")


def subsets(options):
    """Of the options, with each condition of `where` as one of its own."""
    items = [(key, part) for key in options if key not in WINDOW for part in options[key].split(",")]
    for size in range(len(items) + 1):
        for chosen in combinations(items, size):
            joined = {key: ",".join(part for other, part in chosen if other == key) for key, _ in chosen}
            yield joined | {key: options[key] for key in WINDOW if key in options}


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, few) for name, case in CASES.items() for few in subsets(case["options"])],
    ids=str,
)
def test_export_loads_right_or_names_what_is_missing(name, options):
    case = CASES[name]
    missing = [
        f"--{key}".replace("_", "-") for key, value in case["options"].items() if options.get(key) != value
    ]
    with warnings.catch_warnings(record=True, action="always") as notes:
        try:
            scenario = load_scenario(**{case["kind"]: EXPORTS / name / case["file"]}, **options)
        except InputError as error:
            assert any(option in str(error) for option in missing), error
            return
    if name == "every_day_24_hours_local" and missing:  # as it stands, it is a sound file in standard time
        assert any("give --timezone" in str(note.message) for note in notes)
        return
    hourly = scenario.in_window(scenario.series).reshape(-1, scenario.steps_per_hour).mean(axis=1)
    np.testing.assert_allclose(hourly, case["values"], atol=1e-5)
    assert scenario.time[0].isoformat() == case["first_time"]


def test_naming_an_hour_never_reads_the_rows_as_hours():
    for name, column in (("day_in_title_hours_across", "HE 1"), ("day_in_title_labelled_rows", "1")):
        with pytest.raises(InputError, match="--where"):
            read_series(EXPORTS / name / CASES[name]["file"], PRICE, ReadOptions(column=column))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-05-14", 24), ("2024-10-27", 25)])
@pytest.mark.parametrize("layout", ["across", "headerless"])
def test_days_of_23_to_25_numbered_hours(read, day, hours, layout):  # noqa: F811
    time = pd.date_range(day, periods=hours, freq="h", tz="Europe/Madrid")
    if layout == "across":
        rows = pd.DataFrame([MW[:hours], MW[:hours] + 1], ["A", "B"], range(1, hours + 1)).rename_axis("zone")
        text, where = f"Prices for {day}\nPrinted 2024-11-01 09:00\n{rows.to_csv()}", "zone=A"
    else:
        text, where = (
            "PRICES;\n" + "".join(f"{day.replace('-', ';')};{i + 1};{MW[i]};\n" for i in range(hours)),
            None,
        )
    assert_is(read(text, PRICE, where=where, timezone="Europe/Madrid"), time, MW[:hours])


def test_long_day_is_named_with_zones_that_have_it():
    with pytest.raises(InputError, match=r"2024-10-27 has more than 24 hours.*--timezone.*Europe/London"):
        read_series(EXPORTS / "periods_on_a_long_day" / "demand.csv", LOAD, ReadOptions(column="ND"))


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("form", [("time,load", "{t},{v}"), ("date,hour,load", "{t:%Y-%m-%d},{h},{v}")])
def test_every_day_has_24_hours(read, day, form):  # noqa: F811
    wall = pd.date_range(day, periods=72, freq="h")
    time = pd.date_range(wall[0], wall[-1], freq="h", tz="Europe/Paris")
    with pytest.warns(InputWarning, match="left out as filled in|used twice"):
        series = read(text_of(*form, time=wall), timezone="Europe/Paris")
    assert_is(series, time, pd.Series(MW, wall)[time.tz_localize(None)])


def test_odd_offsets_are_mended_and_true_changes_kept(read):  # noqa: F811
    time = pd.date_range("2024-10-25", periods=72, freq="h", tz="Europe/Berlin")
    lines = text_of(row="{t},{v}", time=time).splitlines()
    lines[20:22] = (line.replace("+02:00", "+03:00") for line in lines[20:22])
    with pytest.warns(InputWarning, match=r"line 21: its offset, UTC\+03:00, is odd; 2 such rows"):
        assert_is(read("\n".join(lines)), time)


@pytest.mark.parametrize(
    ("header", "encoding", "factor", "currency"),
    [
        ("Preis [€/MWh]", "cp1252", 1, "EUR"),
        ("price (£/MWh)", "cp1252", 1, "GBP"),
        ("Pris (øre/kWh)", "cp1252", 10, None),
        ("Größe [€/MWh]", "cp1252", 1, "EUR"),
    ],
)
def test_units_survive_old_encodings(read, header, encoding, factor, currency):  # noqa: F811
    series = read(text_of(f"time,{header}").encode(encoding), PRICE)
    assert_is(series, values=factor * MW)
    assert series.currency == currency


@pytest.mark.parametrize(
    ("header", "encoding"), [("実績(万kW)", "cp932"), ("負載(萬瓩)", "big5"), ("实际 万kW", "gbk")]
)
def test_no_unit_is_taken_from_text_that_did_not_decode(read, header, encoding):  # noqa: F811
    content = text_of(f"time,{header}", values=MW / 10).encode(encoding)
    assert_is(read(content, encoding=encoding))
    for garbled in (content.decode("cp1252", "replace"), content.decode("utf-8", "replace")):
        with pytest.raises(InputError, match="--encoding"):
            read(garbled)


@pytest.mark.parametrize(
    ("zone", "name"),
    [(tz.gettz("Europe/Berlin"), "Europe/Berlin"), (tz.tzoffset(None, 3600), "UTC+01:00"), (tz.UTC, "UTC")],
    ids=str,
)
def test_zones_of_dateutil(zone, name):
    series = read_series(FRAME.tz_localize(zone), LOAD, ReadOptions())
    assert_is(series, TIME.tz_localize(zone))
    assert series.zone == name


def test_typed_columns_are_not_parsed(monkeypatch):
    for parser in ("numbers.parse_numbers", "time.written._parsed"):
        monkeypatch.setattr(f"psu_env.files.tables.{parser}", lambda *_: pytest.fail("parsed as text"))
    assert_is(read_series(FRAME, LOAD, ReadOptions()))
    assert read_series(np.float32([0.1]), LOAD, ReadOptions()).values.tolist() == [0.1]
