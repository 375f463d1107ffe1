"""The scenario options, declared once for every command that takes them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

if TYPE_CHECKING:
    from psu_env.files.read_options import ReadOptions
    from psu_env.files.scenario.resume import Resumed
    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import Scenario


def _problem(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Scenario", show_default=False)


def _reading(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading files", show_default=False)


Text = str | None


@dataclass(frozen=True)
class ScenarioOptions:
    """What the user typed. The fields are the keywords of `load_scenario`, but for `load_file`."""

    source: Annotated[
        Text,
        _problem(
            "--scenario", "NAME|FILE", "taipower (the default), taipower-smooth, merchant, or a TOML file."
        ),
    ] = None
    grid: Annotated[Text, _problem("--grid", "KIND", "commitment, merit-order or market.")] = None
    load_file: Annotated[Text, _problem("--load", "FILE", "The load to serve.")] = None
    prices: Annotated[Text, _problem("--prices", "FILE", "Market prices; implies --grid market.")] = None
    currency: Annotated[Text, _problem("--currency", "CODE", "The label on money.")] = None
    start: Annotated[Text, _problem("--start", "TIME", "The first step: a time, or a row from 0.")] = None
    hours: Annotated[int | None, _problem("--hours", "N", "How many hours; 168 by default.")] = None
    units: Annotated[Text, _problem("--units", "6,4", "Units available in each plant.")] = None
    head: Annotated[int | None, _problem("--head", "N", "Ignore head: always use range N.")] = None
    points: Annotated[Text, _problem("--points", "1,2,3", "Keep only these points of each curve.")] = None
    reserve: Annotated[Text, _problem("--reserve", "MW|FILE", "The spinning reserve to hold.")] = None
    standby: Annotated[Text, _problem("--standby", "2,2", "Units kept idle as reserve in each plant.")] = None
    column: Annotated[Text, _reading("--column", "NAME", "The column of the load or prices.")] = None
    sheet: Annotated[Text, _reading("--sheet", "NAME", "Their sheet in a workbook.")] = None
    where: Annotated[Text, _reading("--where", "COLUMN=VALUE", "Their rows in a long table.")] = None
    unit: Annotated[Text, _reading("--series-unit", "UNIT", "Their unit: kW, GW, MWh, EUR/kWh ...")] = None
    time_label: Annotated[
        Text, _reading("--time-label", "start|end", "Whether their times start or end a step.")
    ] = None
    header_row: Annotated[int | None, _reading("--header-row", "N", "The line of their header, from 1.")] = (
        None
    )
    timezone: Annotated[Text, _reading("--timezone", "ZONE", "The zone of local times: Europe/Berlin.")] = (
        None
    )
    fill: Annotated[bool, _reading("--fill", None, "Interpolate gaps of up to 6 hours.")] = False
    date_order: Annotated[Text, _reading("--date-order", "ORDER", "day-first or month-first.")] = None
    decimal: Annotated[Text, _reading("--decimal", "MARK", "point or comma, for numbers like 1,234.")] = None
    encoding: Annotated[Text, _reading("--encoding", "NAME", "A text encoding, such as big5.")] = None
    step_min: Annotated[
        int | None, _problem("--step", "MINUTES", "5, 10, 15, 20, 30 or 60; by default the prices' own.")
    ] = None
    renewables: Annotated[
        Text, _problem("--renewables", "COLUMNS|FILE", "Power that may be curtailed: wind_mw,solar_mw.")
    ] = None
    level: Annotated[
        list[str] | None, _problem("--level", "NAME=METRES", "A measured starting level; repeat for several.")
    ] = None
    forecast: Annotated[
        Text,
        _problem(
            "--forecast",
            "SOURCE",
            "auction, persistence, synthetic, a column or a file; typical or perfect in a backtest.",
        ),
    ] = None
    issued_at: Annotated[
        float | None,
        _problem("--issued-at", "HOUR", "When the next day's forecast is issued; 12 by default."),
    ] = None
    outage: Annotated[
        list[str] | None,
        _problem("--outage", "UNIT=FROM..TO", "Times or hours; either may be left out. Repeat for several."),
    ] = None
    sold: Annotated[Text, _problem("--sold", "FILE|none", "What the plants have already sold.")] = None
    deviation_per_mwh: Annotated[
        float | None,
        _problem("--deviation-cost", "MONEY", "For each MWh off what was sold; by default a violation."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as keywords of `load_scenario`."""
        given = {
            name: value
            for name, value in asdict(self).items()
            if value is not None and value is not False and value != []
        }
        return {"load" if name == "load_file" else name: value for name, value in given.items()}

    def for_other_files(self) -> "ReadOptions":
        """The reading options that apply to every file, such as that of --start-from."""
        from psu_env.files.read_options import ReadOptions

        return ReadOptions(
            timezone=self.timezone, date_order=self.date_order, decimal=self.decimal, encoding=self.encoding
        ).for_other_files()

    def flags(self) -> list[str]:
        """The options that were given, as they are typed."""
        hints, given = get_type_hints(type(self), include_extras=True), self.keywords()
        options = (hints["load_file" if name == "load" else name].__metadata__[0] for name in given)
        return [option.default for option in options]  # where Typer keeps an annotation's first flag

    def refuse_forecast(self) -> None:
        """For a command that works on the series itself."""
        from psu_env.errors import InputError

        for flag in ("--forecast", "--issued-at"):
            if flag in self.flags():
                raise InputError(
                    f"{flag}: is for a backtest or a policy, and this command knows the whole series; "
                    "leave it out or, to work on a forecast, give that as the series with --prices, --load "
                    "or --column"
                )

    def load(self, warn_unused_rows: bool = True, whole_series: bool = False) -> "Scenario":
        """With `whole_series`, the window runs on to the series' end unless --hours was given."""
        from psu_env.files.scenario.load import load_scenario, load_whole_series

        if whole_series:
            return load_whole_series(**self.keywords())
        return load_scenario(**self.keywords(), warn_unused_rows=warn_unused_rows)

    def resume(self, result: str | PathLike[str], sold_until: str | None = None) -> "Resumed":
        """The scenario that starts from a saved result's state at --start."""
        from psu_env.files.scenario.resume import resume

        return resume(result, **self.keywords(), sold_until=sold_until)

    def load_with_schedule(self, path: str | PathLike[str]) -> "tuple[Scenario, Schedule]":
        """The scenario on the window that a schedule file sets, and that schedule."""
        from psu_env.files.schedule_file import load_with_schedule

        return load_with_schedule(path, **self.keywords())


def with_scenario_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a Typer command every scenario option, gathered into its `options` argument."""
    hints = get_type_hints(ScenarioOptions, include_extras=True)
    added = [
        inspect.Parameter(f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=hints[f.name])
        for f in fields(ScenarioOptions)
    ]
    own = inspect.signature(command, eval_str=True).parameters.values()
    kept = [
        parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own if parameter.name != "options"
    ]

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        options = ScenarioOptions(**{parameter.name: arguments.pop(parameter.name) for parameter in added})
        return command(**arguments, options=options)

    gathered.__signature__ = inspect.Signature([*kept, *added])  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in (*kept, *added)}
    return gathered
