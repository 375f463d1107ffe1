"""Cells over several volumes, laid out flat so that a plant's move is one shift along an array."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.joint.rivers import LAKE, Landings
from baselines.milp.bound.joint.sweep import NODE, SHIFT
from baselines.milp.bound.tolerances import rounding_mm3
from baselines.problem.reachable import HEAD_SLACK_M
from baselines.problem.rules import valid_bounds
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

MOST_AXES = 3
MOST_PLANTS = 6
BRIDGED = 24  # cells: two runs with so few between them are quicker as one


class Extent(NamedTuple):
    """Which reservoirs are axes, and for each reservoir the volumes within reach."""

    axes: Array
    remainder: int  # the one that holds what the axes leave of a fixed total, or -1
    low_mm3: FloatArray
    span_mm3: FloatArray
    reach_mm3: FloatArray  # [plant]: the most that it moves in a step

    @classmethod
    def of(cls, problem: Problem) -> Extent:
        slack_mm3 = rounding_mm3(problem)
        low_mm3 = problem.envelope.low_mm3.min(axis=0) - slack_mm3
        span_mm3 = problem.envelope.high_mm3.max(axis=0) + slack_mm3 - low_mm3
        lakes = np.flatnonzero(problem.tables.reservoirs["boundless"] == 0)
        lakes = lakes[np.argsort(span_mm3[lakes], kind="stable")]
        reach_mm3 = np.maximum(problem.down_mm3, problem.up_mm3).max(axis=0)
        if len(lakes) == len(span_mm3) > 1 and not problem.tables.settings["has_rivers"][0]:
            return cls(lakes[:-1], int(lakes[-1]), low_mm3, span_mm3, reach_mm3)
        return cls(lakes, -1, low_mm3, span_mm3, reach_mm3)

    def cell_mm3(self, cells: float) -> float:
        """The size at which the volumes make about so many cells."""
        sizes_mm3 = np.geomspace(1e-6, 1, 500) * self.span_mm3[self.axes].max()
        counts = (self.span_mm3[self.axes] / sizes_mm3[:, None] + 1).prod(axis=1)
        return float(sizes_mm3[np.argmin(np.abs(np.log(counts / cells)))])

    def lakes(self, problem: Problem, cell_mm3: float) -> Array:
        """Each axis is padded by what the plants can move, since one may undo another's excess."""
        lakes, axes = np.zeros(len(self.low_mm3), LAKE), self.axes
        lakes["low_mm3"], lakes["cells"] = self.low_mm3, 1
        lakes["cells"][axes] = self.span_mm3[axes] // cell_mm3 + 1
        lakes["pad"][axes] = ((self.reach_mm3 // cell_mm3 + 3) @ (problem.upper + problem.lower))[axes]
        lakes["stride"][axes] = np.append(_padded(lakes)[axes][:0:-1].cumprod()[::-1], 1)
        return lakes

    def move_costs(self, problem: Problem, cell_mm3: float, bands: int) -> float:
        """How many costs of moves a sweep holds, for each lineup."""
        plants, bins = len(self.reach_mm3), 2 * self.reach_mm3.max() / cell_mm3 + 5
        return float(2 * plants * problem.steps * min(problem.ranges, bands) * bins)

    def places(self, problem: Problem, cell_mm3: float) -> float:
        return float(_padded(self.lakes(problem, cell_mm3)).prod(dtype=np.float64))


def has_joint_bound(problem: Problem) -> bool:
    """With one axis a plant's own cells are as good. A fleet's prices would need too many sweeps."""
    if not (problem.is_market and 0 < len(problem.tables.plants) <= MOST_PLANTS and problem.groups):
        return False
    return "joint" in valid_bounds(problem.scenario) and 1 < len(Extent.of(problem).axes) <= MOST_AXES


def _padded(lakes: Array) -> Array:
    return lakes["cells"] + 2 * lakes["pad"]


class Lattice:
    """A place is a cell's position in the flat, padded array.

    `live` are the places that a step can start in, and `index[live cell, reservoir]` their positions in
    `edges_mm3[reservoir, low or high]`. With rivers, `landings` are the cells that units can leave them.

    Each plant's head ranges are grouped into at most so many `bands`. A plant may use any range of the band
    that its head is in.
    """

    def __init__(self, problem: Problem, extent: Extent, cell_mm3: float, bands: int = 6) -> None:
        self._problem, self.extent, self.cell_mm3 = problem, extent, cell_mm3
        self.total_mm3 = float(problem.initial_mm3.sum())
        axes, plants = extent.axes, problem.tables.plants
        self.shifts = shifts = np.zeros(len(plants), SHIFT)
        shifts["reach"] = extent.reach_mm3 // cell_mm3 + 2
        self.lakes = lakes = extent.lakes(problem, cell_mm3)
        shifts["upper_stride"], shifts["lower_stride"] = (
            lakes["stride"][plants[end]] for end in ("upper", "lower")
        )
        self.size = int(_padded(lakes).prod())
        past = np.array(
            [problem.envelope.river_high_mm3.max(axis=0), -problem.envelope.river_low_mm3.min(axis=0)]
        )
        below, above = np.minimum(np.ceil(past.clip(min=0) / cell_mm3), lakes["pad"]).astype(np.int32)
        counts, inner = (lakes["cells"] + below + above) * (extent.remainder < 0), int(axes[-1])
        firsts = np.indices(np.where(np.arange(len(lakes)) == inner, 1, counts).tolist(), np.int32)
        rows = np.ascontiguousarray(firsts.reshape(len(lakes), -1).T - below)
        self.landings = Landings(rows, inner, int(counts[inner]))

        index = np.indices(lakes["cells"][axes].tolist()).reshape(len(axes), -1).T
        self.index = np.zeros((len(index), len(lakes)), np.int32)
        self.index[:, axes] = index
        place = np.arange(lakes["cells"][axes].sum() + 1)
        self.edges_mm3 = extent.low_mm3[:, None, None] + cell_mm3 * np.array([place, place + 1])
        if (last := extent.remainder) >= 0:
            left_mm3 = self.total_mm3 - extent.low_mm3[axes].sum()
            self.edges_mm3[last] = left_mm3 - cell_mm3 * np.array([place + len(axes), place])
            self.index[:, last] = index.sum(axis=1)
            low_mm3, high_mm3 = self.edges_mm3[last][:, self.index[:, last]] - extent.low_mm3[last]
            self.index = self.index[(high_mm3 >= 0) & (low_mm3 <= extent.span_mm3[last])]
        within_mm3 = np.array([extent.low_mm3, extent.low_mm3 + extent.span_mm3])
        self.edges_mm3 = self.edges_mm3.clip(*within_mm3[..., None, None])
        self.live = (self.index + lakes["pad"]) @ lakes["stride"]
        ends = np.flatnonzero(np.diff(self.live, append=-1) != 1) + 1  # padding parts the rows
        self.rows = np.column_stack([np.append(0, ends[:-1]), ends])

        ranges = plants["edges"][:, None] + 1
        self.is_banded = ranges[:, 0] > bands  # [plant]
        # [plant, range]
        self.band = np.minimum(np.arange(problem.ranges), ranges - 1) * np.minimum(ranges, bands) // ranges
        self._allowed = [self._bands_allowed(plant) for plant in range(len(plants))]
        found = list(self._nodes(0, np.arange(len(self.live))))
        self.nodes, self.runs = np.zeros(len(found), NODE), np.vstack([runs for _, _, runs in found])
        self.nodes["plant"], self.nodes["band"], counts = np.array(
            [(*node, len(runs)) for *node, runs in found]
        ).T
        self.nodes["end_run"], self.nodes["first_run"] = counts.cumsum(), counts.cumsum() - counts

    @cached_property
    def levels_m(self) -> FloatArray:
        """As `edges_mm3`: the level at each edge of each cell."""
        return np.array([self._problem.level_m(lake, edges) for lake, edges in enumerate(self.edges_mm3)])

    @cached_property
    def bulges_m(self) -> FloatArray:
        """[reservoir, below or above, index]: the most that the level strays from its chord across a cell."""
        bulges_m = np.zeros_like(self.edges_mm3)
        for lake, ((low_mm3, high_mm3), (low_m, high_m)) in enumerate(
            zip(self.edges_mm3, self.levels_m, strict=True)
        ):
            corners_mm3 = np.clip(self._problem.level_points(lake)["x"][:, None], low_mm3, high_mm3)
            share = (corners_mm3 - low_mm3) / np.where(high_mm3 > low_mm3, high_mm3 - low_mm3, 1.0)
            above_m = self._problem.level_m(lake, corners_mm3) - low_m - share * (high_m - low_m)
            bulges_m[lake] = above_m.min(axis=0, initial=0.0), above_m.max(axis=0, initial=0.0)
        return bulges_m

    def place(self, volume_mm3: FloatArray) -> Array:
        """The flat place of volumes [..., reservoir], or of the nearest cell."""
        lakes = self.lakes
        index = ((volume_mm3 - lakes["low_mm3"]) / self.cell_mm3).clip(0, lakes["cells"] - 1).astype(np.int64)
        return (index + lakes["pad"]) @ lakes["stride"]

    def _bands_allowed(self, index: int) -> Array:
        """[band, live cell]: whether some volumes in the cell put the plant's head in the band."""
        problem, plant = self._problem, self._problem.tables.plants[index]
        upper_m, lower_m = (
            self.levels_m[end][:, self.index[:, end]] for end in (plant["upper"], plant["lower"])
        )
        low_m, high_m = upper_m - lower_m[::-1]
        allowed = np.zeros((self.band[index, -1] + 1, len(self.live)), np.bool_)
        for k in np.flatnonzero(problem.envelope.possible[:, index].any(axis=0)):
            floor_m, ceiling_m = problem.edges_m[index, k : k + 2] + np.array([-HEAD_SLACK_M, HEAD_SLACK_M])
            allowed[self.band[index, k]] |= (high_m >= floor_m) & (low_m <= ceiling_m) | (
                plant["fixed_range"] >= 0
            )
        return allowed

    def _nodes(self, plant: int, cells: Array) -> Iterator[tuple[int, int, Array]]:
        """Depth first, for each choice of bands so far: where the later plants can take its cells."""
        for band, allowed in enumerate(self._allowed[plant]):
            if len(within := cells[allowed[cells]]) == 0:
                continue
            if len(later := self.shifts[plant + 1 :]) == 0:
                yield plant, band, _runs(self.live[within], 0)
                continue
            reached = np.zeros(self.size, np.bool_)
            reached[self.live[within]] = True
            for shift in later:
                along = shift["lower_stride"] - shift["upper_stride"]
                for stride, most in (
                    (along, shift["reach"]),
                    (-along, shift["reach"]),
                    (shift["lower_stride"], 1),
                    (-shift["upper_stride"], 1),
                ):
                    _spread(reached, int(stride), int(most))
            yield plant, band, _runs(np.flatnonzero(reached), BRIDGED)
            yield from self._nodes(plant + 1, within)


def _spread(marked: Array, stride: int, most: int) -> None:
    """Also mark whatever lies up to `most` strides on from a mark."""
    done = 0
    while stride and done < most:
        strides = min(done + 1, most - done)
        shift, done = stride * strides, done + strides
        source, target = (marked[:-shift], marked[shift:]) if shift > 0 else (marked[-shift:], marked[:shift])
        target |= source.copy()


def _runs(places: Array, bridged: int) -> Array:
    """[run, first or end], over rising places. A run may span gaps of up to `bridged` places."""
    apart = np.diff(places) > bridged + 1
    return np.column_stack([places[np.append(True, apart)], places[np.append(apart, True)] + 1])
