"""Check a schedule against a scenario, step by step."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import xarray as xr

from psu_env.core.tables import build_tables, new_outcome, new_state
from psu_env.core.transition import copy_state
from psu_env.envs import make_env
from psu_env.errors import InputError
from psu_env.files.scenario.load import load_scenario
from psu_env.files.schedule_file import load_with_schedule, read_schedule
from psu_env.replay.alignment import check_fits, window_of
from psu_env.replay.dataset import build_dataset
from psu_env.replay.events import Violation
from psu_env.replay.margin import MarginStarts
from psu_env.replay.reserve import reserve_income
from psu_env.replay.rollout import Trajectory, load_schedule, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Report:
    """The verdict on a schedule. Costs are those of what was delivered."""

    cost: float
    operating_cost: float
    penalty: float
    violations: list[Violation] = field(repr=False)
    priority_list: bool  # the schedule had no commitment, so a priority list made one
    trajectory: Trajectory = field(repr=False)
    # With a level margin: how far the worst start's levels were off, and how many starts broke a rule.
    level_offsets_m: dict[str, float] | None = field(default=None, repr=False)
    starts_tried: int = field(default=1, repr=False)
    starts_failed: int = field(default=0, repr=False)

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def scenario(self) -> Scenario:
        return self.trajectory.scenario

    @property
    def delivered(self) -> Schedule:
        """The schedule after every adjustment, with its commitment."""
        return self.trajectory.delivered

    @cached_property
    def dataset(self) -> xr.Dataset:
        return build_dataset(self.trajectory, self.priority_list)

    def to_dict(self) -> dict[str, Any]:
        commitment = "priority_list" if self.priority_list else "schedule"
        verdict = {
            "feasible": self.feasible,
            "cost": self.cost,
            "operating_cost": self.operating_cost,
            "penalty": self.penalty,
            "violations": [violation.to_dict() for violation in self.violations],
            "adjusted": self.trajectory.adjusted,
            "commitment": commitment if self.scenario.grid == "commitment" else None,
            "currency": self.scenario.currency,
        }
        if self.scenario.reserve is not None:
            verdict["reserve_income"] = reserve_income(self.trajectory)
        if self.level_offsets_m is None:
            return verdict
        return verdict | {
            name: getattr(self, name) for name in ("level_offsets_m", "starts_tried", "starts_failed")
        }


def validate(
    scenario: Scenario | str | os.PathLike[str],
    schedule: Any,
    *,
    mw_tolerance: float | None = None,
    level_margin: float = 0.0,
) -> Report:
    """Step a schedule through the environment and report every rule that it breaks.

    `scenario` may be a built-in's name or a scenario file. `schedule` is a `Schedule`, of units or of plant
    totals, or anything that `read_schedule` takes; its times choose the window. A request within
    `mw_tolerance` (by default 0.001 MW) of an allowed point is moved onto it without a report. With
    `level_margin`, in metres, it is played from many starting levels within so much; the worst is reported.
    """
    for name, value, units in (
        ("mw_tolerance", mw_tolerance, "MW"),
        ("level_margin", level_margin, "metres"),
    ):
        if value is not None and not (isinstance(value, Real) and 0 <= value < math.inf):
            raise InputError(f"{name} is {value!r}; give a finite number of {units}, 0 or more")
    scenario, schedule = _on_one_window(scenario, schedule)
    if level_margin:
        return _worst_start(scenario, schedule, mw_tolerance, level_margin)
    return _report(_step_through(scenario, schedule, mw_tolerance), schedule)


def _on_one_window(scenario: Any, schedule: Any) -> tuple[Scenario, Schedule]:
    if isinstance(scenario, str | os.PathLike):
        if not isinstance(schedule, Schedule):
            return load_with_schedule(schedule, scenario)
        scenario = load_scenario(scenario, step_min=schedule.step_min)
    elif not isinstance(scenario, Scenario):
        raise InputError(
            f"the scenario is a {type(scenario).__name__}; give a Scenario, a built-in's name or a scenario "
            "file, and then the schedule"
        )
    elif not isinstance(schedule, Schedule):
        schedule = read_schedule(schedule, scenario)
    elif schedule.time is None:
        return scenario, schedule
    return window_of(scenario, schedule), schedule


def _step_through(scenario: Scenario, schedule: Schedule, mw_tolerance: float | None) -> Trajectory:
    """Play the schedule in the environment, and keep what each step leaves there."""
    check_fits(scenario, schedule)
    if schedule.thermal_mw is not None:  # an environment dispatches the fleet itself
        return replay(scenario, schedule, build_tables(scenario, mw_tolerance))
    known = scenario if scenario.forecast is None else replace(scenario, forecast=None)  # nobody looks ahead
    env, steps = make_env(known, mw_tolerance=mw_tolerance, lookahead_h=1), scenario.steps
    unmet: tuple[Violation, ...] = ()
    if schedule.totals:
        schedule, unmet = load_schedule(scenario, schedule, env.tables)
    thermal_on = schedule.thermal_on if scenario.grid == "commitment" else None
    if scenario.grid == "commitment" and thermal_on is None:
        thermal_on = replay(scenario, schedule, env.tables).delivered.thermal_on
    states, outcomes = new_state(env.tables, steps + 1), new_outcome(env.tables, steps)
    env.reset()
    copy_state(env.state, 0, states, 0)
    history: tuple[Any, ...] = (*states, *outcomes)
    present: tuple[Any, ...] = (*env.state, *env.outcome)
    # As bytes, which NumPy copies several times faster than records.
    pairs = [
        (kept[-steps:].view("u1").reshape(steps, -1), now.view("u1").reshape(-1))
        for kept, now in zip(history, present, strict=True)
        if now.size
    ]
    for step, storage_mw in enumerate(schedule.storage_mw):
        env.step_mw(storage_mw, None if thermal_on is None else thermal_on[step], schedule.row(step)[2])
        for kept, now in pairs:
            kept[step] = now
    return Trajectory(
        scenario, env.tables, schedule.storage_mw.copy(), states, outcomes, unmet, schedule.reserve_mw
    )


def _report(trajectory: Trajectory, schedule: Schedule) -> Report:
    totals = trajectory.outcomes.totals
    return Report(
        cost=trajectory.cost,
        operating_cost=float(totals["operating_cost"].sum()),
        penalty=float(totals["penalty"].sum()),
        violations=trajectory.events,
        priority_list=trajectory.scenario.grid == "commitment" and schedule.thermal_on is None,
        trajectory=trajectory,
    )


def _worst_start(
    scenario: Scenario, schedule: Schedule, mw_tolerance: float | None, margin_m: float
) -> Report:
    """The start with the most violations and, among those, the highest cost."""
    unmet: tuple[Violation, ...] = ()
    if schedule.totals:
        schedule, unmet = load_schedule(scenario, schedule, build_tables(scenario, mw_tolerance))
    starts, failed, worst = MarginStarts(scenario, margin_m, mw_tolerance), 0, None
    for row, played in zip(starts.offsets_m, starts.replays(schedule), strict=True):
        report = _report(replace(played, unmet=unmet), schedule)
        failed += not report.feasible
        if worst is None or (len(report.violations), report.cost) > (len(worst.violations), worst.cost):
            names = [reservoir.name for reservoir in scenario.reservoirs]
            worst = replace(report, level_offsets_m=dict(zip(names, row.tolist(), strict=True)))
    assert worst is not None
    return replace(worst, starts_tried=len(starts), starts_failed=failed)
