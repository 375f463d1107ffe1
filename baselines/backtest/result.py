"""A finished backtest: what the plans earned on the truth, beside what perfect foresight would have."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from baselines import milp
from psu_env.files.migrations import SAVED_FORMAT
from psu_env.replay.reserve import reserve_income
from psu_env.replay.schedule import Schedule
from psu_env.report.plan import day_table
from psu_env.report.trades import trades
from psu_env.scenario import FloatArray
from psu_env.validation import Report

_FIGURES = (
    "cost saving saving_operating saving_penalty cost_without_storage bound share_of_bound "
    "hindsight_cost plans horizon effort seconds forecast gate"
)


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `run_backtest` returns. Its costs are those of one replay of the joined schedule."""

    report: Report = field(repr=False)
    hindsight: milp.Result = field(repr=False)  # one solve of the whole length, with perfect foresight
    expected_series: FloatArray = field(repr=False)  # by step, as the plan that first fixed the step had it
    expected_cost: FloatArray = field(repr=False)
    plans: int
    horizon: float
    effort: float
    seconds: float
    fault: str | None = None  # a fault in psu-env, for which a bound was withdrawn
    store: Path | None = field(default=None, repr=False)  # the folder of this run's plans
    forecast: str = "typical"  # what was known: the forecast's kind, or its column or file
    gate: float | None = None  # the local hour at which a market's next day was sold

    @property
    def schedule(self) -> Schedule:
        return self.report.delivered

    @property
    def cost(self) -> float:
        return self.report.cost

    @property
    def bound(self) -> float | None:
        """No schedule of the whole length costs less, whatever is known."""
        return self.hindsight.bound if math.isfinite(self.hindsight.bound) else None

    @property
    def hindsight_cost(self) -> float:
        """Of the best schedule found with perfect foresight."""
        return self.hindsight.cost

    @property
    def cost_without_storage(self) -> float:
        """With perfect foresight."""
        assert self.hindsight.cost_without_storage is not None
        return self.hindsight.cost_without_storage

    @property
    def saving(self) -> float:
        return self.cost_without_storage - self.cost

    @property
    def saving_penalty(self) -> float:
        return (self.hindsight.penalty_without_storage or 0.0) - self.report.penalty

    @property
    def saving_operating(self) -> float:
        return self.saving - self.saving_penalty

    @property
    def share_of_bound(self) -> float | None:
        """The saving, over the most that the bound allows."""
        most = 0.0 if self.bound is None else self.cost_without_storage - self.bound
        return self.saving / most if most > 0 else None

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The replay, with these figures, and by step what was expected and what perfect foresight cost."""
        dataset = self.report.dataset
        cost, series = dataset["cost"], dataset["price" if "price" in dataset else "load_mw"]
        added = {
            f"expected_{series.name}": (series, self.expected_series, "as known when the plan was made"),
            "expected_cost": (cost, self.expected_cost, "cost as the plan expected it"),
            "hindsight_cost": (
                cost,
                self.hindsight.report.dataset["cost"].values,
                "cost with perfect foresight",
            ),
        }
        return dataset.assign(
            {
                name: like.copy(data=data).assign_attrs(long_name=text)
                for name, (like, data, text) in added.items()
            }
        ).assign_attrs(self._figures())

    @cached_property
    def days(self) -> pd.DataFrame:
        """A row for each local day: energy, starts, money against perfect foresight, and levels."""
        return day_table(self.dataset)

    def to_dict(self) -> dict[str, Any]:
        """The object of `psu backtest --json`."""
        scenario = self.report.scenario
        origin = {"format": SAVED_FORMAT, "scenario": scenario.name, "currency": scenario.currency}
        days = self.days.assign(cost=-self.days["profit"]) if scenario.grid == "market" else self.days
        figures = (
            origin | self._figures() | {"replay": self.report.to_dict(), "days": days.to_dict("records")}
        )
        if scenario.reserve is not None:
            figures["reserve_income"] = reserve_income(self.report.trajectory)
        if scenario.position:
            figures["trades"] = trades(self.dataset)
        return figures

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIGURES.split() + ["fault"] * bool(self.fault)}
