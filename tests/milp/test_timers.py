"""The graph of timers and starts, and the dualised rules on time, against the simulator's own verdict."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import build, plant, play, unit_type

from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.bound.time_rules import DualisedTimeRules
from baselines.milp.bound.timers import NO_ARC, state_graph
from baselines.problem.window import Problem
from psu_env import Outage, Penalties

EVERY_RULE = frozenset({"run", "rest", "starts"})
PER_BREACH = 1e6


def timed(prices, counts, run, rest, pause, most_starts, outages=(), **changes):
    """A plant whose lakes never bind, with one type of unit for each count."""
    times = {"min_run_h": run, "min_rest_h": rest, "reversal_pause_h": pause}
    kinds = tuple(unit_type(count, pump_mw=(100 + index,), **times) for index, count in enumerate(counts))
    own = replace(plant(), unit_types=kinds, max_starts_per_day=most_starts, **changes)
    large = {"volume_mm3": (0, 100), "max_mm3": 100, "initial_mm3": 50}
    penalties = Penalties(per_breach=PER_BREACH)
    return build(prices, plants=[own], top=large, low=large, penalties=penalties, outages=outages)


def played(scenario, modes):
    pump_mw = np.array([kind.pump_mw[0] for kind in scenario.plants[0].unit_types for _ in range(kind.count)])
    turbine_mw = np.where(scenario.series[:, None] < 0, 50, 100)  # the best load at that price
    return play(scenario, np.where(modes < 0, pump_mw, turbine_mw) * modes)


def cost_of_jumps(problem, graph, lineups):
    """The least that a run of lineups pays to get through the graph."""
    costs = {graph.first_node: 0.0}
    for step, lineup in enumerate(lineups):
        after = {lineup: min(costs.values()) + graph.jump_costs[step]}
        for node, cost in costs.items():
            if (to := graph.successors[problem.rows["ends_day"][step], node, lineup]) != NO_ARC:
                after[to] = min(cost, after.get(to, np.inf))
        costs = after
    return min(costs.values())


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_no_schedule_is_charged_more_for_the_rules_on_time_than_the_simulator_charges(seed):
    rng = np.random.default_rng(seed)
    counts = [(1,), (2,), (3,), (1, 1), (2, 1)][rng.integers(5)]
    units, steps = sum(counts), 30
    history = {"initial_modes": tuple(rng.integers(-1, 2, units).tolist()), "initial_mode_h": (1,) * units}
    scenario = timed(
        np.ones(steps),
        counts,
        *rng.integers(0, 4, 3).tolist(),
        most_starts=int(rng.integers(2, 12)),
        outages=(Outage("p_1", 7, 11),) * int(rng.random() < 0.3),
        mixed_modes=True,
        **history if rng.random() < 0.7 else {},
    )
    problem = Problem(scenario)
    rules = [rule for rule in sorted(EVERY_RULE) if rng.random() < 0.7]
    graph, rows = state_graph(problem, 0, rules, 20_000), DualisedTimeRules(problem, 0)
    for longest in (3, 8, 15):
        spells = [rng.integers(-1, 2, steps).repeat(rng.integers(1, longest, steps)) for _ in range(units)]
        report = played(scenario, np.column_stack([each[:steps] for each in spells]))
        lineups = problem.moves(0).lineups.of(report.trajectory.delivered.storage_mw)
        # The multipliers that charge this schedule most.
        worst = rows.upper_limits * (rows.subgradient(lineups) > 0) * rows.outside(graph.rules)
        costs, constant = rows.switch_costs(worst)
        charged = costs[np.arange(steps), np.append(0, lineups[:-1]), lineups].sum() + constant
        assert charged + cost_of_jumps(problem, graph, lineups) <= report.penalty + 1e-3


@pytest.mark.parametrize(("run", "rest", "pause", "most_starts"), [(2, 0, 2, 2), (3, 2, 0, 9), (1, 1, 3, 1)])
def test_carrying_every_rule_finds_the_best_schedule_of_all_that_keep_them(run, rest, pause, most_starts):
    prices = np.array([60, -40, 70, -5])
    scenario = timed(prices, (1,), run, rest, pause, most_starts, initial_modes=(0,))
    reports = [
        played(scenario, np.array(modes)[:, None]) for modes in product((-1, 0, 1), repeat=len(prices))
    ]
    best = min(report.cost for report in reports if report.feasible)
    problem = Problem(scenario)
    relaxation = Relaxation(problem)
    multipliers = relaxation.zero._replace(balance=problem.idle_price)
    free, carried = (
        relaxation.evaluator(Resolution(20_000, traced=False, carried=(rules,)))(multipliers).bound
        for rules in (frozenset(), EVERY_RULE)
    )
    assert free < carried - 1000
    assert carried == pytest.approx(best, rel=0.01) and carried <= best
