"""What a series may hold, with the units and the header words of each."""

from __future__ import annotations

import re
from dataclasses import dataclass

from psu_env.files.tables.units import Measure, without_unit
from psu_env.messages import name_key


@dataclass(frozen=True)
class Quantity:
    """What a series should hold."""

    name: str
    unit: str
    measures: tuple[Measure, ...]
    headers: tuple[str, ...]  # that settle the choice of a column
    words: str  # a pattern for headers that suggest it

    def is_header(self, header: str) -> bool:
        return name_key(without_unit(header)) in self.headers

    def is_named_in(self, header: str) -> bool:
        return bool(re.search(self.words, header.lower()))


PRICE_WORDS = "price|preis|rrp|prix|precio|prezzo|lmp|電價|價格|价格"
LOAD = Quantity(
    "load", "MW", ("power", "energy"), ("load",), r"load|demand|last\b|verbrauch|consum|負載|负荷|用電"
)
PRICE = Quantity("prices", "money per MWh", ("price",), ("price", "prices"), PRICE_WORDS)
RENEWABLES = Quantity(
    "renewables",
    "MW",
    ("power", "energy"),
    ("renewables", "renewable"),
    r"wind|solar|(?<![a-z])pv(?![a-z])|photovolt|renewable|erneuerbar|風力|太陽",
)
INFLOW = Quantity("inflow", "m³/s", ("flow", "volume"), ("inflow", "inflowm3s"), "inflow|zufluss|入流")
OUTFLOW = Quantity(
    "outflow", "m³/s", ("flow", "volume"), ("outflow", "outflowm3s"), "outflow|release|abfluss|放流"
)
RESERVE = Quantity("reserve", "MW", ("power",), ("reserve", "requirement"), "reserve|requirement")
RESERVE_PRICE = Quantity("reserve price", "money per MW", ("price",), ("reserveprice",), PRICE_WORDS)
