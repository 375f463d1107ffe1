"""The head that a plant's units really work at, and their curves at that head.

A plant's own flow lowers the turbines' head and raises the pumps', in two ways. It moves the levels during
the step, and it loses head in the tunnel that the units share. The head that is left, as a mean over the
step, is the *net head*.

Both effects depend on the flow of the whole plant. If they were kept exactly, a unit's water would depend on
every other unit's power. So each point of a unit's curve is worked out as if all the running units were
loaded as heavily as that one. The curve then depends only on the head range at the step's start and on how
many units run, which is the plant's *flow class*. That is exact for equal loads, and cautious for unequal
ones. Turbines and pumps are counted apart, so a plant that runs both at once is also judged cautiously.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psu_env.scenario.components import MM3_PER_M3S_HOUR, Plant, Reservoir, UnitType
from psu_env.scenario.contents import ScenarioContents
from psu_env.scenario.fields import FloatArray

MOST_FLOW_CLASSES = 12  # each one multiplies the curves that the model holds
SAME_HEAD = 0.0005  # flows whose net heads differ by less than this share of the head are one class
SAME_SIZE = 0.05  # of the largest unit's flow: the error that is allowed in rounding a unit's weight
# A range rounds the head, and an optimiser seeks the side of each range where the rounding flatters it. So a
# turbine's step is taken to start this share of the range's width below the middle, and a pump's above it.
RANGE_CAUTION = 0.1
_ITERATIONS = 12  # of the flow that sets the head that sets the flow; each gains a digit or two
_MOMENTS = (np.arange(8) + 0.5) / 8  # of a step, over which the head is averaged


@dataclass(frozen=True)
class NetHeadType(UnitType):
    """A type of unit with its figures at the net head, for one flow of its plant."""

    pump_min_m3_per_mwh: tuple[float, ...] = ()  # at the least draw, where the net head is lower


class FlowClasses(NamedTuple):
    """Each running unit adds its weight. Class c holds the sums above c × `width`, up to (c + 1) × `width`.

    Like units have the weight 1, so with a width of 1 class 0 is one unit running, class 1 is two, and so on.
    """

    weights: tuple[int, ...]  # for each type of unit, in proportion to its flow; 0 if there is one class
    width: int
    classes: int


def flow_classes(scenario: ScenarioContents, plant: Plant) -> FlowClasses:
    """As many classes as make a difference to the head. They do not depend on the starting state."""
    if plant.has_net_head:
        weights = _weights(plant)
        total = max(_total(plant, weights, sign) for sign in (1, -1))
        start_m = range_heads_m(plant)
        shift = max(
            np.abs(
                net_head_m(scenario, plant, start_m, sign * full_flow_m3s(plant, sign)) / start_m - 1
            ).max()
            for sign in (1, -1)
        )
        alike = 1 + int(SAME_HEAD * total / max(shift, SAME_HEAD / 2))
        width = max(alike, math.ceil(total / MOST_FLOW_CLASSES))
        if width < total:
            return FlowClasses(weights, width, math.ceil(total / width))
    return FlowClasses((0,) * len(plant.unit_types), 1, 1)


def net_head_m(scenario: ScenarioContents, plant: Plant, start_m: Any, flow_m3s: Any) -> FloatArray:
    """The net head of a step that starts at `start_m`, at the plant's flow; pumping is negative."""
    start_m, flow_m3s = np.broadcast_arrays(start_m, flow_m3s)
    head_m = start_m
    if plant.has_mean_head and scenario.fixed_range is None:
        lifted_mm3, heads_m = _head_curve(scenario, plant)
        moved_mm3 = np.multiply.outer(flow_m3s * MM3_PER_M3S_HOUR * scenario.step_h, _MOMENTS)
        if heads_m[-1] > heads_m[0]:
            at_start_mm3 = _extended(start_m, heads_m, lifted_mm3)
            head_m = _extended(at_start_mm3[..., None] - moved_mm3, lifted_mm3, heads_m).mean(axis=-1)
    return head_m - plant.waterway_loss_s2_m5 * flow_m3s * np.abs(flow_m3s)


