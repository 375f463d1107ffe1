"""Solve a scenario: set the goal's lanes to work until it is time to stop, and replay the result."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import linopy
from dask.system import CPU_COUNT

from baselines.milp import parameters, work
from baselines.milp.arguments import (
    as_schedule,
    as_sold_mw,
    check_restrictions,
    check_scenario,
    check_settings,
)
from baselines.milp.bound.advice import advice
from baselines.milp.goals import Goal, KeptStorage, Restricted, UserConstraints
from baselines.milp.margin import BOUND_SHARE, hold_margin
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.public import extended
from baselines.milp.result import Progress, ReplayMismatch, Result, Status
from baselines.milp.scheduler import run_lanes
from baselines.milp.search.warm_up import warm_up
from baselines.milp.solvers.export import check_model_path, write_model_file
from baselines.milp.solvers.others import check_solver
from baselines.milp.stopping import Deadline, Stopping, StopReason
from baselines.milp.unkept import check_within_capacity
from baselines.problem.restrictions import with_sales
from baselines.problem.window import Problem
from psu_env.errors import InputError, InputWarning
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.validation import validate


def solve(
    scenario: Scenario,
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    effort: float | None = None,
    constraints: Callable[[linopy.Model], object] | None = None,
    level_margin: float = 0.0,
    sold: Any = None,
    mw_tolerance: float | None = None,
    start_from: Any = None,
    keep_storage: Any = None,
    solver: str = "highs",
    threads: int | None = None,
    without_storage: bool = True,
    write_model: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    seed: int = 0,
) -> Result:
    """The best schedule found, replayed, with a bound on every schedule's cost.

    Args:
        time_limit: in seconds; 60 by default, and none with an `effort`.
        gap: stop at this (cost − bound) / |cost|. By default, stop within 1% of the saving.
        effort: stop after so much work, of which 1 is about a second's. The result then repeats exactly,
            unless a `time_limit` ends it sooner.
        constraints: a function that adds variables and constraints to the `linopy.Model` of `build_model`.
            The schedule keeps them; if none is found that does, `InputError` says so.
        level_margin: in metres. The plan must replay clean from starting levels within so much of the
            scenario's. If none is found that does, `Result.margin_holds` is False.
        sold: plant totals to deliver, as a file or a `Schedule.of_totals` with NaN where nothing is sold.
        mw_tolerance: by how much they may be missed; by default one range's change of power for each unit.
        start_from: a `Schedule`, or its file, to start from. It need not keep the rules.
        keep_storage: a schedule whose storage is kept; only the thermal fleet is committed.
        solver: the solver of the whole model, by its name in linopy.
        threads: how many to use; by default one for each core, up to four.
        without_storage: False skips the solve without storage on a commitment grid, and so the saving.
        write_model: also save the exact model to this .lp or .mps file.
        progress: called in this thread, about ten times a second.
        stop: setting it ends the solve as Ctrl-C does, with the best schedule so far.
    """
    check_scenario(scenario)
    check_settings(time_limit, gap, threads, seed, effort)
    check_solver(solver, repeats=effort is not None)
    check_restrictions(level_margin, sold, mw_tolerance)
    if keep_storage is not None and (constraints is not None or sold is not None or level_margin):
        raise InputError(
            "keep_storage leaves no choice of storage, so it cannot keep constraints, sold totals or a level "
            "margin; give the schedule as sold totals instead"
        )
    if write_model is not None:
        check_model_path(write_model)
    start, kept = (
        None if given is None else as_schedule(given, scenario) for given in (start_from, keep_storage)
    )
    sold_mw = None if sold is None else as_sold_mw(sold, scenario)
    problem = Problem(scenario)
    request = _Request(
        time_limit=parameters.TIME_LIMIT_S if time_limit is None and effort is None else time_limit,
        effort=effort,
        gap=gap,
        constraints=constraints,
        start=start,
        kept=kept,
        solver=solver,
        threads=threads or min(CPU_COUNT, parameters.MOST_THREADS),
        without_storage=without_storage,
        write_model=write_model,
        progress=progress,
        stop=stop or threading.Event(),
        seed=seed,
    )
    asked = problem if sold_mw is None else with_sales(problem, sold_mw, mw_tolerance)
    if not level_margin:
        return _solve(problem, asked, request)
    return _solve_with_margin(problem, asked, request, level_margin)


@dataclass(frozen=True)
class _Request:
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

    def share(self, share: float) -> _Request:
        """The same, with a share of the time or effort."""
        return replace(
            self,
            time_limit=self.time_limit and share * self.time_limit,
            effort=self.effort and share * self.effort,
        )


def _solve_with_margin(problem: Problem, asked: Problem, request: _Request, margin_m: float) -> Result:
    clock = Deadline(math.inf)
    unguarded = _solve(problem, asked, request.share(BOUND_SHARE))
    bound = unguarded.bound if unguarded.restricted_bound is None else unguarded.restricted_bound
    if request.gap is None and unguarded.saving is not None and unguarded.cost != 0:
        gap = parameters.SHARE_OF_SAVING * max(unguarded.saving, 0.0) / abs(unguarded.cost)
    else:
        gap = parameters.FLEET_GAP if request.gap is None else request.gap

    def solve_cautious(cautious: Problem, share: float) -> Result:
        began_s, show = clock.seconds, request.progress

        def progress(now: Progress) -> None:
            if show is not None:
                show(now._replace(seconds=began_s + now.seconds, bound=unguarded.bound))

        only_plans = replace(request.share(share), without_storage=False, write_model=None, progress=progress)
        return _solve(
            cautious, cautious, replace(only_plans, gap=request.gap or min(gap, parameters.EARLY_GAP))
        )

    may_edit = request.constraints is None
    result = hold_margin(asked, margin_m, unguarded, solve_cautious, request.start, may_edit)
    for note in result.notes[len(unguarded.notes) :]:
        warnings.warn(note, InputWarning, stacklevel=3)
    close = result.margin_holds and result.cost - bound <= gap * abs(result.cost) + 1e-7 * abs(result.cost)
    spent: StopReason = "time" if request.effort is None else "effort"
    return replace(
        result,
        status="interrupted" if request.stop.is_set() else "within_gap" if close else "time_limit",
        stop_reason="interrupted" if request.stop.is_set() else "gap" if close else spent,
        restricted_bound=bound,  # every plan that holds is among the schedules that it bounds
        seconds=clock.seconds,
        history=(unguarded.history[0], Progress(clock.seconds, "done", result.cost, result.bound)),
        advice=None,  # the gap is mostly what the margin costs
    )


def _solve(problem: Problem, asked: Problem, request: _Request) -> Result:
    """`asked` is `problem`, or the same with sold totals."""
    constraints, kept, write_model, solver, seed = (
        request.constraints,
        request.kept,
        request.write_model,
        request.solver,
        request.seed,
    )
    stopping = Stopping(Deadline(math.inf), request.effort, request.gap, request.stop)
    stopping.set_time_limit(request.time_limit, work.of_ending(problem), warm_up(request.progress))
    check_within_capacity(asked)
    matrix = None if constraints is None else extended(asked, constraints)
    if write_model is not None:
        write_model_file(Matrix(asked, linopy_model(asked) if matrix is None else matrix.model), write_model)
    if kept is not None:
        goal: Goal = KeptStorage(problem, stopping, seed, solver, kept)
    elif matrix is not None:
        goal = UserConstraints(problem, stopping, seed, solver, matrix)
    elif asked is not problem:
        goal = Restricted(problem, stopping, seed, solver, asked)
    else:
        goal = Goal(problem, stopping, seed, solver)
    needed_s = work.of_first_schedule(problem)
    in_reach = needed_s < parameters.QUICKEST_PACE * stopping.grace_s
    if needed_s > stopping.grace_s:
        needed_s += work.of_ending(problem)
        goal.notes.append(
            f"a first schedule for {problem.steps:,} steps may take {needed_s:.0f} s, "
            f"so the plants {'may idle where the time runs out' if in_reach else 'are left idle'}; "
            "give a longer time limit or a shorter window"
        )
    for note in goal.notes:
        warnings.warn(note, InputWarning, stacklevel=3)

    goal.plan(request.start)
    goal.plan_baseline(request.without_storage, request.threads)
    history = _History(goal, stopping, request.progress)
    run_lanes(
        goal.lanes if in_reach else [], stopping, request.threads, lambda: goal.finished, history.record
    )
    goal.conclude()
    result = _result(goal, stopping, (*history.steps, history.now()._replace(phase="done")))
    if result.fault is not None:
        warnings.warn(result.fault, RuntimeWarning, stacklevel=3)
    return result


class _History:
    """Each improvement of the cost or the bound."""

    def __init__(self, goal: Goal, stopping: Stopping, progress: Callable[[Progress], None] | None) -> None:
        self._goal, self._deadline, self._progress, self._shown_s = (
            goal,
            stopping.deadline,
            progress,
            -math.inf,
        )
        self.steps = [self.now()]

    def now(self) -> Progress:
        goal, cost = self._goal, self._goal.incumbent.cost
        return Progress(self._deadline.seconds, goal.searched.phase, cost, min(goal.whole.bound, cost))

    def record(self) -> None:
        now = self.now()
        if (now.cost, now.bound) != (self.steps[-1].cost, self.steps[-1].bound):
            self.steps.append(now)
        if self._progress is not None and now.seconds > self._shown_s + parameters.PROGRESS_S:
            self._shown_s = now.seconds
            self._progress(now)


def _result(goal: Goal, stopping: Stopping, history: tuple[Progress, ...]) -> Result:
    best, whole, searched, baseline = goal.incumbent, goal.whole, goal.searched, goal.whole.baseline
    report = validate(goal.scenario, best.trajectory.delivered)
    if report.trajectory.adjusted or abs(report.cost - best.cost) > best.tolerance:
        raise ReplayMismatch(
            f"the schedule for {goal.scenario.name} cost {best.cost:,.6f} in the solve and "
            f"{report.cost:,.6f} in the environment; please report this fault"
        )
    faults = "; ".join(dict.fromkeys(fault for each in goal.brackets for fault in each.faults.values()))
    fault = faults and f"{faults}. That bound is withdrawn, and the schedule stands; please report this fault"
    reason = stopping.reason(searched)
    edges = parameters.EDGE_GAP * best.trajectory.absolute_cost * searched.exhausted
    status: Status = (
        "within_gap" if searched.within(stopping.wanted_gap(searched, False) + edges) else "time_limit"
    )
    return Result(
        status="interrupted" if reason == "interrupted" else status,
        stop_reason=reason,
        cost=best.cost,
        bound=whole.bound,
        bound_source=whole.bound_source,
        seconds=stopping.deadline.seconds,
        cost_without_storage=None if baseline is None else baseline.best.cost,
        bound_without_storage=None if baseline is None else baseline.bound,
        penalty_without_storage=None
        if baseline is None
        else float(baseline.best.trajectory.outcomes.totals["penalty"].sum()),
        bound_with_kept_storage=goal.restricted_bound if isinstance(goal, KeptStorage) else None,
        restricted_bound=goal.restricted_bound,
        schedule=best.trajectory.delivered,
        report=report,
        history=history,
        marginals=best.marginals,
        fault=fault or None,
        advice=advice(searched.problem, best.trajectory, searched.bound_source == "joint")
        if status == "time_limit" and searched.problem.groups and searched.is_wide
        else None,
        notes=(*goal.notes, *filter(None, [fault])),
    )
