"""The compiled calls behind the environments: each serves any number of copies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import TOTALS, Array, Outcome, State, Tables, kernel, unsigned
from psu_env.core.transition import start_copy, transition
from psu_env.envs.observation import Sensors, observe

SKIP, OBSERVE, STEP = range(3)  # what `advance` does with a copy
LARGEST_REQUEST = 1e15  # so that a huge but finite action stays finite in MW


class Reply(NamedTuple):
    """What `advance` hands to the caller. It is written while a copy is in the cache of its own thread."""

    observations: Array  # [copy, entry] float32
    totals: Array  # [copy] TOTALS
    savings: Array  # [copy] the reference cost less the cost
    ended: Array  # [copy]


def new_reply(copies: int, entries: int) -> Reply:
    observations = np.empty((copies, entries), np.float32)
    return Reply(observations, np.empty(copies, TOTALS), np.empty(copies), np.empty(copies, np.bool_))


@kernel
def scale_requests(values: Array, scales: Array, request_mw: Array) -> bool:
    """Multiply the flat `values` by each unit's scale into `request_mw`, and say whether all were finite."""
    finite, units = True, len(scales)
    for copy in range(len(request_mw)):
        for unit in range(units):
            value = float(values[unsigned(copy * units + unit)])
            finite &= value - value == 0
            request_mw[copy, unit] = min(max(value, -LARGEST_REQUEST), LARGEST_REQUEST) * scales[unit]
    return finite


@kernel
def advance(
    tables: Tables,
    sensors: Sensors,
    state: State,
    outcome: Outcome,
    noise_keys: Array,
    request_mw: Array,
    commit: Array,
    tasks: Array,
    reply: Reply,
) -> None:
    """Step, observe or skip each copy, as its task says."""
    for copy in range(len(tasks)):
        if tasks[copy] == STEP:
            transition(tables, state, outcome, copy, request_mw[copy], commit[copy])
        if tasks[copy] != SKIP:
            observe(tables, sensors, state, copy, noise_keys[copy], reply.observations[copy])
            reply.totals[copy] = totals = outcome.totals[copy]
            reply.savings[copy] = totals.reference_cost - totals.cost
            reply.ended[copy] = state.clock[copy].step == tables.settings[0].steps


@kernel
def restart_copies(tables: Tables, state: State, copies: Array, start_rows: Array, volume_mm3: Array) -> None:
    for index in range(len(copies)):
        start_copy(tables, state, copies[index], start_rows[index], volume_mm3[index])
