"""The unit of a series: from the option, its header, a column beside it or the title."""

from __future__ import annotations

import re
from dataclasses import replace

from psu_env.files.series.quantities import LOAD, PRICE, PRICE_WORDS, Quantity
from psu_env.files.tables.numbers import known_unit
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import Unit, looks_like_a_unit, unit_named, unit_text
from psu_env.messages import listed, name_key, quoted


def stated_unit(table: Table, column: Column, quantity: Quantity) -> str:
    """The text that gives a series' unit; empty if nothing does."""
    if table.options.unit is not None:
        return str(table.options.unit)
    stated = replace(column, unit=column.unit or _unit_beside(table)).stated_unit
    if unit_named(stated) or looks_like_a_unit(stated):
        return stated
    return _unit_in_title(table, quantity) or stated


def unit_of_values(table: Table, column: Column, stated: str, quantity: Quantity) -> Unit | None:
    """The unit, once it is known to be one of the quantity's."""
    options, unit = table.options, unit_named(stated)
    if "price" in quantity.measures and unit is not None:
        if unit.measure == "money":  # a currency alone
            return None
        if unit.measure in ("power", "energy") and re.search(PRICE_WORDS, column.header.lower()):
            return unit_named(f"price/{unit.text}")
    if options.unit is not None:
        return known_unit(table, column, stated, quantity.measures, f" as {options.name_of('unit')}")
    fix = f"if the header is wrong, {options.advice('unit', 'the true unit')}"
    is_other = quantity in (LOAD, PRICE) and (PRICE if quantity is LOAD else LOAD).is_header(column.header)
    if is_other or (unit is not None and unit.measure not in (*quantity.measures, "share")):
        raise table.error(
            f"{quoted(column.label)} does not hold the {quantity.name}, in {quantity.unit}; "
            f"check the file, or {options.advice('column', 'another')}; {fix}"
        )
    return known_unit(table, column, stated, quantity.measures, f"; {fix}")


def _unit_beside(table: Table) -> str:
    """A table of the form time, value, unit states the unit in every row."""
    for column in table.columns:
        if re.fullmatch("(?:value)?units?|uom|einheit", name_key(column.header)) and column.kind == "text":
            texts = [text for text in column.distinct[0] if unit_named(text) or looks_like_a_unit(text)]
            if len({unit_named(text) or text for text in texts}) > 1:
                fix = table.options.advice("where", quoted(f"{column.label}={texts[0]}"))
                raise table.error(f"holds values in {listed(texts)}; use one unit, or {fix}")
            return "".join(texts[:1])  # a column of other words names machines
    return ""


def _unit_in_title(table: Table, quantity: Quantity) -> str:
    """A title may say `Unit: kW`, `Load in GW` or `Load [kW]`. It may give the units of other things too."""
    title = re.sub(r"(?im)^(units?|einheit|單位|单位)\W*\n", r"\1: ", table.title)
    brackets = r"[(\[][^()\[\]]*[)\]]"
    rest = re.sub(brackets, "", title)
    phrases = re.findall(rf"(?i){brackets}|\S+/[km]wh", title) + re.findall(
        r"(?i)(?:\b(?:units?|einheit|in)\b|單位|单位|(?=cubic |[¡-ÿ]{2}))(.+)", rest
    )
    texts = [text for text in map(unit_text, phrases) if looks_like_a_unit(text)]
    units = {
        unit[1:]: text for text in texts if (unit := unit_named(text)) and unit.measure in quantity.measures
    }
    return " or ".join(units.values()) or next((text for text in texts if not unit_named(text)), "")
