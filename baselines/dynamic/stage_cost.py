"""What the dynamic programmes minimise: a cost of the plants' net power in each step, and their own costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.dynamic.kernels import STAGE
from baselines.problem.window import Problem
from psu_env.core import layout
from psu_env.core.layout import Array, Rows, State, Tables
from psu_env.core.tables import cost_curve, fleet_tables
from psu_env.replay.dispatch import ceilings_mw
from psu_env.scenario import FloatArray, Scenario

# Each penalty, and its bit among those that follow an episode's own prices.
_PENALTIES = {
    "unserved_per_mw": layout.UNSERVED_PENALTY,
    "water_per_mm3": layout.WATER_PENALTY,
    "reserve_per_mw": layout.RESERVE_PENALTY,
    "per_breach": layout.BREACH_PENALTY,
}
Curve = tuple[FloatArray, FloatArray]  # a fleet's output at each corner, and its cost there


@dataclass(frozen=True, eq=False)
class StageCost:
    plants: Tables  # with no grid, so that the simulator charges them only their own costs
    stages: Array  # [step of the episode] STAGE, up to the step at which planning ends
    points: Rows[layout.PointRecord]  # the fleet's cost curves
    running_costs: bool = True  # whether starts and fees count
    restricted: Problem | None = None  # whose restrictions are to be kept


def grid_cost(
    tables: Tables,
    state: State,
    series: FloatArray | None = None,
    renewable_mw: FloatArray | None = None,
    end_step: int | None = None,
) -> StageCost:
    """The market or the merit order of the episode that copy 0 of `state` is in.

    `series` and `renewable_mw` [step of the episode] take the place of the true ones. With `end_step`,
    planning stops there, and the end targets apply there.
    """
    plants = _without_grid(tables, state, end_step)
    settings, steps = plants.settings[0], int(plants.settings["steps"][0])
    rows, stages = tables.rows[state.clock["start_row"][0] :][:steps], np.zeros(steps, STAGE)
    if tables.settings["grid"][0] == layout.MARKET:
        stages["price"] = rows["value"] if series is None else series[:steps] * settings["step_h"]
        # The stages pay the market's price for all net power, so a sale adds only what it earns beyond that.
        window = slice(state.clock["start_row"][0], state.clock["start_row"][0] + steps)
        plants.sales["price"][window] = tables.sales["price"][window] - stages["price"][:, None]
    else:
        stages["load_mw"] = rows["value"] if series is None else series[:steps]
        stages["renewable_mw"] = rows["renewable_mw"] if renewable_mw is None else renewable_mw[:steps]
        stages["first_point"], stages["points"] = (
            tables.merit_orders[name][:steps] for name in ("first_point", "points")
        )
    stages["reserve_mw"], stages["reserve_price"] = rows["reserve_mw"], rows["reserve_price"]
    for name in ("unserved_per_mw", "surplus_per_mw", "reserve_per_mw", "curtailment_per_mw"):
        stages[name] = settings[name]
    return StageCost(plants, stages, tables.points)


def committed_cost(tables: Tables, state: State, thermal_on: Array | None) -> StageCost:
    """As `grid_cost`, with the curve of the thermal units that are on in each step."""
    cost = grid_cost(tables, state)
    if thermal_on is None:
        return cost
    if tables.settings["has_ramps"][0]:
        tops_mw = np.minimum(*ceilings_mw(tables, thermal_on))
        curves = [_curve_below(tables, on, top_mw) for on, top_mw in zip(thermal_on, tops_mw, strict=True)]
        return _with_curves(cost, curves, np.arange(len(curves)))
    patterns, which = np.unique(thermal_on, axis=0, return_inverse=True)
    return _with_curves(
        cost, [cost_curve(tables.thermal, tables.blocks, on)[:2] for on in patterns], which.ravel()
    )


def _curve_below(tables: Tables, on: Array, top_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The running units' cost curve, with each held to so many MW above its minimum."""
    blocks = tables.blocks.copy()
    blocks["width_mw"] -= (blocks["end_mw"] - top_mw[blocks["unit"]]).clip(min=0)
    return cost_curve(tables.thermal, blocks[blocks["width_mw"] > 1e-9], on)[:2]


def price_cost(tables: Tables, state: State, price: FloatArray) -> StageCost:
    """Net power earns `price` [step], in money for a MW and a step. Reserve earns its own price."""
    cost = grid_cost(tables, state)
    cost.stages["price"], cost.stages["points"] = price, 0
    cost.stages["reserve_mw"] *= tables.settings["grid"][0] == layout.MARKET
    return cost