def range_heads_m(plant: Plant) -> FloatArray:
    """The head that each range of a smooth plant stands for: its middle, or an outer measured head."""
    edges_m = np.array(plant.head_edges_m)
    lowest_m, highest_m = edges_m.min(initial=plant.heads_m[0]), edges_m.max(initial=plant.heads_m[-1])
    return np.hstack([lowest_m, (edges_m[1:] + edges_m[:-1]) / 2, highest_m])[: plant.ranges]


def types_by_class(scenario: ScenarioContents, plant: Plant) -> list[list[UnitType]]:
    """[type][flow class]: each type of unit, with the curves that it has at its net head in each range."""
    if not plant.has_net_head:
        return [[kind] for kind in plant.unit_types]
    weights, width, classes = flow_classes(scenario, plant)
    flows_m3s = {}  # of the plant at full load, at the top of each class
    for sign in (1, -1):
        total = _total(plant, weights, sign)
        shares = np.minimum(width * np.arange(1, classes + 1) / total, 1.0) if total else np.ones(classes)
        flows_m3s[sign] = shares * full_flow_m3s(plant, sign)
    return [at_net_head(scenario, plant, kind, flows_m3s[1], flows_m3s[-1]) for kind in plant.unit_types]


def at_net_head(
    scenario: ScenarioContents, plant: Plant, kind: UnitType, turbines_m3s: FloatArray, pumps_m3s: FloatArray
) -> list[UnitType]:
    """The type as it works beside other units, for each of some full-load flows of all that run."""
    middle_m, caution_m = range_heads_m(plant), np.zeros(plant.ranges)
    caution_m[1:-1] = RANGE_CAUTION * np.diff(plant.head_edges_m) * plant.has_mean_head

    def at(heads_m: FloatArray, by_range: Any) -> FloatArray:
        """[flow, range, point] from [range, point]. Beyond the measured heads the nearest holds."""
        columns = np.reshape(by_range, (plant.ranges, -1)).T
        return np.stack([np.interp(heads_m[..., j], middle_m, own) for j, own in enumerate(columns)], axis=-1)

    def settled_m(unit_m3s: Any, together_m3s: FloatArray, sign: int) -> FloatArray:
        """[flow, range, point]: the net head at each point, whose flow itself depends on that head."""
        start_m, unit_m3s = middle_m - sign * caution_m, np.reshape(unit_m3s, (plant.ranges, -1))
        units = np.maximum(together_m3s / unit_flow_m3s(kind, sign), 1.0)[:, None, None]
        heads_m = np.broadcast_to(start_m[:, None], (len(units), *unit_m3s.shape))
        for _ in range(_ITERATIONS):
            heads_m = net_head_m(scenario, plant, start_m[:, None], sign * units * at(heads_m, unit_m3s))
        return heads_m

    changed: dict[str, FloatArray] = {}
    if kind.can_generate:
        heads_m = settled_m(kind.discharge_m3s, turbines_m3s, 1)
        changed |= {key: at(heads_m, getattr(kind, key)) for key in ("discharge_m3s", "power_mw")}
    if kind.can_pump:
        m3s_per_mw = np.divide(kind.pump_m3_per_mwh, 3600)
        heads_m = settled_m(m3s_per_mw * kind.pump_mw, pumps_m3s, -1)
        changed |= {key: at(heads_m, getattr(kind, key))[..., 0] for key in ("pump_mw", "pump_m3_per_mwh")}
        if kind.pump_min_mw is not None:
            heads_m = settled_m(m3s_per_mw * kind.pump_min_mw, pumps_m3s, -1)
            changed["pump_min_mw"] = np.minimum(at(heads_m, kind.pump_min_mw)[..., 0], changed["pump_mw"])
            changed["pump_min_m3_per_mwh"] = at(heads_m, kind.pump_m3_per_mwh)[..., 0]
    return [
        NetHeadType(**vars(kind) | {key: values[index].tolist() for key, values in changed.items()})
        for index in range(len(turbines_m3s))
    ]


