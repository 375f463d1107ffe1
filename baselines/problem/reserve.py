"""What a plant's room is worth, when it can be sold as reserve products.

Given the room up and down, the best amounts to hold solve a tiny linear programme: each product lies between
its least and its most, and those that reach up must fit the room up, and likewise down. Its value is a
concave function of the two rooms. `best_holding_mw` solves it, and `room_planes` gives its dual: a few
planes, of which the lowest is that value. Compiled code needs only the planes.
"""

from __future__ import annotations

from copy import copy
from itertools import product

import numpy as np

from psu_env.core.layout import Array, Tables, inlined
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

UP_PRICE, DOWN_PRICE, CONSTANT = range(3)  # the last axis of `room_planes`


class Products:
    """The reserve products over the window's steps. Reserve that is sold has the same least and most."""

    def __init__(self, tables: Tables) -> None:
        settings, products = tables.settings[0], tables.products
        offers = tables.offers[settings["start_row"] :][: settings["steps"]]
        offers = offers.reshape(len(offers), len(tables.plants), len(products))
        self.in_use = bool(offers.size)
        # [step, plant, product]
        self.price = offers["price"]
        self.least_mw = np.nan_to_num(offers["sold_mw"])
        self.most_mw = np.where(np.isnan(offers["sold_mw"]), products["max_mw"], offers["sold_mw"])
        # [step, product]
        self.starts_block = offers["starts_block"].any(axis=1)
        self.starts_block[0] = True
        # [up or down, product]
        self.reaches = np.array([products["reaches_up"], products["reaches_down"]], np.float64)
        # [product], as a multiple of the duration for which the tables count water
        self.duration = products["duration"]

    def between(self, least_mw: FloatArray, most_mw: FloatArray) -> Products:
        """A copy with other limits on the amounts."""
        other = copy(self)
        other.least_mw = least_mw
        other.most_mw = most_mw
        return other

    def over_blocks(self, reduction: np.ufunc, values: FloatArray) -> FloatArray:
        """[step, plant, product]: the sum, or the least or so on, of `values` over each step's block."""
        reduced = np.empty(self.price.shape)
        for index, starts in enumerate(self.starts_block.T):
            own = np.broadcast_to(values, reduced.shape)[..., index]
            reduced[..., index] = reduction.reduceat(own, np.flatnonzero(starts))[starts.cumsum() - 1]
        return reduced

    def block_mean(self, values: FloatArray) -> FloatArray:
        return self.over_blocks(np.add, values) / self.over_blocks(np.add, np.ones(1))

    @property
    def longest_duration(self) -> FloatArray:
        """[up or down]; 1 for a direction with no product."""
        longest = (self.reaches * self.duration).max(axis=1, initial=0.0)
        return np.where(longest > 0, longest, 1.0)

    def usable_room_mw(self, rooms: Array) -> FloatArray:
        """[..., up or down] from ROOM records: the room that has water behind it for any of the products."""
        room_mw = np.stack([rooms["up_mw"], rooms["down_mw"]], axis=-1)
        water_mw = np.stack([rooms["water_up_mw"], rooms["water_down_mw"]], axis=-1)
        return np.minimum(room_mw, water_mw / self.longest_duration)

    def filling_the_room(self, played: Trajectory) -> Schedule:
        """The powers that were delivered, with as much reserve as pays in the room that they leave.

        Products with the same blocks share the room in the best way. Those with longer blocks choose first.
        """
        held_mw, price = self.least_mw.copy(), self.block_mean(self.price)
        for starts in sorted(np.unique(self.starts_block.T, axis=0), key=np.sum):
            left_mw = self.usable_room_mw(played.outcomes.rooms) - held_mw @ self.reaches.T
            room_mw = np.minimum.reduceat(left_mw, np.flatnonzero(starts))[starts.cumsum() - 1]
            is_turn = (starts == self.starts_block.T).all(axis=1)
            held_mw += best_holding_mw(self.reaches, price, (self.most_mw - self.least_mw) * is_turn, room_mw)
        return played.delivered.with_reserve(played.scenario, held_mw.reshape(len(held_mw), -1))


