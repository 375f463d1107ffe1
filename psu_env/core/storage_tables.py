"""The tables of reservoirs, plants, units and their curves."""

from __future__ import annotations

from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psu_env.core import layout
from psu_env.core.layout import Array, Rows, records
from psu_env.scenario import MM3_PER_M3S_HOUR, Plant, Scenario, UnitType
from psu_env.scenario.net_head import NetHeadType, flow_classes, types_by_class


class Points:
    """Collects piecewise-linear curves into one array."""

    def __init__(self) -> None:
        self._curves: list[Array] = [np.zeros(0, layout.POINT)]
        self._count = 0

    def add(
        self, x: ArrayLike, y: ArrayLike, slopes: ArrayLike | None = None, forbidden: ArrayLike = 0
    ) -> dict[str, int]:
        """Returns the fields by which a record finds the curve."""
        x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        curve = np.zeros(len(x), layout.POINT)
        curve["x"], curve["y"], curve["forbidden"] = x, y, forbidden
        if slopes is not None:
            curve["slope"] = slopes
        elif len(x) > 1:
            curve["slope"][:-1] = (y[1:] - y[:-1]) / (x[1:] - x[:-1])
            curve["slope"][-1] = curve["slope"][-2]
        self._curves.append(curve)
        self._count += len(x)
        return {"first_point": self._count - len(x), "points": len(x)}

    def array(self) -> Any:
        # As bytes: NumPy would work out a common type for each pair of record arrays.
        return np.concatenate([curve.view("u1") for curve in self._curves]).view(layout.POINT)


def hourly_mm3(unit_type: UnitType) -> float:
    """The most water that a unit moves in an hour, up or down."""
    down_mm3 = (flows[-1] * MM3_PER_M3S_HOUR for flows in unit_type.discharge_m3s)
    up_mm3 = (mw * m3 * 1e-6 for mw, m3 in zip(unit_type.pump_mw, unit_type.pump_m3_per_mwh, strict=True))
    return max([*down_mm3, *up_mm3])


def reservoir_table(
    scenario: Scenario, plants: Array, rivers: Array, points: Points
) -> Rows[layout.ReservoirRecord]:
    def index(name: str | None) -> int:
        return -1 if name is None else scenario.reservoir_index(name)

    sorter: TopologicalSorter[int] = TopologicalSorter()
    for source, reservoir in enumerate(scenario.reservoirs):
        sorter.add(source)
        for name in {reservoir.spill_to, reservoir.outflow_to} - {None}:
            sorter.add(index(name), source)
    rows = []
    for lake, downhill in zip(scenario.reservoirs, sorter.static_order(), strict=True):
        low_mm3, high_mm3, curve = lake.min_mm3, lake.max_mm3, (lake.volume_mm3, lake.level_m)
        if lake.boundless:
            high_mm3 = _out_of_reach_mm3(scenario, plants, rivers)
            low_mm3, curve = -high_mm3, ((-high_mm3, high_mm3), lake.level_m * 2)
        rows.append(
            {
                "min_mm3": low_mm3,
                "max_mm3": high_mm3,
                "initial_mm3": lake.initial_mm3,
                "end_mm3": np.nan if lake.end_target_mm3 is None else lake.end_target_mm3,
                "end_tolerance_mm3": lake.end_tolerance_mm3,
                "end_value_per_mm3": lake.end_value_per_mm3,
                "ends_at_start": lake.end == "initial",
                "boundless": lake.boundless,
                "spill_to": index(lake.spill_to),
                "outflow_to": index(lake.outflow_to),
                "downhill_order": downhill,
                **points.add(*curve),
            }
        )
    return records(layout.RESERVOIR, rows)


def _out_of_reach_mm3(scenario: Scenario, plants: Array, rivers: Array) -> float:
    """Twice what all units and rivers could move in the window, with what any plant's reserve needs."""
    moved_mm3 = scenario.hours * sum(t.count * hourly_mm3(t) for p in scenario.plants for t in p.unit_types)
    river_mm3 = scenario.steps * (rivers["inflow_mm3"] + rivers["outflow_mm3"]).sum(axis=1).max()
    reserve_mm3 = [
        _rating_mw(plant) / mw_per_mm3
        for plant, row in zip(scenario.plants, plants, strict=True)
        for mw_per_mm3 in (row["reserve_mw_per_upper_mm3"], row["reserve_mw_per_lower_mm3"])
        if mw_per_mm3 > 0
    ]
    return float(2 * (moved_mm3 + river_mm3 + max(reserve_mm3, default=0.0))) or 1.0


