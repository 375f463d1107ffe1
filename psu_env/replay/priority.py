"""Priority-list commitment that looks ahead, for schedules and policies that move only the storage."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from psu_env.core.adjust import thermal_runs
from psu_env.core.layout import Array, Rows, State, Tables, ThermalRecord, inlined, kernel
from psu_env.core.ramps import WINDING_DOWN, fleet_in_step
from psu_env.scenario import FloatArray


class PriorityList:
    """Runs the units cheapest at full load, and keeps on one that is needed before it could return."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.fleet = thermal = tables.thermal.copy()  # under ramps, rewritten for each step
        self.in_service = np.ascontiguousarray(tables.in_service[:, len(tables.units) :])
        blocks = tables.blocks
        block_cost = np.bincount(blocks["unit"], blocks["width_mw"] * blocks["cost_per_mw"], len(thermal))
        full_load_price = (thermal["min_cost"] + block_cost) / np.maximum(thermal["max_mw"], 1e-9)
        self.order = np.lexsort((full_load_price, -thermal["must_run"]))
        self.lookahead_steps = int(thermal["min_down_steps"].max(initial=1 + tables.settings["has_ramps"][0]))

    def commit(
        self,
        step: int,
        history: Array,
        residual_mw: FloatArray,
        margin_mw: FloatArray | float = 0.0,
        state: State | None = None,
    ) -> NDArray[np.bool_]:
        """Which units to run in `step`.

        `residual_mw` is the expected residual load from this step on, of which `lookahead_steps` are used;
        `margin_mw` is capacity wanted on top of it: reserve, less renewables.
        `history` is the state's `thermal_steps`. Ramps are allowed for only with the whole `state`.
        """
        on, fleet = np.zeros(len(self.fleet), np.bool_), self._tables.thermal
        has_ramps = state is not None and state.outputs.shape[1] > 0
        if state is not None and has_ramps:
            fleet = self.fleet
            _fleet_in_step(self._tables, state, self.order, fleet)
        needed_mw = (residual_mw + margin_mw)[: min(self.lookahead_steps, len(self.in_service) - step)]
        commit_by_priority(
            fleet, self.order, self.in_service[step:], history, needed_mw, residual_mw[0], has_ramps, on
        )
        return on


@kernel
def _fleet_in_step(tables: Tables, state: State, order: Array, fleet: Rows[ThermalRecord]) -> None:
    fleet_in_step(tables, state, 0, order, fleet)


@kernel
def commit_by_priority(
    thermal: Array,
    order: Array,
    in_service: Array,
    history: Array,
    needed_mw: Array,
    residual_mw: float,
    has_ramps: bool,
    on: Array,
) -> None:
    # Under ramps a unit gives little in the step of its start, so it starts one step before it is needed.
    wanted_mw = max(needed_mw[0], needed_mw[min(int(has_ramps), len(needed_mw) - 1)])
    capacity_mw = min_mw = 0.0
    for index in order:
        on[index] = _runs(thermal[index], history[index], in_service[0, index], False)
        capacity_mw += (thermal[index].max_mw - _waiting_mw(thermal[index])) * on[index]
        min_mw += thermal[index].min_mw * on[index]
    for rank in range(len(order)):
        index = order[rank]
        unit = thermal[index]
        capacity_mw += _waiting_mw(unit) * on[index]
        if on[index] or not _runs(unit, history[index], in_service[0, index], True):
            continue
        fits = min_mw + unit.min_mw <= residual_mw
        if capacity_mw < (wanted_mw if fits else needed_mw[0]) or (
            fits
            and history[index] > 0
            and _needed_soon(thermal, order, rank, in_service, history, needed_mw, on)
        ):
            on[index] = True
            capacity_mw += unit.max_mw
            min_mw += unit.min_mw
    # The unit that closed the gap may have made smaller ones before it spare, or the minimum output too high.
    for rank in range(len(order) - 1, -1, -1):
        index = order[rank]
        unit = thermal[index]
        may_stop = not _runs(unit, history[index], in_service[0, index], False)
        if on[index] and may_stop and min_mw > residual_mw and capacity_mw - unit.max_mw >= residual_mw:
            on[index] = False
            capacity_mw -= unit.max_mw
            min_mw -= unit.min_mw


@inlined
def _waiting_mw(unit: ThermalRecord) -> float:
    """Capacity that counts only in the unit's turn, so that one which is winding down displaces no other."""
    return unit.max_mw - unit.min_mw if unit.must_run == WINDING_DOWN else 0.0


@inlined
def _runs(unit: ThermalRecord, history: int, in_service: bool, wanted: bool) -> bool:
    return thermal_runs(unit.must_run, unit.min_up_steps, unit.min_down_steps, history, in_service, wanted)


@inlined
def _needed_soon(
    thermal: Array, order: Array, rank: int, in_service: Array, history: Array, needed_mw: Array, on: Array
) -> bool:
    """Whether the units ahead in the list fall short at some step before this one could start again."""
    for ahead in range(1, min(thermal[order[rank]].min_down_steps, len(needed_mw))):
        capacity_mw = 0.0
        for index in order[:rank]:
            back_in = thermal[index].min_down_steps + min(history[index], 0)
            if in_service[ahead, index] and (on[index] or thermal[index].must_run or ahead >= back_in):
                capacity_mw += thermal[index].max_mw
        if capacity_mw < needed_mw[ahead]:
            return True
    return False
