"""What a solve reports, while it runs and when it ends."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import pandas as pd
import xarray as xr

from baselines.milp.best_known import BoundSource
from baselines.milp.candidate import AGREEMENT
from baselines.milp.model.marginals import Marginals
from baselines.milp.parameters import WEAK_SHARE
from baselines.milp.stopping import StopReason
from baselines.milp.thresholds import Thresholds, thresholds
from baselines.problem.window import Problem
from psu_env.files.migrations import SAVED_FORMAT
from psu_env.replay.reserve import reserve_income
from psu_env.replay.schedule import Schedule
from psu_env.report.trades import trades
from psu_env.validation import Report

Status = Literal["within_gap", "time_limit", "interrupted"]


class ReplayMismatch(RuntimeError):
    """The simulator and the MILP disagree. This is a fault in psu-env, never in the input."""


class Progress(NamedTuple):
    seconds: float
    phase: str
    cost: float
    bound: float

    @property
    def gap(self) -> float | None:
        return _share(self.cost - self.bound, abs(self.cost))


@dataclass(frozen=True, eq=False)
class Result:
    """The best schedule found, its replay, and a bound that no schedule or policy can beat."""

    status: Status
    cost: float
    bound: float
    bound_source: BoundSource
    seconds: float
    cost_without_storage: float | None
    bound_without_storage: float | None
    schedule: Schedule = field(repr=False)
    report: Report = field(repr=False)
    history: tuple[Progress, ...] = field(repr=False)  # each improvement of the cost or the bound
    marginals: Marginals | None = field(repr=False)
    stop_reason: StopReason = "gap"
    penalty_without_storage: float | None = field(default=None, repr=False)
    restricted_bound: float | None = field(default=None, repr=False)  # on what keeps the caller's own terms
    fault: str | None = field(default=None, repr=False)  # a fault in psu-env, for which a bound was withdrawn
    notes: tuple[str, ...] = field(default=(), repr=False)  # the warnings given during the solve
    level_margin: float | None = field(default=None, repr=False)  # in metres, if one was asked for
    margin_holds: bool | None = field(default=None, repr=False)  # the plan is clean from all of its starts
    advice: str | None = field(default=None, repr=False)  # if the gap stays wide: what the bound relaxes
    found_schedule: bool = field(default=True, repr=False)  # False: it ended too soon, and the plants idle

    @property
    def operating_cost(self) -> float:
        return self.report.operating_cost

    @property
    def penalty(self) -> float:
        return self.report.penalty

    @property
    def stored_energy_change_mwh(self) -> float:
        return float(self.report.dataset.attrs["stored_energy_change_mwh"])

    @property
    def currency(self) -> str:
        return self.report.scenario.currency

    @property
    def scenario(self) -> str:
        """Its name. `report.scenario` is the scenario itself."""
        return self.report.scenario.name

    @property
    def format(self) -> int:
        """The version of the format of `to_dict`."""
        return SAVED_FORMAT

    @property
    def replay(self) -> dict[str, Any]:
        """`report` as plain figures."""
        return self.report.to_dict()

    @property
    def gap(self) -> float | None:
        """(cost − bound) / |cost|"""
        return _share(self.cost - self.bound, abs(self.cost))

    @property
    def saving(self) -> float | None:
        return None if self.cost_without_storage is None else self.cost_without_storage - self.cost

    @property
    def saving_penalty(self) -> float | None:
        """The part of `saving` that is penalties which the grid would pay without storage."""
        return None if self.penalty_without_storage is None else self.penalty_without_storage - self.penalty

    @property
    def saving_operating(self) -> float | None:
        """The part of `saving` that is operating cost."""
        return (
            None if self.saving is None or self.saving_penalty is None else self.saving - self.saving_penalty
        )

    @property
    def saving_interval(self) -> tuple[float, float] | None:
        """Where the saving of the best schedule with storage, over the best without, is proven to lie."""
        if self.cost_without_storage is None or self.bound_without_storage is None:
            return None
        return self.bound_without_storage - self.cost, self.cost_without_storage - self.bound

    @property
    def saving_is_uncertain(self) -> bool:
        """Whether the solve without storage has a gap over a tenth of the saving. Quote the interval then."""
        if self.saving is None or self.cost_without_storage is None or self.bound_without_storage is None:
            return False
        if not self.report.scenario.reservoirs:  # the two solves are one, so nothing is saved
            return False
        rounding = AGREEMENT * abs(self.cost_without_storage)
        return (
            self.cost_without_storage - self.bound_without_storage > WEAK_SHARE * abs(self.saving) + rounding
        )

    @property
    def gap_of_saving(self) -> float | None:
        return None if self.saving is None else _share(self.cost - self.bound, self.saving)

    @property
    def duals(self) -> dict[str, xr.DataArray]:
        """By name, what one more on the right-hand side of each of the caller's constraints would cost.

        They are prices of the LP that is left with the schedule's integer variables fixed. As in linopy,
        a cap that binds has a negative one.
        """
        return {} if self.marginals is None else self.marginals.duals

    @property
    def thresholds(self) -> pd.DataFrame:
        """By local day (from 1) and plant: `generates_above` and `pumps_below`, as prices for a MWh."""
        prices = self.dataset[["generates_above", "pumps_below"]].reset_coords(drop=True)
        return prices.to_dataframe(("day", "plant"))

    @property
    def threshold_agreement(self) -> float | None:
        """The share of the plants' steps in which the plan does what the thresholds say."""
        return self._thresholds.agreement

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The replay step by step, with thresholds, marginal values and this result's figures."""
        variables = self._thresholds.variables(self.report.scenario.currency)
        if self.marginals is not None:
            variables |= self.marginals.variables(self.report.trajectory)
        figures = self._figures() | {
            name: getattr(self, name) for name in ("threshold_agreement", "saving_is_uncertain")
        }
        return self.report.dataset.assign_attrs(figures).assign(variables)

    @cached_property
    def _thresholds(self) -> Thresholds:
        price = None if self.marginals is None else self.marginals.price
        return thresholds(Problem(self.report.scenario), self.report.trajectory, price)

    def to_dict(self) -> dict[str, Any]:
        """The object of `psu solve --json`."""
        of_the_replay = ("currency", "operating_cost", "penalty", "stored_energy_change_mwh", "replay")
        origin = {"format": self.format, "scenario": self.scenario}
        figures = origin | self._figures() | {name: getattr(self, name) for name in of_the_replay}
        if self.report.scenario.reserve is not None:
            figures["reserve_income"] = reserve_income(self.report.trajectory)
        if "sold_mw" in self.report.dataset:
            figures["trades"] = trades(self.report.dataset)
        return figures

    def _figures(self) -> dict[str, Any]:
        names = "status stop_reason cost bound bound_source gap cost_without_storage "
        names += "bound_without_storage saving saving_operating saving_penalty gap_of_saving seconds"
        given = [
            name
            for name in (
                "restricted_bound",
                "level_margin",
                "margin_holds",
                "fault",
                "advice",
            )
            if getattr(self, name) is not None
        ]
        figures = {name: getattr(self, name) for name in (*names.split(), *given)}
        return {name: None if value in (math.inf, -math.inf) else value for name, value in figures.items()}


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None
