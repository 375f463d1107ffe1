"""Check a schedule against a scenario, hour by hour."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from psu_env.core.layout import MW_TOLERANCE
from psu_env.core.tables import new_outcome, new_state
from psu_env.envs import make_env
from psu_env.errors import InputError
from psu_env.replay.dataset import build_dataset
from psu_env.replay.events import Violation
from psu_env.replay.rollout import Trajectory, check_fits, replay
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
        return {
            "feasible": self.feasible,
            "cost": self.cost,
            "operating_cost": self.operating_cost,
            "penalty": self.penalty,
            "violations": [violation.to_dict() for violation in self.violations],
            "adjusted": self.trajectory.adjusted,
            "commitment": commitment if self.scenario.grid == "commitment" else None,
            "currency": self.scenario.currency,
        }


def validate(scenario: Scenario, schedule: Any, *, mw_tolerance: float = MW_TOLERANCE) -> Report:
    """Step a schedule through the environment and report every rule that it breaks.

    `schedule` is a `Schedule`, or anything that `read_schedule` takes. A request within `mw_tolerance` of an
    allowed point is moved onto it without a report.
    """
    if not 0 <= mw_tolerance < float("inf"):
        raise InputError(f"mw_tolerance is {mw_tolerance}; give a finite number of MW, 0 or more")
    if not isinstance(schedule, Schedule):
        from psu_env.files.schedule_file import read_schedule, scenario_for_schedule

        schedule = read_schedule(schedule, scenario)
        scenario = scenario_for_schedule(scenario, schedule)
    trajectory = _step_through(scenario, schedule, mw_tolerance)
    totals = trajectory.outcomes.totals
    return Report(
        cost=trajectory.cost,
        operating_cost=float(totals["operating_cost"].sum()),
        penalty=float(totals["penalty"].sum()),
        violations=trajectory.events,
        priority_list=scenario.grid == "commitment" and schedule.thermal_on is None,
        trajectory=trajectory,
    )


def _step_through(scenario: Scenario, schedule: Schedule, mw_tolerance: float) -> Trajectory:
    """Play the schedule in the environment, and keep what each step leaves there."""
    check_fits(scenario, schedule)
    env = make_env(scenario, mw_tolerance=mw_tolerance, lookahead_h=1)
    thermal_on = schedule.thermal_on if scenario.grid == "commitment" else None
    if scenario.grid == "commitment" and thermal_on is None:
        thermal_on = replay(scenario, schedule, env.tables).delivered.thermal_on
    states, outcomes = new_state(env.tables, scenario.hours + 1), new_outcome(env.tables, scenario.hours)
    env.reset()
    for kept, now in zip(states, env.state, strict=True):
        kept[0] = now[0]
    # As bytes, which NumPy copies several times faster than records.
    pairs = [
        (kept[-scenario.hours :].view("u1").reshape(scenario.hours, -1), now.view("u1").reshape(-1))
        for kept, now in zip((*states, *outcomes), (*env.state, *env.outcome), strict=True)
        if now.size
    ]
    for hour, storage_mw in enumerate(schedule.storage_mw):
        env.step_mw(storage_mw, None if thermal_on is None else thermal_on[hour])
        for kept, now in pairs:
            kept[hour] = now
    return Trajectory(scenario, env.tables, schedule.storage_mw.copy(), states, outcomes)
