"""Adjustments and violations, each with its hour, place, rule and reason."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from psu_env.core.layout import FIRST_VIOLATION, RULES, Outcome
from psu_env.scenario import Scenario

_REASONS = {
    "generation_range": "{requested} MW is outside the turbine's range at this head; it {ran}",
    "pump_power": "the pump cannot run at {requested} MW at this head; it {ran}",
    "unavailable": "the unit is not available, and stayed off",
    "mixed_modes": "the plant may not pump and generate together; its net {requested} MW became {allowed} MW",
    "volume_limit": "the units would take it to {requested} Mm³, past its limit of {allowed}, and were cut",
    "must_run": "the unit must run, and stayed on",
    "min_up": "the unit has not served its minimum up time, and stayed on",
    "min_down": "the unit has not served its minimum down time, and stayed off",
    "outflow_shortfall": "it is empty, and released {allowed} of {requested} m³/s",
    "volume_target": "it ends the hour at {requested} Mm³; the nearest volume on target is {allowed} Mm³",
    "end_volume": "it ends at {requested} Mm³, further from its target of {allowed} Mm³ than the tolerance",
    "balance": "the residual load is {requested} MW; the running units can follow it to {allowed} MW",
    "reserve": "{requested} MW of reserve is required, and {allowed} MW is held",
}


@dataclass(frozen=True)
class Violation:
    """A rule that a request broke. An adjustment is one that the simulator put right, free of charge."""

    hour: int
    time: str | None
    where: str
    rule: str
    requested: float
    allowed: float
    units: str
    adjustment: bool

    @property
    def reason(self) -> str:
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
        }

    def read(self, outcome: Outcome, copy: int, hour: int) -> list[Violation]:
        """The events in `outcome`, which `hour` of the scenario's window left there."""
        count = outcome.totals["adjustments"][copy] + outcome.totals["violations"][copy]
        if count == 0:
            return []
        time = None if self._scenario.time is None else self._scenario.time[hour].isoformat()
        events = []
        for requested, allowed, code, place in outcome.events[copy, :count].tolist():
            rule, kind, units = RULES[code]
            where = self._places[kind][place]
            events.append(
                Violation(hour, time, where, rule, requested, allowed + 0.0, units, code < FIRST_VIOLATION)
            )
        return events
