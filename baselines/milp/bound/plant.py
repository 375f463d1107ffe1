"""One plant's subproblem: the least that it can cost alone, at given prices, and the path that does so.

The state of its dynamic programme (`cells.py`) is the units' state and the volume of *one* reservoir, its
*own*. Its other reservoir, the *far* one, is treated in one of two ways. If the two together hold a known
volume, the far one is *mirrored*: its volume follows from the own one's, and its limits and targets are kept
exactly. Otherwise its limits are dualised (`shared_water.py`), and a cell may use any head range that some
far volume within reach allows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from baselines.milp.bound.cells import (
    BAND,
    BLOCK,
    GRID,
    LINE,
    PATH_STEP,
    STAGE,
    Cells,
    Work,
    follow,
    sweep_back,
)
from baselines.milp.bound.timers import StateGraph
from baselines.milp.bound.tolerances import rounding_mm3, tolerance_mm3, tolerant_bands
from baselines.problem.moves import Listing
from baselines.problem.reachable import HEAD_SLACK_M
from baselines.problem.window import Problem
from psu_env.core.layout import Array, blank_records
from psu_env.scenario import FloatArray

VALUES_BETWEEN_CHECKS = 5_000_000  # a long sweep asks this often whether to give up
KNOTS = 8  # pieces across a reservoir, of the multiplier functions on a partner's volume


class PlantPrices(NamedTuple):
    """The objective of a plant's subproblem. Each has one value for each step, unless it says otherwise."""

    power: FloatArray  # earned for each MW of net power
    water: FloatArray  # paid for each Mm³ moved down
    capacity: FloatArray  # earned for each MW of turbines running or on standby
    backing: FloatArray  # the part of that which is paid back for headroom with no water behind it
    passed_on: FloatArray  # paid for each Mm³ that its own reservoir spills, and earned on a shortfall
    level: FloatArray  # paid for each m of its own reservoir's level
    ranges: FloatArray  # [step, range]: paid for being in that range
    counts: FloatArray  # [step, range, count]: paid for running so many units
    switches: FloatArray  # [step, from, to]: paid for that change of lineup
    # [step, 4, knot]: rising functions of the most, and of the least, that its range lets its partner hold;
    # then its partner's two, which it pays on its own volume.
    knots: FloatArray
    continuity: FloatArray  # added to a guess at the slope of its cost to go: see cells.py
    room: FloatArray  # [step, plane, 3]: what its room earns from reserve products; see `room_planes`
    most_for_room_up: FloatArray  # the most that a MW of room up can earn there


