"""Units in headers, and the factors that bring them to MW, money per MWh and m³/s."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

from psu_env.scenario import FloatArray

Measure: TypeAlias = Literal["power", "energy", "price", "flow", "volume"]


class Unit(NamedTuple):
    text: str
    measure: Measure
    factor: float


_PREFIXES = {"": 1e-6, "k": 1e-3, "kilo": 1e-3, "m": 1.0, "mega": 1.0, "g": 1e3, "giga": 1e3, "t": 1e6}
_CHINESE = {"瓩": "kw", "千瓦": "kw", "兆瓦": "mw", "百萬瓦": "mw", "千瓩": "mw", "/度": "/kwh"}
_VOLUMES_M3 = {"m3": 1.0, "l": 1e-3, "ml": 1e3, "mm3": 1e6, "hm3": 1e6}
_VOLUMES_M3 |= {"ft3": 0.028316846592, "kft3": 28.316846592}
_PERIODS_S = {"s": 1, "sec": 1, "second": 1, "min": 60, "h": 3600, "hour": 3600, "d": 86400, "day": 86400}
_FLOW_WORDS = {"m3s": "m3/s", "cms": "m3/s", "cumec": "m3/s", "cumecs": "m3/s", "cfs": "ft3/s", "m3h": "m3/h"}
_FLOW_WORDS |= {"kcfs": "kft3/s", "mcm": "mm3"}
_CODES = "EUR USD GBP CHF NTD TWD JPY CNY AUD CAD NZD NOK SEK DKK PLN CZK HUF RON INR KRW BRL ZAR"
_CURRENCIES = {code: code for code in _CODES.split()}
_CURRENCIES |= {"€": "EUR", "EURO": "EUR", "£": "GBP", "NT$": "NTD", "TWD": "NTD", "US$": "USD"}

_ALONE = r"(?<![a-z0-9]){}(?![a-z0-9])"
_WATTS = r"(?P<prefix>kilo|mega|giga|[kmgt]?)(?:watt|w)(?P<hours>[ -]?hour|hr|h)?s?"
_PRICE = re.compile(
    rf"(?:(?P<cents>(?<![a-z])(?:ct|cents?|c|p|¢|øre|öre|ore|rp))|[€$£¥]|[a-z]*)"
    rf" ?(?:/|\bper\b) ?{_WATTS}(?![a-z])"
)
_MONEY_THEN_WATTS = re.compile(
    _ALONE.format(rf"(?:(?P<cents>ct|cents?)|price|cost|[€$£¥]|{'|'.join(_CODES.lower().split())}) ?{_WATTS}")
)
_POWER = re.compile(_ALONE.format(_WATTS))
_FLOW = re.compile(_ALONE.format(rf"({'|'.join(_VOLUMES_M3)}) ?(?:/|per| ) ?({'|'.join(_PERIODS_S)})"))
_VOLUME = re.compile(_ALONE.format("(m3|mm3|hm3)") + r"(?! ?/)")
_THOUSANDS = re.compile(rf"(?<![a-z])k(?:[€$£]|{'|'.join(_CODES.lower().split())})(?![a-z])")
_SCALE = re.compile(r"(?<![a-z0-9])(?:x ?)?(?:1000|'000|10|100|thousands?(?: of)?) ?[(\[]? ?$")
_UNITS_PLACE = re.compile(r"(?:^|[(\[]|\bin )$")
_KNOWN_SIGNS = re.compile(r"[萬万] ?(?=瓩|千瓦|kw)|[€£¥¢°²³µ·‰\xa0]|(?<= )[–—]", re.IGNORECASE)
# A foreign sign that is joined to a unit may multiply it, and a stray symbol in brackets may have been one.
_GARBLED = re.compile(
    r"(?i)[\x80-\u2122\ufffd][kmg]wh?\b|[(\[][^()\[\]]*(?:[^\0-\x7f][kmg]w|(?=\W)[\x80-\u2122\ufffd])"
)


def is_garbled(text: str) -> bool:
    """Whether the unit's place holds signs that are not understood, as when the encoding is wrong."""
    return bool(_GARBLED.search(_KNOWN_SIGNS.sub(" ", text[:300])))


