"""The cost to go of one block of plants, the others held to a plan, and the feedback that it gives."""

from __future__ import annotations

import numpy as np

from baselines.dynamic import kernels
from baselines.dynamic.block import Block, end_targets_mm3
from baselines.dynamic.plans import Plan
from psu_env.core.layout import Array, State
from psu_env.scenario import FloatArray


class ValueFunction:
    """Solved backwards on construction. `decide` then gives the best request from any volumes of the block.

    Reservoirs that the block touches and does not track follow from the water balance. That balance takes
    spill and shortfall as they are in `held` or, with `rivers_flow`, supposes that there is none.
    """

    def __init__(self, block: Block, held: Plan, rivers_flow: bool = False) -> None:
        self._block, self._held, self._tables = block, held, held.tables
        self._water_price = float(held.tables.settings["water_per_mm3"][0])
        self._held_mw = held.unit_mw.copy()
        self._held_mw[:, block.units] = 0.0
        drift, volumes_mm3 = self._water_balance(rivers_flow)
        self._tracked = tracked = block.axes["reservoir"]
        self._is_tracked = tracked >= 0
        self._drift = np.ascontiguousarray(drift[:, tracked])
        self._drift[:, ~self._is_tracked] = 0

        self._touched = touched = np.flatnonzero(block.along.any(axis=1))
        limits, river_mm3 = held.tables.reservoirs[touched], drift["river_mm3"][:, touched]
        self._room = np.empty((held.hours, len(touched), 4))
        self._room[..., :2] = block.along[touched]
        self._room[..., 2] = limits["min_mm3"] - np.maximum(river_mm3, 0) - drift["held_mm3"][:, touched]
        self._room[..., 3] = limits["max_mm3"] - np.minimum(river_mm3, 0) - drift["held_mm3"][:, touched]

        self._cost = self._move_costs()
        base_mm3 = volumes_mm3 - (volumes_mm3[:, tracked] * self._is_tracked) @ block.along.T
        self.values = self._solve(base_mm3.round(9), self._watches(drift["river_mm3"], rivers_flow))

    def decide(self, step: int, state: State) -> FloatArray:
        """Every unit's MW, `step` hours into the plan: the least of the hour's cost plus the cost to go."""
        block, volumes_mm3 = self._block, state.stores["volume_mm3"][0]
        ranges = state.heads["range_index"][0] @ block.weights
        room = self._room[step].copy()
        room[:, 2:] -= volumes_mm3[self._touched, None]
        move, blend = kernels.choose(
            block.axes,
            block.moves[ranges],
            self._cost[step, ranges],
            self._drift[step],
            self._water_price,
            volumes_mm3[self._tracked] * self._is_tracked,
            room,
            block.start_costs(self._tables, state.modes[0, block.units]),
            self.values[step + 1],
        )
        own_mw, request_mw = block.unit_mw[ranges, move], self._held_mw[step].copy()
        request_mw[block.units] = own_mw + blend * (block.unit_mw[ranges, move + (blend > 0)] - own_mw)
        return request_mw

    def _water_balance(self, rivers_flow: bool) -> tuple[Array, FloatArray]:
        """[hour, reservoir] DRIFT, and the held plan's volumes under it."""
        tables, held = self._tables, self._held
        flows, volumes_mm3 = held.outcomes.flows, held.states.stores["volume_mm3"].copy()
        drift = np.zeros(flows.shape, kernels.DRIFT)
        for index, plant in enumerate(tables.plants):
            if index not in self._block.plants:
                down_mm3 = held.outcomes.units["water_mm3"][:, plant["first_unit"] : plant["end_unit"]].sum(1)
                drift["held_mm3"][:, plant["lower"]] += down_mm3
                drift["held_mm3"][:, plant["upper"]] -= down_mm3
        drift["river_mm3"] = flows["river_mm3"]
        if rivers_flow:
            rivers = tables.rivers[held.rows]
            drift["river_mm3"] = rivers["inflow_mm3"] - rivers["outflow_mm3"]
            for source, below in enumerate(tables.reservoirs["outflow_to"]):
                if below >= 0:
                    drift["river_mm3"][:, below] += rivers["outflow_mm3"][:, source]
            volumes_mm3[1:] = volumes_mm3[0] + (flows["moved_mm3"] + drift["river_mm3"]).cumsum(axis=0)
        return drift, volumes_mm3

    def _move_costs(self) -> Array:
        tables, held, block = self._tables, self._held, self._block
        hours = slice(held.first_hour, held.first_hour + held.hours)
        ranges = held.states.heads["range_index"][:-1, tables.units["plant"]]
        most_mw = tables.curves["max_mw"][tables.units["first_curve"] + ranges]
        standing_by = (tables.units["standby"] != 0) & tables.in_service[hours, : len(tables.units)]
        reserve_mw = most_mw * ((self._held_mw > 0) | standing_by) - self._held_mw
        others = np.column_stack([self._held_mw.sum(axis=1), reserve_mw.sum(axis=1)])
        cost = np.ascontiguousarray(np.where(block.allowed[hours], 0.0, kernels.BARRED))
        kernels.price_moves(
            tables.settings,
            tables.points,
            tables.merit_orders[hours],
            tables.rows[held.rows],
            others,
            block.moves,
            cost,
        )
        return cost

    def _watches(self, river_mm3: FloatArray, rivers_flow: bool) -> Array:
        """[time, reservoir] WATCH, from the plan's start to its end."""
        held, block, reservoirs = self._held, self._block, self._tables.reservoirs
        watches = np.zeros((held.hours + 1, len(reservoirs)), kernels.WATCH)
        watches["along_0"], watches["along_1"] = block.along.T
        watches["floor_mm3"], watches["ceiling_mm3"] = reservoirs["min_mm3"], reservoirs["max_mm3"]
        may_spill_mm3 = np.maximum(river_mm3, 0.0)
        watches["ceiling_mm3"][1:] += may_spill_mm3.cumsum(axis=0) if rivers_flow else may_spill_mm3
        watches["low_mm3"] = watches["end_low_mm3"] = -np.inf
        watches["high_mm3"] = watches["end_high_mm3"] = np.inf
        # Whole units cannot land on a target, so a pair need only come near; each plant alone then lands.
        slack_mm3 = block.axes["step_mm3"][1] * (len(block.plants) > 1)
        bands = self._tables.bands[held.first_hour : held.first_hour + held.hours]
        watches["low_mm3"][1:] = bands["low_mm3"] - slack_mm3
        watches["high_mm3"][1:] = bands["high_mm3"] + slack_mm3
        target_mm3 = end_targets_mm3(self._tables, held.states)
        tolerance_mm3 = np.maximum(reservoirs["end_tolerance_mm3"], slack_mm3)
        watches["end_low_mm3"][-1] = np.where(np.isnan(target_mm3), -np.inf, target_mm3 - tolerance_mm3)
        watches["end_high_mm3"][-1] = np.where(np.isnan(target_mm3), np.inf, target_mm3 + tolerance_mm3)
        watches["value_per_mm3"][-1] = reservoirs["end_value_per_mm3"]
        return watches

    def _roles(self) -> Array:
        """[time, plant], for `survey`. A held plant that runs must keep its range, or its water changes."""
        tables, held, block = self._tables, self._held, self._block
        roles = np.full((held.hours + 1, len(tables.plants), 2), -1, np.int64)
        roles[..., 0] = block.weights
        for index, plant in enumerate(tables.plants):
            if block.along[[plant["upper"], plant["lower"]]].any():
                runs = self._held_mw[:, plant["first_unit"] : plant["end_unit"]].any(axis=1)
                roles[:-1, index, 1] = np.where(runs, held.states.heads["range_index"][:-1, index], -1)
        return roles

    def _solve(self, base_mm3: FloatArray, watches: Array) -> Array:
        """[time, group just run, node, node]: the cost to go, less its least value at that time."""
        tables, block, hours, roles = self._tables, self._block, self._held.hours, self._roles()
        shape = tuple(block.axes["nodes"])
        values = np.zeros((hours + 1, len(block.group_modes), *shape), np.float32)
        ranges, charge = np.empty(shape, np.int64), np.empty(shape)
        geometry = tables.points, tables.edges_m, tables.reservoirs, tables.plants
        switch_cost = block.start_costs(tables, block.group_modes).astype(np.float32)[..., None, None]
        same_as_later = (watches[:-1] == watches[1:]).all(axis=1) & (base_mm3[:-1] == base_mm3[1:]).all(
            axis=1
        )
        same_as_later &= (roles[:-1] == roles[1:]).all(axis=(1, 2))
        for time in range(hours, 0, -1):
            if time == hours or not same_as_later[time]:
                kernels.survey(
                    block.axes,
                    watches[time],
                    base_mm3[time],
                    self._water_price,
                    geometry,
                    roles[time],
                    ranges,
                    charge,
                )
                charge -= charge.min()
            now = values[time]
            if time < hours:
                hour = self._cost[time], self._drift[time], self._water_price
                kernels.step_back(block.axes, block.moves, *hour, ranges, values[time + 1], now)
                if len(now) > 1:
                    now[:] = (now + switch_cost).min(axis=1)
            now += charge
            now -= now.min()  # keeps single precision exact where it matters
        return values
