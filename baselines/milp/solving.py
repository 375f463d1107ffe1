"""Solve a scenario: set the lanes to work, watch the clock, and replay the result."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from baselines.milp.job import Job
from baselines.milp.lanes import Clock, quick_handover
from baselines.milp.result import Progress, Result
from baselines.milp.search.warm_up import warm_up
from baselines.milp.solvers.export import check_model_path, write_model_file
from baselines.milp.solvers.others import check_solver
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.files.schedule_file import read_schedule
from psu_env.replay.rollout import check_fits
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

LOADING_S = 4.0  # kernels that take longer than this to get ready were compiled
KEPT_FROM_COMPILING_S = 15.0  # of the limit: a first run's compiling never takes this much of it


def solve(
    scenario: Scenario,
    time_limit: float = 60,
    gap: float | None = None,
    *,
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
    """The best schedule found within `time_limit` seconds, replayed, with a bound on every schedule's cost.

    Args:
        gap: stop at this (cost − bound) / |cost|. By default, stop within 1% of the saving.
        start_from: a `Schedule`, or its file, to start from. It need not keep the rules.
        keep_storage: a schedule whose storage is kept; only the thermal fleet is committed.
        solver: the solver of the whole model, by its name in linopy.
        threads: how many to use; by default one for each core, up to four.
        without_storage: False skips the solve without storage on a commitment grid, and so the saving.
        write_model: also save the exact model to this .lp or .mps file.
        progress: called in this thread, about ten times a second.
        stop: setting it ends the solve as Ctrl-C does, with the best schedule so far.
    """
    began = time.monotonic()
    check_settings(time_limit, gap, threads, seed)
    check_solver(solver)
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario is a {type(scenario).__name__}; make a Scenario with psu_env.load_scenario"
        )
    start, kept = (
        None if given is None else as_schedule(given, scenario) for given in (start_from, keep_storage)
    )
    if write_model is not None:
        check_model_path(write_model)
        write_model_file(Problem(scenario), write_model)

    compiling_s = warm_up(progress)
    limit_s = time_limit
    if compiling_s > LOADING_S:
        limit_s = max(time_limit, compiling_s + min(time_limit, KEPT_FROM_COMPILING_S))
    replay_s = 0.1 + 2e-4 * scenario.hours + 0.005 * min(time_limit, 100)
    job = Job(scenario, Clock(limit_s - min(replay_s, 0.1 * time_limit), began), gap, solver, seed)
    threads = threads or min(os.cpu_count() or 1, 4)
    job.plan(start, kept, without_storage, threads)
    with quick_handover():
        return job.result(job.run(threads, progress, stop))


def check_settings(time_limit: Any, gap: Any = None, threads: Any = None, seed: Any = 0) -> None:
    if not isinstance(time_limit, Real) or not 0 < float(time_limit) < math.inf:
        raise InputError(f"the time limit is {time_limit!r}; give a finite number of seconds above 0")
    if gap is not None and (not isinstance(gap, Real) or not 0 <= float(gap) <= 1):
        raise InputError(f"the gap is {gap!r}; give a fraction from 0 to 1, such as 0.005 for 0.5%")
    if threads is not None and (not isinstance(threads, Integral) or int(threads) < 1):
        raise InputError(f"threads is {threads!r}; give a whole number, 1 or more")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed is {seed!r}; give a whole number, 0 or more")


def as_schedule(given: Any, scenario: Scenario) -> Schedule:
    schedule = given if isinstance(given, Schedule) else read_schedule(given, scenario)
    check_fits(scenario, schedule)
    return schedule
