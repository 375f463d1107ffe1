"""The keys of a scenario file. The JSON Schema for editors is made from these classes.

A section has a key for each declared field of its part. Only the other ways to give a value are added here.
"""

from __future__ import annotations

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from psu_env.files.scenario.sections import FileSpec, Number, keys_of, optional_key
from psu_env.scenario import Outage, Plant, Reservoir, Scenario, Target, UnitType, limits

FORMAT_VERSION = 1

Hour = Annotated[int, Field(ge=-limits.HOURS, le=2 * limits.HOURS)]
Time = datetime | date | str
Mode = Literal["pump", "off", "generate"]

_TargetKeys: Any = keys_of(Target, hours=list[Hour])


class TargetSpec(_TargetKeys):
    """A volume or level to hold at the start of some hours."""

    volume_mm3: Number | Literal["initial"] | None = optional_key(
        'The volume to meet, or "initial" for a refill.'
    )
    level_m: Number | None = optional_key("The level to meet.")
    tolerance_mm3: Number | None = optional_key("How far either may be missed. Default: end_tolerance_mm3.")
    min_level_m: Number | None = optional_key("In place of min_mm3.")
    max_level_m: Number | None = optional_key("In place of max_mm3.")
    from_hour: Hour | None = optional_key("The first of a span of hours.")
    to_hour: Hour | None = optional_key("The last of a span of hours, included.")


_ReservoirKeys: Any = keys_of(Reservoir, level_m=list[Number] | Number, targets=list[TargetSpec])


class ReservoirSpec(_ReservoirKeys):
    """A body of water whose level is piecewise linear in its volume; or a river, or the sea."""

    level_table: str | FileSpec | None = optional_key(
        "A table of volume_mm3 and level_m, in place of those keys."
    )
    initial_level_m: Number | None = optional_key("The level at the start, in place of initial_mm3.")
    end_level_m: Number | None = optional_key("The level to end at, in place of end.")
    min_level_m: Number | None = optional_key("In place of min_mm3.")
    max_level_m: Number | None = optional_key("In place of max_mm3.")


_UnitTypeKeys: Any = keys_of(UnitType)


class UnitTypeSpec(_UnitTypeKeys):
    """Identical pump-turbines. Each list has one entry for each head, or for each head range."""

    mw_per_m3s: list[list[Number]] | None = optional_key(
        "Power over discharge at each point, in place of power_mw."
    )
    efficiency: list[list[Number]] | None = optional_key("From 0 to 1 at each point, in place of power_mw.")
    hill_chart: str | FileSpec | None = optional_key(
        "A table with a row for each head and point, in place of lists."
    )
    pump_m3s: list[Number] | None = optional_key("The flow at pump_mw, in place of pump_m3_per_mwh.")
    pump_efficiency: list[Number] | None = optional_key("From 0 to 1, in place of pump_m3_per_mwh.")


_PlantKeys: Any = keys_of(
    Plant, unit_types=list[UnitTypeSpec], initial_modes=list[Mode], initial_last_modes=list[Mode]
)


class PlantSpec(_PlantKeys, UnitTypeSpec):
    """Units between two reservoirs: of one type, given here, or of several, under unit_types."""

    head_step_m: Number | None = optional_key(
        "With heads_m: the width of the ranges that the curves are cut into."
    )


_GridKeys: Any = keys_of(
    Scenario, "grid", fleet=str | FileSpec, renewables=Number | str | list[str] | FileSpec
)


class GridSpec(_GridKeys):
    """What an hour costs. Only the files that the kind uses are needed."""

    load: str | FileSpec | None = optional_key("The load in MW.")
    prices: str | FileSpec | None = optional_key("A market's prices per MWh.")


_OutageKeys: Any = keys_of(Outage, start_hour=Hour, end_hour=Hour)


class OutageSpec(_OutageKeys):
    """A storage or thermal unit that cannot run, from the start up to and not including the end."""

    start: Time | None = optional_key("A time, in place of start_hour.")
    end: Time | None = optional_key("A time, in place of end_hour.")


_ScenarioKeys: Any = keys_of(
    Scenario,
    hours=int,
    forecast=str,
    reservoirs=Annotated[list[ReservoirSpec], Field(max_length=limits.RESERVOIRS)],
    plants=Annotated[list[PlantSpec], Field(max_length=limits.PLANTS)],
    outages=list[OutageSpec],
)


class ScenarioSpec(_ScenarioKeys):
    """A psu-env scenario."""

    format: Literal[1] = optional_key("The version of this file format.", FORMAT_VERSION)
    start: Time | int | None = optional_key("The window's first time, or its row from 0.")
    level: dict[str, Number] | None = optional_key("Measured starting levels by reservoir. End targets stay.")
    issued_at: Number | None = optional_key("The local hour at which the next day's forecast is issued.")
    sold: str | FileSpec | None = optional_key("A table of what the plants have already sold.")
    grid: GridSpec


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
