"""The compiled step of the beam: list each state's promising successors and keep the best of each kind.

A successor's score is its cost so far plus every part's priced cost to go. Choices are combined part by part,
keeping the cheapest for each amount of power, so the work grows with the parts' number, not their product.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.thermal import choices
from psu_env.core.grid import imbalance_cost
from psu_env.core.layout import (
    NO_HISTORY,
    VOLUME_TOLERANCE_MM3,
    Array,
    Record,
    State,
    inlined,
    kernel,
    record,
)

HOUR = record(
    "balance_price power_price capacity_price load_mw reserve_mw reserve_price price_of_constants "
    "unserved_per_mw surplus_per_mw reserve_per_mw water_per_mm3",
    "is_market has_commitment",
)
PLANT = record(
    "cell_mm3 origin_mm3 slope water_price direction",
    "own upper lower first_unit units table first_value cells",
)
LAKE = record("river_mm3 min_mm3 max_mm3 low_mm3 high_mm3 water_cost bin_mm3", "shared key")
OPTION = record(
    "cost power_mw capacity_mw", "choice source"
)  # source: the earlier parts' option that it extends
FLIP = record("extra_cost capacity_mw on_cost", "unit key")
FOUND = record("score", "key parent")
MOST_FLIPS = 24


class Guide(NamedTuple):
    """What the search reads; arrays of hours first."""

    hours: Array  # HOUR
    plants: Array  # [hour, plant] PLANT
    lakes: Array  # [hour, reservoir] LAKE
    values: Array  # [hour, cells of all plants]: cost to go from the hour's end
    standby_mw: Array  # [hour, plant, range]
    moves: Array  # PIECE, of all plants
    move_spans: Array  # [table, range]
    move_mw: Array  # [move, unit of its plant]
    units: Array
    thermal: Array
    steps: Array
    outlooks: Array  # [thermal unit, boundary] OUTLOOK
    thermal_keys: Array


class Scratch(NamedTuple):
    storage: Array  # [plant + 1, bucket] OPTION: the plants so far, by net power
    singles: Array  # [bucket] OPTION: one plant
    fleets: Array  # [2, bucket] OPTION: commitments, by capacity; `choice` has a bit for each flip
    flips: Array  # FLIP
    on: Array  # [bucket, thermal unit]
    curves: Array  # [bucket, corner, output or cost or price]
    floor: Array  # [1]: the least score that the last state could lead to
    volumes_mm3: Array
    widths_mw: Array  # of a storage bucket and of a fleet bucket


class Found(NamedTuple):
    """A hash table of successors; of two that are alike, or that collide, the better stays."""

    slots: Array  # FOUND
    moves: Array  # [slot, plant]
    on: Array  # [slot, thermal unit]


@inlined
def _clear(options: Array) -> None:
    for index in range(len(options)):
        options[index].cost = np.inf


@inlined
def _offer(
    options: Array,
    width_mw: float,
    cost: float,
    power_mw: float,
    capacity_mw: float,
    choice: int,
    source: int,
) -> None:
    bucket = int(power_mw / width_mw + 0.5 * len(options))
    if 0 <= bucket < len(options) and cost < options[bucket].cost:
        option = options[bucket]
        option.cost, option.power_mw, option.capacity_mw = cost, power_mw, capacity_mw
        option.choice, option.source = choice, source


@inlined
def _list_fleets(guide: Guide, work: Scratch, hour: int, history: Array, slack: float) -> tuple[float, int]:
    """Commitments within `slack` of the cheapest, in `work.fleets[0]`. Returns its cost, and their count.

    On return an option's `cost` is its priced cost, `power_mw` that less this hour's fuel, `source` its key.
    """
    now, best_on = guide.hours[hour], work.on[len(work.on) - 1]
    least = fuel = 0.0
    key = flips = 0
    for index in range(len(guide.thermal)):
        unit, outlook = guide.thermal[index], guide.outlooks[index]
        off_cost, off_h, on_cost, on_h = choices(
            unit, outlook, hour, history[index] if now.has_commitment else 0
        )
        on = best_on[index] = on_cost < off_cost
        least += min(on_cost, off_cost)
        fuel += outlook[hour].on_cost * on
        key += guide.thermal_keys[index] * (on_h if on else off_h)
        extra_cost, sign = abs(on_cost - off_cost), -1 if on else 1
        if extra_cost < slack and (flips < MOST_FLIPS or extra_cost < work.flips[flips - 1].extra_cost):
            at = min(flips, MOST_FLIPS - 1)
            flips = at + 1
            while at > 0 and work.flips[at - 1].extra_cost > extra_cost:
                work.flips[at] = work.flips[at - 1]
                at -= 1
            flip = work.flips[at]
            flip.extra_cost, flip.capacity_mw, flip.on_cost = (
                extra_cost,
                sign * unit.max_mw,
                sign * outlook[hour].on_cost,
            )
            flip.unit, flip.key = index, sign * guide.thermal_keys[index] * (on_h - off_h)

    fleets, before = work.fleets[0], work.fleets[1]
    _clear(fleets)
    _offer(fleets, work.widths_mw[1], 0.0, 0.0, 0.0, 0, 0)
    for bit in range(flips):
        flip, count = work.flips[bit], 0
        for bucket in range(len(fleets)):
            if fleets[bucket].cost + flip.extra_cost < slack:
                before[count] = fleets[bucket]
                count += 1
        for option in before[:count]:
            cost, change_mw = option.cost + flip.extra_cost, option.power_mw + flip.capacity_mw
            _offer(fleets, work.widths_mw[1], cost, change_mw, 0.0, option.choice | (1 << bit), 0)

    count = 0
    for bucket in range(len(fleets)):
        if fleets[bucket].cost == np.inf:
            continue
        fleets[count] = fleets[bucket]
        option, on = fleets[count], work.on[count]
        option.cost += least
        option.power_mw, option.source = option.cost - fuel, key
        for index in range(len(on)):
            on[index] = best_on[index]
        for bit in range(flips):
            if option.choice >> bit & 1:
                on[work.flips[bit].unit] = not on[work.flips[bit].unit]
                option.power_mw -= work.flips[bit].on_cost
                option.source += work.flips[bit].key
        option.choice = 0  # from here on: the corners of its cost curve, once that is built
        count += 1
    return least, count


@inlined
def _build_curve(guide: Guide, option: Record, on: Array, curve: Array) -> None:
    output_mw = cost = 0.0
    for index in range(len(on)):
        output_mw += guide.thermal[index].min_mw * on[index]
        cost += guide.thermal[index].min_cost * on[index]
    corner = 0
    for step in guide.steps:
        curve[corner, 0], curve[corner, 1], curve[corner, 2] = output_mw, cost, step.cost_per_mw
        output_mw += step.width_mw * on[step.unit]
        cost += step.width_mw * step.cost_per_mw * on[step.unit]
        corner += on[step.unit]
    curve[corner, 0], curve[corner, 1], curve[corner, 2] = output_mw, cost, 0.0
    option.capacity_mw, option.choice = output_mw, corner + 1


@inlined
def _list_moves(guide: Guide, work: Scratch, hour: int, states: State, parent: int, index: int) -> float:
    """One plant's cheapest move for each power, in `work.singles`. Returns the least priced cost."""
    now, plant, k = guide.hours[hour], guide.plants[hour, index], states.heads[parent, index].range_index
    values, least = guide.values[hour, plant.first_value :], np.inf
    _clear(work.singles)
    for choice in range(guide.move_spans[plant.table, k, 0], guide.move_spans[plant.table, k, 1]):
        move = guide.moves[choice]
        capacity_mw = move.capacity_mw + guide.standby_mw[hour, index, k]
        cost = (
            plant.water_price * move.water_mm3
            - now.power_price * move.power_mw
            - now.capacity_price * capacity_mw
        )
        if plant.own >= 0:
            lake = guide.lakes[hour, plant.own]
            volume_mm3 = (
                states.stores[parent, plant.own].volume_mm3
                + plant.direction * move.water_mm3
                + lake.river_mm3
            )
            kept_mm3 = min(max(volume_mm3, lake.min_mm3), lake.max_mm3)
            if _beyond_river(lake, volume_mm3 - kept_mm3) > VOLUME_TOLERANCE_MM3:
                continue
            cost += now.water_per_mm3 * max(kept_mm3 - volume_mm3, 0.0) + plant.slope * kept_mm3
            cost += values[min(max(int((kept_mm3 - plant.origin_mm3) / plant.cell_mm3), 0), plant.cells - 1)]
        for position in range(plant.units):
            unit, power_mw = guide.units[plant.first_unit + position], guide.move_mw[choice, position]
            mode = states.modes[parent, plant.first_unit + position]
            if mode != NO_HISTORY and power_mw != 0 and power_mw * mode <= 0:
                cost += unit.turbine_start_cost if power_mw > 0 else unit.pump_start_cost
        least = min(least, cost)
        _offer(work.singles, work.widths_mw[0], cost, move.power_mw, capacity_mw, choice, 0)
    return least


