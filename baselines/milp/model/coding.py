"""From a replayed schedule to the model's variables, and back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from baselines.milp.model.corridor import every_range
from baselines.milp.model.frame import MODES
from baselines.milp.model.head import unmoved
from baselines.milp.model.history import SIGNS
from baselines.milp.model.levels import reachable_levels
from baselines.milp.model.position import sides_of
from baselines.milp.model.ramps import blocks_of_units
from baselines.milp.model.reserve import decode_reserve, encode_reserve
from baselines.problem.window import GroupCurves, Problem
from psu_env.core.layout import Array
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.replay.unit_order import hand_out_schedule
from psu_env.scenario import FloatArray

ROUNDING = 1e-9  # of a unit's share of a segment
_BY_CLASS = {"generating": ("filled", "reached"), "pumping": ("sped_up",)}


def encode(problem: Problem, trajectory: Trajectory, corridor: Array | None = None) -> dict[str, Array]:
    """Every whole-number variable and the units' outputs, by name. The rest follow from them."""
    states, flows, reservoirs = trajectory.states, trajectory.outcomes.flows, problem.tables.reservoirs
    ranges, volume_mm3 = states.heads["range_index"][:-1], states.stores["volume_mm3"][1:]
    in_range = ranges[..., None] == (every_range(problem) if corridor is None else corridor)
    rounding_mm3 = 1e-3 * problem.tables.settings["volume_tolerance_mm3"][0]
    values: dict[str, Array] = {
        "in_range": in_range,
        "thermal_on": states.thermal_steps[1:] > 0,
        "piece_entered": volume_mm3[..., None] > reachable_levels(problem).start_mm3,
        "full": (flows["spill_mm3"] > 0) & (volume_mm3 >= reservoirs["max_mm3"] - rounding_mm3),
        "empty": (flows["shortfall_mm3"] > 0) & (volume_mm3 <= reservoirs["min_mm3"] + rounding_mm3),
        "unmoved": unmoved(problem, trajectory),
        **encode_reserve(problem, trajectory, in_range),
    }
    values |= sides_of(problem, trajectory.outcomes.units["power_mw"])
    if not problem.groups:
        return values
    power_mw = trajectory.outcomes.units["power_mw"]
    classes = problem.flow_class_of(power_mw)
    curves = _curves_at(problem, ranges, classes)
    by_unit = _unit_values(problem, power_mw, curves)
    values |= {
        name: np.stack([value[:, group.units].sum(axis=1) for group in problem.groups], axis=1)
        for name, value in by_unit.items()
    }
    values["generating"], values["pumping"] = np.moveaxis(values["running"], 2, 0)
    values["generates"] = values["generating"] @ problem.group_in_plant > 0
    values["plant_runs"] = values["running"].sum(axis=2) @ problem.group_in_plant > 0
    # As many units count as having reached a segment as could, which leaves a polish the most room.
    entered = np.floor(np.roll(values["filled"], 1, axis=2) + ROUNDING)
    values["reached"] = np.where(curves.forbidden, values["filled"].round(), entered)
    runs = np.einsum("hgm,gp->hpm", values["running"], problem.group_in_plant) > 0
    values["in_flow_class"] = (classes[..., None] == np.arange(problem.flow_classes)) & runs[..., None]
    for side, mode in enumerate(MODES):
        values[f"{mode}_in_class"] = values[mode]
        for name in (f"{mode}_in_class", *_BY_CLASS[mode]):
            in_class = 1.0 * values["in_flow_class"][:, problem.group_plant, side]
            values[name] = np.einsum("hgc,hg...->hgc...", in_class, values[name])
    for name in (*MODES, "generating_in_class", "pumping_in_class", "sped_up", "filled", "reached"):
        values[name] = np.einsum("hgk,hg...->hgk...", 1.0 * in_range[:, problem.group_plant], values[name])
    return values


def decode(problem: Problem, values: Mapping[str, FloatArray], corridor: Array | None = None) -> Schedule:
    """A solution's schedule, with the thermal units' MW if ramps or a user's constraints decide them."""
    schedule = _decode_units(problem, values, corridor)
    if not (problem.scenario.has_ramps or "thermal_mw" in values):
        return schedule
    above_mw = values["block_mw"] @ blocks_of_units(problem) if "block_mw" in values else 0.0
    return schedule.with_thermal_mw((values["thermal_on"] > 0.5) * (problem.thermal["min_mw"] + above_mw))


