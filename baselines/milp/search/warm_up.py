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
from baselines.milp.model.coding import decode, encode
from baselines.milp.result import Progress
from baselines.milp.search.beam.estimates import estimates_from
from baselines.milp.search.beam.priced import priced_beam
from baselines.milp.search.replan import replanned
from baselines.milp.stopping import LOADING_S
from baselines.problem.window import Problem
from psu_env.core.compiling import JIT_IS_DISABLED
from psu_env.files.scenario.load import load_scenario
from psu_env.replay.schedule import Schedule
from psu_env.validation import validate

LATER_SHARE = 0.6  # the kernels that a first schedule can do without, against those that it needs


def warm_up(progress: Callable[[Progress], None] | None) -> float:
    """Returns the seconds to allow for it: many on the first run after installing, and almost none later.

    If someone is watching the `progress` of that first run, it returns as soon as a first schedule can be
    found. The other kernels are then compiled as the solve comes to need them.
    """
    began = time.monotonic()
    if progress is not None:
        progress(Progress(0.0, "compiling", np.inf, -np.inf))
    if JIT_IS_DISABLED:
        return 0.0
    _run_first_kernels()
    first_s = time.monotonic() - began
    if progress is not None and first_s > LOADING_S:
        return first_s * (1 + LATER_SHARE)
    _run_later_kernels()
    return time.monotonic() - began


@cache
def _tiny_problem() -> Problem:
    return Problem(load_scenario("taipower", hours=3, units=(1, 1), warn_unused_rows=False))


@cache
def _run_first_kernels() -> None:
    """Prices, a beam and its replay."""
    problem = _tiny_problem()
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Resolution(50))(relaxation.zero._replace(balance=problem.idle_price))
    estimates = estimates_from(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    priced_beam(problem, estimates, 8)
    Candidate.played(problem, Schedule.idle(problem.scenario))


@cache
def _run_later_kernels() -> None:
    """What improves a schedule or the bound, and what replays the last one in the environment."""
    problem = _tiny_problem()
    relaxation = Relaxation(problem)
    relaxation.evaluator(Resolution(50, nodes=1))(relaxation.zero._replace(balance=problem.idle_price))
    idle = Schedule.idle(problem.scenario)
    replanned(problem, Candidate.played(problem, idle), 16)
    decode(problem, encode(problem, Candidate.played(problem, idle).trajectory))
    validate(problem.scenario, idle)
    plain = load_scenario("taipower", grid="market", hours=3, units=(1, 1), warn_unused_rows=False)
    validate(plain, Schedule.idle(plain))  # with no extras, the environment's kernel is a smaller one
    _run_joint_kernels()


def _run_joint_kernels() -> None:
    """On a plant with rivers, which have a kernel of their own."""
    problem = Problem(load_scenario("merchant", hours=3, warn_unused_rows=False))
    relaxation, extent = Relaxation(problem), Extent.of(problem)
    evaluation = relaxation.evaluator(Resolution(20))(relaxation.zero._replace(balance=problem.idle_price))
    slopes = np.zeros((problem.steps, len(problem.tables.reservoirs)))
    solve_jointly(problem, Lattice(problem, extent, extent.cell_mm3(20)), evaluation.plant_prices, slopes)
