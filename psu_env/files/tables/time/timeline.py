"""When each row of a table begins, and the way between wall times and instants."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psu_env.files.tables.table import IntArray
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S
from psu_env.scenario.zones import shown_time, zoned

Mask: TypeAlias = NDArray[np.bool_]
NO_TIME = np.iinfo(np.int64).min
# Europe's clocks all change at one instant, so the local hour of the change gives the zone away.
TELLING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki")
CHANGING_ZONES = (*TELLING_ZONES[:2], "America/New_York", "Australia/Sydney", "Pacific/Auckland")


@dataclass(frozen=True)
class Timeline:
    rows: IntArray  # of the table, oldest first
    seconds: IntArray  # when each begins: UTC if there is a zone; from any start if not dated
    is_dated: bool
    zone: str | None = None

    def take(self, places: IntArray | Mask) -> Timeline:
        return replace(self, rows=self.rows[places], seconds=self.seconds[places])

    def shown(self, seconds: int) -> str:
        if not self.is_dated:
            return f"hour {seconds / HOUR_S:.10g}"
        return shown_time(zoned(np.array([seconds]), self.zone)[0])

    def clock_change_hint(self, seconds: int) -> str:
        """Names zones whose clocks change within a day of a local time."""
        around_s = np.array([seconds - DAY_S, seconds + DAY_S])
        zones = [zone for zone in CHANGING_ZONES if np.ptp(wall_seconds(around_s, zone) - around_s)]
        if not zones or not self.is_dated or self.zone is not None:
            return ""
        return f"; if the clocks changed on that day, give --timezone, such as {' or '.join(zones)}"


def wall_seconds(seconds: IntArray, zone: str | None) -> IntArray:
    return zoned(seconds, zone).tz_localize(None).as_unit("s").asi8


def instants(wall_s: IntArray, zone: str, is_summer: Mask | None = None) -> IntArray:
    """UTC for wall times. A repeated hour is summer time first; a skipped one has no instant."""
    if is_summer is None:  # each other time is summer time, so that copies of that night fall on each other
        is_summer = pd.Series(wall_s).groupby(wall_s).cumcount().to_numpy() % 2 == 0
    return zoned(wall_s, None).tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").as_unit("s").asi8


def usual_step_s(seconds: IntArray) -> int:
    steps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    return int(steps[np.argmax(counts)]) if len(steps) else HOUR_S
