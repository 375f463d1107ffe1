"""What a unit may do in an hour, the other units staying as they are. Found by asking the simulator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psu_env.core.layout import MIXED_MODES, VOLUME_LIMIT, Array
from psu_env.core.tables import new_outcome
from psu_env.core.transition import roll_out
from psu_env.replay.rollout import Trajectory

_BLOCKS = {MIXED_MODES: "mode", VOLUME_LIMIT: "water"}
_RESOLUTION_MW = 0.01


@dataclass(frozen=True)
class Span:
    """The powers of one mode. With `blocked`, the rule that forbids all that the head would allow."""

    least_mw: float
    most_mw: float
    blocked: str = ""

    def text(self, mode: str) -> str:
        if self.blocked:
            return f"no {mode}: {self.blocked}"
        # Rounded inwards, so that a figure that is shown may be typed.
        least_mw, most_mw = (
            np.ceil(abs(self.least_mw) * 10 - 0.01) / 10,
            np.floor(abs(self.most_mw) * 10 + 0.01) / 10,
        )
        return f"{mode} {least_mw:g}-{most_mw:g}" if least_mw < most_mw else f"{mode} {abs(self.most_mw):.6g}"


@dataclass(frozen=True)
class Choices:
    generate: Span
    pump: Span
    barred: str = ""  # why the unit may not run at all

    @property
    def text(self) -> str:
        return self.barred or f"{self.generate.text('gen')}, {self.pump.text('pump')}"


class HourChoices:
    def __init__(self, trajectory: Trajectory, hour: int) -> None:
        self._tables, self._hour = trajectory.tables, hour
        self._states = type(trajectory.states)(*(array[[hour, hour]] for array in trajectory.states))
        self._outcome = new_outcome(self._tables, 2)
        self._power_mw = trajectory.outcomes.units["power_mw"][hour]
        self._commit = trajectory.states.thermal_steps[hour + 1 : hour + 2] > 0
        self._known: dict[tuple[int, float], tuple[Span, Span]] = {}

    def of(self, index: int) -> Choices:
        tables, unit = self._tables, self._tables.units[index]
        curve_index = int(unit["first_curve"] + self._states.heads["range_index"][0, unit["plant"]])
        curve = tables.curves[curve_index]
        ends_mw = (curve["min_mw"], curve["max_mw"]), (-curve["pump_min_mw"], -curve["pump_max_mw"])
        if not (unit["scheduled"] and tables.in_service[self._hour, index]):
            why = "outage" if unit["scheduled"] else "on standby" if unit["standby"] else "not available"
            return Choices(Span(*ends_mw[0]), Span(*ends_mw[1]), f"stays off: {why}")
        alike = (curve_index, self._power_mw[index])
        if alike not in self._known:
            self._known[alike] = self._span(index, *ends_mw[0]), self._span(index, *ends_mw[1])
        return Choices(*self._known[alike])

    def _span(self, index: int, least_mw: float, most_mw: float) -> Span:
        # The other units may need this one to run, so the powers that fit need not begin at the least.
        inside = (least_mw, most_mw, self._power_mw[index]) if self._power_mw[index] * most_mw > 0 else None
        blocks = {power_mw: self._block(index, power_mw) for power_mw in inside or (least_mw, most_mw)}
        fitting = [power_mw for power_mw, block in blocks.items() if not block]
        if not fitting:
            return Span(least_mw, most_mw, blocks[least_mw])
        return Span(
            self._limit(index, min(fitting, key=abs), least_mw),
            self._limit(index, max(fitting, key=abs), most_mw),
        )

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
        request_mw: Array = self._power_mw[None].copy()
        request_mw[0, index] = power_mw
        roll_out(self._tables, self._states, self._outcome, request_mw, self._commit)
        if not self._outcome.totals["adjustments"][1]:
            return ""
        return _BLOCKS[self._outcome.events["rule"][1, 0]]
