"""The compiled step of the beam: list each state's promising successors and keep the best of each kind.

A successor's score is its cost so far plus every part's priced cost to go. Choices are combined part by part,
keeping the cheapest for each amount of power, so the work grows with the parts' number, not their product.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.thermal import choices
from baselines.problem.edges import near_an_edge
from baselines.problem.lineups import assign, steps_bound
from baselines.problem.pieces import PieceRecord
from baselines.problem.reserve import worth_of_room
from psu_env.core.grid import imbalance_cost, renewables_used_mw
from psu_env.core.layout import (
    Array,
    Record,
    State,
    Tables,
    bundle,
    dtype_of,
    inlined,
    interpolate,
    kernel,
)
from psu_env.core.reserve import DOWN, UP, water_for_reserve_mw


class StepRecord(Record):
    """One step's prices and demands."""

    balance_price: float
    power_price: float
    capacity_price: float
    load_mw: float
    renewable_mw: float
    reserve_mw: float
    reserve_price: float
    price_of_constants: float
    unserved_per_mw: float  # this and the next few are what the beam takes a violation to cost
    surplus_per_mw: float
    reserve_per_mw: float
    water_per_mm3: float
    per_breach: float  # on top of the true price
    keep_per_mm3: float
    per_edge: float
    room_mw: float
    up_duration: float  # of the reserve product that needs most water
    down_duration: float
    rooms_per_mw: float  # states are of one kind if their rooms differ by less than one over this
    is_market: int
    has_commitment: int
    avoids_edges: int
    ends_day: int


class PlantRecord(Record):
    """One plant in one step, and where its costs to go are."""

    cell_mm3: float
    origin_mm3: float
    slope: float
    water_price: float
    direction: float
    per_start_today: float
    least_net_mw: float
    most_net_mw: float
    clearance_m: float
    first_head_m: float
    row_price: float  # what a user's rows charge for its power
    kinds_per_mw: float  # where a user's row carries its power on, states that differ in that are unlike
    own: int
    table: int
    first_value: int
    first_node: int
    cells: int
    switches: int  # it matters which units run


class LakeRecord(Record):
    """One reservoir in one step."""

    river_mm3: float
    min_mm3: float
    max_mm3: float
    low_mm3: float  # its targets or, if they are priced, the way to them
    high_mm3: float
    keep_low_mm3: float  # the restrictions
    keep_high_mm3: float
    water_cost: float
    bin_mm3: float
    shared: int
    key: int


class RowRecord(Record):
    """One of a user's rows that has a term in the step at hand: see `user_rows.py`."""

    per_unused: float
    per_miss: float
    plant: int  # whose power is its only variable, or NO_PLANT


class OptionRecord(Record):
    """A joint move of the plants so far."""

    cost: float
    penalty: float  # the part of its cost that only steers the beam
    power_mw: float
    capacity_mw: float
    move: int
    source: int  # the earlier plants' option that it extends
    key: int


class FleetRecord(Record):
    """A commitment."""

    cost: float
    ahead: float  # its priced cost, less this step's fuel
    change_mw: float
    capacity_mw: float
    floor_mw: float
    flips: int  # a bit for each
    key: int
    corners: int  # of its cost curve


class FlipRecord(Record):
    """A change of one thermal unit from its cheapest choice."""

    rank: float  # the lowest are tried
    extra_cost: float
    capacity_mw: float
    on_cost: float
    unit: int
    key: int


class FoundRecord(Record):
    """A successor that has been found."""

    score: float
    penalty: float
    key: int
    parent: int


STEP = dtype_of(StepRecord)
PLANT = dtype_of(PlantRecord)
LAKE = dtype_of(LakeRecord)
ROW = dtype_of(RowRecord)
OPTION = dtype_of(OptionRecord)
FLEET = dtype_of(FleetRecord)
FLIP = dtype_of(FlipRecord)
FOUND = dtype_of(FoundRecord)
NO_PLANT = -1
MOST_FLIPS = 24
FLIP_OVERHEAD = 1.0  # times the worth of a bucket's width of power
_MIX = 6364136223846793005  # an odd multiplier, for hashing