def _decode_units(problem: Problem, values: Mapping[str, FloatArray], corridor: Array | None) -> Schedule:
    """Share each group's output among its units: unit i takes what is left of a segment after i full ones."""
    storage_mw, thermal_on = (
        np.zeros(problem.available.shape),
        values["thermal_on"] > 0.5 if "thermal_on" in values else None,
    )
    reserve_mw = decode_reserve(problem, values["product_mw"]) if "product_mw" in values else None
    if not problem.groups:
        return Schedule.of(problem.scenario, storage_mw, thermal_on, reserve_mw)
    slots = values["in_range"].argmax(axis=2)
    classes = np.zeros((*slots.shape, len(MODES)), np.int64)
    if "in_flow_class" in values:
        classes = values["in_flow_class"].argmax(axis=3)
    curves = _curves_at(problem, ranges_of(values, corridor), classes)
    chosen = np.arange(problem.steps)[:, None], np.arange(len(problem.groups)), slots[:, problem.group_plant]
    counts = np.stack([values[mode][chosen] for mode in MODES], axis=2).round().astype(np.int64)
    filled = values["filled"][(*chosen, classes[:, problem.group_plant, 0])]
    filled = np.where(curves.forbidden, filled.round(), filled)
    pump_mw = curves.pump_min_mw
    if "sped_up" in values:
        sped_up = values["sped_up"][(*chosen, classes[:, problem.group_plant, 1])]
        speed = (sped_up / np.maximum(counts[..., 1], 1)).clip(0, 1)
        pump_mw = pump_mw + speed * (curves.pump_max_mw - pump_mw)
    group_of = np.full(storage_mw.shape[1], -1)
    for index, group in enumerate(problem.groups):
        group_of[group.units] = index
        rank = np.arange(len(group.units))  # the turbines are listed first, and then the pumps
        generates = rank < counts[:, index, :1]
        pumps = ~generates & (rank < counts[:, index].sum(axis=1, keepdims=True))
        shares = (filled[:, index, None] - rank[:, None]).clip(0, 1)
        turbine_mw = curves.min_mw[:, index, None] + (shares * curves.segment_mw[:, index, None]).sum(axis=2)
        storage_mw[:, group.units] = turbine_mw * generates - pump_mw[:, index, None] * pumps
    return Schedule.of(
        problem.scenario, hand_out_schedule(problem.tables, group_of, storage_mw), thermal_on, reserve_mw
    )


def ranges_of(values: Mapping[str, FloatArray], corridor: Array | None = None) -> Array:
    """[step, plant]: the head ranges of a solution."""
    slots = values["in_range"].argmax(axis=2)
    return slots if corridor is None else np.take_along_axis(corridor, slots[..., None], axis=2)[..., 0]


def _curves_at(problem: Problem, ranges: Array, classes: Array) -> GroupCurves:
    """By [step, group], in the ranges [step, plant] and the flow classes [step, plant, mode]."""
    at = np.arange(len(problem.groups)), ranges[:, problem.group_plant]
    return GroupCurves._make(
        values[(*at, classes[:, problem.group_plant, int(name.startswith("pump"))])]
        for name, values in problem.group_curves._asdict().items()
    )


def _unit_values(problem: Problem, power_mw: FloatArray, by_group: GroupCurves) -> dict[str, Array]:
    """[step, unit, ...]: what each unit adds to its group's variables."""
    group_of = np.zeros(power_mw.shape[1], np.int64)
    for index, group in enumerate(problem.groups):
        group_of[group.units] = index
    curves = GroupCurves(*(values[:, group_of] for values in by_group))
    start_mw = curves.min_mw[..., None] + curves.segment_mw.cumsum(axis=2) - curves.segment_mw
    running = np.sign(power_mw)[..., None] == SIGNS
    before = np.concatenate([problem.tables.units["initial_mode"][None, :, None] == SIGNS, running[:-1]])
    return {
        "running": running,
        "starts": running & ~before,
        "filled": _share(power_mw[..., None] - start_mw, curves.segment_mw),
        "sped_up": _share(-power_mw - curves.pump_min_mw, curves.pump_max_mw - curves.pump_min_mw),
    }


def _share(part_mw: FloatArray, whole_mw: FloatArray) -> FloatArray:
    return (part_mw / np.where(whole_mw > 0, whole_mw, np.inf)).clip(0, 1)
