"""Plant totals as requests for the units, for every copy."""

from __future__ import annotations

from psu_env.core.layout import Array, State, Tables, kernel
from psu_env.replay.loading import Loader, share_totals


@kernel
def request_totals(tables: Tables, loader: Loader, state: State, plant_mw: Array, request_mw: Array) -> None:
    for copy in range(len(plant_mw)):
        if state.clock[copy].step < tables.settings[0].steps:
            share_totals(tables, loader, state, copy, plant_mw[copy], request_mw[copy])
