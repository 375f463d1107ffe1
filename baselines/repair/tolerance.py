"""Schedules whose figures were rounded: whether a clean schedule lies within a tolerance of every figure.

An optimised schedule sits on volume limits and head edges, so rounding can flip a range or miss a target
later on. Moving each figure onto its nearest allowed point is then not enough, and a search decides.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import MW_TOLERANCE
from psu_env.replay.events import Violation
from psu_env.replay.schedule import Schedule
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Scenario
from psu_env.validation import Report, validate

__all__ = ["rounding_tolerance_mw", "validate_within"]

ROUNDING_STEPS_MW = (1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5)
_FLOAT_SLACK_MW = 1e-10  # 264.05 - 264 is a hair over 0.05; far below what HiGHS can tell apart
_CURVE_RULES = ("generation_range", "pump_power")
_WATER_RULES = ("volume_limit", "volume_target", "end_volume", "outflow_shortfall")
_GRID_RULES = ("balance", "reserve")


def validate_within(
    scenario: Scenario, schedule: Schedule, tolerance_mw: float, time_limit: float = 30, search: bool = True
) -> Report:
    """The report on a clean schedule within `tolerance_mw` of every figure; failing that, on this one.

    Without `search`, figures are only moved onto their nearest allowed points.
    """
    report = validate(scenario, schedule, mw_tolerance=tolerance_mw + _FLOAT_SLACK_MW * (tolerance_mw >= 0))
    if report.feasible or not search or not _could_be_rounding(report, tolerance_mw):
        return report
    from baselines.repair.unrounding import clean_within

    return clean_within(scenario, schedule, tolerance_mw + _FLOAT_SLACK_MW, time_limit) or report


def rounding_tolerance_mw(scenario: Scenario, schedule: Schedule, time_limit: float = 10) -> float | None:
    """A tolerance of at most half a MW under which a faulty schedule passes; None if rounding is not all."""
    step_mw = _rounding_step_mw(schedule.storage_mw)
    if step_mw is not None:
        tolerance_mw = max(step_mw / 2, MW_TOLERANCE)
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


def _could_be_rounding(report: Report, tolerance_mw: float) -> bool:
    """A quick test that spares a plainly wrong schedule the search.

    Only the first fault must be small: once a range has flipped, those that follow can be of any size.
    """
    scenario, trajectory = report.scenario, report.trajectory
    tables, first = trajectory.tables, report.violations[0]
    for violation in report.violations:
        if violation.rule not in _CURVE_RULES + _WATER_RULES + _GRID_RULES:
            return False
        if violation.rule in _CURVE_RULES and not _allowed_in_some_range(report, violation, tolerance_mw):
            return False
    # Each running unit may be off by the tolerance in the file, and by as much again once moved.
    error_mw = 2 * tolerance_mw * np.count_nonzero(trajectory.requested_mw[: first.hour + 1], axis=1)
    if first.rule == "balance":
        return abs(first.requested - first.allowed) <= error_mw[-1]
    if first.rule == "reserve":  # it follows the head range and the water too
        return True
    drift_mm3 = error_mw.sum() * _most_mm3_per_mwh(scenario)
    if first.rule in _WATER_RULES:
        missed_mm3 = abs(first.requested - first.allowed) * (MM3_PER_M3S_HOUR if first.units == "m³/s" else 1)
        if first.rule == "end_volume":
            missed_mm3 -= scenario.reservoirs[scenario.reservoir_index(first.where)].end_tolerance_mm3
        return missed_mm3 <= drift_mm3
    index = tables.units["plant"][scenario.unit_names.index(first.where)]
    head_m = trajectory.states.heads["head_m"][first.hour, index]
    steepest = max(float((np.diff(r.level_m) / np.diff(r.volume_mm3)).max()) for r in scenario.reservoirs)
    return any(
        abs(head_m - edge_m) <= 2 * steepest * drift_mm3 for edge_m in scenario.plants[index].head_edges_m
    )


def _allowed_in_some_range(report: Report, violation: Violation, tolerance_mw: float) -> bool:
    scenario, tables = report.scenario, report.trajectory.tables
    unit = tables.units[scenario.unit_names.index(violation.where)]
    curves = tables.curves[unit["first_curve"] :][: scenario.plants[unit["plant"]].ranges]
    low, high = ("min_mw", "max_mw") if violation.requested > 0 else ("pump_min_mw", "pump_max_mw")
    power_mw = abs(violation.requested)
    off_mw = np.abs(np.clip(power_mw, curves[low], curves[high]) - power_mw)
    return bool(off_mw.min() <= tolerance_mw + _FLOAT_SLACK_MW)


def _most_mm3_per_mwh(scenario: Scenario) -> float:
    most = 0.0
    for unit_type in (unit_type for plant in scenario.plants for unit_type in plant.unit_types):
        for range_index, pump_m3_per_mwh in enumerate(unit_type.pump_m3_per_mwh):
            power_mw, discharge_m3s = scenario.curve(unit_type, range_index)
            slopes = np.diff(discharge_m3s) / np.diff(power_mw) * MM3_PER_M3S_HOUR
            most = max(most, float(slopes.max(initial=0.0)), pump_m3_per_mwh / 1e6)
    return most
