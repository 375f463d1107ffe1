"""One plant on its own, at given prices: the least it can cost, and how."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from baselines.milp.bound.cells import GRID, SLACK_MM3, STAGE, STEP, follow, sweep_back
from baselines.problem.moves import PlantMoves
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

KNOTS = 8  # steps across a reservoir in the prices on head


class PlantPrices(NamedTuple):
    """One value for each hour."""

    power: FloatArray  # earned for each MWh of net power
    water: FloatArray  # paid for each Mm³ moved down
    capacity: FloatArray  # earned for each MW of turbines running or on standby
    passed_on: (
        FloatArray  # paid for each Mm³ that its own reservoir spills, and earned for each that it holds back
    )
    counts: FloatArray  # [hour, count]: paid for running so many units
    head: FloatArray  # [hour, 4, knot]: rising, in the most and least its partner may hold; then the reverse
    slope: FloatArray  # added to the guess at its water's value


@dataclass(frozen=True, eq=False)
class PlantAnswer:
    cost: float
    path: Array | None  # [hour] STEP
    values: FloatArray | None = None  # [boundary, cell]
    stages: Array | None = None
    cell_mm3: float = 1.0


def own_reservoir(problem: Problem, plant_index: int) -> int:
    """The smaller of its reservoirs that no other plant uses and whose river is certain; else -1."""
    plants, envelope = problem.tables.plants, problem.envelope
    uses = np.concatenate([plants["upper"], plants["lower"]])
    certain = (envelope.river_low_mm3 == envelope.river_high_mm3).all(axis=0)
    ends = plants["lower"][plant_index], plants["upper"][plant_index]
    own = [int(index) for index in ends if (uses == index).sum() == 1 and certain[index]]
    return min(own, key=lambda index: problem.scenario.reservoirs[index].usable_mm3, default=-1)


class HourlyPlant:
    """A plant with no reservoir of its own: each hour stands alone, in whichever range is possible."""

    def __init__(self, problem: Problem, index: int, moves: PlantMoves) -> None:
        self._moves = moves
        self._possible, self._standby_mw = problem.envelope.possible[:, index], problem.standby_mw[:, index]

    def answer(self, prices: PlantPrices, traced: bool = True) -> PlantAnswer:
        least, path = np.full(len(prices.power), np.inf), np.zeros(len(prices.power), STEP)
        tables = self._moves.table + (prices.power < 0)
        for table in np.unique(tables):
            for k, (first, end) in enumerate(self._moves.piece_spans[table]):
                hours = np.flatnonzero((tables == table) & self._possible[:, k])
                if len(hours) == 0:
                    continue
                ends = np.tile(self._moves.pieces[first:end], 2)
                along_mm3 = ends["width_mm3"] * (np.arange(len(ends)) >= end - first)
                ends["water_mm3"] += along_mm3
                ends["power_mw"] += along_mm3 * ends["mw_per_mm3"]
                cost = np.outer(prices.water[hours], ends["water_mm3"]) - np.outer(
                    prices.power[hours], ends["power_mw"]
                )
                cost -= prices.capacity[hours, None] * (
                    ends["capacity_mw"] + self._standby_mw[hours, k, None]
                )
                cost += prices.counts[hours][:, ends["count"]]
                better = cost.min(axis=1) < least[hours]
                hours, cost = hours[better], cost[better]
                least[hours], path["range_index"][hours] = cost.min(axis=1), k
                for name in ("power_mw", "water_mm3", "capacity_mw", "count"):
                    path[name][hours] = ends[name][cost.argmin(axis=1)]
        return PlantAnswer(float(least.sum()), path)


class CellPlant:
    """A plant whose own reservoir is cut into cells. Its other one, and its partner's, are priced."""

    def __init__(
        self, problem: Problem, index: int, moves: PlantMoves, own: int, partner: int, cells: int
    ) -> None:
        plant, envelope = problem.tables.plants[index], problem.envelope
        self._moves, self._standby_mw = moves, np.ascontiguousarray(problem.standby_mw[:, index])
        self._reservoir = reservoir = problem.scenario.reservoirs[own]
        self._direction = 1.0 if own == plant["lower"] else -1.0
        reach_mm3 = max(problem.down_mm3[:, index].max(), problem.up_mm3[:, index].max())
        self._cell_mm3 = cell_mm3 = max(reservoir.usable_mm3, reach_mm3, 1e-6) / cells
        self._cells = int(reservoir.usable_mm3 / cell_mm3) + 3
        pad = int(reach_mm3 / cell_mm3) + 5
        limits = reservoir.min_mm3, reservoir.max_mm3
        other = problem.scenario.reservoirs[own if partner < 0 else partner]
        knots_per_mm3 = (KNOTS / max(r.usable_mm3, 1e-9) for r in (reservoir, other))
        penalty = problem.penalties.water_per_mm3
        grid = cell_mm3, *limits, self._direction, penalty, *knots_per_mm3, self._cells, pad, partner >= 0
        self._grid = np.array([grid], GRID)
        self._work = np.full((5, self._cells + 2 * pad), np.inf)
        self._mwh_per_mm3 = (
            0.9 * problem.generating_mw[:, index].max() / max(problem.down_mm3[:, index].max(), 1e-12)
        )

        # The cells drift with the river, so that it moves a whole number of them and is never rounded.
        river_mm3 = problem.river_mm3[:, own]
        drift = np.append(0.0, river_mm3.cumsum()) / cell_mm3
        origin_mm3 = reservoir.min_mm3 + (drift - np.ceil(drift)) * cell_mm3
        self._stages = stages = np.zeros(problem.steps, STAGE)
        stages["origin_mm3"], stages["next_origin_mm3"] = origin_mm3[:-1], origin_mm3[1:]
        stages["river_mm3"], stages["shift"] = river_mm3, np.diff(np.ceil(drift))
        stages["pair_low_mm3"] = envelope.pair_low_mm3[:-1, index]
        stages["pair_high_mm3"] = envelope.pair_high_mm3[:-1, index]
        stages["basin_low_mm3"] = envelope.basin_low_mm3[:-1, own] - other.min_mm3
        stages["basin_high_mm3"] = envelope.basin_high_mm3[:-1, own] - other.min_mm3
        stages["band_low_mm3"], stages["band_high_mm3"] = (
            problem.tables.bands[n][:, own] for n in ("low_mm3", "high_mm3")
        )
        stages["end_low_mm3"], stages["end_high_mm3"] = -np.inf, np.inf
        stages["end_low_mm3"][-1], stages["end_high_mm3"][-1] = (
            problem.end_low_mm3[own],
            problem.end_high_mm3[own],
        )

        self._needs_mm3 = self._needs(problem, index, drifts=bool(river_mm3.any()))
        first = np.floor((envelope.low_mm3[:, own] - SLACK_MM3 - origin_mm3) / cell_mm3).clip(0, self._cells)
        end = np.floor((envelope.high_mm3[:, own] + SLACK_MM3 - origin_mm3) / cell_mm3 + 1).clip(
            0, self._cells
        )
        self._last_cells = slice(int(first[-1]), int(end[-1]))
        self._spans = np.zeros((problem.steps, problem.ranges, 2), np.int64)
        for k in range(problem.ranges):
            high_enough = np.searchsorted(self._needs_mm3[1, k], stages["pair_low_mm3"] - SLACK_MM3, "left")
            low_enough = np.searchsorted(self._needs_mm3[0, k], stages["pair_high_mm3"] + SLACK_MM3, "right")
            self._spans[:, k, 0] = np.maximum(first[:-1], high_enough)
            self._spans[:, k, 1] = np.minimum(end[:-1], low_enough) * envelope.possible[:, index, k]

    def answer(self, prices: PlantPrices, traced: bool = True) -> PlantAnswer:
        reservoir, stages = self._reservoir, self._stages.copy()
        stages["power_price"], stages["water_price"], stages["capacity_price"], stages["yield_price"] = (
            prices[:4]
        )
        stages["table"] = self._moves.table + (prices.power < 0)
        # Any slopes are valid. Near the water's true value, rounding to cells gains the plant almost nothing.
        typical_price = (
            median_filter(prices.power, 25, mode="reflect") if len(stages) > 25 else np.median(prices.power)
        )
        stages["next_slope"] = (
            self._direction * (typical_price * self._mwh_per_mm3 - prices.water) + prices.slope
        )
        stages["slope"] = np.append(stages["next_slope"][0], stages["next_slope"][:-1])

        values = np.empty((len(stages) + 1 if traced else 2, self._cells))
        end_price = -reservoir.end_value_per_mm3 - stages["next_slope"][-1]
        cheap_edge_mm3 = (
            stages["next_origin_mm3"][-1] + (np.arange(self._cells) + (end_price < 0)) * self._cell_mm3
        )
        at_end = values[len(stages) % len(values)]
        at_end[:] = np.inf
        at_end[self._last_cells] = end_price * cheap_edge_mm3[self._last_cells]
        range_costs = -prices.capacity[:, None] * self._standby_mw
        moves = self._moves.pieces, self._moves.piece_spans
        arguments = (
            self._grid,
            stages,
            self._spans,
            range_costs,
            prices.counts,
            prices.head,
            self._needs_mm3,
            *moves,
            values,
        )
        sweep_back(*arguments, self._work)

        cell = int((reservoir.initial_mm3 - reservoir.min_mm3) / self._cell_mm3)
        cost = float(
            values[0, cell] + (stages["slope"][0] + reservoir.end_value_per_mm3) * reservoir.initial_mm3
        )
        if not traced:
            return PlantAnswer(cost, None)
        path = np.zeros(len(stages), STEP)
        follow(*arguments, cell, path)
        # The sweep put the volume at whichever edge of its cell the change of slope favours.
        edge_mm3 = -0.5 * self._cell_mm3 * np.sign(np.diff(stages["next_slope"]))
        path["drift_mm3"] += np.append(0.0, edge_mm3) - np.append(edge_mm3, 0.0)
        return PlantAnswer(cost, path, values, stages, self._cell_mm3)

    def _needs(self, problem: Problem, index: int, drifts: bool) -> FloatArray:
        """[least or most, range, cell]: the water in both reservoirs that gives part of a cell a range."""
        scenario, own = problem.scenario, self._reservoir
        plant = scenario.plants[index]
        far = scenario.reservoirs[
            scenario.reservoir_index(plant.upper if self._direction > 0 else plant.lower)
        ]
        edges_m = problem.edges_m[index]
        lowest_m, highest_m = edges_m[:-1] - 1e-7, edges_m[1:] + 1e-7
        if scenario.fixed_range is not None:
            lowest_m[:], highest_m[:] = -np.inf, np.inf
        rise_m = (
            (lowest_m, highest_m) if self._direction > 0 else (-highest_m, -lowest_m)
        )  # far level less own
        needs = []
        for side, cells_on in enumerate((-1.0 * drifts, 1.0)):
            edge_mm3 = own.min_mm3 + (np.arange(self._cells) + cells_on) * self._cell_mm3
            edge_mm3 = edge_mm3.clip(own.min_mm3, own.max_mm3)
            far_m = own.level_at(edge_mm3) + rise_m[side][:, None]
            far_mm3 = np.interp(far_m, far.level_m, far.volume_mm3, left=-np.inf, right=np.inf)
            needs.append(
                edge_mm3 + (np.minimum(far_mm3, far.max_mm3) if side else np.maximum(far_mm3, far.min_mm3))
            )
        return np.array(needs)
