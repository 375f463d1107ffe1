"""Turn a Scenario into the kernel's arrays."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from psu_env.core import layout
from psu_env.core.layout import Array, Outcome, Rows, Rows2D, State, Tables, blank_records, records
from psu_env.core.position import sale_table
from psu_env.core.ramp_tables import initial_steps, ramp_table, start_cost_table
from psu_env.core.reserve_tables import offer_table, product_table
from psu_env.core.storage_tables import Points, hourly_mm3, plant_table, reservoir_table, unit_tables
from psu_env.scenario import GRID_KINDS, MM3_PER_M3S_HOUR, FloatArray, Scenario, Series, ThermalUnit
from psu_env.scenario.penalties import scale_by_row, window_scale

# A typical unit, and how many times smaller or larger one may be and keep the ordinary tolerances.
TYPICAL_MW, TYPICAL_MM3_PER_H, ORDINARY_SPAN = 250.0, 0.25, 250.0


class Tolerances(NamedTuple):
    mw: float
    volume_mm3: float
    balance_mw: float


def tolerances(scenario: Scenario) -> Tolerances:
    """The ordinary tolerances or, for units far from any ordinary size, ones in proportion to the largest."""

    def scale(sizes: list[float], typical: float) -> float:
        ratio = max(sizes, default=typical) / typical
        return 1.0 if 1 / ORDINARY_SPAN <= ratio <= ORDINARY_SPAN else ratio

    types = [unit_type for plant in scenario.plants for unit_type in plant.unit_types]
    ratings_mw = [unit_type.rating_mw for unit_type in types]
    # A fleet's balance is judged alike with and without storage.
    grid_mw = ratings_mw if scenario.grid == "market" else [unit.mw[-1] for unit in scenario.fleet]
    return Tolerances(
        layout.MW_TOLERANCE * scale(ratings_mw, TYPICAL_MW),
        layout.VOLUME_TOLERANCE_MM3 * scale(list(map(hourly_mm3, types)), TYPICAL_MM3_PER_H),
        layout.BALANCE_TOLERANCE_MW * scale(grid_mw, TYPICAL_MW),
    )


def build_tables(scenario: Scenario, mw_tolerance: float | None = None) -> Tables:
    """`mw_tolerance`: how far a request may be from an allowed point unreported; by default `tolerances`."""
    points, within, rivers = Points(), tolerances(scenario), _rivers(scenario)
    thermal, blocks = fleet_tables(scenario)
    in_service = scenario.in_service([*scenario.unit_names, *(unit.name for unit in scenario.fleet)])
    units, curves = unit_tables(scenario, within.volume_mm3 / 1000, points)
    plants = plant_table(scenario, units, curves, points.array())
    reservoirs = reservoir_table(scenario, plants, rivers, points)
    merit_orders = _merit_orders(scenario, in_service[:, len(units) :], points)
    bands = blank_records(layout.BAND, scenario.steps, len(reservoirs))
    for index, reservoir in enumerate(scenario.reservoirs):
        bands["low_mm3"][:, index], bands["high_mm3"][:, index] = scenario.target_band_mm3(reservoir)
    rounding_mw = within.mw * 1e-6
    deviation_per_mwh = np.nan if scenario.deviation_per_mwh is None else scenario.deviation_per_mwh
    settings = _penalties(scenario) | {
        "curtailment_per_mw": scenario.curtailment_per_mwh * scenario.step_h,
        "deviation_per_mw": deviation_per_mwh * scenario.step_h,
        "step_h": scenario.step_h,
        "mw_tolerance": within.mw if mw_tolerance is None else max(mw_tolerance, rounding_mw),
        "volume_tolerance_mm3": within.volume_mm3,
        "balance_tolerance_mw": within.balance_mw,
        "rounding_mw": rounding_mw,
        "initial_spare_reserve_mw": scenario.reserve.initial_spare_mw if scenario.reserve else 0.0,
        "has_ramps": scenario.has_ramps or scenario.has_start_categories,
        "grid": GRID_KINDS.index(scenario.grid),
        "steps": scenario.steps,
        "start_row": scenario.start_row,
        "has_reserve": scenario.spinning_reserve is not None,
        "has_rivers": rivers["inflow_mm3"].any() or rivers["outflow_mm3"].any(),
        "has_zones": curves["zones"].any(),
        "has_time_rules": scenario.has_time_rules,
        "has_plant_terms": any(
            plant.pump_fee_per_mwh or (plant.max_export_mw, plant.max_import_mw) != (None, None)
            for plant in scenario.plants
        ),
        "has_renewables": scenario.has_renewables,
        "has_targets": any(reservoir.targets for reservoir in scenario.reservoirs),
        "has_start_costs": (units["turbine_start_cost"] + units["pump_start_cost"] > 0).any(),
    }
    return Tables(
        settings=records(layout.SETTINGS, [settings]),
        points=points.array(),
        edges_m=np.array([edge for plant in scenario.plants for edge in plant.head_edges_m], np.float64),
        reservoirs=reservoirs,
        plants=plants,
        units=units,
        curves=curves,
        thermal=thermal,
        blocks=blocks,
        ramps=ramp_table(scenario),
        start_costs=start_cost_table(scenario),
        rows=series_rows(scenario),
        rivers=rivers,
        merit_orders=merit_orders,
        bands=bands,
        in_service=in_service,
        holds=np.array([thermal[name] for name in ("must_run", "min_up_steps", "min_down_steps")]),
        products=product_table(scenario),
        offers=offer_table(scenario),
        sales=sale_table(scenario, plants, units, curves, within.mw),
    )


def new_state(tables: Tables, copies: int, keep_outputs: bool = False) -> State:
    """Room for `copies` states; `transition.start_copy` or `copy_state` fills one in.

    Each thermal unit's output is kept if ramps need it, or with `keep_outputs`, as a request for it does.
    """
    outputs = _committed_units(tables) * bool(keep_outputs or tables.settings["has_ramps"][0])
    timed = int(tables.settings["has_time_rules"][0])
    return State(
        clock=blank_records(layout.CLOCK, copies),
        stores=blank_records(layout.STORE, copies, len(tables.reservoirs)),
        heads=blank_records(layout.HEAD, copies, len(tables.plants)),
        modes=np.zeros((copies, len(tables.units)), np.int8),
        thermal_steps=np.zeros((copies, _committed_units(tables)), np.int64),
        runs=blank_records(layout.RUN, copies, len(tables.units) * timed),
        starts_today=np.zeros((copies, len(tables.plants) * timed), np.int64),
        held_mw=np.zeros((copies, tables.offers.shape[1])),
        outputs=blank_records(layout.OUTPUT, copies, outputs),
        spare_reserve_mw=np.zeros((copies, min(outputs, 1))),
    )


def new_outcome(tables: Tables, copies: int, keep_events: bool = True) -> Outcome:
    by_unit = 4 if tables.settings["has_time_rules"][0] else 1  # an adjustment, a stop and two for a start
    storage_events = by_unit * len(tables.units) + 2 * len(tables.plants) + 4 * len(tables.reservoirs)
    reserve_events = tables.offers.shape[1] + 2 * len(tables.plants) * bool(len(tables.products))
    most_events = storage_events + reserve_events + tables.sales.shape[1] + _committed_units(tables) + 3
    has_rooms = bool(tables.settings["has_reserve"][0] or len(tables.products))
    return Outcome(
        totals=blank_records(layout.TOTALS, copies),
        units=blank_records(layout.DELIVERY, copies, len(tables.units)),
        flows=blank_records(layout.FLOW, copies, len(tables.reservoirs)),
        events=blank_records(layout.EVENT, copies, most_events if keep_events else 0),
        rooms=blank_records(layout.ROOM, copies, len(tables.plants) * has_rooms),
    )


def fleet_tables(
    scenario: Scenario, relaxed: bool | None = None
) -> tuple[Rows[layout.ThermalRecord], Rows[layout.BlockRecord]]:
    """Relaxed, as in a merit order, a unit that may stop costs its convex hull."""
    relaxed = scenario.grid == "merit-order" if relaxed is None else relaxed
    thermal, blocks, step_h = [], [], scenario.step_h
    for index, unit in enumerate(scenario.fleet):
        if relaxed and not unit.must_run:
            min_mw, unit_blocks = 0.0, _hull_blocks(unit)
        else:
            widths_mw = [high - low for low, high in pairwise(unit.mw)]
            min_mw, unit_blocks = unit.mw[0], list(zip(widths_mw, unit.cost_per_mwh[1:], strict=True))
        ends_mw = accumulate(mw for mw, _ in unit_blocks)
        blocks += [
            {"width_mw": mw, "cost_per_mw": cost * step_h, "end_mw": end_mw, "unit": index}
            for (mw, cost), end_mw in zip(unit_blocks, ends_mw, strict=True)
            if mw > 0
        ]
        no_load_cost = 0.0 if relaxed and not unit.must_run else unit.no_load_cost
        thermal.append(
            {
                "min_mw": min_mw,
                "max_mw": unit.mw[-1],
                "min_cost": (min_mw * unit.cost_per_mwh[0] + no_load_cost) * step_h,
                "startup_cost": unit.start_categories[0][1],
                "shutdown_cost": unit.shutdown_cost,
                "must_run": unit.must_run,
                "min_up_steps": max(scenario.to_steps(unit.min_up_h), 1),
                "min_down_steps": max(scenario.to_steps(unit.min_down_h), 1),
                "initial_steps": initial_steps(scenario, unit),
            }
        )
    blocks.sort(key=lambda block: block["cost_per_mw"])
    return records(layout.THERMAL, thermal), records(layout.BLOCK, blocks)


def cost_curve(thermal: Array, blocks: Array, running: Array) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The running units' least cost: output at each corner (MW), cost there, and the price to the next."""
    used = blocks[running[blocks["unit"]]]
    output_mw = thermal["min_mw"][running].sum() + np.append(0.0, used["width_mw"].cumsum())
    cost = thermal["min_cost"][running].sum() + np.append(
        0.0, (used["width_mw"] * used["cost_per_mw"]).cumsum()
    )
    return output_mw, cost, used["cost_per_mw"]


