"""What a reader does with the report, in Chromium and in Firefox."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from firefox import firefox
from view_cases import taipower, with_request

from psu_env import Schedule, validate
from psu_env.report import write_report

SETTLED = "new Promise(done => setTimeout(done, 250))"
CONTROLS = "[...document.querySelectorAll('#hour, #plant-choice, #when')].map(control => control.value)"
TICKS = "[...document.querySelector('figure').querySelectorAll('.time')].map(label => label.textContent)"
SHOWN = (
    "[...document.querySelectorAll('#plant figure:not([hidden]) b')].map(title => title.textContent).join()"
)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Two days in which the clocks go back, with a typo at the second 02:00 and a missed target."""
    time = np.datetime64("2024-10-25T22:00") + np.arange(48).astype("timedelta64[h]")
    scenario = replace(taipower("market"), series=np.ones(48), series_time=time, timezone="Europe/Berlin")
    dataset = validate(scenario, with_request(Schedule.idle(scenario), 27, 6, 1200)).dataset
    write_report(dataset, path := tmp_path_factory.mktemp("report") / "report.html")
    return path.as_uri(), dataset


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def tab(request, tmp_path_factory):
    if request.param == "chromium":
        yield request.getfixturevalue("browser").new_page(offline=True)
        return
    program = shutil.which("firefox-esr")
    if program is None:
        pytest.skip("needs firefox-esr on PATH")
    with firefox(program, tmp_path_factory.mktemp("profile")) as driver:
        yield driver


@pytest.fixture
def page(tab, report):
    tab.goto("about:blank")
    tab.goto(report[0])
    return tab


def in_view(page, title):
    figure = f"[...document.querySelectorAll('figure')].find(one => one.textContent.startsWith('{title}'))"
    top, bottom = page.evaluate(f"['top', 'bottom'].map(side => {figure}.getBoundingClientRect()[side])")
    return (
        page.evaluate("document.querySelector('nav').offsetHeight")
        <= top
        < bottom
        <= page.evaluate("innerHeight")
    )


def test_the_axes_tell_the_repeated_hour_apart(page):
    page.evaluate("zoom(25, 30)")
    labels = page.evaluate(TICKS)
    assert labels == ["01:00", "Sun 27", "02:00", "CEST", "02:00", "CET", "03:00", "04:00"]


def test_a_violations_link_shows_its_chart_and_levels_say_when_they_are(page, report):
    assert not in_view(page, "Units")
    page.click("#violations .lead a")
    assert in_view(page, "Units")
    assert page.evaluate(CONTROLS)[1] == "27: Sun 2024-10-27 02:00 CET"
    rows = page.evaluate("[...document.getElementById('reservoir-table').rows].map(row => row.innerText)")
    start_m, end_m = report[1]["level_m"].values[27:29, 2]
    assert rows[0].split("\t")[1:3] == ["start, m", "end, m"]
    assert rows[3].split("\t")[1:3] == [f"{start_m:.2f}", f"{end_m:.2f}"]


def test_back_keeps_the_controls_and_the_charts_in_step(page):
    page.evaluate("zoom(4, 20), showStep(9)")
    ticks = page.evaluate(TICKS)
    page.click("#violations summary")
    page.click("#violations details a")
    assert in_view(page, "Lower level: takuan2_lower") and page.evaluate(TICKS) != ticks
    page.evaluate(SETTLED)
    page.goto("about:blank")
    page.go_back()
    page.evaluate(SETTLED)
    assert page.evaluate(CONTROLS) == ["47", "47: Sun 2024-10-27 22:00", "1"]
    assert "Head of takuan2" in page.evaluate(SHOWN)
    page.go_back()
    page.evaluate(SETTLED)
    assert page.evaluate(CONTROLS) == ["9", "9: Sat 2024-10-26 09:00", "0"]
    assert "Head of mingtan" in page.evaluate(SHOWN) and page.evaluate(TICKS) == ticks


def test_printing_shows_everything_and_then_puts_it_back(page):
    folded = "document.querySelectorAll('details:not([open]), figure[hidden]').length"
    before = page.evaluate(f"zoom(4, 20), {folded}")
    seen = f"[{folded}, document.getElementById('power').textContent]"
    page.evaluate(f"window.addEventListener('beforeprint', () => window.printed = {seen})")
    page.pdf() if hasattr(page, "pdf") else page.send("Print")
    hidden, charts = page.evaluate("window.printed")
    assert hidden == 0 < before and "Sun 27" in charts
    assert page.evaluate(folded) == before


def test_it_fits_a_phone_and_a_sheet_of_paper(browser, report):
    page = browser.new_page(offline=True, viewport={"width": 360, "height": 700})
    page.goto(report[0])
    page.click("#violations .lead a")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("nav").bounding_box()["height"] < 100 and in_view(page, "Units")
    page.click("#show-figures")
    assert page.locator("#unit-table").is_visible()
    page.set_viewport_size({"width": 700, "height": 1000})
    page.emulate_media(media="print")
    page.evaluate(SETTLED)
    assert page.evaluate("document.documentElement.scrollWidth") == 700
    parts = "[...document.querySelectorAll('div, ul')]"
    assert not page.evaluate(f"{parts}.some(part => part.scrollHeight > part.clientHeight + 1)")
