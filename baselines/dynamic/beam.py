"""Beam search: walk through the steps in the simulator, and keep only the most promising states of each.

Every beam in the project is this walk with another guide. The simulator plays each move that is kept, so a
guide's estimates can make a schedule poor, but never wrong.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from psu_env.core.layout import Array, Outcome, State, Tables
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import branch
from psu_env.scenario import FloatArray

HURRIED_WIDTH = 8
PRUNE_EVERY_STEPS = 32


class Moves(NamedTuple):
    """Each row is one move from one state."""

    parents: Array  # which of the kept states it starts from, by its place among them
    request_mw: FloatArray  # [move, storage unit]
    thermal_on: Array  # [move, thermal unit]

    def only(self, rows: Array) -> Moves:
        return Moves(*(array[rows] for array in self))


class Guide(Protocol):
    """It chooses moves and states, and keeps whatever it needs to know of each state, such as its cost."""

    def propose(self, step: int, states: State, kept: Array, width: int) -> Moves:
        """The moves that are worth playing from the copies `kept` of `states`."""

    def select(self, step: int, moves: Moves, states: State, outcomes: Outcome, width: int) -> Array:
        """Up to `width` of the moves to go on from, best first. Move k has led to copy k of `states`."""


def walk(
    tables: Tables,
    start: State,
    steps: int,
    guide: Guide,
    width: int,
    hurry: Callable[[], bool] = lambda: False,
    give_up: Callable[[], bool] = lambda: False,
) -> tuple[FloatArray, Array]:
    """The best path from copy 0 of `start`: its requests and its commitment, each [step, unit].

    Once `hurry` is true, the walk ends with very few states. Once `give_up` is, the path stops short.
    """
    states = start
    kept = np.zeros(1, np.int64)
    trail: list[Moves] = []
    room = 0
    for step in range(steps):
        if hurry():
            width = min(width, HURRIED_WIDTH)
        moves = guide.propose(step, states, kept, width)
        if len(moves.parents) > room:
            room = max(2 * len(moves.parents), width)
            buffers = [new_state(tables, room) for _ in range(2)]
            outcomes = new_outcome(tables, room, keep_events=False)
        played = buffers[step % 2]
        branch(tables, states, kept[moves.parents], played, outcomes, moves.request_mw, moves.thermal_on)
        states = played
        kept = guide.select(step, moves, states, outcomes, width)
        trail.append(moves.only(kept))
        if (step + 1) % PRUNE_EVERY_STEPS == 0:
            _prune(trail)
        if give_up():
            break
    path, best = [], 0
    for moves in reversed(trail):
        path.append((moves.request_mw[best], moves.thermal_on[best]))
        best = moves.parents[best]
    request_mw, thermal_on = zip(*reversed(path), strict=True)
    return np.array(request_mw), np.array(thermal_on)


def _prune(trail: list[Moves]) -> None:
    """Save memory: forget the moves that lead to no state of the last step. Paths soon merge into one."""
    for step in range(len(trail) - 1, 0, -1):
        if len(trail[step - 1].parents) == 1:
            return
        used, parents = np.unique(trail[step].parents, return_inverse=True)
        trail[step] = trail[step]._replace(parents=parents)
        trail[step - 1] = trail[step - 1].only(used)


def best_of_each_kind(scores: FloatArray, kinds: Array, width: int) -> Array:
    """The places of the lowest scores, best first, with no two alike in `kinds` [place, whole number]."""
    order = np.argsort(scores, kind="stable")
    # One number for each row is far quicker to sort, and two kinds hardly ever share this one.
    labels = (kinds * np.sqrt(np.arange(kinds.shape[1]) + np.pi)).sum(axis=1)
    firsts = np.unique(labels[order], return_index=True)[1]
    return order[np.sort(firsts)[:width]]
