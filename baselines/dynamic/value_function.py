"""The cost to go of one block of plants, the others held to a plan, and the feedback that it gives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from baselines.dynamic import kernels
from baselines.dynamic.block import Block, end_targets_mm3, negative_steps
from baselines.dynamic.plans import Plan
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


class ValueFunction:
    """Solved backwards on construction. `forward.follow` then makes a plan of it.

    Reservoirs that the block touches and does not track follow from the water balance. That balance takes
    spill and shortfall as they are in `held` or, with `rivers_flow`, supposes that there is none.
    If `values` are given, nothing is solved. Once `give_up` is true, the values are left unfinished.
    Without `hold_ranges`, it is free to move the heads of the other plants.
    """

    def __init__(
        self,
        block: Block,
        held: Plan,
        rivers_flow: bool = False,
        values: Array | None = None,
        give_up: Callable[[], bool] = lambda: False,
        hold_ranges: bool = True,
    ) -> None:
        self._hold_ranges = hold_ranges
        self._block, self._held, self._tables = block, held, held.stage.plants
        self._steps = slice(held.first_step, held.first_step + held.steps)
        self._held_mw = held.unit_mw * ~np.isin(self._tables.units["plant"], list(block.moves))
        self._table = block.table[self._steps] + negative_steps(held.stages)
        self._plants, tracked = np.array(list(block.moves)), block.axes["reservoir"]
        drift, volumes_mm3 = self._water_balance(rivers_flow)
        tracked_drift = np.ascontiguousarray(drift[:, tracked])
        tracked_drift[:, tracked < 0] = 0

        touched = np.flatnonzero(block.along.any(axis=1))
        limits, (held_mm3, river_mm3) = (
            self._tables.reservoirs[touched],
            (drift[n][:, touched] for n in ("held_mm3", "river_mm3")),
        )
        room = np.zeros((held.steps, len(touched)), kernels.ROOM)
        room["reservoir"], (room["along_0"], room["along_1"]) = touched, block.along[touched].T
        room["least_mm3"] = limits["min_mm3"] - np.maximum(river_mm3, 0) - held_mm3
        room["most_mm3"] = limits["max_mm3"] - np.minimum(river_mm3, 0) - held_mm3

        # [time, lineup just run, node, node]: the cost to go, less a constant for each time
        shape = held.steps + 1, len(block.switch_costs), *block.axes["nodes"]
        self.values = np.zeros(shape, np.float32) if values is None else values
        self.choice = kernels.Choice(
            plants=self._plants,
            axes=block.axes,
            moves=block.pieces.rows,
            unit_mw=block.pieces.unit_mw,
            stages=held.stages,
            points=held.stage.points,
            held=self._others(),
            drift=tracked_drift,
            room=room,
            values=self.values,
            spans=block.pieces.spans,
            table=self._table,
            codes=block.codes,
            held_mw=self._held_mw,
            start_share=float(len(block.switch_costs) > 1),  # a start may not pay in its own step alone
        )
        if values is None:
            base_mm3 = volumes_mm3 - (volumes_mm3[:, tracked] * (tracked >= 0)) @ block.along.T
            self._solve(base_mm3, self._watches(drift["river_mm3"], rivers_flow), give_up)

    def after(self, step: int, down_mm3: FloatArray) -> FloatArray:
        """For a plant alone: the least cost from a step's end, had it moved so much from the held volumes."""
        axis, drift, room = self._block.axes[1], self.choice.drift[step, 1], self.choice.room[step]
        volumes_mm3 = self._held.states.stores["volume_mm3"][step]
        shift_mm3 = np.asarray(down_mm3) * (
            1 if self._tables.plants["lower"][self._plants[0]] == axis["reservoir"] else -1
        )
        moved_mm3 = volumes_mm3[room["reservoir"]] + shift_mm3[..., None] * room["along_1"]
        fits = (
            np.abs(moved_mm3 - moved_mm3.clip(room["least_mm3"], room["most_mm3"]))
            <= 1e3 * axis["rounding_mm3"]
        )
        end_mm3 = volumes_mm3[axis["reservoir"]] + shift_mm3 + drift["held_mm3"] + drift["river_mm3"]
        node = (end_mm3.clip(axis["min_mm3"], axis["max_mm3"]) - axis["first_mm3"]) / axis["step_mm3"]
        values = np.interp(node, np.arange(axis["nodes"]), self.values[step + 1, :, 0].min(axis=0))
        return np.where(fits.all(axis=-1), values, np.inf)

    def _water_balance(self, rivers_flow: bool) -> tuple[Array, FloatArray]:
        """[step, reservoir] DRIFT, and the held plan's volumes under it."""
        tables, held = self._tables, self._held
        flows, volumes_mm3 = held.outcomes.flows, held.states.stores["volume_mm3"].copy()
        drift = np.zeros(flows.shape, kernels.DRIFT)
        for index, plant in enumerate(tables.plants):
            if index not in self._block.moves:
                down_mm3 = held.outcomes.units["water_mm3"][:, plant["first_unit"] : plant["end_unit"]].sum(1)
                drift["held_mm3"][:, plant["lower"]] += down_mm3
                drift["held_mm3"][:, plant["upper"]] -= down_mm3
        drift["river_mm3"] = flows["river_mm3"]
        if rivers_flow:
            rivers = tables.rivers[held.states.clock["start_row"][0] :][self._steps]
            drift["river_mm3"] = rivers["inflow_mm3"] - rivers["outflow_mm3"]
            for source, below in enumerate(tables.reservoirs["outflow_to"]):
                if below >= 0:
                    drift["river_mm3"][:, below] += rivers["outflow_mm3"][:, source]
            volumes_mm3[1:] = volumes_mm3[0] + (flows["moved_mm3"] + drift["river_mm3"]).cumsum(axis=0)
        return drift, volumes_mm3

    def _others(self) -> Array:
        """[step] HELD, with every standby unit's reserve."""
        tables, held = self._tables, np.zeros(self._held.steps, kernels.HELD)
        most_mw = tables.curves["max_mw"][self._held.outcomes.units["curve"]]
        standing_by = (tables.units["standby"] != 0) & tables.in_service[self._steps, : len(tables.units)]
        held["net_mw"] = self._held_mw.sum(axis=1)
        held["reserve_mw"] = (most_mw * ((self._held_mw > 0) | standing_by)).sum(axis=1) - held["net_mw"]
        return held

    def _watches(self, river_mm3: FloatArray, rivers_flow: bool) -> Array:
        """[time, reservoir] WATCH, from the plan's start to its end."""
        held, block, reservoirs = self._held, self._block, self._tables.reservoirs
        watches = np.zeros((held.steps + 1, len(reservoirs)), kernels.WATCH)
        watches["along_0"], watches["along_1"] = block.along.T
        watches["floor_mm3"], watches["ceiling_mm3"] = reservoirs["min_mm3"], reservoirs["max_mm3"]
        may_spill_mm3 = np.maximum(river_mm3, 0.0)
        watches["ceiling_mm3"][1:] += may_spill_mm3.cumsum(axis=0) if rivers_flow else may_spill_mm3
        watches["low_mm3"] = watches["end_low_mm3"] = watches["keep_low_mm3"] = -np.inf
        watches["high_mm3"] = watches["end_high_mm3"] = watches["keep_high_mm3"] = np.inf
        # Whole units cannot land on a target, so a pair need only come near; each plant alone then lands.
        slack_mm3 = block.axes["step_mm3"][1] * (len(block.moves) > 1)
        bands = self._tables.bands[self._steps]
        watches["low_mm3"][1:] = bands["low_mm3"] - slack_mm3
        watches["high_mm3"][1:] = bands["high_mm3"] + slack_mm3
        target_mm3 = end_targets_mm3(self._tables, held.states)
        tolerance_mm3 = np.maximum(reservoirs["end_tolerance_mm3"], slack_mm3)
        watches["end_low_mm3"][-1] = np.where(np.isnan(target_mm3), -np.inf, target_mm3 - tolerance_mm3)
        watches["end_high_mm3"][-1] = np.where(np.isnan(target_mm3), np.inf, target_mm3 + tolerance_mm3)
        watches["value_per_mm3"][-1] = reservoirs["end_value_per_mm3"]
        if (problem := held.stage.restricted) is not None:
            watches["keep_low_mm3"][1:] = problem.keep_low_mm3[self._steps] - slack_mm3
            watches["keep_high_mm3"][1:] = problem.keep_high_mm3[self._steps] + slack_mm3
            watches["keep_per_mm3"] = problem.bands()[1][-1]
        return watches

    def _roles(self) -> Array:
        """[time, plant] ROLE. A held plant that runs must keep its range, or its water changes."""
        tables, held, block = self._tables, self._held, self._block
        roles = np.zeros((held.steps + 1, len(tables.plants)), kernels.ROLE)
        roles["planned"][:, self._plants], roles["held_range"] = 1, -1
        if (problem := held.stage.restricted) is not None and len(block.moves) == 1:
            roles["clearance_m"][:-1], roles["first_head_m"] = (
                problem.clearance_m,
                problem.envelope.head_low_m[0],
            )
            roles["per_edge"] = problem.penalties.unserved_per_mw * problem.typical_unit_mw
        for index, plant in enumerate(tables.plants):
            if self._hold_ranges and block.along[[plant["upper"], plant["lower"]]].any():
                runs = self._held_mw[:, plant["first_unit"] : plant["end_unit"]].any(axis=1)
                roles["held_range"][:-1, index] = np.where(
                    runs, held.states.heads["range_index"][:-1, index], -1
                )
        return roles

    def _solve(self, base_mm3: FloatArray, watches: Array, give_up: Callable[[], bool]) -> None:
        tables, block, roles, values = self._tables, self._block, self._roles(), self.values
        self._water_price = float(tables.settings["water_per_mm3"][0])
        self._ranges, self._charge = np.empty(values.shape[2:], np.int64), np.empty(values.shape[2:])
        self._best, self._cost = np.zeros_like(values[0]), np.empty(len(block.points.rows))
        geometry = tables.points, tables.edges_m, tables.reservoirs, tables.plants
        seen = np.empty((len(tables.reservoirs), 2, values.shape[3]))
        base_mm3 = (base_mm3 / block.axes["rounding_mm3"][1]).round() * block.axes["rounding_mm3"][1]
        changes = [(each[:-1] != each[1:]).any(axis=1) for each in (watches, base_mm3, roles)]
        for time, surveys in zip(
            range(len(values) - 1, 0, -1), np.append(np.any(changes, axis=0), True)[::-1], strict=False
        ):
            if give_up():
                return
            if surveys:
                kernels.survey(
                    block.axes,
                    watches[time],
                    base_mm3[time],
                    self._water_price,
                    geometry,
                    roles[time],
                    block.codes,
                    seen,
                    self._ranges,
                    self._charge,
                )
                self._charge -= self._charge.min()
            self._solve_time(time)

    def _solve_time(self, time: int) -> None:
        later = self.values[time + 1] if time < self._held.steps else None
        self._step_back(time, self.choice.stages, later, self.values[time])

    def _step_back(self, time: int, stages: Array, later: Array | None, values: Array) -> None:
        """Fill `values` at the time last surveyed, from the `later` ones, of which the end has none."""
        block, choice, best, flat = self._block, self.choice, self._best, (len(values), -1)
        if later is not None:
            moves, listed, cost = block.points.rows, block.points.spans[self._table[time]], self._cost
            kernels.price_moves(time, stages, choice.points, choice.held, moves, listed, cost)
            kernels.step_back(
                block.axes,
                moves,
                listed,
                cost,
                choice.drift[time],
                self._water_price,
                self._ranges,
                later,
                best,
            )
        kernels.finish(block.switch_costs, best.reshape(flat), self._charge.ravel(), values.reshape(flat))
