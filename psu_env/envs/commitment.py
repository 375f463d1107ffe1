"""Commit the thermal fleet for a storage request, by priority list, on the forecast alone."""

from __future__ import annotations

import numpy as np

from psu_env.core.compiling import Direct
from psu_env.core.layout import Array, Outcome, Rows, State, Tables, ThermalRecord, kernel
from psu_env.core.preview import move_water
from psu_env.core.ramps import fleet_in_step
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import copy_state
from psu_env.envs.simulator import Simulator
from psu_env.replay.priority import PriorityList, commit_by_priority


class Committer:
    """Serves this step's load less what the storage will deliver, and later steps' with idle plants."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._commit = simulator, Direct(_commit_copies)
        self._priority = PriorityList(simulator.tables)
        self._spare = new_state(simulator.tables, 1)
        self._outcome = new_outcome(simulator.tables, 1, keep_events=False)

    def commit(self) -> Array:
        """[copy, thermal unit] 0 or 1, for the simulator's present requests."""
        simulator, priority = self._simulator, self._priority
        tables, state, on = simulator.tables, simulator.state, np.zeros(simulator.commit.shape, np.bool_)
        known = simulator.known(priority.lookahead_steps)
        listed = priority.fleet, priority.order, priority.in_service
        self._commit.call(
            tables, state, self._spare, self._outcome, simulator.request_mw, *known, *listed, on
        )
        return on.view(np.int8)


@kernel
def _commit_copies(
    tables: Tables,
    state: State,
    spare: State,
    outcome: Outcome,
    request_mw: Array,
    load_mw: Array,
    renewable_mw: Array,
    fleet: Rows[ThermalRecord],
    order: Array,
    in_service: Array,
    on: Array,
) -> None:
    """`load_mw` is turned into the capacity that is needed on the way."""
    for copy in range(len(on)):
        step, row = state.clock[copy].step, state.clock[copy].start_row + state.clock[copy].step
        needed_mw, net_mw = load_mw[copy, : tables.settings[0].steps - step], 0.0
        if len(needed_mw) == 0:
            continue
        copy_state(state, copy, spare, 0)
        move_water(tables, spare, outcome, request_mw[copy])
        for unit in range(len(tables.units)):
            net_mw += outcome.units[0, unit].power_mw
        needed_mw[0] = residual_mw = needed_mw[0] - net_mw
        for lead in range(len(needed_mw)):
            needed_mw[lead] += tables.rows[row + lead].reserve_mw - renewable_mw[copy, lead]
        history, has_ramps = state.thermal_steps[copy], state.outputs.shape[1] > 0
        if has_ramps:
            fleet_in_step(tables, state, copy, order, fleet)
        commit_by_priority(
            fleet, order, in_service[step:], history, needed_mw, residual_mw, has_ramps, on[copy]
        )
