"""What a solve says when its gap stays wide. It names only what it saw, and predicts nothing.

A gap has two possible causes: the schedule is worse than it need be, or the bound is lower than any real
schedule. A solve cannot tell them apart. It can see which rules the bound's own plan breaks, and whether the
gap was still closing.
"""

from __future__ import annotations

import numpy as np

from baselines.milp.best_known import BestKnown
from baselines.milp.bound.relaxation import Evaluation
from baselines.milp.bound.rounds import BoundRounds
from baselines.problem.rules import BOUND_NAMES, PRICED, rule_named, rules_in_use, rules_unknown_to

NAMED_SHARE = 0.2  # of the gap: anything that is worth less is not named
CLOSING_SHARE = 0.1  # of the gap at half time: if it has narrowed by less since, it has stopped closing
# The rule that each family of multipliers stands for.
DUALISED = {
    "balance": "load",
    "commitment": "load",
    "configuration": "load",
    "reserve": "spinning_reserve",
    "backed_reserve": "spinning_reserve",
    "product_blocks": "reserve_products",
    "product_water": "reserve_products",
    "volume": "volume_limits",
    "head": "head",
    "level_volume": "head",
    "partner_volume": "head",
}


def advice(known: BestKnown, bounding: BoundRounds | None, gap_at_half_time: float) -> str:
    """One or two sentences for the summary."""
    if known.bound == -np.inf:
        unknown = {
            rule.words: None
            for name in BOUND_NAMES
            for rule in rules_unknown_to(name, known.problem.scenario)
        }
        cause = f", since none allows for {' and '.join(unknown)}" if unknown else ""
        return f"No bound is proven{cause}."
    sentences = [_cause(known, bounding)]
    if known.exhausted:
        sentences.append("The search is complete, so more time will not help.")
    elif known.gap < (1 - CLOSING_SHARE) * gap_at_half_time:
        sentences.append("The gap was still closing, so more time may help.")
    else:
        sentences.append("The gap hardly moved in the second half of the solve.")
    return " ".join(filter(None, sentences))


def _cause(known: BestKnown, bounding: BoundRounds | None) -> str | None:
    cheapest = known.cheapest
    if not cheapest.excess and known.best.cost - cheapest.cost > NAMED_SHARE * known.gap:
        if cheapest.clean:
            return "A better plan was set aside, since it comes within 0.1 mm of the edge of a head range."
        return "A plan that breaks a rule did better, even with its penalty, and the bound covers such plans."
    if known.bound_source == "joint":
        return "The bound rounds the lakes' volumes in the plants' favour."
    if known.bound_source != "priced" or bounding is None or bounding.latest is None:
        return None
    worth = _worth_of_breaches(bounding, bounding.latest)
    name = max(worth, key=worth.__getitem__, default=None)
    if name is None or worth[name] < NAMED_SHARE * known.gap:
        return None
    if name == "load":
        return "The bound lets fractions of units meet the load, which no schedule can."
    return f"The bound assumes a plan that does not keep to {rule_named(name).words}."


def _worth_of_breaches(bounding: BoundRounds, evaluation: Evaluation) -> dict[str, float]:
    """For each dualised rule in use, what the multipliers charge the bound's own plan for breaking it."""
    relaxation, multipliers, subgradient = bounding.relaxation, evaluation.multipliers, evaluation.subgradient
    assert subgradient is not None
    worth = dict.fromkeys([*DUALISED.values(), "minimum_times", "daily_starts"], 0.0)
    for family, name in DUALISED.items():
        worth[name] += (getattr(multipliers, family) * getattr(subgradient, family)).clip(min=0).sum()
    charges = multipliers._replace(time_rules=(multipliers.time_rules * subgradient.time_rules).clip(min=0))
    for plant, charged in enumerate(relaxation.time_rule_multipliers(charges)):
        rows, carried = relaxation.time_rules[plant], bounding.carried[plant] if bounding.carried else ()
        worth["minimum_times"] += float(charged @ rows.outside({"starts", *carried}))
        worth["daily_starts"] += float(charged @ rows.outside({"run", "rest", *carried}))
    in_use = rules_in_use(relaxation.problem.scenario)
    return {
        name: each for name, each in worth.items() if name in in_use and rule_named(name).priced is PRICED
    }
