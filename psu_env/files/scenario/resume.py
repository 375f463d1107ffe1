"""Plan again: the scenario that starts from an earlier result's state at some time."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.results import SavedResult, load_result
from psu_env.files.scenario.draft import Draft
from psu_env.files.scenario.grid_series import names_columns
from psu_env.files.scenario.inputs import read_draft
from psu_env.files.scenario.load import warn_of_suspects
from psu_env.files.scenario.position import is_none, with_earlier_position
from psu_env.files.scenario.reservoirs import with_levels
from psu_env.files.scenario.saved import series_of_scenario
from psu_env.files.scenario.stated import FileName, stated_grid, stated_step
from psu_env.files.scenario.window import is_row, row_of_time, span_of, start_row_of
from psu_env.messages import listed, note, quoted
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Penalties, Reservoir, Scenario
from psu_env.scenario.start import Start
from psu_env.scenario.zones import zoned

__all__ = ["Resumed", "resume"]


@dataclass(frozen=True, eq=False)
class Resumed:
    """What `resume` returns."""

    scenario: Scenario
    first_guess: Schedule  # the earlier plan on the new window, with idle plants past its end
    earlier: SavedResult
    from_step: int  # the step of the earlier plan at which the new window starts

    @property
    def level_margin_m(self) -> float:
        """What the earlier plan allowed for its gauges' error."""
        return float(self.earlier.summary.get("level_margin") or 0.0)


def resume(result: str | os.PathLike[str], **options: Any) -> Resumed:
    """The scenario from a saved result's state at `start`, with the keywords of `load_scenario`.

    Plants, rules and penalties are the result's unless `source` is given, and so is the series unless a new
    one is. The window keeps its length unless `hours` is given, and the end targets move to its new end.
    Outages and targets keep their moments, and default penalties follow the new window. What is left of
    the position is carried, and with `sold_until`, a time, the earlier plan itself is sold up to then.
    """
    name, earlier = str(result), load_result(result)
    old, plan = earlier.scenario, earlier.schedule
    if plan is None:
        raise InputError(f"{name}: holds many cases and no one plan; give the result of a solve")
    source, start, level, until = (
        options.pop(key, None) for key in ("source", "start", "level", "sold_until")
    )
    clock = ReadOptions(timezone=options.get("timezone"), date_order=options.get("date_order"))
    from_step = 0 if start is None else _step_of(start, "--start", old, name, clock)
    sold_until = None if until is None else _step_of(until, "--sold-until", old, name, clock)
    if sold_until is not None and sold_until <= from_step:
        raise InputError(f"--sold-until is {until}, which is not after the new start; give a later time")
    if source is None:
        left = replace(_counted_from(old, from_step), penalties=old.penalties, position=())
        draft = read_draft(name, **options, earlier=left)
    else:
        draft = read_draft(
            source, **_with_defaults(source, options, old), start=0
        )  # not the file's own start
        draft = _after_hours(draft, old.elapsed_h + old.to_hours(from_step))
    start_row = _start_row(draft, old, from_step, start)
    scenario = draft.on(start_row, options.get("hours") or _kept_length_h(draft, start_row, old.hours))
    played = replay(old, plan)
    scenario = scenario.with_start(_for_products_of(scenario, played.start_at(from_step), old))
    scenario = with_earlier_position(scenario, played, from_step, sold_until, is_none(options.get("sold")))
    scenario = replace(scenario, reservoirs=with_levels(scenario.reservoirs, level, "--level"))
    if source is None:
        _warn_of_low_penalties(name, scenario)
    elif from_step < old.steps:
        _warn_of_forgotten_outages(name, old.later(from_step), scenario)
    if old.has_renewables and not scenario.has_renewables and scenario.grid != "market":
        note(name, "had renewables, and the new window has none; --renewables gives them")
    warn_of_suspects(draft.source, scenario)
    return Resumed(scenario, _moved(plan, old, from_step, scenario), earlier, from_step)


def _step_of(start: Any, key: str, old: Scenario, name: str, options: ReadOptions) -> int:
    series = series_of_scenario(f"the series of {name}", old, old.series, old.step_min)
    row = int(start) if is_row(start) else row_of_time(series, start, key, options)
    if not 0 <= row - old.start_row <= old.steps:
        span = span_of(
            replace(series, seconds=None) if is_row(start) else series,
            old.start_row,
            old.start_row + old.steps,
        )
        noun = "start" if key == "--start" else "time"
        raise InputError(f"{key} is {start}, and the plan in {name} covers {span}; give a {noun} within that")
    return row - old.start_row


def _for_products_of(scenario: Scenario, start: Start, old: Scenario) -> Start:
    """The blocks that are under way, by their products' names: a scenario file may list others."""
    plants = {}
    for name, plant in start.plants.items():
        held_mw = dict(
            zip((product.name for product in old.products), plant.initial_reserve_mw, strict=False)
        )
        by_product = tuple(held_mw.pop(product.name, None) for product in scenario.products)
        if lost := [product for product, mw in held_mw.items() if mw]:
            note(scenario.name, f"has no reserve product {listed(lost)}, which {quoted(name)} was holding")
        plants[name] = plant._replace(initial_reserve_mw=by_product if plant.initial_reserve_mw else ())
    return replace(start, plants=plants)


def _counted_from(old: Scenario, step: int) -> Scenario:
    """With the hours of its targets and outages counted from a step."""
    if step < old.steps:
        return old.later(step)
    # The series may end with the window, so the last step is taken on its first rows.
    return replace(old.later(step - 1), start_row=0).later(1, old.step_h)


