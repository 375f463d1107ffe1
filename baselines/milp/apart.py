"""Solve plants apart that share no water. In a market nothing else ties them, so costs and bounds add up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from baselines.milp import work
from baselines.milp.best_known import BestKnown
from baselines.milp.candidate import Candidate
from baselines.milp.goals import Goal
from baselines.milp.optimisation import Optimisation, Setup
from baselines.milp.search.objective import Objective
from baselines.problem.rules import rule_named, rules_in_use
from baselines.problem.window import Problem
from psu_env.core.tables import tolerances
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Reservoir, Scenario

FIRST_ROUND_SHARE = 0.15  # of the budget: for a first schedule of every part
ANY_GAP = 1e9  # at which a solve stops with its first clean schedule
BUILDS_FROM = 4.0  # a part builds its model only with so many times the budget that this takes


def independent_parts(problem: Problem) -> list[Scenario]:
    """Scenarios whose costs sum to the whole's for every schedule. If there are none, just the whole."""
    whole = problem.scenario
    if (
        problem.is_restricted
        or problem.rows["reserve_mw"].any()
        or not all(rule_named(name).is_separable for name in rules_in_use(whole))
    ):
        return [whole]
    lakes = len(whole.reservoirs)
    # A graph of the reservoirs and then the plants.
    ties = np.array([not _is_endless(lake) for lake in whole.reservoirs])
    linked = np.zeros((lakes + len(whole.plants),) * 2)
    linked[:lakes, :lakes] = problem.spill_to + problem.outflow_to
    linked[lakes:, :lakes] = problem.upper + problem.lower
    labels = connected_components(linked * np.append(ties, np.zeros(len(whole.plants))), directed=False)[1]
    with_plants = np.unique(labels[lakes:])
    if len(with_plants) < 2:
        return [whole]
    labels[~np.isin(labels, with_plants)] = with_plants[
        0
    ]  # lakes that no plant uses may still cost something
    parts = []
    for label in with_plants:
        members = labels == label
        its_lakes = members[:lakes] & ties | (members @ linked[:, :lakes] > 0)
        plants = tuple(
            plant for plant, is_member in zip(whole.plants, members[lakes:], strict=True) if is_member
        )
        units = {name for plant in plants for name in plant.unit_names}
        sold = {plant.name for plant in plants}
        sold |= {f"{name}.{product.name}" for name in sold for product in whole.products}
        part: dict[str, Any] = {
            "plants": plants,
            "reservoirs": tuple(whole.reservoirs[index] for index in np.flatnonzero(its_lakes)),
            "outages": tuple(outage for outage in whole.outages if outage.unit in units),
            "position": tuple(sale for sale in whole.position if sale.name in sold),
            "penalties": replace(whole.penalties, **vars(whole.penalty_prices)),
        }
        parts.append(replace(whole, **part))
    # The simulator's tolerances follow the largest unit where that is of no ordinary size.
    return parts if all(tolerances(part) == tolerances(whole) for part in parts) else [whole]


def _is_endless(lake: Reservoir) -> bool:
    """A river or the sea, in which one plant's water changes nothing for another."""
    return lake.boundless and not lake.end_value_per_mm3 and lake.outflow_to is None and lake.spill_to is None


