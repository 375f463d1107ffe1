"""The look-ahead as a learner needs it: as prices, each beside their mean, with the far hours summed up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from psu_env.core.compiling import Direct
from psu_env.core.layout import Array, inlined, kernel
from psu_env.envs.contract import lead_names
from psu_env.envs.observation import CLOCK_ENTRIES
from psu_env.envs.prices import merit_order
from psu_env.envs.simulator import Simulator
from psu_env.scenario import WEEK_H

GAIN = 6.0  # a round trip loses about a sixth, so a difference in price that just pays comes out near 1
BOUND = 5.0
NEAR_H, DAY_H = 8, 24
WINDOWS_H = (6, 12, 24, 48, 168)
SUMMARIES = ("mean", "min", "max", "above_now", "below_now")
SHIFTS = (-0.75, -0.5, -0.25, 0.25, 0.5, 0.75)  # of the present load, as a share of the plants' rating
CURVE_POINTS = 2048


class Scales(NamedTuple):
    others: Array  # the entries outside the look-ahead
    centres: Array  # of those
    curve: Array  # the price of a load; empty in a market
    shifts: Array
    prices: Array  # [lead] working space
    first_ahead: int
    per_hour: int  # steps
    per_price: float


class Features:
    """Works from the observation alone, so it sees no more of the future than the agent does."""

    def __init__(self, simulator: Simulator) -> None:
        scenario, entries = simulator.scenario, simulator.entries
        ahead = simulator.lookahead_entries
        others = np.r_[: ahead.start, ahead.stop : len(entries)]
        centres = np.array([0.5 * (entries[index].low == 0) for index in others], np.float32)
        curve, shifts = np.zeros(0), np.zeros(0)
        if scenario.grid != "market":
            curve, capacity_mw = _marginal_costs(simulator)
            shifts = np.array(SHIFTS) * simulator.ratings_mw.sum() / capacity_mw
        per_price, prices = (
            simulator.arguments.price_scale / simulator.typical_price,
            np.zeros(simulator.lookahead_steps),
        )
        self._scales = Scales(
            others, centres, curve, shifts, prices, ahead.start, scenario.steps_per_hour, per_price
        )
        self._describe = Direct(_describe)
        self.names = (
            *(entries[index].name for index in others),
            *("last_day_left", "price_level"),
            *lead_names("price", scenario, NEAR_H),
            *(f"price_{summary}_{window_h}h" for window_h in WINDOWS_H for summary in SUMMARIES),
            *(f"price_at_load{shift:+}" for shift in SHIFTS[: len(shifts)]),
        )
        self.space = spaces.Box(-BOUND, BOUND, (len(self.names),), np.float32)

    def of(self, observations: Array) -> Array:
        """[copy, feature] from [copy, entry]."""
        features = np.empty((len(observations), len(self.names)), np.float32)
        self._describe.call(self._scales, np.ascontiguousarray(observations, np.float32), features)
        return features


def _marginal_costs(simulator: Simulator) -> tuple[Array, float]:
    """The fleet's marginal cost over a unit's width, from no load to its capacity; and that capacity."""
    output_mw, cost, _ = merit_order(simulator.scenario)
    load_mw, half_mw = np.linspace(0, output_mw[-1], CURVE_POINTS), simulator.ratings_mw.mean() / 2
    low_mw, high_mw = (np.clip(load_mw + by_mw, output_mw[0], output_mw[-1]) for by_mw in (-half_mw, half_mw))
    step_cost = np.interp(high_mw, output_mw, cost) - np.interp(low_mw, output_mw, cost)
    prices = step_cost / np.maximum(high_mw - low_mw, 1e-9)
    return prices / simulator.typical_price, max(1.0, float(output_mw[-1]))


@inlined
def _price_at(curve: Array, load: float) -> float:
    return curve[int(min(max(load, 0.0), 1.0) * (len(curve) - 1) + 0.5)]


@kernel
def _describe(scales: Scales, observations: Array, features: Array) -> None:
    curve, shifts, per_price, per_hour = scales.curve, scales.shifts, scales.per_price, scales.per_hour
    day, near = DAY_H * per_hour, NEAR_H * per_hour
    for copy in range(len(observations)):
        seen, out = observations[copy], features[copy, len(scales.others) :]
        for index in range(len(scales.others)):
            centre = scales.centres[index]
            features[copy, index] = (2 + 4 * centre) * (seen[scales.others[index]] - centre)
        left = round(np.float64(seen[CLOCK_ENTRIES]) * WEEK_H * per_hour)
        prices, load = scales.prices[: max(left, 1)], np.float64(seen[scales.first_ahead])
        level = 0.0
        for lead in range(len(prices)):
            value = np.float64(seen[scales.first_ahead + lead])
            prices[lead] = _price_at(curve, value) if len(curve) else value * per_price
            level += prices[lead] * (lead < day)
        level /= min(len(prices), day)
        out[0], out[1] = 2 * min(left / day, 1.0) - 1, GAIN * (level - 1)
        for lead in range(near):
            out[2 + lead] = GAIN * (prices[lead] - level) if lead < len(prices) else 0.0
        at, count = 2 + near, 0
        total = above = below = 0.0
        now = lowest = highest = prices[0]
        for window_h in WINDOWS_H:
            while count < min(window_h * per_hour, len(prices)):
                price = prices[count]
                total, lowest, highest = total + price, min(lowest, price), max(highest, price)
                above, below = above + max(price - now, 0.0), below + max(now - price, 0.0)
                count += 1
            out[at], out[at + 1] = GAIN * (total / count - level), GAIN * (lowest - level)
            out[at + 2] = GAIN * (highest - level)
            out[at + 3], out[at + 4] = np.sqrt(2 * GAIN * above / count), np.sqrt(2 * GAIN * below / count)
            at += len(SUMMARIES)
        for index in range(len(shifts)):
            out[at + index] = GAIN * (_price_at(curve, load + shifts[index]) - level)
        for index in range(features.shape[1]):
            features[copy, index] = min(max(features[copy, index], -BOUND), BOUND)