def unit_in(text: str) -> Unit | None:
    """The unit that a header such as `Load [kW]` or `price_eur_per_kwh` names."""
    if is_garbled(text):
        return None
    text = unicodedata.normalize("NFKC", text[:300])
    if re.search("(?i)[萬万] ?(?:瓩|千瓦|kw)", text):
        is_energy = bool(re.search("(?i)(?:瓩|千瓦|kw)[h時时]", text))
        return Unit("10,000 kWh", "energy", 10.0) if is_energy else Unit("10,000 kW", "power", 10.0)
    for word, spelt in sorted(_CHINESE.items(), key=lambda pair: -len(pair[0])):
        text = text.replace(word, f" {spelt} ")
    text = re.sub(r"(?<=[a-z]{2})(?=[kKMG]Wh?\b)|_", " ", text).replace("^", "")  # LoadMW, load_mw
    lower = re.sub(r"[a-z0-9]+", lambda word: _FLOW_WORDS.get(word[0], word[0]), text.lower())
    lower = re.sub(r"cubic f(?:ee|oo)t", "ft3", re.sub(r"cubic met(?:er|re)s?", "m3", lower))
    if price := _PRICE.search(lower) or _MONEY_THEN_WATTS.search(lower):
        money = "cents" if price["cents"] else "thousands" if _THOUSANDS.search(lower) else "money"
        worth = {"cents": 0.01, "thousands": 1e3, "money": 1.0}[money]
        return Unit(f"{money} per {_watts(price)}", "price", worth / _PREFIXES[price["prefix"]])
    if flow := _FLOW.search(lower):
        return Unit(f"{flow[1]}/{flow[2]}", "flow", _VOLUMES_M3[flow[1]] / _PERIODS_S[flow[2]])
    if volume := _VOLUME.search(lower):  # the factor is to m³/s over an hour, as energy's is to MW
        return Unit(volume[1], "volume", _VOLUMES_M3[volume[1]] / 3600)
    for power in reversed(list(_POWER.finditer(lower))):
        before, after = lower[: power.start()], lower[power.end() :]
        # A lone W may be West or a week, unless it stands where only a unit would.
        if not power["prefix"] and not (_UNITS_PLACE.search(before) and after.strip() in ("", ")", "]")):
            continue
        spelt, factor = _watts(power), _PREFIXES[power["prefix"]]
        if (scale := _SCALE.search(before)) and _UNITS_PLACE.search(before[: scale.start()]):
            times = 1000 if re.search("000|thousand", scale[0]) else 100 if "100" in scale[0] else 10
            spelt, factor = f"{times} {spelt}", factor * times
        is_energy = bool(power["hours"]) and not re.match(r" ?/ ?h\b", after)
        return Unit(spelt, "energy" if is_energy else "power", factor)
    return None


def _watts(match: re.Match[str]) -> str:
    prefix = match["prefix"][:1]
    return (prefix if prefix == "k" else prefix.upper()) + ("Wh" if match["hours"] else "W")


def currency_in(text: str) -> str | None:
    words = re.findall(r"(?:NT|US)\$|(?<![^\0-\x7f])[€£](?![^\0-\x7f])|[A-Z]+", text.upper())
    return next((_CURRENCIES[word] for word in words if word in _CURRENCIES), None)


def is_unit(text: str) -> bool:
    """Whether a text is a unit and nothing more."""
    bare = text.strip("[]() ").removeprefix("in ")
    if bare.upper() in _CURRENCIES or bare.lower() in ("$", "¥", "元", "h", "hr", "hrs", "hours"):
        return True
    one_word = re.sub(r" ?/ ?| per |(?<=0) ", "/", bare)
    return not re.search(r"[\s_(\[]", one_word) and unit_in(bare) is not None


def in_brackets(header: str) -> str:
    """What stands where a unit would: `p.u.` of `Load [p.u.]`."""
    found = re.findall(r"[(\[]([^()\[\]]*)[)\]]", header[:300])
    return found[-1].strip() if found else ""


def without_unit(header: str) -> str:
    """`mingtan_1 [MW]` or `mingtan_1_mw` as `mingtan_1`."""
    return re.sub(r"(?i)[(\[][^()\[\]]*[)\]]|[\s_][kmg]wh?$", "", header[:300]).strip()


def scaled(values: FloatArray, factor: float) -> FloatArray:
    """Divides by 1000 rather than multiplying by 0.001, which is not exact."""
    return values / round(1 / factor) if factor in (1e-6, 1e-3, 1e-2) else values * factor
