"""The words that headers use for times, in the languages of the usual exports."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from psu_env.files.tables.units import without_unit
from psu_env.messages import name_key

Role: TypeAlias = Literal["stamp", "year", "month", "day", "hour", "minute", "period", "index"]

_WORDS: dict[Role, str] = {
    "stamp": "time times date datetime timestamp stamp snapshot t dt ts epoch unixtime "
    "start end from to begin mtu "
    "datum zeit uhrzeit zeitstempel von bis fecha data 時間 时间 日期 日期時間 時刻",
    "year": "year yr jahr año année 年",
    "month": "month monat mes mois 月",
    "day": "day tag día dia jour 日 weekday dayofweek",
    "hour": "hour hours hr h he hb stunde heure heures hora ora uur godzina 小時 時 时",
    "minute": "minute minutes 分",
    "period": "period interval sp periodo",
    "index": "index idx id row no nr # n step",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = re.compile(
    r"^(?:local|utc|gmt|delivery|settlement|trading|trade|operating|opr|market|start|end|interval)"
    r"|(?:local|utc|gmt|cet|ending|end|beginning|begin|starting|start|von|bis|ofday|ofyear|number|no)$"
)
_ENDING = re.compile(r"(?<![a-z])(?:end|ending|ended|to|until|bis|ende|he|fin)(?![a-z])|hourend|結束")
_BEGINNING = re.compile(r"(?<![a-z])(?:start|starting|begin|beginning|from|von|hb)(?![a-z])")
_ABOUT_THE_RECORD = re.compile(r"updat|publi|creat|modif|issue|revis|export|retriev|emisi")
_HOUR_HEADER = re.compile(
    r"(?i)(?:he|h|hr|hour)?[ _]?([0-9]{1,2})(?::00(?::00)?)?(?: ?- ?[0-9:]+)? ?[abh時时]?"
)


def role_of(header: str) -> Role | None:
    """The part that a column plays in telling time, or in numbering rows, going by its header."""
    key = name_key(without_unit(header).removeprefix("# "))
    if re.fullmatch(r"unnamed:\d+|_*indexlevel\d+_*", key):
        return "index"
    if key.startswith("interval") and _QUALIFIERS.sub("", key) == "" and key != "interval":
        return "stamp"
    return _ROLES.get(key) or _ROLES.get(_QUALIFIERS.sub("", key))


def names_the_record(header: str) -> bool:
    """Whether it says when a row was published or changed, and not which hour it is for."""
    return bool(_ABOUT_THE_RECORD.search(header.lower()))


def hours_across(headers: Sequence[str]) -> dict[int, int]:
    """The hour of each position, if the headers run through the hours of a day. 3A and 3B are both 3."""
    hours = {at: int(hour[1]) for at, text in enumerate(headers) if (hour := _HOUR_HEADER.fullmatch(text))}
    counts = list(dict.fromkeys(hours.values()))
    is_day = 23 <= len(counts) <= len(hours) <= 25 and counts == sorted(counts) and counts[0] <= 1
    return hours if is_day and counts[-1] - counts[0] < max(24, len(counts)) else {}


def _words(header: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", header).lower()


def names_an_end(header: str) -> bool:
    return bool(_ENDING.search(_words(header))) and not names_a_start(header)


def names_a_start(header: str) -> bool:
    return bool(_BEGINNING.search(_words(header)))