@bundle
class Estimates(NamedTuple):
    """The bound's prices and costs to go, and the moves to choose from. Arrays have their steps first."""

    steps: Array  # STEP
    plants: Array  # [step, plant] PLANT
    lakes: Array  # [step, reservoir] LAKE
    values: Array  # [step, lineups and cells of all plants]: cost to go from the step's end
    successors: Array  # [1 if the step ends a day, node, lineup]: each plant's `StateGraph` in turn
    first_nodes: Array  # [plant]
    held_prices: Array  # [step, unit, mode]: see TimeRules.pending
    standby_mw: Array  # [step, plant, range]
    moves: Array  # PIECE, of all plants
    move_spans: Array  # [table, range]
    move_mw: Array  # [move, unit]
    thermal: Array
    outlooks: Array  # [thermal unit, boundary] OUTLOOK
    on_prices: Array  # [step, thermal unit]: in the outlooks, and not paid in the step at hand
    thermal_keys: Array
    room_planes: Array  # [step, plant, plane, 3]: the worth of room, over the steps of its block so far


@bundle
class Scratch(NamedTuple):
    storage: Array  # [plant + 1, bucket] OPTION: the plants so far, by net power
    singles: Array  # [bucket] OPTION: one plant
    fleets: Array  # [2, bucket] FLEET, by capacity
    flips: Array  # FLIP
    on: Array  # [bucket, thermal unit]
    curves: Array  # [bucket, corner, output or cost or price]
    floor: Array  # [1]: the least score that the last state could lead to
    nodes: Array  # [state, plant]: where it is in the plant's `StateGraph`
    rooms_mw: Array  # [state, plant, up or down]: the least room for products so far in the block
    rows: Array  # ROW
    row_weights: Array  # [row, each plant's power and then each reservoir's volume]
    row_room: Array  # [state, row]
    powers_mw: Array
    volumes_mm3: Array
    request_mw: Array
    widths_mw: Array  # of a storage bucket and of a fleet bucket


@bundle
class Found(NamedTuple):
    """A hash table of successors; of two that are alike, or that collide, the better stays."""

    slots: Array  # FOUND
    moves: Array  # [slot, plant]
    on: Array  # [slot, thermal unit]


@inlined
def _mixed(code: int) -> int:
    """A hash whose sum tells a set of codes, whatever their order."""
    code *= _MIX
    return (code ^ (code >> 31)) * _MIX


@inlined
def _clear(options: Array) -> None:
    for index in range(len(options)):
        options[index].cost = np.inf


@inlined
def _won_bucket(options: Array, position: float, cost: float) -> int:
    """The bucket at a position, counted from the middle, if `cost` beats what it holds; else -1."""
    bucket = int(position + 0.5 * len(options))
    if 0 <= bucket < len(options) and cost < options[bucket].cost:
        options[bucket].cost = cost
        return bucket
    return -1


