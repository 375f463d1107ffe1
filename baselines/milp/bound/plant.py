"""One plant on its own, at given prices: the least it can cost, and how."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from baselines.milp.bound.cells import BAND, GRID, PATH_STEP, STAGE, Cells, Work, follow, sweep_back
from baselines.milp.bound.tolerances import rounding_mm3, tolerance_mm3, tolerant_bands
from baselines.problem.moves import Listing
from baselines.problem.reachable import HEAD_SLACK_M
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

KNOTS = 8  # across a reservoir, in the prices on a partner's volume


class PlantPrices(NamedTuple):
    """One value for each step."""

    power: FloatArray  # earned for each MW of net power
    water: FloatArray  # paid for each Mm³ moved down
    capacity: FloatArray  # earned for each MW of turbines running or on standby
    backing: FloatArray  # the part of that which is paid back for headroom with no water behind it
    passed_on: (
        FloatArray  # paid for each Mm³ that its own reservoir spills; earned for each that it holds back
    )
    level: FloatArray  # paid for each m of its own reservoir's level
    ranges: FloatArray  # [step, range]: paid for being in that range
    counts: FloatArray  # [step, range, count]: paid for running so many units
    switches: FloatArray  # [step, from, to]: paid for that change of lineup
    knots: FloatArray  # [step, 4, knot]: rising, in the most and least its partner may hold; then the reverse
    continuity: FloatArray  # added to a guess at the slope of its cost to go: see cells.py


@dataclass(frozen=True, eq=False)
class PlantSolution:
    cost: float
    path: Array  # [step] PATH_STEP; empty unless traced, as are the values
    values: Array  # [step, lineup, cell]: the cost to go from its end, less the slope's part and a constant
    stages: Array  # [step] STAGE
    cell_mm3: float
    level_m: FloatArray  # [step]: of its own reservoir, along the path


def own_reservoir(problem: Problem, plant_index: int) -> int:
    """The smaller of its reservoirs that no other plant uses and whose river is certain; else -1."""
    plants, reservoirs, envelope = problem.tables.plants, problem.tables.reservoirs, problem.envelope
    uses = np.concatenate([plants["upper"], plants["lower"]])
    certain = (envelope.river_low_mm3 == envelope.river_high_mm3).all(axis=0) & (reservoirs["boundless"] == 0)
    ends = plants["lower"][plant_index], plants["upper"][plant_index]
    own = [int(index) for index in ends if (uses == index).sum() == 1 and certain[index]]
    return min(own, key=lambda index: reservoirs["max_mm3"][index] - reservoirs["min_mm3"][index], default=-1)


def mirrored_reservoir(problem: Problem, plant_index: int) -> int:
    """Its other reservoir, if the two together hold a known volume, so that the cells tell both; else -1."""
    plant, envelope, own = (
        problem.tables.plants[plant_index],
        problem.envelope,
        own_reservoir(problem, plant_index),
    )
    far = int(plant["upper"] + plant["lower"] - own)
    unknown_mm3 = (envelope.pair_high_mm3 - envelope.pair_low_mm3)[:, plant_index].max()
    alone = own >= 0 and (problem.upper + problem.lower)[:, far].sum() == 1
    return far if alone and unknown_mm3 <= rounding_mm3(problem) else -1


class PlantSubproblem:
    """A plant whose own reservoir is cut into cells. Its other one, and its partner's, are dualised.

    With no reservoir of its own it has one cell, in which every range within reach is possible.
    """

    def __init__(
        self, problem: Problem, index: int, listing: Listing, own: int, partner: int, cells: int
    ) -> None:
        self._problem, self._index, self._listing = problem, index, listing
        self._grid, self._stages = np.zeros(1, GRID), np.zeros(problem.steps, STAGE)
        self._bands = np.zeros((problem.steps, 0), BAND)
        self._spans = problem.envelope.possible[:, index, :, None] * np.array([0, 1])
        self._needs_mm3, self._levels_m = np.zeros((2, problem.ranges, 1)), np.zeros((2, 1))
        self._start_mm3, self._end_value, self._last_cells = 0.0, 0.0, slice(1)
        hulls = (listing.pieces.rows["count"] > problem.most_units).any()
        self._tells_headroom = not (hulls or problem.tables.plants["mixed_modes"][index])
        reach_mm3 = max(problem.down_mm3[:, index].max(), problem.up_mm3[:, index].max())
        grid = self._grid[0]
        grid["slack_mm3"] = rounding_mm3(problem)
        grid["tolerance_mm3"] = tolerance_mm3(problem)
        grid["cell_mm3"], grid["cells"] = max(2 * reach_mm3, 1e4 * grid["slack_mm3"]), 1
        if own >= 0:
            self._cut(own, partner, cells)
        grid["pad"] = int(reach_mm3 / grid["cell_mm3"]) + 5
        lineups, padded = len(problem.moves(index).lineups), grid["cells"] + 2 * grid["pad"]
        (values, best), (landed, either) = (
            np.zeros((2, lineups, grid["cells"])),
            np.full((2, lineups, padded), np.inf),
        )
        self._work = Work(values, best, landed, either, np.zeros((4, padded)))

    def _cut(self, own: int, partner: int, cells: int) -> None:
        """Lay cells over the volumes within reach."""
        problem, index, grid, stages = self._problem, self._index, self._grid[0], self._stages
        envelope, reservoir = problem.envelope, problem.tables.reservoirs[own]
        slack_mm3, other = grid["slack_mm3"], own if partner < 0 else partner
        low_mm3 = envelope.low_mm3.min(axis=0) - slack_mm3
        span_mm3 = envelope.high_mm3.max(axis=0) + slack_mm3 - low_mm3
        grid["cell_mm3"] = cell_mm3 = max(span_mm3[own], grid["cell_mm3"] / 2) / cells
        grid["cells"], grid["low_mm3"] = int(span_mm3[own] / cell_mm3) + 3, low_mm3[own]
        grid["min_mm3"], grid["max_mm3"] = reservoir["min_mm3"], reservoir["max_mm3"]
        grid["direction"] = 1.0 if own == problem.tables.plants["lower"][index] else -1.0
        grid["knots_per_mm3"], grid["partner_knots_per_mm3"] = KNOTS / span_mm3[[own, other]]
        grid["water_penalty"], grid["has_partner"] = problem.penalties.water_per_mm3, partner >= 0
        self._start_mm3, self._end_value = reservoir["initial_mm3"], reservoir["end_value_per_mm3"]

        # The cells drift with the river, so that it moves a whole number of them and is never rounded.
        river_mm3 = problem.river_mm3[:, own]
        drift = np.append(0.0, river_mm3.cumsum()) / cell_mm3
        origin_mm3 = low_mm3[own] + (drift - np.ceil(drift)) * cell_mm3
        stages["origin_mm3"], stages["next_origin_mm3"] = origin_mm3[:-1], origin_mm3[1:]
        stages["river_mm3"], stages["shift"] = river_mm3, np.diff(np.ceil(drift))
        stages["basin_low_mm3"] = envelope.basin_low_mm3[:-1, own] - low_mm3[other]
        stages["basin_high_mm3"] = envelope.basin_high_mm3[:-1, own] - low_mm3[other]
        self._limit_reserve(own)
        bands_mm3, prices = tolerant_bands(problem)
        own_mm3 = bands_mm3[..., own]
        if (far := mirrored_reservoir(problem, index)) >= 0:
            pair_mm3 = np.array([envelope.pair_low_mm3[1:, index], envelope.pair_high_mm3[1:, index]])
            own_mm3, prices = (
                np.concatenate([own_mm3, pair_mm3 - bands_mm3[:, ::-1, :, far]]),
                np.tile(prices, 2),
            )
        self._bands = np.zeros((problem.steps, len(prices)), BAND)
        self._bands["low_mm3"], self._bands["high_mm3"] = own_mm3.transpose(1, 2, 0)
        self._bands["price"] = prices

        edges_mm3 = (
            low_mm3[own] + np.add.outer([-1.0 * river_mm3.any(), 1.0], np.arange(grid["cells"])) * cell_mm3
        )
        edges_mm3 = edges_mm3.clip(low_mm3[own], low_mm3[own] + span_mm3[own])
        self._levels_m = problem.level_m(own, edges_mm3)
        self._needs_mm3 = edges_mm3[:, None] + self._far_mm3()
        first = np.floor((envelope.low_mm3[:, own] - slack_mm3 - origin_mm3) / cell_mm3).clip(
            0, grid["cells"]
        )
        end = np.floor((envelope.high_mm3[:, own] + slack_mm3 - origin_mm3) / cell_mm3 + 1).clip(
            0, grid["cells"]
        )
        self._last_cells = slice(int(first[-1]), int(end[-1]))
        for k, (least_mm3, most_mm3) in enumerate(self._needs_mm3.transpose(1, 0, 2)):
            high_enough = np.searchsorted(most_mm3, envelope.pair_low_mm3[:-1, index] - slack_mm3, "left")
            low_enough = np.searchsorted(least_mm3, envelope.pair_high_mm3[:-1, index] + slack_mm3, "right")
            self._spans[:, k, 0] = np.maximum(first[:-1], high_enough)
            self._spans[:, k, 1] = np.minimum(end[:-1], low_enough) * envelope.possible[:, index, k]

    def _limit_reserve(self, own: int) -> None:
        """Turbine headroom needs room below and water above: in its own reservoir, and in a mirrored one."""
        problem, index, grid = self._problem, self._index, self._grid[0]
        plant, reservoirs, envelope = (
            problem.tables.plants[index],
            problem.tables.reservoirs,
            problem.envelope,
        )
        is_lower = grid["direction"] > 0
        rates = plant["reserve_mw_per_upper_mm3"], plant["reserve_mw_per_lower_mm3"]
        grid["reserve_mw_per_mm3"] = rates[int(is_lower)] * problem.has_reserve
        end_mm3 = np.full(problem.steps, reservoirs["max_mm3" if is_lower else "min_mm3"][own])
        far = mirrored_reservoir(problem, index)
        if (
            far >= 0 and not reservoirs["boundless"][far]
        ):  # only this plant uses the two, so the rates are equal
            exact = envelope.spill_mm3[:, own] + envelope.shortfall_mm3[:, own] == 0
            if is_lower:
                nearer_mm3 = np.minimum(
                    end_mm3, envelope.pair_high_mm3[1:, index] - reservoirs["min_mm3"][far]
                )
            else:
                nearer_mm3 = np.maximum(
                    end_mm3, envelope.pair_low_mm3[1:, index] - reservoirs["max_mm3"][far]
                )
            end_mm3 = np.where(exact, nearer_mm3, end_mm3)
        self._stages["no_reserve_mm3"] = end_mm3 - problem.river_mm3[:, own]

    def _far_mm3(self) -> FloatArray:
        """[least or most, range, cell]: what the other reservoir holds when part of a cell has a range."""
        problem, plant = self._problem, self._problem.tables.plants[self._index]
        edges_m, own_is_lower = problem.edges_m[self._index], self._grid["direction"][0] > 0
        heads_m = np.array([edges_m[:-1] - HEAD_SLACK_M, edges_m[1:] + HEAD_SLACK_M])
        if plant["fixed_range"] >= 0:
            heads_m[0], heads_m[1] = -np.inf, np.inf
        far = plant["upper" if own_is_lower else "lower"]
        far_m = self._levels_m[:, None] + (heads_m if own_is_lower else -heads_m[::-1])[..., None]
        points, limits = problem.level_points(far), problem.tables.reservoirs[far]
        least_mm3, most_mm3 = np.interp(far_m, points["y"], points["x"], left=-np.inf, right=np.inf)
        least_mm3 = np.maximum(least_mm3, limits["min_mm3"] - tolerance_mm3(problem))
        return np.array([least_mm3, np.minimum(most_mm3, limits["max_mm3"] + tolerance_mm3(problem))])

    def solve(self, prices: PlantPrices, traced: bool = True) -> PlantSolution:
        problem, grid, stages, work = self._problem, self._grid[0], self._stages.copy(), self._work
        stages["power_price"], stages["water_price"], stages["capacity_price"] = (
            prices.power,
            prices.water,
            prices.capacity,
        )
        stages["backing_price"] = prices.backing * (grid["reserve_mw_per_mm3"] > 0)
        stages["yield_price"], stages["level_price"] = prices.passed_on, prices.level
        stages["table"] = problem.moves(self._index).table + (prices.power < 0)
        # A move that the listing leaves out has more headroom than the one that beats it only at such prices.
        stages["limits_running"] = (
            self._tells_headroom
            & (prices.power >= 0)
            & (prices.power + prices.capacity <= problem.penalties.unserved_per_mw)
        )
        # Any slopes are valid. Near the water's true value, rounding to cells gains the plant almost nothing.
        typical_value = 0.9 * problem.mw_per_mm3[self._index] * daily_median(problem, prices.power)
        stages["next_slope"] = grid["direction"] * (typical_value - prices.water) + prices.continuity
        stages["slope"] = np.append(stages["next_slope"][0], stages["next_slope"][:-1])

        end_price = -self._end_value - stages["next_slope"][-1]
        cheap_edge_mm3 = (
            stages["next_origin_mm3"][-1] + (np.arange(grid["cells"]) + (end_price < 0)) * grid["cell_mm3"]
        )
        work.values[:] = np.inf
        work.values[:, self._last_cells] = end_price * cheap_edge_mm3[self._last_cells]
        cells = Cells(
            grid=self._grid,
            stages=stages,
            bands=self._bands,
            spans=np.ascontiguousarray(self._spans),
            range_costs=np.ascontiguousarray(
                prices.ranges - prices.capacity[:, None] * problem.standby_mw[:, self._index]
            ),
            standby_mw=np.ascontiguousarray(problem.standby_mw[:, self._index]),
            count_prices=np.ascontiguousarray(prices.counts),
            switch_costs=prices.switches,
            knot_prices=np.ascontiguousarray(prices.knots),
            needs_mm3=self._needs_mm3,
            levels_m=self._levels_m,
            pieces=self._listing.pieces.rows,
            piece_spans=self._listing.spans,
        )
        kept, path = (
            np.empty((len(stages) * traced, *work.values.shape), np.float32),
            np.zeros(len(stages) * traced, PATH_STEP),
        )
        sweep_back(cells, work, kept)
        cell = int((self._start_mm3 - grid["low_mm3"]) / grid["cell_mm3"])
        cost = float(work.values[0, cell] + (stages["slope"][0] + self._end_value) * self._start_mm3)
        if traced:
            follow(cells, kept, cell, path)
            # The sweep put the volume at whichever edge of its cell the change of slope favours.
            edge_mm3 = -0.5 * grid["cell_mm3"] * np.sign(np.diff(stages["next_slope"]))
            path["jump_mm3"] += np.append(0.0, edge_mm3) - np.append(edge_mm3, 0.0)
        level_m = self._levels_m[1 * (prices.level < 0), path["cell"]] if traced else np.zeros(0)
        return PlantSolution(cost, path, kept, stages, float(grid["cell_mm3"]), level_m)


def daily_median(problem: Problem, values: FloatArray) -> FloatArray:
    day = round(24 / problem.step_h) + 1
    return (
        median_filter(values, day, mode="reflect")
        if len(values) > day
        else np.full(len(values), np.median(values))
    )
