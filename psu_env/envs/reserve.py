"""Reserve products in an environment: the entries that they add to an action and to an observation."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array, State, Tables
from psu_env.envs.observation import LIMIT
from psu_env.scenario import FloatArray, Scenario


def standing_reserve_mw(tables: Tables, state: State) -> FloatArray:
    """[copy, column]: what each plant is bound to hold in the next step, and NaN where it may choose."""
    rows = np.minimum(state.clock["start_row"] + state.clock["step"], len(tables.offers) - 1)
    offers = tables.offers[rows]
    begins = (offers["starts_block"] > 0) | (state.clock["step"] == 0)[:, None]
    return np.where(begins, offers["sold_mw"], state.held_mw)


class ProductSensors:
    """Writes the last entries of an observation, in the order that `psu_env.envs.contract` names."""

    def __init__(self, scenario: Scenario, price_scale: float) -> None:
        self._max_mw = scenario.max_reserve_mw
        rows, columns = np.arange(len(scenario.series)), []
        for product in scenario.products:
            starts_block = scenario.series_starts_block(product)
            ends = np.append(np.flatnonzero(starts_block)[1:], len(rows))[starts_block.cumsum() - 1]
            paid_before = np.append(0.0, np.broadcast_to(product.price, len(rows)).cumsum())
            mean_price = (paid_before[ends] - paid_before[rows]) / (ends - rows)
            hours_left = scenario.to_hours(ends - rows)
            columns += [np.minimum(mean_price / price_scale, LIMIT), np.minimum(hours_left / 24, 1.0)]
        self._by_row = np.vstack([np.transpose(columns), np.zeros(len(columns))])  # and the series' end

    def write(self, tables: Tables, state: State, observations: Array) -> None:
        standing_mw = standing_reserve_mw(tables, state)
        by_column = np.stack(
            [np.isnan(standing_mw), np.nan_to_num(standing_mw / self._max_mw).clip(max=1)], 2
        )
        by_row = self._by_row[state.clock["start_row"] + state.clock["step"]]
        entries = np.hstack([by_row, by_column.reshape(len(by_row), -1)])
        observations[:, -entries.shape[1] :] = entries
