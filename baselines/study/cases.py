"""Which cases a study has. On the paper's plants they are the 48 of its Table VIII."""

from __future__ import annotations

from dataclasses import dataclass, replace

from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Reserve, Scenario

FEW_POINTS = 3
LADDER_UNITS = 4  # units are added to each plant one at a time up to here, then all at once
STANDBY_SHARE = 0.4  # the paper's Fig. 5 keeps four units of ten


@dataclass(frozen=True)
class Case:
    points: tuple[int, ...]
    head: int | None  # the fixed range, or None where the head varies
    units: tuple[int, ...]

    def of(self, scenario: Scenario) -> Scenario:
        points = scenario.points if self.points == all_points(scenario) else self.points
        return replace(scenario.with_units(self.units), fixed_range=self.head, points=points)

    def lies_within(self, other: Case) -> bool:
        """Whether every schedule of this case is a schedule of the other."""
        fewer_units = all(own <= others for own, others in zip(self.units, other.units, strict=True))
        return self.head == other.head and set(self.points) <= set(other.points) and fewer_units


def all_points(scenario: Scenario) -> tuple[int, ...]:
    return scenario.points or tuple(range(1, max(_curve_lengths(scenario), default=0) + 1))


def list_cases(scenario: Scenario) -> list[Case]:
    """The scenario's own choices set the largest case; a fixed range of its own is the only one tried."""
    full = all_points(scenario)
    few = tuple(point for point in full[:FEW_POINTS] if point <= min(_curve_lengths(scenario)))
    ranges = [plant.ranges for plant in scenario.plants]
    # The narrow ranges of smooth curves are no model of a plant that anyone would plan on.
    each = [] if any(plant.smooth for plant in scenario.plants) else range(1, min(ranges) + 1)
    fixed = each if scenario.fixed_range is None else [scenario.fixed_range]
    most = [plant.scheduled_units for plant in scenario.plants]
    ladder = [tuple(min(step, count) for count in most) for step in (*range(LADDER_UNITS + 1), max(most))]
    return [
        Case(points, head, units)
        for points in dict.fromkeys([full, few])
        for head in (None, *(fixed if max(ranges) > 1 else ()))
        for units in dict.fromkeys(ladder)
    ]


def idle_is_free(scenario: Scenario) -> bool:
    """Whether plants that never run leave the cost as it is without them: no missed target, no standby."""
    if scenario.reserve is not None and any(plant.units_standing_by for plant in scenario.plants):
        return False
    water_only = replace(
        scenario, grid="market", reserve=None, renewables=0.0, curtailment_per_mwh=0.0, forecast=None
    )
    return not replay(water_only, Schedule.idle(water_only)).outcomes.totals["cost"].any()


def reserve_cases(scenario: Scenario) -> dict[str, Scenario]:
    """Without reserve, with it, and with some units on standby. A market needs a reserve of its own."""
    if scenario.reserve is None and scenario.grid == "market":
        return {}
    reserve = scenario.reserve or Reserve(max(unit.mw[-1] for unit in scenario.fleet))
    declared = any(plant.units_standing_by for plant in scenario.plants)
    scheduled, standing_by = [], []
    for plant in scenario.plants:
        units = plant.scheduled_units + plant.units_standing_by
        standby = plant.units_standing_by if declared else round(STANDBY_SHARE * units)
        scheduled.append(replace(plant, available_units=units, standby_units=0))
        # Standby is counted from the plant's last unit, so it also takes in those that are not available.
        standing_by.append(replace(plant, available_units=units, standby_units=plant.units - units + standby))
    base = replace(scenario, fixed_range=None, plants=tuple(scheduled))
    return {
        "no reserve": replace(base, reserve=None),
        "reserve": replace(base, reserve=reserve),
        "reserve with standby": replace(base, reserve=reserve, plants=tuple(standing_by)),
    }


def _curve_lengths(scenario: Scenario) -> list[int]:
    return [len(curve) for plant in scenario.plants for kind in plant.unit_types for curve in kind.power_mw]
