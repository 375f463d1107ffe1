from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from round_numbers import build, plant, play, unit_type
from view_cases import awkwardly_named, daily_cycle, ruled_plant, taipower

from psu_env import validate
from psu_env.files.schedule_file import read_schedule
from psu_env.plots.wording import between, large_sum
from psu_env.report import accounts, write_plan
from psu_env.report.changes import change_lines, plan_changes
from psu_env.report.plan import day_table


def test_a_markets_day_is_sales_purchases_fees_and_starts():
    units = (unit_type(pump_start_cost=7, turbine_start_cost=5),)
    scenario = build([10, 40], plants=[plant(unit_types=units, pump_fee_per_mwh=2, initial_modes=(0,))])
    (day,) = day_table(play(scenario, [-100, 80]).dataset).to_dict("records")
    assert day == pytest.approx(
        {"day": 1, "generated_mwh": 80, "pumped_mwh": 100, "starts": 2}
        | {"sales": 3200, "purchases": -1000, "fees": -200, "start_costs": -12, "profit": 1988}
        | {"top_level_m": 504.99, "low_level_m": 105.01}
    )


@settings(max_examples=25)
@given(scenarios())
def test_every_sums_parts_and_days_add_up(scenario):
    report = validate(scenario, random_schedule(scenario, 2))
    label, total = accounts.total_by_step(report.dataset)
    close = {"abs": 1e-9 * report.trajectory.absolute_cost + 1e-9}
    assert sum(accounts.parts_by_step(report.dataset).values()) == pytest.approx(total, **close)
    assert day_table(report.dataset)[label].sum() == pytest.approx(
        report.cost * (-1) ** (label == "profit"), **close
    )


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
@pytest.mark.parametrize("make", [lambda: awkwardly_named(taipower()), ruled_plant])
def test_a_plan_reads_back_as_plant_totals(tmp_path, name, make):
    scenario = make()
    report = validate(scenario, daily_cycle(scenario))
    write_plan(report.dataset, tmp_path / name)
    totals = read_schedule(tmp_path / name, scenario)
    assert totals.totals and totals.storage_mw == pytest.approx(report.dataset["plant_mw"].values)
    if name == "plan.xlsx":
        sheets = pd.read_excel(tmp_path / name, sheet_name=None)
        assert list(sheets) == ["plan", "units", "days"]
        assert np.array_equal(sheets["units"].iloc[:, 1:], report.delivered.storage_mw)


def test_the_workbook_has_dates_units_and_rounded_formats_and_tells_the_repeated_hour_apart(tmp_path):
    time = np.datetime64("2024-10-26T23:00") + np.arange(4).astype("timedelta64[h]")
    scenario = replace(build([10.126] * 4), series_time=time, timezone="Europe/Berlin")
    write_plan(play(scenario, [80.04, 0, 90, 0]).dataset, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    headings, *rows = book["plan"].values
    assert headings[:5] == (
        "time (Europe/Berlin)",
        "clock",
        "price (EUR/MWh)",
        "p (MW)",
        "top level at end (m)",
    )
    assert [row[:2] for row in rows[1:3]] == [(datetime(2024, 10, 27, 2), zone) for zone in ("CEST", "CET")]
    assert (book["plan"]["D2"].value, book["plan"]["D2"].number_format) == (80.04, "#,##0.0")
    assert book["days"]["A2"].value == datetime(2024, 10, 27)
    assert read_schedule(tmp_path / "plan.xlsx", scenario).storage_mw[:, 0].tolist() == [80.04, 0, 90, 0]


@pytest.mark.parametrize("file", ["plan.csv", "plan.xlsx"])
@pytest.mark.parametrize("name", ["time", "price", "profit", "p\ufffe"])
def test_a_plants_name_displaces_no_column(tmp_path, file, name):
    time = np.datetime64("2024-05-01T00:00") + np.arange(2).astype("timedelta64[h]")
    scenario = replace(build([10, 20], plants=[plant(name=name)]), series_time=time)
    write_plan(play(scenario, [80, 90]).dataset, tmp_path / file)
    table = (pd.read_csv if file == "plan.csv" else pd.read_excel)(tmp_path / file)
    assert (pd.to_datetime(table.iloc[:, 0]) == time).all()
    assert table.iloc[:, [1, 2, -1]].to_numpy().tolist() == [[10, 80, 800], [20, 90, 1800]]
    if name.isalpha():
        assert read_schedule(tmp_path / file, scenario).storage_mw[:, 0].tolist() == [80, 90]


def test_changes_are_taken_over_the_hours_that_both_plans_cover():
    earlier = play(build([10] * 4), [100, 100, 0, -100]).dataset
    later = play(build([10] * 8, top={"initial_mm3": 4.83}), [0, 50] + [100] * 6).dataset
    changes = plan_changes(earlier, later, 2)
    assert changes["shared_h"] == 2 and changes["plants"]["p"]["changed_mwh"] == 150
    assert change_lines(changes) == [
        ("top starts at 504.830 m, 3.0 cm higher than planned.", []),
        ("low starts at 105.000 m, 20.0 cm lower than planned.", []),
        (
            "p changes in 1 of the 2 h that both plans cover, by 150 MWh, first at hour 1.",
            ["hour 1: -100 to 50 MW"],
        ),
    ]
    assert change_lines(plan_changes(earlier, later, 4))[-1] == (
        "The last plan ends where this one starts.",
        [],
    )


def test_large_sums_are_short_and_proven_limits_are_rounded_outwards():
    sums = [large_sum(amount, "EUR") for amount in (12.345, -971_012.4, 4_971_012, 4_247_761_000)]
    assert sums == ["12.34 EUR", "-971,012 EUR", "4.971 million EUR", "4,247.76 million EUR"]
    assert between(4_971_900, 4_972_100) == "between 4.971 million and 4.973 million"
