"""What a position earns, and what it costs to leave it."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import (
    MARKET,
    SALE,
    SOLD,
    UNSERVED_PENALTY,
    Array,
    CurveRecord,
    Outcome,
    PlantRecord,
    Rows,
    Rows2D,
    SaleRecord,
    State,
    Tables,
    UnitRecord,
    blank_records,
    inlined,
    penalty_price,
    report,
    unsigned,
)
from psu_env.core.units import units_of
from psu_env.scenario import FloatArray, Scenario


@inlined
def settle_position(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    """Net power has been paid at the market's price. Correct that for what was sold, and charge a miss."""
    settings, clock, totals = tables.settings[0], state.clock[copy], outcome.totals[copy]
    row = unsigned(clock.start_row + clock.step)
    for index in range(len(tables.plants)):
        sale = tables.sales[row, index]
        if np.isnan(sale.mw):
            continue
        if settings.grid == MARKET and not np.isnan(sale.price):
            totals.energy_cost -= (sale.price - tables.rows[row].value) * sale.mw
        net_mw = 0.0
        for unit in units_of(tables.plants[index]):
            net_mw += outcome.units[copy, unit].power_mw
        missed_mw = abs(net_mw - sale.mw)
        if missed_mw <= sale.within_mw + settings.balance_tolerance_mw:
            continue
        if np.isnan(settings.deviation_per_mw):
            price = penalty_price(tables, state, copy, settings.unserved_per_mw, UNSERVED_PENALTY)
            totals.penalty += price * missed_mw
            report(outcome, copy, SOLD, index, net_mw, sale.mw)
        else:
            totals.deviation_cost += settings.deviation_per_mw * missed_mw


class Position:
    """The position in a window. Arrays are [step, plant]. `mw` is NaN where nothing is sold."""

    def __init__(self, tables: Tables) -> None:
        settings, plants = tables.settings[0], len(tables.plants)
        window = slice(settings["start_row"], settings["start_row"] + settings["steps"])
        self._in_plant = np.eye(plants)[tables.units["plant"]]
        self.mw, price, within_mw = np.full((3, settings["steps"], plants), np.nan)
        if tables.sales.shape[1]:
            self.mw, price, within_mw = (tables.sales[name][window] for name in ("mw", "price", "within_mw"))
        self.is_sold = ~np.isnan(self.mw)
        self.within_mw = np.where(self.is_sold, within_mw, 0.0)
        self.hair_mw = float(settings["balance_tolerance_mw"])  # the simulator lets so much more pass
        self.is_firm = bool(np.isnan(settings["deviation_per_mw"]))  # a deviation is a violation
        self.deviation_per_mw = float(settings["unserved_per_mw" if self.is_firm else "deviation_per_mw"])
        # What the sales lose against the market's prices. No decision changes it.
        lost = (tables.rows["value"][window, None] - price) * self.mw
        self.fixed_cost = float(np.nansum(lost)) if settings["grid"] == MARKET else 0.0

    def off_mw(self, unit_mw: FloatArray) -> FloatArray:
        """For a schedule [step, unit]: net power less what was sold, or 0 where that is not charged."""
        off_mw = unit_mw @ self._in_plant - self.mw
        return np.where(np.abs(off_mw) > self.within_mw + self.hair_mw, off_mw, 0.0)


def sale_table(
    scenario: Scenario,
    plants: Rows[PlantRecord],
    units: Rows[UnitRecord],
    curves: Rows[CurveRecord],
    least_tolerance_mw: float,
) -> Rows2D[SaleRecord]:
    """By default a total may be missed by one head range's change of power for each unit that it takes."""
    names = [plant.name for plant in scenario.plants]
    if not any(sale.name in names for sale in scenario.position):
        return blank_records(SALE, len(scenario.series), 0)
    sales = blank_records(SALE, len(scenario.series), len(plants))
    for index, plant in enumerate(plants):
        sold_mw, price = scenario.sold_as(names[index])
        own = units[plant["first_unit"] : plant["end_unit"]]
        running = np.ceil(np.abs(np.nan_to_num(sold_mw)) / own["rating_mw"].max()).clip(max=len(own))
        within_mw = scenario.sold_tolerance_mw
        if within_mw is None:
            within_mw = running * _range_change_mw(plant, own["first_curve"], curves)
        sales["mw"][:, index] = sold_mw
        sales["price"][:, index] = price * scenario.step_h
        sales["within_mw"][:, index] = np.maximum(within_mw, least_tolerance_mw)
    return sales


def _range_change_mw(plant: PlantRecord, first_curves: Array, curves: Rows[CurveRecord]) -> float:
    """The most that a limit of one of the plant's units moves from one head range to the next."""
    if plant["fixed_range"] >= 0:
        return 0.0
    places = np.arange(plant["flow_classes"] * (plant["edges"] + 1)).reshape(plant["flow_classes"], -1)
    own = curves[first_curves[:, None, None] + places]
    limits_mw = [own[name] for name in ("uncut_min_mw", "uncut_max_mw", "pump_min_mw", "pump_max_mw")]
    return float(np.abs(np.diff(limits_mw)).max(initial=0.0))
