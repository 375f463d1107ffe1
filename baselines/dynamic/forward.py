"""Follow a value function through the simulator, from the true state."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from baselines.dynamic.kernels import OPTION, Choice, choose
from baselines.dynamic.plans import Plan, play
from psu_env.core.layout import Array, State, Tables, kernel
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import branch

BIN_NODES = 8  # states whose volumes are so close count as alike


def follow(held: Plan, choice: Choice, width: int) -> Plan:
    """Make the move with the least cost plus cost to go, step by step.

    The values remember one step of the units' history. Where a rule on time remembers more, that move may
    lead into a breach, so up to `width` unlike states are carried along.
    """
    tables, states = held.stage.plants, held.states
    memory = memory_steps(tables, choice.plants)
    remembers = memory > 1 or (tables.plants["max_starts_per_day"][choice.plants] >= 0).any()
    width = width if remembers else 1
    sets = np.append(0, np.diff(choice.moves["running"]) != 0).cumsum()  # of running units, so far
    room = width * int(
        (
            sets[choice.spans[..., 1].clip(min=1) - 1] - sets[choice.spans[..., 0].clip(max=len(sets) - 1)]
        ).max()
        + 1
    )
    options, request_mw = np.zeros(room + 1, OPTION), np.zeros((room + 1, len(tables.units)))
    spare, outcomes = (
        [new_state(tables, room) for _ in range(2)],
        new_outcome(tables, room, keep_events=False),
    )
    kept, costs, trail, no_commitment = np.zeros(1, np.int64), np.zeros(1), [], np.zeros((room, 0), np.bool_)
    for step in range(held.steps):
        found = options[: choose(tables, choice, states, kept, step, options, request_mw)]
        scores = costs[found["parent"]] + found["score"]
        played = np.arange(len(found)) if remembers else scores.argmin(keepdims=True)
        parents, asked_mw, scores = found["parent"][played], request_mw[played], scores[played]
        branch(tables, states, parents, spare[step % 2], outcomes, asked_mw, no_commitment)
        states = spare[step % 2]
        trail.append((parents, asked_mw))
        if remembers:
            costs = costs[parents] + found["paid"] + outcomes.totals["penalty"][: len(parents)]
            kept = _unlike(states, scores, memory, choice, width)

    best, unit_mw = int(scores.argmin()), np.zeros(held.unit_mw.shape)
    for step, (parents, asked_mw) in reversed(list(enumerate(trail))):
        best, unit_mw[step] = parents[best], asked_mw[best]
    return play(held.stage, held.states, unit_mw)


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
    count, thrifty = 0, True
    while count < len(kept):
        thrifty &= count < len(kept) // 2
        best, least = -1, np.inf
        for index in range(len(scores)):
            has_fewer = count == 0 or kinds[index, 0] < kinds[kept[count - 1], 0]
            if scores[index] < least and (has_fewer or not thrifty):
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
        elif thrifty:
            thrifty = False
        else:
            break
    return count
