"""The cost of starting storage units: for each plant, the cheapest run of counts at given prices on them."""

from __future__ import annotations

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import NO_HISTORY, Array
from psu_env.scenario import FloatArray


class Starts:
    """A rise of n in the turbines or pumps running takes at least n starts, each at the plant's cheapest."""

    def __init__(self, problem: Problem) -> None:
        plants = problem.tables.plants
        self.counted = np.zeros(len(plants), np.bool_)
        self._chains: dict[int, tuple[Array, FloatArray, FloatArray]] = {}
        for index, plant in enumerate(plants):
            groups = [group for group in problem.groups if group.plant == index]
            turbine_cost = min((group.turbine_start_cost for group in groups), default=0.0)
            pump_cost = min((group.pump_start_cost for group in groups), default=0.0)
            if plant["mixed_modes"] or turbine_cost == pump_cost == 0:
                continue
            units = np.concatenate([group.units for group in groups])
            counts = np.arange(-len(units), len(units) + 1)
            first, later = np.zeros(len(counts)), np.zeros((len(counts), len(counts)))
            for mode, cost in ((1, turbine_cost), (-1, pump_cost)):
                running = np.maximum(mode * counts, 0)
                first += cost * np.maximum(
                    running - np.isin(problem.initial_modes[units], (mode, NO_HISTORY)).sum(), 0
                )
                later += cost * np.maximum(running - running[:, None], 0)
            self.counted[index], self._chains[index] = True, (counts, first, later)

    def answer(self, earned: FloatArray) -> tuple[float, Array]:
        """The least that starts cost, less `earned[hour, plant, count]`, and its counts [hour, plant]."""
        total, chosen = 0.0, np.zeros(earned.shape[:2], np.int64)
        for plant, (counts, first, later) in self._chains.items():
            to_go = -earned[:, plant, counts]
            for hour in range(len(to_go) - 2, -1, -1):
                to_go[hour] += (later + to_go[hour + 1]).min(axis=1)
            total += float((first + to_go[0]).min())
            for hour, ahead in enumerate(to_go):
                position = (first + ahead).argmin()
                chosen[hour, plant], first = counts[position], later[position]
        return total, chosen
