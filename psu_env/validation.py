"""Check a schedule against a scenario, step by step."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import xarray as xr

from psu_env.core.tables import build_tables
from psu_env.errors import InputError
from psu_env.files.scenario.load import load_scenario
from psu_env.files.schedule_file import read_schedule
from psu_env.replay.alignment import window_of
from psu_env.replay.dataset import build_dataset
from psu_env.replay.events import Violation
from psu_env.replay.rollout import Trajectory, replay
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


def validate(scenario: Scenario, schedule: Any, *, mw_tolerance: float | None = None) -> Report:
    """Step a schedule through the environment and report every rule that it breaks.

    `schedule` is a `Schedule`, or anything that `read_schedule` takes; its times choose the window. A request
    within `mw_tolerance` (by default 0.001 MW) of an allowed point is moved onto it without a report.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if mw_tolerance is not None and not (isinstance(mw_tolerance, Real) and 0 <= mw_tolerance < math.inf):
        raise InputError(f"mw_tolerance is {mw_tolerance}; give a finite number of MW, 0 or more")
    if not isinstance(schedule, Schedule):
        schedule = read_schedule(schedule, scenario)
        scenario = window_of(scenario, schedule)
    elif schedule.time is not None:
        scenario = window_of(scenario, schedule)
    trajectory = replay(scenario, schedule, build_tables(scenario, mw_tolerance))
    totals = trajectory.outcomes.totals
    return Report(
        cost=trajectory.cost,
        operating_cost=float(totals["operating_cost"].sum()),
        penalty=float(totals["penalty"].sum()),
        violations=trajectory.events,
        priority_list=scenario.grid == "commitment" and schedule.thermal_on is None,
        trajectory=trajectory,
    )
