"""A scenario whose files are read and whose window is still to be chosen."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.spec import OutageSpec
from psu_env.files.scenario.window import first_row_of, row_of_time, span_of
from psu_env.files.series.read import HourlySeries
from psu_env.messages import note, quoted
from psu_env.scenario import WEEK_H, Outage, Reserve, Scenario, limits

# A reservoir's index, or None for the reserve, and the field that a series fills.
Slot = tuple[int | None, str]


@dataclass(frozen=True)
class Draft:
    source: str
    fields: dict[str, Any]  # of the scenario, but for its series, window and outages
    series: HourlySeries
    options: ReadOptions
    others: dict[Slot, HourlySeries] = field(default_factory=dict)
    outages: tuple[OutageSpec, ...] = ()
    start_row: int = 0
    hours: int | None = None

    def hours_from(self, start_row: int) -> int:
        return self.hours or min(WEEK_H, len(self.series.values) - start_row)

    def shared_rows(self) -> range:
        """The rows of the load or prices that every other series has too."""
        first, stop = 0, len(self.series.values)
        for other in self.others.values():
            begins = first_row_of(other, self.series)
            first, stop = max(first, begins), min(stop, begins + len(other.values))
        return range(first, stop)

    def on(self, start_row: int, hours: int) -> Scenario:
        """The scenario on a window, counted in rows of the load or prices as they were read."""
        self._check_window(start_row, hours)
        shared, series, fields = self.shared_rows(), self.series, dict(self.fields)
        if len(shared) < len(series.values):
            note(
                self.source,
                f"only {span_of(series, shared.start, shared.stop)} is in all of its series; "
                "the rest is left out",
            )
        reservoirs = list(fields.pop("reservoirs"))
        for (index, key), other in self.others.items():
            values: dict[str, Any] = {
                key: other.values[shared.start - first_row_of(other, series) :][: len(shared)]
            }
            if index is None:
                fields["reserve"] = replace(fields["reserve"] or Reserve(), **values)
            else:
                reservoirs[index] = replace(reservoirs[index], **values)
        rows = slice(shared.start, shared.stop)
        outages = tuple(self._outage(outage, start_row) for outage in self.outages)
        try:
            return Scenario(
                **fields,
                reservoirs=tuple(reservoirs),
                series=series.values[rows],
                series_time=None if series.seconds is None else series.seconds[rows].astype("datetime64[s]"),
                timezone=series.zone and (self.options.timezone or series.zone),
                start_row=start_row - shared.start,
                hours=hours,
                outages=outages,
            )
        except InputError as error:
            raise InputError(self.source + str(error).removeprefix(fields["name"])) from None

    def _check_window(self, start_row: int, hours: int) -> None:
        series = self.series
        if hours > (left := len(series.values) - start_row):
            raise InputError(
                f"{series.source}: has {left:,} hours from the start ({span_of(series, start_row)}), "
                f"and {hours:,} are asked for; give fewer --hours, or an earlier --start"
            )
        for other in self.others.values():
            begins = first_row_of(other, series)
            if begins > start_row or begins + len(other.values) < start_row + hours:
                is_timed = other.seconds is not None and series.seconds is not None
                needed = series if is_timed else replace(series, seconds=None)
                raise InputError(
                    f"{other.source}: covers {span_of(other if is_timed else replace(other, seconds=None))}, "
                    "and the window "
                    f"is {span_of(needed, start_row, start_row + hours)}; "
                    "extend it, or change --start and --hours"
                )

    def _outage(self, spec: OutageSpec, start_row: int) -> Outage:
        place = f"{self.source}: outage of {quoted(spec.unit)}"
        hours = []
        for key, default in (("start", -limits.HOURS), ("end", 2 * limits.HOURS)):
            time, hour = getattr(spec, key), getattr(spec, f"{key}_hour")
            if time is not None and hour is not None:
                raise InputError(f"{place}: give {key} or {key}_hour, and not both")
            if time is not None:
                hour = row_of_time(self.series, time, f"{place}: {key}", self.options.date_order) - start_row
            hours.append(default if hour is None else hour)
        if hours[1] <= hours[0]:
            raise InputError(
                f"{place}: it ends at hour {hours[1]} and starts at hour {hours[0]}; "
                "give a later end, which is the first hour back in service"
            )
        if hours[1] <= -start_row or hours[0] >= len(self.series.values) - start_row:
            note(place, f"lies outside the series ({span_of(self.series)}), and has no effect")
        is_open = spec.start is None and spec.start_hour is None
        dated = spec.start is not None or spec.end is not None
        first_hour = -start_row if dated else 0
        return Outage(spec.unit, min(first_hour, hours[1]) if is_open else hours[0], hours[1], dated)
