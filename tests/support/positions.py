"""Positions for the random scenarios."""

from dataclasses import replace

import numpy as np
from variations import pick

from psu_env import Schedule
from psu_env.replay.rollout import replay
from psu_env.scenario.position import Sale, sales_of

POSITION_FEATURES = ("position", "deviation_price")


def with_position(scenario, features, rng):
    """Some sales can be met, some nearly, and some not at all. Some lie outside the window."""
    if "position" not in features:
        return scenario
    shape = scenario.steps, len(scenario.plants)
    shares = rng.choice([-1.0, 0.0, 0.8, 1.0], (scenario.steps, 1)) * rng.choice(
        [0, 1, 1], len(scenario.ratings_mw)
    )
    possible_mw = replay(scenario, Schedule.of(scenario, shares * scenario.ratings_mw)).delivered.plant_mw(
        scenario
    )
    off_mw = rng.choice([0.0, 0.0, 0.03, 1.0], shape) * rng.uniform(-1, 1, shape) * scenario.ratings_mw.max()
    sold_mw = np.where(rng.random(shape) < 0.6, possible_mw + off_mw, np.nan)
    sold_mw[0, 0] = possible_mw[0, 0]
    price = np.where(rng.random(shape) < 0.6, rng.uniform(-20, 120, shape), np.nan)
    position = sales_of((plant.name for plant in scenario.plants), scenario.start_row, sold_mw, price)
    position += (Sale(scenario.plants[0].name, [scenario.start_row + scenario.steps], [10.0]),)
    if scenario.products:
        row, mw = scenario.start_row + scenario.steps - 1, pick(rng, (0.0, 0.5)) * scenario.max_reserve_mw[-1]
        position += (Sale(scenario.reserve_names[-1], [row], [mw], pick(rng, (None, [7.0]))),)
    return replace(
        scenario,
        position=position,
        deviation_per_mwh=pick(rng, (0.0, 3.0, 20.0, 150.0)) if "deviation_price" in features else None,
        sold_tolerance_mw=pick(rng, (None, None, 0.0, 6.0)),
    )
