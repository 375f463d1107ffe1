"""Named tasks: problems whose weeks, forecasts, scales and optima never change, so that scores compare."""

from psu_env.tasks.catalogue import TASK_NAMES, load_task
from psu_env.tasks.optima import WeekOptimum
from psu_env.tasks.task import Task

__all__ = ["TASK_NAMES", "Task", "WeekOptimum", "load_task"]
