"""Mend a commitment that misses the load or the reserve, by switching one thermal unit at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.operator import Refiner
from baselines.problem.window import Problem
from psu_env.core.layout import Array, State
from psu_env.core.tables import new_outcome
from psu_env.core.transition import roll_out
from psu_env.replay.rollout import copies
from psu_env.replay.schedule import Schedule

MOST_SWITCHES = 60
MOST_IN_A_STEP = 4


class Recommit(Refiner):
    name = "recommit"

    def applies(self, candidate: Candidate) -> bool:
        return self.problem.has_commitment and bool(_missed_mw(candidate.trajectory.outcomes.totals).any())

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        problem, give_up = self.problem, self.stopping.is_overdue
        return (yield Task(work.of_ending(problem), lambda: recommitted(problem, candidate, give_up)))


def recommitted(
    problem: Problem, candidate: Candidate, give_up: Callable[[], bool] = lambda: False
) -> Candidate:
    """Take the first miss again and again. A switch may cause another miss, which is mended in its turn."""
    reach = int(
        problem.thermal["min_up_steps"].max(initial=0) + problem.thermal["min_down_steps"].max(initial=0)
    )
    best, tries = candidate, np.zeros(problem.steps, np.int64)
    for _ in range(MOST_SWITCHES):
        missed = np.flatnonzero(_missed_mw(candidate.trajectory.outcomes.totals) * (tries < MOST_IN_A_STEP))
        if len(missed) == 0 or give_up():
            break
        step = int(missed[0])
        span = slice(max(step - reach, 0), min(step + 2 * reach, problem.steps))
        candidate, tries[step] = _best_switch(problem, candidate, step, span), tries[step] + 1
        best = min(best, candidate, key=lambda each: _missed_mw(each.trajectory.outcomes.totals).sum())
    return best


def _missed_mw(totals: Array) -> Array:
    return totals["unserved_mw"] + totals["surplus_mw"] + totals["reserve_shortfall_mw"]


def _best_switch(problem: Problem, candidate: Candidate, step: int, span: slice) -> Candidate:
    first, end = span.start, span.stop
    trajectory, tables = candidate.trajectory, problem.tables
    schedule, turn_on = trajectory.delivered, trajectory.outcomes.totals["surplus_mw"][step] == 0
    assert schedule.thermal_on is not None
    states = State._make(array.copy() for array in copies(trajectory.states, slice(first, end + 1)))
    outcomes, storage_mw = new_outcome(tables, end - first + 1, False), schedule.storage_mw[first:end].copy()
    tries = []
    for unit in np.flatnonzero((schedule.thermal_on[step] != turn_on) & (problem.thermal["must_run"] == 0)):
        commit, record = schedule.thermal_on[first:end].copy(), problem.thermal[unit]
        least_steps = (record["min_up_steps"], record["min_down_steps"])[:: 1 if turn_on else -1]
        commit[:, unit] = _with_run_at(commit[:, unit] == turn_on, step - first, *least_steps) == turn_on
        roll_out(tables, states, outcomes, storage_mw, commit)
        totals = outcomes.totals[1:]
        if _missed_mw(totals)[step - first] < _missed_mw(trajectory.outcomes.totals)[step]:
            tries.append((_missed_mw(totals).sum(), totals["cost"].sum(), states.thermal_steps[1:] > 0))
    if not tries:
        return candidate
    thermal_on = schedule.thermal_on.copy()
    thermal_on[first:end] = min(tries, key=lambda tried: tried[:2])[2]
    return Candidate.played(problem, Schedule.of(problem.scenario, schedule.storage_mw, thermal_on))


def _with_run_at(inside: Array, step: int, least_run: int, least_pause: int) -> Array:
    """`inside`, with `step` in a run: joined to a neighbour too near to pause for, or long enough."""
    inside = inside.copy()
    earlier = np.flatnonzero(inside[:step])
    joins = len(earlier) > 0 and step - earlier[-1] <= least_pause
    end = step + (1 if joins else least_run)
    later = np.flatnonzero(inside[step:])
    if len(later) > 0 and step + later[0] < end + least_pause:
        end = step + later[0]
    inside[earlier[-1] if joins else step : end] = True
    return inside
