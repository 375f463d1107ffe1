"""The time or effort that a repair may spend."""

from __future__ import annotations

import math

from baselines.milp.model import model_size
from baselines.milp.parameters import MOST_BUILT
from baselines.milp.scheduler import Job, run_jobs
from baselines.milp.stopping import Deadline, Stopping
from baselines.problem.window import Problem

TIME_LIMIT_S = 30.0


def budget(time_limit: float | None, effort: float | None = None) -> Stopping:
    return Stopping(Deadline(time_limit or (math.inf if effort else TIME_LIMIT_S)), effort)


def share_of(stopping: Stopping, share: float) -> Stopping:
    """For one part of the work. What it leaves unspent stays in the whole."""
    return stopping.share(share * stopping.left)


def run_job(job: Job[None], stopping: Stopping) -> None:
    """A solve keeps its best schedule on Ctrl-C. A half-made repair is of no use, so it ends."""
    run_jobs([job], stopping.whole)
    if stopping.interrupt.is_set():
        raise KeyboardInterrupt


def can_build(problem: Problem, width: int) -> bool:
    return model_size(problem, width) <= MOST_BUILT
