"""A result in a plant engineer's words, as the terminal's summary and the report both give it."""

from __future__ import annotations

import math

import xarray as xr

from psu_env.plots.difference import least_cost
from psu_env.plots.reading import is_market, length_h, local_times, names, number, step_h
from psu_env.plots.wording import between, large_sum, percent, what_was_known, window_text
from psu_env.replay.summary import counted
from psu_env.report.trades import position_sentences

_GRIDS = {"market": "in a market", "merit-order": "on a merit order", "commitment": "with unit commitment"}
# By `stop_reason`.
_ENDINGS = {
    "gap": "The search stopped after {}, as it was close enough.",
    "time": "The search stopped after {}; a longer --time-limit may do better.",
    "effort": "The search stopped after {}; a greater --effort may do better.",
    "exhausted": "The search was complete after {}.",
    "interrupted": "The search was interrupted after {}.",
}


def heading(dataset: xr.Dataset) -> str:
    time = local_times(dataset)
    window = window_text(length_h(dataset), dataset.attrs["step_min"])
    if time is not None:
        window += f" from {time[0]:%a %Y-%m-%d %H:%M} {time[0].tzname() or ''}".rstrip()
    return f"{dataset.attrs['scenario_name']}, {_GRIDS[dataset.attrs['grid']]}: {window}"


def headline(dataset: xr.Dataset) -> str:
    """What the plan is worth."""
    cost, currency, saving = dataset.attrs["cost"], dataset.attrs["currency"], number(dataset, "saving")
    if is_market(dataset) and "sold" in dataset["event_rule"].values:
        # The penalty on a missed sale only steers the plan, and would swamp what it earns.
        earned = -dataset.attrs["operating_cost"]
        verb = "loses" if earned < 0 else "earns"
        return f"The plan misses some sales. Before penalties it {verb} {large_sum(abs(earned), currency)}."
    if is_market(dataset):
        return f"The plan {'loses' if cost > 0 else 'earns'} {large_sum(abs(cost), currency)}."
    if saving is None or not dataset.sizes["plant"]:
        return f"The plan costs {large_sum(cost, currency)}."
    if _saving_is_in_doubt(dataset):
        return f"Storage can save {_proven_saving(dataset)}."
    return f"Storage {'costs' if saving < 0 else 'saves'} {large_sum(abs(saving), currency)}."


def plants(dataset: xr.Dataset) -> list[str]:
    """What each plant does."""
    sentences = []
    for name in names(dataset, "plant"):
        net_mwh = dataset["plant_mw"].sel(plant=name).values * step_h(dataset)
        starts = counted(int(dataset["starts"].sel(plant=name).sum()), "start")
        energy = f"generates {net_mwh.clip(min=0).sum():z,.0f} MWh"
        energy += f" and pumps {-net_mwh.clip(max=0).sum():z,.0f} MWh"
        sentences.append(f"{name} {energy}, with {starts}." if net_mwh.any() else f"{name} stays idle.")
    return sentences


def operations(dataset: xr.Dataset) -> list[str]:
    """What else the plan means for those who run and trade the plants. The summary never drops these."""
    if not dataset.sizes["plant"]:
        return []
    return [*position_sentences(dataset), *reserve_sold(dataset), stored_energy(dataset)]


def reserve_sold(dataset: xr.Dataset) -> list[str]:
    if "product_income" not in dataset:
        return []
    income = zip(names(dataset, "product"), dataset["product_income"].values.sum(axis=0), strict=True)
    earned = [
        f"{large_sum(amount, dataset.attrs['currency'])} from {name}" for name, amount in income if amount
    ]
    return [f"Reserve earns {', '.join(earned)}." if earned else "It earns nothing from reserve products."]


def stored_energy(dataset: xr.Dataset) -> str:
    if not (change_mwh := round(dataset.attrs["stored_energy_change_mwh"])):
        return "It ends with as much stored energy as it began with."
    more = "more" if change_mwh > 0 else "less"
    return f"It ends with {abs(change_mwh):,} MWh {more} stored energy than it began with."


