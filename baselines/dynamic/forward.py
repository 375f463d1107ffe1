"""Follow a value function through the simulator, from the true state."""

from __future__ import annotations

import numpy as np

from baselines.dynamic.kernels import OPTION, Choice, choose
from baselines.dynamic.plans import Plan, play
from psu_env.core.layout import Array, State
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import branch

BIN_NODES = 8  # states whose volumes are so close count as alike


def follow(held: Plan, choice: Choice, width: int) -> Plan:
    """Make the move with the least cost plus cost to go, step by step.

    The values remember one step of the units' history. Where a rule on time remembers more, that move may
    lead into a breach, so up to `width` unlike states are carried along.
    """
    tables, states = held.stage.plants, held.states
    units = tables.units[np.isin(tables.units["plant"], choice.plants)]
    memory = max(units[name].max() for name in ("min_run_steps", "min_rest_steps", "reversal_steps"))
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


def _unlike(states: State, scores: Array, memory: int, choice: Choice, width: int) -> Array:
    """The best state of each kind of history and volume, and of those the best."""
    axis, order = choice.axes[1], np.argsort(scores, kind="stable")
    history = np.sort(
        states.modes[order] * memory * 3 + np.minimum(states.runs["steps"][order], memory), axis=1
    )
    volume = states.stores["volume_mm3"][order, axis["reservoir"]] // (BIN_NODES * axis["step_mm3"])
    starts = states.starts_today[order].sum(axis=1)
    kinds = np.column_stack([history, volume, starts]) @ np.sqrt(np.arange(history.shape[1] + 2) + np.pi)
    first = np.sort(np.unique(kinds, return_index=True)[1])
    order, starts = order[first], starts[first]
    # One that has made fewer starts today than all the better ones may yet prove the best.
    thrifty = np.flatnonzero(np.append(True, starts[1:] < np.minimum.accumulate(starts)[:-1]))[: width // 2]
    return np.append(order[thrifty], np.delete(order, thrifty))[:width]
