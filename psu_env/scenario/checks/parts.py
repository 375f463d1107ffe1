"""The rules that one reservoir or thermal unit keeps, whatever scenario it is in."""

from __future__ import annotations

from itertools import pairwise

from psu_env.scenario import limits
from psu_env.scenario.checks.declarations import field_mistakes
from psu_env.scenario.checks.values import Mistakes, number, numbers, within
from psu_env.scenario.components import Reservoir, Target, ThermalUnit

_VOLUME_SLACK_MM3 = 1e-6  # volumes are compared this closely, so a simulated one can start another scenario


def reservoir_mistakes(reservoir: Reservoir) -> Mistakes:
    yield from list(field_mistakes(reservoir)) or reservoir_contradictions(reservoir)


def thermal_mistakes(unit: ThermalUnit) -> Mistakes:
    yield from list(field_mistakes(unit)) or thermal_contradictions(unit)


def reservoir_contradictions(reservoir: Reservoir) -> Mistakes:
    """Between fields that are each as declared."""
    if reservoir.end_value_per_mm3 and reservoir.end != "free":
        yield 'end_value_per_mm3 takes the place of an end target; set end = "free", or remove it'
    if reservoir.boundless:
        yield from numbers("level_m", reservoir.level_m, 1, 1)
        if reservoir.end != "free" or reservoir.targets or reservoir.end_value_per_mm3:
            yield (
                "with no volumes it is a river or the sea, which has no target and no end value; remove them"
            )
    else:
        shape = list(level_curve_mistakes(reservoir)) or list(volume_limit_mistakes(reservoir))
        yield from shape or _volume_mistakes(reservoir)


def level_curve_mistakes(reservoir: Reservoir) -> Mistakes:
    if shape := [
        *numbers("volume_mm3", reservoir.volume_mm3, 2, limits.LEVEL_POINTS, rising=True),
        *numbers("level_m", reservoir.level_m, 2, limits.LEVEL_POINTS),
    ]:
        yield from shape
        return
    if len(reservoir.level_m) != len(reservoir.volume_mm3):
        yield "level_m and volume_mm3 differ in length; give a level for each volume"
    yield from number("volume_mm3, value 1", reservoir.volume_mm3[0], 0)
    for index, (before, after) in enumerate(pairwise(reservoir.level_m), start=2):
        if after < before:
            yield (
                f"level_m does not rise at value {index} ({before:.10g}, then {after:.10g}); "
                "make each at least as high as the last"
            )
            return


def volume_limit_mistakes(reservoir: Reservoir) -> Mistakes:
    first_mm3, last_mm3 = reservoir.volume_mm3[0], reservoir.volume_mm3[-1]
    low_mm3, high_mm3 = reservoir.min_mm3, reservoir.max_mm3
    if bounds := [
        *number("min_mm3", low_mm3, first_mm3, last_mm3),
        *number("max_mm3", high_mm3, first_mm3, last_mm3),
    ]:
        yield from bounds
    elif low_mm3 >= high_mm3:
        yield f"min_mm3 is {low_mm3:g} and max_mm3 {high_mm3:g}; make min_mm3 the smaller"


def _volume_mistakes(reservoir: Reservoir) -> Mistakes:
    low_mm3, high_mm3 = reservoir.min_mm3, reservoir.max_mm3
    volumes = {"initial_mm3": reservoir.initial_mm3} | (
        {} if isinstance(reservoir.end, str) else {"end": reservoir.end}
    )
    for key, volume_mm3 in volumes.items():
        if any(number(key, volume_mm3, low_mm3 - _VOLUME_SLACK_MM3, high_mm3 + _VOLUME_SLACK_MM3)):
            yield from number(key, volume_mm3, low_mm3, high_mm3)
    for index, target in enumerate(reservoir.targets, start=1):
        yield from within(f"target {index}", _target_mistakes(target, reservoir))


def _target_mistakes(target: Target, reservoir: Reservoir) -> Mistakes:
    band: list[str] = []
    if target.min_mm3 is not None:
        band += number("min_mm3", target.min_mm3, most=reservoir.max_mm3)
    if target.max_mm3 is not None:
        band += number("max_mm3", target.max_mm3, least=reservoir.min_mm3)
    yield from band
    if target.min_mm3 is None and target.max_mm3 is None:
        yield "it sets no volume; give a volume or level, or a lowest or highest one"
    elif (
        not band
        and target.min_mm3 is not None
        and target.max_mm3 is not None
        and target.min_mm3 > target.max_mm3
    ):
        yield f"its lowest volume, {target.min_mm3:g}, is above its highest, {target.max_mm3:g}; swap them"


def thermal_contradictions(unit: ThermalUnit) -> Mistakes:
    """Between fields that are each as declared."""
    if unit.initial_h == 0:
        yield "initial_h is 0; give hours on as a positive number, hours off as a negative one, or nothing"
    yield from _start_cost_mistakes(unit)
    yield from _output_mistakes(unit)
    costs = unit.cost_per_mwh
    if len(unit.mw) != len(costs):
        yield f"it has {len(unit.mw)} values of mw_k and {len(costs)} of cost_k; give them in pairs"
    elif unit.mw[0] < 0 or unit.mw[-1] <= 0:
        yield f"mw_1 is {unit.mw[0]:g}; give zero or more, and a last mw_k above zero"
    else:
        for k in range(2, len(costs)):
            if costs[k] < costs[k - 1]:
                yield (
                    f"cost_{k + 1} is {costs[k]:g}, below cost_{k}, {costs[k - 1]:g}; "
                    "from step 2 on, give costs that do not fall"
                )


def _start_cost_mistakes(unit: ThermalUnit) -> Mistakes:
    costs = unit.startup_costs
    if len(costs) != len(unit.startup_after_h):
        yield (
            f"it has {len(costs)} values of startup_cost_k and {len(unit.startup_after_h)} of "
            "startup_after_h_k; give them in pairs"
        )
    if costs and unit.startup_cost:
        yield "it has both startup_cost and startup_cost_1; give one of them, and blank the other"
    for k, (warmer, colder) in enumerate(pairwise(costs), start=1):
        if colder < warmer:
            yield (
                f"startup_cost_{k + 1} is {colder:g}, below startup_cost_{k}, {warmer:g}; "
                "give costs that do not fall with the time off"
            )


def _output_mistakes(unit: ThermalUnit) -> Mistakes:
    min_mw, max_mw = unit.mw[0], unit.mw[-1]
    for key, verb, limit_mw in (("start_mw", "start", unit.start_mw), ("stop_mw", "stop", unit.stop_mw)):
        if limit_mw is not None and limit_mw < min_mw:
            yield f"{key} is {limit_mw:g}, so it could never {verb}; give at least mw_1, {min_mw:g}"
    if unit.initial_mw is None:
        return
    was_on = unit.initial_mw != 0 if unit.initial_h is None else unit.initial_h > 0
    if was_on and not min_mw <= unit.initial_mw <= max_mw:
        yield f"it was on, and initial_mw is {unit.initial_mw:g}; give {min_mw:g} to {max_mw:g}, or nothing"
    elif not was_on and unit.initial_mw != 0:
        yield f"initial_h says that it was off, and initial_mw is {unit.initial_mw:g}; give 0, or nothing"
