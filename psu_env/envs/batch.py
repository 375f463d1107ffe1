"""The compiled calls behind the environments: each serves any number of copies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.compiling import Extras
from psu_env.core.layout import TOTALS, Array, Outcome, State, Tables, bundle, kernel, unsigned
from psu_env.core.transition import transition
from psu_env.envs.observation import Sensors, observe

SKIP, OBSERVE, STEP = range(3)  # what `advance` does with a copy
BLOCK_COPIES = 32  # stepped together: at most MOST_FLAGS, and few enough to stay in the nearest cache
LARGEST_REQUEST = 1e15  # so that a huge but finite action stays finite in MW


@bundle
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
    """Multiply `values` by `scales`, repeated, into `request_mw`, and say whether all were finite.

    All three are flat. With `scales` for several copies, several numbers are taken at a time.
    """
    finite = True
    for first in range(0, len(values), max(len(scales), 1)):
        for index in range(min(len(scales), len(values) - first)):
            at = unsigned(first + index)
            value = np.float64(values[at])
            finite &= value - value == 0
            request_mw[at] = min(max(value, -LARGEST_REQUEST), LARGEST_REQUEST) * scales[index]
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
    extras: Extras,
    tasks: Array,
    reply: Reply,
    first: int,
    last: int,
) -> None:
    """Step, observe or skip each copy in `range(first, last)`, as its task says."""
    while first < last:
        task, end = tasks[first], first + 1
        while end < min(last, first + BLOCK_COPIES) and tasks[end] == task:
            end += 1
        copies, first = range(unsigned(first), unsigned(end)), end
        if task == STEP:
            transition(tables, state, outcome, copies, request_mw, commit, extras)
        if task != SKIP:
            observe(tables, sensors, state, copies, noise_keys, reply.observations, extras)
            for copy in copies:
                reply.totals[copy] = totals = outcome.totals[copy]
                reply.savings[copy] = totals.reference_cost - totals.cost
                reply.ended[copy] = state.clock[copy].step == tables.settings[0].steps
