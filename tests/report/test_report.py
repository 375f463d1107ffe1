import json
import math
import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from generators import random_scenario, random_schedule, scenarios
from hypothesis import given, settings
from typer.testing import CliRunner
from view_cases import (
    AWKWARD_NAMES,
    awkwardly_named,
    daily_cycle,
    free_ends,
    ruled_plant,
    taipower,
    with_request,
)

from psu_cli.main import app as psu
from psu_env import Schedule, load_scenario, validate
from psu_env.files.schedule_file import write_schedule
from psu_env.plots.wording import large_sum
from psu_env.report import digest, write_report


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a dataset's report with no network, and fails on any error, dialog or request."""

    @contextmanager
    def open_report(dataset, fragment=""):
        path, trouble = tmp_path / "report.html", []
        write_report(dataset, path)
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 900})
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url.startswith(path.as_uri()) or trouble.append(request.url)
        )
        page.goto(path.as_uri() + fragment)
        yield page
        page.close()
        assert trouble == []

    return open_report


def faulty(scenario):
    schedule = with_request(with_request(daily_cycle(scenario), 7, 5, 100), 30, 6, -100)
    return validate(scenario, schedule).dataset


def cursors(page):
    return set(
        page.eval_on_selector_all("figure:not([hidden]) .cursor", "all => all.map(r => r.x.baseVal.value)")
    )


def test_the_slider_moves_the_figures_and_every_cursor(opened):
    dataset = faulty(free_ends(taipower()))
    with opened(dataset) as page:
        assert page.inner_text("body").startswith("Not feasible: 2 violations")
        assert "386.60" in page.inner_text("#plant-table")
        (before,) = cursors(page)
        page.locator("#hour").fill("13")
        page.locator("#hour").press("ArrowRight")
        assert page.inner_text("#when") == "14: Sat 2016-07-09 14:00"
        assert f"{float(dataset['head_m'][14, 0]):.2f}" in page.inner_text("#plant-table")
        assert f"{float(dataset['power_mw'][14, 0]):.1f}" in page.inner_text("#unit-table")
        assert f"{float(dataset['cost'][:15].sum()):,.0f}" in page.inner_text("#totals")
        (after,) = cursors(page)
        assert after > before


def test_each_violation_links_to_its_hour(opened):
    with opened(faulty(free_ends(taipower())), "#hour-7") as page:
        assert "generation_range at mingtan_6" in page.inner_text("#faults")
        for _ in range(2):  # the second time, the address does not change
            page.locator("#hour").fill("0")
            page.locator("#violations li a", has_text="hour 30").click()
            assert page.input_value("#hour") == "30"
        assert "pump_power at takuan2_1" in page.inner_text("#faults")


def test_dragging_one_chart_zooms_them_all(opened):
    with opened(faulty(taipower())) as page:
        chart, other = page.locator("figure > svg").first, page.locator("#thermal figure > svg")
        chart.scroll_into_view_if_needed()
        whole = other.text_content()
        chart.drag_to(chart, source_position={"x": 500, "y": 60}, target_position={"x": 700, "y": 60})
        assert other.text_content() != whole
        assert int(page.input_value("#hour")) > 12
        assert len(cursors(page)) == 1
        page.click("#zoom-out")
        assert other.text_content() == whole
        page.select_option("#plant-choice", label="takuan2")
        assert "Head of takuan2" in page.inner_text("#plant")
        assert "Head of mingtan" not in page.inner_text("#plant")


def test_names_stay_text(opened):
    with opened(faulty(awkwardly_named(taipower())), "#hour-7") as page:
        for name in AWKWARD_NAMES:
            assert name in page.inner_text("#now")
        assert "at <script>_6" in page.inner_text("#violations")
        assert "Head of <script>" in page.inner_text("#plant")
        assert page.title().startswith("[/bold]<b>")
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_a_solve_shows_its_gap_values_reserve_and_guide(opened):
    from baselines import milp

    result = milp.solve(load_scenario("merchant", hours=24), effort=0.5)
    with opened(result.dataset) as page:
        assert page.inner_text("h1").startswith("Feasible")
        assert (
            f"{large_sum(-result.bound, 'EUR', rounding=math.ceil)}\nno schedule earns more"
            in page.inner_text("#figures")
        )
        assert f"{float(result.dataset['generates_above'][0, 0]):,.2f}" in page.inner_text("#values")
        assert "Spinning reserve" in page.inner_text("#totals")
        assert f"{float(result.dataset['volume_mm3'][24, 0]):.3f}" in page.inner_text("#guide")


