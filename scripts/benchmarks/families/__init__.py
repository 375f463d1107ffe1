"""The yardstick's families of cases. Most are invented from a seed, so that no one tunes to a single plant.

They are built from public names alone, and so also run against an earlier release.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from families import constraints, fleets, plants, samples
from families.constraints import Constrained
from psu_env import Scenario

Cases = Mapping[str, Callable[[], Scenario | Constrained]]


class Family(NamedTuple):
    limit_s: float
    cases: Callable[[], Cases]
    gap: float = 0.0  # a solve stops once it has proven this


def list_families(
    data: Path | None = None, step_min: int | None = None, first_seed: int = 0
) -> dict[str, Family]:
    """Without the public data, the built-in weeks stand in."""

    def seeded(
        build: Callable[[int, int], Scenario | Constrained], count: int, own_step_min: int = 60
    ) -> Callable[[], Cases]:
        seeds = range(first_seed, first_seed + count)
        return lambda: {f"seed {seed}": partial(build, seed, step_min or own_step_min) for seed in seeds}

    return {
        "plants": Family(30, seeded(plants.single_plant, 12), gap=0.001),
        "plants-15": Family(60, seeded(plants.single_plant, 6, 15), gap=0.0025),
        "plants-5": Family(120, seeded(partial(plants.single_plant, rules=True), 3, 5), gap=0.01),
        "cascades": Family(30, seeded(plants.cascade, 4), gap=0.005),
        "ponds": Family(30, seeded(plants.pond_with_reserve, 4), gap=0.005),
        "portfolios": Family(60, seeded(plants.portfolio, 2), gap=0.0025),
        "joint-limit": Family(60, seeded(constraints.joint_limit, 3), gap=0.015),
        "ramp-limit": Family(60, seeded(constraints.ramp_limit, 3), gap=0.015),
        "co2-cap": Family(60, seeded(constraints.co2_cap, 2), gap=0.015),
        "fleets": Family(60, seeded(fleets.fleet_with_storage, 4), gap=0.0005),
        "fleets-alone": Family(60, seeded(fleets.fleet_alone, 4), gap=0.0005),
        "commitment": Family(60, partial(samples.taipower, data, grid="commitment")),
        "reserve": Family(60, partial(samples.with_reserve, data)),
        "merit-order": Family(20, partial(samples.taipower, data, grid="merit-order")),
        "market": Family(20, partial(samples.taipower, data, grid="market")),
        "merchant": Family(20, samples.merchant),
        "tiny-lakes": Family(20, samples.tiny_lakes),
    }
