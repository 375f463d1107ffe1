"""A commitment grid as the planner sees it: a convex cost curve for each hour, from the fleet's history."""

from __future__ import annotations

import numpy as np

from psu_env.core import layout
from psu_env.core.layout import State, Tables
from psu_env.core.tables import cost_curve, fleet_tables
from psu_env.scenario import Scenario


class FleetCurves:
    """The merit order without the units that must stay off, and with those that must stay on running.

    A merit order knows nothing of starts, and so undervalues a level load. The curves therefore gain a
    quadratic term, whose price at two standard deviations from the mean load is `levelling` × the cost per MW
    of a typical start and stop.
    """

    def __init__(self, scenario: Scenario) -> None:
        held, held_steps = fleet_tables(scenario, relaxed=False)
        free, free_steps = fleet_tables(scenario, relaxed=True)
        free_steps["unit"] += len(held)
        steps = np.concatenate([held_steps, free_steps])
        self._held, self._thermal = held, np.concatenate([held, free])
        self._steps = steps[np.argsort(steps["cost_per_mw"], kind="stable")]
        switching = held[(held["must_run"] == 0) & (held["max_mw"] > 0)]
        cycle_per_mw = (switching["startup_cost"] + switching["shutdown_cost"]) / switching["max_mw"]
        self._start_per_mw = float(np.median(cycle_per_mw)) if len(switching) else 0.0

    def as_merit_order(self, tables: Tables, state: State, levelling: float) -> Tables:
        """Tables for planning from copy 0 of `state`, on the loads in `tables` from its hour on."""
        hour, start_row = state.clock.item(0)
        load_mw = tables.rows["value"][start_row + hour : start_row + tables.settings["steps"][0]]
        spread_mw = max(load_mw.std(), tables.units["rating_mw"].sum() / 2, 1.0)
        curvature = levelling * self._start_per_mw / (2 * spread_mw)

        history = state.thermal_steps[0]
        least_h = np.where(history > 0, self._held["min_up_steps"], self._held["min_down_steps"]) * (
            history != 0
        )
        locked = np.arange(len(tables.merit_orders))[:, None] - hour < least_h - np.abs(history)
        locked &= self._held["must_run"] == 0
        in_service = tables.in_service[:, len(tables.units) :]
        running = np.hstack([in_service & locked & (history > 0), in_service & ~locked])

        points, hours, first = [tables.points], tables.merit_orders.copy(), len(tables.points)
        for at in range(hour, hour + len(load_mw)):
            if at > hour and (running[at] == running[at - 1]).all():
                hours[at] = hours[at - 1]
                continue
            output_mw, cost, _ = cost_curve(self._thermal, self._steps, running[at])
            curve = np.zeros(len(output_mw), layout.POINT)
            curve["x"], curve["y"] = output_mw, cost + curvature / 2 * (output_mw - load_mw.mean()) ** 2
            curve["slope"][:-1] = np.diff(curve["y"]) / np.diff(output_mw)
            hours[at] = first, len(curve), 0
            points.append(curve)
            first += len(curve)
        settings = tables.settings.copy()
        settings["grid"] = layout.MERIT_ORDER
        return tables._replace(settings=settings, points=np.concatenate(points), merit_orders=hours)
