"""The rules that every scenario keeps, whether it was read from files or built in Python."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from psu_env.errors import InputError
from psu_env.messages import listed, name_key, quoted, refuse, suggestion
from psu_env.scenario import limits
from psu_env.scenario.checks.declarations import field_mistakes
from psu_env.scenario.checks.parts import reservoir_contradictions, thermal_contradictions
from psu_env.scenario.checks.plants import plant_contradictions, range_names, swallowed_curves
from psu_env.scenario.checks.position import position_mistakes
from psu_env.scenario.checks.values import Mistakes, at_most, distinct, number, series, whole, within
from psu_env.scenario.contents import ScenarioContents
from psu_env.scenario.penalties import penalty_prices
from psu_env.scenario.zones import zone_name


def check_scenario(scenario: ScenarioContents) -> None:
    """Raise one `InputError` that lists every rule the scenario breaks."""
    if not isinstance(scenario.series, np.ndarray) or scenario.series.ndim != 1 or not len(scenario.series):
        raise InputError(f"{scenario.name}: series must be a NumPy array with one value for each step")
    # Each round of rules computes with what the last one has checked, so it waits until that is sound.
    mistakes = (
        list(field_mistakes(scenario, len(scenario.series)))
        or [*_series_mistakes(scenario), *_part_mistakes(scenario)]
        or list(position_mistakes(scenario))
        or [*_link_mistakes(scenario), *_choice_mistakes(scenario), *_price_mistakes(scenario)]
    )
    refuse(str(scenario.name), mistakes)


def _series_mistakes(scenario: ScenarioContents) -> Mistakes:
    rows = len(scenario.series)
    yield from at_most("steps", rows, limits.HOURS)
    yield from series("series", scenario.series, rows)
    window = list(whole("start_row", scenario.start_row, 0, rows - 1))
    yield from window or _length_mistakes(scenario.hours, scenario.step_min, rows - scenario.start_row)
    time = scenario.series_time
    if time is not None:
        if (
            not isinstance(time, np.ndarray)
            or time.dtype.kind != "M"
            or time.shape != (rows,)
            or np.isnat(time[0])
        ):
            yield f"series_time must be a datetime64 array with a time for each of the {rows} rows"
        elif (uneven := np.diff(time) != np.timedelta64(scenario.step_min, "m")).any():
            step = "one hour" if scenario.step_min == 60 else f"{scenario.step_min} minutes"
            yield (
                f"series_time does not step by {step} after {time[np.argmax(uneven)]}; "
                "give a time for each step"
            )
    if scenario.timezone is not None:
        try:
            zone_name(str(scenario.timezone))
        except InputError as error:
            yield str(error).removeprefix("--")


def _length_mistakes(hours: float, step_min: int, most_steps: int) -> Mistakes:
    if step_min == 60:
        yield from whole("hours", hours, 1, most_steps)
    elif wrong := list(number("hours", hours, step_min / 60 - 1e-9, most_steps * step_min / 60 + 1e-9)):
        yield from wrong
    elif abs((steps := hours * 60 / step_min) - round(steps)) > 1e-6:
        yield f"hours is {hours:g}; give a whole number of steps of {step_min} minutes"


def _part_mistakes(scenario: ScenarioContents) -> Mistakes:
    if scenario.grid != "market" and not scenario.fleet:
        yield f"a {scenario.grid} grid needs thermal units; give a fleet"
    for reservoir in scenario.reservoirs:
        yield from within(f"reservoir {quoted(reservoir.name)}", reservoir_contradictions(reservoir))
    for plant in scenario.plants:
        yield from within(f"plant {quoted(plant.name)}", plant_contradictions(plant))
    for unit in scenario.fleet:
        yield from within(f"thermal unit {quoted(unit.name)}", thermal_contradictions(unit))
    needing = [u.name for u in scenario.fleet if u.has_ramps or len(u.startup_costs) > 1 or u.no_load_cost]
    if needing and scenario.grid != "commitment":
        yield (
            f"a {scenario.grid} grid cannot keep the ramps, the limits at a start or a stop, the start "
            f"categories or the no-load cost of {listed(needing, 3)}; use a commitment grid, or remove them"
        )
    for outage in scenario.outages:
        place = f"outage of {quoted(outage.unit)}"
        yield from within(place, number("end_hour", outage.end_hour, outage.start_hour))


def reference_mistakes(key: str, name: str | None, names: Sequence[str], kind: str = "reservoir") -> Mistakes:
    if name is not None and name not in names:
        yield f"{key} is {quoted(name)}, and there is no such {kind}; {suggestion(str(name), names)}"


def _link_mistakes(scenario: ScenarioContents) -> Mistakes:
    reservoir_names = [reservoir.name for reservoir in scenario.reservoirs]
    storage_names = scenario.unit_names
    unit_names = [*storage_names, *(unit.name for unit in scenario.fleet)]
    yield from at_most("storage units", len(storage_names), limits.STORAGE_UNITS)
    yield from distinct("reservoir", reservoir_names)
    plant_twins = list(distinct("plant", (plant.name for plant in scenario.plants)))
    yield from plant_twins or distinct("unit", unit_names)
    for unit in scenario.fleet:
        if name_key(unit.name) in ("time", "hour"):
            yield (
                f"thermal unit {quoted(unit.name)}: schedules use that name for their first column; rename it"
            )
    for plant in scenario.plants:
        for key in ("upper", "lower"):
            yield from within(
                f"plant {quoted(plant.name)}", reference_mistakes(key, getattr(plant, key), reservoir_names)
            )
    for reservoir in scenario.reservoirs:
        place = f"reservoir {quoted(reservoir.name)}"
        for key in ("spill_to", "outflow_to"):
            yield from within(place, reference_mistakes(key, getattr(reservoir, key), reservoir_names))
        if len(reservoir.targets) > 1:
            low_mm3, high_mm3 = scenario.target_band_mm3(reservoir)
            if (low_mm3 > high_mm3).any():
                step = int(np.argmax(low_mm3 > high_mm3))
                yield (
                    f"{place}: at hour {scenario.to_hours(step + 1):g} its targets ask for at least "
                    f"{low_mm3[step]:g} "
                    f"and at most {high_mm3[step]:g} Mm³; change one of them"
                )
    for outage in scenario.outages:
        yield from within("outage", reference_mistakes("unit", outage.unit, unit_names, "unit"))
    yield from _river_loop(scenario)
    yield from _product_mistakes(scenario)


def _product_mistakes(scenario: ScenarioContents) -> Mistakes:
    products = scenario.products
    if products and scenario.grid != "market":
        yield "reserve: products are sold only in a market; remove them, or use a market grid"
    if any(product.name == "spinning" for product in products):
        yield "reserve product 'spinning': results use that name for the spinning reserve; rename it"
    twins = list(distinct("reserve product", (product.name for product in products)))
    if products and not twins:
        columns = [*scenario.unit_names, *(plant.name for plant in scenario.plants), *scenario.reserve_names]
        twins = list(distinct("schedule column", columns))
    yield from twins
    for product in products:
        steps = 1.0 if product.block_h is None else product.block_h * scenario.steps_per_hour
        if steps > 1 and abs(steps - round(steps)) > 1e-9:
            yield (
                f"reserve product {quoted(product.name)}: block_h is {product.block_h:g}; "
                f"give a whole number of steps of {scenario.step_min} minutes"
            )
    for plant in scenario.plants:
        if len(plant.initial_reserve_mw) not in (0, len(products)):
            yield (
                f"plant {quoted(plant.name)}: initial_reserve_mw has {len(plant.initial_reserve_mw)} values; "
                f"give one for each of the {len(products)} reserve products"
            )


def _river_loop(scenario: ScenarioContents) -> Mistakes:
    below = {reservoir.name: {reservoir.spill_to, reservoir.outflow_to} for reservoir in scenario.reservoirs}
    while ends := [name for name, receivers in below.items() if not receivers & below.keys()]:
        for name in ends:
            del below[name]
    if below:
        names = ", ".join(map(quoted, below))
        yield f"spill_to and outflow_to lead in a circle from {names}; let the river run one way"


def _choice_mistakes(scenario: ScenarioContents) -> Mistakes:
    if scenario.fixed_range is not None:
        ranges = min((plant.ranges for plant in scenario.plants), default=None)
        yield from whole("head (the fixed range)", scenario.fixed_range, 1, ranges)
    if scenario.points is not None:
        curves = [curve for plant in scenario.plants for kind in plant.unit_types for curve in kind.power_mw]
        most = min(map(len, curves), default=None)
        wrong = [found for point in scenario.points for found in whole("an entry of points", point, 1, most)]
        yield from wrong
        if not wrong and (not len(scenario.points) or list(scenario.points) != sorted(set(scenario.points))):
            yield f"points is {list(scenario.points)}; give one or more, each once, in rising order"
        elif not wrong:
            for plant in scenario.plants:
                for kind in plant.unit_types:
                    found = swallowed_curves(kind, range_names(plant), scenario.points)
                    yield from within(
                        f"plant {quoted(plant.name)}, with points {list(scenario.points)}", found
                    )


def _price_mistakes(scenario: ScenarioContents) -> Mistakes:
    if scenario.grid == "market":
        if scenario.has_renewables:
            yield "renewables take the place of a fleet's output, and a market has none; remove them"
        return
    if scenario.reserve is not None and np.any(scenario.reserve.price):
        yield "reserve: price is earned only in a market; remove it, or use a market grid"
    prices = penalty_prices(scenario)
    dearest = max(scenario.fleet, key=lambda unit: max(unit.cost_per_mwh))
    cheapest = min(scenario.fleet, key=lambda unit: min(unit.cost_per_mwh))
    highest, lowest = max(dearest.cost_per_mwh), min(cheapest.cost_per_mwh)
    if highest > prices.unserved_per_mwh:
        yield (
            f"penalties: unserved_per_mwh is {prices.unserved_per_mwh:g}, "
            f"less than a cost of {quoted(dearest.name)}, "
            f"so shedding load would pay; give {highest:g} or more"
        )
    elif scenario.reserve is not None and prices.reserve_per_mwh > prices.unserved_per_mwh - highest:
        yield (
            f"penalties: reserve_per_mwh is {prices.reserve_per_mwh:g}, "
            "so shedding load to hold reserve would pay; "
            f"give {prices.unserved_per_mwh - highest:g} or less, or raise unserved_per_mwh"
        )
    if lowest < -prices.surplus_per_mwh:
        yield (
            "penalties: "
            f"surplus_per_mwh is {prices.surplus_per_mwh:g} and {quoted(cheapest.name)} costs {lowest:g}, "
            f"so a surplus would pay; give {-lowest:g} or more"
        )
    if scenario.curtailment_per_mwh > prices.surplus_per_mwh:
        yield (
            f"curtailment_per_mwh is {scenario.curtailment_per_mwh:g}, above the penalty surplus_per_mwh, "
            f"so a surplus would pay; give {prices.surplus_per_mwh:g} or less"
        )
    if scenario.has_renewables and scenario.reserve is not None and lowest < -scenario.curtailment_per_mwh:
        yield (
            f"{quoted(cheapest.name)} costs {lowest:g}, so it would run ahead of the renewables and give up "
            f"reserve; give curtailment_per_mwh of {-lowest:g} or more"
        )
