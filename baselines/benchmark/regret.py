"""Where a schedule loses money against another: its regret, step by step."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from baselines.dynamic.water_value import cost_to_go
from baselines.problem.window import Problem
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class Against:
    """A second schedule to measure one against, and what is known of how the first was made."""

    label: str
    trajectory: Trajectory = field(repr=False)
    known: str = ""  # what the policy knew of later steps
    forecast: FloatArray | None = field(default=None, repr=False)  # [step, lead] as `env.forecast()` gave it
    overrides: tuple[str, ...] = field(default=(), repr=False)  # by step: the wrapper's name, or ""

    def regret(self, own: Trajectory) -> FloatArray:
        """How much `own` has lost by each boundary between steps: 0 at the start, its extra cost at the end.

        The difference in cost so far would mislead, since a plant that fails to pump seems to gain until the
        water is missed. So the water that each schedule holds is counted too, at what a dynamic programme
        with perfect foresight could still make of it. A loss then falls in the step that made it certain.
        """
        extra_cost = np.cumsum(own.outcomes.totals["cost"] - self.trajectory.outcomes.totals["cost"])
        # A target that is missed in a step is in that step's cost, and again in the programme's values.
        counted_twice = _target_penalty(own) - _target_penalty(self.trajectory)
        water = np.concatenate([[0.0], (self._extra_cost_to_go(own) - counted_twice)[:-1], [0.0]])
        # The values are those of one plant at a time, so volumes that only two reach together have none.
        valued = np.flatnonzero(np.isfinite(water))
        return np.append(0.0, extra_cost) + np.interp(np.arange(len(water)), valued, water[valued])

    def added_to(self, dataset: xr.Dataset, own: Trajectory) -> xr.Dataset:
        """The dataset of `own`'s replay, with all that `plot_regret` and the report show of the two."""
        outcomes, money = self.trajectory.outcomes, {"units": dataset.attrs["currency"]}
        volumes_mm3 = self.trajectory.states.stores["volume_mm3"]
        dataset = dataset.assign(
            regret=("boundary", self.regret(own), money),
            against_cost=("hour", outcomes.totals["cost"].copy(), money),
            against_net_mw=("hour", outcomes.totals["net_mw"].copy(), {"units": "MW"}),
            against_volume_mm3=(("boundary", "reservoir"), volumes_mm3.copy(), {"units": "Mm³"}),
        )
        if self.forecast is not None:
            dataset["forecast_seen"] = ("hour", "lead"), self.forecast
        if self.overrides:
            dataset["overridden_by"] = "hour", np.array(self.overrides)
        return dataset.assign_attrs(against=self.label, known=self.known)

    def _extra_cost_to_go(self, own: Trajectory) -> FloatArray:
        """[step]: how much dearer the rest of the window is from `own`'s volumes at the step's end."""
        extra = np.zeros(own.scenario.steps)
        for plant, after in self._costs_to_go.items():
            own_mm3, other_mm3 = (
                one.outcomes.units["water_mm3"][:, one.tables.units["plant"] == plant].sum(axis=1)
                for one in (own, self.trajectory)
            )
            moved_mm3 = np.column_stack([other_mm3 + np.cumsum(own_mm3 - other_mm3), other_mm3])
            costs = np.array([after(step, both) for step, both in enumerate(moved_mm3)])
            with np.errstate(invalid="ignore"):
                extra += costs[:, 0] - costs[:, 1]
        return extra

    @cached_property
    def _costs_to_go(self) -> dict[int, Any]:
        """For each plant that can run, with the others held to the second schedule."""
        held = self.trajectory
        if held.scenario.grid == "commitment":  # other water would be met by another commitment
            relaxed = held.scenario.on_merit_order()
            held = replay(relaxed, Schedule.of(relaxed, held.delivered.storage_mw))
        problem, units = Problem(held.scenario), held.tables.units
        plants = np.unique(units["plant"][units["scheduled"] != 0]).tolist()
        return {plant: cost_to_go(problem, held, plant, hold_ranges=False) for plant in plants}


def _target_penalty(trajectory: Trajectory) -> FloatArray:
    """[step]: the charge for volumes that end the step outside their targets."""
    volumes_mm3, bands = trajectory.states.stores["volume_mm3"][1:], trajectory.tables.bands
    missed_mm3 = np.abs(volumes_mm3 - volumes_mm3.clip(bands["low_mm3"], bands["high_mm3"]))
    return trajectory.scenario.penalty_prices.water_per_mm3 * missed_mm3.sum(axis=1)
