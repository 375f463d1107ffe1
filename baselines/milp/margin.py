"""Plan for starting levels that may be a little off.

A plan *holds* if it replays clean from every start that `validate(level_margin=…)` tries, and only that
replay decides. The solver cannot state this as a constraint. It is given a *cautious* problem instead, which
keeps away from limits and head edges. That problem rules out some plans that hold and lets through some that
do not, so it only proposes plans: its bound proves nothing about the margin, and is dropped.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from baselines.milp.candidate import Candidate
from baselines.milp.result import Result
from baselines.problem.restrictions import with_level_margin, with_opening
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.replay.margin import MarginStarts
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.validation import validate

# Shares of the time or effort: the solve without a margin, which gives the bound; the cautious solve; and a
# second cautious solve, if the first one's plan does not hold.
BOUND_SHARE, CAUTIOUS_SHARE, SECOND_SHARE = 0.3, 0.55, 0.15
MOST_TRIMS = 8  # passes over the starts


class _Plan(NamedTuple):
    trajectory: Trajectory  # from the stated levels
    starts_failed: int
    starts_unsafe: int  # those that fail by more than a missed sale
    solved: Result | None  # the solve that gave just this plan


def hold_margin(
    problem: Problem,
    margin_m: float,
    unguarded: Result,
    solve_cautious: Callable[[Problem, float], Result],
    start_from: Schedule | None,
    may_edit: bool,
) -> Result:
    """The result of the solve without a margin, with the cheapest plan found that holds in place of its own.

    If none holds, the plan is the one that fails from the fewest starts. `may_edit` is False where the caller
    has added constraints, which only a plan straight from the solver is known to keep.
    """
    scenario, starts = problem.scenario, MarginStarts(problem.scenario, margin_m)

    def judged(schedule: Schedule, solved: Result | None = None) -> _Plan:
        trajectory = Candidate.played(problem, schedule).trajectory
        broken = [{event.rule for event in each.events} for each in starts.replays(trajectory.delivered)]
        return _Plan(
            trajectory, sum(map(bool, broken)), sum(bool(rules - {"sold"}) for rules in broken), solved
        )

    plans = [judged(unguarded.schedule, unguarded)]
    cautious = with_level_margin(problem, margin_m)
    for share in (CAUTIOUS_SHARE, SECOND_SHARE):
        solved = None
        with suppress(InputError):  # no cautious plan keeps the caller's constraints, though another may
            solved = solve_cautious(cautious, share)
        if solved is None:
            break
        plans.append(judged(solved.schedule, solved))
        if plans[-1].starts_failed == 0:
            break
        cautious = _opening_as_trimmed(cautious, solved.schedule, trimmed(solved.schedule, starts))
    if may_edit:
        plans += [judged(trimmed(plan.trajectory.delivered, starts)) for plan in plans if plan.starts_failed]
        plans += [judged(each) for each in (start_from, Schedule.idle(scenario)) if each is not None]

    best = min(plans, key=lambda plan: (plan.starts_failed, plan.starts_unsafe, plan.trajectory.cost))
    schedule = best.trajectory.delivered
    return replace(
        unguarded,
        cost=best.trajectory.cost,
        schedule=schedule,
        report=validate(scenario, schedule),
        marginals=None if best.solved is None else best.solved.marginals,
        fault=next((plan.solved.fault for plan in plans if plan.solved and plan.solved.fault), None),
        level_margin=margin_m,
        margin_holds=best.starts_failed == 0,
        notes=(*unguarded.notes, *([_not_held(best.trajectory, margin_m)] if best.starts_failed else [])),
    )


def trimmed(schedule: Schedule, starts: MarginStarts) -> Schedule:
    """The schedule with each request cut to what every start can deliver.

    Two starts may disagree for good, as when a pump of fixed speed is in another head range in each. So a
    request that has to be changed a third time is switched off.
    """
    changes = np.zeros(schedule.storage_mw.shape, np.int64)
    for _ in range(MOST_TRIMS):
        changes_before = changes.sum()
        for start in range(len(starts)):
            played = starts.replay(start, schedule)
            delivered_mw = played.delivered.storage_mw
            adjusted = played.outcomes.totals["adjustments"][:, None] > 0
            changed = adjusted & (delivered_mw != schedule.storage_mw)
            changes += changed
            storage_mw = np.where(changed, delivered_mw * (changes < 3), schedule.storage_mw)
            schedule = replace(schedule, storage_mw=storage_mw)
        if changes.sum() == changes_before:
            break
    return schedule


def _opening_as_trimmed(cautious: Problem, planned: Schedule, cut: Schedule) -> Problem:
    """Fix the plants' power to the trimmed plan's, up to their first run at or after its first cut.

    This serves a start whose head is near an edge: the cautious problem does not know which powers suit both
    ranges, but it can go on from a first run that has moved the head away.
    """
    first_cut = int(np.argmax((planned.storage_mw != cut.storage_mw).any(axis=1)))
    first_run = first_cut + int(np.argmax(cut.storage_mw[first_cut:].any(axis=1)))
    return with_opening(cautious, cut.plant_mw(cautious.scenario)[: first_run + 1])


def _not_held(plan: Trajectory, margin_m: float) -> str:
    worst = validate(plan.scenario, plan.delivered, level_margin=margin_m)
    first = worst.violations[0]
    return (
        f"no plan was found that holds within the level margin. This one breaks a rule from "
        f"{worst.starts_failed} of {worst.starts_tried} starts, such as {first.rule} at {first.where} in "
        f"hour {first.hour:g}; widen that limit, or give a smaller --level-margin"
    )
