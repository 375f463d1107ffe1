"""A result's money, as the terminal and the report both give it: profit in a market, and cost elsewhere."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from psu_env.plots.difference import least_cost
from psu_env.plots.reading import is_market, number, step_h
from psu_env.plots.wording import large_sum, percent
from psu_env.scenario import FloatArray


class Sum(NamedTuple):
    label: str
    amount: float
    remark: str = ""
    parts: tuple[tuple[str, float], ...] = ()  # which add up to the amount
    rounding: Callable[[float], int] = round

    def text(self, currency: str = "") -> str:
        return large_sum(self.amount, currency, rounding=self.rounding)


def total_by_step(dataset: xr.Dataset) -> tuple[str, FloatArray]:
    cost = dataset["cost"].values
    return ("profit", 0.0 - cost) if is_market(dataset) else ("cost", cost)


def energy_mwh(dataset: xr.Dataset) -> dict[str, FloatArray]:
    """What the plants generate and what they pump, by step."""
    net_mwh = dataset["plant_mw"].values * step_h(dataset)
    return {"generated": net_mwh.clip(min=0).sum(axis=1), "pumped": 0.0 - net_mwh.clip(max=0).sum(axis=1)}


def parts_by_step(dataset: xr.Dataset) -> dict[str, FloatArray]:
    """What adds up to the profit or the cost. Parts that are nothing throughout are left out."""
    costs = {
        "fees": dataset["fees"].values,
        "starts": dataset["start_cost"].values,
        "deviations": dataset["deviation_cost"].values if "deviation_cost" in dataset else np.zeros(1),
        "reserve income": -dataset["reserve_income"].values,
        "stored water": -dataset["stored_water_value"].values,
        "penalties": dataset["penalty"].values,
    }
    costs = {label: values for label, values in costs.items() if values.any()}
    if not is_market(dataset):
        fuel = "fuel and curtailment" if "curtailed_mw" in dataset else "fuel"
        return {fuel: dataset["energy_cost"].values} | costs
    return _trade_by_step(dataset) | {label: 0.0 - values for label, values in costs.items()}


def _trade_by_step(dataset: xr.Dataset) -> dict[str, FloatArray]:
    """A position counts at its own price, and what differs from it at the market's."""
    net_mwh, price = dataset["plant_mw"].values * step_h(dataset), dataset["price"].values[:, None]
    traded_mwh, traded_at = net_mwh, price
    if "sold_mw" in dataset:
        is_sold = dataset["sold_mw"].notnull().values
        traded_mwh = np.where(is_sold, dataset["sold_mw"].values * step_h(dataset), net_mwh)
        traded_at = np.where(is_sold, dataset["sold_price"].values, price)
    parts = {"sales": traded_at * traded_mwh.clip(min=0), "purchases": traded_at * traded_mwh.clip(max=0)}
    if not np.allclose(net_mwh, traded_mwh, rtol=1e-12):
        parts["differences"] = price * (net_mwh - traded_mwh)
    return {label: money.sum(axis=1) + 0.0 for label, money in parts.items()}


def sums(dataset: xr.Dataset) -> list[Sum]:
    """The profit or cost and, as far as the result has them, the saving, the bound and the gap."""
    return [_total(dataset), *_saving(dataset), *(_foresight(dataset) or _bound(dataset))]


def main_sums(dataset: xr.Dataset) -> list[Sum]:
    """`sums`, but for a solve's bound and gap, which a sentence gives better."""
    return [_total(dataset), *_saving(dataset), *_foresight(dataset)]


def _total(dataset: xr.Dataset) -> Sum:
    parts = tuple((label, float(values.sum())) for label, values in parts_by_step(dataset).items())
    label, total = total_by_step(dataset)
    return Sum(label, float(total.sum()), parts=parts * (len(parts) > 1))


def _saving(dataset: xr.Dataset) -> list[Sum]:
    saving, without = number(dataset, "saving"), number(dataset, "cost_without_storage")
    if saving is None or without is None or (is_market(dataset) and not without):  # then it is the profit
        return []
    if not dataset.sizes.get("plant"):
        return []
    operating, penalty = number(dataset, "saving_operating"), number(dataset, "saving_penalty")
    parts = () if operating is None or not penalty else (("operating", operating), ("penalties", penalty))
    share = f"{percent(saving / without)} of that" if without > 0 else ""
    return [Sum("cost without storage", without), Sum("saving", saving, share, parts)]


def _foresight(dataset: xr.Dataset) -> list[Sum]:
    """For a backtest: the best schedule found with everything known, and how far the plans fell short."""
    if (best := number(dataset, "hindsight_cost")) is None:
        return []
    cost, most_saved = dataset.attrs["cost"], dataset.attrs["cost_without_storage"] - best
    whole = "that" if is_market(dataset) else "its saving"
    kept = f"the plans kept {percent(1 - (cost - best) / most_saved)} of {whole}" if most_saved > 0 else ""
    return [
        Sum("perfect foresight", -best if is_market(dataset) else best),
        Sum("shortfall", cost - best, kept),
    ]


def _bound(dataset: xr.Dataset) -> list[Sum]:
    if (bound := number(dataset, "bound")) is None:
        return []
    cost, market = dataset.attrs["cost"], is_market(dataset)
    limit = Sum("bound", bound, "no schedule costs less", rounding=math.floor)
    if market:
        limit = Sum("bound", -bound, "no schedule earns more", rounding=math.ceil)
    shares = f"{percent(number(dataset, 'gap'))} of the {'profit' if market and cost < 0 else 'cost'}"
    if _saving(dataset):
        shares += f", {percent(number(dataset, 'gap_of_saving'))} of the saving"
    found = [limit, Sum("gap", cost - bound, shares, rounding=math.ceil)]
    if least_cost(dataset) > bound:
        remark = "among plans that keep the same terms"
        found.append(Sum("gap on these terms", cost - least_cost(dataset), remark, rounding=math.ceil))
    return found
