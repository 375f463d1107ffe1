"""Schedules whose figures were rounded: whether a clean schedule lies within a tolerance of every figure.

An optimised schedule sits on volume limits and head edges, so rounding can flip a range or miss a target
later on. Moving each figure onto its nearest allowed point is then not enough, and a search decides.
"""

from __future__ import annotations

import numpy as np

from baselines.repair.budget import budget
from baselines.repair.within import FLOAT_SLACK_MW, clean_within, faults_of_plants
from psu_env.core.tables import tolerances
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario
from psu_env.validation import Report, validate

__all__ = ["rounding_tolerance_mw", "validate_within"]

ROUNDING_STEPS_MW = (1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5)
_RULES_OF_MODES = ("unavailable", "mixed_modes", "min_run", "min_rest", "reversal", "daily_starts")


def validate_within(
    scenario: Scenario,
    schedule: Schedule,
    tolerance_mw: float,
    time_limit: float | None = None,
    search: bool = True,
    effort: float | None = None,
) -> Report:
    """The report on a clean schedule within `tolerance_mw` of every figure; failing that, on this one.

    Without `search`, figures are only moved onto their nearest allowed points.
    """
    report = validate(scenario, schedule, mw_tolerance=tolerance_mw + FLOAT_SLACK_MW * (tolerance_mw >= 0))
    if not search or not faults_of_plants(report) or not _could_be_rounding(report, schedule, tolerance_mw):
        return report
    found = clean_within(report, schedule, tolerance_mw, budget(time_limit, effort), explain=False).report
    return found if found is not None and found.feasible else report


def rounding_tolerance_mw(scenario: Scenario, schedule: Schedule, time_limit: float = 10) -> float | None:
    """A tolerance of at most half a MW under which a faulty schedule passes; None if rounding is not all."""
    step_mw = _rounding_step_mw(schedule.storage_mw)
    if step_mw is not None:
        tolerance_mw = max(step_mw / 2, tolerances(scenario)[0])
        if validate_within(scenario, schedule, tolerance_mw, time_limit).feasible:
            return tolerance_mw
    for tolerance_mw in (0.005, 0.05, 0.5):  # some figures rounded, or cut short
        if validate_within(scenario, schedule, tolerance_mw, search=False).feasible:
            return tolerance_mw
    return None


def _rounding_step_mw(storage_mw: FloatArray) -> float | None:
    """The coarsest step of which every figure is a multiple."""
    for step_mw in ROUNDING_STEPS_MW:
        if np.allclose(storage_mw, np.round(storage_mw / step_mw) * step_mw, rtol=0, atol=1e-9):
            return step_mw
    return None


def _could_be_rounding(report: Report, schedule: Schedule, tolerance_mw: float) -> bool:
    """Spares a plainly wrong schedule the search. Faults after the first can be of any kind and size."""
    first = report.violations[0]
    if first.rule == "balance":  # each figure may be off by the tolerance, and by as much again once moved
        return abs(first.requested - first.allowed) <= 2 * tolerance_mw * len(schedule.unit_names)
    return schedule.totals or first.rule not in _RULES_OF_MODES
