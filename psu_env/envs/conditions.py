"""The outages and rivers that an episode draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psu_env.scenario import Outage, Scenario

MEAN_OUTAGE_H = 24.0  # assumed


def with_drawn_conditions(
    scenario: Scenario, seed: int, outage_rate: float | None, inflow_spread: float | None
) -> Scenario:
    """The scenario with more outages of its storage units, and with all its inflows scaled by one factor.

    A unit is out for `outage_rate` of the time, in spells that last `MEAN_OUTAGE_H` on average. The factor is
    log-normal, with a mean of 1 and a standard deviation of `inflow_spread`.
    """
    rng = np.random.default_rng(seed)
    variance = np.log1p((inflow_spread or 0.0) ** 2)
    factor = float(rng.lognormal(-variance / 2, variance**0.5))
    reservoirs = tuple(replace(r, inflow_m3s=r.inflow_m3s * factor) for r in scenario.reservoirs)
    outages = list(scenario.outages)
    if outage_rate:
        for unit in scenario.unit_names:
            outages += [Outage(unit, *spell) for spell in _spells_out(scenario, outage_rate, rng)]
    return replace(scenario, reservoirs=reservoirs, outages=tuple(outages))


def _spells_out(scenario: Scenario, rate: float, rng: np.random.Generator) -> Iterator[tuple[float, float]]:
    """One unit's, from hour to hour. Spells in and out of service alternate, with exponential lengths."""
    is_out, hour = rng.random() < rate, 0.0
    while hour < scenario.hours:
        end_hour = hour + rng.exponential(MEAN_OUTAGE_H * (1 if is_out else (1 - rate) / rate))
        first, end = (round(min(one, scenario.hours) / scenario.step_h) for one in (hour, end_hour))
        if is_out and end > first:
            yield scenario.to_hours(first), scenario.to_hours(end)
        is_out, hour = not is_out, end_hour
