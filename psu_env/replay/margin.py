"""Starts whose levels are a little off, as a gauge's error would leave them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from psu_env.core.tables import build_tables
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Reservoir, Scenario, Target

MOST_CORNERS = 256  # with more than eight reservoirs, so many are drawn
RANDOM_STARTS = 50


class MarginStarts:
    """The starts from which a plan with a level margin must replay clean. The first is the stated one."""

    def __init__(self, scenario: Scenario, margin_m: float, mw_tolerance: float | None = None) -> None:
        self.offsets_m = offsets_within(scenario, margin_m)
        self._scenarios = [started_off(scenario, offsets_m, margin_m) for offsets_m in self.offsets_m]
        self._tables = [build_tables(start, mw_tolerance) for start in self._scenarios]
        for tables in self._tables:
            # On a smooth plant an error in head moves a unit to the next range, whose powers differ a little.
            tables.units["slack_mw"] = tables.units["range_change_mw"] + tables.settings["rounding_mw"]

    def __len__(self) -> int:
        return len(self._scenarios)

    def replay(self, start: int, schedule: Schedule) -> Trajectory:
        return replay(self._scenarios[start], schedule, self._tables[start])

    def replays(self, schedule: Schedule) -> Iterator[Trajectory]:
        return (self.replay(start, schedule) for start in range(len(self)))


def margin_mm3(scenario: Scenario, margin_m: float) -> tuple[FloatArray, FloatArray]:
    """How much less and how much more each reservoir starts with, if its level is off by so much."""
    below_mm3, above_mm3 = (
        np.array(
            [abs(_started_off(lake, offset_m) - lake.initial_mm3) for lake in scenario.reservoirs], float
        )
        for offset_m in (-margin_m, margin_m)
    )
    return below_mm3, above_mm3


def offsets_within(scenario: Scenario, margin_m: float) -> FloatArray:
    """[start, reservoir] in metres: no error, each corner of the margin, then random errors within it."""
    rng, gauged = np.random.default_rng(0), np.array([not r.boundless for r in scenario.reservoirs], bool)
    count = int(gauged.sum())
    if 2**count <= MOST_CORNERS:
        corners = np.array(list(product((-1.0, 1.0), repeat=count)))
    else:
        corners = rng.choice([-1.0, 1.0], (MOST_CORNERS, count))
    shares = np.vstack([np.zeros((1, count)), corners, rng.uniform(-1, 1, (RANDOM_STARTS, count))])
    offsets_m = np.zeros((len(shares), len(gauged)))
    offsets_m[:, gauged] = margin_m * shares
    return offsets_m


def started_off(scenario: Scenario, offsets_m: FloatArray, margin_m: float) -> Scenario:
    """The scenario from levels that are off by so much.

    A fixed plan keeps such an offset to the end. So end targets stay where they were, and they and the
    targets that are a single volume get the margin's volume as further tolerance.
    """
    widths_mm3 = np.maximum(*margin_mm3(scenario, margin_m)).tolist()
    reservoirs = tuple(
        replace(
            lake,
            initial_mm3=_started_off(lake, offset_m),
            end="free" if lake.end_target_mm3 is None else lake.end_target_mm3,
            end_tolerance_mm3=lake.end_tolerance_mm3 + width_mm3,
            targets=tuple(_widened(target, width_mm3) for target in lake.targets),
        )
        for lake, offset_m, width_mm3 in zip(scenario.reservoirs, offsets_m.tolist(), widths_mm3, strict=True)
    )
    return replace(scenario, reservoirs=reservoirs)


def _started_off(lake: Reservoir, offset_m: float) -> float:
    if lake.boundless or offset_m == 0:
        return lake.initial_mm3
    volume_mm3 = float(lake.volume_at(lake.level_at(lake.initial_mm3) + offset_m))
    return min(max(volume_mm3, lake.min_mm3), lake.max_mm3)


def _widened(target: Target, width_mm3: float) -> Target:
    low_mm3, high_mm3 = target.min_mm3, target.max_mm3
    if low_mm3 is None or high_mm3 is None or not (target.is_point or low_mm3 == high_mm3):
        return target
    return replace(target, min_mm3=low_mm3 - width_mm3, max_mm3=high_mm3 + width_mm3)
