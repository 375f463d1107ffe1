"""Mend the violations of a schedule that is too long for the whole model, on a model of a few hours."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from baselines.milp import work
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.parameters import MEND_AFTER_STEPS, MEND_BEFORE_STEPS, MEND_BUDGET
from baselines.milp.scheduler import Lane, Task
from baselines.milp.search.exact import Exact
from baselines.milp.stopping import Allowance, Stopping
from baselines.problem.window import Problem
from psu_env.replay.remaining import remaining_scenario
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario


def mended(bracket: Bracket, stopping: Stopping, candidate: Candidate) -> Lane[Candidate]:
    """From the last violation back, re-solve the steps around it with the volumes at both ends held."""
    problem, end = bracket.problem, bracket.problem.steps
    # The end target is always tried: without it, a short limit would return idle plants.
    while not stopping.interrupted and (
        not stopping.over(bracket) or (end == problem.steps and not bracket.search_rounds)
    ):
        broken = np.flatnonzero(candidate.trajectory.outcomes.totals["violations"][:end])
        if len(broken) == 0:
            break
        after = int(broken[-1]) + 1
        span = slice(max(after - MEND_BEFORE_STEPS, 0), min(after + MEND_AFTER_STEPS, problem.steps))
        mend = partial(_resolved, problem, candidate, span, Allowance(stopping, MEND_BUDGET, 0.0))
        candidate = min(candidate, (yield Task(work.of_building(problem), mend)), key=_violations)
        end = span.start
    return candidate


def _resolved(problem: Problem, candidate: Candidate, span: slice, allowance: Allowance) -> Candidate:
    whole = candidate.trajectory.delivered
    part = Problem(_window(problem.scenario, candidate, span.start, span.stop))
    storage_mw, thermal_on = whole.storage_mw.copy(), candidate.trajectory.states.thermal_steps[1:] > 0
    exact, start = (
        Exact(part),
        Candidate.played(part, Schedule.of(part.scenario, storage_mw[span], thermal_on[span])),
    )
    local = Bracket(part, exact.polish(exact.decisions(start)) or start)
    if not local.best.clean:
        # Commitments near the window's end are held, so that the minimum times after it still hold.
        longest = max(part.thermal[name].max(initial=0) for name in ("min_up_steps", "min_down_steps"))
        held = (
            (exact.matrix.thermal >= 0)
            & (exact.matrix.step >= part.steps - longest)
            & (span.stop < problem.steps)
        )
        exact.resolve(local, allowance, ~held)
    found = local.best.trajectory
    storage_mw[span], thermal_on[span] = found.delivered.storage_mw, found.states.thermal_steps[1:] > 0
    return Candidate.played(problem, Schedule.of(problem.scenario, storage_mw, thermal_on))


def _window(scenario: Scenario, candidate: Candidate, first: int, end: int) -> Scenario:
    states = candidate.trajectory.states
    left = remaining_scenario(scenario, states, first)
    if end == scenario.steps:
        return left
    reservoirs = tuple(
        lake
        if lake.boundless
        else replace(
            lake,
            end=float(np.clip(volume_mm3, lake.min_mm3, lake.max_mm3)),
            end_tolerance_mm3=0.0,
            end_value_per_mm3=0.0,
        )
        for lake, volume_mm3 in zip(left.reservoirs, states.stores["volume_mm3"][end], strict=True)
    )
    return replace(left, reservoirs=reservoirs, hours=scenario.to_hours(end - first))


def _violations(candidate: Candidate) -> int:
    return int(candidate.trajectory.outcomes.totals["violations"].sum())
