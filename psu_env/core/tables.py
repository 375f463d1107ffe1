"""Turn a Scenario into the kernel's arrays."""

from __future__ import annotations

from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from psu_env.core import layout
from psu_env.core.layout import Array, Outcome, State, Tables
from psu_env.scenario import GRID_KINDS, MM3_PER_M3S_HOUR, FloatArray, Plant, Scenario, ThermalUnit


class _Points:
    """Collects piecewise-linear curves into one array."""

    def __init__(self) -> None:
        self.rows: list[tuple[float, float, float]] = []

    def add(self, x: ArrayLike, y: ArrayLike, slopes: ArrayLike | None = None) -> tuple[int, int]:
        x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        if slopes is None:
            slopes = np.diff(y) / np.diff(x)
            slopes = np.append(slopes, slopes[-1] if len(slopes) else 0.0)
        self.rows.extend(zip(x, y, np.asarray(slopes), strict=True))
        return len(self.rows) - len(x), len(x)


def build_tables(scenario: Scenario, mw_tolerance: float = layout.MW_TOLERANCE) -> Tables:
    points = _Points()
    thermal, steps = fleet_tables(scenario)
    in_service = scenario.in_service([*scenario.unit_names, *(unit.name for unit in scenario.fleet)])
    rivers = _rivers(scenario)
    prices = scenario.penalty_prices
    settings = (
        *(prices.unserved_per_mwh, prices.surplus_per_mwh, prices.water_per_mm3, prices.reserve_per_mwh),
        mw_tolerance,
        GRID_KINDS.index(scenario.grid),
        scenario.hours,
        scenario.reserve is not None,
        rivers["inflow_mm3"].any() or rivers["outflow_mm3"].any(),
    )
    reservoirs = _reservoirs(scenario, points)
    units, curves = _units(scenario, points)
    hours = _hours(scenario, in_service[:, len(units) :], points)
    bands = np.zeros((scenario.hours, len(reservoirs)), layout.BAND)
    for index, reservoir in enumerate(scenario.reservoirs):
        bands["low_mm3"][:, index], bands["high_mm3"][:, index] = scenario.target_band_mm3(reservoir)
    return Tables(
        settings=np.array([settings], layout.SETTINGS),
        points=np.array(points.rows, layout.POINT),
        edges_m=np.array([edge for plant in scenario.plants for edge in plant.head_edges_m], np.float64),
        reservoirs=reservoirs,
        plants=_plants(scenario),
        units=units,
        curves=curves,
        thermal=thermal,
        blocks=steps,
        rows=_rows(scenario),
        rivers=rivers,
        merit_orders=hours,
        bands=bands,
        in_service=in_service,
    )


def new_state(tables: Tables, copies: int) -> State:
    """Room for `copies` states; `transition.restart` fills one in."""
    return State(
        clock=np.zeros(copies, layout.CLOCK),
        stores=np.zeros((copies, len(tables.reservoirs)), layout.STORE),
        heads=np.zeros((copies, len(tables.plants)), layout.HEAD),
        modes=np.zeros((copies, len(tables.units)), np.int8),
        thermal_steps=np.zeros((copies, _committed_units(tables)), np.int64),
    )


def new_outcome(tables: Tables, copies: int, keep_events: bool = True) -> Outcome:
    places = (
        len(tables.units) + len(tables.plants) + 4 * len(tables.reservoirs) + _committed_units(tables) + 2
    )
    return Outcome(
        totals=np.zeros(copies, layout.TOTALS),
        units=np.zeros((copies, len(tables.units)), layout.DELIVERY),
        flows=np.zeros((copies, len(tables.reservoirs)), layout.FLOW),
        events=np.zeros((copies, places if keep_events else 0), layout.EVENT),
    )


def initial_conditions(scenario: Scenario) -> tuple[FloatArray, Array, Array]:
    """Volumes, storage modes and thermal history before hour 0, as `transition.restart` takes them."""
    modes = [mode for p in scenario.plants for mode in p.initial_modes or (layout.NO_HISTORY,) * p.units]
    thermal_steps = [unit.initial_h or 0 for unit in scenario.fleet if scenario.grid == "commitment"]
    return (
        np.array([reservoir.initial_mm3 for reservoir in scenario.reservoirs], np.float64),
        np.array(modes, np.int8),
        np.array(thermal_steps, np.int64),
    )


