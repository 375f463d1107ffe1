"""Solve a scenario as a MILP, with a bound that proves how close to optimal the schedule is."""

from baselines.milp.model.public import ScheduleModel, build_model
from baselines.milp.result import Progress, ReplayMismatch, Result
from baselines.milp.solving import solve

__all__ = ["Progress", "ReplayMismatch", "Result", "ScheduleModel", "build_model", "solve"]
