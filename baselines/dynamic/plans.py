"""A plan: the hours that are left, played through the simulator from a state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psu_env.core.layout import Outcome, State, Tables
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import roll_out
from psu_env.replay.rollout import copies
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class Plan:
    """`states` has a copy for the start of each hour and for the end; `outcomes` has one for each hour."""

    tables: Tables
    states: State
    outcomes: Outcome

    @property
    def hours(self) -> int:
        return len(self.outcomes.totals)

    @property
    def first_hour(self) -> int:
        return int(self.states.clock["step"][0])

    @property
    def rows(self) -> slice:
        """Its rows of the series."""
        first = int(self.states.clock["start_row"][0]) + self.first_hour
        return slice(first, first + self.hours)

    @property
    def unit_mw(self) -> FloatArray:
        return self.outcomes.units["power_mw"]

    @property
    def cost(self) -> float:
        return float(self.outcomes.totals["cost"].sum())


def play(tables: Tables, start: State, unit_mw: FloatArray) -> Plan:
    """Play fixed requests from copy 0 of `start`, and idle in any hours after them."""
    states, outcomes = _room(tables, start)
    request_mw = np.zeros((len(states.clock) - 1, len(tables.units)))
    request_mw[: len(unit_mw)] = unit_mw[: len(request_mw)]
    roll_out(tables, states, outcomes, request_mw, np.zeros((len(request_mw), 0), np.bool_))
    return Plan(tables, states, copies(outcomes, slice(1, None)))


def follow(tables: Tables, start: State, decide: Callable[[int, State], FloatArray]) -> Plan:
    """Play the requests that `decide(step, state)` makes from each state reached."""
    states, outcomes = _room(tables, start)
    no_commitment = np.zeros((1, 0), np.bool_)
    for step in range(len(states.clock) - 1):
        now = slice(step, step + 2)
        state = copies(states, now)
        roll_out(tables, state, copies(outcomes, now), decide(step, state)[None], no_commitment)
    return Plan(tables, states, copies(outcomes, slice(1, None)))


def _room(tables: Tables, start: State) -> tuple[State, Outcome]:
    count = int(tables.settings["steps"][0] - start.clock["step"][0]) + 1
    states = new_state(tables, count)
    states.clock[0], states.stores[0] = start.clock[0], start.stores[0]
    states.heads[0], states.modes[0] = start.heads[0], start.modes[0]
    return states, new_outcome(tables, count, keep_events=False)
