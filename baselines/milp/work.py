"""What each kind of task counts towards an effort: about its seconds on one core, from its size alone."""

from __future__ import annotations

from baselines.milp.bound.relaxation import Effort
from baselines.milp.model import model_size
from baselines.problem.window import Problem


def of_evaluation(problem: Problem, effort: Effort) -> float:
    """The Lagrangian at one set of prices."""
    plants = effort.cells * int(problem.available.any(axis=0).sum()) * (2e-9 if effort.chords else 8e-9)
    fleet = len(problem.thermal) * (5e-8 + 1e-7 * min(effort.nodes, 10_000) ** 0.25 * problem.has_commitment)
    return 1.5e-3 + problem.steps * (plants + fleet)


def of_beam(problem: Problem, width: int) -> float:
    state = 6e-6 * max(len(problem.groups), 1) + 2e-5 * problem.has_commitment
    return problem.steps * (3e-4 + width * state)


def of_replanning(problem: Problem, nodes: int, pair_nodes: int | None) -> float:
    return problem.steps * len(problem.groups) * (5e-4 + 1e-7 * nodes + 5e-8 * (pair_nodes or 0) ** 2)


def of_building(problem: Problem) -> float:
    return 1.2 + 2e-6 * model_size(problem)


def of_polish(problem: Problem) -> float:
    return 0.01 + 2e-6 * model_size(problem)


def of_first_lp(columns: int) -> float:
    """HiGHS proves nothing, and does not ask whether to stop, until it has solved this."""
    return columns / 10_000 * max(columns / 100_000, 1)


def of_check(columns: int) -> float:
    """What HiGHS does between two times of asking whether to stop."""
    return 2e-4 + 2e-6 * columns
