"""The advice on a wide gap names what the solve saw, and nothing else."""

import math
from dataclasses import replace

import pytest
from round_numbers import build, plant, unit_type

from baselines.milp.best_known import BestKnown
from baselines.milp.bound.advice import advice
from baselines.milp.bound.relaxation import Resolution
from baselines.milp.bound.rounds import BoundRounds
from baselines.milp.candidate import Candidate
from baselines.milp.stopping import Deadline, Stopping
from baselines.problem import rules
from baselines.problem.window import Problem
from psu_env import Penalties, Schedule

TIMED = plant(unit_types=(unit_type(min_run_h=2),), max_starts_per_day=1, initial_modes=(0,))


def idling(prices, bound=-1000.0, source="priced"):
    """What is known of a plant with two rules on time, after one evaluation with both multipliers set."""
    problem = Problem(build(prices, plants=[TIMED], penalties=Penalties()))
    known = BestKnown(problem, Candidate.played(problem, Schedule.idle(problem.scenario)))
    known.raise_bound(bound, source)
    bounding = BoundRounds(known, Stopping(Deadline(math.inf)))
    zero = bounding.relaxation.zero
    multipliers = zero._replace(balance=problem.idle_price, time_rules=zero.time_rules + 300)
    bounding.latest = bounding.relaxation.evaluator(Resolution(200))(multipliers)
    return known, bounding


@pytest.mark.parametrize(
    ("prices", "named"),
    [
        ([90, 90, 90, 90], None),
        ([90, 90, -90, -90], "starts in a day"),
        ([90, -90, 90, -90, -90], "minimum run"),
    ],
)
def test_a_rule_is_named_only_if_the_bounds_own_plan_breaks_it(prices, named):
    known, bounding = idling(prices)
    if named == "minimum run":
        bounding.carried = (frozenset({"starts"}),)
    said = advice(known, bounding, known.gap)
    assert [words for words in ("starts in a day", "minimum run") if words in said] == [named] * bool(named)
    assert len(said) <= 150


def test_more_time_is_suggested_only_if_the_gap_was_still_closing():
    known, bounding = idling([90, 90])
    assert "more time may help" in advice(known, bounding, 2 * known.gap)
    assert advice(known, bounding, known.gap) == "The gap hardly moved in the second half of the solve."
    known.exhausted = True
    assert "more time will not help" in advice(known, bounding, 2 * known.gap)


@pytest.mark.parametrize(("flaw", "words"), [("clear", "edge of a head range"), ("clean", "its penalty")])
def test_a_cheaper_plan_that_was_set_aside_is_named(flaw, words):
    known, bounding = idling([90, 90], source="milp")
    assert words not in advice(known, bounding, known.gap)
    known.offer(replace(known.best, cost=-900.0, **{flaw: False}))
    assert words in advice(known, bounding, known.gap)


def test_with_no_bound_the_advice_names_the_rule_that_none_knows(monkeypatch):
    levy = rules.Rule(name="levy", words="the new levy", fields="", is_used=bool)
    monkeypatch.setattr(rules, "RULES", (*rules.RULES, levy))
    assert advice(*idling([90, 90]), math.inf) == "No bound is proven, since none allows for the new levy."
