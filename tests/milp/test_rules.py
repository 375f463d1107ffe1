"""Every field of a scenario belongs to a rule, and a bound that does not know a rule is not reported."""

import dataclasses
import json
import math
import typing

import pytest
from generators import ALL_FEATURES, random_scenario
from round_numbers import build

from baselines import milp
from baselines.problem import rules
from baselines.problem.rules import BOUND_NAMES, EXACT, LEFT_OUT, NOT_RULES, RULES, Rule
from psu_env import Penalties, Scenario

SMALL = build([10, 50, 5, 60], low={"end": "initial"}, penalties=Penalties())


def fields_within(kind):
    """As Class.field, through every dataclass that a type can hold. A forecast changes no cost."""
    found = {name for inner in typing.get_args(kind) for name in fields_within(inner)}
    if dataclasses.is_dataclass(kind) and kind.__name__ != "Forecast":
        hints = typing.get_type_hints(kind)
        for field in dataclasses.fields(kind):
            found |= {f"{kind.__name__}.{field.name}", *fields_within(hints[field.name])}
    return found


def with_new_rule(monkeypatch, **entries):
    rule = Rule(
        name="new", words="the new levy", fields="", is_used=lambda each: bool(each.plants), **entries
    )
    monkeypatch.setattr(rules, "RULES", (*RULES, rule))


def test_every_field_of_a_scenario_is_in_exactly_one_rule():
    listed = [*NOT_RULES.split(), *(name for rule in RULES for name in rule.fields.split())]
    assert sorted(listed) == sorted(fields_within(Scenario)), "see baselines/problem/rules.py"


def test_the_generated_scenarios_use_every_rule():
    """So the property tests of the invariant cover each."""
    grids = "market", "commitment"
    generated = [random_scenario(seed, grid=grids[seed % 2], features=ALL_FEATURES) for seed in range(40)]
    assert set().union(*map(rules.rules_in_use, generated)) == {rule.name for rule in RULES}


def test_a_rule_that_can_earn_cannot_be_left_out():
    with pytest.raises(ValueError, match="can lower a cost"):
        Rule(name="bonus", words="", fields="", is_used=bool, can_earn=True, joint=LEFT_OUT)


@pytest.mark.parametrize("known", ["capacity", "priced", "milp"])
def test_only_a_bound_with_an_entry_is_reported(monkeypatch, known):
    with_new_rule(monkeypatch, **{known: EXACT})
    result = milp.solve(SMALL, effort=2, gap=0, threads=1)
    assert result.bound_source == known
    assert -math.inf < result.bound <= result.cost


def test_with_no_entry_at_all_there_is_a_schedule_and_no_bound(monkeypatch):
    with_new_rule(monkeypatch)
    assert all(rules.rules_unknown_to(bound, SMALL) for bound in BOUND_NAMES)
    result = milp.solve(SMALL, effort=2, threads=1)
    assert result.report.feasible and result.cost < 0
    assert (result.bound, result.bound_source, result.status) == (-math.inf, "none", "time_limit")
    printed = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert printed["bound"] is None and printed["gap"] is None