def fleet_tables(scenario: Scenario, relaxed: bool | None = None) -> tuple[Array, Array]:
    """THERMAL and STEP records. Relaxed, as in a merit order, a unit that may stop costs its convex hull."""
    relaxed = scenario.grid == "merit-order" if relaxed is None else relaxed
    thermal, steps = [], []
    for index, unit in enumerate(scenario.fleet):
        if relaxed and not unit.must_run:
            min_mw, unit_steps = 0.0, _hull_steps(unit)
        else:
            min_mw, unit_steps = unit.mw[0], list(zip(np.diff(unit.mw), unit.cost_per_mwh[1:], strict=True))
        steps += [(width_mw, cost, index) for width_mw, cost in unit_steps if width_mw > 0]
        costs = (min_mw * unit.cost_per_mwh[0], unit.startup_cost, unit.shutdown_cost)
        thermal.append(
            (min_mw, unit.mw[-1], *costs, unit.must_run, max(unit.min_up_h, 1), max(unit.min_down_h, 1))
        )
    return np.array(thermal, layout.THERMAL), np.array(sorted(steps, key=lambda step: step[1]), layout.BLOCK)


def cost_curve(thermal: Array, steps: Array, running: Array) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The running units' least cost: output at each corner (MW), cost there, and the price to the next."""
    used = steps[running[steps["unit"]]]
    output_mw = thermal["min_mw"][running].sum() + np.append(0.0, used["width_mw"].cumsum())
    cost = thermal["min_cost"][running].sum() + np.append(
        0.0, (used["width_mw"] * used["cost_per_mw"]).cumsum()
    )
    return output_mw, cost, used["cost_per_mw"]


def idle_costs(scenario: Scenario) -> tuple[FloatArray, FloatArray]:
    """For every row: the fleet's merit-order cost with idle plants, and its marginal cost (or the price)."""
    if scenario.grid == "market":
        return np.zeros(len(scenario.series)), scenario.series
    prices = scenario.penalty_prices
    thermal, steps = fleet_tables(scenario, relaxed=True)
    output_mw, cost, step_prices = cost_curve(thermal, steps, np.ones(len(thermal), np.bool_))
    segment = np.searchsorted(output_mw, scenario.series)
    marginal = np.concatenate([[-prices.surplus_per_mwh], step_prices, [prices.unserved_per_mwh]])[segment]
    corner = np.maximum(segment - 1, 0)
    return cost[corner] + marginal * (scenario.series - output_mw[corner]), marginal


def typical_price(scenario: Scenario) -> float:
    """The median marginal cost, or absolute price, over the whole series; at least 1."""
    marginal = idle_costs(scenario)[1]
    return max(1.0, float(np.median(np.abs(marginal) if scenario.grid == "market" else marginal)))


def _committed_units(tables: Tables) -> int:
    return len(tables.thermal) if tables.settings["grid"][0] == layout.COMMITMENT else 0


def _hull_steps(unit: ThermalUnit) -> list[tuple[float, float]]:
    """(width, price) along the lower convex hull of the unit's cost from zero output."""
    steps: list[tuple[float, float]] = []
    for (low_mw, high_mw), price in zip(pairwise((0.0, *unit.mw)), unit.cost_per_mwh, strict=True):
        width_mw = high_mw - low_mw
        while width_mw > 0 and steps and steps[-1][1] >= price:
            last_mw, last_price = steps.pop()
            price = (last_mw * last_price + width_mw * price) / (last_mw + width_mw)
            width_mw += last_mw
        if width_mw > 0:
            steps.append((width_mw, price))
    return steps


def _reservoirs(scenario: Scenario, points: _Points) -> Array:
    def index(name: str | None) -> int:
        return -1 if name is None else scenario.reservoir_index(name)

    sorter: TopologicalSorter[int] = TopologicalSorter()
    for source, reservoir in enumerate(scenario.reservoirs):
        sorter.add(source)
        for name in {reservoir.spill_to, reservoir.outflow_to} - {None}:
            sorter.add(index(name), source)
    rows = [
        (
            *(r.min_mm3, r.max_mm3, np.nan if r.end_target_mm3 is None else r.end_target_mm3),
            *(r.end_tolerance_mm3, r.end_value_per_mm3, r.end == "initial"),
            *points.add(r.volume_mm3, r.level_m),
            *(index(r.spill_to), index(r.outflow_to), downhill),
        )
        for r, downhill in zip(scenario.reservoirs, sorter.static_order(), strict=True)
    ]
    return np.array(rows, layout.RESERVOIR)


