"""Whatever is done to a file, a reader gives a sound value or an InputError."""

import io
import shutil
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_series_files import DATED_FORMS, FRAME, MW, REFUSALS, TIME, UNDATED_FORMS, assert_is, text_of
from test_unit_tables import FLEET, FLEET_CSV, FORMS

from psu_env import InputError, Schedule, load_scenario
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.as_json import scenario_from_json, scenario_to_json
from psu_env.files.scenario.built_in import built_in_path
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.schedule_file import read_schedule
from psu_env.files.series.quantities import INFLOW, LOAD
from psu_env.files.series.read import read_series

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning", "error::RuntimeWarning")

PIECES = [
    *"\n\r\t ,;|\"'.-+:/#=[]{}()\\\0e09TZ²٣負\ufeff",
    *(
        "",
        "nan",
        "inf",
        "1e400",
        "9" * 25,
        "-1",
        "24:00",
        "+25:00",
        "0001-01-01",
        "2250-12-31",
        "Total",
        "time",
        "hour",
        "kW",
    ),
    *("true", "[]", '""', "\n\n", "mw_3", "[[plants]]", "1979-05-27T07:32:00Z"),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10_000),
        st.sampled_from([0, 0, 1, 2, 5, 30, 10_000]),
        st.sampled_from(PIECES) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=4,
)


def damaged(content, edits):
    """Each edit replaces so many bytes, at some place, with a piece."""
    data = content.encode() if isinstance(content, str) else content
    for place, length, piece in edits:
        at = place % (len(data) + 1)
        data = data[:at] + (piece.encode() if isinstance(piece, str) else piece) + data[at + length :]
    return data


def shortened(content):
    return "\n".join(content.split("\n")[:9]) if isinstance(content, str) else content


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    for name in ("taipower", "merchant"):
        shutil.copytree(built_in_path(name).parent, folder, dirs_exist_ok=True)
    return folder / "file"


SERIES = [*DATED_FORMS.values(), *UNDATED_FORMS.values(), *REFUSALS.values()]


@settings(max_examples=250)
@given(
    content=st.sampled_from(SERIES + [shortened(content) for content in SERIES]),
    edits=EDITS,
    quantity=st.sampled_from([LOAD, INFLOW]),
    options=st.sampled_from(
        [ReadOptions(), ReadOptions(fill=True, timezone="Europe/Berlin"), ReadOptions(column="load")]
    ),
)
def test_damaged_series(path, content, edits, quantity, options):
    path.write_bytes(damaged(content, edits))
    with suppress(InputError):
        series = read_series(path, quantity, options)
        series.whole_rows_around(0, len(series.values))
        assert len(series.values) and np.isfinite(series.values).all()
        assert series.seconds is None or (np.diff(series.seconds) == 3600).all()


@settings(max_examples=150)
@given(form=st.sampled_from(sorted(FORMS)), edits=EDITS)
def test_damaged_fleet(path, form, edits):
    path.write_bytes(damaged(FORMS[form](FLEET_CSV), edits))
    with suppress(InputError):
        assert all(np.isfinite(unit.mw + unit.cost_per_mwh).all() for unit in read_fleet(path, ReadOptions()))


@pytest.fixture(scope="module")
def scenario():
    return replace(load_scenario(hours=4), fleet=FLEET)


@settings(max_examples=150)
@given(form=st.sampled_from(sorted(FORMS)), edits=EDITS)
def test_damaged_schedule(path, scenario, form, edits):
    text = Schedule.of(scenario, np.full((4, 10), 135.24), np.ones((4, 3))).to_frame().to_csv()
    path.write_bytes(damaged(FORMS[form](text), edits))
    with suppress(InputError):
        assert read_schedule(path, scenario).unit_names == scenario.unit_names


@settings(max_examples=200)
@given(name=st.sampled_from(["taipower", "merchant"]), edits=EDITS)
def test_damaged_scenario(path, name, edits):
    path.write_bytes(damaged(built_in_path(name).read_bytes(), edits))
    with suppress(InputError):
        assert load_scenario(path).plants


@settings(max_examples=100)
@given(edits=EDITS)
def test_damaged_saved_scenario(scenario, edits):
    with suppress(InputError):
        assert scenario_from_json(damaged(scenario_to_json(scenario), edits).decode(errors="replace")).hours


@settings(max_examples=40)
@given(write=st.sampled_from([FRAME.to_excel, FRAME.to_parquet]), edits=EDITS)
def test_damaged_binary_files(path, write, edits):
    write(buffer := io.BytesIO())
    path.write_bytes(damaged(buffer.getvalue(), edits))
    with suppress(InputError):
        assert not np.isinf(read_series(path, LOAD, ReadOptions()).values).any()


@settings(max_examples=150)
@given(
    separator=st.sampled_from(";\t|"),
    time=st.sampled_from(
        ["{t}", "{t:%d.%m.%Y %H:%M}", "{t:%m/%d/%Y %I:%M %p}", "{t:%d/%m/%Y}~{h}", "{t:%d %b %Y}~{h}:00"]
    ),
    value=st.sampled_from(
        [("MW", "{v}"), ("MW", "{de}"), ("MW", '"{v:,}"'), ("kW", "{kw}"), ("GW", "{gw:.5f}")]
    ),
    title=st.sampled_from(["", "Load, hourly; as metered\n\n", "Made~2024-03-01\nRows~72\n"]),
    footer=st.sampled_from(["", "\nSource: Grid Co\n", "Total~5\n"]),
    newest_first=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_forms_combine(path, separator, time, value, title, footer, newest_first, encoding, line_end):
    order = slice(None, None, -1 if newest_first else 1)
    header = f"{'Date~Hour' if '~' in time else 'Time'}~Höchstlast [{value[0]}]"
    text = title + text_of(header, f"{time}~{value[1]}", TIME[order], MW[order]) + footer
    path.write_bytes(text.replace("~", separator).replace("\n", line_end).encode(encoding))
    assert_is(read_series(path, LOAD, ReadOptions()))
