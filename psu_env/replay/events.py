"""Adjustments and violations, each with its hour, place, rule and reason."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from psu_env.core.layout import FIRST_VIOLATION, RULES, Outcome
from psu_env.scenario import Scenario

_REASONS = {
    "generation_range": "{requested} MW is outside the turbine's range at this head; it {ran}",
    "pump_power": "the pump cannot run at {requested} MW at this head; it {ran}",
    "unavailable": "the unit is not available, and stayed off",
    "forbidden_zone": "{requested} MW is in a forbidden zone of the turbine; it {ran}",
    "mixed_modes": "the plant may not pump and generate together; its net {requested} MW became {allowed} MW",
    "volume_limit": "the units would take it to {requested} Mm³, past its limit of {allowed}, and were cut",
    "must_run": "the unit must run, and stayed on",
    "min_up": "the unit has not served its minimum up time, and stayed on",
    "min_down": "the unit has not served its minimum down time, and stayed off",
    "ramp_down": "the unit's output is too high to stop from; it stayed on, and ramped down",
    "thermal_range": "{requested} MW is outside what the unit can give in this step; it {ran}",
    "outflow_shortfall": "it is empty, and released {allowed} of {requested} m³/s",
    "volume_target": "it ends the hour at {requested} Mm³; the nearest volume on target is {allowed} Mm³",
    "end_volume": "it ends at {requested} Mm³, further from its target of {allowed} Mm³ than the tolerance",
    "balance": "the residual load is {requested} MW; the running units can follow it to {allowed} MW",
    "reserve": "{requested} MW of reserve is required, and {allowed} MW is held",
    "min_run": "the unit left its mode after {requested} h, and must stay in it for {allowed} h",
    "min_rest": "the unit started after {requested} h off, and must rest for {allowed} h",
    "reversal": "the unit reversed after {requested} h off, and must pause for {allowed} h",
    "daily_starts": "this is the plant's start number {requested} of the day, and it may make {allowed}",
    "sold": "the plant's net power is {requested} MW, and {allowed} MW was sold",
    "connection": "the plant's net power is {requested} MW, past its connection's limit of {allowed} MW",
    "reserve_block": "it was asked to hold {requested} MW, and holds {allowed} MW in this block",
    "reserve_room": "it holds {requested} MW of reserve {way}, and could deliver {allowed} MW",
    "plant_total": "no loading of the units was found for {requested} MW; they gave {allowed} MW",
}


@dataclass(frozen=True)
class Violation:
    """A rule that a request broke. An adjustment is one that the simulator put right, free of charge."""

    hour: float  # since the window's start; an int at steps of 60 minutes
    time: str | None
    where: str
    rule: str
    requested: float
    allowed: float
    units: str
    adjustment: bool
    step: int = field(default=0, compare=False, repr=False)

    @property
    def reason(self) -> str:
        if self.rule == "reserve_room":  # reserve down is negative, as the change of power would be
            way = "up" if self.requested > 0 else "down"
            held, deliverable = f"{abs(self.requested):.8g}", f"{abs(self.allowed):.8g}"
            return _REASONS[self.rule].format(requested=held, allowed=deliverable, way=way)
        requested, allowed = f"{self.requested:.8g}", f"{self.allowed:.8g}"
        ran = f"ran at {allowed} MW" if self.allowed else "stayed off"
        return _REASONS[self.rule].format(requested=requested, allowed=allowed, ran=ran)

    def to_dict(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("hour", "time", "where", "rule", "requested", "allowed")
        }


class EventReader:
    """Names the events that the kernel recorded by number."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._places = {
            "unit": scenario.unit_names,
            "plant": tuple(plant.name for plant in scenario.plants),
            "reservoir": tuple(reservoir.name for reservoir in scenario.reservoirs),
            "thermal": scenario.thermal_names,
            "grid": ("grid",),
            "product": scenario.reserve_names,
        }

    def read(self, outcome: Outcome, copy: int, step: int) -> list[Violation]:
        """The events in `outcome`, which `step` of the scenario's window left there."""
        count = outcome.totals["adjustments"][copy] + outcome.totals["violations"][copy]
        if count == 0:
            return []
        hour, time = self._moment(step)
        events = []
        for requested, allowed, code, place in outcome.events[copy, :count].tolist():
            rule, kind, units = RULES[code]
            where, adjustment = self._places[kind][place], code < FIRST_VIOLATION
            events.append(
                Violation(hour, time, where, rule, requested, allowed + 0.0, units, adjustment, step)
            )
        return events

    def unmet_total(self, step: int, plant: int, total_mw: float, loaded_mw: float) -> Violation:
        where = self._places["plant"][plant]
        return Violation(
            *self._moment(step), where, "plant_total", total_mw, loaded_mw + 0.0, "MW", True, step
        )

    def _moment(self, step: int) -> tuple[float, str | None]:
        time = self._scenario.time
        return self._scenario.to_hours(step), None if time is None else time[step].isoformat()
