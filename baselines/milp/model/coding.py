"""From a replayed schedule to the model's variables, and back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from baselines.problem.edges import unmoved
from baselines.problem.window import Group, Problem
from psu_env.core.layout import NO_HISTORY, Array
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

ROUNDING = 1e-9


def encode(problem: Problem, trajectory: Trajectory) -> dict[str, Array]:
    """Every whole-number variable and the units' outputs, by name. The rest follow from them."""
    states, flows, curves = trajectory.states, trajectory.outcomes.flows, problem.group_curves
    power_mw, ranges = trajectory.outcomes.units["power_mw"], states.heads["range_index"][:-1]
    in_range = ranges[..., None] == np.arange(problem.ranges)
    volume_mm3, reservoirs = states.stores["volume_mm3"][1:], problem.tables.reservoirs
    values: dict[str, Array] = {
        "in_range": in_range,
        "on": states.thermal_steps[1:] > 0,
        "piece_entered": volume_mm3[..., None] > problem.level_pieces[0],
        "full": (flows["spill_mm3"] > 0) & (volume_mm3 >= reservoirs["max_mm3"] - ROUNDING),
        "empty": (flows["shortfall_mm3"] > 0) & (volume_mm3 <= reservoirs["min_mm3"] + ROUNDING),
        "unmoved": unmoved(problem, trajectory),
    }
    by_group: dict[str, list[Array]] = {}
    for index, group in enumerate(problem.groups):
        unit_mw, k = power_mw[:, group.units], ranges[:, group.plant]
        segment_mw = curves.segment_mw[index, k][:, None]
        start_mw = curves.min_mw[index, k][:, None, None] + segment_mw.cumsum(axis=2) - segment_mw
        filled = (
            ((unit_mw[..., None] - start_mw) / np.where(segment_mw > 0, segment_mw, np.inf))
            .clip(0, 1)
            .sum(axis=1)
        )
        span_mw = (curves.pump_max_mw - curves.pump_min_mw)[index, k]
        extra_mw = (-unit_mw - curves.pump_min_mw[index, k][:, None]).clip(0).sum(axis=1)
        own = {
            "generating": (unit_mw > 0).sum(axis=1),
            "pumping": (unit_mw < 0).sum(axis=1),
            "sped_up": extra_mw / np.where(span_mw > 0, span_mw, np.inf),
            "filled": filled,
            "reached": np.floor(np.roll(filled, 1, axis=1) + ROUNDING),
        }
        for name, value in own.items():
            by_group.setdefault(name, []).append(
                np.einsum("hk,h...->hk...", in_range[:, group.plant] * 1.0, value)
            )
        modes = np.vstack([problem.initial_modes, states.modes[1:]])[:, group.units]
        for name, mode in (("pump_starts", -1), ("turbine_starts", 1)):
            started = (modes[1:] == mode) & ~np.isin(modes[:-1], (mode, NO_HISTORY))
            by_group.setdefault(name, []).append(started.sum(axis=1))
    values |= {name: np.stack(parts, axis=1) for name, parts in by_group.items()}
    if problem.groups:
        values["generates"] = values["generating"].sum(axis=2) @ problem.group_in_plant > 0
    return values


def decode(problem: Problem, values: Mapping[str, FloatArray]) -> Schedule:
    """Share each group's output among its units: unit i takes what is left of a segment after i full ones."""
    curves, hour = problem.group_curves, np.arange(problem.steps)
    storage_mw = np.zeros(problem.available.shape)
    for index, group in enumerate(problem.groups):
        k = values["in_range"][:, group.plant].argmax(axis=1)
        generating, pumping = (
            values[name][hour, index, k].round().astype(int) for name in ("generating", "pumping")
        )
        modes = _assign(problem, group, generating, pumping)
        rank = (modes > 0).cumsum(axis=1) - 1
        shares = (values["filled"][hour, index, k][:, None] - rank[..., None]).clip(0, 1)
        turbine_mw = curves.min_mw[index, k][:, None] + (shares * curves.segment_mw[index, k][:, None]).sum(
            axis=2
        )
        pump_mw = curves.pump_min_mw[index, k]
        if "sped_up" in values:
            speed = (values["sped_up"][hour, index, k] / np.maximum(pumping, 1)).clip(0, 1)
            pump_mw = pump_mw + speed * (curves.pump_max_mw[index, k] - pump_mw)
        storage_mw[:, group.units] = turbine_mw * (modes > 0) - pump_mw[:, None] * (modes < 0)
    return Schedule.of(problem.scenario, storage_mw, values["on"] > 0.5 if "on" in values else None)


def _assign(problem: Problem, group: Group, generating: Array, pumping: Array) -> Array:
    """[hour, unit of the group]: each one's mode, with no needless start."""
    modes = np.zeros((problem.steps, len(group.units)), np.int8)
    before = problem.initial_modes[group.units]
    for hour, available in enumerate(problem.available[:, group.units]):
        now, wanted = modes[hour], ((1, generating[hour]), (-1, pumping[hour]))
        for mode, count in wanted:
            now[np.flatnonzero(available & (before == mode))[:count]] = mode
        for mode, count in wanted:
            now[np.flatnonzero(available & (now == 0))[: count - (now == mode).sum()]] = mode
        before = now
    return modes