def _rating_mw(plant: Plant) -> float:
    return sum(unit_type.count * unit_type.rating_mw for unit_type in plant.unit_types)


def _share(scenario: Scenario, plant: Plant, end: str, ability: str) -> float:
    """A plant's share of its "upper" or "lower" reservoir for reserve, so that no water is counted twice.

    It goes by the rating of the available units that have an ability: "can_generate" or "can_pump".
    """

    def rating_mw(plant: Plant) -> float:
        by_unit = [
            kind.rating_mw * getattr(kind, ability) for kind in plant.unit_types for _ in range(kind.count)
        ]
        return sum(by_unit[: plant.available_units])

    sharing = [other for other in scenario.plants if getattr(other, end) == getattr(plant, end)]
    return rating_mw(plant) and rating_mw(plant) / sum(map(rating_mw, sharing))


def plant_table(scenario: Scenario, units: Array, curves: Array, points: Array) -> Rows[layout.PlantRecord]:
    rows, first_unit, first_edge = [], 0, 0
    for plant in scenario.plants:
        first_curves = units["first_curve"][first_unit : first_unit + plant.units]
        _, class_width, classes = flow_classes(scenario, plant)
        first, last = curves[first_curves[0]], curves[first_curves[-1] + classes * plant.ranges - 1]
        own = points[first["first_point"] : last["first_point"] + last["points"]]
        own = own[own["x"] > 0]
        worst_mm3_per_mwh = (own["y"] / own["x"]).max() / scenario.step_h if len(own) else np.inf
        own_curves = curves[first_curves[0] : first_curves[-1] + classes * plant.ranges]
        pumped_mm3_per_mwh = own_curves["pump_mm3_per_mw"].max() / scenario.step_h or np.inf
        duration_h = scenario.reserve.duration_h if scenario.reserve else 1.0
        up_mw_per_mm3 = 1 / (worst_mm3_per_mwh * duration_h)
        down_mw_per_mm3 = 1 / (pumped_mm3_per_mwh * duration_h)
        rows.append(
            {
                "reserve_mw_per_upper_mm3": _share(scenario, plant, "upper", "can_generate") * up_mw_per_mm3,
                "reserve_mw_per_lower_mm3": _share(scenario, plant, "lower", "can_generate") * up_mw_per_mm3,
                "down_mw_per_upper_mm3": _share(scenario, plant, "upper", "can_pump") * down_mw_per_mm3,
                "down_mw_per_lower_mm3": _share(scenario, plant, "lower", "can_pump") * down_mw_per_mm3,
                "max_export_mw": np.inf if plant.max_export_mw is None else plant.max_export_mw,
                "max_import_mw": np.inf if plant.max_import_mw is None else plant.max_import_mw,
                "pump_fee_per_mw": plant.pump_fee_per_mwh * scenario.step_h,
                "upper": scenario.reservoir_index(plant.upper),
                "lower": scenario.reservoir_index(plant.lower),
                "first_unit": first_unit,
                "end_unit": first_unit + plant.units,
                "first_edge": first_edge,
                "edges": len(plant.head_edges_m),
                "fixed_range": (scenario.fixed_range or 0) - 1,
                "mixed_modes": plant.mixed_modes,
                "max_starts_per_day": -1 if plant.max_starts_per_day is None else plant.max_starts_per_day,
                "initial_starts": plant.initial_starts_today,
                "flow_classes": classes,
                "class_width": class_width,
            }
        )
        first_unit += plant.units
        first_edge += len(plant.head_edges_m)
    return records(layout.PLANT, rows)


