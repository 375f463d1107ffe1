"""Compile the solver's kernels, or load them from numba's cache, before any step is timed."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from baselines.milp.bound.joint.lattice import Extent, Lattice
from baselines.milp.bound.joint.storage import solve_jointly
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.candidate import Candidate
from baselines.milp.result import Progress
from baselines.milp.search.beam.estimates import estimates_from
from baselines.milp.search.beam.priced import priced_beam
from baselines.milp.search.replan import replanned
from baselines.problem.window import Problem
from psu_env.core.compiling import JIT_IS_DISABLED
from psu_env.files.scenario.load import load_scenario
from psu_env.replay.schedule import Schedule
from psu_env.validation import validate


def warm_up(progress: Callable[[Progress], None] | None) -> float:
    """Returns the seconds that it took: many on the first run after installing, and almost none later."""
    began = time.monotonic()
    if progress is not None:
        progress(Progress(0.0, "compiling", np.inf, -np.inf))
    if not JIT_IS_DISABLED:
        _run_kernels()
    return time.monotonic() - began


@cache
def _run_kernels() -> None:
    """Take a tiny problem through each part of a solve."""
    problem = Problem(load_scenario("taipower", hours=3, units=(1, 1), warn_unused_rows=False))
    relaxation = Relaxation(problem)
    multipliers = relaxation.zero._replace(balance=problem.idle_price)
    evaluation = relaxation.evaluator(Resolution(50))(multipliers)
    relaxation.evaluator(Resolution(50, nodes=1))(multipliers)
    estimates = estimates_from(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    priced_beam(problem, estimates, 8)
    idle = Schedule.idle(problem.scenario)
    replanned(problem, Candidate.played(problem, idle), 16, 16)
    validate(problem.scenario, idle)
    _run_joint_kernels()


def _run_joint_kernels() -> None:
    """On a plant with rivers, which have a kernel of their own."""
    problem = Problem(load_scenario("merchant", hours=3, warn_unused_rows=False))
    relaxation, extent = Relaxation(problem), Extent.of(problem)
    evaluation = relaxation.evaluator(Resolution(20))(relaxation.zero._replace(balance=problem.idle_price))
    slopes = np.zeros((problem.steps, len(problem.tables.reservoirs)))
    solve_jointly(problem, Lattice(problem, extent, extent.cell_mm3(20)), evaluation.plant_prices, slopes)
