"""A scenario whose files are read and whose window is still to be chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.forecast import with_forecast
from psu_env.files.scenario.outages import outage_of, with_outages
from psu_env.files.scenario.position import with_sold
from psu_env.files.scenario.sources import Source
from psu_env.files.scenario.spec import OutageSpec
from psu_env.files.scenario.window import first_row_of, span_of
from psu_env.files.series.read import StepSeries
from psu_env.messages import note, quoted
from psu_env.scenario import WEEK_H, Scenario
from psu_env.scenario.fields import FieldPath, replaced_at

# The fields of a scenario that a draft settles only once its window is chosen.
OF_THE_SERIES = (
    "series",
    "series_time",
    "timezone",
    "step_min",
    "start_row",
    "hours",
    "renewables",
    "forecast",
)


@dataclass(frozen=True)
class Draft:
    source: str
    fields: dict[str, Any]  # of the scenario, but for its series and window
    series: StepSeries
    options: ReadOptions
    others: dict[FieldPath, StepSeries] = field(default_factory=dict)  # by the field that each fills
    outages: tuple[OutageSpec, ...] = ()
    start_row: int = 0
    hours: float | None = None
    main: Source | None = None  # of the load or prices, where a forecast may be a column
    forecast: Any = None
    issued_at: float | None = None
    sold: tuple[Source, ...] = ()  # the scenario file's, and then the option's
    typed_outages: str | Sequence[str] = ()  # of --outage

    @property
    def step_min(self) -> int:
        return self.series.step_min

    @property
    def steps_an_hour(self) -> int:
        return 60 // self.step_min

    def changed(self, **fields: Any) -> Draft:
        return replace(self, fields=self.fields | fields)

    def hours_left(self, start_row: int) -> int:
        return (len(self.series.values) - start_row) // self.steps_an_hour

    def hours_from(self, start_row: int) -> float:
        return self.hours or max(1, min(WEEK_H, self.hours_left(start_row)))

    def shared_rows(self) -> range:
        """The rows of the load or prices that every other series has too."""
        first, stop = 0, len(self.series.values)
        for other in self.others.values():
            begins = first_row_of(other, self.series)
            first, stop = max(first, begins), min(stop, begins + len(other.values))
        return range(first, stop)

    def on(self, start_row: int, hours: float) -> Scenario:
        """The scenario on a window, whose start is a row of the load or prices as they were read."""
        self._check_window(start_row, hours)
        shared, series, fields = self._rows_without_gaps(start_row, hours), self.series, dict(self.fields)
        if len(shared) < len(series.values):
            note(
                self.source,
                f"only {span_of(series, shared.start, shared.stop)} is in all of its series with no gap; "
                "the rest is left out",
            )
        for path, other in self.others.items():
            values = other.values[shared.start - first_row_of(other, series) :][: len(shared)]
            fields = replaced_at(fields, path, values)
        rows = slice(shared.start, shared.stop)
        outages = list(fields.pop("outages", ()))
        for spec in self.outages:
            place = f"{self.source}: outage of {quoted(spec.unit)}"
            outages.append(outage_of(spec, place, series, start_row, self.options))
        try:
            scenario = Scenario(
                **fields,
                series=series.values[rows],
                series_time=None if series.seconds is None else series.seconds[rows].astype("datetime64[s]"),
                timezone=series.zone and (self.options.timezone or series.zone),
                start_row=start_row - shared.start,
                hours=hours,
                outages=tuple(outages),
                step_min=self.step_min,
            )
        except InputError as error:
            raise InputError(self.source + str(error).removeprefix(fields["name"])) from None
        scenario = with_outages(scenario, self.typed_outages, series, start_row, self.options)
        for sold in self.sold:
            scenario = with_sold(
                scenario, sold.given, sold.options, may_be_past=sold.options.given_by == "keys"
            )
        return with_forecast(scenario, self.forecast, self.issued_at, *(self.main or ()))

    def _rows_without_gaps(self, start_row: int, hours: float) -> range:
        """The shared rows around a window, as far as the nearest gap in any series on each side."""
        rows, stop_row = self.shared_rows(), start_row + round(hours * self.steps_an_hour)
        for series in (self.series, *self.others.values()):
            begins = first_row_of(series, self.series)
            whole = series.whole_rows_around(start_row - begins, stop_row - begins)
            rows = range(max(rows.start, begins + whole.start), min(rows.stop, begins + whole.stop))
        return rows

    def _check_window(self, start_row: int, hours: float) -> None:
        series, stop_row = self.series, start_row + round(hours * self.steps_an_hour)
        if stop_row > len(series.values):
            raise InputError(
                f"{series.source}: has {self.hours_left(start_row):,} hours from the start "
                f"({span_of(series, start_row)}), "
                f"and {hours:,} are asked for; give fewer --hours, or an earlier --start"
            )
        for other in self.others.values():
            begins = first_row_of(other, series)
            if begins > start_row or begins + len(other.values) < stop_row:
                is_timed = other.seconds is not None and series.seconds is not None
                needed = series if is_timed else replace(series, seconds=None)
                raise InputError(
                    f"{other.source}: covers {span_of(other if is_timed else replace(other, seconds=None))}, "
                    "and the window "
                    f"is {span_of(needed, start_row, stop_row)}; "
                    "extend it, or change --start and --hours"
                )
