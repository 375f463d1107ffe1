"""What a plant may be doing in a step, as far as the step's subproblem tells it apart.

A *configuration* is a number of running turbines or pumps, together with a band of head ranges. It confines
the plant's net power to one interval, and its turbine capacity to another. A *combination* has one
configuration for each plant. Where the combinations would be too many, the later plants are not *counted*:
each has a single configuration, which allows all that it can do.
"""

from __future__ import annotations

from itertools import product
from math import prod

import numpy as np

from baselines.milp import parameters
from baselines.milp.bound.user_rows import DualisedRows
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Record, dtype_of
from psu_env.scenario import WEEK_H, FloatArray


class Reach(Record):
    """The intervals to which configurations confine the plants."""

    low_mw: float  # net power
    high_mw: float
    low_capacity_mw: float  # of the turbines that run or are on standby
    high_capacity_mw: float


REACH = dtype_of(Reach)
_FIELDS = len(REACH.names or ())


class Configurations:
    """`of[plant, range, count]` numbers the configurations. Pumps count as negative, and 0 is idling."""

    def __init__(self, problem: Problem, user_rows: DualisedRows) -> None:
        """In a market the plants are counted only if a user's rows tie them together within a step."""
        is_tied = not problem.is_market or len(user_rows.joining()[0]) > 0
        plants, width = problem.tables.plants, 2 * problem.most_units + 2
        room = parameters.MOST_COMBINATIONS * WEEK_H // max(problem.steps, WEEK_H)
        # Where thermal units can be switched, they make up for a head as easily, and bands only cost time.
        bands = 1 if problem.has_commitment else parameters.BANDS
        units = np.bincount(problem.tables.units["plant"], problem.available.any(axis=0), len(plants))
        while bands > 1 and prod(2 * bands * units + 1) > room:
            bands -= 1
        self.counted = np.zeros(len(plants), np.bool_)
        self.of = np.zeros((len(plants), problem.ranges, width), np.int64)
        options: list[tuple[Array, Array]] = []
        for index, plant in enumerate(plants):
            ranges = plant["edges"] + 1
            band = np.arange(problem.ranges).clip(max=ranges - 1) * min(bands, ranges) // ranges
            self.of[index] = (band[:, None] * width + np.arange(width)) * (np.arange(width) > 0)
            fits = (2 * units[index] * (band[-1] + 1) + 1) * prod(len(each[0]) for each in options) <= room
            self.counted[index] = fits and is_tied and not plant["mixed_modes"]
            options.append(
                self._counted(problem, index, band) if self.counted[index] else _any(problem, index)
            )

        picks = np.array(list(product(*(range(len(each[0])) for each in options))), np.int64)
        self.combinations = np.zeros_like(picks)  # [combination, plant]: configurations
        reach = np.zeros((problem.steps, len(picks), _FIELDS))
        for index, (configurations, own) in enumerate(options):
            self.combinations[:, index] = configurations[picks[:, index]]
            reach += own[:, picks[:, index]]
        self.reach = reach.view(REACH)[..., 0]  # [step, combination]
        self._barred = np.where(np.isnan(reach).any(axis=2), np.inf, 0.0)
        self._barred += user_rows.combination_costs([own[..., :2] for _, own in options], picks)

    def costs(self, prices: FloatArray) -> FloatArray:
        """[step, combination], from what each configuration earns [step, plant, configuration]."""
        costs = self._barred.copy()
        for index in np.flatnonzero(self.counted):
            costs -= prices[:, index].take(self.combinations[:, index], axis=1)
        return costs

    def _counted(self, problem: Problem, index: int, band: Array) -> tuple[Array, FloatArray]:
        """Its configurations, and [step, configuration, field of REACH]; NaN where one is out of reach."""
        plant, tables = problem.tables.plants[index], problem.tables
        units = np.arange(plant["first_unit"], plant["end_unit"])
        units, ranges = units[problem.available[:, units].any(axis=0)], np.arange(plant["edges"] + 1)
        curves = problem.unit_curves[units][:, ranges]  # [unit, range, flow class]
        # So many running units weigh between the lightest and the heaviest so many, which limits the class.
        weights = np.sort(tables.units["flow_weight"][units])
        sums = np.array([weights.cumsum(), weights[::-1].cumsum()])
        lowest, highest = (np.maximum(sums - 1, 0) // plant["class_width"])[..., None]
        flow_class = np.arange(problem.flow_classes)
        in_class = (lowest <= flow_class) & (flow_class <= highest)  # [count, flow class]

        def total_mw(name: str, sign: float, possible: Array) -> FloatArray:
            """The least (sign 1) or the most (sign -1) that 1, 2, ... available units come to."""
            totals_mw = np.zeros((problem.steps, len(units)))
            signed_mw = np.where(curves[name] > 0, sign * curves[name], np.inf)
            for count, classes in enumerate(in_class):
                each_mw = np.where(possible[:, None], signed_mw[..., classes].min(axis=2), np.inf).min(axis=2)
                able = problem.available[:, units] & np.isfinite(each_mw)
                totals_mw[:, count] = np.sort(np.where(able, each_mw, np.nan), axis=1).cumsum(axis=1)[
                    :, count
                ]
            return sign * totals_mw

        running, none = np.arange(1, len(units) + 1), np.zeros((problem.steps, len(units)))
        configurations, reach = [np.zeros(1, np.int64)], [np.zeros((problem.steps, 1, _FIELDS))]
        for first in np.unique(band, return_index=True)[1]:
            within = problem.envelope.possible[:, index, ranges] & (band[ranges] == band[first])
            most_mw = total_mw("max_mw", -1, within)
            turbines = total_mw("min_mw", 1, within), most_mw, total_mw("max_mw", 1, within), most_mw
            pumps = -total_mw("pump_max_mw", -1, within), -total_mw("pump_min_mw", 1, within), none, none
            configurations += [self.of[index, first, running], self.of[index, first, -running]]
            reach += [np.stack(turbines, axis=2), np.stack(pumps, axis=2)]
        return np.concatenate(configurations), np.hstack(reach) + _standby(problem, index)


def _any(problem: Problem, index: int) -> tuple[Array, FloatArray]:
    most_mw = problem.generating_mw[:, index]
    reach = np.column_stack([-problem.pumping_mw[:, index], most_mw, 0 * most_mw, most_mw])
    return np.zeros(1, np.int64), reach[:, None] + _standby(problem, index)


def _standby(problem: Problem, index: int) -> FloatArray:
    standby_mw = problem.standby_mw[:, index, : problem.tables.plants["edges"][index] + 1]
    none = np.zeros(problem.steps)
    return np.column_stack([none, none, standby_mw.min(axis=1), standby_mw.max(axis=1)])[:, None]
