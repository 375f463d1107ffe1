"""Time zones, by the names that a scenario holds."""

from __future__ import annotations

import re
import zoneinfo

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
