"""`solve`: check the arguments, and run the solver once or, under a level margin, a few times."""

from __future__ import annotations

import gc
import math
import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import linopy
from dask.system import CPU_COUNT

from baselines.milp import parameters
from baselines.milp.arguments import (
    as_schedule,
    check_restrictions,
    check_scenario,
    check_settings,
    with_position,
)
from baselines.milp.margin import BOUND_SHARE, hold_margin
from baselines.milp.result import Progress, Result
from baselines.milp.running import Request, run
from baselines.milp.solvers.export import check_model_path
from baselines.milp.solvers.others import check_solver
from baselines.milp.stopping import Deadline, StopReason
from baselines.problem.window import Problem
from psu_env.errors import InputError, InputWarning
from psu_env.scenario import Scenario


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
        sold: sales to add to the scenario's position, as a file or a `Schedule.of_totals` with NaN where
            nothing is sold. The result's scenario has them.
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
    check_restrictions(level_margin, mw_tolerance)
    if keep_storage is not None and (constraints is not None or level_margin):
        raise InputError(
            "keep_storage leaves no choice of storage, so it cannot keep constraints or a level "
            "margin; give the schedule as sold totals instead"
        )
    if write_model is not None:
        check_model_path(write_model)
    scenario = with_position(scenario, sold, mw_tolerance)
    start, kept = (
        None if given is None else as_schedule(given, scenario) for given in (start_from, keep_storage)
    )
    problem = Problem(scenario)
    request = Request(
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
    result = _solve_with_margin(problem, request, level_margin) if level_margin else run(problem, request)
    if result.seconds >= parameters.COLLECT_AFTER_S:
        # The model and the costs to go lie in cycles. Python counts objects and not their size, so it would
        # let those of several solves pile up.
        gc.collect()
    return result


def _solve_with_margin(problem: Problem, request: Request, margin_m: float) -> Result:
    clock = Deadline(math.inf)
    unguarded = run(problem, request.share(BOUND_SHARE))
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
        return run(cautious, replace(only_plans, gap=request.gap or min(gap, parameters.EARLY_GAP)))

    may_edit = request.constraints is None
    result = hold_margin(problem, margin_m, unguarded, solve_cautious, request.start, may_edit)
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
