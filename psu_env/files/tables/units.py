"""The closed list of units, and where a header states one.

Finding a unit and knowing it are two steps. Whatever stands in a unit's place is found, known or not, so
that a reader can refuse what is not on the list.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from psu_env.scenario import FloatArray

Measure: TypeAlias = Literal[
    "power", "energy", "price", "money", "flow", "volume", "length", "share", "lift", "time"
]


class Unit(NamedTuple):
    text: str
    measure: Measure
    factor: float  # to MW, MWh, money per MWh, money, m³/s, m³, m, a share of 1, m³/MWh or hours


# In each of these tables, a key lists the spellings of one size.
_POWERS_MW = {
    "W watt": 1e-6,
    "kW kilowatt 瓩 千瓦 кВт": 1e-3,
    "MW MWe MWel megawatt 兆瓦 百萬瓦 千瓩 МВт": 1.0,
    "萬瓩 万瓩 萬kW 万kW 萬千瓦 万千瓦": 10.0,
    "GW gigawatt": 1e3,
    "TW": 1e6,
}
_VOLUMES_M3 = {
    "l litre liter": 1e-3,
    "ft3": 0.3048**3,
    "m3": 1.0,
    "kft3": 1e3 * 0.3048**3,
    "ML 1000m3 10^3m3 thousandm3": 1e3,
    "Mm3 hm3 MCM 10^6m3 1e6m3 millionm3 miom3": 1e6,
}
_PERIODS_S = {"s s-1 sec second": 1, "min minute": 60, "h hr hour": 3600, "d day": 86400}
_CURRENCY_CODES = "EUR USD GBP CHF NTD TWD JPY CNY AUD CAD NZD NOK SEK DKK PLN CZK HUF RON INR KRW BRL ZAR"
_CURRENCIES = {code: code for code in _CURRENCY_CODES.split()}
_CURRENCIES |= {"€": "EUR", "EURO": "EUR", "£": "GBP", "NT$": "NTD", "TWD": "NTD", "US$": "USD"}
_MONEY = " ".join(
    [*_CURRENCIES, "euros dollar dollars yen TL $ A$ AU$ C$ NZ$ R$ ¥ 元 円 ₹ ₩ Rs kr zł Kč руб"]
)
_SUMS = {
    f"{_MONEY} price cost Preis prix": 1.0,
    "ct c cent cents ¢ c€ €c €ct ct€ cEUR EURct €cent eurocent eurocents p pence øre öre ore Rp": 0.01,
    "k€ k$ k£ kEUR kUSD kGBP kCHF": 1e3,
}
_OTHERS: dict[str, tuple[Measure, float]] = {
    f"{_MONEY} " + " ".join(f"{money}/{what}" for money in _MONEY.split() for what in ("start", "stop")): (
        "money",
        1.0,
    ),
    "cms cumec cumecs": ("flow", 1.0),
    "cfs": ("flow", 0.3048**3),
    "kcfs": ("flow", 1e3 * 0.3048**3),
    "m metre metres meter meters masl müNN müNHN müM": ("length", 1.0),
    "1 p.u.": ("share", 1.0),
    "% percent": ("share", 0.01),
    "m3/MWh": ("lift", 1.0),
    "h hr hrs hour hours": ("time", 1.0),
}


def _spellings(sizes: dict[str, float] | dict[str, int]) -> list[tuple[str, float]]:
    return [(name, size) for names, size in sizes.items() for name in names.split()]


def _listed_units() -> Iterator[Unit]:
    for power, size in _spellings(_POWERS_MW):
        energies = [power + hour for hour in ("h", "hr", " hour", "時", "时", "ч")]
        yield from (Unit(name, "power", size) for name in (power, f"{power}h/h"))
        yield from (Unit(name, "energy", size) for name in energies)
        for money, worth in _spellings(_SUMS):  # reserve is paid for each MW in each hour
            yield from (Unit(f"{money}/{per}", "price", worth / size) for per in (power, *energies))
    yield from (Unit(f"{money}/度", "price", 1e3) for money in _MONEY.split())
    for volume, size in _spellings(_VOLUMES_M3):
        yield Unit(volume, "volume", size)
        yield from (
            Unit(f"{volume}/{per}", "flow", size / seconds) for per, seconds in _spellings(_PERIODS_S)
        )
    for names, (measure, factor) in _OTHERS.items():
        yield from (Unit(name, measure, factor) for name in names.split())


def _spelt_out(text: str) -> str:
    """With plain digits for raised ones, and symbols for words."""
    text = re.sub("(?<=10)(?=[²³⁴-⁹])", "^", text[:300])
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"(?i)cubic[ _]met(?:er|re)s?|m\^3|m\*\*3", "m3", text)
    text = re.sub(r"(?i)cubic[ _]f(?:ee|oo)t|ft\^3", "ft3", text)
    return re.sub(r"(?i)(watt|hour|litre|liter)s\b", r"\1", text)


def _key(text: str) -> str:
    """One key for `EUR/MWh`, `eur per mwh` and `eur_mwh`."""
    return re.sub(r"^in |(?<![a-z])per(?![a-z])|[\s_/.·*-]", "", text.lower())


_UNITS = {_key(unit.text): unit for unit in _listed_units()}
_NO_UNIT = ("", "number", "numeric", "float", "double", "decimal", "integer")  # or a row of types
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PERIOD = "|".join(name for name, _ in _spellings(_PERIODS_S)) + "|week|month|year|yr|a"
_LIKE_A_UNIT = re.compile(
    "|".join(
        (
            r"(?<![a-z])(?:[kmgt]wh?|wh|[kmhc]?m3|k?ft3|dam3)(?![a-z0-9])|watt\b|[瓩瓦元€$£¥¢%]|вт\b",
            rf"^(?:m3[shd]|k?cfs|cms|cumecs?|mcm|[kmc]?(?:{_CURRENCY_CODES.replace(' ', '|')}|euro))$",
            rf"/(?:{_PERIOD})$",
            # Multipliers, and units that are not on the list.
            r"^(?:x?10\^\d+|1e\d+|x10+|'?000s?|thousands?|millions?|billions?|mio\.?|tsd\.?)$",
            r"^(?:(?:euro|us|€)?cents?|pence|[øö]re|rappen|gr|grosz[ey]?|pais[ae]|centimes?|centavos?)$",
            r"(?<![a-z])(?:[km]var?|p\.?u|[kmgtp]j|(?:mm)?btu|therm|gpm|mgd|lps|acre|[kt]?af|percent|mm)(?![a-z0-9])",
            # What another encoding looks like in Windows-1252. It may hide any unit.
            r"[\x80-\x9f¤¦¬¶\u0300-\u036f\u2020-\u2044\ufffd×÷]",
        )
    ),
    re.IGNORECASE,
)
# How a header is cut into words, so that the parts of one unit stay together, and apart from the name.
_CUTS = (
    (r"(?<=[a-z]{2}|Ct)(?=kW|[A-Z])|(?<=[a-z]{3})(?=[kmg]wh?$)", " "),  # LoadMW, loadkw
    (r"(?i)(?<=[a-z]{2})[-.](?=[a-z])|[_,:;]", " "),  # load_mw, load-mw
    (r"(?<=[一-鿿])(?<![十百千萬万兆億亿])(?=[十百千萬万兆億亿]*[瓩瓦kKMG]|元)", " "),
    (r"(?i) per (?=[kmg]w|mega|kilo)", " "),
    (r"(?i) ?/ ?| per ", "/"),
    (rf"(?i)(\bm?l|[mt]3|wh?|watt) ({_PERIOD})\b", r"\1/\2"),  # inflow_l_s
    (r"(?i)\b(ct|c|p(?= k)|k|ore|rp|10{3,}) (?=[km]wh|m3|€|eur|(?<=0 )[kmg]w)", r"\1/"),  # price_ct_kwh
    (r"(?i)(?:^\W*|\bin )(10+) ", r" x\1 "),  # in 100 MW
    (r"(?i)\bin w$", "watt"),
    (r"(?i) ct$", " cents"),
)


def unit_named(text: str) -> Unit | None:
    """The unit of the list that a text is, with nothing beside it."""
    return _UNITS.get(_key(_spelt_out(text).strip("[]() ")))


def looks_like_a_unit(text: str) -> bool:
    return bool(_LIKE_A_UNIT.search(_spelt_out(text)))


def unit_text(header: str, beneath: str = "") -> str:
    """What stands in a unit's place in a header, and in the cell `beneath` it in a row of units.

    That is every word or bracket that looks like a unit or, failing any, the last bracket.
    So `Load [MW] (DE)` gives `MW`, `price_eur_per_kwh` gives `eur kwh`, and `Load (scaled)` gives `scaled`.
    """
    header = _spelt_out(header) + " " + _spelt_out(beneath if _BRACKETS.search(beneath) else f"[{beneath}]")
    bracketed = [part.strip() for inside in _BRACKETS.findall(header) for part in inside.split(", ")]
    words = _BRACKETS.sub(" ", header).strip()
    for pattern, replacement in _CUTS:
        words = re.sub(pattern, replacement, words)
    parts = [part for part in words.split() if looks_like_a_unit(part)]
    parts += [part for part in bracketed if looks_like_a_unit(part) or (unit_named(part) and len(part) > 1)]
    if not parts:
        return next((part for part in reversed(bracketed) if _key(part) not in _NO_UNIT), "")
    sizes = {(unit[1:] if (unit := unit_named(part)) else part): part for part in parts}  # load_mw [MW]
    if len(sizes) > 1 and any(size[0] == "price" for size in sizes):  # price_eur [EUR/MWh]
        sizes.pop(("money", 1.0), None)
    return " ".join(sizes.values())


def currency_in(text: str) -> str | None:
    words = re.findall(r"(?:NT|US)\$|(?<![^\0-\x7f])[€£](?![^\0-\x7f])|[A-Z]+", text.upper())
    return next((_CURRENCIES[word] for word in words if word in _CURRENCIES), None)


def in_brackets(header: str) -> str:
    """What the last brackets hold: `GJ/MWh` of `heat_rate_1 [GJ/MWh]`."""
    return "".join(_BRACKETS.findall(header[:300])[-1:]).strip()


def without_unit(header: str) -> str:
    """`mingtan_1 [MW]` or `mingtan_1_mw` as `mingtan_1`."""
    return re.sub(r"(?i)[(\[][^()\[\]]*[)\]]|[\s_][kmg]wh?$", "", header[:300]).strip()


def scaled(values: FloatArray, factor: float) -> FloatArray:
    """Divides by 1000 rather than multiplying by 0.001, which is not exact."""
    return values / round(1 / factor) if factor in (1e-6, 1e-3, 1e-2) else values * factor
