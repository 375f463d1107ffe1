"""Gather a scenario's inputs: what its file or an earlier scenario states, and the options that change it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.choices import Counts, GridChoice, chosen_points, plain_number, with_counts
from psu_env.files.scenario.draft import Draft
from psu_env.files.scenario.money import with_currency
from psu_env.files.scenario.position import is_none
from psu_env.files.scenario.reservoirs import Levels, with_levels
from psu_env.files.scenario.saved import draft_of_scenario
from psu_env.files.scenario.sources import Source
from psu_env.files.scenario.stated import FileName, draft_of_file
from psu_env.files.scenario.window import start_row_of
from psu_env.files.series.quantities import RESERVE
from psu_env.files.series.read import read_series
from psu_env.messages import note, quoted, refuse_first
from psu_env.scenario import Reserve, Scenario, limits
from psu_env.scenario.checks.values import number, whole


def read_draft(
    source: FileName = "taipower",
    *,
    grid: str | None = None,
    load: Any = None,
    prices: Any = None,
    currency: str | None = None,
    start: Any = None,
    hours: int | None = None,
    units: Counts | None = None,
    head: int | None = None,
    points: Counts | None = None,
    standby: Counts | None = None,
    reserve: Any = None,
    renewables: Any = None,
    level: Levels | None = None,
    forecast: Any = None,
    issued_at: float | None = None,
    sold: Any = None,
    deviation_per_mwh: float | None = None,
    outage: str | Sequence[str] | None = None,
    earlier: Scenario | None = None,
    needs_series: bool = True,
    **reading: Any,
) -> Draft:
    """Read all that `load_scenario` is given, and leave the window open.

    An `earlier` scenario takes the place of the file.
    """
    options = ReadOptions(**reading)
    choice = GridChoice(grid, load, prices, renewables, reserve, start, forecast)
    if earlier is None:
        draft = draft_of_file(source, choice, options, needs_series)
    else:
        draft = draft_of_scenario(str(source), earlier, choice, options)
    draft = _with_reserve(_with_plant_choices(draft, units, standby, head, points), reserve)
    draft = draft.changed(reservoirs=with_levels(draft.fields["reservoirs"], level, "--level"))
    draft = with_currency(draft, currency, prices is not None)
    if start is not None:
        draft = replace(draft, start_row=start_row_of(draft.series, start, "--start", draft.options))
    if hours is not None:
        refuse_first(whole("--hours", hours, 1, limits.HOURS))
        draft = replace(draft, hours=int(hours))
    if issued_at is not None:
        draft = replace(draft, issued_at=issued_at)
    if deviation_per_mwh is not None:
        refuse_first(number("--deviation-cost", deviation_per_mwh, 0))
        draft = draft.changed(deviation_per_mwh=float(deviation_per_mwh))
    if sold is not None:
        stated = () if is_none(sold) else draft.sold
        draft = replace(draft, sold=(*stated, Source(sold, draft.options.for_other_files())))
    draft = replace(draft, typed_outages=outage or ())
    _warn_of_utc_days(draft)
    return draft


def _with_plant_choices(
    draft: Draft, units: Counts | None, standby: Counts | None, head: int | None, points: Counts | None
) -> Draft:
    plants = with_counts(with_counts(draft.fields["plants"], "units", units), "standby", standby)
    if head is not None:
        refuse_first(whole("--head", head, 1, min(plant.ranges for plant in plants)))
        draft = draft.changed(fixed_range=int(head))
    if points is not None:
        draft = draft.changed(points=chosen_points(plants, points))
    return draft.changed(plants=plants)


def _with_reserve(draft: Draft, reserve: Any) -> Draft:
    if reserve is None:
        return draft
    if (requirement_mw := plain_number(reserve)) is not None:
        refuse_first(number("--reserve", requirement_mw, 0))
        return draft.changed(
            reserve=replace(draft.fields["reserve"] or Reserve(), requirement_mw=requirement_mw)
        )
    if isinstance(reserve, str) and re.fullmatch(r"(?i)[\d.,\s]+(?:%|[kmg]w)?", reserve):
        raise InputError(f"--reserve is {quoted(reserve)}; give MW as a plain number, like 900, or a file")
    requirement = read_series(reserve, RESERVE, draft.options.for_other_files())
    draft = draft.changed(reserve=draft.fields["reserve"] or Reserve())
    return replace(draft, others=draft.others | {("reserve", "requirement_mw"): requirement})


def _warn_of_utc_days(draft: Draft) -> None:
    if draft.series.zone != "UTC" or draft.options.timezone is not None:
        return
    targets = [target for reservoir in draft.fields["reservoirs"] for target in reservoir.targets]
    for key, parts in (("daily_at", targets), ("max_starts_per_day", draft.fields["plants"])):
        if any(getattr(part, key) is not None for part in parts):
            note(
                draft.source,
                f"{key} follows UTC, as {draft.series.source} does; give --timezone for the local clock",
            )