def _plants(scenario: Scenario) -> Array:
    def rating_mw(plant: Plant) -> float:
        return sum(unit_type.count * unit_type.rating_mw for unit_type in plant.unit_types)

    rows, first_unit, first_edge = [], 0, 0
    for plant in scenario.plants:
        curves = [scenario.curve(t, k) for t in plant.unit_types for k in range(plant.ranges)]
        worst_mm3_per_mwh = MM3_PER_M3S_HOUR * max((discharge / power).max() for power, discharge in curves)
        mw_per_mm3 = 1 / (worst_mm3_per_mwh * (scenario.reserve.duration_h if scenario.reserve else 1.0))
        # Plants on one reservoir share its water, or its room, by rating, so that none is counted twice.
        upper_share = rating_mw(plant) / sum(rating_mw(p) for p in scenario.plants if p.upper == plant.upper)
        lower_share = rating_mw(plant) / sum(rating_mw(p) for p in scenario.plants if p.lower == plant.lower)
        rows.append(
            (
                *(upper_share * mw_per_mm3, lower_share * mw_per_mm3),
                *(scenario.reservoir_index(plant.upper), scenario.reservoir_index(plant.lower)),
                *(first_unit, first_unit + plant.units, first_edge, len(plant.head_edges_m)),
                *((scenario.fixed_range or 0) - 1, plant.mixed_modes),
            )
        )
        first_unit += plant.units
        first_edge += len(plant.head_edges_m)
    return np.array(rows, layout.PLANT)


def _units(scenario: Scenario, points: _Points) -> tuple[Array, Array]:
    units: list[tuple[float, ...]] = []
    curves: list[tuple[float, ...]] = []
    for plant_index, plant in enumerate(scenario.plants):
        position = 0
        for kind in plant.unit_types:
            for _ in range(kind.count):
                roles = position < plant.scheduled_units, position >= plant.units - plant.standby_units
                costs = kind.pump_start_cost, kind.turbine_start_cost
                units.append((kind.rating_mw, *costs, plant_index, len(curves), *roles))
                position += 1
            for k in range(plant.ranges):
                power_mw, discharge_m3s = scenario.curve(kind, k)
                pump = (kind.pump_min_mw or kind.pump_mw)[k], kind.pump_mw[k], kind.pump_m3_per_mwh[k] * 1e-6
                curve = points.add(power_mw, discharge_m3s * MM3_PER_M3S_HOUR)
                curves.append((power_mw[0], power_mw[-1], *pump, *curve))
    return np.array(units, layout.UNIT), np.array(curves, layout.CURVE)


def _rows(scenario: Scenario) -> Array:
    rows = np.zeros(len(scenario.series), layout.ROW)
    rows["value"], rows["reference_cost"] = scenario.series, idle_costs(scenario)[0]
    if scenario.reserve is not None:
        rows["reserve_mw"], rows["reserve_price"] = scenario.reserve.requirement_mw, scenario.reserve.price
    return rows


def _rivers(scenario: Scenario) -> Array:
    rivers = np.zeros((len(scenario.series), len(scenario.reservoirs)), layout.RIVER)
    for index, reservoir in enumerate(scenario.reservoirs):
        rivers["inflow_mm3"][:, index] = reservoir.inflow_m3s * MM3_PER_M3S_HOUR
        rivers["outflow_mm3"][:, index] = reservoir.outflow_m3s * MM3_PER_M3S_HOUR
    return rivers


def _hours(scenario: Scenario, fleet_in_service: Array, points: _Points) -> Array:
    """One merit-order curve for each set of thermal units that is ever in service together."""
    if scenario.grid == "market":
        return np.zeros(scenario.hours, layout.MERIT)
    thermal, steps = fleet_tables(scenario, relaxed=True)
    # Sorting every hour would take a long replay more time than its steps do.
    changes = np.append(True, (fleet_in_service[1:] != fleet_in_service[:-1]).any(axis=1))
    patterns, pattern_of_change = np.unique(fleet_in_service[changes], axis=0, return_inverse=True)
    curves = []
    for running in patterns:
        output_mw, cost, prices = cost_curve(thermal, steps, running)
        curves.append((*points.add(output_mw, cost, np.append(prices, 0.0)), not running.all()))
    return np.array(curves, layout.MERIT)[pattern_of_change.ravel()[changes.cumsum() - 1]]
