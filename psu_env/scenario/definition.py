"""`Scenario`: contents that have passed their checks, and the variants that can be made of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.scenario.checks.whole import check_scenario
from psu_env.scenario.components import PenaltyPrices
from psu_env.scenario.contents import WEEK_H, ScenarioContents
from psu_env.scenario.penalties import grid_penalties, penalty_prices
from psu_env.scenario.position import sales_of
from psu_env.scenario.start import Start, later, with_start


@dataclass(frozen=True, eq=False)
class Scenario(ScenarioContents):
    """One scheduling problem. Make one with `load_scenario`, and a variant with `dataclasses.replace`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.hours, float) and self.hours.is_integer():
            object.__setattr__(self, "hours", int(self.hours))
        check_scenario(self)

    @cached_property
    def penalty_prices(self) -> PenaltyPrices:
        return penalty_prices(self)

    def window(self, start_row: int, hours: float = WEEK_H) -> Scenario:
        """The same problem on other rows of the series, from the same volumes and modes.

        What is tied to a date stays there: dated outages, sales, and a block of reserve that is under way.
        """
        dated = self if start_row == self.start_row else self.with_blocks_sold()
        moved = replace(dated, start_row=start_row, hours=hours)
        if not any(outage.dated for outage in self.outages):
            return moved
        later_h = self.to_hours(int(start_row - self.start_row))
        outages = tuple(
            replace(outage, start_hour=outage.start_hour - later_h, end_hour=outage.end_hour - later_h)
            if outage.dated
            else outage
            for outage in self.outages
        )
        return replace(moved, outages=outages)

    def with_blocks_sold(self) -> Scenario:
        """The same problem, with the plants' `initial_reserve_mw` as sales of its first blocks."""
        if not any(plant.initial_reserve_mw for plant in self.plants):
            return self
        position = self.position
        for name, held_mw in zip(self.reserve_names, self.sold_reserve_mw[self.start_row], strict=True):
            blocks = self.series_starts_block(self._product_of(name)).cumsum()
            sold_mw = np.where(blocks == blocks[self.start_row], held_mw, np.nan)
            position += sales_of([name], 0, sold_mw[:, None], self.sold_as(name)[1][:, None])
        plants = tuple(replace(plant, initial_reserve_mw=()) for plant in self.plants)
        return replace(self, plants=plants, position=position)

    def after(self, schedule: Any, hours: float) -> Scenario:
        """The problem that is left once a schedule has been followed for so many hours.

        It starts from the volumes and every unit's history at that hour, and keeps the old end, end targets
        and penalties. The schedule must start with the window, and need not reach further than that hour.
        """
        return left_after(schedule, self, hours)

    def later(self, step: int, hours: float | None = None) -> Scenario:
        """The window from a later step to the old end, or for so many hours, from the same starting state.

        Targets and outages keep their moments, and end targets and penalties their values.
        """
        return later(self, step, hours)

    def with_start(self, start: Start) -> Scenario:
        """The same problem from another starting state. End targets do not move with it."""
        return with_start(self, start)

    def with_units(self, units: Sequence[int]) -> Scenario:
        """The same problem with only the first so many units of each plant available."""
        if not isinstance(units, Sequence | np.ndarray) or len(units) != len(self.plants):
            names = ", ".join(plant.name for plant in self.plants)
            raise InputError(
                f"{self.name}: units is {units!r}; give a list with a number for each of its "
                f"{len(self.plants)} plants ({names})"
            )
        plants = zip(self.plants, units, strict=True)
        return replace(self, plants=tuple(replace(plant, available_units=count) for plant, count in plants))

    def on_merit_order(self) -> Scenario:
        """The same problem on a merit order, less the fleet's rules that only a commitment can keep."""
        fleet = tuple(
            replace(unit.without_ramps(), startup_costs=(), startup_after_h=(), no_load_cost=0.0)
            for unit in self.fleet
        )
        return replace(self, grid="merit-order", fleet=fleet)

    def without_storage(self) -> Scenario:
        """The same grid with no plants or reservoirs. Its penalties keep their values."""
        storage_units = set(self.unit_names)
        outages = tuple(outage for outage in self.outages if outage.unit not in storage_units)
        return replace(
            self,
            plants=(),
            reservoirs=(),
            outages=outages,
            fixed_range=None,
            points=None,
            position=(),
            penalties=grid_penalties(self),
        )


@singledispatch
def left_after(schedule: Any, scenario: Scenario, hours: float) -> Scenario:
    """What `Scenario.after` returns. The package that defines schedules registers how one is followed."""
    raise InputError(f"the schedule is a {type(schedule).__name__}; give a Schedule, as from read_schedule")
