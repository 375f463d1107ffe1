"""The spellings of one date or time of day. A date yields every reading that it could have."""

from __future__ import annotations

import datetime
import functools
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

HOUR_S = 3600
DAY_S = 86400

_MONTH_NAMES = (
    "jan jän ene gen, feb fév fev, mar mär mrz maa, apr avr abr, may mai mag mei, jun juin giu, "
    "jul juil lug, aug aoû aou ago, sep set, oct okt ott out, nov, dec dez déc dic"
)
_MONTHS = {name: at + 1 for at, names in enumerate(_MONTH_NAMES.split(",")) for name in names.split()}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zéû]{{0,7}}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_YEAR = r"(?:\d{4}|\d\d(?!:))(?!\d)"
_DATE = re.compile(
    r"(?<![\d:])(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}(?!\d)\.?"
    r"|\d{2,4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    rf"|{_DAY}\.?[-/ ]?{_MONTH}[-/, ]{{0,2}}{_YEAR}"
    rf"|{_MONTH}[- ]{_DAY}[-, ]{{1,2}}{_YEAR}"
    r"|(?:19|20|21)\d{6})",
    re.ASCII,
)
_WEEKDAY = re.compile(
    r"\(?\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}|mo|di|mi|do|fr|sa|so)\b\.?\)?,?|\(?(?:星期|週).\)?"
)
_CLOCK = re.compile(
    r"(?P<half_before>上午|下午)? ?(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:uhr|h|時|时)? ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<rest>.*)",
    re.ASCII,
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?(?![\d:.]|-\d\d-)")
_INTERVAL_END = re.compile(r"(?:-|/|~|to |bis ) ?\d")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4}
_ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Clock(NamedTuple):
    seconds: int  # from midnight; 24:00 is 86,400
    offset_s: int | None = None  # from UTC
    dash_s: int | None = None  # of a bare `-01:00`, which is an offset or the end of an interval
    is_interval: bool = False


@dataclass(frozen=True)
class Stamps:
    """Each row's time as it was written."""

    clock_s: NDArray[np.int64]  # from its midnight or, with no dates, from the start
    days: NDArray[np.int64] | None  # since 1970
    offsets_s: NDArray[np.int64] | None = None  # from UTC
    zone: str | None = None  # that the source names
    label_ends: bool | None = None  # whether a row is labelled by its end; None if nothing says
    is_numbered: bool = False  # whether hours are counted through the day, which may have 23 or 25

    @property
    def wall_s(self) -> NDArray[np.int64]:
        return self.clock_s + (0 if self.days is None else self.days * DAY_S)


def dates_in(title: str) -> list[str]:
    """The dates in a text that has no time of day, which would be that of its making."""
    return [] if re.search(r"\d:\d\d", title) else [date[0] for date in _DATE.finditer(title[:300].lower())]


def split_stamp(text: str) -> tuple[str, str]:
    """The date in a text, and what is left for the clock. Either may be empty."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("–", "-").replace("−", "-")
    text = " ".join(text.lower().split()).removeprefix("'")
    date = _DATE.search(text)
    if date is None:
        return "", text
    clock = (text[: date.start()] + " " + text[date.end() :]).strip()
    # An interval's end is never used, and its date would make every row's clock a different text.
    return date[0], _DATE.sub("0", clock) if len(clock) > 14 else clock


@functools.lru_cache(maxsize=1024)
def read_date(text: str) -> dict[str, int]:
    """Days since 1970 for each order, of day-first, month-first and year-first, that gives a real date."""
    fields = re.findall(r"[0-9]+", text)
    if name := re.search("|".join(_MONTHS), text):
        day, year = reversed(fields) if len(fields[0]) == 4 else fields
        orders = {"year-first": (year, str(_MONTHS[name[0]]), day)}
    elif len(fields) == 1:
        orders = {"year-first": (text[:4], text[4:6], text[6:])}
    else:
        first, second, third = fields
        orders = {"day-first": (third, second, first), "month-first": (third, first, second)}
        orders["year-first"] = (first, second, third)
    days = {}
    for order, (year, month, day) in orders.items():
        # Three digits are a year of the Republic of China, as Taiwan's records have them.
        century = {2: 2000 if int(year) < 69 else 1900, 3: 1911, 4: 0}.get(len(year))
        if century is not None and len(day) <= 2 and 1800 <= century + int(year) <= 2250:
            with suppress(ValueError):
                days[order] = datetime.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    return days


@functools.lru_cache(maxsize=1024)
def read_clock(text: str) -> Clock | None:
    """A time of day, or the start of an interval. No text is midnight."""
    text = _WEEKDAY.sub("", text).strip(" ,_:-").removeprefix("at ").removeprefix("t")
    if text in ("", "z"):
        return Clock(0, 0 if text else None)
    text = re.sub(r"^(\d\d?)[ab](?=:)|\s*(?:dst|\*)$", r"\1", text)  # marks on the hour that repeats
    parts = _CLOCK.fullmatch(text)
    if parts is None or (not parts["minute"] and parts["rest"].startswith("/")):  # 02/01 is a date
        return None
    hour, minute = int(parts["hour"]), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    half = parts["half"] or {"上午": "a", "下午": "p"}.get(parts["half_before"])
    if half and hour > 12:
        return None
    hour = hour % 12 + 12 * (half == "p") if half else hour
    seconds = round(hour * HOUR_S + minute * 60 + second)
    if (seconds + 1) % 60 <= 2:  # spreadsheets drift by a second
        seconds = round(seconds / 60) * 60
    if minute > 59 or second >= 60 or seconds > DAY_S + HOUR_S:
        return None
    rest = parts["rest"]
    offset_s: int | None = None
    named = re.match(r"[(\[]?([a-z]+)[)\]]?(?![a-z/+]|-\d\d?(?::\d\d)?$)", rest)
    offset = _OFFSET.match(rest.removeprefix("("))
    if offset and not (int(offset[2]) > 24 or int(offset[3] or 0) > 59):
        size_s = int(offset[2]) * HOUR_S + int(offset[3] or 0) * 60
        offset_s = size_s if offset[1] == "+" else -size_s
        rest = rest.removeprefix("(")[offset.end() :].strip(") ")
        if offset[0].startswith("-") and not rest:
            return Clock(seconds, offset_s, dash_s=size_s)
    elif named and (named[1] in _ZONE_HOURS or named[1] == "cst"):  # CST is in China, Taiwan and America
        offset_s = offset_of(named[1])
        rest = rest[named.end() :].strip()
    if rest and not _INTERVAL_END.match(rest) and not re.fullmatch(r"[(\[][a-z_/ ]+[)\]]", rest):
        return None
    return Clock(seconds, offset_s, is_interval=bool(_INTERVAL_END.match(rest)))


def offset_of(zone_word: str) -> int | None:
    """Seconds ahead of UTC, for a word such as CEST."""
    hours = _ZONE_HOURS.get(zone_word.lower())
    return None if hours is None else hours * HOUR_S


def is_time(text: str) -> bool:
    date, clock = split_stamp(text)
    if not date and not re.search(r"\d:\d\d|\d ?[ap]m\b|^\d\d? ?- ?\d\d?$", clock):
        return False
    return read_clock(clock) is not None and (not date or bool(read_date(date)))
