"""A schedule being edited: its versions, and what each one costs. Nothing here knows of the screen."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from psu_cli.stepper.finishing import Finish, finish
from psu_env.core.tables import build_tables
from psu_env.replay.events import EventReader, Violation
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

MOST_UNDOS = 200


@dataclass(frozen=True, eq=False)
class Version:
    schedule: Schedule
    label: str  # the change that made it
    hour: int = 0  # where that change begins
    edited_hours: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Change:
    """What going from one version to another did."""

    label: str
    cost: float
    penalty: float
    new_count: int
    first_new: Violation | None
    gone_count: int


class Replay:
    """A trajectory whose violations are named only when asked for, since a year can hold thousands."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory, self.totals = trajectory, trajectory.outcomes.totals
        self.fault_counts = self.totals["adjustments"] + self.totals["violations"]

    def faults_in(self, hour: int) -> list[Violation]:
        return EventReader(self.trajectory.scenario).read(self.trajectory.outcomes, hour, hour)

    @cached_property
    def fault_keys(self) -> np.ndarray:
        """A number for each violation's hour, rule and place, in order of hour."""
        events = self.trajectory.outcomes.events
        hour, slot = np.nonzero(np.arange(events.shape[1]) < self.fault_counts[:, None])
        return hour << 32 | events["rule"][hour, slot] << 24 | events["place"][hour, slot]

    @property
    def violation_hours(self) -> list[int]:
        return np.flatnonzero(self.fault_counts).tolist()

    @property
    def range_change_hours(self) -> list[int]:
        ranges = self.trajectory.states.heads["range_index"][:-1]
        return (np.flatnonzero((ranges[1:] != ranges[:-1]).any(axis=1)) + 1).tolist()


class Session:
    def __init__(self, scenario: Scenario, schedule: Schedule) -> None:
        self.scenario, self.tables = scenario, build_tables(scenario)
        self.version = self._saved = Version(schedule, "")
        self._undone: list[Version] = []
        self._earlier: list[Version] = []
        self.now = Replay(replay(scenario, schedule, self.tables))
        self.first_cost = self.now.trajectory.cost

    @property
    def unsaved(self) -> bool:
        return self.version is not self._saved

    @property
    def uses_priority_list(self) -> bool:
        return self.scenario.grid == "commitment" and self.version.schedule.thermal_on is None

    def edit(self, hour: int, unit: int, power_mw: float) -> Change | None:
        """Ask a unit for a power, and replay. None if that is what it was asked for already."""
        storage_mw = self.version.schedule.storage_mw.copy()
        was_mw, storage_mw[hour, unit] = storage_mw[hour, unit], power_mw
        if was_mw == power_mw:
            return None
        label = f"{self.scenario.unit_names[unit]}, hour {hour}: {was_mw:z.6g} to {power_mw:z.6g} MW"
        schedule = replace(self.version.schedule, storage_mw=storage_mw)
        return self._push(Version(schedule, label, hour, self.version.edited_hours | {hour}))

    def use_priority_list(self, hour: int) -> Change:
        schedule = Schedule.of(self.scenario, self.version.schedule.storage_mw)
        return self._push(Version(schedule, "commitment by priority list", hour, self.version.edited_hours))

    def undo(self) -> tuple[Change, int] | None:
        """Go back one version. Gives the hour of the change that was undone too."""
        if not self._earlier:
            return None
        undone = self.version
        self._undone.append(undone)
        return self._show(self._earlier.pop(), f"undid {undone.label}"), undone.hour

    def redo(self) -> tuple[Change, int] | None:
        if not self._undone:
            return None
        self._earlier.append(self.version)
        version = self._undone.pop()
        return self._show(version, version.label), version.hour

    def first_free_hour(self, hour: int) -> int:
        """Where the optimiser takes over: at this hour, or after it if the user has edited it."""
        return hour + (hour in self.version.edited_hours)

    def solve_from(
        self,
        hour: int,
        time_limit: float,
        stop: threading.Event,
        progress: Callable[[Any], None] | None = None,
    ) -> Finish:
        """The schedule with the hours from `hour` on optimised. Changes nothing, so a thread may run it."""
        return finish(
            self.version.schedule,
            self.now.trajectory,
            hour,
            after_edit=hour - 1 in self.version.edited_hours,
            time_limit=time_limit,
            stop=stop,
            progress=progress,
        )

    def finish_with(self, hour: int, schedule: Schedule) -> Change | None:
        """Take a schedule optimised from `hour` on. None if the present hours are clean and as cheap."""
        saving = self.now.trajectory.cost - replay(self.scenario, schedule, self.tables).cost
        if saving <= 1e-12 * self.now.trajectory.absolute_cost and not self.now.fault_counts[hour:].any():
            return None
        kept = frozenset(edited for edited in self.version.edited_hours if edited < hour)
        return self._push(Version(schedule, f"optimised from hour {hour}", hour, kept))

    def save(self, path: Path) -> None:
        """Write the schedule as requested or, under a name that ends in .html, its report."""
        from psu_env.files.schedule_file import write_schedule
        from psu_env.replay.dataset import build_dataset
        from psu_env.report import write_report

        if path.suffix.lower() in (".html", ".htm"):
            write_report(build_dataset(self.now.trajectory, self.uses_priority_list), path)
        else:
            write_schedule(self.version.schedule, path)
            self._saved = self.version

    def _push(self, version: Version) -> Change:
        self._earlier = [*self._earlier[1 - MOST_UNDOS :], self.version]
        self._undone.clear()
        return self._show(version, version.label)

    def _show(self, version: Version, label: str) -> Change:
        before, after = self.now, Replay(replay(self.scenario, version.schedule, self.tables))
        self.version, self.now = version, after
        new = np.flatnonzero(~np.isin(after.fault_keys, before.fault_keys))
        first_new = None
        if len(new):
            hour = int(after.fault_keys[new[0]] >> 32)
            first_new = after.faults_in(hour)[new[0] - after.fault_counts[:hour].sum()]
        return Change(
            label,
            cost=after.trajectory.cost - before.trajectory.cost,
            penalty=float(after.totals["penalty"].sum() - before.totals["penalty"].sum()),
            new_count=len(new),
            first_new=first_new,
            gone_count=len(before.fault_keys) - len(after.fault_keys) + len(new),
        )


def next_of(hours: Iterable[int], hour: int, direction: int) -> int | None:
    """The nearest of `hours` after `hour` (direction 1) or before it (-1), going round at the end."""
    return min(hours, key=lambda other: ((other - hour) * direction <= 0, other * direction), default=None)
