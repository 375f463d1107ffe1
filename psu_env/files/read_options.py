"""The options that settle what a file alone cannot."""

from __future__ import annotations

import codecs
import re
import zoneinfo
from dataclasses import dataclass, replace

from psu_env.errors import InputError
from psu_env.messages import nearest, quoted, suggestion

_DATE_ORDERS = {
    "day-first": "day-first",
    "dmy": "day-first",
    "month-first": "month-first",
    "mdy": "month-first",
}
_DATE_ORDERS |= {"year-first": "year-first", "ymd": "year-first"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """`date_order`, `decimal` and `encoding` count only where the file itself leaves a doubt."""

    column: str | None = None
    sheet: str | None = None
    where: str | None = None
    unit: str | None = None
    timezone: str | None = None
    fill: bool = False
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("date_order", _DATE_ORDERS), ("decimal", _DECIMALS)):
            if (given := getattr(self, name)) is not None:
                if str(given).lower() not in choices:
                    words = [choice for choice in choices if len(choice) > 3]
                    option = "--" + name.replace("_", "-")
                    raise InputError(f"{option}: {quoted(given)} is unknown; {suggestion(str(given), words)}")
                object.__setattr__(self, name, choices[given.lower()])
        if self.timezone is not None:
            object.__setattr__(self, "timezone", zone_name(str(self.timezone)))
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding: {quoted(self.encoding)} is unknown; "
                    "use a name such as cp1252, big5 or utf-16"
                ) from None

    def for_other_files(self) -> ReadOptions:
        """Without the options that point inside the load or price file."""
        return replace(self, column=None, sheet=None, where=None, unit=None)


def zone_name(given: str) -> str:
    """A time zone as a scenario holds it: an IANA name, `UTC` or `UTC+08:00`."""
    if given.strip().upper() in ("UTC", "Z", "GMT"):
        return "UTC"
    if offset := re.fullmatch(r"(?i)(?:UTC|GMT)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", given.strip()):
        minutes = int(offset[2]) * 60 + int(offset[3] or 0)
        return offset_name(minutes if offset[1] == "+" else -minutes)
    try:
        return zoneinfo.ZoneInfo(given).key
    except (KeyError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        cities = [zone for zone in zones if zone.lower().endswith("/" + given.lower())]
        close = cities[0] if cities else nearest(given, zones)
        fix = (
            f"did you mean {close}?"
            if close
            else "use a name such as Europe/Berlin, or an offset such as +08:00"
        )
        raise InputError(f"--timezone: {quoted(given)} is not a time zone; {fix}") from None


def offset_name(minutes: int) -> str:
    if minutes == 0:
        return "UTC"
    return f"UTC{'+' if minutes > 0 else '-'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"