@inlined
def _beyond_river(lake: Record, excess_mm3: float) -> float:
    """The part of an excess over a limit that the river cannot yield."""
    return max(excess_mm3 - max(lake.river_mm3, 0.0), min(lake.river_mm3, 0.0) - excess_mm3)


@inlined
def _list_storage(
    guide: Guide, work: Scratch, hour: int, states: State, parent: int, ceiling: float, floor: float
) -> int:
    """The plants' joint moves priced under `ceiling`, in the last row of `work.storage`. Returns their count.

    `floor` is a guess at the least priced cost, which is corrected plant by plant.
    """
    start = work.storage[0, 0]
    start.cost = start.power_mw = start.capacity_mw = 0.0
    count, least, slack = 1, 0.0, ceiling - floor
    for index in range(guide.plants.shape[1]):
        own_least = _list_moves(guide, work, hour, states, parent, index)
        least += own_least
        before, after = work.storage[index], work.storage[index + 1]
        limit = ceiling if index == guide.plants.shape[1] - 1 else least + slack
        _clear(after)
        for single in work.singles:
            if single.cost < own_least + slack:
                for source in range(count):
                    option = before[source]
                    if option.cost + single.cost < limit:
                        cost, power_mw = option.cost + single.cost, option.power_mw + single.power_mw
                        capacity_mw = option.capacity_mw + single.capacity_mw
                        _offer(after, work.widths_mw[0], cost, power_mw, capacity_mw, single.choice, source)
        count = 0
        for bucket in range(len(after)):
            if after[bucket].cost < np.inf:
                after[count] = after[bucket]
                count += 1
    return count


