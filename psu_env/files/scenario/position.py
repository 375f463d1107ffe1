"""From `--sold` and an earlier result to a scenario's position."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.core.position import Position
from psu_env.errors import InputError
from psu_env.files.position_table import read_position
from psu_env.files.read_options import ReadOptions
from psu_env.messages import listed, note, quoted
from psu_env.replay.alignment import cut_to_window
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario
from psu_env.scenario.position import Sale, by_row, sales_of


def is_none(sold: Any) -> bool:
    """Whether `--sold` asks for the position to be dropped."""
    return isinstance(sold, str | os.PathLike) and os.fspath(sold).lower() == "none"


def with_sold(scenario: Scenario, sold: Any, options: ReadOptions, may_be_past: bool = False) -> Scenario:
    """The scenario with more sales: a table or its file, or a `Schedule` with NaN where nothing is sold.

    They replace any that it has in the same steps. Unless `may_be_past`, some must be in the window.
    """
    if sold is None:
        return scenario
    if is_none(sold):
        return replace(scenario, position=())
    source = os.fspath(sold) if isinstance(sold, str | os.PathLike) else "sold"
    if isinstance(sold, Schedule):
        sales = sales_in(cut_to_window(scenario, sold, "sold"), scenario)
    else:
        sales = read_position(sold, scenario, options)
    if not any((sale.rows < scenario.start_row + scenario.steps).any() for sale in sales):
        if not may_be_past:
            raise InputError(f"{source}: has no total inside the window; check its times, and --start")
        note(source, "has no total inside the window")
    try:
        return replace(scenario, position=(*scenario.position, *sales))
    except InputError as error:
        raise InputError(source + str(error).removeprefix(scenario.name)) from None


def sales_in(schedule: Schedule, scenario: Scenario) -> tuple[Sale, ...]:
    """A schedule's totals and reserve from the window's start, sold at the scenario's own prices."""
    sales = sales_of(
        (plant.name for plant in scenario.plants), scenario.start_row, schedule.plant_mw(scenario)
    )
    if schedule.reserve_mw is None:
        return sales
    return (*sales, *sales_of(schedule.reserve_names, scenario.start_row, schedule.reserve_mw))


def with_earlier_position(
    scenario: Scenario, played: Trajectory, from_step: int, sold_until: int | None, drop: bool
) -> Scenario:
    """A scenario that starts at a step of an earlier plan, with what is left of that plan's position.

    Up to the step `sold_until`, the plan itself is sold. The scenario's own sales come on top and, where they
    have no price, take the one that the earlier plan had. With `drop` the earlier position is left behind.
    """
    old = played.scenario
    first_row = old.start_row + from_step
    planned_mw = dict(zip(old.sale_names, _planned_mw(played).T, strict=True))
    rows = max([len(old.series), *(int(sale.rows.max(initial=0)) + 1 for sale in old.position)])
    carried: list[Sale] = []
    prices: dict[str, FloatArray] = {}
    for name in old.sale_names:
        sold_mw, price = by_row(() if drop else old.position, name, np.arange(rows))
        window = slice(old.start_row, old.start_row + old.steps)
        if not drop:  # a figure of reserve may have been given for only one row of its block
            sold_mw[window], price[window] = map(old.in_window, old.sold_as(name))
        price[window] = np.where(np.isnan(price[window]), old.in_window(old.price_of(name)), price[window])
        if sold_until is not None:
            sold_mw[window][:sold_until] = planned_mw[name][:sold_until]
        if name not in scenario.sale_names and not np.isnan(sold_mw[first_row:]).all():
            raise InputError(
                f"{scenario.name}: has no {quoted(name)}, which the earlier plan has sold; it has "
                f"{listed(scenario.sale_names)}. Give --sold none to drop the position"
            )
        prices[name] = in_five_minutes(price[first_row:], old.step_min, scenario.step_min).mean(axis=1)
        parts_mw = in_five_minutes(sold_mw[first_row:], old.step_min, scenario.step_min)
        if not np.array_equal(parts_mw, parts_mw[:, :1].repeat(parts_mw.shape[1], axis=1), equal_nan=True):
            raise InputError(
                f"what {quoted(name)} has sold changes within a step of {scenario.step_min} minutes; "
                f"give --step {old.step_min}, or --sold none"
            )
        carried += sales_of([name], scenario.start_row, parts_mw[:, :1], prices[name][:, None])
    for sale in scenario.position:
        steps = sale.rows.astype(np.int64) - scenario.start_row
        earlier = np.append(prices.get(sale.name, []), np.nan)
        price = earlier[np.minimum(steps, len(earlier) - 1)] if sale.price is None else sale.price
        for part in sales_of([sale.name], 0, sale.mw[:, None], price[:, None]):
            carried.append(replace(part, rows=sale.rows[part.rows.astype(np.int64)]))
    terms = {
        key: getattr(old, key) if getattr(scenario, key) is None else getattr(scenario, key)
        for key in ("deviation_per_mwh", "sold_tolerance_mw")
    }
    return replace(scenario, position=tuple(carried), **terms)


def _planned_mw(played: Trajectory) -> FloatArray:
    """[step, name of a sale]. A total that meets an earlier sale leaves that sale as it is."""
    scenario, plan = played.scenario, played.delivered
    sold_mw = Position(played.tables).mw
    is_met = ~np.isnan(sold_mw) & (played.off_position_mw == 0)
    totals_mw = np.where(is_met, sold_mw, plan.plant_mw(scenario))
    return totals_mw if plan.reserve_mw is None else np.hstack([totals_mw, plan.reserve_mw])


def in_five_minutes(values: FloatArray, step_min: int, new_step_min: int) -> FloatArray:
    """[new step, each five minutes of it], with NaN past the end."""
    fine, count = values.repeat(step_min // 5), new_step_min // 5
    return np.append(fine, np.full(-len(fine) % count, np.nan)).reshape(-1, count)
