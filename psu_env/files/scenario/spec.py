"""The keys of a scenario file. The JSON Schema for editors is made from these classes."""

from __future__ import annotations

from dataclasses import fields
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from psu_env.scenario import limits

FORMAT_VERSION = 1

Number = Annotated[float, Field(allow_inf_nan=False)]
Hour = Annotated[int, Field(ge=-limits.HOURS, le=2 * limits.HOURS)]
Time = datetime | date | str
Mode = Literal["pump", "off", "generate"]


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


def _required(description: str) -> Any:
    return Field(description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class FileSpec(Section):
    """A table file, with the options that settle how to read it."""

    file: str = _required("The path, relative to the scenario file.")
    column: str | None = _key("The column that holds the values.")
    sheet: str | None = _key("The sheet of a workbook.")
    where: str | None = _key("The rows to keep, of a table with several series: Area=DK1.")
    unit: str | None = _key("The values' unit, where the header lacks it: kW, GW, MWh, EUR/kWh, l/s ...")
    timezone: str | None = _key("The zone of this file's local times.")
    fill: bool | None = _key("Interpolate short gaps.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = _key("How to read 01/02/24.")
    decimal: Literal["point", "comma", ".", ","] | None = _key("How to read 1,234.")
    encoding: str | None = _key("The text encoding, such as cp1252 or big5.")


class TargetSpec(Section):
    """A volume or level to hold at the start of some hours."""

    volume_mm3: Number | Literal["initial"] | None = _key('The volume to meet, or "initial" for a refill.')
    level_m: Number | None = _key("The level to meet.")
    tolerance_mm3: Number | None = _key("How far either may be missed. Default: end_tolerance_mm3.")
    min_mm3: Number | None = _key("The lowest volume.")
    max_mm3: Number | None = _key("The highest volume.")
    min_level_m: Number | None = _key("The lowest level.")
    max_level_m: Number | None = _key("The highest level.")
    hours: list[Hour] | None = _key("Hours from the window's start; 24 is the end of the first day.")
    from_hour: Hour | None = _key("The first of a span of hours.")
    to_hour: Hour | None = _key("The last of a span of hours, included.")
    daily_at: int | None = _key("An hour of the clock, 0-23, on every day.")


class ReservoirSpec(Section):
    """A body of water whose level is piecewise linear in its volume; or a river, or the sea."""

    name: str
    volume_mm3: list[Number] | None = _key("Two or more rising volumes.")
    level_m: list[Number] | Number | None = _key(
        "The level at each; one number alone for a river or the sea."
    )
    level_table: str | FileSpec | None = _key("A table of volume_mm3 and level_m, in place of those keys.")
    initial_mm3: Number | None = _key("The volume at the start.")
    initial_level_m: Number | None = _key("The level at the start, in place of initial_mm3.")
    end: Literal["free", "initial"] | Number | None = _key('"free", "initial" or a volume in Mm³.')
    end_level_m: Number | None = _key("The level to end at, in place of end.")
    end_tolerance_mm3: Number | None = _key("Default: 0.01, or 0.2% of the usable volume if that is less.")
    end_value_per_mm3: Number = _key('The worth of water left, with end = "free".', 0.0)
    min_mm3: Number | None = _key("Default: the first of volume_mm3.")
    max_mm3: Number | None = _key("Default: the last of volume_mm3.")
    min_level_m: Number | None = _key("In place of min_mm3.")
    max_level_m: Number | None = _key("In place of max_mm3.")
    inflow_m3s: Number | str | FileSpec = _key("A number or a series file.", 0.0)
    outflow_m3s: Number | str | FileSpec = _key("A number or a series file.", 0.0)
    spill_to: str | None = _key("The reservoir that receives the spill. Default: it leaves the system.")
    outflow_to: str | None = _key("The reservoir that receives the outflow. Default: it leaves the system.")
    targets: list[TargetSpec] = _key("Volumes or levels to hold at given hours.", [])


class UnitTypeSpec(Section):
    """Identical pump-turbines. Each list has one entry for each head, or for each head range."""

    units: int | None = _key("How many there are.")
    discharge_m3s: list[list[Number]] | None = _key("Rising discharges, a list for each head or range.")
    mw_per_m3s: list[list[Number]] | None = _key("Power over discharge at each point.")
    power_mw: list[list[Number]] | None = _key("Power at each point, in place of mw_per_m3s.")
    efficiency: list[list[Number]] | None = _key("From 0 to 1 at each point, in place of power_mw.")
    hill_chart: str | FileSpec | None = _key("A table with a row for each head and point, in place of lists.")
    pump_mw: list[Number] | None = _key("The power that a pump draws, or the most at variable speed.")
    pump_min_mw: list[Number] | None = _key("The least power of a variable-speed pump.")
    pump_m3_per_mwh: list[Number] | None = _key("Water lifted by each MWh.")
    pump_m3s: list[Number] | None = _key("The flow at pump_mw, in place of pump_m3_per_mwh.")
    pump_efficiency: list[Number] | None = _key("From 0 to 1, in place of pump_m3_per_mwh.")
    pump_start_cost: Number = _key("The cost of each start of a pump.", 0.0)
    turbine_start_cost: Number = _key("The cost of each start of a turbine.", 0.0)
    forbidden_mw: list[list[Number]] = _key("Zones of generating power to keep out of: [[120, 150]].", [])
    min_run_h: Number = _key("How long a unit stays in a mode.", 0.0)
    min_rest_h: Number = _key("How long a unit is off between any two runs.", 0.0)
    reversal_pause_h: Number = _key("How long a unit is off between opposite modes.", 0.0)


class PlantSpec(UnitTypeSpec):
    """Units between two reservoirs: of one type, given here, or of several, under unit_types."""

    name: str
    upper: str = _required("The upper reservoir's name.")
    lower: str = _required("The lower reservoir's name.")
    head_edges_m: list[Number] = _key("Rising heads that divide the ranges. Default: one range.", [])
    heads_m: list[Number] | None = _key("Rising heads at which the curves were measured, in place of edges.")
    head_step_m: Number | None = _key("The width of the ranges that those curves are cut into.")
    unit_types: list[UnitTypeSpec] | None = _key("Units of different types, numbered in this order.")
    mixed_modes: bool = _key("Whether units may pump and generate in the same step.", False)
    available_units: int | None = _key("Only the first so many units may run.")
    standby_units: int = _key("The last so many units are never scheduled, and count as reserve.", 0)
    max_starts_per_day: int | None = _key("Starts of all its units in a local calendar day.")
    max_export_mw: Number | None = _key("The most net power that it may deliver.")
    max_import_mw: Number | None = _key("The most net power that it may draw.")
    pump_fee_per_mwh: Number = _key("A cost on all energy pumped.", 0.0)
    initial_modes: list[Mode] | None = _key("Each unit's mode before hour 0.")
    initial_mode_h: list[Number] | None = _key("How long each has been in that mode. Default: long enough.")
    initial_last_modes: list[Mode] | None = _key("The mode that each unit last ran in.")
    initial_starts_today: int = _key("The plant's starts earlier on the window's first day.", 0)


class GridSpec(Section):
    """What an hour costs. Only the files that the kind uses are needed."""

    kind: Literal["commitment", "merit-order", "market"]
    fleet: str | FileSpec | None = _key("The thermal units.")
    load: str | FileSpec | None = _key("The load in MW.")
    prices: str | FileSpec | None = _key("A market's prices per MWh.")
    renewables: Number | str | list[str] | FileSpec | None = _key(
        "Power that may be curtailed: columns of the load's file, summed; or a file."
    )
    curtailment_per_mwh: Number = _key("The cost of curtailing it.", 0.0)


class ReserveSpec(Section):
    """Spinning reserve."""

    requirement_mw: Number | str | FileSpec = _key("What must be held: a number or a series file.", 0.0)
    price: Number | str | FileSpec = _key("What a MW earns in an hour, in a market.", 0.0)
    duration_h: Number = _key("How long the water must last when reserve is called.", 1.0)


class PenaltiesSpec(Section):
    """Prices of violations. The defaults follow the scenario's own prices."""

    unserved_per_mwh: Number | None = None
    surplus_per_mwh: Number | None = None
    water_per_mm3: Number | None = None
    reserve_per_mwh: Number | None = None
    per_breach: Number | None = None


class OutageSpec(Section):
    """A storage or thermal unit that cannot run, from the start up to and not including the end."""

    unit: str = _required("A thermal unit's name, or a storage unit's, such as mingtan_5.")
    start_hour: Hour | None = _key("Hours from the window's start. Default: 0.")
    end_hour: Hour | None = _key("The first hour back in service. Default: never.")
    start: Time | None = _key("A time, in place of start_hour.")
    end: Time | None = _key("A time, in place of end_hour.")


class ScenarioSpec(Section):
    """A psu-env scenario."""

    format: Literal[1] = _key("The version of this file format.", FORMAT_VERSION)
    name: str | None = _key("Default: the file's name.")
    currency: str = _key("The label on money.", "")
    timezone: str | None = _key("The zone of local times, such as Europe/Berlin.")
    start: Time | int | None = _key("The window's first time, or its row from 0.")
    hours: int | None = _key("The window's length. Default: 168, or all of a shorter series.")
    step_min: Literal[5, 10, 15, 20, 30, 60] | None = _key("The length of a step. Default: 60.")
    level: dict[str, Number] | None = _key("Measured starting levels by reservoir. End targets stay.")
    forecast: str | None = _key('"auction", "persistence", "synthetic", a column of the series, or a file.')
    issued_at: Number | None = _key("The local hour at which the next day's forecast is issued.")
    head: int | None = _key("Ignore head, and always use this range, counted from 1.")
    points: list[int] | None = _key("Keep only these points of each curve, counted from 1.")
    reservoirs: list[ReservoirSpec] = Field(min_length=2, max_length=limits.RESERVOIRS)
    plants: list[PlantSpec] = Field(min_length=1, max_length=limits.PLANTS)
    grid: GridSpec
    reserve: ReserveSpec | None = None
    penalties: PenaltiesSpec | None = None
    outages: list[OutageSpec] = []


def plain_fields(spec: Section, part: type) -> dict[str, Any]:
    """The keys of a section that are fields of a scenario's part, with lists as tuples."""
    names = {field.name for field in fields(part)}
    return {key: tuple(value) if isinstance(value, list) else value for key, value in spec if key in names}


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a scenario file, in the draft that TOML editors read."""
    return {"$schema": "http://json-schema.org/draft-07/schema#", **_tidied(ScenarioSpec.model_json_schema())}


def _tidied(node: Any) -> Any:
    """Without nulls, which TOML lacks, and generated titles, which say nothing."""
    if isinstance(node, list):
        return [_tidied(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    tidy = {key: _tidied(value) for key, value in node.items() if key != "title" and value is not None}
    if len(tidy.get("anyOf", ())) == 1:
        tidy = tidy.pop("anyOf")[0] | tidy
    return tidy
