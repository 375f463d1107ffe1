"""Start a fine step from the hourly plan, in which a beam has fewer steps to go wrong in."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.operator import Proposer
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Plant, Scenario
from psu_env.scenario.fields import replaced_at, series_in
from psu_env.scenario.position import sales_of

LEAST_STEPS = 200  # on fewer, even a narrow first beam finds its way to the end target
SHARE = 0.3  # of the budget left
# At the finer step the heads differ a little, and so does a pump's power. A plan right on a connection's
# limit would then be just past it, so the coarse plan has only this share of each limit.
CONNECTION_SHARE = 0.99


class CoarserStep(Proposer):
    """Once, before anything else."""

    name = "coarser-step"

    def applies(self) -> bool:
        if self.calls or self.problem.is_restricted or self._coarse is None:
            return False
        return 2 * work.of_first_schedule(self._coarse) <= SHARE * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        assert self._coarse is not None
        problem, scenario = self.problem, self.problem.scenario
        found = yield from self.shared.search_other(self._coarse, SHARE * self.stopping.left)
        coarse, times = found.trajectory.delivered, problem.steps // self._coarse.steps
        thermal_on = None if coarse.thermal_on is None else coarse.thermal_on.repeat(times, axis=0)
        schedule = Schedule.of(scenario, coarse.storage_mw.repeat(times, axis=0), thermal_on)
        return (yield Task(work.of_ending(problem), lambda: Candidate.played(problem, schedule)))

    @cached_property
    def _coarse(self) -> Problem | None:
        scenario = self.problem.scenario
        times = scenario.steps_per_hour
        if times == 1 or scenario.steps % times or scenario.steps < LEAST_STEPS:
            return None
        try:
            coarse = averaged(scenario, times)
            return Problem(replace(coarse, plants=tuple(map(_inside_connection, coarse.plants))))
        except InputError:  # as when a target falls inside a longer step
            return None


def _inside_connection(plant: Plant) -> Plant:
    export_mw, import_mw = (
        limit_mw and CONNECTION_SHARE * limit_mw for limit_mw in (plant.max_export_mw, plant.max_import_mw)
    )
    return replace(plant, max_export_mw=export_mw, max_import_mw=import_mw)


def averaged(scenario: Scenario, times: int) -> Scenario:
    """The window at a step so many times as long, with every series averaged."""
    values = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    for path, series in [(("series",), scenario.series), *series_in(scenario)]:
        if np.ndim(series):
            values = replaced_at(values, path, scenario.in_window(series).reshape(-1, times).mean(axis=1))
    if scenario.series_time is not None:
        values["series_time"] = scenario.series_time[scenario.start_row :][: scenario.steps : times]
    values["position"] = ()
    for name in dict.fromkeys(sale.name for sale in scenario.position):
        mw, price = (
            scenario.in_window(each).reshape(-1, times, 1).mean(axis=1) for each in scenario.sold_as(name)
        )
        values["position"] += sales_of([name], 0, mw, price)
    values["penalties"] = replace(scenario.penalties, **vars(scenario.penalty_prices))
    values.update(step_min=scenario.step_min * times, start_row=0, forecast=None)
    return Scenario(**values)
