"""Invented fleets of 50 to 200 thermal units, with a week of load and renewables."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from families import plants, series
from psu_env import Reserve, Scenario, ThermalUnit

SIZES = (50, 140, 80, 200, 110, 60)


class Fuel(NamedTuple):
    share_of_units: float
    mw: tuple[float, float]  # each pair is the range that a unit's figure is drawn from
    least_share: tuple[float, float]
    cost_per_mwh: tuple[float, float]
    least_h: tuple[int, int]  # up, and down
    start_cost_per_mw: tuple[float, float]
    co2_t_per_mwh: float


FUELS = {
    "nuclear": Fuel(0.05, (900, 1300), (0.45, 0.8), (8, 12), (10, 24), (30, 100), 0.0),
    "coal": Fuel(0.15, (300, 2000), (0.3, 0.5), (30, 48), (4, 12), (35, 80), 0.9),
    "gas": Fuel(0.35, (150, 1400), (0.35, 0.55), (36, 62), (2, 6), (25, 70), 0.38),
    "biomass": Fuel(0.2, (5, 120), (0.3, 0.5), (25, 70), (3, 6), (20, 40), 0.0),
    "oil": Fuel(0.25, (15, 200), (0.2, 0.6), (90, 180), (1, 3), (8, 25), 0.75),
}


def fleet_with_storage(seed: int, step_min: int, units: int | None = None) -> Scenario:
    """One to four plants, which together can give 4% to 8% of the peak load. Every third holds reserve."""
    rng = np.random.default_rng([5, seed])
    fleet = _fleet(rng, units or SIZES[seed % len(SIZES)], has_history=seed % 2 == 1)
    peak_mw = rng.uniform(0.75, 0.88) * sum(unit.mw[-1] for unit in fleet)
    load, renewables = series.load_and_renewables(rng, step_min)
    count = 1 + (seed + 1) % 4
    plant_mw = rng.uniform(0.04, 0.08) * peak_mw / count
    sites = []
    for index in range(count):
        machines = int(rng.integers(2, 7))
        storage_h = rng.uniform(4, 16)
        sites.append(plants.site(f"site_{index}", rng, machines, storage_h, False, plant_mw / machines))
    return replace(
        plants.in_market(f"fleet {seed}", sites, load, step_min),
        grid="commitment",
        fleet=fleet,
        series=peak_mw * load,
        renewables=peak_mw * renewables,
        reserve=Reserve(requirement_mw=0.04 * peak_mw) if seed % 3 == 2 else None,
    )


def fleet_alone(seed: int, step_min: int) -> Scenario:
    return fleet_with_storage(seed, step_min).without_storage()


def _fleet(rng: np.random.Generator, units: int, has_history: bool) -> tuple[ThermalUnit, ...]:
    """In half of the fleets the units of one fuel share one flat price, as in most national models."""
    flat_prices = {name: rng.uniform(*fuel.cost_per_mwh) for name, fuel in FUELS.items()}
    is_flat = rng.random() < 0.5
    shares = np.cumsum([fuel.share_of_units for fuel in FUELS.values()])
    fleet = []
    for index in range(units):
        name = list(FUELS)[np.searchsorted(shares, (index + 0.5) / units)]
        fuel = FUELS[name]
        most_mw = float(np.exp(rng.uniform(*np.log(fuel.mw))))
        cost = flat_prices[name] if is_flat else rng.uniform(*fuel.cost_per_mwh)
        cost_shares = [1.0, 1.0] if is_flat else [1.15, 0.9, 0.97, 1.06]  # the first is up to the minimum
        mw = most_mw * np.linspace(rng.uniform(*fuel.least_share), 1, len(cost_shares))
        up_h, down_h = rng.integers(*fuel.least_h, size=2, endpoint=True).tolist()
        unit = ThermalUnit(
            name=f"{name}_{index}",
            mw=tuple(mw.tolist()),
            cost_per_mwh=tuple(cost * share for share in cost_shares),
            fuel=name,
            min_up_h=up_h,
            min_down_h=down_h,
            startup_cost=most_mw * rng.uniform(*fuel.start_cost_per_mw),
            initial_h=(-24 if name == "oil" or index % 3 == 2 else 24) if has_history else None,
        )
        fleet.append(unit)
    return tuple(fleet)