def test_outages_targets_and_the_costs_parts_are_shown(opened):
    scenario = load_scenario("merchant")
    dataset = validate(scenario, daily_cycle(scenario)).dataset
    with opened(dataset) as page:
        assert "ridge_2: outage in hours 56-87" in page.inner_text("#barred")
        assert "upper_lake at least" in page.inner_text("#power")
        assert f"reserve income {large_sum(float(dataset['reserve_income'].sum()))}" in page.inner_text(
            "header"
        )


def test_quarter_hours_rules_and_smooth_curves_are_shown(opened):
    scenario = ruled_plant()
    dataset = validate(scenario, with_request(daily_cycle(scenario), 29, 0, 65)).dataset
    with opened(dataset, "#hour-7.25") as page:
        assert page.input_value("#hour") == "29"
        assert "forbidden_zone at p_1" in page.inner_text("#faults")
        assert "26 hours in 15-minute steps" in page.inner_text("header")
        assert f"fees {large_sum(-float(dataset['fees'].sum()))}" in page.inner_text("#figures")
        assert page.locator("#plan tbody tr").count() == scenario.steps
        assert not re.search("range|NaN|nan|undefined", page.inner_text("#plant") + page.inner_text("#now"))


@pytest.mark.parametrize(("seed", "hours"), [(0, 1), (1, 5), (2, 60), (3, 9)])
def test_generated_scenarios_draw_without_error(opened, seed, hours):
    scenario = random_scenario(seed, hours=hours)
    with opened(validate(scenario, random_schedule(scenario, seed)).dataset, "#hour-9999") as page:
        assert page.input_value("#hour") == str(scenario.steps - 1)
        assert not re.search("NaN|undefined|Infinity", page.inner_html("#columns"))


@settings(max_examples=15)
@given(scenario=scenarios())
def test_the_page_holds_every_violation_and_every_hours_power(tmp_path_factory, scenario):
    report, path = validate(scenario, random_schedule(scenario, 0)), tmp_path_factory.mktemp("r") / "r.html"
    write_report(report.dataset, path)
    text = path.read_text("utf-8")
    linked = sorted(float(hour) for hour in re.findall(r'<li><a href="#hour-([\d.]+)"', text))
    assert linked == pytest.approx([violation.hour for violation in report.violations], abs=0.006)
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])
    shown_mw = np.array(data["tables"][-1]["columns"][0]["values"]).T
    assert shown_mw == pytest.approx(report.delivered.storage_mw, abs=0.051)


@settings(max_examples=25)
@given(scenarios())
def test_missed_targets_lie_outside_their_bands(scenario):
    report = validate(scenario, random_schedule(scenario, 2))
    dataset = report.dataset
    volume_mm3 = dataset["volume_mm3"]
    outside = (volume_mm3 < dataset.get("target_min_mm3", -np.inf) - 1e-6) | (
        volume_mm3 > dataset.get("target_max_mm3", np.inf) + 1e-6
    )
    missed = [violation.step + 1 for violation in report.violations if violation.rule == "volume_target"]
    assert np.nonzero(outside.values)[0].tolist() == missed


def test_the_guide_ends_its_days_at_local_midnight_across_a_change_of_clocks():
    time = np.datetime64("2024-03-30T11:00") + np.arange(40).astype("timedelta64[h]")
    scenario = replace(taipower("market", 40), series=np.ones(40), series_time=time, timezone="Europe/Berlin")
    dataset = validate(scenario, daily_cycle(scenario)).dataset
    days = digest.days(dataset)
    assert [(day.label, day.end_step - 1) for day in days] == [
        ("Sat 2024-03-30", 11),
        ("Sun 2024-03-31", 34),
        ("Mon 2024-04-01, to 05:00", 39),
    ]
    lake = dataset.isel(boundary=35, reservoir=0)
    assert digest.operating_guide(dataset).rows[1][:2] == [
        f"{lake['volume_mm3']:.3f}",
        f"{lake['level_m']:.2f}",
    ]


def test_the_command_writes_the_report_and_never_over_the_schedule(tmp_path):
    schedule, out = tmp_path / "week.csv", tmp_path / "week.html"
    write_schedule(Schedule.idle(taipower()), schedule)
    assert CliRunner().invoke(psu, ["report", str(schedule), "--out", str(out)]).exit_code == 0
    assert "a priority list made the commitment" in out.read_text("utf-8")
    result = CliRunner().invoke(psu, ["report", str(schedule), "--out", str(schedule)])
    assert result.exit_code == 2
    assert schedule.read_text().startswith("time,")
