"""Compile the solver's kernels, or load them from numba's cache, before any step is timed."""

from __future__ import annotations

import atexit
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from dask.system import CPU_COUNT
from numba.core import event

from baselines.milp.bound.joint.lattice import Extent, Lattice
from baselines.milp.bound.joint.storage import joint_answer
from baselines.milp.bound.relaxation import Effort, Relaxation
from baselines.milp.candidate import Candidate
from baselines.milp.result import Progress
from baselines.milp.search.beam.guide import build_guide
from baselines.milp.search.beam.walk import beam_search
from baselines.milp.search.replan import replanned
from baselines.problem.window import Problem
from psu_env.core.compiling import is_kept, no_collecting
from psu_env.core.transition import start_copies
from psu_env.envs.direct import PythonFirst
from psu_env.files.scenario.load import load_scenario
from psu_env.replay.schedule import Schedule
from psu_env.validation import validate

# The simulator comes first, and before the solver's slow imports: the first schedule needs it.
_ON_SECOND_CORE = """
import sys
sys.path[:] = sys.argv[1:]
from psu_env import Schedule, load_scenario
from psu_env.replay.rollout import replay
scenario = load_scenario("taipower", hours=3, warn_unused_rows=False)
replay(scenario, Schedule.idle(scenario))
from baselines.milp.search.warm_up import run_later_kernels
run_later_kernels()
"""


def warm_up(progress: Callable[[Progress], None] | None) -> float:
    """Returns the seconds that it took: many on the first run after installing, and almost none later.

    If someone is watching the `progress` of that first run, it returns as soon as a first schedule can be
    found, and the second core goes on with the other kernels.
    """
    began = time.monotonic()
    if progress is not None:
        progress(Progress(0.0, "compiling", np.inf, -np.inf))
    with event.install_listener("numba:compile", _SECOND_CORE), no_collecting():
        _run_first_kernels()
    if progress is None or not _SECOND_CORE.is_busy:
        run_later_kernels()
        _SECOND_CORE.stop()
    return time.monotonic() - began


class _SecondCore(event.Listener):
    """Once anything needs compiling, a second process puts half of the kernels into the cache.

    It only saves time: whatever it has not begun when it is needed is compiled here.
    """

    def __init__(self) -> None:
        self._wanted = CPU_COUNT > 1 and bool(sys.executable) and not hasattr(sys, "frozen")
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_busy(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def on_start(self, event: event.Event) -> None:
        if self._wanted and is_kept(start_copies):
            self._wanted, nowhere = False, subprocess.DEVNULL
            with suppress(OSError):
                command = [sys.executable, "-c", _ON_SECOND_CORE, *map(str, sys.path)]
                self._process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                atexit.register(self.stop)

    def on_end(self, event: event.Event) -> None:
        pass

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


_SECOND_CORE = _SecondCore()


@cache
def _small_problem() -> Problem:
    return Problem(load_scenario("taipower", hours=3, units=(1, 1), warn_unused_rows=False))


@cache
def _run_first_kernels() -> None:
    """What the first schedule needs. Those that need no simulator come first."""
    problem = _small_problem()
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Effort(50))(relaxation.zero._replace(balance=problem.idle_price))
    guide = build_guide(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    beam_search(problem, guide, 8)
    Candidate.played(problem, Schedule.idle(problem.scenario))


@cache
def run_later_kernels() -> None:
    """What improves a schedule or the bound, and what replays the last one in the environment."""
    problem = _small_problem()
    idle = Schedule.idle(problem.scenario)
    replanned(problem, Candidate.played(problem, idle), 16, 16)
    relaxation = Relaxation(problem)
    relaxation.evaluator(Effort(50, nodes=1))(relaxation.zero._replace(balance=problem.idle_price))
    _run_joint_kernels()
    PythonFirst.steps_left = 0  # that replay counts towards the time limit
    validate(problem.scenario, idle)


def _run_joint_kernels() -> None:
    """On a plant with rivers, which have a kernel of their own."""
    problem = Problem(load_scenario("merchant", hours=3, warn_unused_rows=False))
    relaxation, extent = Relaxation(problem), Extent.of(problem)
    evaluation = relaxation.evaluator(Effort(20))(relaxation.zero._replace(balance=problem.idle_price))
    slopes = np.zeros((problem.steps, len(problem.tables.reservoirs)))
    joint_answer(problem, Lattice(problem, extent, extent.cell_mm3(20)), evaluation.plant_prices, slopes)
