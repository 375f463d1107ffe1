"""The README and the manual stay true: their links, their code, and the names that they list."""

import re
from pathlib import Path

import pytest
from generators import FEATURES, random_scenario

from baselines.milp.model import linopy_model
from baselines.problem.window import Problem

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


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
