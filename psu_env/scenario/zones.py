"""Time zones, by the names that a scenario holds, and times on their clocks."""

from __future__ import annotations

import re
import zoneinfo
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from psu_env.errors import InputError
from psu_env.messages import nearest, quoted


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


def named_zone(zone: str | None) -> str | None:
    """A scenario's zone, if it tells the local clock. A bare offset came from its series' own stamps."""
    return None if zone is None or zone.startswith("UTC") else zone


def zoned(times: NDArray[Any], zone: str | None) -> pd.DatetimeIndex:
    """Times, or seconds since 1970, on a zone's clock. They are in UTC if there is a zone."""
    index = pd.DatetimeIndex(times if times.dtype.kind == "M" else times.astype("datetime64[s]"), name="time")
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def shown_time(time: pd.Timestamp) -> str:
    return time.isoformat(sep=" ", timespec="seconds" if time.second else "minutes")


def check_same_clock(source: str, zone: object, series: str, series_zone: str | None) -> None:
    """Local times cannot be placed among times that are tied to UTC, nor the other way round."""
    if (zone is None) != (series_zone is None):
        own = "local times" if zone is None else f"times in {zone}"
        other = "has local ones" if series_zone is None else f"is in {series_zone}"
        raise InputError(
            f"{source}: has {own}, and {series} {other}; give --timezone, the zone of the local ones"
        )