@inlined
def _list_fleets(
    estimates: Estimates, work: Scratch, step: int, history: Array, slack: float
) -> tuple[float, int]:
    """Commitments within `slack` of the cheapest, in `work.fleets[0]`. Returns its cost, and their count."""
    now, best_on = estimates.steps[step], work.on[len(work.on) - 1]
    least = fuel = 0.0
    key = flips = 0
    # Flips are ranked by their cost for each MW. An overhead keeps tiny units from taking every place.
    overhead = FLIP_OVERHEAD * abs(now.balance_price) * work.widths_mw[1]
    for index in range(len(estimates.thermal)):
        unit, outlook = estimates.thermal[index], estimates.outlooks[index]
        off_cost, off_steps, on_cost, on_steps = choices(
            unit, outlook, step, history[index] if now.has_commitment else 0
        )
        on_cost -= estimates.on_prices[step, index]
        own_fuel, on = outlook[step].on_cost - estimates.on_prices[step, index], on_cost < off_cost
        best_on[index] = on
        least += min(on_cost, off_cost)
        fuel += own_fuel * on
        on_key, off_key = (
            _mixed(estimates.thermal_keys[index] + on_steps),
            _mixed(estimates.thermal_keys[index] + off_steps),
        )
        key += on_key if on else off_key
        extra_cost, sign = abs(on_cost - off_cost), -1 if on else 1
        rank = (extra_cost + overhead) / max(unit.max_mw, 1e-9)
        if extra_cost < slack and (flips < MOST_FLIPS or rank < work.flips[flips - 1].rank):
            at = min(flips, MOST_FLIPS - 1)
            flips = at + 1
            while at > 0 and work.flips[at - 1].rank > rank:
                work.flips[at] = work.flips[at - 1]
                at -= 1
            flip = work.flips[at]
            flip.rank = rank
            flip.extra_cost, flip.capacity_mw, flip.on_cost = extra_cost, sign * unit.max_mw, sign * own_fuel
            flip.unit, flip.key = index, sign * (on_key - off_key)

    fleets, before = work.fleets[0], work.fleets[1]
    _clear(fleets)
    cheapest = fleets[len(fleets) // 2]
    cheapest.cost, cheapest.change_mw, cheapest.flips = 0.0, 0.0, 0
    for bit in range(flips):
        flip, count = work.flips[bit], 0
        for bucket in range(len(fleets)):
            if fleets[bucket].cost + flip.extra_cost < slack:
                before[count] = fleets[bucket]
                count += 1
        for option in before[:count]:
            change_mw = option.change_mw + flip.capacity_mw
            bucket = _won_bucket(fleets, change_mw / work.widths_mw[1], option.cost + flip.extra_cost)
            if bucket >= 0:
                fleets[bucket].change_mw, fleets[bucket].flips = change_mw, option.flips | (1 << bit)

    count = 0
    for bucket in range(len(fleets)):
        if fleets[bucket].cost == np.inf:
            continue
        fleets[count] = fleets[bucket]
        option, on = fleets[count], work.on[count]
        option.cost += least
        option.ahead, option.key, option.corners = option.cost - fuel, key, 0
        for index in range(len(on)):
            on[index] = best_on[index]
        for bit in range(flips):
            if option.flips >> bit & 1:
                on[work.flips[bit].unit] = not on[work.flips[bit].unit]
                option.ahead -= work.flips[bit].on_cost
                option.key += work.flips[bit].key
        count += 1
    return least, count


@inlined
def _build_curve(tables: Tables, thermal: Array, fleet: FleetRecord, on: Array, curve: Array) -> None:
    output_mw = cost = 0.0
    for index in range(len(on)):
        output_mw += thermal[index].min_mw * on[index]
        cost += thermal[index].min_cost * on[index]
    corner, fleet.floor_mw = 0, output_mw
    for block in tables.blocks:
        curve[corner, 0], curve[corner, 1], curve[corner, 2] = output_mw, cost, block.cost_per_mw
        output_mw += block.width_mw * on[block.unit]
        cost += block.width_mw * block.cost_per_mw * on[block.unit]
        corner += on[block.unit]
        if block.cost_per_mw < -tables.settings[0].curtailment_per_mw:
            fleet.floor_mw = output_mw
    curve[corner, 0], curve[corner, 1], curve[corner, 2] = output_mw, cost, 0.0
    fleet.capacity_mw, fleet.corners = output_mw, corner + 1


@inlined
def _grid_cost(
    now: StepRecord, curtailment_per_mw: float, fleet: FleetRecord, curve: Array, storage: OptionRecord
) -> tuple[float, float]:
    """What the step's energy and reserve cost, and the penalty for leaving too little room."""
    cost, reserve_mw, spare_mw = (
        -now.balance_price * storage.power_mw,
        storage.capacity_mw - storage.power_mw,
        np.inf,
    )
    if not now.is_market:
        residual_mw = now.load_mw - storage.power_mw
        spare_mw = min(residual_mw - curve[0, 0], fleet.capacity_mw + now.renewable_mw - residual_mw)
        used_mw = renewables_used_mw(now.renewable_mw, residual_mw, fleet.floor_mw)
        output_mw, corner, corners = (
            min(max(residual_mw - used_mw, curve[0, 0]), fleet.capacity_mw),
            0,
            fleet.corners,
        )
        while corners > 1:
            corner += (corners >> 1) * (curve[corner + (corners >> 1), 0] <= output_mw)
            corners -= corners >> 1
        cost = curve[corner, 1] + curve[corner, 2] * (output_mw - curve[corner, 0])
        cost += curtailment_per_mw * (now.renewable_mw - used_mw) + imbalance_cost(
            now, residual_mw - used_mw - output_mw
        )
        reserve_mw += fleet.capacity_mw - output_mw
    cost += now.reserve_per_mw * max(now.reserve_mw - reserve_mw, 0.0) - now.reserve_price * reserve_mw
    if now.room_mw == 0 or storage.power_mw == 0:
        return cost, 0.0
    spare_mw = min(spare_mw, reserve_mw - now.reserve_mw) if now.reserve_mw > 0 else spare_mw
    return cost, now.unserved_per_mw * max(now.room_mw - spare_mw, 0.0)


@inlined
def _switch(
    tables: Tables, estimates: Estimates, work: Scratch, states: State, parent: int, index: int, move: int
) -> tuple[float, int, int, float]:
    """For the units that a move runs: their priced cost, breaches, a key to their history, the water owed."""
    step, plant = states.clock[parent].step, tables.plants[index]
    cost, starts, breaches, owed_mm3 = assign(
        tables, states, parent, index, estimates.move_mw[move], work.request_mw
    )
    key = 0
    if plant.max_starts_per_day >= 0:
        key = states.starts_today[parent, index] + starts
        cost += estimates.plants[step, index].per_start_today * key
    for unit in range(plant.first_unit, plant.end_unit):
        mode = int(work.request_mw[unit] > 0) - int(work.request_mw[unit] < 0)
        held = steps_bound(tables, states, parent, unit, mode)
        cost += estimates.held_prices[step + held, unit, mode] - estimates.held_prices[step, unit, mode]
        key += _mixed((tables.units[unit].first_curve << 20) + 3 * held + mode + 2)
    return cost + tables.settings[0].per_breach * breaches, breaches, key * _MIX, owed_mm3


@inlined
def _row_charge(row: RowRecord, added: float, room: float) -> float:
    """Beyond the row's price on what is added, which is part of each plant's price of power."""
    return max(row.per_unused * (room - added), row.per_miss * (added - room))


@inlined
def _list_moves(
    tables: Tables, estimates: Estimates, work: Scratch, states: State, parent: int, index: int
) -> float:
    """One plant's cheapest move for each power, in `work.singles`. Returns the least priced cost."""
    step, k = states.clock[parent].step, states.heads[parent, index].range_index
    now, plant, least = estimates.steps[step], estimates.plants[step, index], np.inf
    running, switch_cost, breaches, key, owed_mm3 = -1, 0.0, 0, 0, 0.0
    _clear(work.singles)
    for choice in range(estimates.move_spans[plant.table, k, 0], estimates.move_spans[plant.table, k, 1]):
        move, cost, cell = estimates.moves[choice], 0.0, 0
        if plant.switches and move.running != running:
            running = move.running
            switch_cost, breaches, key, owed_mm3 = _switch(
                tables, estimates, work, states, parent, index, choice
            )
        if plant.own >= 0:
            lake = estimates.lakes[step, plant.own]
            volume_mm3 = (
                states.stores[parent, plant.own].volume_mm3
                + plant.direction * move.water_mm3
                + lake.river_mm3
            )
            kept_mm3 = min(max(volume_mm3, lake.min_mm3), lake.max_mm3)
            if _beyond_river(lake, volume_mm3 - kept_mm3) > tables.settings[0].volume_tolerance_mm3:
                continue
            cost = now.water_per_mm3 * max(kept_mm3 - volume_mm3, 0.0) + plant.slope * kept_mm3
            cell = min(max(int((kept_mm3 - plant.origin_mm3) / plant.cell_mm3), 0), plant.cells - 1)
            if not lake.min_mm3 <= kept_mm3 + plant.direction * owed_mm3 <= lake.max_mm3:
                cost += tables.settings[0].per_breach  # a minimum run is about to be cut short
        capacity_mw = move.capacity_mw + estimates.standby_mw[step, index, k]
        room_key = 0
        if tables.settings[0].has_reserve or len(tables.products):
            water_up_mw, water_down_mw = _water_for_reserve_mw(tables, estimates, states, parent, index, move)
            # Pumps count whole, and the connection has the last word.
            capacity_mw = min(capacity_mw, max(move.power_mw, 0.0) + water_up_mw)
            capacity_mw = min(capacity_mw, max(tables.plants[index].max_export_mw, move.power_mw))
            # Products can be sold only in the least room that any step of their block has.
            so_far_mw = work.rooms_mw[parent, index]
            up_mw = min(min(move.ceiling_mw - move.power_mw, water_up_mw / now.up_duration), so_far_mw[0])
            down_mw = min(min(move.power_mw - move.floor_mw, water_down_mw / now.down_duration), so_far_mw[1])
            cost -= worth_of_room(estimates.room_planes[step, index], up_mw, down_mw)[0]
            room_key = _mixed((int(up_mw * now.rooms_per_mw) << 20) + int(down_mw * now.rooms_per_mw))
        missed_mw = max(plant.least_net_mw - move.power_mw, move.power_mw - plant.most_net_mw, 0.0)
        penalty = now.per_breach * breaches + now.unserved_per_mw * missed_mw
        cost += move.cost + switch_cost + penalty + plant.water_price * move.water_mm3
        cost -= (now.power_price - plant.row_price) * move.power_mw + now.capacity_price * capacity_mw
        for row in range(len(work.rows)):
            if work.rows[row].plant == index:
                added = work.row_weights[row, index] * move.power_mw
                cost += _row_charge(work.rows[row], added, work.row_room[parent, row])
        node = estimates.successors[now.ends_day, plant.first_node + work.nodes[parent, index], move.lineup]
        cost += estimates.values[step, plant.first_value + node * plant.cells + cell]
        least = min(least, cost)
        bucket = _won_bucket(work.singles, move.power_mw / work.widths_mw[0], cost)
        if bucket >= 0:
            single = work.singles[bucket]
            single.penalty, single.power_mw, single.capacity_mw = penalty, move.power_mw, capacity_mw
            single.move, single.key = choice, key + room_key
            single.key += _mixed((index << 20) + int(move.power_mw * plant.kinds_per_mw))
    return least


@inlined
def _water_for_reserve_mw(
    tables: Tables, estimates: Estimates, states: State, parent: int, index: int, move: PieceRecord
) -> tuple[float, float]:
    """Up and down, after a move, if no other plant moves."""
    plant, lakes = tables.plants[index], estimates.lakes[states.clock[parent].step]
    upper_mm3 = states.stores[parent, plant.upper].volume_mm3 + lakes[plant.upper].river_mm3 - move.water_mm3
    lower_mm3 = states.stores[parent, plant.lower].volume_mm3 + lakes[plant.lower].river_mm3 + move.water_mm3
    return (
        water_for_reserve_mw(tables, plant, UP, upper_mm3, lower_mm3),
        water_for_reserve_mw(tables, plant, DOWN, upper_mm3, lower_mm3),
    )


@inlined
def _beyond_river(lake: LakeRecord, excess_mm3: float) -> float:
    """The part of an excess over a limit that the river cannot yield."""
    return max(excess_mm3 - max(lake.river_mm3, 0.0), min(lake.river_mm3, 0.0) - excess_mm3)


@inlined
def _list_storage(
    tables: Tables,
    estimates: Estimates,
    work: Scratch,
    states: State,
    parent: int,
    ceiling: float,
    floor: float,
) -> int:
    """The plants' joint moves priced under `ceiling`, in the last row of `work.storage`. Returns their count.

    `floor` is a guess at the least priced cost, which is corrected plant by plant.
    """
    count, least, slack = 1, 0.0, ceiling - floor
    for index in range(estimates.plants.shape[1]):
        own_least = _list_moves(tables, estimates, work, states, parent, index)
        least += own_least
        before, after = work.storage[index], work.storage[index + 1]
        limit = ceiling if index == estimates.plants.shape[1] - 1 else least + slack
        _clear(after)
        for single in work.singles:
            if single.cost < own_least + slack:
                for source in range(count):
                    option = before[source]
                    if option.cost + single.cost < limit:
                        power_mw = option.power_mw + single.power_mw
                        bucket = _won_bucket(after, power_mw / work.widths_mw[0], option.cost + single.cost)
                        if bucket >= 0:
                            both = after[bucket]
                            both.power_mw, both.capacity_mw = (
                                power_mw,
                                option.capacity_mw + single.capacity_mw,
                            )
                            both.penalty, both.key = (
                                option.penalty + single.penalty,
                                option.key + single.key,
                            )
                            both.move, both.source = single.move, source
        count = 0
        for bucket in range(len(after)):
            if after[bucket].cost < np.inf:
                after[count] = after[bucket]
                count += 1
    return count


@inlined
def _settle(
    tables: Tables, estimates: Estimates, work: Scratch, states: State, parent: int, option: int
) -> tuple[float, float, int]:
    """For a joint move: what shared lakes and rows add to its cost, the restrictions' penalty, its key."""
    step, volumes_mm3 = states.clock[parent].step, work.volumes_mm3
    for index in range(len(volumes_mm3)):
        volumes_mm3[index] = states.stores[parent, index].volume_mm3 + estimates.lakes[step, index].river_mm3
    for index in range(len(tables.plants) - 1, -1, -1):
        move = estimates.moves[work.storage[index + 1, option].move]
        water_mm3, work.powers_mw[index] = move.water_mm3, move.power_mw
        volumes_mm3[tables.plants[index].upper] -= water_mm3
        volumes_mm3[tables.plants[index].lower] += water_mm3
        option = work.storage[index + 1, option].source
    now, cost, penalty, key = estimates.steps[step], 0.0, 0.0, 0
    for index in range(len(volumes_mm3)):
        lake, volume_mm3 = estimates.lakes[step, index], volumes_mm3[index]
        kept_mm3 = volumes_mm3[index] = min(max(volume_mm3, lake.min_mm3), lake.max_mm3)
        key += lake.key * math.floor(kept_mm3 / lake.bin_mm3)
        penalty += now.keep_per_mm3 * max(lake.keep_low_mm3 - kept_mm3, kept_mm3 - lake.keep_high_mm3, 0.0)
        cost += now.water_per_mm3 * max(lake.low_mm3 - kept_mm3, kept_mm3 - lake.high_mm3, 0.0)
        if lake.shared:
            # The simulator cuts a move that does not fit, so it is only made to look poor.
            cut_mm3 = max(_beyond_river(lake, volume_mm3 - kept_mm3), 0.0)
            cost += now.water_per_mm3 * (max(kept_mm3 - volume_mm3, 0.0) + 4 * cut_mm3)
            cost += lake.water_cost * (kept_mm3 - volume_mm3)
    for row in range(len(work.rows)):
        if work.rows[row].plant == NO_PLANT:
            added, plants = 0.0, len(tables.plants)
            for index in range(plants):
                added += work.row_weights[row, index] * work.powers_mw[index]
            for index in range(len(volumes_mm3)):
                added += work.row_weights[row, plants + index] * volumes_mm3[index]
            cost += _row_charge(work.rows[row], added, work.row_room[parent, row])
    for index in range(len(tables.plants) * now.avoids_edges):
        plant, own, head_m = tables.plants[index], estimates.plants[step, index], 0.0
        for side, which in ((1.0, plant.upper), (-1.0, plant.lower)):
            reservoir = tables.reservoirs[which]
            head_m += side * interpolate(
                tables.points, reservoir.first_point, reservoir.points, volumes_mm3[which]
            )
        penalty += now.per_edge * near_an_edge(
            tables.edges_m, plant, head_m, own.clearance_m, own.first_head_m
        )
    return cost, penalty, key


@kernel
def expand(
    tables: Tables,
    estimates: Estimates,
    work: Scratch,
    found: Found,
    states: State,
    costs: Array,
    floors: Array,
    parents: Array,
    cutoff: float,
) -> None:
    """Add to `found` the successors of `parents` that score under `cutoff`.

    `costs` are the states' costs so far and `floors` their scores. Parents are sorted by thermal history.
    """
    step, plants = states.clock[0].step, len(tables.plants)
    now, fleet_least, fleet_count, listed_for = estimates.steps[step], 0.0, 0, -1
    for parent in parents:
        same = listed_for >= 0
        for index in range(states.thermal_steps.shape[1] * same):
            least, most = -estimates.thermal[index].min_down_steps, estimates.thermal[index].min_up_steps
            history, listed = states.thermal_steps[parent, index], states.thermal_steps[listed_for, index]
            same &= min(max(history, least), most) == min(max(listed, least), most)
        if not same:
            slack, listed_for = cutoff - floors[parent], parent
            fleet_least, fleet_count = _list_fleets(
                estimates, work, step, states.thermal_steps[parent], slack
            )
        base = costs[parent]
        for index in range(len(work.volumes_mm3)):
            lake = estimates.lakes[step, index]
            base += lake.water_cost * (states.stores[parent, index].volume_mm3 + lake.river_mm3)
        priced = base + now.price_of_constants
        others = priced + fleet_least
        work.floor[0] = np.inf
        for position in range(
            _list_storage(tables, estimates, work, states, parent, cutoff - others, floors[parent] - others)
        ):
            storage = work.storage[plants, position]
            work.floor[0] = min(work.floor[0], others + storage.cost)
            extra_cost, penalty, key = _settle(tables, estimates, work, states, parent, position)
            ahead = (
                storage.cost + now.power_price * storage.power_mw + now.capacity_price * storage.capacity_mw
            )
            for choice in range(fleet_count):
                fleet, curve = work.fleets[0, choice], work.curves[choice]
                if priced + storage.cost + extra_cost + penalty + fleet.cost >= cutoff:
                    continue
                if fleet.corners == 0:
                    _build_curve(tables, estimates.thermal, fleet, work.on[choice], curve)
                cost, no_room = _grid_cost(now, tables.settings[0].curtailment_per_mw, fleet, curve, storage)
                score = base + cost + ahead + extra_cost + penalty + no_room + fleet.ahead
                at = ((key + storage.key + fleet.key) >> 24) & (len(found.slots) - 1)
                slot = found.slots[at]
                if score < min(cutoff, slot.score):
                    slot.score, slot.penalty = score, storage.penalty + penalty + no_room
                    slot.parent, slot.key = parent, fleet.key
                    for index in range(found.on.shape[1]):
                        found.on[at, index] = work.on[choice, index]
                    option = position
                    for index in range(plants - 1, -1, -1):
                        found.moves[at, index] = work.storage[index + 1, option].move
                        option = work.storage[index + 1, option].source


@kernel
def request(
    tables: Tables, move_mw: Array, states: State, parents: Array, moves: Array, request_mw: Array
) -> None:
    """`request_mw[successor]`: what each unit is asked for, when a parent makes its plants' moves."""
    for successor in range(len(parents)):
        for index in range(len(tables.plants)):
            assign(
                tables,
                states,
                parents[successor],
                index,
                move_mw[moves[successor, index]],
                request_mw[successor],
            )