def idle_costs(scenario: Scenario) -> tuple[FloatArray, FloatArray]:
    """For every row, with idle plants: a step's merit-order cost, and the marginal cost or price per MWh."""
    return idle_pricer(scenario)(scenario.series, scenario.renewables)


def idle_pricer(scenario: Scenario) -> Callable[[FloatArray, Series], tuple[FloatArray, FloatArray]]:
    """`idle_costs` as a function of any loads or prices, and renewables."""
    if scenario.grid == "market":
        return _market_costs
    penalties, step_h = scenario.penalty_prices, scenario.step_h
    thermal, blocks = fleet_tables(scenario, relaxed=True)
    output_mw, cost, prices = cost_curve(thermal, blocks, np.ones(len(thermal), np.bool_))
    slopes = np.hstack([-penalties.surplus_per_mwh * step_h, prices, penalties.unserved_per_mwh * step_h])
    return partial(_fleet_costs, output_mw, cost, slopes, scenario.curtailment_per_mwh * step_h, step_h)


def _market_costs(prices: FloatArray, _: Series) -> tuple[FloatArray, FloatArray]:
    return np.zeros(prices.shape), prices


def _fleet_costs(
    output_mw: FloatArray,
    cost: FloatArray,
    slopes: FloatArray,
    curtailment: float,
    step_h: float,
    series: FloatArray,
    renewables: Series,
) -> tuple[FloatArray, FloatArray]:
    room_mw = series - output_mw[np.count_nonzero(slopes[1:-1] < -curtailment)]
    used_mw = np.clip(room_mw, 0.0, renewables)
    load_mw = series - used_mw
    segment = np.searchsorted(output_mw, load_mw)
    marginal, corner = slopes[segment], np.maximum(segment - 1, 0)
    total = cost[corner] + marginal * (load_mw - output_mw[corner]) + curtailment * (renewables - used_mw)
    return total, np.where((room_mw > 0) & (room_mw <= used_mw), 0.0 - curtailment, marginal) / step_h


