"""A series saved in any usual form gives the clean file's values; an ambiguous one says what settles it."""

import gzip
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from psu_env import InputError, InputWarning
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.quantities import INFLOW, LOAD, PRICE
from psu_env.files.series.read import read_series, series_of, series_table
from psu_env.scenario import limits

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

TIME = pd.date_range("2024-02-01", periods=72, freq="h", name="time")
MW = 16000.25 + 37.5 * (np.arange(72) * 7 % 31)
HOUR = pd.Timedelta(hours=1)


def text_of(header="time,load_mw", row="{t:%Y-%m-%d %H:%M},{v}", time=TIME, values=MW, step=HOUR):
    rows = [
        row.format(
            t=t,
            e=t + step,
            v=v,
            i=i,
            h=t.hour + 1,
            de=f"{v:,.2f}".translate(str.maketrans(".,", ",.")),
            kw=v * 1000,
            gw=v / 1000,
        )
        for i, (t, v) in enumerate(zip(time, values, strict=True))
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, quantity=LOAD, near=None, **options):
        path = tmp_path / "series.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        series = series_of(series_table(path, quantity, ReadOptions(**options)), quantity, near)
        series.whole_rows_around(0, len(series.values))
        return series

    return read


def assert_is(series, time=TIME, values=MW):
    np.testing.assert_allclose(series.values, values, rtol=1e-14)
    if time is None:
        assert series.seconds is None
    else:
        np.testing.assert_array_equal(series.seconds, time.as_unit("s").asi8)