def tracking_cost(tables: Tables, state: State, net_mw: FloatArray, water_per_mm3: float) -> StageCost:
    """The distance in MW from a wanted net power. Starts, fees and the water left cost nothing."""
    plants = _without_grid(tables, state, None)
    plants = plants._replace(
        **{name: getattr(plants, name).copy() for name in ("units", "plants", "reservoirs")}
    )
    plants.units["pump_start_cost"] = plants.units["turbine_start_cost"] = plants.plants[
        "pump_fee_per_mw"
    ] = 0.0
    plants.reservoirs["end_value_per_mm3"], plants.settings["water_per_mm3"] = 0.0, water_per_mm3
    plants.settings["per_breach"] = plants.settings["unserved_per_mw"] = 100 * plants.units["rating_mw"].sum()
    stages = np.zeros(len(net_mw), STAGE)
    # Against a fleet of no size, all that is left over either way is an imbalance.
    stages["load_mw"], stages["unserved_per_mw"], stages["surplus_per_mw"], stages["points"] = (
        net_mw,
        1.0,
        1.0,
        1,
    )
    return StageCost(plants, stages, layout.blank_records(layout.POINT, 1), running_costs=False)


class FleetCurves:
    """A commitment grid as a merit order: without the units that must stay off, and with those that must run.

    A merit order knows nothing of starts, and so undervalues a level load. The curves therefore gain a
    quadratic term, whose price at two standard deviations from the mean load is `levelling` × the cost per MW
    of a typical start and stop.
    """

    def __init__(self, scenario: Scenario) -> None:
        held, held_blocks = fleet_tables(scenario, relaxed=False)
        free, free_blocks = fleet_tables(scenario, relaxed=True)
        free_blocks["unit"] += len(held)
        blocks = np.concatenate([held_blocks, free_blocks])
        self._held, self._thermal = held, np.concatenate([held, free])
        self._blocks = blocks[np.argsort(blocks["cost_per_mw"], kind="stable")]
        switching = held[(held["must_run"] == 0) & (held["max_mw"] > 0)]
        cycle_per_mw = (switching["startup_cost"] + switching["shutdown_cost"]) / switching["max_mw"]
        self._start_per_mw = float(np.median(cycle_per_mw)) if len(switching) else 0.0

    def stage_cost(
        self,
        tables: Tables,
        state: State,
        levelling: float,
        series: FloatArray | None = None,
        renewable_mw: FloatArray | None = None,
        end_step: int | None = None,
    ) -> StageCost:
        """As `grid_cost`, from the thermal history in `state`."""
        cost, step = grid_cost(tables, state, series, renewable_mw, end_step), state.clock["step"][0]
        load_mw = (cost.stages["load_mw"] - cost.stages["renewable_mw"])[step:]
        spread_mw = max(load_mw.std(), tables.units["rating_mw"].sum() / 2) or 1.0
        curvature = levelling * self._start_per_mw * tables.settings["step_h"][0] / (2 * spread_mw)

        history, held = state.thermal_steps[0], self._held
        least_steps = np.where(history > 0, held["min_up_steps"], held["min_down_steps"]) * (history != 0)
        locked = (np.arange(len(cost.stages))[:, None] - step < least_steps - np.abs(history)) & (
            held["must_run"] == 0
        )
        in_service = tables.in_service[: len(locked), len(tables.units) :]
        running = np.hstack([in_service & locked & (history > 0), in_service & ~locked])
        changes = np.append(True, (running[1:] != running[:-1]).any(axis=1))
        curves = [cost_curve(self._thermal, self._blocks, on)[:2] for on in running[changes]]
        levelled = [(mw, money + curvature / 2 * (mw - load_mw.mean()) ** 2) for mw, money in curves]
        return _with_curves(cost, levelled, changes.cumsum() - 1)


def _with_curves(cost: StageCost, curves: list[Curve], which: Array) -> StageCost:
    counts = np.array([len(output_mw) for output_mw, _ in curves])
    points = layout.blank_records(layout.POINT, counts.sum())
    points["x"], points["y"] = np.hstack(curves)
    points["slope"] = np.hstack([np.append(np.diff(money) / np.diff(mw), 0.0) for mw, money in curves])
    cost.stages["first_point"], cost.stages["points"] = (counts.cumsum() - counts)[which], counts[which]
    return StageCost(cost.plants, cost.stages, points)


def _without_grid(tables: Tables, state: State, end_step: int | None) -> Tables:
    """A market in which power, sold or not, and reserve are worth nothing, with the episode's penalties."""
    settings, rows = tables.settings.copy(), np.zeros_like(tables.rows)
    rise = tables.rows["penalty_rise"][state.clock["start_row"][0]]
    for name, bit in _PENALTIES.items():
        settings[name] *= 1 + rise * bool(settings["default_penalties"][0] & bit)
    settings["grid"], settings["steps"], rows["ends_day"] = (
        layout.MARKET,
        end_step or settings["steps"],
        tables.rows["ends_day"],
    )
    sales = tables.sales.copy()
    sales["price"] = np.nan
    return tables._replace(settings=settings, rows=rows, sales=sales)
