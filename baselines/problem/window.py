"""The optimisation problem of one window of time, as the arrays that model, bounds and searches share.

The decisions are each storage unit's power and each thermal unit's commitment, in every step. `Problem` holds
their data, what follows from it for every schedule (the most that a plant can move, the volumes within
reach), and any restrictions that a caller has added. Water and money are for one step, as in the tables.
"""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.problem.lineups import switching_matters
from baselines.problem.moves import PlantMoves
from baselines.problem.reachable import level_m, level_points, reachable
from baselines.problem.reserve import Products
from psu_env.core.layout import COMMITMENT, MARKET, Array, Tables
from psu_env.core.position import Position
from psu_env.core.tables import build_tables
from psu_env.replay.dispatch import thermal_headroom_mw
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
    """One unit's curves, in the incremental form that the model uses: a first point and a rise by segment.

    The arrays are [group, range, flow class], some with a last axis of segments. They are zero where there
    is no such thing.
    """

    min_mw: FloatArray
    min_mm3: FloatArray
    pump_min_mw: FloatArray
    pump_max_mw: FloatArray
    pump_min_mm3: FloatArray
    pump_max_mm3: FloatArray
    segment_mw: FloatArray
    segment_mm3: FloatArray
    forbidden: Array  # a segment of which only the ends are allowed


class StepPenalties(NamedTuple):
    """The price of each violation that lasts one step."""

    unserved_per_mw: float
    surplus_per_mw: float
    water_per_mm3: float
    reserve_per_mw: float