def _committed_units(tables: Tables) -> int:
    return len(tables.thermal) if tables.settings["grid"][0] == layout.COMMITMENT else 0


def _hull_blocks(unit: ThermalUnit) -> list[tuple[float, float]]:
    """(width, price) along the lower convex hull of the unit's cost from zero output."""
    blocks: list[tuple[float, float]] = []
    for (low_mw, high_mw), price in zip(pairwise((0.0, *unit.mw)), unit.cost_per_mwh, strict=True):
        width_mw = high_mw - low_mw
        while width_mw > 0 and blocks and blocks[-1][1] >= price:
            last_mw, last_price = blocks.pop()
            price = (last_mw * last_price + width_mw * price) / (last_mw + width_mw)
            width_mw += last_mw
        if width_mw > 0:
            blocks.append((width_mw, price))
    return blocks


def _penalties(scenario: Scenario) -> dict[str, float]:
    prices, given, step_h = scenario.penalty_prices, scenario.penalties, scenario.step_h
    follows = {
        layout.UNSERVED_PENALTY: given.unserved_per_mwh,
        layout.WATER_PENALTY: given.water_per_mm3,
        layout.RESERVE_PENALTY: given.reserve_per_mwh,
        layout.BREACH_PENALTY: given.per_breach,
    }
    return {
        "unserved_per_mw": prices.unserved_per_mwh * step_h,
        "surplus_per_mw": prices.surplus_per_mwh * step_h,
        "water_per_mm3": prices.water_per_mm3,
        "reserve_per_mw": prices.reserve_per_mwh * step_h,
        "per_breach": prices.per_breach,
        "default_penalties": sum(bit for bit, price in follows.items() if price is None),
    }


