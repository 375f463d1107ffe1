"""Keep a plant's rules on time exactly, by carrying its units' timers and the day's starts as a state.

Dualising those rules leaves a duality gap, which is wide for a few units on a small pond. Here they become a
graph instead. A *node* is a lineup, the units' timers and the number of starts made today. An arc is a change
of lineup that breaks no rule. The nodes multiply quickly, so the graph carries only the rules that fit, and
`time_rules.py` dualises the others.

Like units are interchangeable, so their timers are an unordered set. Each change of lineup is made in the way
that leaves the most freedom: with the fewest starts and stops, and by starting the idle unit that is least
ready for the other mode. So whatever lineups a real schedule runs with no breach are a path in the graph.

A schedule may also breach a rule and pay. For that, any node may jump to the *free* node of any lineup, in
which no timer runs and no start has been made. A path needs no more jumps than its schedule has breaches.
"""

from __future__ import annotations

from collections.abc import Collection
from math import comb, prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from baselines.problem.lineups import MODES, Lineups
from baselines.problem.window import Problem
from psu_env.core.layout import NO_HISTORY, Array
from psu_env.scenario import FloatArray

TimeRule: TypeAlias = Literal["run", "rest", "starts"]  # "rest" includes the pause on reversal
NO_ARC = -1
UNREACHED = 3  # the timers that could be set outnumber those within reach by up to about this factor
# A reversal with no pause at all is charged the other half with its change of lineup.
SHARE_OF_BREACH = 0.5


class StateGraph(NamedTuple):
    """Node i, for each lineup i, is that lineup's free node."""

    rules: frozenset[TimeRule]  # those that it carries
    lineups: Array  # [node]
    successors: Array  # [1 if the step ends a day, node, lineup run in the step]: a node, or NO_ARC
    jump_costs: FloatArray  # [step]: of going to a free node
    first_node: int


class _Unit(NamedTuple):
    """One unit between two steps, with the number of steps that must pass before it may do each thing."""

    mode: int  # 1 generating, -1 pumping, 0 off
    until_stop: int = 0
    until_generate: int = 0
    until_pump: int = 0


_Pool: TypeAlias = tuple[_Unit, ...]  # like units, in sorted order


class _Times(NamedTuple):
    """In steps; zero for a rule that is not carried."""

    run: int
    rest: int
    pause: int  # at least the rest


def time_rules_in_use(problem: Problem, plant_index: int) -> frozenset[TimeRule]:
    """Those that reach further back than one step, so that a change of lineup alone cannot tell a breach."""
    lineups = problem.moves(plant_index).lineups
    idle_steps = np.maximum(lineups.least("min_rest_steps"), lineups.least("reversal_steps"))
    used: dict[TimeRule, bool] = {
        "run": bool((lineups.least("min_run_steps") > 1).any()),
        "rest": bool((idle_steps > 1).any()),
        "starts": len(lineups) > 1 and problem.tables.plants["max_starts_per_day"][plant_index] >= 0,
    }
    return frozenset(rule for rule, is_used in used.items() if is_used)


