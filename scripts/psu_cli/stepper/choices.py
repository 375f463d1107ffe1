"""What a unit may do in a step, the other units staying as they are. Found by asking the simulator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psu_env.core.layout import RULES, Array
from psu_env.core.tables import new_outcome
from psu_env.core.transition import roll_out
from psu_env.replay.readout import curve_if_running
from psu_env.replay.rollout import Trajectory

_BLOCKS = {"mixed_modes": "mode", "volume_limit": "water", "connection": "connection"}
_RULES_ON_TIME = ("min_run", "min_rest", "reversal", "daily_starts")
_RESOLUTION_MW = 0.01


@dataclass(frozen=True)
class Span:
    """The powers of one mode. With `blocked`, the rule that forbids all that the head would allow."""

    least_mw: float
    most_mw: float
    blocked: str = ""
    zones_mw: tuple[tuple[float, float], ...] = ()  # forbidden, between the least and the most
    breaks: tuple[str, ...] = ()  # the rules on time that this mode would be charged for

    def text(self, mode: str) -> str:
        if self.blocked:
            return f"no {mode}: {self.blocked}"
        ends_mw = np.abs([self.least_mw, *np.ravel(self.zones_mw), self.most_mw]).reshape(-1, 2)
        parts = 1 if self.zones_mw and ends_mw.max() > 100 else 10  # of a MW: whole ones leave room for zones
        return f"{mode}{'*' * bool(self.breaks)} " + "/".join(
            _stretch(low, high, parts) for low, high in ends_mw
        )


def _stretch(least_mw: float, most_mw: float, parts: int) -> str:
    """Rounded inwards, so that a figure that is shown may be typed."""
    low_mw, high_mw = np.ceil((least_mw - 0.001) * parts) / parts, np.floor((most_mw + 0.001) * parts) / parts
    return f"{low_mw:g}-{high_mw:g}" if low_mw < high_mw else f"{most_mw:.6g}"


@dataclass(frozen=True)
class Choices:
    generate: Span | None  # None for a mode that the unit lacks
    pump: Span | None
    barred: str = ""  # why the unit may not run at all
    off_breaks: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        modes = [span.text(mode) for mode, span in (("gen", self.generate), ("pump", self.pump)) if span]
        return self.barred or ", ".join(modes + ["off*"] * bool(self.off_breaks))

    @property
    def charges(self) -> str:
        """What each * stands for."""
        spans = {"generating": self.generate, "pumping": self.pump}
        breaks = {doing: span.breaks for doing, span in spans.items() if span} | {
            "being off": self.off_breaks
        }
        return "; ".join(f"{doing} breaks {' and '.join(rules)}" for doing, rules in breaks.items() if rules)


class StepChoices:
    def __init__(self, trajectory: Trajectory, step: int) -> None:
        self._tables, self._step = trajectory.tables, step
        self._played = trajectory
        self._timed = trajectory.scenario.has_time_rules
        self._states = type(trajectory.states)._make(array[[step, step]] for array in trajectory.states)
        self._outcome = new_outcome(self._tables, 2)
        self._power_mw = trajectory.outcomes.units["power_mw"][step]
        self._commit = trajectory.states.thermal_steps[step + 1 : step + 2] > 0
        self._known: dict[tuple[object, ...], Choices] = {}

    def of(self, index: int) -> Choices:
        tables, unit = self._tables, self._tables.units[index]
        curve, pump_curve = (curve_if_running(self._played, self._step, index, mode) for mode in (1, -1))
        generating_mw = (curve["min_mw"], curve["max_mw"]) if unit["can_generate"] else None
        pumping_mw = (-pump_curve["pump_min_mw"], -pump_curve["pump_max_mw"]) if unit["can_pump"] else None
        if not (unit["scheduled"] and tables.in_service[self._step, index]):
            why = "outage" if unit["scheduled"] else "on standby" if unit["standby"] else "not available"
            generate, pump = (ends_mw and Span(*ends_mw) for ends_mw in (generating_mw, pumping_mw))
            return Choices(generate, pump, f"stays off: {why}")
        # Under rules on time each unit has its own history.
        alike = (unit["first_curve"], self._power_mw[index], index * self._timed)
        if alike not in self._known:
            points = tables.points[curve["first_point"] :][: curve["points"]]
            zones_mw = [(points["x"][at], points["x"][at + 1]) for at in np.flatnonzero(points["forbidden"])]
            self._known[alike] = Choices(
                generating_mw and self._span(index, *generating_mw, zones_mw),
                pumping_mw and self._span(index, *pumping_mw, []),
                off_breaks=self._breaks(index, 0.0),
            )
        return self._known[alike]

    def _span(self, index: int, least_mw: float, most_mw: float, zones_mw: list[tuple[float, float]]) -> Span:
        # The other units may need this one to run, so the powers that fit need not begin at the least.
        inside = (least_mw, most_mw, self._power_mw[index]) if self._power_mw[index] * most_mw > 0 else None
        blocks = {power_mw: self._block(index, power_mw) for power_mw in inside or (least_mw, most_mw)}
        fitting = [power_mw for power_mw, block in blocks.items() if not block]
        if not fitting:
            return Span(least_mw, most_mw, blocks[least_mw])
        least_mw = self._limit(index, min(fitting, key=abs), least_mw)
        most_mw = self._limit(index, max(fitting, key=abs), most_mw)
        for (
            low_mw,
            high_mw,
        ) in zones_mw:  # a request in a zone is moved to its edge, and the edge is what fits
            least_mw, most_mw = (
                (low_mw if mw - low_mw <= high_mw - mw else high_mw) if low_mw < mw < high_mw else mw
                for mw in (least_mw, most_mw)
            )
        within = tuple(zone for zone in zones_mw if least_mw <= zone[0] and zone[1] <= most_mw)
        return Span(least_mw, most_mw, zones_mw=within, breaks=self._breaks(index, most_mw))

    def _limit(self, index: int, fits_mw: float, beyond_mw: float) -> float:
        """The power nearest to `beyond_mw` that still fits."""
        for _ in range(40):
            if abs(beyond_mw - fits_mw) <= _RESOLUTION_MW:
                break
            middle_mw = (fits_mw + beyond_mw) / 2
            fits_mw, beyond_mw = (
                (fits_mw, middle_mw) if self._block(index, middle_mw) else (middle_mw, beyond_mw)
            )
        return fits_mw

    def _block(self, index: int, power_mw: float) -> str:
        return next((_BLOCKS[rule] for rule in self._broken(index, power_mw) if rule in _BLOCKS), "")

    def _breaks(self, index: int, power_mw: float) -> tuple[str, ...]:
        if not self._timed:
            return ()
        broken = self._broken(index, power_mw)
        if broken.count("daily_starts") <= self._broken(index, 0.0).count("daily_starts"):  # not its start
            broken = [rule for rule in broken if rule != "daily_starts"]
        return tuple(rule for rule in _RULES_ON_TIME if rule in broken)

    def _broken(self, index: int, power_mw: float) -> list[str]:
        """The rules that the step breaks with this request, but for those of other units and plants."""
        request_mw: Array = self._power_mw[None].copy()
        request_mw[0, index] = power_mw
        roll_out(self._tables, self._states, self._outcome, request_mw, self._commit)
        totals, own = self._outcome.totals[1], {"unit": index, "plant": self._tables.units["plant"][index]}
        events = self._outcome.events[1, : totals["adjustments"] + totals["violations"]]
        named = [(*RULES[event["rule"]][:2], event["place"]) for event in events]
        return [rule for rule, kind, place in named if own.get(kind, place) == place]
