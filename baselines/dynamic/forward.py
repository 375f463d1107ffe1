"""Follow a value function through the simulator, from the true state."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from baselines.dynamic.beam import Moves, walk
from baselines.dynamic.kernels import OPTION, Choice, choose
from baselines.dynamic.plans import Plan, play
from psu_env.core.layout import Array, Outcome, State, Tables, kernel

BIN_NODES = 8  # states whose volumes are so close count as alike


def follow(held: Plan, choice: Choice, width: int) -> Plan:
    """Make the move with the least cost plus cost to go, step by step.

    The values remember one step of the units' history. Where a rule on time remembers more, that move may
    lead into a breach, so up to `width` unlike states are carried along.
    """
    guide = _ValueGuide(held.stage.plants, choice, width)
    unit_mw, _ = walk(held.stage.plants, held.states, held.steps, guide, guide.width)
    return play(held.stage, held.states, unit_mw)


class _ValueGuide:
    def __init__(self, tables: Tables, choice: Choice, width: int) -> None:
        self._tables = tables
        self._choice = choice
        self._memory = memory_steps(tables, choice.plants)
        self._remembers = self._memory > 1 or (tables.plants["max_starts_per_day"][choice.plants] >= 0).any()
        self.width = width if self._remembers else 1
        sets = np.append(0, np.diff(choice.moves["running"]) != 0).cumsum()  # of running units, so far
        first, end = choice.spans[..., 0].clip(max=len(sets) - 1), choice.spans[..., 1].clip(min=1)
        room = self.width * int((sets[end - 1] - sets[first]).max() + 1)
        self._options = np.zeros(room + 1, OPTION)
        self._request_mw = np.zeros((room + 1, len(tables.units)))
        self._costs = np.zeros(room + 1)  # so far, by the state's copy
        self._found = self._options[:0]

    def propose(self, step: int, states: State, kept: Array, width: int) -> Moves:
        count = choose(self._tables, self._choice, states, kept, step, self._options, self._request_mw)
        played = (
            np.arange(count) if self._remembers else self._options["score"][:count].argmin(0, keepdims=True)
        )
        self._found = self._options[played]
        place = np.zeros(len(self._costs), np.int64)
        place[kept] = np.arange(len(kept))
        return Moves(
            place[self._found["parent"]], self._request_mw[played], np.zeros((len(played), 0), np.bool_)
        )

    def select(self, step: int, moves: Moves, states: State, outcomes: Outcome, width: int) -> Array:
        if not self._remembers:
            return np.zeros(1, np.int64)
        found, before = self._found, self._costs[self._found["parent"]]
        self._costs[: len(found)] = before + found["paid"] + outcomes.totals["penalty"][: len(found)]
        return _unlike(states, before + found["score"], self._memory, self._choice, width)


def memory_steps(tables: Tables, plants: ArrayLike) -> int:
    """The longest run, rest or pause that some plants' units must keep."""
    units = tables.units[np.isin(tables.units["plant"], plants)]
    return int(max(units[name].max() for name in ("min_run_steps", "min_rest_steps", "reversal_steps")))


def _unlike(states: State, scores: Array, memory: int, choice: Choice, width: int) -> Array:
    """The best state of each kind of history and volume, and of those the best."""
    axis, count, kept = choice.axes[1], len(scores), np.empty(width, np.int64)
    kinds = np.empty((count, states.modes.shape[1] + 2), np.int64)
    kinds[:, 0] = states.starts_today[:count].sum(axis=1)
    kinds[:, 1] = states.stores["volume_mm3"][:count, axis["reservoir"]] // (BIN_NODES * axis["step_mm3"])
    kinds[:, 2:] = states.modes[:count] * (memory * 3) + np.minimum(states.runs["steps"][:count], memory)
    kinds[:, 2:].sort(axis=1)
    return kept[: _keep_best(kinds, scores.copy(), kept)]


@kernel
def _keep_best(kinds: Array, scores: Array, kept: Array) -> int:
    """Fill `kept`, striking out the scores of each kind that is taken. Returns how many there are.

    A kind begins with today's starts. One that has made fewer than all the better ones may yet prove the
    best, so up to half of the places go to those first.
    """
    count, saves_starts = 0, True
    while count < len(kept):
        saves_starts &= count < len(kept) // 2
        best, least = -1, np.inf
        for index in range(len(scores)):
            has_fewer = count == 0 or kinds[index, 0] < kinds[kept[count - 1], 0]
            if scores[index] < least and (has_fewer or not saves_starts):
                best, least = index, scores[index]
        if best >= 0:
            kept[count] = best
            count += 1
            for index in range(len(scores)):
                alike = True
                for column in range(kinds.shape[1]):
                    alike &= kinds[index, column] == kinds[best, column]
                if alike:
                    scores[index] = np.inf
        elif saves_starts:
            saves_starts = False
        else:
            break
    return count