def state_graph(
    problem: Problem, plant_index: int, rules: Collection[TimeRule], most_nodes: int
) -> StateGraph | None:
    """The graph that carries those of `rules` which the plant has; None if it has too many nodes.

    With no rule to carry it has just the free nodes, and every jump between them is free.
    """
    moves, plant = problem.moves(plant_index), problem.tables.plants[plant_index]
    lineups = moves.lineups
    carried = time_rules_in_use(problem, plant_index).intersection(rules)
    if not carried:
        no_arcs = np.full((2, len(lineups), len(lineups)), NO_ARC, np.int32)
        return StateGraph(carried, np.arange(len(lineups)), no_arcs, np.zeros(problem.steps), 0)

    most_starts = int(plant["max_starts_per_day"]) * ("starts" in carried)
    units = problem.tables.units[moves.units]
    timers = _timer_graph(lineups, units, carried, most_nodes // (most_starts + 1))
    if timers is None:
        return None
    lineup_of, next_timers, first_timers = timers

    # Node = starts made today × number of timer states + timer state.
    starts = lineups.changes()[0].sum(axis=(2, 3))[lineup_of] * ("starts" in carried)
    made = np.arange(most_starts + 1)[:, None, None] + starts
    allowed = (next_timers != NO_ARC) & (made <= most_starts)
    successors = [np.where(allowed, kept * len(lineup_of) + next_timers, NO_ARC) for kept in (made, 0)]

    # An outage excuses a minimum run, and may force one unit to take over from another.
    in_service = np.vstack([lineups.members.any(axis=1), problem.available[:, moves.units]])
    is_excused = (in_service[:-1] & ~in_service[1:]).any(axis=1)
    is_excused[0] |= first_timers is None
    first_starts = min(int(plant["initial_starts"]), most_starts)
    return StateGraph(
        rules=carried,
        lineups=np.tile(lineup_of, most_starts + 1),
        successors=np.array(successors, np.int32).reshape(2, -1, len(lineups)),
        jump_costs=SHARE_OF_BREACH * problem.tables.settings["per_breach"][0] * ~is_excused,
        first_node=first_starts * len(lineup_of) + (first_timers or 0),
    )


def _timer_graph(
    lineups: Lineups, units: Array, rules: frozenset[TimeRule], most_states: int
) -> tuple[Array, Array, int | None] | None:
    """The whole plant's timer states: each one's lineup, its successor for each lineup, and the first state.

    The first is None if the units have no history, or begin in modes that the plant may not run together.
    """
    pools = []
    for index in range(len(lineups.sizes)):
        pool = _PoolGraph(lineups, index, units, rules)
        if not pool.explore(most_states):
            return None
        pools.append(pool)

    # A state of the plant is one state of each pool, such that together they make a lineup.
    members = [
        [pool.states_with(counts) for pool, counts in zip(pools, lineup, strict=True)]
        for lineup in lineups.counts
    ]
    if sum(prod(map(len, each)) for each in members) > most_states:
        return None
    blocks = [np.array(np.meshgrid(*each, indexing="ij")).reshape(len(pools), -1) for each in members]
    states = np.hstack(
        [block[:, :1] for block in blocks] + [block[:, 1:] for block in blocks]
    )  # free ones first
    every_lineup = np.arange(len(lineups))
    lineup_of = np.append(every_lineup, every_lineup.repeat([block.shape[1] - 1 for block in blocks]))

    shape = [len(pool.states) for pool in pools]
    codes = np.ravel_multi_index(tuple(states), shape)
    order = np.argsort(codes)

    def number_of(pool_states: Array) -> Array:
        code = np.ravel_multi_index(tuple(pool_states), shape, mode="clip")
        found = order.take(np.searchsorted(codes[order], code), mode="clip")
        return np.where((codes[found] == code) & (pool_states != NO_ARC).all(axis=0), found, NO_ARC)

    following = np.array([pool.successors()[own] for pool, own in zip(pools, states, strict=True)])
    first = int(number_of(np.array([pool.first for pool in pools])))
    return lineup_of, number_of(following), None if first == NO_ARC else first


class _PoolGraph:
    """The timer states of one pool of like units. The free ones come first."""

    def __init__(self, lineups: Lineups, pool: int, units: Array, rules: frozenset[TimeRule]) -> None:
        rest = int(lineups.least("min_rest_steps")[pool]) * ("rest" in rules)
        pause = int(lineups.least("reversal_steps")[pool]) * ("rest" in rules)
        run = int(lineups.least("min_run_steps")[pool]) * ("run" in rules)
        self._times = _Times(run, rest, max(pause, rest))
        counts, self._counts_of_lineup = np.unique(lineups.counts[:, pool], axis=0, return_inverse=True)
        self._counts = counts.tolist()  # [choice, mode]: the numbers of running units that the pool can have
        self.states: dict[_Pool, int] = {}
        self._arcs: list[list[int]] = []
        for generating, pumping in self._counts:
            modes = [1] * generating + [-1] * pumping + [0] * (lineups.sizes[pool] - generating - pumping)
            self._number(tuple(sorted(map(_Unit, modes))))
        own = units[lineups.members[:, pool]]
        has_history = (own["initial_mode"] != NO_HISTORY).all()
        self.first = self._number(tuple(sorted(map(self._at_first, own)))) if has_history else NO_ARC

    def explore(self, most_states: int) -> bool:
        """Find every state within reach. Returns False if there are too many."""
        if self._most_possible() > UNREACHED * most_states:
            return False
        while len(self._arcs) < len(self.states) <= most_states:
            for state in list(self.states)[len(self._arcs) :]:
                self._arcs.append([self._number(self._after(state, *each)) for each in self._counts])
                if len(self.states) > most_states:
                    break
        return len(self.states) <= most_states

    def _most_possible(self) -> int:
        """The number of ways to set the units' timers, which is quick to count."""
        units, running, idle = (
            len(next(iter(self.states))),
            max(self._times.run, 1),
            max(2 * self._times.pause - 1, 1),
        )
        return sum(
            comb(generating + running - 1, generating)
            * comb(pumping + running - 1, pumping)
            * comb(units - generating - pumping + idle - 1, idle - 1)
            for generating, pumping in self._counts
        )

    def successors(self) -> Array:
        """[state, lineup of the plant]"""
        return np.array(self._arcs)[:, self._counts_of_lineup.ravel()]

    def states_with(self, counts: Array) -> list[int]:
        """Those in which so many units generate and pump."""
        generating, pumping = counts
        modes = (
            [-1] * pumping + [0] * (len(next(iter(self.states))) - generating - pumping) + [1] * generating
        )
        return [number for state, number in self.states.items() if [unit.mode for unit in state] == modes]

    def _number(self, state: _Pool | None) -> int:
        return NO_ARC if state is None else self.states.setdefault(state, len(self.states))

    def _at_first(self, record: Array) -> _Unit:
        mode, steps = int(record["initial_mode"]), int(record["initial_steps"])
        if mode != 0:
            return _aged(_Unit(mode, until_stop=self._times.run), steps)
        return _aged(self._stopped(int(record["initial_last_mode"])), steps)

    def _stopped(self, last_mode: int) -> _Unit:
        waits = (self._times.pause if mode == -last_mode else self._times.rest for mode in MODES)
        return _Unit(0, 0, *waits)

    def _after(self, state: _Pool, generating: int, pumping: int) -> _Pool | None:
        """The state after a step in which so many units run; None if that breaks a rule."""
        idle = [unit for unit in state if unit.mode == 0]
        running: list[_Unit] = []
        to_start = {}
        for mode, wanted in ((1, generating), (-1, pumping)):
            own = [unit for unit in state if unit.mode == mode]  # those that may stop come first
            stops = max(len(own) - wanted, 0)
            if stops and own[stops - 1].until_stop:
                return None
            idle += [self._stopped(mode)] * stops
            running += own[stops:]
            to_start[mode] = max(wanted - len(own), 0)
        for mode, starts in to_start.items():
            ready = sorted(
                unit for unit in idle if not (unit.until_generate if mode > 0 else unit.until_pump)
            )
            if len(ready) < starts:
                return None
            for unit in ready[len(ready) - starts :]:
                idle.remove(unit)
            running += [_Unit(mode, until_stop=self._times.run)] * starts
        return tuple(sorted(_aged(unit, 1) for unit in (*running, *idle)))


def _aged(unit: _Unit, steps: int) -> _Unit:
    return _Unit(unit.mode, *(max(wait - steps, 0) for wait in unit[1:]))
