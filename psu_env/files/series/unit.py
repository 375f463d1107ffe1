"""The unit of a series: from the option, its header, a column beside it or the title."""

from __future__ import annotations

import re
from dataclasses import replace

from psu_env.files.read_options import ReadOptions
from psu_env.files.series.quantities import LOAD, PRICE, PRICE_WORDS, Quantity
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import Unit, in_brackets, is_garbled, is_unit, unit_in
from psu_env.messages import listed, name_key, quoted

_EXAMPLES = {"power": "kW, MW, GW or MWh", "price": "EUR/MWh or ct/kWh", "flow": "m3/s, l/s or cfs"}


def with_unit_beside(table: Table, column: Column) -> Column:
    """A table of the form time, value, unit states the unit in every row."""
    for other in table.columns:
        if re.fullmatch("units?|uom|einheit|valueunits", name_key(other.header)) and other.kind == "text":
            texts = other.distinct[0]
            if len({unit_in(text) for text in texts if text}) > 1:
                fix = "use one unit, or choose rows with --where"
                raise table.error(f"holds values in {listed(texts)}; {fix}")
            if unit_in(text := max(texts)):
                return replace(column, unit=column.unit or text)
    return column


def unit_of_values(
    table: Table, column: Column, stated: Unit | None, quantity: Quantity, options: ReadOptions
) -> Unit | None:
    if options.unit is not None:
        unit = unit_in(str(options.unit))
        if unit is None or unit.measure not in quantity.measures:
            fix = f"give --series-unit such as {_EXAMPLES[quantity.measures[0]]}"
            raise table.error(f"{quoted(options.unit)} is not a unit of the {quantity.name}; {fix}")
        return unit
    titled = re.findall(r"(?i)\S*[kmg]wh?\b", table.title) if stated is None else []
    if garbled := [text for text in (column.header, column.unit, *titled) if is_garbled(text)]:
        raise table.error(
            f"the unit in {quoted(garbled[0])} is not understood; give its --encoding, or --series-unit"
        )
    header = column.header.lower()
    if stated is not None and quantity.measures == ("price",) and re.search(PRICE_WORDS, header):
        stated = stated if stated.measure == "price" else unit_in(f"/{stated.text}")
    is_other = quantity in (LOAD, PRICE) and (PRICE if quantity is LOAD else LOAD).is_header(header)
    if (stated is not None and stated.measure not in quantity.measures) or is_other:
        raise table.error(
            f"{quoted(column.label)} does not hold the {quantity.name}, in {quantity.unit}; "
            "give the right file or --column or, if the header is wrong, --series-unit"
        )
    stated = stated or _unit_in_title(table, quantity)
    unknown = column.unit.strip("[]()- ") or in_brackets(column.header)
    if stated is None and unknown and not is_unit(unknown):
        table.note(
            f"{quoted(unknown)} is no known unit, so the values were taken as {quantity.unit}; "
            "--series-unit gives another"
        )
    return stated


def _unit_in_title(table: Table, quantity: Quantity) -> Unit | None:
    """A title may say `Unit: kW` or `Load in GW`."""
    phrases = re.findall(
        r"(?im)(?:units?|einheit|單位|单位)\W+(\S+)|\bin (\S+)|[(\[]([^()\[\]]+)[)\]]|(cubic \w+ per \w+)",
        table.title.replace("\n", " "),
    )
    units = {unit for one in phrases if (unit := unit_in("".join(one))) and unit.measure in quantity.measures}
    return units.pop() if len(units) == 1 else None
