"""The one statement of the problem as a MILP. docs/milp.md has each constraint's equation."""

from __future__ import annotations

import linopy

from baselines.milp.model import grid, head, thermal, units, water
from baselines.milp.model.frame import Frame
from baselines.problem.window import Problem


def linopy_model(problem: Problem) -> linopy.Model:
    """The exact model. Its objective is the cost in the scenario's currency, penalties included."""
    return build_frame(problem).finish()


def build_frame(problem: Problem) -> Frame:
    families = []
    if problem.scenario.plants:
        families += [head.add_one_range]
    if problem.groups:
        families += [units.add_counts, units.add_segment_order, units.add_power_and_water]
        families += [units.add_one_mode, units.add_starts]
    if problem.scenario.reservoirs:
        families += [water.add_volumes, water.add_water_balance, water.add_river_yield, water.add_targets]
        families += [head.add_levels, head.add_head_ranges]
    if problem.has_commitment:
        families += [thermal.add_commitment, thermal.add_minimum_times]
    families += [grid.add_market] if problem.is_market else [thermal.add_dispatch, grid.add_power_balance]
    frame = Frame(problem)
    for add_family in (*families, grid.add_reserve):
        add_family(frame)
    return frame


def model_size(problem: Problem) -> int:
    """About how many variables the model has."""
    curves = problem.group_curves
    fleet = len(problem.tables.blocks) + 3 * len(problem.thermal) * problem.has_commitment
    return problem.steps * (
        2 * curves.segment_mw.size + 3 * curves.min_mw.size + problem.level_pieces.size + fleet
    )
