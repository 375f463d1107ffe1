"""Keep the targets that lie beyond a plan's horizon within reach."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from baselines.problem.window import Problem
from psu_env.scenario import FloatArray, Scenario, Target

# The share of the units' greatest flow that is counted on. The rest allows for a poor head and for the rules
# on time, and leaves a later plan some choice of hours.
COUNTED_ON = 0.7


def volumes_in_reach(scenario: Scenario) -> FloatArray:
    """[step, least or most, reservoir]: volumes at a step's end from which later targets can be met."""
    problem = Problem(scenario)
    plants, lakes = problem.tables.plants, problem.tables.reservoirs
    up_mm3 = COUNTED_ON * problem.up_mm3 * _share(plants["max_import_mw"], problem.pumping_mw)
    down_mm3 = COUNTED_ON * problem.down_mm3 * _share(plants["max_export_mw"], problem.generating_mw)
    rise_mm3 = up_mm3 @ problem.upper + down_mm3 @ problem.lower + problem.river_mm3
    fall_mm3 = down_mm3 @ problem.upper + up_mm3 @ problem.lower - problem.river_mm3
    bands_mm3 = problem.bands()[0]
    low_mm3, high_mm3 = bands_mm3[:, 0].max(axis=0), bands_mm3[:, 1].min(axis=0)
    for step in reversed(range(1, problem.steps)):
        # A limit of the reservoir is no target, and holds without help.
        low = np.where(low_mm3[step] > lakes["min_mm3"], low_mm3[step] - rise_mm3[step], -np.inf)
        high = np.where(high_mm3[step] < lakes["max_mm3"], high_mm3[step] + fall_mm3[step], np.inf)
        own = low_mm3[step - 1].copy(), high_mm3[step - 1].copy()  # a step's own targets come first
        low_mm3[step - 1] = np.minimum(low, lakes["max_mm3"]).clip(*own)
        high_mm3[step - 1] = np.maximum(high, lakes["min_mm3"]).clip(low_mm3[step - 1], own[1])
    return np.stack([low_mm3, high_mm3], axis=1)


def ending_within(window: Scenario, band_mm3: FloatArray) -> Scenario:
    """The window with a target at its end, for each reservoir that the band [least or most] restricts."""
    lakes = []
    for lake, (low_mm3, high_mm3) in zip(window.reservoirs, band_mm3.T.tolist(), strict=True):
        least_mm3 = low_mm3 if low_mm3 > lake.min_mm3 else None
        most_mm3 = high_mm3 if high_mm3 < lake.max_mm3 else None
        if not lake.boundless and (least_mm3, most_mm3) != (None, None):
            lake = replace(lake, targets=(*lake.targets, Target(least_mm3, most_mm3, (window.hours,))))
        lakes.append(lake)
    return replace(window, reservoirs=tuple(lakes))


def _share(limit_mw: FloatArray, most_mw: FloatArray) -> FloatArray:
    return np.minimum(limit_mw, most_mw) / np.where(most_mw > 0, most_mw, 1.0)
