"""Schedules, and what the simulator makes of them: rollouts, events and the result dataset."""

from psu_env.replay.schedule import Schedule
from psu_env.scenario.definition import Scenario, left_after


# Here, so that `Scenario.after` knows a `Schedule` as soon as one can exist.
@left_after.register
def _left_after_schedule(schedule: Schedule, scenario: Scenario, hours: float) -> Scenario:
    from psu_env.replay.rollout import scenario_after  # numba is slow to import

    return scenario_after(scenario, schedule, hours)