class Problem:
    """Arrays over the window's steps. A merit-order fleet appears as must-run units that switch free.

    Every figure comes from `tables`. The `scenario` is kept only to name and replay schedules.
    """

    def __init__(self, scenario: Scenario, around: Trajectory | None = None, by_unit: bool = False) -> None:
        """Two options make variants of the problem.

        `around` is a replayed schedule of the storage, which is taken as fixed. `scenario` must then have no
        storage, and its fleet serves the load and reserve that the schedule leaves. With `by_unit`, each unit
        is a group of its own, so that the model can tell like units apart.
        """
        self.scenario = scenario
        self.tables = tables = build_tables(scenario)
        settings = tables.settings[0]
        self.steps, self.step_h = int(settings["steps"]), float(settings["step_h"])
        self.penalties = StepPenalties(*(float(settings[name]) for name in StepPenalties._fields))
        self.is_market = bool(settings["grid"] == MARKET)
        self.has_commitment = bool(settings["grid"] == COMMITMENT)
        self.has_reserve = bool(settings["has_reserve"])
        self.products = Products(tables)
        self.position = Position(tables)
        # A MW off such a sale is charged as one past the connection is, so the price of power would decide.
        self.has_firm_sale = self.position.is_firm and bool(self.position.is_sold.any())
        self.has_time_rules = bool(settings["has_time_rules"])
        self.curtailment_per_mw = float(settings["curtailment_per_mw"])
        window = slice(settings["start_row"], settings["start_row"] + self.steps)
        self.rows, self.rivers = tables.rows[window], tables.rivers[window]
        if around is not None:
            _leave_to_fleet(self.rows, around)
        self.load_mw = self.rows["value"] * (not self.is_market)
        self.day = self.rows["ends_day"].cumsum() - self.rows["ends_day"]
        self.initial_mm3 = tables.reservoirs["initial_mm3"].copy()
        self.initial_modes = tables.units["initial_mode"].copy()
        self.initial_thermal_steps = tables.thermal["initial_steps"] * self.has_commitment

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
        # [step, reservoir]: what the rivers add, if nothing spills and no outflow falls short
        self.river_mm3 = self.rivers["inflow_mm3"] - outflow_mm3 + outflow_mm3 @ self.outflow_to

        in_service = tables.in_service[:, : len(tables.units)]
        self.available = in_service & (tables.units["scheduled"] > 0)  # [step, unit]
        self.most_units = int(np.bincount(tables.units["plant"], tables.units["scheduled"]).max(initial=0))
        self.groups = _groups(tables, self.available, by_unit)
        self.group_plant = np.array([group.plant for group in self.groups], np.int64)
        self.group_in_plant = np.equal.outer(self.group_plant, np.arange(len(tables.plants))) * 1.0
        counts = [self.available[:, group.units].sum(axis=1) for group in self.groups]
        self.group_available = np.array(counts).reshape(len(counts), self.steps).T  # [step, group]
        self.thermal_in_service = np.ascontiguousarray(tables.in_service[:, len(tables.units) :])
        self.thermal = tables.thermal.copy()
        if not self.has_commitment:
            self.thermal["must_run"], self.thermal["startup_cost"], self.thermal["shutdown_cost"] = 1, 0, 0
        for name in ("min_up_steps", "min_down_steps"):
            self.thermal[name][self.thermal["must_run"] > 0] = 1

        self.ranges = int(tables.plants["edges"].max(initial=0)) + 1
        # The weight of all available units bounds the flow classes that can occur.
        weights = np.bincount(
            tables.units["plant"],
            tables.units["flow_weight"] * self.available.any(axis=0),
            len(tables.plants),
        )
        self.flow_classes = int(np.ceil(weights / tables.plants["class_width"]).max(initial=1))
        # [unit, range, flow class]. A plant with fewer ranges or classes than another repeats its last.
        plants = tables.plants[tables.units["plant"]][:, None, None]
        in_range = np.minimum(np.arange(self.ranges)[:, None], plants["edges"])
        in_class = np.minimum(np.arange(self.flow_classes), plants["flow_classes"] - 1)
        first_curve = tables.units["first_curve"][:, None, None] + in_range
        self.unit_curves = curves = tables.curves[first_curve + in_class * (plants["edges"] + 1)]
        last_point = tables.points[curves["first_point"] + curves["points"] - 1]
        in_plant = np.equal.outer(tables.units["plant"], np.arange(len(tables.plants))) * 1.0

        def most(per_curve: FloatArray) -> FloatArray:
            return (self.available * per_curve.max(axis=(1, 2), initial=0.0)) @ in_plant

        # [step, plant]: the most that the available units can release, pump, give and draw, at any head
        self.down_mm3 = most(last_point["y"])
        self.up_mm3 = most(curves["pump_max_mw"] * curves["pump_mm3_per_mw"])
        self.generating_mw = most(curves["max_mw"])
        self.pumping_mw = most(curves["pump_max_mw"])
        unit_steps = max(self.available.sum(), 1)
        self.typical_unit_mm3 = np.maximum(self.down_mm3, self.up_mm3).sum() / unit_steps
        self.typical_unit_mw = np.maximum(self.generating_mw, self.pumping_mw).sum() / unit_steps
        # [plant]: the power of a Mm³ in a step, at full output or, with no turbine, full pumping
        generates = self.down_mm3.any(axis=0)
        full_mm3 = np.where(generates, self.down_mm3, self.up_mm3).max(axis=0)
        full_mw = np.where(generates, self.generating_mw, self.pumping_mw).max(axis=0)
        self.mw_per_mm3 = full_mw / np.where(full_mm3 > 0, full_mm3, 1.0)
        standby = (in_service & (tables.units["standby"] > 0)) * 1.0
        # [step, plant, range]: what the standby units could give, with all the plant's units running
        all_running = tables.curves[first_curve + (plants["flow_classes"] - 1) * (plants["edges"] + 1)]
        self.standby_curves = all_running[..., 0]  # [unit, range]
        standby_mw = (all_running["max_mw"] * (np.arange(self.ranges)[:, None] <= plants["edges"]))[..., 0]
        self.standby_mw = np.einsum("hu,up,uk->hpk", standby, in_plant, standby_mw, optimize=True)
        self.envelope = reachable(tables, self.rivers, self.down_mm3, self.up_mm3)

        # [plant, range + 1]: from minus to plus infinity
        self.edges_m = np.full((len(tables.plants), self.ranges + 1), np.inf)
        for edges_m, plant in zip(self.edges_m, tables.plants, strict=True):
            edges_m[: plant["edges"] + 1] = -np.inf, *tables.edges_m[plant["first_edge"] :][: plant["edges"]]
        acts = self.group_in_plant.any(axis=0) | (self.standby_mw.any(axis=(0, 2)) & self.has_reserve)
        self.head_matters = acts & (tables.plants["edges"] > 0) & (tables.plants["fixed_range"] < 0)

        # [reservoir]: the end target as a band
        reservoirs = tables.reservoirs
        free = np.isnan(reservoirs["end_mm3"])
        self.end_low_mm3 = np.where(free, -np.inf, reservoirs["end_mm3"] - reservoirs["end_tolerance_mm3"])
        self.end_high_mm3 = np.where(free, np.inf, reservoirs["end_mm3"] + reservoirs["end_tolerance_mm3"])
        self.idle_price, self.price_scale = self._prices()

        # What a caller may ask beyond the rules: see restrictions.py. The volumes are at each step's end.
        self.is_restricted = False
        self.clearance_m, self.room_mw = np.zeros((2, len(tables.plants)))
        self.keep_low_mm3, self.keep_high_mm3 = _unlimited(self.river_mm3.shape)
        self.least_net_mw, self.most_net_mw = _unlimited(self.down_mm3.shape)
        self.listed_moves: dict[int, PlantMoves] = {}
        self._counted_plants: Collection[int] = ()

    def moves(self, plant: int) -> PlantMoves:
        """What a plant can do in each step, within any restriction on its net power."""
        if plant not in self.listed_moves:
            limits_mw = np.column_stack([self.least_net_mw[:, plant], self.most_net_mw[:, plant]])
            self.listed_moves[plant] = PlantMoves(
                self.tables, plant, limits_mw, counts_units=plant in self._counted_plants
            )
        return self.listed_moves[plant]

    def with_lineups(self, plants: Collection[int]) -> Problem:
        """The same problem, in which these plants' lineups count their units even if switching is free."""
        other = copy.copy(self)
        other._counted_plants = plants
        other.listed_moves = {} if plants else self.listed_moves
        return other

    def lineup_span_mw(self, plant: int) -> FloatArray:
        """[lineup, least or most]: the net power that each of a plant's lineups can give, at any head."""
        moves = self.moves(plant)
        if len(moves.lineups) == 1:  # it stands for any number of units
            return np.array([[-self.pumping_mw[:, plant].max(), self.generating_mw[:, plant].max()]])
        spans_mw = np.zeros((len(moves.lineups), 2))
        for pool, members in enumerate(moves.lineups.members.T):
            curves = self.unit_curves[moves.units][members]
            turbine_mw = self.tables.points["x"][curves["first_point"]].min(), curves["max_mw"].max()
            pump_mw = -curves["pump_max_mw"].max(), -curves["pump_min_mw"].min()
            spans_mw += moves.lineups.counts[:, pool] @ np.array([turbine_mw, pump_mw])
        return spans_mw

    def bands(self) -> tuple[FloatArray, FloatArray]:
        """The bands that volumes should keep to, and the penalty for each Mm³ outside each kind of band.

        The bands are [kind, low or high, step, reservoir], in Mm³. The three kinds are the targets, the end
        volume and the caller's restrictions. A restriction is hard, so any penalty on it is a relaxation; a
        high one keeps the bound tight and steers the searches.
        """
        end_mm3 = _unlimited(self.river_mm3.shape)
        end_mm3[:, -1] = self.end_low_mm3, self.end_high_mm3
        targets, price = self.tables.bands, self.penalties.water_per_mm3
        restriction_price = max(price, self.penalties.unserved_per_mw * self.mw_per_mm3.max(initial=0.0))
        return (
            np.array(
                [[targets["low_mm3"], targets["high_mm3"]], end_mm3, [self.keep_low_mm3, self.keep_high_mm3]]
            ),
            np.array([price, price, restriction_price]),
        )

    def _prices(self) -> tuple[FloatArray, float]:
        """A first guess at the multiplier on each step's power balance, and a typical size of those.

        The guess is the marginal cost with the plants idle. It is a penalty only where the load is out of
        reach even with the plants, and the typical size leaves penalties out.
        """
        ordinary = price = self.rows["idle_price"].copy()
        if not self.is_market:
            thermal, renewable_mw = self.thermal[self.thermal["min_mw"] > 0], self.rows["renewable_mw"]
            costs = [*self.tables.blocks["cost_per_mw"], *thermal["min_cost"] / thermal["min_mw"]]
            costs += [-self.curtailment_per_mw] * bool(renewable_mw.any() or not costs)
            ordinary = ordinary.clip(min(costs), max(costs))
            most_mw = self.thermal_in_service @ self.thermal["max_mw"] + self.generating_mw.sum(axis=1)
            least_mw = self.thermal_in_service @ (self.thermal["min_mw"] * self.thermal["must_run"])
            price = np.select(
                [
                    self.load_mw > most_mw + renewable_mw,
                    self.load_mw < least_mw - self.pumping_mw.sum(axis=1),
                ],
                [self.penalties.unserved_per_mw, -self.penalties.surplus_per_mw],
                ordinary,
            )
        typical = max(np.abs(ordinary).mean(), self.rows["reserve_price"].mean())
        return price, float(typical or 0.01 * self.penalties.unserved_per_mw or 1.0)

    def level_points(self, reservoir: int) -> Array:
        """POINT records: x in Mm³, y in m."""
        return level_points(self.tables, reservoir)

    def level_m(self, reservoir: int, volume_mm3: FloatArray) -> FloatArray:
        return level_m(self.tables, reservoir, volume_mm3)

    def flow_class_of(self, unit_mw: FloatArray) -> Array:
        """[..., plant, generating or pumping]: the flow classes that the units' powers [..., unit] make."""
        units, plants = self.tables.units, self.tables.plants
        weights = np.equal.outer(units["plant"], np.arange(len(plants))) * units["flow_weight"][:, None]
        running = np.stack([(unit_mw > 0) @ weights, (unit_mw < 0) @ weights], axis=-1)
        return np.maximum(running - 1, 0) // plants["class_width"][:, None]

    @cached_property
    def group_curves(self) -> GroupCurves:
        curves = self.unit_curves[[group.units[0] for group in self.groups]]
        plants = self.tables.plants[self.group_plant][:, None, None]
        exists = np.arange(self.ranges)[:, None] <= plants["edges"]
        exists = exists & (np.arange(self.flow_classes) < plants["flow_classes"])
        # Past a curve's last point that point repeats, so that the further segments have no length.
        along = np.minimum(np.arange(curves["points"].max(initial=2)), curves["points"][..., None] - 1)
        points = self.tables.points[curves["first_point"][..., None] + along]
        power_mw, water_mm3 = (points[name] * exists[..., None] for name in ("x", "y"))
        return GroupCurves(
            min_mw=power_mw[..., 0],
            min_mm3=water_mm3[..., 0],
            pump_min_mw=curves["pump_min_mw"] * exists,
            pump_max_mw=curves["pump_max_mw"] * exists,
            pump_min_mm3=curves["pump_min_mm3"] * exists,
            pump_max_mm3=curves["pump_max_mw"] * curves["pump_mm3_per_mw"] * exists,
            segment_mw=np.diff(power_mw),
            segment_mm3=np.diff(water_mm3),
            forbidden=(points["forbidden"][..., :-1] > 0) & exists[..., None],
        )

    @cached_property
    def volume_limits_mm3(self) -> tuple[FloatArray, FloatArray]:
        """[step, reservoir]: the least and most at the step's end, so wide that only real limits bind."""
        reservoirs, slack_mm3 = self.tables.reservoirs, 1e3 * self.tables.settings["volume_tolerance_mm3"][0]
        return (
            np.maximum(self.envelope.low_mm3[1:] - slack_mm3, reservoirs["min_mm3"]),
            np.minimum(self.envelope.high_mm3[1:] + slack_mm3, reservoirs["max_mm3"]),
        )


