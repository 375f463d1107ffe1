"""The README and the manual stay true: their links, their code, and the names that they list."""

import re
from pathlib import Path

import pytest
from generators import FEATURES, random_scenario

from baselines.milp.model import linopy_model
from baselines.problem.rules import BOUND_NAMES, RULES
from baselines.problem.window import Problem

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    names = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert len(set(names)) == len(names), f"{page.name} has a heading twice"
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_page_is_listed():
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]} - {"index.md"}
    for listing in ("README.md", "docs/index.md", "mkdocs.yml"):
        text = (ROOT / listing).read_text(encoding="utf-8")
        assert {page for page in pages if page not in text} == set(), listing


def test_the_method_page_says_how_each_bound_treats_each_rule():
    text = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    for rule in RULES:
        treatments = [rule.treatment(bound) for bound in BOUND_NAMES]
        cells = [rule.words, *(treatment.value if treatment else "off" for treatment in treatments)]
        assert f"| {' | '.join(cells)} |" in text


@pytest.mark.parametrize("name", ["README.md", "docs/reference/commands.md"])
def test_the_python_examples_run(name):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert names["result"].report.feasible


def test_the_model_page_has_every_constraint():
    features = set(FEATURES) - {"fixed_range", "points", "unavailable_units", "standby", "mixed_modes"}
    text, seen = (ROOT / "docs/method.md").read_text(encoding="utf-8"), set()
    for always in (features, {"start_on_edge"}):
        scenario = random_scenario(1, grid="commitment", features=(), always=always)
        seen |= set(linopy_model(Problem(scenario)).constraints)
    assert len(seen) > 30
    assert {name for name in seen if f"`{name}`" not in text} == set()