@inlined
def _settle(
    guide: Guide, work: Scratch, hour: int, states: State, parent: int, option: int
) -> tuple[float, int]:
    """For a joint move: what the shared reservoirs' limits and targets add to its cost, and its key."""
    for index in range(len(work.volumes_mm3)):
        work.volumes_mm3[index] = states.stores[parent, index].volume_mm3 + guide.lakes[hour, index].river_mm3
    for index in range(guide.plants.shape[1] - 1, -1, -1):
        water_mm3 = guide.moves[work.storage[index + 1, option].choice].water_mm3
        work.volumes_mm3[guide.plants[hour, index].upper] -= water_mm3
        work.volumes_mm3[guide.plants[hour, index].lower] += water_mm3
        option = work.storage[index + 1, option].source
    cost, key, penalty = 0.0, 0, guide.hours[hour].water_per_mm3
    for index in range(len(work.volumes_mm3)):
        lake, volume_mm3 = guide.lakes[hour, index], work.volumes_mm3[index]
        kept_mm3 = min(max(volume_mm3, lake.min_mm3), lake.max_mm3)
        key += lake.key * math.floor(kept_mm3 / lake.bin_mm3)
        if lake.shared:
            # The simulator cuts a move that does not fit, so it is only made to look poor.
            missed_mm3 = max(lake.low_mm3 - kept_mm3, kept_mm3 - lake.high_mm3, 0.0) + max(
                kept_mm3 - volume_mm3, 0.0
            )
            cost += penalty * (missed_mm3 + 4 * max(_beyond_river(lake, volume_mm3 - kept_mm3), 0.0))
            cost += lake.water_cost * (kept_mm3 - volume_mm3)
    return cost, key