def best_holding_mw(
    reaches: FloatArray, price: FloatArray, most_mw: FloatArray, room_mw: FloatArray
) -> FloatArray:
    """[..., product]: the amounts that earn most in `room_mw` [..., up or down].

    Once the total that reaches both ways is chosen, each kind of product is taken dearest first. The income
    is concave in that total, so it is enough to try the totals at which some product runs out.
    """
    order = np.argsort(-price, axis=-1, kind="stable")
    price, most_mw = (np.take_along_axis(each, order, axis=-1) for each in (price, most_mw * (price > 0)))
    up, down = reaches[:, order]
    kinds_mw = most_mw * np.array([up * down, up * (1 - down), down * (1 - up)])
    ends_mw = kinds_mw.cumsum(axis=-1)
    up_mw, down_mw = np.moveaxis(room_mw.clip(min=0)[..., None], -2, 0)
    both_mw = np.concatenate([0 * up_mw, ends_mw[0], up_mw - ends_mw[1], down_mw - ends_mw[2]], axis=-1)
    both_mw = both_mw.clip(0, np.minimum(np.minimum(up_mw, down_mw), ends_mw[0][..., -1:]))
    # [kind, ..., total tried, product]
    totals_mw = np.array([both_mw, up_mw - both_mw, down_mw - both_mw])[..., None]
    tried_mw = (totals_mw - (ends_mw - kinds_mw)[..., None, :]).clip(0, kinds_mw[..., None, :]).sum(axis=0)
    best = (tried_mw * price[..., None, :]).sum(axis=-1).argmax(axis=-1)
    held_mw = np.take_along_axis(tried_mw, best[..., None, None], axis=-2)[..., 0, :]
    return np.take_along_axis(held_mw, np.argsort(order, axis=-1), axis=-1)


def room_planes(
    reaches: FloatArray, price: FloatArray, least_mw: FloatArray, most_mw: FloatArray, penalty: FloatArray
) -> FloatArray:
    """[..., plane, 3]: the income is the least of up price × room up + down price × room down + constant.

    `price`, `least_mw` and `most_mw` are [..., product]. Room that is missing costs `penalty` [..., up or
    down], which so caps its price. The prices are the corners of the dual programme: where each is zero, or
    the penalty, or makes some product only just worth holding.
    """
    up, down = reaches > 0
    zero, both = np.zeros_like(penalty[..., 0]), np.moveaxis(price[..., up & down], -1, 0)
    up_prices = [zero, penalty[..., 0], *np.moveaxis(price[..., ~down], -1, 0)]
    down_prices = [zero, penalty[..., 1], *np.moveaxis(price[..., ~up], -1, 0)]
    corners = [
        *product(up_prices, down_prices),
        *((one, shared - one) for one, shared in product(up_prices, both)),
        *((shared - one, one) for one, shared in product(down_prices, both)),
    ]
    room_prices = np.moveaxis(np.array(corners), (0, 1), (-2, -1)).clip(0, penalty[..., None, :])
    margin = price[..., None, :] - room_prices @ reaches
    constant = np.maximum(margin * least_mw[..., None, :], margin * most_mw[..., None, :]).sum(axis=-1)
    return np.concatenate([room_prices, constant[..., None]], axis=-1)


@inlined
def worth_of_room(planes: Array, up_mw: float, down_mw: float) -> tuple[float, int]:
    """The income from this room, and which of the planes [plane, 3] gives it. With none it is nothing."""
    least, lowest = np.inf if len(planes) else 0.0, -1
    for index in range(len(planes)):
        value = (
            planes[index, UP_PRICE] * up_mw + planes[index, DOWN_PRICE] * down_mw + planes[index, CONSTANT]
        )
        if value < least:
            least, lowest = value, index
    return least, lowest


def kinks_mw(
    reaches: FloatArray,
    least_mw: FloatArray,
    most_mw: FloatArray,
    floor_mw: FloatArray,
    ceiling_mw: FloatArray,
) -> FloatArray:
    """[kink, loading]: the net powers at which the worth of the room can change its slope, at any prices.

    `least_mw` and `most_mw` are [product]. A loading's room reaches down to its floor and up to its ceiling.
    The slope changes where the room one way just fits some of the products. With a product that reaches both
    ways, it also changes where the room left up and the room left down are equal.
    """
    choices_mw = np.array(list(product(*zip(least_mw, most_mw, strict=True))))
    up_mw, down_mw = reaches @ choices_mw.T
    kinks = [ceiling_mw - mw for mw in np.unique(up_mw) if mw > 0]
    kinks += [floor_mw + mw for mw in np.unique(down_mw) if mw > 0]
    if (reaches.all(axis=0) & (most_mw > least_mw)).any():
        kinks += [(ceiling_mw + floor_mw + mw) / 2 for mw in np.unique(down_mw - up_mw)]
    return np.reshape(kinks, (len(kinks), len(floor_mw)))