@dataclass(frozen=True, eq=False)
class PlantSolution:
    cost: float
    path: Array  # [step] PATH_STEP; empty unless traced, as are the values
    values: Array  # [step, node, cell]: the cost to go from its end, less the slope's part and a constant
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
    """The dynamic programme of one plant at one resolution, with its working memory.

    `own` and `partner` are reservoirs, or -1. With none of its own it has one cell, in which every head range
    within reach is possible.
    """

    def __init__(
        self,
        problem: Problem,
        index: int,
        listing: Listing,
        graph: StateGraph,
        own: int,
        partner: int,
        cells: int,
    ) -> None:
        self._problem = problem
        self._index = index
        self.graph = graph
        self._pieces = listing.pieces.rows
        self._piece_starts = _piece_starts(listing, len(problem.moves(index).lineups))
        has_hulls = (self._pieces["count"] > problem.most_units).any()
        self._pieces_tell_headroom = not (has_hulls or problem.tables.plants["mixed_modes"][index])

        # These hold for a single cell. See `Cells` for their meaning.
        self._grid = blank_records(GRID, 1)
        self._stages = blank_records(STAGE, problem.steps)
        self._stages["jump_cost"] = graph.jump_costs
        self._stages["ends_day"] = problem.rows["ends_day"]
        self._bands = blank_records(BAND, problem.steps, 0)
        self._spans = problem.envelope.possible[:, index, :, None] * np.array([0, 1])
        self._needs_mm3 = np.zeros((2, problem.ranges, 1))
        self._levels_m = np.zeros((2, 1))
        self._start_mm3 = self._end_value = 0.0
        self._last_cells = slice(1)
        reach_mm3 = max(problem.down_mm3[:, index].max(), problem.up_mm3[:, index].max())
        grid = self._grid[0]
        grid["rounding_mm3"] = rounding_mm3(problem)
        grid["tolerance_mm3"] = tolerance_mm3(problem)
        grid["cell_mm3"] = max(2 * reach_mm3, 100 * tolerance_mm3(problem))
        grid["cells"] = 1
        if own >= 0:
            self._lay_cells(own, partner, cells)
            self._set_targets(own)
            self._limit_reserve(own)
            self._find_ranges(own)
        grid["pad"] = int(reach_mm3 / grid["cell_mm3"]) + 5

        padded = grid["cells"] + 2 * grid["pad"]
        self._work = Work(
            values=np.zeros((len(graph.lineups), grid["cells"])),
            best=np.zeros((len(graph.lineups), grid["cells"])),
            jumps=np.zeros((graph.successors.shape[2], BLOCK)),
            lines=blank_records(LINE, 2, len(self._pieces)),
            need_costs=np.zeros((problem.ranges, grid["cells"] * grid["has_partner"])),
            landed=np.full(padded, np.inf),
            either=np.full(padded, np.inf),
            row=np.zeros(padded),
            windows=np.zeros((2, 2, padded)),
        )

    def _lay_cells(self, own: int, partner: int, cells: int) -> None:
        """Cover the volumes within reach with about so many cells."""
        problem, grid, stages = self._problem, self._grid[0], self._stages
        envelope, reservoir = problem.envelope, problem.tables.reservoirs[own]
        other = own if partner < 0 else partner
        low_mm3 = envelope.low_mm3.min(axis=0) - rounding_mm3(problem)
        span_mm3 = envelope.high_mm3.max(axis=0) + rounding_mm3(problem) - low_mm3
        grid["cell_mm3"] = cell_mm3 = max(span_mm3[own], grid["cell_mm3"] / 2) / cells
        grid["cells"] = int(span_mm3[own] / cell_mm3) + 3
        grid["low_mm3"] = low_mm3[own]
        grid["min_mm3"], grid["max_mm3"] = reservoir["min_mm3"], reservoir["max_mm3"]
        grid["direction"] = 1.0 if own == problem.tables.plants["lower"][self._index] else -1.0
        grid["knots_per_mm3"], grid["partner_knots_per_mm3"] = KNOTS / span_mm3[[own, other]]
        grid["water_penalty"] = problem.penalties.water_per_mm3
        grid["has_partner"] = partner >= 0
        self._start_mm3 = reservoir["initial_mm3"]
        self._end_value = reservoir["end_value_per_mm3"]

        # The cells drift with the river, so that it moves a whole number of them and is never rounded.
        drift = np.append(0.0, problem.river_mm3[:, own].cumsum()) / cell_mm3
        origin_mm3 = low_mm3[own] + (drift - np.ceil(drift)) * cell_mm3
        stages["origin_mm3"], stages["next_origin_mm3"] = origin_mm3[:-1], origin_mm3[1:]
        stages["river_mm3"] = problem.river_mm3[:, own]
        stages["shift"] = np.diff(np.ceil(drift))
        stages["basin_low_mm3"] = envelope.basin_low_mm3[:-1, own] - low_mm3[other]
        stages["basin_high_mm3"] = envelope.basin_high_mm3[:-1, own] - low_mm3[other]

    def _set_targets(self, own: int) -> None:
        """Those of its own reservoir and, as bands on the own volume, those of a mirrored one."""
        problem, index, envelope = self._problem, self._index, self._problem.envelope
        bands_mm3, prices = tolerant_bands(problem)
        own_mm3 = bands_mm3[..., own]
        if (far := mirrored_reservoir(problem, index)) >= 0:
            pair_mm3 = np.array([envelope.pair_low_mm3[1:, index], envelope.pair_high_mm3[1:, index]])
            own_mm3 = np.concatenate([own_mm3, pair_mm3 - bands_mm3[:, ::-1, :, far]])
            prices = np.tile(prices, 2)
        self._bands = blank_records(BAND, problem.steps, len(prices))
        self._bands["low_mm3"], self._bands["high_mm3"] = own_mm3.transpose(1, 2, 0)
        self._bands["price"] = prices

    def _limit_reserve(self, own: int) -> None:
        """Turbine headroom needs room below and water above: in its own reservoir, and in a mirrored one."""
        problem, index, grid = self._problem, self._index, self._grid[0]
        plant, reservoirs, envelope = (
            problem.tables.plants[index],
            problem.tables.reservoirs,
            problem.envelope,
        )
        is_lower = grid["direction"] > 0
        rate = plant["reserve_mw_per_lower_mm3" if is_lower else "reserve_mw_per_upper_mm3"]
        grid["reserve_mw_per_mm3"] = rate * problem.has_reserve
        # The volume, at the step's end, that backs nothing.
        end_mm3 = np.full(problem.steps, reservoirs["max_mm3" if is_lower else "min_mm3"][own])
        cannot_yield = envelope.spill_mm3[:, own] + envelope.shortfall_mm3[:, own] == 0
        far = mirrored_reservoir(problem, index)
        if (
            far >= 0 and not reservoirs["boundless"][far]
        ):  # only this plant uses the two: their rates are equal
            if is_lower:
                nearer_mm3 = np.minimum(
                    end_mm3, envelope.pair_high_mm3[1:, index] - reservoirs["min_mm3"][far]
                )
            else:
                nearer_mm3 = np.maximum(
                    end_mm3, envelope.pair_low_mm3[1:, index] - reservoirs["max_mm3"][far]
                )
            end_mm3 = np.where(cannot_yield, nearer_mm3, end_mm3)
        # What the water backs must not come out below zero. So leave out a river that may yield at that
        # limit, and allow for a volume that is past it by the tolerance.
        river_mm3 = problem.river_mm3[:, own]
        river_mm3 = river_mm3 * (cannot_yield | (grid["direction"] * river_mm3 < 0))
        past_mm3 = grid["direction"] * (tolerance_mm3(problem) + rounding_mm3(problem))
        self._stages["no_reserve_mm3"] = end_mm3 - river_mm3 + past_mm3

    def _find_ranges(self, own: int) -> None:
        """For each step and head range, the cells within reach in which the head can be in that range."""
        problem, index, grid, stages = self._problem, self._index, self._grid[0], self._stages
        envelope, margin_mm3 = problem.envelope, rounding_mm3(problem)
        # [low or high, cell]: as far as each cell's edges can drift
        positions = np.add.outer([-1.0 * stages["river_mm3"].any(), 1.0], np.arange(grid["cells"]))
        edges_mm3 = grid["low_mm3"] + positions * grid["cell_mm3"]
        edges_mm3 = edges_mm3.clip(grid["low_mm3"], envelope.high_mm3[:, own].max() + margin_mm3)
        self._levels_m = problem.level_m(own, edges_mm3)
        self._needs_mm3 = edges_mm3[:, None] + self._far_mm3()

        origin_mm3 = np.append(stages["origin_mm3"], stages["next_origin_mm3"][-1])
        reach_mm3 = np.array([envelope.low_mm3[:, own] - margin_mm3, envelope.high_mm3[:, own] + margin_mm3])
        first, end = (np.floor((reach_mm3 - origin_mm3) / grid["cell_mm3"]) + np.array([[0], [1]])).clip(
            0, grid["cells"]
        )
        self._last_cells = slice(int(first[-1]), int(end[-1]))
        for k, (least_mm3, most_mm3) in enumerate(self._needs_mm3.transpose(1, 0, 2)):
            high_enough = np.searchsorted(most_mm3, envelope.pair_low_mm3[:-1, index] - margin_mm3, "left")
            low_enough = np.searchsorted(least_mm3, envelope.pair_high_mm3[:-1, index] + margin_mm3, "right")
            self._spans[:, k, 0] = np.maximum(first[:-1], high_enough)
            self._spans[:, k, 1] = np.minimum(end[:-1], low_enough) * envelope.possible[:, index, k]

    def _far_mm3(self) -> FloatArray:
        """[least or most, range, cell]: what the far reservoir holds when part of a cell has a range."""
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

    def solve(self, prices: PlantPrices, traced: bool, give_up: Callable[[], bool]) -> PlantSolution:
        """If `give_up` says so on the way, the cost is minus infinity. A traced sweep always ends."""
        grid, work, steps = self._grid[0], self._work, self._problem.steps
        cells = self._at_prices(prices)
        slopes = cells.stages["next_slope"]
        work.values[:] = self._final_values(cells)
        kept = np.empty((steps * traced, *work.values.shape), np.float32)
        path = blank_records(PATH_STEP, (steps + 1) * traced)
        stride = steps if traced else max(VALUES_BETWEEN_CHECKS // work.values.size, 1)
        for end_step in range(steps, 0, -stride):
            if end_step < steps and give_up():
                work.values[:] = -np.inf
                break
            sweep_back(cells, work, kept, max(end_step - stride, 0), end_step)
        cost = self._cost_from_start(cells, work.values)
        level_m = np.zeros(0)
        if traced:
            follow(cells, work, kept, self.graph.first_node, self._first_cell, path)
            path = path[:-1]
            # The sweep put the volume at whichever edge of its cell the change of slope favours.
            from_middle_mm3 = -0.5 * grid["cell_mm3"] * np.sign(np.diff(slopes))
            path["jump_mm3"] += np.append(0.0, from_middle_mm3) - np.append(from_middle_mm3, 0.0)
            level_m = self._levels_m[1 * (prices.level < 0), path["cell"]]
        return PlantSolution(cost, path, kept, cells.stages, float(grid["cell_mm3"]), level_m)

    def _final_values(self, cells: Cells) -> FloatArray:
        """[node, cell]: minus the value of the water, at whichever edge of a cell is cheaper."""
        grid, last = self._grid[0], cells.stages[-1]
        end_price = -self._end_value - last["next_slope"]
        edge_mm3 = last["next_origin_mm3"] + (np.arange(grid["cells"]) + (end_price < 0)) * grid["cell_mm3"]
        values = np.full(self._work.values.shape, np.inf)
        values[:, self._last_cells] = end_price * edge_mm3[self._last_cells]
        return values

    @property
    def _first_cell(self) -> int:
        return int((self._start_mm3 - self._grid[0]["low_mm3"]) / self._grid[0]["cell_mm3"])

    def _cost_from_start(self, cells: Cells, values: FloatArray) -> float:
        of_water = (cells.stages["slope"][0] + self._end_value) * self._start_mm3
        return float(values[self.graph.first_node, self._first_cell] + of_water)

    def _at_prices(self, prices: PlantPrices) -> Cells:
        problem, grid, stages = self._problem, self._grid[0], self._stages.copy()
        stages["power_price"] = prices.power
        stages["water_price"] = prices.water
        stages["capacity_price"] = prices.capacity
        stages["backing_price"] = prices.backing * (grid["reserve_mw_per_mm3"] > 0)
        stages["yield_price"] = prices.passed_on
        stages["level_price"] = prices.level
        # At a positive price the best move gives the most power for its water, and at a negative one the
        # least. So each head range has two tables of pieces. More power also gives up room.
        stages["table"] = problem.moves(self._index).table + (prices.power < prices.most_for_room_up)
        # The most power is also the least headroom. So charging for unbacked headroom cannot make a move
        # that the table leaves out the best, as long as more power is welcome and the connection still binds.
        is_ordinary = (prices.power >= 0) & (
            prices.power + prices.capacity <= problem.penalties.unserved_per_mw
        )
        is_ordinary &= ~problem.position.is_sold[:, self._index]
        stages["limits_running"] = self._pieces_tell_headroom & is_ordinary
        # The multipliers only correct this guess at the value of water, so they may start from zero.
        typical_value = 0.9 * problem.mw_per_mm3[self._index] * daily_median(problem, prices.power)
        stages["next_slope"] = grid["direction"] * (typical_value - prices.water) + prices.continuity
        stages["slope"] = np.append(stages["next_slope"][0], stages["next_slope"][:-1])
        standby_mw = np.ascontiguousarray(problem.standby_mw[:, self._index])
        return Cells(
            grid=self._grid,
            stages=stages,
            bands=self._bands,
            spans=np.ascontiguousarray(self._spans),
            range_costs=np.ascontiguousarray(prices.ranges - prices.capacity[:, None] * standby_mw),
            standby_mw=standby_mw,
            count_prices=np.ascontiguousarray(prices.counts),
            switch_costs=prices.switches,
            knot_prices=np.ascontiguousarray(prices.knots),
            room_planes=np.ascontiguousarray(prices.room),
            needs_mm3=self._needs_mm3,
            levels_m=self._levels_m,
            pieces=self._pieces,
            piece_starts=self._piece_starts,
            node_lineups=self.graph.lineups,
            successors=self.graph.successors,
        )


def least_cost_with_choices(
    choices: Sequence[tuple[PlantSubproblem, PlantPrices]],
    first_steps: list[int],
    give_up: Callable[[], bool],
) -> float:
    """The least cost of a plant that may turn to another of its subproblems at each of `first_steps`.

    The subproblems must have the same cells and graph, and the same prices of power and water.
    """
    sweeps = [(subproblem._at_prices(prices), subproblem._work) for subproblem, prices in choices]
    first, cells = choices[0][0], sweeps[0][0]
    values, nothing_kept = first._final_values(cells), np.empty((0, 0, 0), np.float32)
    for first_step, end_step in reversed(list(pairwise([*first_steps, len(cells.stages)]))):
        if give_up():
            return -np.inf
        for own_cells, work in sweeps:
            work.values[:] = values
            sweep_back(own_cells, work, nothing_kept, first_step, end_step)
        values = np.min([work.values for _, work in sweeps], axis=0)
    return first._cost_from_start(cells, values)


def _piece_starts(listing: Listing, lineups: int) -> Array:
    """[table, range, lineup]. The pieces are in that order."""
    rows, (tables, ranges, _) = listing.pieces.rows, listing.spans.shape
    places = (rows["table"] * ranges + rows["range_index"]) * lineups + rows["lineup"]
    firsts = np.arange(tables * ranges).reshape(tables, ranges, 1) * lineups
    return np.searchsorted(places, firsts + np.arange(lineups + 1))


def daily_median(problem: Problem, values: FloatArray) -> FloatArray:
    day = round(24 / problem.step_h) + 1
    return (
        median_filter(values, day, mode="reflect")
        if len(values) > day
        else np.full(len(values), np.median(values))
    )
