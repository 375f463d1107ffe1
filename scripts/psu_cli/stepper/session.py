"""A schedule being edited: its versions, and what each one costs. Nothing here knows of the screen."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from psu_cli.judging import Verdict
from psu_cli.output import notes
from psu_cli.stepper.finishing import Finish, finish
from psu_cli.stepper.spans import at_most, with_power, with_total
from psu_env.core.layout import MW_TOLERANCE
from psu_env.core.tables import build_tables
from psu_env.replay.events import EventReader, Violation
from psu_env.replay.findings import Fault, Finding, faults_of, findings
from psu_env.replay.kept_outputs import with_outputs_kept
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.replay.summary import hour_text
from psu_env.scenario import FloatArray, Scenario

if TYPE_CHECKING:
    from baselines.benchmark.regret import Against

MOST_UNDOS = 200
PICTURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True, eq=False)
class Version:
    schedule: Schedule
    label: str  # the change that made it
    step: int = 0  # where that change begins
    edited_steps: frozenset[int] = frozenset()
    unmet: tuple[Violation, ...] = ()  # plant totals that were given, and that its units miss
    verdict: Verdict | None = None  # that of psu validate, until the first change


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
        self.trajectory = trajectory
        self.totals = trajectory.outcomes.totals
        self._recorded = self.totals["adjustments"] + self.totals["violations"]
        unmet_steps = np.array([event.step for event in trajectory.unmet], np.int64)
        self.fault_counts = self._recorded + np.bincount(unmet_steps, minlength=len(self._recorded))

    @cached_property
    def faults(self) -> list[Fault]:
        return faults_of(self.trajectory)

    def faults_in(self, step: int) -> list[Fault]:
        """The mistakes first, and of those the gravest."""
        if not self.fault_counts[step]:
            return []
        found = self.faults[self.fault_counts[:step].sum() :][: self.fault_counts[step]]
        return sorted(found, key=lambda fault: (fault.follows >= 0, -fault.size_mwh))

    @cached_property
    def fault_keys(self) -> np.ndarray:
        """A number for each recorded violation's step, rule, place and repeat there, in order of step."""
        events = self.trajectory.outcomes.events
        step, slot = np.nonzero(np.arange(events.shape[1]) < self._recorded[:, None])
        keys = step << 40 | events["rule"][step, slot] << 32 | events["place"][step, slot] << 12
        order = np.argsort(keys, kind="stable")
        keys[order] += np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        return keys

    def violation_of_key(self, position: int) -> Violation:
        step = int(self.fault_keys[position] >> 40)
        events = EventReader(self.trajectory.scenario).read(self.trajectory.outcomes, step, step)
        return events[position - self._recorded[:step].sum()]

    @property
    def violation_steps(self) -> list[int]:
        return np.flatnonzero(self.fault_counts).tolist()

    @property
    def range_change_steps(self) -> list[int]:
        stepped = np.array([not plant.smooth for plant in self.trajectory.scenario.plants], dtype=np.bool_)
        ranges = self.trajectory.states.heads["range_index"][:-1, stepped]
        return (np.flatnonzero((ranges[1:] != ranges[:-1]).any(axis=1)) + 1).tolist()


