"""One run of the solver: set a goal's jobs to work until it is time to stop, and replay the result."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import linopy

from baselines.milp import parameters, work
from baselines.milp.apart import Apart, independent_parts
from baselines.milp.goals import Goal, KeptStorage, UserConstraints
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.public import extended
from baselines.milp.optimisation import Setup
from baselines.milp.result import Progress, ReplayMismatch, Result, Status
from baselines.milp.search.warm_up import warm_up
from baselines.milp.solvers.export import write_model_file
from baselines.milp.stopping import Deadline, Stopping, StopReason
from baselines.problem.window import Problem
from psu_env.errors import InputWarning
from psu_env.replay.schedule import Schedule
from psu_env.validation import validate


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    time_limit: float | None
    effort: float | None
    gap: float | None
    constraints: Callable[[linopy.Model], object] | None
    start: Schedule | None
    kept: Schedule | None
    solver: str
    threads: int
    without_storage: bool
    write_model: str | os.PathLike[str] | None
    progress: Callable[[Progress], None] | None
    stop: threading.Event
    seed: int

    def share(self, share: float) -> Request:
        """The same, with a share of the time or effort."""
        return replace(
            self,
            time_limit=self.time_limit and share * self.time_limit,
            effort=self.effort and share * self.effort,
        )


def run(problem: Problem, request: Request) -> Result:
    stopping = Stopping(Deadline(math.inf), request.effort, request.stop)
    stopping.set_time_limit(request.time_limit, work.of_ending(problem), warm_up(request.progress))
    goal = _goal(problem, request, Setup(stopping, request.seed, request.solver, request.threads))
    needed_s = work.of_first_schedule(problem)
    in_reach = needed_s < parameters.QUICKEST_PACE * stopping.grace_s
    if needed_s > stopping.grace_s:
        needed_s += work.of_ending(problem)
        goal.notes.append(
            f"a first schedule for {problem.steps:,} steps may take {needed_s:.0f} s, "
            f"so the plants {'may be left idle' if in_reach else 'are left idle'}; "
            "give a longer time limit or a shorter window"
        )
    for note in goal.notes:
        warnings.warn(note, InputWarning, stacklevel=3)

    goal.plan(request.start)
    goal.plan_baseline(request.without_storage)
    history = _History(goal, stopping, request.progress)
    if in_reach:
        goal.work(history.record)
    goal.conclude()
    result = _result(goal, stopping, history)
    if result.fault is not None:
        warnings.warn(result.fault, RuntimeWarning, stacklevel=3)
    return result


def _goal(problem: Problem, request: Request, setup: Setup) -> Goal:
    matrix = None if request.constraints is None else extended(problem, request.constraints)
    if request.write_model is not None:
        model = linopy_model(problem) if matrix is None else matrix.model
        write_model_file(Matrix(problem, model), request.write_model)
    if request.kept is not None:
        return KeptStorage(problem, setup, request.gap, request.kept)
    if matrix is not None:
        return UserConstraints(problem, setup, request.gap, matrix)
    parts = independent_parts(problem)
    return Apart(problem, setup, request.gap, parts) if len(parts) > 1 else Goal(problem, setup, request.gap)


class _History:
    """Each improvement of the cost or the bound."""

    def __init__(self, goal: Goal, stopping: Stopping, progress: Callable[[Progress], None] | None) -> None:
        self._goal = goal
        self._deadline = stopping.deadline
        self._progress = progress
        self._shown_s = -math.inf
        self.steps = [self.now()]

    def now(self) -> Progress:
        goal, cost = self._goal, self._goal.incumbent.cost
        return Progress(self._deadline.seconds, goal.phase, cost, min(goal.bound, cost))

    def record(self) -> None:
        now = self.now()
        if (now.cost, now.bound) != (self.steps[-1].cost, self.steps[-1].bound):
            self.steps.append(now)
        if self._progress is not None and now.seconds > self._shown_s + parameters.PROGRESS_S:
            self._shown_s = now.seconds
            self._progress(now)


def _result(goal: Goal, stopping: Stopping, history: _History) -> Result:
    best, searched = goal.incumbent, goal.searched.known
    report = validate(goal.scenario, best.trajectory.delivered)
    if report.trajectory.adjusted or abs(report.cost - best.cost) > best.tolerance:
        raise ReplayMismatch(
            f"the schedule for {goal.scenario.name} cost {best.cost:,.6f} in the solve and "
            f"{report.cost:,.6f} in the environment; please report this fault"
        )
    faults = "; ".join(
        dict.fromkeys(fault for each in goal.optimisations for fault in each.known.faults.values())
    )
    fault = faults and f"{faults}. That bound is withdrawn, and the schedule stands; please report this fault"
    status, reason = _ending(goal, stopping)
    without = None if goal.baseline is None else goal.baseline.known
    stake = abs(best.cost) if without is None else goal.saving
    is_wide = not searched.within(parameters.WIDE_GAP * stake) and bool(searched.problem.groups)
    return Result(
        status=status,
        stop_reason=reason,
        cost=best.cost,
        bound=goal.bound,
        bound_source=goal.whole.known.bound_source,
        seconds=stopping.deadline.seconds,
        cost_without_storage=None if without is None else without.best.cost,
        bound_without_storage=None if without is None else without.bound,
        penalty_without_storage=None
        if without is None
        else float(without.best.trajectory.outcomes.totals["penalty"].sum()),
        restricted_bound=goal.restricted_bound,
        found_schedule=goal.has_schedule,
        schedule=best.trajectory.delivered,
        report=report,
        history=(*history.steps, history.now()._replace(phase="done")),
        marginals=best.marginals,
        fault=fault or None,
        advice=goal.advice if status == "time_limit" and is_wide else None,
        notes=(*goal.notes, *filter(None, [fault])),
    )


def _ending(goal: Goal, stopping: Stopping) -> tuple[Status, StopReason]:
    known = goal.searched.known
    if stopping.reason == "interrupted":
        return "interrupted", "interrupted"
    if known.within(goal.wanted_gap):
        return "within_gap", "gap"
    if not known.exhausted:
        return "time_limit", stopping.reason
    for_edges = parameters.EDGE_GAP * known.best.trajectory.absolute_cost
    return "within_gap" if known.within(goal.wanted_gap + for_edges) else "time_limit", "exhausted"
