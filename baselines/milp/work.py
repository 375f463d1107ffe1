"""What each kind of task counts towards an effort: about its seconds on one core, from its size alone."""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.joint.lattice import Lattice
from baselines.milp.bound.plant import own_reservoir
from baselines.milp.bound.relaxation import Resolution
from baselines.milp.model import model_size
from baselines.milp.parameters import CORRIDOR, MOST_BUILT
from baselines.problem.window import Problem


def of_evaluation(problem: Problem, resolution: Resolution, graph_nodes: list[int] | None = None) -> float:
    """The Lagrangian at one set of multipliers. By default a plant's state graph has only its lineups."""
    searched = min(resolution.nodes, 10_000) ** 0.25 * problem.has_commitment
    step = len(problem.thermal) * (5e-8 + 1e-7 * searched)
    for index in range(len(problem.tables.plants)):
        moves = problem.moves(index)
        pieces = np.diff(moves.relaxed(False, resolution.chords, problem.most_units + 1).spans[::2]).mean()
        pieces *= 1 + problem.products.in_use  # many steps then have the larger table of pieces
        lineups, ranges = len(moves.lineups), problem.envelope.possible[-1, index].sum()
        times = graph_nodes[index] / lineups if graph_nodes else 1.0  # each lineup has about so many nodes
        cell = times * (pieces * (1.5e-9 if lineups > 1 else 7e-10) + 2.5e-9 * lineups) + 2e-10 * lineups**2
        cell += 1e-8 * (resolution.nodes > 0 and len(problem.tables.plants) > 1)
        step += 5e-6 + (1.5e-8 + 4e-8 * times) * pieces * ranges
        step += cell * resolution.cells * (own_reservoir(problem, index) >= 0)
    return 1.5e-3 + problem.steps * step


def of_box(problem: Problem, cells: int) -> float:
    """Listing the moves for one box of reserve products, and sweeping with them."""
    return 0.1 * len(problem.tables.plants) + 1.5 * of_evaluation(problem, Resolution(cells, traced=False))


def of_lattice(cells: float) -> float:
    return 0.01 + 1e-6 * cells


def of_linearising(problem: Problem) -> float:
    """Two small LPs, whose time grows faster than their size."""
    return 0.01 + 0.12 * len(problem.tables.plants) * (problem.steps / 168) ** 1.5


def of_joint_sweep(problem: Problem, lattice: Lattice, lineups: int) -> float:
    bins = lattice.shifts["reach"][lattice.nodes["plant"]].repeat(
        lattice.nodes["end_run"] - lattice.nodes["first_run"]
    )
    moves = (2 + bins) @ (6e-9 + 4e-10 * np.diff(lattice.runs)[:, 0]) * lineups**0.5
    landings = 2e-8 * lattice.landings.length * len(lattice.landings.rows)
    cells = len(lattice.live) * (8e-9 + 4e-10 * lineups**2) + landings
    return problem.steps * float(2e-4 + moves + cells + 5e-10 * lattice.size * lineups)


def of_joint_beam(problem: Problem, width: int) -> float:
    return problem.steps * (2e-3 + width * (1e-5 + 7e-5 * (len(problem.tables.plants) > 1)))


def of_beam(problem: Problem, width: int) -> float:
    state = 6e-6 * max(len(problem.groups), 1) + 2e-7 * max(len(problem.thermal), 50) * problem.has_commitment
    return problem.steps * (3e-4 + width * state)


def of_replanning(problem: Problem, nodes: int) -> float:
    step = 0.0
    for plant in np.unique(problem.group_plant).tolist():
        lineups = len(problem.moves(plant).lineups)
        step += 2e-4 + nodes * (5e-8 + 4e-10 * lineups**2 + 5e-7 * problem.has_time_rules)
    return problem.steps * step


def of_first_schedule(problem: Problem) -> float:
    """The least that it takes: prices twice, and the narrowest beam."""
    return 2 * of_evaluation(problem, Resolution(50, chords=True)) + of_beam(problem, 1)


def of_ending(problem: Problem) -> float:
    """Replaying what was last found, and then the result in the environment."""
    return problem.steps * (4e-5 + 2e-4 * problem.has_commitment)


def of_building(problem: Problem) -> float:
    return 0.45 + 2e-6 * min(model_size(problem), MOST_BUILT)


def of_polish(problem: Problem) -> float:
    """The LP has one range in each step. A model too large to hold has its corridor built again."""
    few, every = model_size(problem, min(problem.ranges, CORRIDOR)), min(model_size(problem), MOST_BUILT)
    return 0.01 + 2e-6 * few + 3e-7 * max(every - few, 0)


def of_first_lp(columns: int) -> float:
    """HiGHS proves nothing, and does not ask whether to stop, until it has solved this."""
    return columns / 10_000 * max(columns / 100_000, 1)


def of_fixed_heads(problem: Problem) -> float:
    """The LP relaxation with one head range in each step. Presolve takes most of a small one away."""
    columns = model_size(problem, 1)
    return 0.02 + of_first_lp(columns) * min(columns / 50_000, 1)


def of_check(columns: int) -> float:
    """What HiGHS does between two times of asking whether to stop: on a large model, a round of cuts."""
    return 2e-4 + 2e-6 * columns * max(columns / 1000, 1) ** 0.5


def of_window(columns: int) -> float:
    """Cutting a window of steps out of a model so large, and presolving it."""
    return 0.03 + 1e-7 * columns
