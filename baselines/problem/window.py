"""A scenario in the terms that the model, the bound and the searches share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.problem.reachable import reachable
from psu_env.core.layout import Array, Tables
from psu_env.core.tables import build_tables, idle_costs, initial_conditions
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray, Scenario


@dataclass(frozen=True, eq=False)
class Group:
    """Units of one plant that can stand in for each other, so that the model need only count them."""

    plant: int
    units: Array
    first_curve: int
    pump_start_cost: float
    turbine_start_cost: float


class GroupCurves(NamedTuple):
    """[group, range], and [group, range, segment] for the rise along a segment; zero where there is none."""

    min_mw: FloatArray
    min_mm3: FloatArray
    pump_min_mw: FloatArray
    pump_max_mw: FloatArray
    pump_mm3_per_mw: FloatArray
    segment_mw: FloatArray
    segment_mm3: FloatArray


class StepPenalties(NamedTuple):
    """The price of each violation that lasts one step."""

    unserved_per_mw: float
    surplus_per_mw: float
    water_per_mm3: float
    reserve_per_mw: float


class Problem:
    """Arrays over the window's hours. A merit-order fleet appears as must-run units that switch free."""

    def __init__(self, scenario: Scenario, around: Trajectory | None = None, by_unit: bool = False) -> None:
        """With `around`, the problem is what those plants' schedule leaves for a scenario with no storage.

        With `by_unit`, each unit is a group of its own.
        """
        self.scenario, self.steps = scenario, scenario.hours
        self.tables = tables = build_tables(scenario)
        self.penalties = StepPenalties(*(float(tables.settings[name][0]) for name in StepPenalties._fields))
        self.is_market, self.has_commitment = scenario.grid == "market", scenario.grid == "commitment"
        self.has_reserve = scenario.reserve is not None
        window = slice(scenario.start_row, scenario.start_row + scenario.hours)
        self.rows, self.rivers = tables.rows[window], tables.rivers[window]
        if around is not None:
            _leave_to_fleet(self.rows, around)
        self.load_mw = self.rows["value"] * (not self.is_market)
        self.initial_mm3, self.initial_modes, self.initial_thermal_steps = initial_conditions(scenario)

        # 1 where a plant's or a reservoir's water arrives, by [plant or reservoir, reservoir]
        self.spill_to, self.outflow_to, self.upper, self.lower = (
            np.equal.outer(index, np.arange(len(tables.reservoirs))) * 1.0
            for index in (
                *(tables.reservoirs[n] for n in ("spill_to", "outflow_to")),
                *(tables.plants[n] for n in ("upper", "lower")),
            )
        )
        self.filled_by = self.lower - self.upper  # for each Mm³ moved down
        outflow_mm3 = self.rivers["outflow_mm3"]
        self.river_mm3 = (
            self.rivers["inflow_mm3"] - outflow_mm3 + outflow_mm3 @ self.outflow_to
        )  # if none yields

        in_service = tables.in_service[:, : len(tables.units)]
        self.available = in_service & (tables.units["scheduled"] > 0)  # [hour, unit]
        self.most_units = max((plant.scheduled_units for plant in scenario.plants), default=0)
        self.groups = _groups(tables, self.available, by_unit)
        self.group_plant = np.array([group.plant for group in self.groups], np.int64)
        self.group_in_plant = np.equal.outer(self.group_plant, np.arange(len(tables.plants))) * 1.0
        counts = [self.available[:, group.units].sum(axis=1) for group in self.groups]
        self.group_available = np.array(counts).reshape(len(counts), self.steps).T  # [hour, group]
        self.thermal_in_service = np.ascontiguousarray(tables.in_service[:, len(tables.units) :])
        self.thermal = tables.thermal.copy()
        if not self.has_commitment:
            self.thermal["must_run"], self.thermal["startup_cost"], self.thermal["shutdown_cost"] = 1, 0, 0
            self.initial_thermal_steps = np.zeros(len(self.thermal), np.int64)
        for name in ("min_up_steps", "min_down_steps"):
            self.thermal[name][self.thermal["must_run"] > 0] = 1

        # [unit, range], zero where a plant has fewer ranges than another
        self.ranges = max((plant.ranges for plant in scenario.plants), default=1)
        last_range = tables.plants["edges"][tables.units["plant"], None]
        exists = np.arange(self.ranges) <= last_range
        curves = tables.curves[tables.units["first_curve"][:, None] + np.arange(self.ranges) * exists]
        last_point = tables.points[curves["first_point"] + curves["points"] - 1]
        in_plant = np.equal.outer(tables.units["plant"], np.arange(len(tables.plants))) * 1.0

        def most(per_range: FloatArray) -> FloatArray:
            return (self.available * per_range.max(axis=1, initial=0.0)) @ in_plant

        # [hour, plant]
        self.down_mm3, self.up_mm3 = (
            most(last_point["y"]),
            most(curves["pump_max_mw"] * curves["pump_mm3_per_mw"]),
        )
        self.generating_mw, self.pumping_mw = most(curves["max_mw"]), most(curves["pump_max_mw"])
        unit_hours = max(self.available.sum(), 1)
        self.typical_unit_mm3 = self.down_mm3.sum() / unit_hours
        self.typical_unit_mw = self.generating_mw.sum() / unit_hours
        standby = (in_service & (tables.units["standby"] > 0)) * 1.0
        self.standby_mw = np.einsum(
            "hu,up,uk->hpk", standby, in_plant, curves["max_mw"] * exists, optimize=True
        )
        self.envelope = reachable(scenario, tables, self.down_mm3, self.up_mm3)

        # [plant, range + 1]: from minus to plus infinity
        self.edges_m = np.full((len(tables.plants), self.ranges + 1), np.inf)
        for edges_m, plant in zip(self.edges_m, scenario.plants, strict=True):
            edges_m[: plant.ranges] = -np.inf, *plant.head_edges_m
        acts = self.group_in_plant.any(axis=0) | (self.standby_mw.any(axis=(0, 2)) & self.has_reserve)
        self.head_matters = acts & (tables.plants["edges"] > 0) & (scenario.fixed_range is None)

        # [reservoir]: the end target as a band
        reservoirs = tables.reservoirs
        free = np.isnan(reservoirs["end_mm3"])
        self.end_low_mm3 = np.where(free, -np.inf, reservoirs["end_mm3"] - reservoirs["end_tolerance_mm3"])
        self.end_high_mm3 = np.where(free, np.inf, reservoirs["end_mm3"] + reservoirs["end_tolerance_mm3"])
        self.idle_price, self.price_scale = self._prices(idle_costs(scenario)[1][window])

    def _prices(self, marginal: FloatArray) -> tuple[FloatArray, float]:
        """A guess at each hour's price, and a typical one. A penalty that storage may avert is neither."""
        ordinary = price = marginal
        if not self.is_market:
            costs = [cost for unit in self.scenario.fleet for cost in unit.cost_per_mwh]
            ordinary = marginal.clip(min(costs), max(costs))
            most_mw = self.thermal_in_service @ self.thermal["max_mw"] + self.generating_mw.sum(axis=1)
            least_mw = self.thermal_in_service @ (self.thermal["min_mw"] * self.thermal["must_run"])
            price = np.select(
                [self.load_mw > most_mw, self.load_mw < least_mw - self.pumping_mw.sum(axis=1)],
                [self.penalties.unserved_per_mw, -self.penalties.surplus_per_mw],
                ordinary,
            )
        return price, float(max(np.abs(ordinary).mean(), self.rows["reserve_price"].mean(), 1e-6))

    def curve_points(self, first_curve: int, range_index: int) -> Array:
        """A turbine curve's POINT records: x in MW, y in Mm³ an hour."""
        curve = self.tables.curves[first_curve + range_index]
        return self.tables.points[curve["first_point"] :][: curve["points"]]

    @cached_property
    def group_curves(self) -> GroupCurves:
        shape, segments = (
            (len(self.groups), self.ranges),
            max(self.tables.curves["points"].max(initial=1) - 1, 1),
        )
        curves = GroupCurves(*np.zeros((5, *shape)), *np.zeros((2, *shape, segments)))
        for index, group in enumerate(self.groups):
            for k in range(self.scenario.plants[group.plant].ranges):
                curve, points = (
                    self.tables.curves[group.first_curve + k],
                    self.curve_points(group.first_curve, k),
                )
                curves.min_mw[index, k], curves.min_mm3[index, k] = points["x"][0], points["y"][0]
                curves.segment_mw[index, k, : len(points) - 1] = np.diff(points["x"])
                curves.segment_mm3[index, k, : len(points) - 1] = np.diff(points["y"])
                for name in ("pump_min_mw", "pump_max_mw", "pump_mm3_per_mw"):
                    getattr(curves, name)[index, k] = curve[name]
        return curves

    @cached_property
    def level_pieces(self) -> FloatArray:
        """[start (Mm³), width (Mm³) or slope (m per Mm³), reservoir, piece of its level curve]"""
        reservoirs = self.scenario.reservoirs
        pieces = np.zeros(
            (3, len(reservoirs), max((len(lake.level_m) - 1 for lake in reservoirs), default=0))
        )
        for index, lake in enumerate(reservoirs):
            width_mm3 = np.diff(lake.volume_mm3)
            pieces[:, index, : len(width_mm3)] = (
                lake.volume_mm3[:-1],
                width_mm3,
                np.diff(lake.level_m) / width_mm3,
            )
        return pieces

    @cached_property
    def volume_limits_mm3(self) -> tuple[FloatArray, FloatArray]:
        """[hour, reservoir]: the least and most at the hour's end, so wide that only real limits bind."""
        reservoirs, slack_mm3 = self.tables.reservoirs, 1e-3
        return (
            np.maximum(self.envelope.low_mm3[1:] - slack_mm3, reservoirs["min_mm3"]),
            np.minimum(self.envelope.high_mm3[1:] + slack_mm3, reservoirs["max_mm3"]),
        )


