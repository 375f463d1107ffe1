"""The checks of scripts/benchmarks on public data, at a small effort."""

import importlib
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts" / "benchmarks"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::psu_env.InputWarning")]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


def test_suviana_earns_its_published_profit(script, shared_data):
    suviana = script("suviana")
    assert suviana.check(shared_data, suviana.Budget(effort=1, gap=0.005)) == []


def test_rts_gmlc_costs_less_than_the_full_cases(script, shared_data):
    rts = script("rts_gmlc")
    assert rts.check(shared_data, rts.Budget(effort=2, gap=0.01), pypsa_s=None) == []


def test_the_jrcs_plants_are_described_or_refused_with_a_reason(script, shared_data, capsys):
    jrc = script("jrc_plants")
    assert jrc.check(shared_data, jrc.Budget(effort=0.2, gap=0.05), hours=24, solve_every=31) == []
    printed = capsys.readouterr().out
    assert "| 93 | 1 |" in printed and "check that it is in MWh" in printed


def test_four_units_solves_clean_through_a_clock_change(script, shared_data):
    four = script("four_units")
    whole = four.whole_series(shared_data, four.QUARTERS, 15)
    autumn, spring = four.clock_change_weeks(whole)
    assert (autumn.steps, spring.steps, len(four.every_fourth_week(whole, None))) == (676, 668, 12)
    sunday = autumn.window(autumn.start_row + 6 * 96, 25)
    (run,) = four.solved([sunday], four.Budget(effort=0.5, gap=0.02))
    assert run.clean and 0 < run.profit <= run.most_profit
    assert not four.without(sunday, list(four.RULES.values())).has_time_rules