def _unlimited(shape: tuple[int, ...]) -> FloatArray:
    return np.array([np.full(shape, -np.inf), np.full(shape, np.inf)])


def _leave_to_fleet(rows: Array, storage: Trajectory) -> None:
    """Take the storage's power off the load in `rows`, and its reserve off the requirement."""
    totals = storage.outcomes.totals
    headroom_mw = thermal_headroom_mw(storage.tables, storage.states, totals)
    rows["value"] = totals["residual_mw"]
    if storage.tables.settings["has_reserve"][0]:
        rows["reserve_mw"] = np.maximum(rows["reserve_mw"] - (totals["reserve_mw"] - headroom_mw), 0.0)


def _groups(tables: Tables, available: Array, by_unit: bool) -> list[Group]:
    members: dict[tuple[int, int, bytes], list[int]] = {}
    counts_starts = switching_matters(tables)
    for index, unit in enumerate(tables.units):
        if available[:, index].any():
            # A unit that takes over from one going out of service makes a start, which a count would not see.
            key = (
                int(unit["first_curve"]),
                index * by_unit,
                available[:, index].tobytes() if counts_starts[index] else b"",
            )
            members.setdefault(key, []).append(index)
    groups = []
    for (first_curve, *_), units in members.items():
        unit = tables.units[units[0]]
        costs = float(unit["pump_start_cost"]), float(unit["turbine_start_cost"])
        groups.append(Group(int(unit["plant"]), np.array(units), first_curve, *costs))
    return groups