def unit_tables(
    scenario: Scenario, rounding_mm3: float, points: Points
) -> tuple[Rows[layout.UnitRecord], Rows[layout.CurveRecord]]:
    units: list[dict[str, Any]] = []
    curves: list[dict[str, Any]] = []
    for plant_index, plant in enumerate(scenario.plants):
        first_unit, scheduled = len(units), plant.scheduled_units
        available = plant.units if plant.available_units is None else plant.available_units
        weights, by_class = flow_classes(scenario, plant).weights, types_by_class(scenario, plant)
        for kind, weight, working in zip(plant.unit_types, weights, by_class, strict=True):
            alike = {
                "rating_mw": kind.rating_mw,
                "range_change_mw": kind.range_change_mw if plant.smooth else 0.0,
                "slack_mw": 0.0,
                "pump_start_cost": kind.pump_start_cost,
                "turbine_start_cost": kind.turbine_start_cost,
                "plant": plant_index,
                "first_curve": len(curves),
                "flow_weight": weight,
                "can_generate": kind.can_generate,
                "can_pump": kind.can_pump,
                "min_run_steps": scenario.to_steps(kind.min_run_h),
                "min_rest_steps": scenario.to_steps(kind.min_rest_h),
                "reversal_steps": scenario.to_steps(kind.reversal_pause_h),
            }
            for position in range(len(units) - first_unit, len(units) - first_unit + kind.count):
                roles = {
                    "scheduled": position < scheduled,
                    "standby": plant.units - plant.standby_units <= position < available,
                }
                units.append(alike | roles | _history(scenario, plant, position))
            curves += [
                _curve(scenario, in_class, k, points) | {"rounding_mm3": rounding_mm3}
                for in_class in working
                for k in range(plant.ranges)
            ]
    return records(layout.UNIT, units), records(layout.CURVE, curves)


def all_curves(tables: layout.Tables, unit: int) -> Array:
    """[flow class, range]: one unit's CURVE records."""
    plant = tables.plants[tables.units["plant"][unit]]
    shape = plant["flow_classes"], plant["edges"] + 1
    return tables.curves[tables.units["first_curve"][unit] :][: shape[0] * shape[1]].reshape(shape)


def _history(scenario: Scenario, plant: Plant, position: int) -> dict[str, int]:
    if plant.initial_modes is None:
        return {"initial_mode": layout.NO_HISTORY, "initial_steps": layout.LONG_AGO, "initial_last_mode": 0}
    mode = plant.initial_modes[position]
    hours = plant.initial_mode_h[position] if plant.initial_mode_h else None
    return {
        "initial_mode": mode,
        "initial_steps": layout.LONG_AGO if hours is None else max(scenario.to_steps(hours), 1),
        "initial_last_mode": mode or (plant.initial_last_modes[position] if plant.initial_last_modes else 0),
    }


def _curve(scenario: Scenario, kind: UnitType, k: int, points: Points) -> dict[str, Any]:
    """A mode that the unit lacks has no power and moves no water."""
    power_mw, discharge_m3s, forbidden = scenario.allowed_curve(kind, k)
    uncut_mw = scenario.curve(kind, k)[0] if kind.forbidden_mw else power_mw
    if not len(power_mw):
        power_mw, discharge_m3s, forbidden = np.zeros(1), np.zeros(1), np.zeros(1, np.bool_)
    return {
        "min_mw": power_mw[0],
        "max_mw": power_mw[-1],
        "uncut_min_mw": uncut_mw[0] if len(uncut_mw) else 0.0,
        "uncut_max_mw": uncut_mw[-1] if len(uncut_mw) else 0.0,
        **_pump(scenario, kind, k),
        "zones": np.count_nonzero(forbidden),
        **points.add(power_mw, discharge_m3s * (MM3_PER_M3S_HOUR * scenario.step_h), forbidden=forbidden),
    }


def _pump(scenario: Scenario, kind: UnitType, k: int) -> dict[str, float]:
    """The water that a pump lifts is linear in its draw, between its figures at the least and the most."""
    least_mw = most_mw = mm3_per_mw = relief = 0.0
    if kind.can_pump:
        least_mw, most_mw = (kind.pump_min_mw or kind.pump_mw)[k], kind.pump_mw[k]
        mm3_per_mw = kind.pump_m3_per_mwh[k] * 1e-6 * scenario.step_h
    if isinstance(kind, NetHeadType) and least_mw < most_mw:
        gained_mm3 = least_mw * mm3_per_mw * (kind.pump_min_m3_per_mwh[k] / kind.pump_m3_per_mwh[k] - 1)
        relief = min(gained_mm3 / (most_mw - least_mw), mm3_per_mw / 2)  # more power must lift more water
    return {
        "pump_min_mw": least_mw,
        "pump_max_mw": most_mw,
        "pump_mm3_per_mw": mm3_per_mw,
        "pump_relief_mm3_per_mw": relief,
        "pump_min_mm3": least_mw * mm3_per_mw + (most_mw - least_mw) * relief,
    }
