"""Gather a scenario's inputs: what its file or an earlier scenario states, and the options that change it."""

from __future__ import annotations

import re
from dataclasses import fields, replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.choices import Choices, chosen_points, plain_number, with_counts
from psu_env.files.scenario.draft import Draft
from psu_env.files.scenario.money import with_currency
from psu_env.files.scenario.position import is_none
from psu_env.files.scenario.reservoirs import with_levels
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
    source: FileName = "taipower", *, earlier: Scenario | None = None, needs_series: bool = True, **given: Any
) -> Draft:
    """Read all that `load_scenario` is given, and leave the window open.

    An `earlier` scenario takes the place of the file.
    """
    choice = Choices(**{field.name: given.pop(field.name, None) for field in fields(Choices)})
    options = ReadOptions(**given)
    if earlier is None:
        draft = draft_of_file(source, choice, options, needs_series)
    else:
        draft = draft_of_scenario(str(source), earlier, choice, options)
    draft = _with_reserve(_with_plant_choices(draft, choice), choice.reserve)
    draft = draft.changed(reservoirs=with_levels(draft.fields["reservoirs"], choice.level, "--level"))
    draft = with_currency(draft, choice.currency, choice.prices is not None)
    if choice.start is not None:
        draft = replace(draft, start_row=start_row_of(draft.series, choice.start, "--start", draft.options))
    if choice.hours is not None:
        refuse_first(whole("--hours", choice.hours, 1, limits.HOURS))
        draft = replace(draft, hours=int(choice.hours))
    if choice.issued_at is not None:
        draft = replace(draft, issued_at=choice.issued_at)
    if choice.deviation_per_mwh is not None:
        refuse_first(number("--deviation-cost", choice.deviation_per_mwh, 0))
        draft = draft.changed(deviation_per_mwh=float(choice.deviation_per_mwh))
    if choice.sold is not None:
        stated = () if is_none(choice.sold) else draft.sold
        draft = replace(draft, sold=(*stated, Source(choice.sold, draft.options.for_other_files())))
    draft = replace(draft, typed_outages=choice.outage or ())
    _warn_of_utc_days(draft)
    return draft


def _with_plant_choices(draft: Draft, choice: Choices) -> Draft:
    plants = with_counts(
        with_counts(draft.fields["plants"], "units", choice.units), "standby", choice.standby
    )
    if choice.head is not None:
        refuse_first(whole("--head", choice.head, 1, min(plant.ranges for plant in plants)))
        draft = draft.changed(fixed_range=int(choice.head))
    if choice.points is not None:
        draft = draft.changed(points=chosen_points(plants, choice.points))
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
