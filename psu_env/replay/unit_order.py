"""Which of a plant's units should run: the order of the loader, the searches, the model and the wrappers.

Units of one type give the same power for the same water, so only their history tells them apart. A plan can
therefore say how many run and at what powers, and leave the choice of units to `hand_out`. If any choice
keeps the minimum run, rest and pause through a whole sequence of steps, the one made here does.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import NO_HISTORY, Array, Outcome, State, Tables, inlined, kernel, only
from psu_env.core.tables import new_outcome
from psu_env.core.timing import keep_time, may_enter, record_modes, steps_owed
from psu_env.core.transition import initial_state

# A unit's standing for a mode. It is in that mode and may not stop; it is in it; it may start; it may not.
MUST_STAY, RUNNING, READY, BARRED = range(4)


@inlined
def standing(tables: Tables, state: State, copy: int, unit: int, mode: int) -> int:
    before = state.modes[copy, unit]
    if (before == mode) | (before == NO_HISTORY):
        return RUNNING if may_enter(tables, state, copy, unit, 0) else MUST_STAY
    return READY if may_enter(tables, state, copy, unit, mode) else BARRED


@inlined
def reluctance(tables: Tables, state: State, copy: int, unit: int, mode: int) -> float:
    """Lowest for the unit that should take a mode: its standing, moved by less than a half to settle ties.

    A breach costs the same however much time is owed, so of two units that must stay, the one that owes less
    is kept. Of two that would start, the one that is further from ready for the other mode goes first, which
    leaves the more versatile one free.
    """
    rank = standing(tables, state, copy, unit, mode)
    is_running = rank <= RUNNING
    owed = steps_owed(tables, state, copy, unit, 0 if is_running else -mode)
    tie = owed / (owed + 1) / 2
    return rank + tie if is_running else rank - tie


@inlined
def hand_out(
    tables: Tables, state: State, copy: int, plant: int, kinds: Array, listed_mw: Array, request_mw: Array
) -> None:
    """Give each of a plant's listed powers to the unit of the same kind that suits it best.

    The arrays are over all units, and units with the same number in `kinds` may stand in for each other.
    Running units are served in both modes before any unit starts, and starts before any that break a rule.
    """
    first, end, step = tables.plants[plant].first_unit, tables.plants[plant].end_unit, state.clock[copy].step
    waiting = 0
    for unit in range(first, end):
        request_mw[unit] = 0.0
        waiting += listed_mw[unit] != 0
    for worst_standing in range(RUNNING, BARRED + 1):
        for listed in range(first, end if waiting else first):
            if listed_mw[listed] == 0 or _is_handed_out(first, end, kinds, listed, listed_mw, request_mw):
                continue
            mode = 1 if listed_mw[listed] > 0 else -1
            chosen, least = -1, worst_standing + 0.5
            for unit in range(first, end):
                available = tables.units[unit].scheduled and tables.in_service[step, unit]
                if available and kinds[unit] == kinds[listed] and request_mw[unit] == 0:
                    own = reluctance(tables, state, copy, unit, mode)
                    if own < least:
                        chosen, least = unit, own
            if chosen >= 0:
                request_mw[chosen] = listed_mw[listed]
                waiting -= 1


@inlined
def _is_handed_out(
    first: int, end: int, kinds: Array, listed: int, listed_mw: Array, request_mw: Array
) -> bool:
    """The powers of one kind and mode are handed out in order, so counting them tells."""
    ahead = given = 0
    for unit in range(first, end):
        if kinds[unit] == kinds[listed]:
            ahead += unit < listed and listed_mw[unit] * listed_mw[listed] > 0
            given += request_mw[unit] * listed_mw[listed] > 0
    return given > ahead


def hand_out_schedule(tables: Tables, kinds: Array, listed_mw: Array) -> Array:
    """[step, unit]: `hand_out` in every step of the window, from the scenario's starting state."""
    request_mw = np.zeros(listed_mw.shape)
    state, outcome = initial_state(tables), new_outcome(tables, 1, keep_events=False)
    _hand_out_steps(tables, state, outcome, kinds, np.ascontiguousarray(listed_mw), request_mw)
    return request_mw


@kernel
def _hand_out_steps(
    tables: Tables, state: State, outcome: Outcome, kinds: Array, listed_mw: Array, request_mw: Array
) -> None:
    """Only the units' histories are advanced, since the water has no say in which unit runs."""
    for step in range(len(listed_mw)):
        for plant in range(len(tables.plants)):
            hand_out(tables, state, 0, plant, kinds, listed_mw[step], request_mw[step])
        for unit in range(len(tables.units)):
            outcome.units[0, unit].power_mw = request_mw[step, unit]
        if tables.settings[0].has_time_rules:
            keep_time(tables, state, outcome, 0)
        record_modes(tables, state, outcome, only(0))
        state.clock[0].step += 1