def _after_hours(draft: Draft, elapsed_h: float) -> Draft:
    """A file's outages and targets count hours from the start of the first plan, which was so long ago."""

    def moved(lake: Reservoir) -> Reservoir:
        targets = [
            replace(target, hours=tuple(hour - elapsed_h for hour in target.hours if hour > elapsed_h))
            for target in lake.targets
        ]
        return replace(lake, targets=tuple(t for t in targets if t.hours or t.daily_at is not None))

    outages = []
    for outage in draft.outages:
        if outage.end_hour is None or outage.end_hour > elapsed_h:
            hours = {key: getattr(outage, key) for key in ("start_hour", "end_hour")}
            left_h = {key: hour - elapsed_h for key, hour in hours.items() if hour is not None}
            outages.append(outage.model_copy(update=left_h))
    draft = draft.changed(reservoirs=tuple(map(moved, draft.fields["reservoirs"])), elapsed_h=elapsed_h)
    return replace(draft, outages=tuple(outages))


def _with_defaults(source: FileName, options: dict[str, Any], old: Scenario) -> dict[str, Any]:
    """The result's step and series, where neither the options nor the scenario file give one."""
    defaults: dict[str, Any] = {"step_min": stated_step(source) or old.step_min}
    given = {key: value for key, value in options.items() if value is not None}
    stated = stated_grid(source)
    if not {"load", "prices"} & {*given, *stated}:
        defaults |= {"prices" if old.grid == "market" else "load": _timed(old, old.series)}
        defaults |= {"currency": old.currency}
        # Columns that the file names were those of the old load's table, and the result holds their sum.
        if old.has_renewables and ("renewables" not in stated or names_columns(stated["renewables"])):
            defaults["renewables"] = _timed(old, np.broadcast_to(old.renewables, old.series.shape))
    return defaults | given


def _timed(old: Scenario, values: FloatArray) -> pd.Series | FloatArray:
    return values if old.series_time is None else pd.Series(values, zoned(old.series_time, old.timezone))


def _start_row(draft: Draft, old: Scenario, step: int, start: Any) -> int:
    """By time if both series have times, and else by row."""
    series = draft.series
    if old.time is not None and series.seconds is not None:
        time = old.time[0] + pd.Timedelta(minutes=step * old.step_min)
        if not 0 <= (row := row_of_time(series, time, "--start", draft.options)) < len(series.values):
            raise InputError(
                f"{series.source}: covers {span_of(series)}, "
                f"and the new plan starts at {time:%Y-%m-%d %H:%M}; "
                "give --prices or --load from then on"
            )
        return row
    if old.time is not None and not is_row(start):
        note(series.source, "has no times, so its first row was taken as the new start")
        return 0
    row, part = divmod((old.start_row + step) * old.step_min, draft.step_min)
    if part:
        raise InputError(
            f"--start is {start}, and no step of {draft.step_min} minutes starts then; give another"
        )
    return start_row_of(series, row, "--start", draft.options)


def _kept_length_h(draft: Draft, start_row: int, hours: float) -> float:
    left_h = (draft.shared_rows().stop - start_row) // draft.steps_an_hour
    if not 0 < left_h < hours:
        return hours
    note(
        draft.source,
        f"its series end {left_h} hours after the start, so the window is that long and not {hours:g}",
    )
    return left_h


def _warn_of_low_penalties(name: str, scenario: Scenario) -> None:
    kept = scenario.penalty_prices.water_per_mm3
    if kept < (default := replace(scenario, penalties=Penalties()).penalty_prices.water_per_mm3) / 2:
        note(
            name,
            f"its water_per_mm3, {kept:,.0f}, was kept, "
            f"and the default for the new window is {default:,.0f}, "
            "so missing a target may pay; give --scenario to take the penalties from there",
        )


def _warn_of_forgotten_outages(name: str, old: Scenario, scenario: Scenario) -> None:
    """A scenario file takes the place of the result's outages, those of --outage too."""
    was_out = {outage.unit for outage in old.outages} - {outage.unit for outage in scenario.outages}
    if was_out:
        note(
            name,
            f"had {listed(sorted(was_out))} out of service, and --scenario has not; --outage says so again",
        )


def _moved(plan: Schedule, old: Scenario, from_step: int, scenario: Scenario) -> Schedule:
    """Past the plan's end the plants are idle, and the fleet's last day repeats."""
    rows = from_step + np.arange(scenario.steps) * scenario.step_min // old.step_min
    is_planned = rows < old.steps
    day = min(old.steps, old.to_steps(24))
    rows = np.where(is_planned, rows, old.steps - day + (rows - old.steps) % day)
    planned_mw = pd.DataFrame(plan.storage_mw[rows] * is_planned[:, None], columns=list(old.unit_names))
    storage_mw = planned_mw.reindex(columns=list(scenario.unit_names), fill_value=0.0).to_numpy()
    thermal_on = reserve_mw = None
    if plan.thermal_on is not None and old.thermal_names == scenario.thermal_names:
        thermal_on = plan.thermal_on[rows]
    if plan.reserve_mw is not None and old.reserve_names == scenario.reserve_names:
        reserve_mw = np.where(is_planned[:, None], plan.reserve_mw[rows], np.nan)
    return Schedule.of(scenario, storage_mw, thermal_on, reserve_mw)
