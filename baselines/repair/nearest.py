"""The clean schedule nearest to a given one: first in its plants' totals, and then in its units' figures."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from baselines import milp
from baselines.milp.arguments import check_scenario, check_settings
from baselines.milp.best_known import BestKnown
from baselines.milp.candidate import Candidate
from baselines.milp.stopping import Stopping
from baselines.problem.window import Problem
from baselines.repair.budget import budget, share_of
from baselines.repair.loadings import room_needed_mw
from baselines.repair.objective import Distance
from baselines.repair.operators import bring_nearer
from baselines.repair.tracking import matched_mw, tracked_mw
from baselines.repair.within import clean_within, faults_of_plants
from psu_env.core.tables import tolerances
from psu_env.errors import InputError
from psu_env.files.schedule_file import read_schedule
from psu_env.replay.alignment import window_of
from psu_env.replay.kept_outputs import with_outputs_kept
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario
from psu_env.validation import Report, validate

FLEET_GAP = 1e-3
ROOM_SHARES = 0.01, 0.9  # of the tolerance on power, at each try to keep the totals
PLANTS_SHARE, TOTALS_SHARE = 0.85, 0.7  # of the budget: before a fleet follows, and before the units' turn


class Change(NamedTuple):
    hour: float  # an int at a step of 60 minutes
    where: str
    was_mw: float
    now_mw: float


@dataclass(frozen=True, eq=False)
class Repair:
    """`report` is the verdict on `schedule`, and `before` that on the schedule as it was given.

    `changes` are of the figures that were given, by unit or by plant; `total_changes` are by plant.
    """

    schedule: Schedule = field(repr=False)
    report: Report
    before: Report
    changed_mwh: float
    changes: tuple[Change, ...] = field(repr=False)
    changed_totals_mwh: float = 0.0
    total_changes: tuple[Change, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, wanted: Schedule, before: Report, report: Report, free_mw: float = 0.0) -> Repair:
        """A total that moves by `free_mw` or less, or by rounding, is not counted as changed."""
        scenario, found = report.scenario, report.delivered
        plants, least_mw = [plant.name for plant in scenario.plants], free_mw + tolerances(scenario)[0]
        totals = _changes(scenario, plants, wanted.plant_mw(scenario), found.plant_mw(scenario), least_mw)
        if wanted.totals:
            return cls(found, report, before, *totals, *totals)
        units = _changes(scenario, scenario.unit_names, wanted.storage_mw, found.storage_mw, 1e-6 * least_mw)
        return cls(found, report, before, *units, *totals)


def repair(
    scenario: Scenario,
    schedule: Any,
    time_limit: float | None = None,
    threads: int | None = None,
    effort: float | None = None,
    mw_tolerance: float = 0.0,
) -> Repair:
    """The clean schedule that changes the plants' totals least, and then the units' figures.

    It is the nearest found in `time_limit` seconds (30 by default) or, repeatably, with so much `effort`.
    If none is found, the result is the one with the least penalty, and its report says what it breaks.
    In a schedule of totals, each may move by `mw_tolerance` without counting as changed.
    """
    check_scenario(scenario)
    check_settings(time_limit, threads=threads, effort=effort)
    stopping, read = budget(time_limit, effort), read_schedule(schedule, scenario)
    if mw_tolerance and not read.totals:
        raise InputError("a repair takes mw_tolerance only for a schedule of plant totals; leave it out")
    scenario = scenario if read is schedule else window_of(scenario, read)
    before = validate(scenario, read, mw_tolerance=mw_tolerance or None)
    report = before if before.feasible else nearest(before, read, stopping, threads, mw_tolerance)
    return Repair.of(read, before, report, mw_tolerance)


def nearest(
    before: Report, wanted: Schedule, stopping: Stopping, threads: int | None = None, free_mw: float = 0.0
) -> Report:
    """`before` is the report on `wanted`. A total may move by `free_mw` at no cost."""
    scenario, thermal_on = before.scenario, wanted.thermal_on
    # What was delivered has each block's figure in every step of the block.
    wanted = wanted.with_reserve(scenario, before.delivered.reserve_mw)
    if before.priority_list:
        # There is no commitment to stay near, so the storage is repaired first and the fleet follows it.
        part = share_of(stopping, PLANTS_SHARE)
        first = _descend(scenario.on_merit_order(), wanted, None, part, threads, free_mw)
        followed = validate(scenario, Schedule.of(scenario, first.trajectory.delivered.storage_mw))
        if followed.feasible or not first.clean:
            return validate(scenario, followed.delivered)
        result = _solve(scenario, stopping, threads, FLEET_GAP, keep_storage=followed.delivered)
        if result.report.feasible:
            return result.report
        thermal_on = result.schedule.thermal_on
    found = _descend(scenario, wanted, thermal_on, stopping, threads, free_mw)
    return _with_wanted_outputs(validate(scenario, found.trajectory.delivered), wanted)


def _with_wanted_outputs(found: Report, wanted: Schedule) -> Report:
    """The search takes no notice of the thermal units' MW, so those that were given are put back.

    Where they no longer fit, or none were given, the least-cost dispatch is tried before the search's own.
    """
    schedule, everywhere = found.delivered, np.ones(wanted.steps, np.bool_)
    if schedule.thermal_on is None or (wanted.thermal_mw is None and schedule.thermal_mw is None):
        return found
    least_cost = np.full(schedule.thermal_on.shape, np.nan)
    for output_mw in (least_cost, wanted.thermal_mw):
        if output_mw is not None:
            kept = with_outputs_kept(schedule, output_mw, everywhere, found.trajectory, looks_back=True)
            report = validate(found.scenario, validate(found.scenario, kept).delivered)
            if len(report.violations) <= len(found.violations):
                found = report
                schedule = report.delivered
    return found


def _descend(
    scenario: Scenario,
    wanted: Schedule,
    thermal_on: Any,
    stopping: Stopping,
    threads: int | None,
    free_mw: float,
) -> Candidate:
    """First the plants' totals, and then, with those held, the units."""
    totals = Schedule.of_totals(scenario, wanted.plant_mw(scenario), thermal_on, wanted.reserve_mw)
    if wanted.totals:
        return _nearest_totals(scenario, totals, None, stopping, threads, free_mw)
    wanted = Schedule.of(scenario, wanted.storage_mw, thermal_on, wanted.reserve_mw)
    part = share_of(stopping, TOTALS_SHARE)
    found = _nearest_totals(scenario, totals, wanted, part, threads, free_mw).trajectory.delivered

    problem = Problem(scenario, by_unit=True)
    distance = Distance(problem, wanted, held_totals_mw=found.plant_mw(scenario))
    known = BestKnown(problem, distance.judged(found))
    matched = replace(found, storage_mw=matched_mw(problem, found.storage_mw, wanted.storage_mw))
    allowed_mw = distance.change_of_totals_mw(found).sum() + problem.steps**0.5 * distance.tolerance_mw
    for candidate in map(distance.judged, (wanted, matched)):
        if distance.change_of_totals_mw(candidate.trajectory.delivered).sum() <= allowed_mw:
            known.offer(candidate)
    if known.best.clean:
        bring_nearer(distance, known, stopping)
    return known.best


