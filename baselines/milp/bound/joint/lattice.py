"""Cells over several volumes, laid out flat so that a plant's move is one shift along an array."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.joint.packets import WIDTH
from baselines.milp.bound.joint.rivers import LAKE, Landings
from baselines.milp.bound.joint.sweep import NODE, SHIFT
from baselines.milp.bound.tolerances import rounding_mm3
from baselines.problem.reachable import HEAD_SLACK_M
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

MOST_AXES, MOST_PLANTS = 3, 6
MOST_BANDS = 64, 12, 6, 6, 3, 3  # of head ranges in each plant, by the number of plants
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

    def move_costs(self, problem: Problem, cell_mm3: float) -> float:
        """How many costs of moves a sweep holds, for each lineup."""
        plants, bins = len(self.reach_mm3), 2 * self.reach_mm3.max() / cell_mm3 + 5
        return float(2 * plants * problem.steps * min(problem.ranges, MOST_BANDS[plants - 1]) * bins)

    def places(self, problem: Problem, cell_mm3: float) -> float:
        return float(_padded(self.lakes(problem, cell_mm3)).prod(dtype=np.float64))


def has_joint_bound(problem: Problem) -> bool:
    """With one axis a plant's own cells are as good. A fleet's prices would need too many sweeps."""
    if not (problem.is_market and 0 < len(problem.tables.plants) <= MOST_PLANTS and problem.groups):
        return False
    return 1 < len(Extent.of(problem).axes) <= MOST_AXES


def _padded(lakes: Array) -> Array:
    return lakes["cells"] + 2 * lakes["pad"]


class Lattice:
    """A place is a cell's position in the flat, padded array.

    `live` are the places that a step can start in, and `index[live cell, reservoir]` their positions in
    `edges_mm3[reservoir, low or high]`. With rivers, `landings` are the cells that units can leave them.
    """

    def __init__(self, problem: Problem, extent: Extent, cell_mm3: float) -> None:
        self._problem, self.extent, self.cell_mm3 = problem, extent, cell_mm3
        self.total_mm3 = float(problem.initial_mm3.sum())
        axes, plants = extent.axes, problem.tables.plants
        self.shifts = shifts = np.zeros(len(plants), SHIFT)
        shifts["reach"] = extent.reach_mm3 // cell_mm3 + 2
        self.lakes = lakes = extent.lakes(problem, cell_mm3)
        shifts["upper_stride"], shifts["lower_stride"] = (
            lakes["stride"][plants[end]] for end in ("upper", "lower")
        )
        self.size = int(_padded(lakes).prod()) + WIDTH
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

        ranges, most = plants["edges"][:, None] + 1, MOST_BANDS[len(plants) - 1]
        # [plant, range]: a band takes the best of its ranges
        self.band = np.minimum(np.arange(problem.ranges), ranges - 1) * np.minimum(ranges, most) // ranges
        self._allowed = [self._bands_allowed(plant) for plant in range(len(plants))]
        found = list(self._nodes(0, np.arange(len(self.live))))
        self.nodes, self.runs = np.zeros(len(found), NODE), np.vstack([runs for _, _, runs in found])
        self.nodes["plant"], self.nodes["band"], counts = np.array(
            [(*node, len(runs)) for *node, runs in found]
        ).T
        self.nodes["end_run"], self.nodes["first_run"] = counts.cumsum(), counts.cumsum() - counts

    def place(self, volume_mm3: FloatArray) -> Array:
        """The flat place of volumes [..., reservoir], or of the nearest cell."""
        lakes = self.lakes
        index = ((volume_mm3 - lakes["low_mm3"]) / self.cell_mm3).clip(0, lakes["cells"] - 1).astype(np.int64)
        return (index + lakes["pad"]) @ lakes["stride"]

    def _bands_allowed(self, index: int) -> Array:
        """[band, live cell]: whether some volumes in the cell put the plant's head in the band."""
        problem, plant = self._problem, self._problem.tables.plants[index]
        upper_m, lower_m = (
            problem.level_m(end, self.edges_mm3[end])[:, self.index[:, end]]
            for end in (plant["upper"], plant["lower"])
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
            reached, later = np.zeros(self.size, np.bool_), self.shifts[plant + 1 :]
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
            yield plant, band, _runs(reached[:-WIDTH], BRIDGED * (len(later) > 0))
            if len(later):
                yield from self._nodes(plant + 1, within)


def _spread(marked: Array, stride: int, most: int) -> None:
    """Also mark whatever lies up to `most` strides on from a mark."""
    done = 0
    while stride and done < most:
        strides = min(done + 1, most - done)
        shift, done = stride * strides, done + strides
        source, target = (marked[:-shift], marked[shift:]) if shift > 0 else (marked[-shift:], marked[:shift])
        target |= source.copy()


def _runs(marked: Array, bridged: int) -> Array:
    """[run, first or end]"""
    first, end = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    apart = first[1:] - end[:-1] > bridged
    return np.column_stack([first[np.append(True, apart)], end[np.append(apart, True)]])