def quality(dataset: xr.Dataset) -> list[str]:
    """What is proven of a solve's plan. Other results claim nothing."""
    if "status" not in dataset.attrs:
        return []
    cost, currency, least = dataset.attrs["cost"], dataset.attrs["currency"], least_cost(dataset)
    if not math.isfinite(least):
        return ["No bound is proven, so it is not known how far this plan is from the best."]
    saving, gap = number(dataset, "saving"), max(cost - least, 0.0)
    whole, noun = abs(cost), "profit" if is_market(dataset) and cost < 0 else "cost"
    if not is_market(dataset) and dataset.sizes["plant"] and saving and not _saving_is_in_doubt(dataset):
        whole, noun = saving, "saving"
    share = f" ({percent(gap / whole)} of the {noun})" if whole > 0 and gap else ""
    best = "the best possible" if least == number(dataset, "bound") else "the best on these terms"
    sentences = [f"It is at most {large_sum(gap, currency, rounding=math.ceil)}{share} from {best}."]
    if _saving_is_in_doubt(dataset):
        sentences.append("The best cost without storage is not known closely, so the saving is a range.")
    elif interval := _proven_saving(dataset):
        sentences.append(f"The best possible saving lies {interval}.")
    return sentences


def origin(dataset: xr.Dataset) -> list[str]:
    """How a solve ended and what it was held to."""
    attrs, sentences = dataset.attrs, []
    ending = _ENDINGS.get(attrs.get("stop_reason", ""))
    if ending and (seconds := number(dataset, "seconds")) is not None:
        sentences.append(ending.format(f"{seconds:,.1f} s"))
    if "plans" in attrs:
        sentences.append(
            f"Followed {counted(attrs['plans'], 'plan')}, each for up to {attrs['horizon']:g} hours ahead."
        )
    if margin_m := number(dataset, "level_margin"):
        holds = {True: "holds", False: "does NOT hold", None: "was made"}[attrs.get("margin_holds")]
        sentences.append(f"The plan {holds} for starting levels that are up to {margin_m:g} m out.")
    return sentences


def known(dataset: xr.Dataset) -> list[str]:
    """What a backtest's plans knew, which decides what its figures are worth."""
    return [*filter(None, [what_was_known(dataset.attrs)])]


def against_foresight(dataset: xr.Dataset) -> list[str]:
    """A backtest's comparison, in words."""
    if (best := number(dataset, "hindsight_cost")) is None:
        return []
    cost, currency, bound = dataset.attrs["cost"], dataset.attrs["currency"], number(dataset, "bound")
    series, verb, way = ("price", "earns", -1) if is_market(dataset) else ("load", "costs", 1)
    sentences = [
        f"Perfect foresight is one plan for the whole length, made with every true {series} in hand.",
        f"It {verb} {large_sum(way * best, currency)}, and the plans that were followed fall "
        f"{large_sum(cost - best, currency)} short of it.",
        "That shortfall is what it cost to plan day by day on less knowledge.",
    ]
    if bound is not None:
        slack = large_sum(max(best - bound, 0.0), currency, rounding=math.ceil)
        sentences.append(f"No schedule could beat perfect foresight by more than {slack}.")
    return [*sentences, "On a single day it may trail, since it keeps water for better days."]


def advice(dataset: xr.Dataset) -> list[str]:
    """Why a gap stays wide."""
    return [dataset.attrs["advice"]] if dataset.attrs.get("advice") else []


def _proven_saving(dataset: xr.Dataset) -> str:
    """Where the saving of the best schedule lies; empty if that is not known, or is simply the profit."""
    bound, without = number(dataset, "bound"), number(dataset, "cost_without_storage")
    least_without = number(dataset, "bound_without_storage")
    if bound is None or least_without is None or not without or not dataset.sizes["plant"]:
        return ""
    return between(least_without - dataset.attrs["cost"], without - bound, dataset.attrs["currency"])


def _saving_is_in_doubt(dataset: xr.Dataset) -> bool:
    """Whether the solve without storage left so wide a gap that one figure would mislead."""
    return bool(dataset.attrs.get("saving_is_uncertain") and _proven_saving(dataset))
