"""Commit the thermal fleet for a storage request, by priority list, on the forecast alone."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array
from psu_env.core.preview import copy_water, move_water
from psu_env.core.tables import new_outcome, new_state
from psu_env.envs.simulator import Simulator
from psu_env.replay.priority import PriorityList


class Committer:
    """Serves this hour's load less what the storage will deliver, and later hours' with idle plants."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._priority = PriorityList(simulator.tables)
        self._spare = new_state(simulator.tables, 1)
        self._outcome = new_outcome(simulator.tables, 1, keep_events=False)

    def commit(self) -> Array:
        """[copy, thermal unit] 0 or 1, for the simulator's present requests."""
        simulator, priority = self._simulator, self._priority
        on = np.zeros(simulator.commit.shape, np.int8)
        for copy, (hour, start_row) in enumerate(simulator.state.clock.tolist()):
            hours = min(priority.lookahead_h, simulator.scenario.hours - hour)
            if hours == 0:
                continue
            copy_water(simulator.state, copy, self._spare)
            move_water(simulator.tables, self._spare, self._outcome, simulator.request_mw[copy])
            residual_mw = simulator.forecast(copy, hours)
            residual_mw[0] -= self._outcome.units["power_mw"].sum()
            reserve_mw = simulator.tables.rows["reserve_mw"][start_row + hour :][:hours]
            on[copy] = priority.commit(hour, simulator.state.thermal_steps[copy], residual_mw, reserve_mw)
        return on