CLEAN = text_of()
LINES = CLEAN.splitlines()
CHINESE = text_of("時間,負載(MW)")
DATED_FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": text_of("Zeit;Last [MW]", "{t:%d.%m.%Y %H:%M};{de}"),
    "tabs": CLEAN.replace(",", "\t"),
    "a space after each comma": text_of("time, hours, load", "{t}, 1, {v}").replace("hours", "zone"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces, date and clock apart": text_of("date time load", "{t:%Y-%m-%d %H:%M} {v}"),
    "markdown": text_of("| time | load |\n|---|---:|", "| {t} | {v} |"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted thousands": text_of(row='{t},"{v:,}"'),
    "quoted decimal commas": text_of(row='{t},"{de}"'),
    "swiss thousands": text_of("time;load", "{t};{v:_}").replace("_", "'"),
    "narrow spaces": text_of("time;load", "{t};{de}").replace(".", "\u202f"),
    "exponents": text_of(row="{t},{v:.8E}"),
    "unit beside each": text_of("time,load", "{t},{kw} kW"),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "utf-16": CHINESE.replace(",", "\t").encode("utf-16"),
    "windows-1252": text_of("Zeit,Netzlast Österreich [MW]").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no header": text_of(""),
    "numpy header": "# " + CLEAN,
    "titles": "Load report, week 5\nExported,2024-03-01\nYear,2024\nSource,Grid Co\n\n" + CLEAN,
    "a date for a title": "2024-02-01\n" + CLEAN,
    "group names": "when,system\n" + CLEAN,
    "units row": text_of("time,load\n,kW", "{t},{kw}"),
    "units row under unknown names": text_of("Zeitpunkt;Wert\n[TT.MM.JJJJ];[GW]", "{t};{gw:.6f}"),
    "dashes for units": text_of("time,load_mw\n,-"),
    "unit in the title": text_of("Unit: GW\ntime,load", "{t},{gw}"),
    "ten thousand kW": text_of("時間,負載(萬瓩)", values=MW / 10),
    "empty rows": "\n\n,\n".join(LINES),
    "footers": CLEAN + "Total,1192000\nPeak,17125\n\nSource: Grid Co, all rights reserved\n(72 rows)\n",
    "a dated footer": CLEAN + "\n2024-03-01 09:00,exported\n",
    "comments": "\n".join([LINES[0], "# checked", *LINES[1:30], "# second part, estimated", *LINES[30:]]),
    "joined files that overlap": "\n".join([*LINES[:31], LINES[0], *LINES[25:]]),
    "a row of types": text_of("time,load\nDate,Number"),
    "a title with many fields": "a,b,c,d,e\n" + CLEAN,
    "a header on two lines": text_of('time,"load\n[kW]"', "{t},{kw}"),
    "a summary with its own header": CLEAN + "Date,Summary\n2024-02-01 00:00,Total (MWh)\n",
    "months as 202402": text_of("ref,day,hour,load", "{t:%Y%m},{t.day},{t.hour},{v}"),
    "joined files": "\n".join([*LINES[:25], LINES[0], *LINES[25:]]),
    "shouted header": text_of(" TIME , Load (MW) "),
    "reversed columns": text_of("load_mw,time", "{v},{t}"),
    "pandas index": text_of(",time,load", "{i},{t},{v}"),
    "other columns": text_of("time,Demand,temperature,note", "{t},{v},{i},fine"),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "shuffled": "\n".join([LINES[0], *LINES[2::2], *LINES[1::2]]),
    "day first": text_of(row="{t:%d/%m/%Y %H:%M},{v}"),
    "month first": text_of(row="{t:%m/%d/%Y %I:%M:%S %p},{v}"),
    "two-digit years": text_of(row="{t:%d/%m/%y %H:%M},{v}"),
    "two-digit years first": text_of(row="{t:%y/%m/%d %H:%M},{v}"),
    "month names": text_of(row='"{t:%a, %b %d, %Y %I %p}",{v}'),
    "day and month name": text_of(row="{t:%d-%b-%y %H:%M},{v}"),
    "clock first": text_of(row="{t:%H:%M %d.%m.%Y},{v}"),
    "compact": text_of(row="{t:%Y%m%d%H%M},{v}"),
    "iso basic": text_of(row="{t:%Y%m%dT%H%M%S},{v}"),
    "milliseconds": text_of(row="{t:%Y-%m-%dT%H:%M:%S}.000,{v}"),
    "taiwanese years": text_of(row="113/{t:%m/%d %H:%M},{v}"),
    "chinese dates": text_of(row="{t:%Y年%m月%d日 %p %I:%M},{v}").replace("AM", "上午").replace("PM", "下午"),
    "midnight with no clock": CLEAN.replace(" 00:00", ""),
    "day numbers": "time,load\n" + "".join(f"{45323 + i / 24:.5f},{v}\n" for i, v in enumerate(MW)),
    "date and clock": text_of("Date,Time,Load", "{t:%Y-%m-%d},{t:%H:%M},{v}"),
    "date and hour": text_of("date,hour,load", "{t:%Y-%m-%d},{t.hour},{v}"),
    "hours 1-24": text_of("Delivery Date,Hour Ending,MW", "{t:%m/%d/%Y},{h},{v}"),
    "hours H1-H24": text_of("date,hour,load", "{t:%Y%m%d},H{h},{v}"),
    "clock to 24:00": text_of("date,time,load", "{t:%Y-%m-%d},{h:02d}:00,{v}"),
    "stamps to 24:00": text_of(row="{t:%Y-%m-%d} {h:02d}:00,{v}"),
    "midnight spelt 24:00": "time,load\n"
    + "".join(f"{t - HOUR:%Y-%m-%d} {(t - HOUR).hour + 1}:00,{v}\n" for t, v in zip(TIME, MW, strict=True)),
    "interval ends": text_of("IntervalEnd,load", "{e},{v}"),
    "four columns": text_of("Year,Month,Day,Hour,Load", "{t.year},{t.month},{t.day},{h},{v}"),
    "merged dates": "date,hour,load\n"
    + "".join(f"{'' if t.hour else t.date()},{t.hour},{v}\n" for t, v in zip(TIME, MW, strict=True)),
    "a row a day": pd.DataFrame(MW.reshape(3, 24), TIME[::24].rename("Date"), range(1, 25)).to_csv(),
    "a row a day, with clocks": pd.DataFrame(
        MW.reshape(3, 24), TIME[::24], TIME[:24].strftime("%H:%M")
    ).to_csv(),
    "dates alone": text_of("date,load", "{t:%Y-%m-%d},{v}"),
    "intervals": text_of("MTU (CET/CEST),Load", "{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M},{v}"),
    "iso intervals": text_of(row="{t:%Y-%m-%dT%H:%M}/{e:%Y-%m-%dT%H:%M},{v}"),
    "tight intervals": text_of(row="{t:%Y-%m-%d %H:%M}-{e:%H:%M},{v}"),
    "intervals of the day": text_of("Date,Hours,Load", "{t:%d-%m-%Y},{t:%H} - {e:%H},{v}"),
    "clock intervals": text_of("Date,Period,Load", "{t:%d-%m-%Y},{t:%H:%M}-{h:02d}:00,{v}"),
    "to before from": text_of("To,From,Load", "{e},{t},{v}"),
    "unnamed end and start": text_of("a,b,Load", "{e},{t},{v}"),
    "an hour under an unknown name": text_of("Dato,Klokke,Load", "{t:%Y-%m-%d},{h},{v}"),
    "a time of publication": text_of("UpdateTime(UTC),DateTime,Load", "{e},{t},{v}"),
    "a pipe in every row": text_of('"MTU","Area","Load"', '"{t}","BZN|DE-LU","{v}"'),
    "a bare pipe in every row": text_of("time,area,load", "{t},BZN|DE-LU,{v}"),
    "lines quoted whole": "".join(f'"{line}"\n' for line in LINES),
    "record types": text_of("C,Demand\nH,Date,Hour Ending,Load\nH,Date,HE,MWh", "D,{t:%m/%d/%Y},{h},{v}"),
    "24:00 shown as 00:00": text_of("date,time,load", "{t:%Y-%m-%d},{e:%H:%M},{v}"),
    "24:00 shown as 00:00, newest first": text_of(
        "date,time,load", "{t:%Y-%m-%d},{e:%H:%M},{v}", TIME[::-1], MW[::-1]
    ),
    "a few seconds late": text_of(row="{t:%Y-%m-%d %H:%M}:{h:02d},{v}"),
    "blank half hours": text_of(row="{t:%Y-%m-%d %H}:00,{v}\n{t:%Y-%m-%d %H}:30,"),
    "a column of units": text_of("time,value,unit", "{t},{kw},kW"),
    "ten thousand kW, in Japanese": text_of("time,実績(万kW)", values=MW / 10),
    "a constant time": text_of("created,time,load", "2024-03-01 09:15,{t},{v}"),
}
UNDATED_FORMS = {
    "one column": text_of("load_mw", "{v}"),
    "bare values": text_of("", "{v}"),
    "bare decimal commas": text_of("", "{v}").replace(".", ","),
    "decimal commas": text_of("Last", "{de}"),
    "title and unit": text_of("2024\nload\nkW", "{kw}"),
    "total": text_of("load_mw", "{v}") + f"{MW.sum()}\n",
    "hours": text_of("hour,load", "{i},{v}"),
    "hours and a total": text_of("hour,load", "{i},{v}") + "Total,1192000\n",
    "hours of each day": text_of("day,hour,load", "{t.day},{h},{v}"),
    "hours, newest first": "hour,load\n" + "".join(f"{i},{MW[i]}\n" for i in reversed(range(72))),
    "clocks": text_of("time,load", "{t:%H:%M},{v}"),
    "pandas index": text_of(",0", "{i},{v}"),
    "a tariff called Peak": text_of("hour,load,tariff", "{i},{v},Peak"),
    "a version and a serial number": text_of("load,version,id", "{v},v1.{i},1000{i:02d}"),
    "a zone called Total": text_of("zone,hour,load", "Total,{i},{v}"),
    "no header but hours": text_of("", "{i},{v}"),
}


@pytest.mark.parametrize("form", DATED_FORMS)
def test_form_with_times(read, form):
    series = read(DATED_FORMS[form])
    assert_is(series)
    assert series.zone is None


@pytest.mark.parametrize("form", UNDATED_FORMS)
def test_form_without_times(read, form):
    assert_is(read(UNDATED_FORMS[form]), time=None)


def test_clean_file_is_read_in_silence(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_is(read(CLEAN))


FRAME = pd.DataFrame({"load_mw": MW}, index=TIME)
WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, startrow=3, startcol=2, engine="openpyxl"),
    "parquet": FRAME.to_parquet,
    "netcdf": lambda path: FRAME.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "classic netcdf": lambda path: FRAME.to_xarray().to_netcdf(path, engine="scipy"),
    "zip": lambda path: FRAME.to_csv(path, compression="zip"),
    "pasted into column A": lambda path: pd.Series(LINES).to_excel(
        path, index=False, header=False, engine="openpyxl"
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_kind_of_file_is_told_from_content(tmp_path, kind):
    WRITERS[kind](tmp_path / "series.xlsx")
    assert_is(read_series(tmp_path / "series.xlsx", LOAD, ReadOptions()))


@pytest.mark.parametrize(
    ("given", "time"),
    [
        (MW, None),
        (MW.tolist(), None),
        (MW[:, None], None),
        (pd.Series(MW, index=np.arange(72) * 3), None),
        (FRAME, TIME),
        (FRAME["load_mw"].rename(None).rename_axis(None), TIME),
        (FRAME.reset_index().astype(str), TIME),
        (FRAME.to_period("h"), TIME),
        ({"time": TIME, "load": MW}, TIME),
        (FRAME.to_xarray(), TIME),
        (xr.DataArray(MW[None] * 1000, {"area": ["north"], "t": TIME.values}, attrs={"units": "kW"}), TIME),
        (FRAME.tz_localize("Asia/Taipei"), TIME - 8 * HOUR),
    ],
)
def test_python_objects(given, time):
    assert_is(read_series(given, LOAD, ReadOptions()), time)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["version"], "is": [3]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="North")
    assert_is(read_series(path, LOAD, ReadOptions()))
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * FRAME).to_excel(book, sheet_name="South")
    with pytest.raises(InputError, match="--sheet one of 'North', 'South'"):
        read_series(path, LOAD, ReadOptions())
    assert_is(read_series(path, LOAD, ReadOptions(sheet="south")), values=2 * MW)


