"""A seeded family of invented cascades: three or four plants, none of which has a reservoir to itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env import Plant, Reservoir, Scenario, UnitType, load_scenario

# (upper, lower) for each plant, with the reservoirs numbered downhill.
LAYOUTS = (
    ((0, 1), (1, 2), (0, 2)),
    ((0, 1), (1, 2), (2, 3), (0, 3)),
    ((0, 1), (0, 1), (1, 2), (1, 2)),
    ((0, 1), (1, 3), (0, 2), (2, 3)),
)
MW_PER_M3S_AND_M = 9.81e-3


def cascade(seed: int) -> Scenario:
    """A week in `merchant`'s market. Each lake holds about half a day's flow, and ends as it began."""
    rng, layout = np.random.default_rng(seed), LAYOUTS[seed % len(LAYOUTS)]
    count = 1 + max(lower for _, lower in layout)
    lakes = []
    for index, floor_m in enumerate(rng.uniform(150, 300, count).cumsum()[::-1]):
        size_mm3, depth_m = rng.uniform(4, 10), rng.uniform(8, 20)
        levels_m = floor_m + depth_m * np.array([0, 0.6, 1])
        lakes.append(
            Reservoir(
                name=f"lake_{index}",
                volume_mm3=(0.0, size_mm3 / 2, size_mm3),
                level_m=tuple(levels_m.tolist()),
                initial_mm3=size_mm3 / 2,
                end="initial",
                min_mm3=0.0,
                max_mm3=size_mm3,
                end_tolerance_mm3=0.01 * size_mm3,
            )
        )
    plants = tuple(
        _plant(f"plant_{n}", lakes[upper], lakes[lower], rng) for n, (upper, lower) in enumerate(layout)
    )
    market = load_scenario("merchant")
    return replace(
        market, name=f"cascade {seed}", reservoirs=tuple(lakes), plants=plants, reserve=None, outages=()
    )


def _plant(name: str, upper: Reservoir, lower: Reservoir, rng: np.random.Generator) -> Plant:
    ranges = int(rng.integers(3, 6))
    edges_m = np.linspace(
        upper.level_m[0] - lower.level_m[-1], upper.level_m[-1] - lower.level_m[0], ranges + 1
    )
    heads_m, flows_m3s = (edges_m[1:] + edges_m[:-1]) / 2, rng.uniform(40, 65) * np.array([0.5, 0.8, 1.0])
    power_mw = MW_PER_M3S_AND_M * np.outer(heads_m, flows_m3s * [0.85, 0.91, 0.9])
    kind = UnitType(
        count=int(rng.integers(2, 4)),
        discharge_m3s=(tuple(flows_m3s.tolist()),) * ranges,
        power_mw=tuple(map(tuple, power_mw.tolist())),
        pump_mw=(float(power_mw[:, -1].mean()),) * ranges,
        pump_m3_per_mwh=tuple((3600 * 0.88 / (MW_PER_M3S_AND_M * heads_m)).tolist()),
    )
    return Plant(
        name=name,
        upper=upper.name,
        lower=lower.name,
        head_edges_m=tuple(edges_m[1:-1].tolist()),
        unit_types=(kind,),
    )
