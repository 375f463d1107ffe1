"""What a plan leaves to be bought or sold back, where it differs from the position."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from psu_env.plots.reading import local_times, names, step_h
from psu_env.replay.summary import clock_texts, hour_text

TRADE_KEYS = ("time", "plant", "sold_mw", "planned_mw")
MOST_SPELLS = 3  # that a sentence names


class _Spell(NamedTuple):
    first_step: int
    size: float
    text: str


def trades(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """Each step and plant that is further from its position than the tolerance. With no times, the hour."""
    if "sold_mw" not in dataset:
        return []
    time, plants = local_times(dataset), names(dataset, "plant")
    when = dataset["hour"].values.tolist() if time is None else [each.isoformat() for each in time]
    sold_mw, planned_mw = dataset["sold_mw"].values.tolist(), dataset["plant_mw"].values.tolist()
    return [
        dict(zip(TRADE_KEYS, (when[step], plants[at], sold_mw[step][at], planned_mw[step][at]), strict=True))
        for step, at in np.argwhere(dataset["off_position_mw"].values).tolist()
    ]


def trade_table(dataset: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(trades(dataset), columns=list(TRADE_KEYS))


def position_sentences(dataset: xr.Dataset) -> list[str]:
    """What is sold, and whether the plan delivers it."""
    if "sold_mw" not in dataset:
        return []
    sold_mw, off_mw = dataset["sold_mw"].values, dataset["off_position_mw"].values
    end = np.flatnonzero(~np.isnan(sold_mw).all(axis=1))[-1] + 1
    sold_mwh, bought_mwh = _both_ways_mwh(dataset, np.nan_to_num(sold_mw))
    held = f"Up to {_moment(dataset, end)}, {sold_mwh:,.0f} MWh are sold and {bought_mwh:,.0f} MWh bought."
    if "plans" in dataset.attrs:  # a backtest, whose trades are in the past
        traded_mwh = sum(_both_ways_mwh(dataset, off_mw))
        return [f"Later plans traded back {_amount(traded_mwh)} MWh of what was sold."] * bool(traded_mwh)
    if not off_mw.any():
        return [f"{held} The plan delivers that."]
    ways = zip(("sell", "buy"), _both_ways_mwh(dataset, off_mw), strict=True)
    todo = " and ".join(f"{verb} back {_amount(mwh)} MWh" for verb, mwh in reversed(list(ways)) if mwh)
    spells = _spells(dataset)
    largest = sorted(sorted(spells, key=lambda spell: -spell.size)[:MOST_SPELLS])
    more = [f"  and {len(spells) - MOST_SPELLS:,} smaller"] * (len(spells) > MOST_SPELLS)
    named = [f"  {spell.text}" for spell in largest]
    return [held, f"To follow the plan, {todo}:", *named, *more]


def trade_spells(dataset: xr.Dataset) -> list[str]:
    """Each unbroken run of steps in which a plant is off its position on one side, in order of time."""
    return [spell.text for spell in _spells(dataset)]


def _spells(dataset: xr.Dataset) -> list[_Spell]:
    spells = []
    for plant, off_mw in zip(names(dataset, "plant"), dataset["off_position_mw"].values.T, strict=True):
        edges = np.flatnonzero(np.diff(np.sign(off_mw), prepend=0, append=0))
        for first, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            if off_mw[first]:
                sizes_mw = np.abs(off_mw[first:end])
                size = " to ".join(dict.fromkeys(map(_amount, (sizes_mw.min(), sizes_mw.max()))))
                span = f"from {_moment(dataset, first)} to {_moment(dataset, end)}"
                text = f"{plant}: {'sell' if off_mw[first] > 0 else 'buy'} {size} MW {span}"
                spells.append(_Spell(first, sizes_mw.sum(), text))
    return sorted(spells)


def _both_ways_mwh(dataset: xr.Dataset, mw: np.ndarray) -> tuple[float, float]:
    return mw.clip(min=0).sum() * step_h(dataset), 0.0 - mw.clip(max=0).sum() * step_h(dataset)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _moment(dataset: xr.Dataset, boundary: int) -> str:
    if (time := local_times(dataset)) is None:
        return f"hour {hour_text(dataset['boundary'].values[boundary])}"
    form = "%a %H:%M" if dataset["boundary"].values[boundary] < 6 * 24 else "%a %Y-%m-%d %H:%M"
    return clock_texts(time[:1] + pd.Timedelta(minutes=boundary * dataset.attrs["step_min"]), form)[0]
