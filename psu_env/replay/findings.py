"""A replay's violations as people need them: the mistakes, gravest first, each with what follows from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from psu_env.replay.causes import causes
from psu_env.replay.events import Violation
from psu_env.replay.readout import curve_if_running
from psu_env.replay.rollout import Trajectory
from psu_env.replay.summary import clock_texts, counted, hour_runs, hour_text, money

CLOCK_FORM = "%Y-%m-%d %H:%M"


class Fault(NamedTuple):
    """A violation in words, with its cause."""

    step: int
    hour: float
    clock: str  # empty if the series has no times
    where: str
    rule: str
    reason: str
    effect: str  # adjusted or charged, and how much
    follows: int = -1  # as in `Cause`
    size_mwh: float = 0.0

    @property
    def when(self) -> str:
        return f"hour {hour_text(self.hour)}" + f" ({self.clock})" * bool(self.clock)

    @property
    def title(self) -> str:
        return f"{self.rule} at {self.where}, {self.when}"

    @property
    def text(self) -> str:
        return f"{self.reason}. {self.effect}".rstrip()


@dataclass(eq=False)
class Finding:
    """The mistakes against one rule at one place. `lead` is the gravest of them."""

    lead: Fault
    repeats: list[Fault] = field(default_factory=list)
    followers: list[Fault] = field(default_factory=list)

    def repeats_text(self, step_h: float) -> str:
        hours = hour_runs([fault.hour for fault in self.repeats], step_h=step_h)
        return f"and {len(self.repeats):,} more there, in hour{'s' * (len(self.repeats) > 1)} {hours}"

    def followers_text(self) -> str:
        rules = Counter(fault.rule for fault in self.followers)
        verb = "follows" if len(self.followers) == 1 else "follow"
        listed = ", ".join(f"{rule} ({count:,})" for rule, count in rules.items())
        return f"{counted(len(self.followers), 'violation')} {verb} from it: {listed}"

    def to_dict(self) -> dict[str, Any]:
        def listed(faults: list[Fault]) -> list[dict[str, Any]]:
            keys = "hour", "clock", "where", "rule", "reason", "effect"
            return [{key: getattr(fault, key) for key in keys} for fault in faults]

        return listed([self.lead])[0] | {"repeats": listed(self.repeats), "followers": listed(self.followers)}


def findings(faults: Sequence[Fault], suspect: Fault | None = None) -> list[Finding]:
    """Gravest first. A `suspect` is one figure whose change mends them all, though it may break no rule."""
    if suspect is not None:
        return [Finding(suspect, followers=list(faults))]
    found: dict[tuple[str, str], Finding] = {}
    mistakes = [fault for fault in faults if fault.follows < 0]
    for fault in sorted(mistakes, key=lambda fault: -float(f"{fault.size_mwh:.6g}")):  # ties stay in order
        found.setdefault((fault.rule, fault.where), Finding(fault))
    for fault in faults:
        mistake = fault if fault.follows < 0 else faults[fault.follows]
        finding = found[mistake.rule, mistake.where]
        if fault is not finding.lead:
            (finding.repeats if fault.follows < 0 else finding.followers).append(fault)
    return list(found.values())


def faults_of(trajectory: Trajectory) -> list[Fault]:
    """One for each of its violations, in their order."""
    events, time = trajectory.events, trajectory.scenario.time
    clocks = [""] * len(events)
    if time is not None and events:
        clocks = clock_texts(time[[event.step for event in events]], CLOCK_FORM)
    charged_in = Counter(event.step for event in events if not event.adjustment)
    faults = []
    for event, clock, cause in zip(events, clocks, causes(trajectory), strict=True):
        effect = (
            _adjustment(trajectory, event) if event.adjustment else _charge(trajectory, event, charged_in)
        )
        faults.append(
            Fault(event.step, event.hour, clock, event.where, event.rule, event.reason, effect, *cause)
        )
    return faults


def _charge(trajectory: Trajectory, event: Violation, charged_in: Counter[int]) -> str:
    """The simulator adds up a step's penalties, so several in one step are given as one sum."""
    penalty = money(trajectory.outcomes.totals["penalty"][event.step], trajectory.scenario.currency)
    others = charged_in[event.step] - 1
    shared = f", together with {counted(others, 'other violation')} in this step" * bool(others)
    return (
        f"It misses by {abs(event.requested - event.allowed):.4g} {event.units}. Charged {penalty}{shared}."
    )


def _adjustment(trajectory: Trajectory, event: Violation) -> str:
    scenario, miss = trajectory.scenario, abs(event.requested - event.allowed)
    requested_mw = trajectory.requested_mw[event.step]
    moved_mw = np.abs(requested_mw - trajectory.outcomes.units["power_mw"][event.step])
    if event.rule == "mixed_modes":
        plant = next(plant for plant in scenario.plants if plant.name == event.where)
        units = [scenario.unit_names.index(name) for name in plant.unit_names]
        stopped = [unit for unit in units if 0 < abs(requested_mw[unit]) == moved_mw[unit]]
        names = ", ".join(scenario.unit_names[unit] for unit in stopped)
        return f"Adjusted by {moved_mw[stopped].sum():,.5g} MW, by stopping {names}."
    if event.units == "on/off":
        unit = next(unit for unit in scenario.fleet if unit.name == event.where)
        limit_h = {"min_up": unit.min_up_h, "min_down": unit.min_down_h}.get(event.rule)
        return f"Adjusted to {'on' if event.allowed else 'off'}" + (
            f"; the limit is {limit_h:g} h." if limit_h else "."
        )
    adjusted = f"Adjusted by {miss:,.{6 if miss >= 1e4 else 4}g} {event.units}"
    if event.rule == "reserve_block":
        return f"{adjusted}; a block keeps what is sold or is asked in its first step, from 0 to max_mw."
    if event.rule in ("generation_range", "pump_power") and not event.allowed:
        unit_index, mode = scenario.unit_names.index(event.where), 1 if event.requested > 0 else -1
        curve = curve_if_running(trajectory, event.step, unit_index, mode)
        least_mw = curve["min_mw" if mode > 0 else "pump_min_mw"]
        return f"{adjusted}; to run, it needs about {np.sign(event.requested) * least_mw:.4g} MW."
    return f"{adjusted}, to the limit of {event.allowed:.8g} {event.units}."
