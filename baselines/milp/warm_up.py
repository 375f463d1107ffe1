"""Compile the solver's kernels, or load them from numba's cache, before any step is timed."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from baselines.milp.beam.guide import build_guide
from baselines.milp.beam.search import beam_search
from baselines.milp.board import Candidate
from baselines.milp.bound.relaxation import Effort, Relaxation
from baselines.milp.problem import Problem
from baselines.milp.replan import replanned
from baselines.milp.result import Progress
from psu_env.files.scenario_file import load_scenario
from psu_env.schedule import Schedule
from psu_env.validation import validate


def warm_up(progress: Callable[[Progress], None] | None) -> float:
    """Returns the seconds that it took: many on the first run after installing, and almost none later."""
    began = time.monotonic()
    if progress is not None:
        progress(Progress(0.0, "compiling", np.inf, -np.inf))
    _run_every_kernel()
    return time.monotonic() - began


@cache
def _run_every_kernel() -> None:
    problem = Problem(load_scenario("taipower", hours=3, units=(1, 1), warn_unused_rows=False))
    validate(problem.scenario, Schedule.idle(problem.scenario))
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Effort(50, nodes=1))(
        relaxation.zero._replace(balance=problem.idle_price)
    )
    guide = build_guide(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    candidate = Candidate.played(problem, beam_search(problem, guide, 8))
    replanned(problem, candidate, 16, 16)