class Apart(Goal):
    """The parts take turns: all get a first schedule, and then each a share of the budget that is left."""

    def __init__(self, problem: Problem, setup: Setup, gap: float | None, parts: list[Scenario]) -> None:
        super().__init__(problem, setup, gap)
        self._problems = [Problem(part) for part in parts]
        self._known = [Optimisation(Objective(each), setup).known for each in self._problems]
        self._has_schedule = [False] * len(parts)
        self._advice = [""] * len(parts)
        self._current: Goal | None = None

    def plan(self, start: Schedule | None) -> None:
        self._was_given_one = start is not None
        if start is not None:
            delivered = Candidate.played(self.whole.problem, start).trajectory.delivered
            for problem, known in zip(self._problems, self._known, strict=True):
                known.offer(Candidate.played(problem, _gathered(problem.scenario, [delivered])))
        self._join()

    def work(self, tick: Callable[[], None]) -> None:
        stopping, count = self._setup.stopping, len(self._problems)
        for index in range(count):
            if not (stopping.interrupted or stopping.is_overdue()):
                self._solve_part(index, FIRST_ROUND_SHARE * stopping.limit / count, ANY_GAP, tick)
        # Narrow gaps go first, since what they leave of their share is passed on. The root keeps a share
        # worth having for each.
        for_ending = work.of_building(self.whole.problem) * self.whole.search.builds_model * stopping.clocked
        weights = np.sqrt(
            [min(known.gap, abs(known.best.cost)) + known.best.tolerance for known in self._known]
        )
        order = np.argsort(weights, kind="stable")
        for turn, index in enumerate(order.tolist()):
            left = stopping.left - for_ending
            if left > 0 and not self._is_close_enough(self._known[index]):
                self._solve_part(index, left * weights[index] / weights[order[turn:]].sum(), self._gap, tick)

    @property
    def bound(self) -> float:
        return min(sum(known.bound for known in self._known), self.whole.known.cheapest.cost)

    @property
    def phase(self) -> str:
        part = self._current
        return super().phase if part is None else f"{part.scenario.plants[0].name}: {part.phase}"

    @property
    def has_schedule(self) -> bool:
        return self._was_given_one or all(self._has_schedule)

    @property
    def advice(self) -> str:
        name = self._problems[self._widest].scenario.plants[0].name
        return f"The gap is widest at {name}. {self._advice[self._widest]}".strip()

    @property
    def _widest(self) -> int:
        return int(np.argmax([known.gap for known in self._known]))

    def conclude(self) -> None:
        whole = self.whole.known
        for known in self._known:
            whole.faults = known.faults | whole.faults
        whole.raise_bound(self.bound, self._known[self._widest].bound_source)
        whole.exhausted = all(known.exhausted for known in self._known)
        super().conclude()

    def _is_close_enough(self, known: BestKnown) -> bool:
        wanted = 0.0 if self._gap is None else self._gap * abs(known.best.cost)
        return known.exhausted or (known.best.clean and known.within(wanted))

    def _solve_part(self, index: int, budget: float, gap: float | None, tick: Callable[[], None]) -> None:
        problem = self._problems[index]
        goal = Goal(problem, self._setup._replace(stopping=self._setup.stopping.share(budget)), gap)
        goal.whole.search.builds_model &= gap != ANY_GAP and budget >= BUILDS_FROM * work.of_building(problem)
        goal.whole.known.merge(self._known[index])
        goal.plan(None)
        goal.plan_baseline(wanted=True)
        self._known[index] = goal.whole.known
        self._current = goal
        goal.work(tick)
        self._advice[index] = goal.advice
        self._has_schedule[index] |= goal.has_schedule
        self._join()

    def _join(self) -> None:
        schedules = [known.best.trajectory.delivered for known in self._known]
        self.whole.known.offer(Candidate.played(self.whole.problem, _gathered(self.scenario, schedules)))


def _gathered(scenario: Scenario, schedules: list[Schedule]) -> Schedule:
    """The scenario's own columns, taken by name from the schedules."""
    unit_mw: dict[str, FloatArray] = {}
    reserve_mw: dict[str, FloatArray] = {}
    for schedule in schedules:
        unit_mw.update(zip(schedule.unit_names, schedule.storage_mw.T, strict=True))
        if schedule.reserve_mw is not None:
            reserve_mw.update(zip(schedule.reserve_names, schedule.reserve_mw.T, strict=True))
    return Schedule.of(
        scenario,
        np.column_stack([unit_mw[name] for name in scenario.unit_names]),
        reserve_mw=np.column_stack([reserve_mw[name] for name in scenario.reserve_names])
        if reserve_mw
        else None,
    )
