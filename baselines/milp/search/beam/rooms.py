"""How the priced beam plans for reserve products.

It chooses no amounts. Each state remembers the least room that it has had in the present block, which is all
that it can still sell there. That room is valued at the bound's prices for the block's steps so far, while
the costs to go hold the value of the steps to come. At the block's end those prices have added up to the
block's own. Where products' blocks differ, the shortest are followed, and a polish reconciles the others.
"""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.relaxation import Evaluation
from baselines.problem.reserve import CONSTANT, room_planes
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

ROOM_BINS = 5  # across the most that a plant may sell one way


def planes_so_far(problem: Problem, evaluation: Evaluation, penalty_per_mw: float) -> FloatArray:
    """`room_planes` [step, plant, plane, 3] for each step together with the earlier ones of its block."""
    products = problem.products
    if not products.in_use:
        return np.zeros((*products.price.shape[:2], 0, 3))
    # A product's room up is no longer spinning reserve.
    price = evaluation.product_price - evaluation.capacity_price[:, None, None] * products.reaches[0]
    for step in np.flatnonzero(~products.starts_block.any(axis=1)):
        price[step] += price[step - 1]
    penalty = np.full((*price.shape[:2], 2), penalty_per_mw)
    return np.ascontiguousarray(
        room_planes(products.reaches, price, products.least_mw, products.most_mw, penalty)
    )


def rooms_per_mw(problem: Problem) -> FloatArray:
    """[step]. At a block's end the room no longer tells states apart."""
    return ROOM_BINS / (_most_useful_mw(problem).max(initial=0.0) or np.inf) * ~_ends_block(problem)


def _most_useful_mw(problem: Problem) -> FloatArray:
    """[plant, up or down]"""
    return (problem.products.most_mw @ problem.products.reaches.T).max(axis=0)


def _ends_block(problem: Problem) -> Array:
    return np.append(problem.products.starts_block.any(axis=1)[1:], True)


class LeastRooms:
    """`mw` is [state, plant, up or down], for the states that a beam has kept."""

    def __init__(self, problem: Problem, planes: FloatArray, width: int) -> None:
        self._products = problem.products
        self._planes = planes
        self._ends_block = _ends_block(problem)
        self._most_mw = _most_useful_mw(problem)
        self.mw = np.tile(self._most_mw, (width, 1, 1))

    def follow(self, step: int, parents: Array, rooms: Array) -> FloatArray | float:
        """Take on the ROOM records of a step's moves. Returns each one's income, if the step ends a block."""
        if not self._products.in_use:
            return 0.0
        least_mw = np.minimum(self.mw[parents], self._products.usable_room_mw(rooms))
        self.mw[: len(parents)] = self._most_mw if self._ends_block[step] else least_mw
        if not self._ends_block[step]:
            return 0.0
        planes = self._planes[step]
        by_plane = np.einsum("spd,pkd->spk", least_mw, planes[..., :CONSTANT]) + planes[..., CONSTANT]
        return by_plane.min(axis=2).sum(axis=1)
