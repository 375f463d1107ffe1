"""Every task. An entry never changes, nor do its files: any change is a new version beside the old."""

from __future__ import annotations

from dataclasses import replace

from psu_env.errors import InputError
from psu_env.messages import quoted, suggestion
from psu_env.scenario import Penalties
from psu_env.tasks.task import Task

# A typical value is the train weeks' median. Penalties are rounded multiples of the dearest price of the
# train weeks or the dearest cost of the fleet, and are all stated so that no default can move them.
_MARKET = Task(
    name="market-v1",
    grid="market",
    step_min=60,
    plant_file="v1/four_units.toml",
    series_file="v1/synthetic_hourly_prices.npz",
    typical_value=31.0,
    penalties=Penalties(
        unserved_per_mwh=1500, surplus_per_mwh=150, water_per_mm3=3e5, reserve_per_mwh=300, per_breach=4.4e5
    ),
)
_QUARTER_HOUR = Task(
    name="quarter-hour-v1",
    grid="market",
    step_min=15,
    plant_file="v1/four_units.toml",
    series_file="v1/synthetic_quarter_hour_prices.npz",
    typical_value=102.0,
    penalties=Penalties(
        unserved_per_mwh=7000, surplus_per_mwh=700, water_per_mm3=1.4e6, reserve_per_mwh=1400, per_breach=2e6
    ),
)
_MERIT_ORDER = Task(
    name="merit-order-v1",
    grid="merit-order",
    step_min=60,
    plant_file="v1/taipower.toml",
    series_file="v1/synthetic_load.npz",
    typical_value=18_500.0,
    penalties=Penalties(
        unserved_per_mwh=87_000,
        surplus_per_mwh=8700,
        water_per_mm3=3.6e7,
        reserve_per_mwh=17_000,
        per_breach=2.3e7,
    ),
)
_COMMITMENT = replace(_MERIT_ORDER, name="commitment-v1", grid="commitment")

_TASKS = {task.name: task for task in (_MARKET, _QUARTER_HOUR, _MERIT_ORDER, _COMMITMENT)}
TASK_NAMES = tuple(_TASKS)


def load_task(name: str | Task) -> Task:
    """The task that has one of `TASK_NAMES`. Such a task stands for its name."""
    if isinstance(name, Task):
        if name != _TASKS.get(name.name):
            raise InputError(f"task {quoted(name.name)} has been changed; give one of its scenarios instead")
        return name
    if name not in TASK_NAMES:
        raise InputError(f"there is no task {quoted(name)}; {suggestion(str(name), TASK_NAMES)}")
    return _TASKS[name]