def _nearest_totals(
    scenario: Scenario,
    totals: Schedule,
    by_unit: Schedule | None,
    stopping: Stopping,
    threads: int | None,
    free_mw: float,
) -> Candidate:
    problem, stepwise = Problem(scenario), validate(scenario, totals, mw_tolerance=free_mw or None)
    distance = Distance(problem, totals, free_mw)
    known = BestKnown(problem, distance.judged(stepwise.delivered))
    if by_unit is not None:
        known.offer(distance.judged(by_unit))
    # Most often all totals can be kept, but for those that no loading gives. A search uses all the room that
    # it has, so it gets less than would count as a change.
    for within_mw in [free_mw] if free_mw else [share * tolerances(scenario)[0] for share in ROOM_SHARES]:
        if not distance.is_reached(known.best) and faults_of_plants(stepwise):
            room_mw = room_needed_mw(problem, totals, within_mw)
            part = share_of(stopping, 0.2 if np.ptp(room_mw) else 0.6)
            found = clean_within(stepwise, totals, room_mw, part, explain=False).report
            if found is not None:
                known.offer(distance.judged(found.delivered))
                break
    if not distance.is_reached(known.best):
        tracked = tracked_mw(problem, known.best.trajectory, totals.storage_mw)
        known.offer(distance.judged(Schedule.of(scenario, tracked, totals.thermal_on, totals.reserve_mw)))
    bring_nearer(distance, known, share_of(stopping, 1.0 if known.best.clean else 0.6))
    if not known.best.clean and not stopping.is_spent:
        known.offer(distance.judged(_solve(scenario, stopping, threads, gap=0.01).schedule))
        bring_nearer(distance, known, stopping)
    return known.best


def _solve(
    scenario: Scenario, stopping: Stopping, threads: int | None, gap: float, **options: Any
) -> milp.Result:
    """With half of what is left."""
    amount = max(stopping.left / 2, 0.1)
    stopping.whole.work_done += amount
    options["time_limit" if stopping.clocked else "effort"] = amount
    return milp.solve(scenario, gap=gap, without_storage=False, threads=threads, **options)


def _changes(
    scenario: Scenario, names: Any, old_mw: FloatArray, new_mw: FloatArray, least_mw: float
) -> tuple[float, tuple[Change, ...]]:
    """The MWh changed, and each change."""
    changes = tuple(
        Change(scenario.to_hours(step), names[at], float(old_mw[step, at]), float(new_mw[step, at]))
        for step, at in np.argwhere(np.abs(new_mw - old_mw) > least_mw).tolist()
    )
    return scenario.step_h * sum(abs(change.now_mw - change.was_mw) for change in changes), changes