@kernel
def expand(
    guide: Guide,
    work: Scratch,
    found: Found,
    hour: int,
    states: State,
    costs: Array,
    floors: Array,
    parents: Array,
    cutoff: float,
) -> None:
    """Add to `found` the successors of `parents` that score under `cutoff`.

    `costs` are the states' costs so far and `floors` their scores. Parents are sorted by thermal history.
    """
    now, plants = guide.hours[hour], guide.plants.shape[1]
    fleet_least, fleet_count, listed_for = 0.0, 0, -1
    for parent in parents:
        same = listed_for >= 0
        for index in range(states.thermal_steps.shape[1] * same):
            unit, history, other_h = (
                guide.thermal[index],
                states.thermal_steps[parent, index],
                states.thermal_steps[listed_for, index],
            )
            same &= min(max(history, -unit.min_down_steps), unit.min_up_steps) == min(
                max(other_h, -unit.min_down_steps), unit.min_up_steps
            )
        if not same:
            fleet_least, fleet_count = _list_fleets(
                guide, work, hour, states.thermal_steps[parent], cutoff - floors[parent]
            )
            listed_for = parent
        base = costs[parent]
        for index in range(len(work.volumes_mm3)):
            lake = guide.lakes[hour, index]
            base += lake.water_cost * (states.stores[parent, index].volume_mm3 + lake.river_mm3)
        priced = base + now.price_of_constants
        count = _list_storage(
            guide,
            work,
            hour,
            states,
            parent,
            cutoff - priced - fleet_least,
            floors[parent] - priced - fleet_least,
        )
        work.floor[0] = np.inf
        for position in range(count):
            storage = work.storage[plants, position]
            work.floor[0] = min(work.floor[0], priced + fleet_least + storage.cost)
            extra_cost, key = _settle(guide, work, hour, states, parent, position)
            ahead = (
                storage.cost + now.power_price * storage.power_mw + now.capacity_price * storage.capacity_mw
            )
            for choice in range(fleet_count):
                fleet, curve = work.fleets[0, choice], work.curves[choice]
                if priced + storage.cost + extra_cost + fleet.cost >= cutoff:
                    continue
                reserve_mw = storage.capacity_mw - storage.power_mw
                if now.is_market:
                    cost = -now.balance_price * storage.power_mw
                else:
                    if fleet.choice == 0:
                        _build_curve(guide, fleet, work.on[choice], curve)
                    residual_mw = now.load_mw - storage.power_mw
                    output_mw, corner, corners = (
                        min(max(residual_mw, curve[0, 0]), fleet.capacity_mw),
                        0,
                        fleet.choice,
                    )
                    while corners > 1:
                        corner += (corners >> 1) * (curve[corner + (corners >> 1), 0] <= output_mw)
                        corners -= corners >> 1
                    cost = curve[corner, 1] + curve[corner, 2] * (output_mw - curve[corner, 0])
                    cost += imbalance_cost(now, residual_mw - output_mw)
                    reserve_mw += fleet.capacity_mw - output_mw
                cost += (
                    now.reserve_per_mw * max(now.reserve_mw - reserve_mw, 0.0)
                    - now.reserve_price * reserve_mw
                )
                score = base + cost + ahead + extra_cost + fleet.power_mw
                at = ((key + fleet.source) >> 24) & (len(found.slots) - 1)
                if score < min(cutoff, found.slots[at].score):
                    found.slots[at].score, found.slots[at].parent, found.slots[at].key = (
                        score,
                        parent,
                        fleet.source,
                    )
                    for index in range(found.on.shape[1]):
                        found.on[at, index] = work.on[choice, index]
                    option = position
                    for index in range(plants - 1, -1, -1):
                        found.moves[at, index] = work.storage[index + 1, option].choice
                        option = work.storage[index + 1, option].source