def test_workbook_mixes_stored_numbers_with_typed_ones(tmp_path):
    book = openpyxl.Workbook()
    for row in (["price"], [1.234], ["2,5"], [7]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_is(read_series(tmp_path / "book.xlsx", PRICE, ReadOptions()), None, [1.234, 2.5, 7])


@pytest.mark.parametrize(
    ("header", "cell", "price"),
    [
        ("price", "(12.5)", -12.5),
        ("price", "12.5-", -12.5),
        ("price", "−12.5", -12.5),
        ("price", "-€12.50", -12.5),
        ("price", "１２.５", 12.5),
        ("Preis [ct/kWh]", "12.5", 125),
        ("price_eur_per_kwh", "0.125", 125),
        ("Price (EUR/MWh)", "12.5", 12.5),
        ("price (k€/MWh)", "0.125", 125),
        ("電價(元/度)", "2.5", 2500),
        ("price_kwh", "0.125", 125),
    ],
)
def test_prices(read, header, cell, price):
    assert_is(read(f"hour,{header}\n0,{cell}\n1,0\n", PRICE), None, [price, 0])


@pytest.mark.parametrize("minutes", [5, 10, 15, 30])
@pytest.mark.parametrize("is_energy", [False, True])
def test_short_steps_become_hours(read, minutes, is_energy):
    time = pd.date_range(TIME[0], periods=48 * 60 // minutes, freq=f"{minutes}min")
    values = 100.0 + np.arange(len(time)) % 13
    with pytest.warns(
        InputWarning, match=f"averaged its steps of {minutes} minutes to 48 hours; --step {minutes}"
    ):
        series = read(text_of(f"time,load [{'MWh' if is_energy else 'MW'}]", time=time, values=values))
    by_hour = values.reshape(48, -1)
    assert_is(series, TIME[:48], by_hour.sum(axis=1) if is_energy else by_hour.mean(axis=1))


@pytest.mark.parametrize("step_min", [5, 10, 15, 20, 30, 60])
@pytest.mark.parametrize("minutes", [10, 15, 60])
def test_any_step_is_the_mean_of_its_minutes(read, minutes, step_min):
    time = pd.date_range(TIME[0], periods=6 * 60 // minutes, freq=f"{minutes}min")
    series = read(text_of(time=time, values=MW[: len(time)]), step_min=step_min)
    means = np.repeat(MW[: len(time)], minutes).reshape(-1, step_min).mean(axis=1)
    assert_is(series, pd.date_range(TIME[0], periods=len(means), freq=f"{step_min}min"), means)


def test_rows_without_times_are_steps_unless_they_count_hours(read):
    assert_is(read_series(MW, LOAD, ReadOptions(step_min=15)), None)
    assert_is(read(UNDATED_FORMS["hours"], step_min=30), None, np.repeat(MW, 2))
    assert_is(read("hour,load\n0,1\n0.25,2\n0.5,3\n0.75,4\n", step_min=15), None, [1, 2, 3, 4])
    with pytest.raises(InputError, match="--step is '7'"):
        ReadOptions(step_min=7)


def test_row_between_the_steps_counts_for_its_time(read):
    with pytest.warns(InputWarning, match="rows between its steps, first in line 6"):
        series = read(changed(5, LINES[4], "2024-02-01 03:45,0"))
    assert_is(series, values=MW * np.where(np.arange(72) == 3, 0.75, 1))


def test_columns_beside_the_load_are_not_dropped_in_silence(tmp_path):
    frame = FRAME.assign(wind_mw=5.0)
    for column in (None, "load_mw"):
        with pytest.warns(InputWarning, match="left out 'wind_mw'; --renewables"):
            assert_is(read_series(frame, LOAD, ReadOptions(column=column)))
    with warnings.catch_warnings(action="error"):
        assert_is(series_of(series_table(frame, LOAD, ReadOptions()), LOAD, used=["wind"]))


def test_steps_labelled_by_their_end_or_their_number(read):
    time, values = pd.date_range(TIME[0], periods=144, freq="30min"), np.repeat(MW, 2) + np.tile([-1, 1], 72)
    assert_is(read(text_of(row="{e},{v}", time=time, values=values, step=HOUR / 2), time_label="end"))
    rows = [f"{t.date()},{i % 48 + 1},{v}" for i, (t, v) in enumerate(zip(time, values, strict=True))]
    assert_is(read("\n".join(["Settlement Date,Settlement Period,ND", *rows])))


def test_step_may_change_within_a_file(read):
    time = TIME[:48].append(pd.date_range(TIME[48], periods=96, freq="15min"))
    assert_is(read(text_of(time=time, values=[*MW[:48], *np.repeat(MW[48:], 4)])))


def test_part_of_an_hour_is_left_out(read):
    time = pd.date_range(TIME[0] - HOUR / 2, periods=2 + 8 + 1, freq="15min")
    assert_is(read(text_of(time=time, values=np.arange(11.0))), TIME[:2], [3.5, 7.5])


def test_daily_flows_are_held_through_each_day(read):
    series = read(
        "date,inflow [l/s]\n2024-03-30,1000\n2024-03-31,2000\n2024-04-01,500\n",
        INFLOW,
        timezone="Europe/Berlin",
    )
    np.testing.assert_array_equal(series.values, [1] * 24 + [2] * 23 + [0.5] * 24)


CHANGES = [
    (zone, day)
    for zone, days in {"Europe/Berlin": ("03-30", "10-26"), "America/New_York": ("03-09", "11-02")}.items()
    for day in days
]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize(
    "form", ["local", "newest first", "offsets", "names", "ends", "counted hours", "hours ending"]
)
def test_clock_changes(read, zone, day, form):
    time = pd.date_range(f"2024-{day}", periods=72, freq="h", tz=zone)
    counts = pd.Series(time.day).groupby(time.day).cumcount() + 1
    lines = {
        "offsets": text_of(row="{t},{v}", time=time),
        "names": text_of(row="{t:%Y-%m-%d %H:%M %Z},{v}", time=time),
        "ends": text_of("end,load", "{e:%Y-%m-%d %H:%M},{v}", time=time),
        "hours ending": text_of("date,he,load", "{t:%Y-%m-%d},{h},{v}", time=time),
        "counted hours": "date,hour,load\n"
        + "".join(f"{t.date()},{n},{v}\n" for t, n, v in zip(time, counts, MW, strict=True)),
    }.get(form, text_of(time=time)).splitlines()
    rows = lines[:0:-1] if form == "newest first" else lines[1:]
    series = read("\n".join([lines[0], *rows]), timezone=zone)
    assert_is(series, time)
    assert series.zone == zone


@pytest.mark.parametrize("day", ["03-30", "10-26"])
def test_european_export_needs_no_timezone(read, day):
    time = pd.date_range(f"2024-{day}", periods=72, freq="h", tz="Europe/Berlin")
    header = "\ufeffDatum von;Datum bis;Nord/Süd [€/MWh] Original;Nordost [€/MWh] Original;Alt [€/MWh]"
    export = text_of(header, "{t:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{de};1,50;-", time=time)
    with pytest.warns(InputWarning, match="clocks of Europe/Berlin"):
        series = read(export, PRICE, column="nord/süd")
    assert_is(series, time)
    assert series.currency == "EUR"
    with pytest.raises(InputError, match=r"--column one of 'Nord/Süd .*', 'Nordost [^']*'$"):
        read(export, PRICE)


@pytest.mark.parametrize(
    ("summer", "winter"), [("02:00 (CEST)", "02:00 (CET)"), ("2A:00", "2B:00"), ("02:00", "02:00 DST")]
)
def test_marks_on_the_repeated_hour(read, summer, winter):
    time = pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Berlin")
    lines = text_of(time=time).splitlines()
    lines[27:29] = lines[27].replace("02:00", summer), lines[28].replace("02:00", winter)
    assert_is(read("\n".join(lines)), time)


def test_long_table_needs_where(read):
    rows = "{t},DK1,actual,{v}\n{t},DK1,forecast,1\n{t},DK2,actual,2\n{t},DK2,forecast,3"
    long = text_of("time,Area,Kind,load", rows)
    for where, message in {
        None: r"each 'Area' \('DK1', 'DK2'\); to choose one, give --where 'Area=DK1'",
        "area=dk1": "--where 'Kind=actual'",
        "Area=DK11": "did you mean 'DK1'",
        "Aria=DK1": "did you mean 'Area'",
        "DK1": "give a column and a value",
    }.items():
        with pytest.raises(InputError, match=message):
            read(long, where=where)
    assert_is(read(long, where="Area=DK1, Kind=actual"))


@pytest.mark.parametrize(
    ("header", "value", "flow_m3s"),
    [
        ("inflow [m3]", 86400, 1),
        ("inflow_mm3", 0.864, 10),
        ("inflow (ML/day)", 86.4, 1),
        ("inflow (kcfs)", 1, 28.316846592),
        ('"# Discharge, cubic feet per second"\ndate,inflow\n20d,14n', 1000, 28.316846592),
    ],
)
def test_units_of_flow(read, header, value, flow_m3s):
    header = header if "date" in header else f"date,{header}"
    series = read(text_of(header, "{t:%Y-%m-%d},{v}", TIME[::24], [value] * 3), INFLOW)
    assert_is(series, values=[flow_m3s] * 72)


DOUBTS = {
    "read '1,200' as 1200; if that is wrong, give --decimal comma": 'hour,load\n0,950\n1,"1,200"\n',
    "line 2 has no values, and was taken as part of the header": text_of("time,load_mw\nxx,yy"),
    "taken to begin at their times, from 2024-02-01 00:30": text_of(time=TIME + HOUR / 2),
}


@pytest.mark.parametrize("message", DOUBTS)
def test_doubtful_reading_is_said(read, message):
    with pytest.warns(InputWarning, match=message):
        read(DOUBTS[message])


def test_blank_row_for_a_skipped_hour_is_dropped(read):
    series = read(
        "time,load\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,2\n", timezone="Europe/Berlin"
    )
    assert_is(series, pd.date_range("2024-03-31", periods=2, freq="h"), [1, 2])


@pytest.mark.parametrize(
    ("content", "zone"),
    [
        (text_of(row="{t:%Y-%m-%dT%H:%M}Z,{v}"), "UTC"),
        (text_of("Time (UTC),load"), "UTC"),
        (text_of("time (UTC+8),load", time=TIME + 8 * HOUR), "UTC+08:00"),
        (text_of(row="{t:%Y-%m-%d %H:%M}-05:00,{v}", time=TIME - 5 * HOUR), "UTC-05:00"),
        (text_of("All times in UTC\ntime,load"), "UTC"),
        (text_of("time,Time Zone,load", "{t},UTC,{v}"), "UTC"),
        (text_of(row="{t} [UTC],{v}"), "UTC"),
        (text_of("local,time_utc,load", "{e},{t},{v}"), "UTC"),
        (
            "timestamp,load\n" + "".join(f"{t.timestamp():.0f},{v}\n" for t, v in zip(TIME, MW, strict=True)),
            "UTC",
        ),
    ],
    ids=range(9),
)
def test_times_tied_to_utc(read, content, zone):
    series = read(content)
    assert_is(series)
    assert series.zone == zone


def changed(line, *new):
    return "\n".join([*LINES[: line - 1], *new, *LINES[line:]])


NEW_YORK = pd.date_range("2024-03-09", periods=72, freq="h", tz="America/New_York")
REFUSALS = {
    r"gap of 1 h from 2024-02-01 08:00.*--fill": changed(10),
    r"line 10, 'load_mw'.*gap of 1 h from 2024-02-01 08:00": changed(10, "2024-02-01 08:00,n/a"),
    r"line 11: 2024-02-01 08:00 is there twice, also in line 10": changed(10, LINES[9], LINES[9] + "1"),
    r"line 2, 'load_mw': '16o00' is not a finite number": changed(2, "2024-02-01 00:00,16o00"),
    r"line 2, 'time': 'xx' is not a time": changed(2, "xx,yy").replace("yy", "1"),
    r"line 73, 'time': '2024-02-0x 23:00' is not a time": changed(73, "2024-02-0x 23:00,1"),
    r"line 73, 'load_mw': 'broken'": changed(73, "2024-02-03 23:00,broken"),
    r"'inf' is not a finite number": changed(5, "2024-02-01 03:00,inf"),
    r"'1e999' is too large": changed(5, "2024-02-01 03:00,1e999"),
    r"'160²' is not a finite": changed(5, "2024-02-01 03:00,160²"),
    r"line 5: it has 3 fields and the header 2": changed(5, "2024-02-01 03:00,16,000"),
    r"line 2: it has 3 fields": text_of(row="{t},{v}").replace(".", ","),
    r"line 5: a quote is never closed": changed(5, '2024-02-01 03:00,"16'),
    r"line 73: a quote is never closed": changed(73, '2024-02-03 23:00,"16'),
    r"line 5.*another decimal mark": changed(5, '2024-02-01 03:00,"16,5"'),
    r"line 5.*another unit": changed(5, "2024-02-01 03:00,16 GW"),
    r"line 5.*not a real date": changed(5, "2024-02-31 03:00,1"),
    r"line 5.*in all or in none": changed(5, "2024-02-01 03:00Z,1"),
    r"gap of 20 minutes from 2024-02-01 03:00": changed(5, "2024-02-01 03:20,1"),
    r"may be 1.234 or 1234; give --decimal point": "hour;load\n0;1.234\n1;1.235\n",
    r"2024-02-01 \(--date-order day-first\) or 2024-01-02": "time,load\n01/02/2024 00:00,1\n",
    r"gap of 1 h from 2024-03-10 02:00.*--timezone": text_of(time=NEW_YORK),
    r"gap of 1 h from hour 1": 'load\n1\n""\n3\n',
    r"gap of 1 h from hour 2": "hour,load\n0,1\n1,1\n3,1\n4,1\n",
    r"line 2, 'load_mw': 'abc'": "load_mw\nabc\n2\n3\n",
    r"rows are 24 hours apart": "date,load\n2024-02-01,1\n2024-02-02,1\n2024-02-03,1\n",
    r"'price' does not hold the load": text_of("time,price"),
    r"--column one of 'north_mw', 'south_mw'": text_of("time,north_mw,south_mw", "{t},{v},{v}"),
    r"'2024020' is not a time like": text_of("date,hour,load", "{t:%Y%m%d},{h},{v}").replace("01,2,", "0,2,"),
    r"--column one of 'Wind \[MW\]', 'System'": text_of("time,Wind [MW],System", "{t},5,{v}"),
    r"'02/01 00:00' is not a time": text_of(row="{t:%m/%d %H:%M},{v}"),
    r"'01 Feb 00:00' is not a time": text_of(row="{t:%d %b %H:%M},{v}"),
    r"is empty": "\n\n",
    r"has no rows": "time,load_mw\n",
    r"holds HTML": "<!DOCTYPE html><p>404</p>",
    r"old .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    r"not a whole, readable Parquet": b"PAR1 cut short",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal_names_file_place_and_cause(read, message):
    with pytest.raises(InputError, match=r"series\.csv: .*" + message):
        read(REFUSALS[message])


def test_options_settle_ambiguous_files(read):
    numbers, dates = "hour;load\n0;1.234\n1;1.235\n", "time,load\n01/02/2024 00:00,1\n"
    assert read(numbers, decimal="comma").values.tolist() == [1234, 1235]
    assert read(numbers, decimal="point").values.tolist() == [1.234, 1.235]
    assert read(numbers, near=2000).values.tolist() == [1234, 1235]
    assert read(numbers.replace("load", "load [GW]"), near=2000).values.tolist() == [1234, 1235]
    assert_is(read(dates, date_order="day-first"), TIME[:1], [1])
    assert_is(read(dates, date_order="month-first"), pd.DatetimeIndex(["2024-01-02"]), [1])
    assert_is(read(text_of(values=MW * 1000), unit="kW"))
    assert_is(read(text_of("time,Север,Юг", "{t},1,{v}").encode("cp1251"), encoding="cp1251", column="юг"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("負載", "big5"),
        ("north", "utf-16-le"),
        ("north", "utf-16-be"),
        ("Dänemark", "cp1252"),
        ("Änderung", "cp1252"),
    ],
)
def test_names_survive_old_encodings(read, name, encoding):
    content = text_of(f"time,other,{name}", "{t},1,{v}")
    given = None if encoding == "cp1252" else encoding
    assert_is(read(content.encode(encoding), column=name, encoding=given))
    assert_is(read(content.encode(), column=name, encoding=given))  # the option is for every file


def test_fill_interpolates_short_gaps_only(read):
    with pytest.warns(InputWarning, match="interpolated 2 h in 1 gap, from 2024-02-01 08:00"):
        series = read("\n".join(LINES[:9] + LINES[11:]), fill=True)
    assert_is(
        series, values=np.interp(np.arange(72), np.delete(np.arange(72), [8, 9]), np.delete(MW, [8, 9]))
    )
    with pytest.raises(InputError, match=r"gap of 7 h .* only 6 hours"):
        read("\n".join(LINES[:9] + LINES[16:]), fill=True)


def test_limits_are_checked_before_reading(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.TABLE_FILE_BYTES + 1)
    (tmp_path / "long.csv").write_text("1\n" * (limits.TABLE_ROWS + 2000))
    (tmp_path / "wide.csv").write_text("1," * (limits.TABLE_COLUMNS + 1))
    with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(tmp_path / "large.csv")
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "declared.nc", "w") as hdf5:
        hdf5.create_dataset("load", shape=(10**10,), dtype="f8", chunks=(1024,))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="which is the limit"):
            read_series(path, LOAD, ReadOptions())


def test_smard_exports(shared_data):
    folder = shared_data / "smard"
    clean = pd.read_csv(folder / "de_lu_2024.csv", parse_dates=["time"], index_col="time")["price"]
    raw = read_series(folder / "day_ahead_2024_raw.csv", PRICE, ReadOptions(column="Deutschland/Luxemburg"))
    assert_is(raw, clean.index, clean)
    path = folder / "load_15min_2024-03-25_raw.csv"
    quarters = pd.read_csv(path, sep=";", decimal=",", thousands=".").iloc[:, 2].to_numpy()
    load = read_series(path, LOAD, ReadOptions(column="Netzlast", timezone="Europe/Berlin"))
    np.testing.assert_array_equal(load.values, quarters.reshape(-1, 4).sum(axis=1))