def _leave_to_fleet(rows: Array, storage: Trajectory) -> None:
    totals = storage.outcomes.totals
    headroom_mw = (storage.states.thermal_steps[1:] > 0) @ storage.tables.thermal["max_mw"] - totals[
        "thermal_mw"
    ]
    rows["value"] = totals["residual_mw"]
    if storage.scenario.reserve is not None:
        rows["reserve_mw"] = np.maximum(rows["reserve_mw"] - (totals["reserve_mw"] - headroom_mw), 0.0)


def _groups(tables: Tables, available: Array, by_unit: bool) -> list[Group]:
    members: dict[tuple[int, int, bytes], list[int]] = {}
    for index, unit in enumerate(tables.units):
        if available[:, index].any():
            # A unit that takes over from one going out of service makes a start, which a count would not see.
            starts_cost = unit["pump_start_cost"] > 0 or unit["turbine_start_cost"] > 0
            key = (
                int(unit["first_curve"]),
                index * by_unit,
                available[:, index].tobytes() if starts_cost else b"",
            )
            members.setdefault(key, []).append(index)
    groups = []
    for (first_curve, *_), units in members.items():
        unit = tables.units[units[0]]
        costs = float(unit["pump_start_cost"]), float(unit["turbine_start_cost"])
        groups.append(Group(int(unit["plant"]), np.array(units), first_curve, *costs))
    return groups
