"""The spellings of a date or a time of day. They are found and evened out here, and pandas parses them."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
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
    rf"(?<![\d:])(?:\d{{2,4}}([-/.]) ?\d\d?\1 ?\d\d?(?!\d)\.?|\d\d?([-/.]) ?\d\d?\2 ?{_YEAR}\.?"
    r"|\d{2,4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    rf"|{_DAY}\.?[-/ ]?{_MONTH}[-/, ]{{0,2}}{_YEAR}"
    rf"|{_MONTH}[- ]{_DAY}[-, ]{{1,2}}{_YEAR}"
    r"|(?:19|20|21)\d{6})",
    re.ASCII,
)
# The formats of a date whose fields are joined by dashes. A month's name has become its number after an m.
_PLAIN_FORMATS = ("%Y-%m-%d", "%Y%m%d", "%d-m%m-%Y", "m%m-%d-%Y", "%Y-m%m-%d", "%d-m%m-%y", "m%m-%d-%y")
_FORMATS_BY_ORDER = {
    "day-first": ("%d-%m-%Y", "%d-%m-%y"),
    "month-first": ("%m-%d-%Y", "%m-%d-%y"),
    "year-first": ("%y-%m-%d",),
}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4}
_ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_WEEKDAY = re.compile(
    r"\(?\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}|mo|di|mi|do|fr|sa|so)\b\.?\)?,?|\(?(?:星期|週).\)?"
)
_CLOCK = re.compile(
    rf"""(?:(?P<half_before>[上下]午)?\ ?(?P<hour>\d\d?)(?!/)(?:[ab](?=:))?  # 2A:00 is the hour that repeats
    (?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?
    \ ?(?:uhr|h|時|时)?\ ?(?:(?P<half>[ap])\.?m\.?)?)?
    \ ?[(\[]?(?P<zone>{"|".join(_ZONE_HOURS)}|cst|dst|\*)?  # CST is in China, Taiwan and America
    (?:\ ?(?P<sign>[+-])(?P<hours>[01]?\d|2[0-4])(?::?(?P<minutes>[0-5]\d))?(?![\d:]))?[)\]]?
    (?:\ ?[(\[][a-z_/\ ]+[)\]])?
    (?P<end>\ ?(?:-|/|~|to|bis)\ ?(?:0[\ t])?\d[\d:.+-]*\ ?[a-z()]{{0,7}})?  # its date has become 0
    """,
    re.ASCII | re.VERBOSE,
)
_LIKE_A_TIME = re.compile(rf"(?i)\d[:/.h-]\d|\d\W?{_MONTH}|\b{_MONTH}\W?\d|\d ?[年月日時时]|\d{{6}}")


class Clock(NamedTuple):
    seconds: int  # from midnight; 24:00 is 86,400
    offset_s: int | None = None  # from UTC
    is_interval: bool = False
    may_be_interval: bool = False  # as `00:00-01:00`, whose second part is an offset or an end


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


def is_time(text: str) -> bool:
    """Whether a text has the shape of a date, a time of day, or both."""
    date, clock = split_stamp(text)
    is_clock = re.search(r"\d[:h]\d\d|\d ?[ap]m\b|^\d\d? ?- ?\d\d?$", clock)
    return bool(date or is_clock) and _clock_parts(clock) is not None


def looks_like_a_time(text: str) -> bool:
    """Whether a text may be meant as a time, though it is in no spelling that is read."""
    return bool(_LIKE_A_TIME.search(text[:100])) and not re.fullmatch(r"\D*\d\.\d+\D*", text)  # v1.2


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


def read_dates(dates: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """For day-first, month-first and year-first, each date's days since 1970; NaN where it cannot be so.

    A date that reads one way only, as 2024-01-31 and 31 Jan 2024 do, fits every order.
    """
    evened = np.array([_with_dashes(date) for date in dates], dtype=object)

    def parsed(formats: Sequence[str], days: NDArray[np.float64]) -> NDArray[np.float64]:
        days = days.copy()
        for spelling in formats:
            if (unread := np.isnan(days)).any():
                times = pd.to_datetime(evened[unread], format=spelling, errors="coerce")
                since_1970 = times.to_numpy("datetime64[D]").astype(np.int64)
                days[unread] = np.where((times.year >= 1800) & (times.year <= 2250), since_1970, np.nan)
        return days

    plain = parsed(_PLAIN_FORMATS, np.full(len(dates), np.nan))
    return {order: parsed(formats, plain) for order, formats in _FORMATS_BY_ORDER.items()}


def read_date(date: str) -> dict[str, int]:
    """Days since 1970 for each order that gives a real date."""
    return {order: int(days[0]) for order, days in read_dates([date]).items() if not np.isnan(days[0])}


def _with_dashes(date: str) -> str:
    fields = re.findall("|".join([r"\d+", *_MONTHS]), re.sub(r"(?<=\d)(?:st|nd|rd|th)", "", date))
    if len(fields[0]) == 3 and fields[0].isdigit():  # a year of the Republic of China
        fields[0] = str(int(fields[0]) + 1911)
    return "-".join(f"m{_MONTHS[field]}" if field in _MONTHS else field for field in fields)


def _clock_parts(text: str) -> re.Match[str] | None:
    parts = _CLOCK.fullmatch(_WEEKDAY.sub("", text).strip(" ,_:-").removeprefix("at ").removeprefix("t"))
    return parts if parts and (parts["hour"] or not parts["end"]) else None


@functools.lru_cache(maxsize=1024)
def read_clock(text: str) -> Clock | None:
    """A time of day, or the start of an interval. No text is midnight."""
    if (parts := _clock_parts(text)) is None:
        return None
    days, hour = divmod(int(parts["hour"] or 0), 24)  # pandas knows no 24:00, nor a long day's 25:00
    half = parts["half"] or {"上午": "a", "下午": "p"}.get(parts["half_before"])
    clock = f"{hour}:{parts['minute'] or '00'}:{parts['second'] or '00'}".replace(",", ".")
    time = pd.to_datetime(f"1970-01-01 {clock} {half + 'm' if half else ''}", format="mixed", errors="coerce")
    if pd.isna(time) or (seconds := days * DAY_S + round(time.timestamp())) > DAY_S + HOUR_S:
        return None
    if (seconds + 1) % 60 <= 2:  # spreadsheets drift by a second
        seconds = round(seconds / 60) * 60
    offset_s = offset_of(parts["zone"] or "")
    if parts["sign"]:
        offset_s = int(parts["sign"] + "1") * (int(parts["hours"]) * HOUR_S + int(parts["minutes"] or 0) * 60)
    is_bare_dash = parts["sign"] == "-" and not parts["zone"]
    return Clock(
        seconds,
        offset_s,
        bool(parts["end"]),
        is_bare_dash and 0 < (-(offset_s or 0) - seconds) % DAY_S <= HOUR_S,
    )


def offset_of(zone_word: str) -> int | None:
    """Seconds ahead of UTC, for a word such as CEST."""
    hours = _ZONE_HOURS.get(zone_word.lower())
    return None if hours is None else hours * HOUR_S