class Session:
    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        verdict: Verdict | None = None,
        against: Against | None = None,
    ) -> None:
        """With a `verdict`, plant totals are shared among the units as they were there."""
        self.scenario = scenario
        self.tables = build_tables(scenario)
        self.against = against
        self._regret: tuple[Replay, FloatArray] | None = None
        if verdict is not None and verdict.loading is not None and verdict.loading.outcome == "searched":
            schedule = schedule.with_unit_mw(scenario, verdict.report.delivered.storage_mw)
        self.now = Replay(replay(scenario, schedule, self.tables))
        self.version = self._saved = Version(schedule, "", unmet=self.now.trajectory.unmet, verdict=verdict)
        self._undone: list[Version] = []
        self._earlier: list[Version] = []
        self.first_cost = self.now.trajectory.cost
        self._first_mw = self.now.trajectory.requested_mw

    @property
    def regret(self) -> FloatArray:
        """By each boundary between steps, against the second schedule; all 0 if there is none."""
        if self.against is None:
            return np.zeros(self.scenario.steps + 1)
        if self._regret is None or self._regret[0] is not self.now:
            self._regret = self.now, self.against.regret(self.now.trajectory)
        return self._regret[1]

    @property
    def losing_steps(self) -> list[int]:
        """The steps that lose a cent or more, the worst first."""
        lost = np.diff(self.regret)
        return np.argsort(-lost, kind="stable")[: (lost >= 0.01).sum()].tolist()

    @property
    def worst_step(self) -> int | None:
        return next(iter(self.losing_steps), None)

    def override(self, step: int) -> str:
        """The wrapper that changed the policy's action in a step, as long as that step is the policy's."""
        if self.against is None or not self.against.overrides:
            return ""
        is_unchanged = np.array_equal(self.now.trajectory.requested_mw[step], self._first_mw[step])
        return self.against.overrides[step] if is_unchanged else ""

    @property
    def findings(self) -> list[Finding]:
        verdict = self.version.verdict
        return findings(self.now.faults, None if verdict is None else verdict.suspect)

    @property
    def remarks(self) -> list[str]:
        return [] if self.version.verdict is None else self.version.verdict.remarks

    @property
    def unsaved(self) -> bool:
        return self.version is not self._saved

    @property
    def uses_priority_list(self) -> bool:
        return self.scenario.grid == "commitment" and self.version.schedule.thermal_on is None

    def edit(self, steps: range, unit: int, power_mw: float) -> Change | None:
        """Ask a unit for a power in some steps, and replay. None if that is what it was asked for already."""
        was = f"{self.now.trajectory.requested_mw[steps[0], unit]:z.6g} to " * (len(steps) == 1)
        storage_mw = with_power(self.now.trajectory, steps, unit, power_mw)
        label = f"{self.scenario.unit_names[unit]}, {self.when(steps)}: {was}{power_mw:z.6g} MW"
        return self._edited(storage_mw, steps, self._plant_of(unit), label)

    def set_mode(self, steps: range, unit: int, mode: str) -> Change | None:
        """Ask a unit to be "off", or to "generate" or "pump" all that it may in each of some steps."""
        if mode == "off":
            return self.edit(steps, unit, 0.0)
        storage_mw = at_most(self.now.trajectory, steps, unit, mode)
        if len(steps) == 1:
            return self.edit(steps, unit, storage_mw[steps[0], unit])
        return self._edited(
            storage_mw,
            steps,
            self._plant_of(unit),
            f"{self.scenario.unit_names[unit]}, {self.when(steps)}: {mode}",
        )

    def edit_total(self, steps: range, plant: int, total_mw: float) -> Change | None:
        """Share a total among a plant's units in some steps. Where none meets it, the nearest is taken."""
        storage_mw = with_total(self.now.trajectory, steps, plant, total_mw)
        loaded_mw = storage_mw[steps][:, self.tables.units["plant"] == plant].sum(axis=1)
        label = f"{self.scenario.plants[plant].name}, {self.when(steps)}: {total_mw:z.6g} MW in all"
        if len(missed := np.flatnonzero(np.abs(loaded_mw - total_mw) > MW_TOLERANCE)):
            first = steps[missed[0]]
            label += f"; the nearest in {self.when(range(first, first + 1))} is {loaded_mw[missed[0]]:z.6g}"
            label += f", and {len(missed) - 1} more fall off" * (len(missed) > 1)
        return self._edited(storage_mw, steps, plant, label)

    def held_mw(self, step: int, plant: int) -> FloatArray:
        """[product]"""
        return self.now.trajectory.states.held_mw[step + 1].reshape(len(self.scenario.plants), -1)[plant]

    def edit_reserve(self, steps: range, plant: int, reserve_mw: Sequence[float]) -> Change | None:
        """Ask a plant to hold so much of each product, all through the blocks that some steps touch."""
        scenario, schedule = self.scenario, self.version.schedule
        before_mw = (
            self.now.trajectory.states.held_mw[1:] if schedule.reserve_mw is None else schedule.reserve_mw
        )
        asked_mw = before_mw.copy()
        for index, (product, mw) in enumerate(zip(scenario.products, reserve_mw, strict=True)):
            block = scenario.in_window(scenario.series_starts_block(product).cumsum())
            asked_mw[np.isin(block, block[steps]), plant * len(scenario.products) + index] = mw
        if np.array_equal(asked_mw, before_mw):
            return None
        amounts = ", ".join(
            f"{p.name} {mw:z.6g}" for p, mw in zip(scenario.products, reserve_mw, strict=True)
        )
        return self._push(
            replace(
                self.version,
                schedule=schedule.with_reserve(scenario, asked_mw),
                label=f"{scenario.plants[plant].name}, in the blocks of {self.when(steps)}: {amounts} MW",
                step=steps[0],
                edited_steps=self.version.edited_steps.union(steps),
                verdict=None,
            )
        )

    def _plant_of(self, unit: int) -> int:
        return int(self.tables.units["plant"][unit])

    def _edited(self, storage_mw: FloatArray, steps: range, plant: int, label: str) -> Change | None:
        """An edit takes the place of the plant's totals in those steps, whether they were met or not."""
        name = self.scenario.plants[plant].name
        unmet = tuple(one for one in self.version.unmet if one.where != name or one.step not in steps)
        if np.array_equal(storage_mw, self.now.trajectory.requested_mw) and unmet == self.version.unmet:
            return None
        before = self.version.schedule
        schedule = Schedule.of(self.scenario, storage_mw, before.thermal_on, before.reserve_mw)
        if before.thermal_mw is not None:
            net_mw = replay(self.scenario, schedule, self.tables).outcomes.totals["net_mw"]
            is_as_before = net_mw == self.now.totals["net_mw"]
            schedule = with_outputs_kept(schedule, before.thermal_mw, is_as_before, self.now.trajectory)
        return self._push(Version(schedule, label, steps[0], self.version.edited_steps.union(steps), unmet))

    def plant_mw(self, step: int, plant: int) -> float:
        return float(
            self.now.trajectory.outcomes.units["power_mw"][step, self.tables.units["plant"] == plant].sum()
        )

    def hour(self, step: int) -> str:
        return hour_text(self.scenario.to_hours(step))

    def when(self, steps: range) -> str:
        return (
            f"hours {self.hour(steps[0])}-{self.hour(steps[-1])}"
            if steps[1:]
            else f"hour {self.hour(steps[0])}"
        )

    def use_priority_list(self, step: int) -> Change:
        schedule = replace(self.version.schedule, thermal_on=None, thermal_names=(), thermal_mw=None)
        return self._push(
            replace(
                self.version, schedule=schedule, label="commitment by priority list", step=step, verdict=None
            )
        )

    def undo(self) -> tuple[Change, int] | None:
        """Go back one version. Gives the step of the change that was undone too."""
        if not self._earlier:
            return None
        undone = self.version
        self._undone.append(undone)
        return self._show(self._earlier.pop(), f"undid {undone.label}"), undone.step

    def redo(self) -> tuple[Change, int] | None:
        if not self._undone:
            return None
        self._earlier.append(self.version)
        version = self._undone.pop()
        return self._show(version, version.label), version.step

    def first_free_step(self, step: int) -> int:
        """Where the optimiser takes over: at this step, or after the user's edits that run on from it."""
        return next(later for later in count(step) if later not in self.version.edited_steps)

    def solve_from(
        self,
        step: int,
        time_limit: float,
        stop: threading.Event,
        progress: Callable[[Any], None] | None = None,
    ) -> Finish:
        """The schedule with the steps from `step` on optimised. Changes nothing, so a thread may run it."""
        return finish(
            self.version.schedule,
            self.now.trajectory,
            step,
            edited_from=next(
                first for first in count(step, -1) if first - 1 not in self.version.edited_steps
            ),
            time_limit=time_limit,
            stop=stop,
            progress=progress,
        )

    def finish_with(self, step: int, schedule: Schedule) -> Change | None:
        """Take a schedule optimised from `step` on. None if the present steps are clean and as cheap."""
        saving = self.now.trajectory.cost - replay(self.scenario, schedule, self.tables).cost
        if saving <= 1e-12 * self.now.trajectory.absolute_cost and not self.now.fault_counts[step:].any():
            return None
        kept = frozenset(edited for edited in self.version.edited_steps if edited < step)
        unmet = tuple(one for one in self.version.unmet if one.step < step)
        return self._push(Version(schedule, f"optimised from hour {self.hour(step)}", step, kept, unmet))

    def save(self, path: Path) -> None:
        """Write the schedule as requested or, by the ending of the name, its report or its picture."""
        from psu_env.files.schedule_file import write_schedule
        from psu_env.plots import plot_regret, plot_week
        from psu_env.report import write_report

        if path.suffix.lower() in (".html", ".htm"):
            write_report(self._dataset(), path)
        elif path.suffix.lower() in PICTURES:
            from psu_env.plots.drawing import save_figure  # matplotlib is slow to import

            save_figure((plot_week if self.against is None else plot_regret)(self._dataset()), path)
        else:
            write_schedule(self.version.schedule, path)
            self._saved = self.version

    def _dataset(self) -> Any:
        from psu_env.replay.dataset import build_dataset

        judged = {} if self.version.verdict is None else self.version.verdict.attributes
        dataset = build_dataset(self.now.trajectory, self.uses_priority_list)
        dataset = dataset.assign_attrs(judged, notes=list(notes))
        if self.against is None:
            return dataset
        dataset = self.against.added_to(dataset, self.now.trajectory)
        return dataset.assign(overridden_by=("hour", list(map(self.override, range(self.scenario.steps)))))

    def _push(self, version: Version) -> Change:
        self._earlier = [*self._earlier[1 - MOST_UNDOS :], self.version]
        self._undone.clear()
        return self._show(version, version.label)

    def _show(self, version: Version, label: str) -> Change:
        played = replace(replay(self.scenario, version.schedule, self.tables), unmet=version.unmet)
        before, after = self.now, Replay(played)
        self.version, self.now = version, after
        new = np.flatnonzero(~np.isin(after.fault_keys, before.fault_keys))
        unmet = [one for one in played.unmet if one not in before.trajectory.unmet]
        firsts = [*unmet[:1], *map(after.violation_of_key, new[:1])]
        new_count = len(new) + len(unmet)
        return Change(
            label,
            cost=after.trajectory.cost - before.trajectory.cost,
            penalty=float(after.totals["penalty"].sum() - before.totals["penalty"].sum()),
            new_count=new_count,
            first_new=min(firsts, key=lambda violation: violation.step, default=None),
            gone_count=int(before.fault_counts.sum() - after.fault_counts.sum()) + new_count,
        )


def next_of(steps: Iterable[int], step: int, direction: int) -> int | None:
    """The nearest of `steps` after `step` (direction 1) or before it (-1), going round at the end."""
    return min(steps, key=lambda other: ((other - step) * direction <= 0, other * direction), default=None)