def _head_curve(scenario: ScenarioContents, plant: Plant) -> tuple[FloatArray, FloatArray]:
    """The corners of the head against the water lifted, counted from both reservoirs being half full.

    How fast the head moves depends on both volumes, and a range knows only the head. So one typical pair of
    volumes stands for each head. With a river at either end, or straight level curves, that is exact.
    """
    upper, lower = (
        scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower)
    )
    upper_mm3, upper_m = _around_half_full(upper)
    lower_mm3, lower_m = _around_half_full(lower)
    lifted_mm3 = np.union1d(upper_mm3, -lower_mm3)
    lifted_mm3 = lifted_mm3[np.diff(lifted_mm3, prepend=-np.inf) > 1e-9 * np.ptp(lifted_mm3)]
    return lifted_mm3, _extended(lifted_mm3, upper_mm3, upper_m) - _extended(-lifted_mm3, lower_mm3, lower_m)


def _around_half_full(lake: Reservoir) -> tuple[FloatArray, FloatArray]:
    if lake.boundless:
        return np.array([-1.0, 1.0]), np.repeat(lake.level_m, 2)
    return np.array(lake.volume_mm3) - (lake.min_mm3 + lake.max_mm3) / 2, np.array(lake.level_m)


def _extended(x: FloatArray, xs: FloatArray, ys: FloatArray) -> FloatArray:
    """Linear interpolation, with the first and last segments carried on beyond the ends.

    A level curve may end flat, which makes its inverse end upright. Nothing is carried on there.
    """
    first, last = ((ys[b] - ys[a]) / (xs[b] - xs[a]) if xs[b] > xs[a] else 0.0 for a, b in ((0, 1), (-2, -1)))
    return np.interp(x, xs, ys) + np.minimum(x - xs[0], 0.0) * first + np.maximum(x - xs[-1], 0.0) * last


def unit_flow_m3s(kind: UnitType, sign: int) -> float:
    """A turbine's (sign 1) or a pump's (-1) flow at full load, as a mean over the heads; 0 if it has none."""
    if sign > 0:
        return float(np.mean([flows[-1] for flows in kind.discharge_m3s] or 0.0))
    return float(np.mean(np.multiply(kind.pump_mw, kind.pump_m3_per_mwh))) / 3600 if kind.can_pump else 0.0


def full_flow_m3s(plant: Plant, sign: int) -> float:
    """The flow of all its turbines (sign 1) or pumps (-1) at full load."""
    return sum(kind.count * unit_flow_m3s(kind, sign) for kind in plant.unit_types)


def _total(plant: Plant, weights: tuple[int, ...], sign: int) -> int:
    """The weight of all the units that can generate (sign 1) or pump (-1)."""
    kinds = zip(plant.unit_types, weights, strict=True)
    return sum(kind.count * weight for kind, weight in kinds if unit_flow_m3s(kind, sign))


def _weights(plant: Plant) -> tuple[int, ...]:
    """The smallest integers that are about in proportion to the types' flows."""
    flows_m3s = np.array([[unit_flow_m3s(kind, sign) for kind in plant.unit_types] for sign in (1, -1)])
    turbine, pump = flows_m3s / np.maximum(flows_m3s.max(axis=1, keepdims=True), 1e-300)
    sizes = np.where(turbine > 0, turbine, pump)
    for largest in range(1, round(0.5 / SAME_SIZE) + 1):
        weights = np.maximum(np.rint(largest * sizes), 1)
        if np.abs(weights / largest - sizes).max() <= SAME_SIZE:
            break
    return tuple(weights.astype(int).tolist())