def series_rows(scenario: Scenario) -> Rows[layout.RowRecord]:
    rows, step_h = blank_records(layout.ROW, len(scenario.series)), scenario.step_h
    cost, price_per_mwh = idle_costs(scenario)
    rows["reference_cost"], rows["idle_price"] = cost, price_per_mwh * step_h
    rows["value"] = rows["idle_price"] if scenario.grid == "market" else scenario.series
    rows["renewable_mw"], rows["ends_day"] = scenario.renewables, scenario.series_ends_day
    if scenario.reserve is not None:
        rows["reserve_mw"] = scenario.reserve.requirement_mw
        rows["reserve_price"] = scenario.reserve.price * step_h
    if scenario.grid == "market" and len(rows) > scenario.steps:
        # The penalties' scale for the window that starts at each row, against the scenario's own.
        backwards = pd.Series(scale_by_row(scenario)[::-1]).rolling(scenario.steps, min_periods=1).max()
        rows["penalty_rise"] = backwards.to_numpy()[::-1] / window_scale(scenario) - 1
    return rows


def _rivers(scenario: Scenario) -> Rows2D[layout.RiverRecord]:
    rivers = blank_records(layout.RIVER, len(scenario.series), len(scenario.reservoirs))
    mm3_per_m3s = MM3_PER_M3S_HOUR * scenario.step_h
    for index, reservoir in enumerate(scenario.reservoirs):
        rivers["inflow_mm3"][:, index] = reservoir.inflow_m3s * mm3_per_m3s
        rivers["outflow_mm3"][:, index] = reservoir.outflow_m3s * mm3_per_m3s
    return rivers


def _merit_orders(scenario: Scenario, fleet_in_service: Array, points: Points) -> Rows[layout.MeritRecord]:
    """One merit-order curve for each set of thermal units that is ever in service together."""
    if scenario.grid == "market":
        return blank_records(layout.MERIT, scenario.steps)
    thermal, blocks = fleet_tables(scenario, relaxed=True)
    # Sorting every step would take a long replay more time than playing it does.
    changes = np.append(True, (fleet_in_service[1:] != fleet_in_service[:-1]).any(axis=1))
    patterns, pattern_of_change = np.unique(fleet_in_service[changes], axis=0, return_inverse=True)
    curves = []
    for running in patterns:
        output_mw, cost, prices = cost_curve(thermal, blocks, running)
        curves.append(
            points.add(output_mw, cost, np.append(prices, 0.0)) | {"fleet_reduced": not running.all()}
        )
    return records(layout.MERIT, curves)[pattern_of_change.ravel()[changes.cumsum() - 1]]
