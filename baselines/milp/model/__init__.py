"""The one statement of the problem as a MILP. docs/method.md has each constraint's equation.

The proof rests on this package: every schedule is a solution of the model, at no more than its cost.
"""

from __future__ import annotations

import linopy

from baselines.milp.model import (
    cuts,
    grid,
    head,
    position,
    ramps,
    reserve,
    restrictions,
    thermal,
    timing,
    units,
    water,
)
from baselines.milp.model.frame import Frame
from baselines.problem.window import Problem
from psu_env.core.layout import Array


def linopy_model(problem: Problem, corridor: Array | None = None) -> linopy.Model:
    """The exact model. Its objective is the cost in the scenario's currency, penalties included.

    With a `corridor` it has only those head ranges, and its bound holds only for schedules that stay in them.
    """
    return build_frame(problem, corridor).finish()


def build_frame(problem: Problem, corridor: Array | None = None) -> Frame:
    families = []
    if len(problem.tables.plants):
        families += [head.add_one_range]
    if problem.groups:
        families += [units.add_counts, units.add_flow_classes, units.add_pump_speed, units.add_segment_order]
        families += [units.add_power_and_water, units.add_one_mode]
        families += [timing.add_starts, timing.add_minimum_run, timing.add_rest, timing.add_daily_starts]
        families += [grid.add_fees, grid.add_connection, restrictions.add_plant_runs]
    if len(problem.tables.reservoirs):
        families += [water.add_volumes, water.add_water_balance, water.add_river_yield, water.add_targets]
    if problem.groups:
        families += [cuts.add_cuts]
    if problem.head_matters.any():
        families += [head.add_levels, head.add_head_ranges]
    if problem.has_commitment:
        families += [thermal.add_commitment, thermal.add_minimum_times, ramps.add_start_categories]
    families += [grid.add_market] if problem.is_market else [thermal.add_dispatch, grid.add_power_balance]
    families += [ramps.add_ramps] * problem.scenario.has_ramps
    families += [reserve.add_reserve, position.add_position]
    if problem.groups:
        families += [restrictions.add_kept_limits, restrictions.add_kept_room]
    frame = Frame(problem, corridor)
    for add_family in families:
        add_family(frame)
    return frame


def model_size(problem: Problem, ranges: int | None = None) -> int:
    """About how many variables the model has, with all its head ranges or a corridor of so many."""
    groups, _, classes, segments = problem.group_curves.segment_mw.shape
    storage = groups * (ranges or problem.ranges) * classes * (2 * segments + 3)
    by_unit = 2 + problem.tables.start_costs.shape[1] + (problem.scenario.has_ramps and problem.has_reserve)
    fleet = len(problem.tables.blocks) + by_unit * len(problem.thermal) * problem.has_commitment
    return problem.steps * (storage + 3 * int((problem.tables.reservoirs["points"] - 1).sum()) + fleet)
