"""Compile the solver's kernels, or load them from numba's cache, before any step is timed."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from dask.system import CPU_COUNT
from numba.core import event

from baselines.milp.bound.relaxation import Effort, Relaxation
from baselines.milp.candidate import Candidate
from baselines.milp.result import Progress
from baselines.milp.search.beam.guide import build_guide
from baselines.milp.search.beam.walk import beam_search
from baselines.milp.search.replan import replanned
from baselines.problem.window import Problem
from psu_env.files.scenario.load import load_scenario
from psu_env.replay.schedule import Schedule
from psu_env.validation import validate

LONGEST_WAIT_S = 15.0
_COMPILE_SIMULATOR = """
import sys
sys.path[:] = sys.argv[1:]
from psu_env import Schedule, load_scenario, validate
scenario = load_scenario("taipower", hours=3, warn_unused_rows=False)
validate(scenario, Schedule.idle(scenario))
"""


def warm_up(progress: Callable[[Progress], None] | None) -> float:
    """Returns the seconds that it took: many on the first run after installing, and almost none later."""
    began = time.monotonic()
    if progress is not None:
        progress(Progress(0.0, "compiling", np.inf, -np.inf))
    _run_every_kernel()
    return time.monotonic() - began


class _SecondCore(event.Listener):
    """Once anything needs compiling, a second process puts the simulator, half the work, into the cache.

    It only saves time: whatever it has not cached when it is needed is compiled here.
    """

    def __init__(self) -> None:
        self._wanted = CPU_COUNT > 1 and bool(sys.executable) and not hasattr(sys, "frozen")
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, event: event.Event) -> None:
        if self._wanted:
            self._wanted, nowhere = False, subprocess.DEVNULL
            with suppress(OSError):
                command = [sys.executable, "-c", _COMPILE_SIMULATOR, *map(str, sys.path)]
                self.process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def on_end(self, event: event.Event) -> None:
        pass


@cache
def _run_every_kernel() -> None:
    problem = Problem(load_scenario("taipower", hours=3, units=(1, 1), warn_unused_rows=False))
    second_core = _SecondCore()
    try:
        with event.install_listener("numba:compile", second_core):
            _run_solver_kernels(problem)
        if second_core.process is not None:
            with suppress(subprocess.TimeoutExpired):
                second_core.process.wait(LONGEST_WAIT_S)
    finally:
        if second_core.process is not None:
            second_core.process.kill()
            second_core.process.wait()
    validate(problem.scenario, Schedule.idle(problem.scenario))


def _run_solver_kernels(problem: Problem) -> None:
    """Those that need no simulator come first."""
    relaxation = Relaxation(problem)
    evaluation = relaxation.evaluator(Effort(50, nodes=1))(
        relaxation.zero._replace(balance=problem.idle_price)
    )
    guide = build_guide(relaxation, evaluation, problem.penalties, 0.2, np.random.default_rng(0))
    candidate = Candidate.played(problem, beam_search(problem, guide, 8))
    replanned(problem, candidate, 16, 16)
