"""Another file's times, on the clock of a scenario's series."""

from __future__ import annotations

import numpy as np

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.table import IntArray
from psu_env.scenario import Scenario


def local_zone(scenario: Scenario, options: ReadOptions) -> str | None:
    """The zone of a file's local times. A bare offset came from the series' own stamps, and tells nothing."""
    is_named = scenario.timezone is not None and not scenario.timezone.startswith("UTC")
    return options.timezone or (scenario.timezone if is_named else None)


def since_first_row_s(scenario: Scenario, source: str, seconds: IntArray, zone: str | None) -> IntArray:
    """How long after the series' first row these times are. They are UTC if they have a zone."""
    if scenario.series_time is None:
        fix = "number its rows in a column named hour, or add times to the series"
        raise InputError(f"{source}: has times, and the series has none; {fix}")
    if (zone is None) != (scenario.timezone is None):
        found = f"times in {zone}, and the series has local ones"
        found = found if zone else f"local times, and the series is in {scenario.timezone}"
        raise InputError(f"{source}: has {found}; give --timezone, the zone of the local ones")
    return seconds - first_row_s(scenario)


def first_row_s(scenario: Scenario) -> int:
    assert scenario.series_time is not None
    return int(scenario.series_time[0].astype("datetime64[s]").astype(np.int64))
