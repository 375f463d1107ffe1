"""Share a plant's total among its units, one step at a time, with the least water that keeps the rules.

Curves are piecewise linear, so a best loading has at most one unit between two points. Each kind of unit
takes a turn as that free one, while a dynamic programme lists the sums that the others make on their points.
It is exact while those sums number at most `SUMS`; beyond that, near ones are merged.

Where the curves depend on how many units run, each flow class is tried in turn, and a loading counts only if
its running units do put the plant in that class.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.grid import beyond_connection_mw
from psu_env.core.layout import (
    Array,
    CurveRecord,
    PlantRecord,
    Record,
    State,
    Tables,
    dtype_of,
    inlined,
    kernel,
)
from psu_env.core.timing import is_start, may_enter, starts_left
from psu_env.core.units import allowed_point_mw, flow_class_of, present_curve, water_moved_mm3
from psu_env.replay.unit_order import RUNNING, reluctance

SUMS = 4096


class LoadingRecord(Record):
    """Some units' powers together."""

    power_mw: float
    water_mm3: float
    miss_mw: float  # the least by which the total is then missed, beyond the tolerance
    unit_mw: float
    breaches: int
    starts: int
    turbine_weight: int  # the flow weights of the units that generate
    pump_weight: int
    parent: int
    key: int  # two loadings with the same keys compete
    weights_key: int


class OptionRecord(Record):
    """What one unit could do in a mode."""

    tie_mm3: float  # too little to matter, and settles ties
    possible: int
    breaches: int
    starts: int


class TaskRecord(Record):
    total_mw: float
    tolerance_mw: float
    rounding_mw: float
    most_miss_mw: float
    total_first: int
    first: int
    end: int
    starts_left: int
    free: int
    mode: int
    mixed: int
    turbine_class: int  # the flow class that is being tried
    pump_class: int
    class_width: int


LOADING = dtype_of(LoadingRecord)
OPTION = dtype_of(OptionRecord)
TASK = dtype_of(TaskRecord)


class Loader(NamedTuple):
    """Room for the work on one plant. A loader serves one thread."""

    task: Array  # [1] TASK
    options: Array  # [unit, mode + 1] OPTION
    sums: Array  # [units taken so far, sum] LOADING
    slots: Array  # a hash table of one row of `sums`
    spare: Array  # [2] LOADING: the best so far, and one on trial


def new_loader(tables: Tables, total_first: bool = False) -> Loader:
    """Where no loading both meets a total and keeps the rules on time and the connection, the rules win.

    With `total_first` the total does, at the fewest breaches.
    """
    task, plants = np.zeros(1, TASK), tables.plants
    task["total_first"] = total_first
    most_units = int((plants["end_unit"] - plants["first_unit"]).max(initial=1))
    return Loader(
        task,
        np.zeros((len(tables.units), 3), OPTION),
        np.zeros((most_units, SUMS), LOADING),
        np.zeros(2 * SUMS, np.int16),
        np.zeros(2, LOADING),
    )


@kernel
def share_totals(
    tables: Tables, loader: Loader, state: State, copy: int, plant_mw: Array, request_mw: Array
) -> None:
    """Fill `request_mw` with each unit's share of its plant's total, or of the nearest that it can give."""
    settings, task, best = tables.settings[0], loader.task[0], loader.spare[0]
    task.rounding_mw = settings.rounding_mw
    task.tolerance_mw = settings.mw_tolerance + settings.rounding_mw
    for index in range(len(tables.plants)):
        plant = tables.plants[index]
        task.first, task.end, task.mixed = plant.first_unit, plant.end_unit, plant.mixed_modes
        task.class_width = plant.class_width
        task.starts_left, task.total_mw = starts_left(tables, state, copy, index), plant_mw[index]
        if not task.total_first or beyond_connection_mw(plant, task.total_mw) <= task.tolerance_mw:
            task.total_mw = min(max(task.total_mw, -plant.max_import_mw), plant.max_export_mw)
        best.miss_mw, best.water_mm3, best.breaches = max(abs(task.total_mw) - task.tolerance_mw, 0.0), 0.0, 0
        for unit in range(task.first, task.end):
            _list_options(tables, loader, state, copy, unit)
            best.breaches += loader.options[unit, 1].breaches
            request_mw[unit] = 0.0
        for most_miss_mw in (0.0, np.inf):  # first only loadings that meet the total, which are far fewer
            if best.miss_mw == 0 and (best.breaches == 0 or (task.total_first and most_miss_mw > 0)):
                break
            task.most_miss_mw = most_miss_mw
            for free in range(task.first, task.end):
                for mode in (1, -1):
                    task.free, task.mode = free, mode
                    if _stands_for_its_kind(tables, loader):
                        _try_each_class(tables, loader, state, copy, plant, request_mw)


@inlined
def _list_options(tables: Tables, loader: Loader, state: State, copy: int, unit: int) -> None:
    record, little_mm3 = tables.units[unit], tables.settings[0].volume_tolerance_mm3 / 100
    available = tables.units[unit].scheduled != 0 and tables.in_service[state.clock[copy].step, unit]
    for mode in range(-1, 2):
        option = loader.options[unit, mode + 1]
        option.possible = mode == 0 or (
            available and (record.can_generate if mode > 0 else record.can_pump) != 0
        )
        option.breaches = not may_enter(tables, state, copy, unit, mode)
        option.starts = is_start(state, copy, unit, mode)
        # Ties go by the shared order and then by number; a unit that must stay is kept by its breach instead.
        # Rounding decides which of two like units is turned down, so the v1 tasks rest on these very figures.
        order = 5 * max(reluctance(tables, state, copy, unit, mode) - RUNNING, 0.0) + unit / len(tables.units)
        option.tie_mm3 = little_mm3 * order * (mode != 0)


@inlined
def _stands_for_its_kind(tables: Tables, loader: Loader) -> bool:
    """Whether the free unit is the first of its kind that would take the mode."""
    task = loader.task[0]
    own = loader.options[task.free, task.mode + 1]
    if not own.possible or task.mixed:
        return own.possible != 0
    own_breaches = own.breaches - loader.options[task.free, 1].breaches
    for unit in range(task.first, task.end):
        other = loader.options[unit, task.mode + 1]
        if other.possible and tables.units[unit].first_curve == tables.units[task.free].first_curve:
            breaches = other.breaches - loader.options[unit, 1].breaches
            if breaches < own_breaches or (breaches == own_breaches and other.tie_mm3 < own.tie_mm3):
                return False
    return True


@inlined
def _try_each_class(
    tables: Tables, loader: Loader, state: State, copy: int, plant: PlantRecord, request_mw: Array
) -> None:
    task = loader.task[0]
    for turbine_class in range(plant.flow_classes if task.mixed or task.mode > 0 else 1):
        for pump_class in range(plant.flow_classes if task.mixed or task.mode < 0 else 1):
            task.turbine_class, task.pump_class = turbine_class, pump_class
            _try_as_free(tables, loader, state, copy, plant, request_mw)


@inlined
def _curve(tables: Tables, loader: Loader, state: State, copy: int, unit: int, mode: int) -> CurveRecord:
    """The unit's curve for a mode, in the flow class that is being tried."""
    task = loader.task[0]
    return present_curve(tables, state, copy, unit, task.turbine_class if mode > 0 else task.pump_class)


@inlined
def _try_as_free(
    tables: Tables, loader: Loader, state: State, copy: int, plant: PlantRecord, request_mw: Array
) -> None:
    """Let the free unit make up each sum of the others, and keep the best loading so far in `request_mw`."""
    task, best, trial = loader.task[0], loader.spare[0], loader.spare[1]
    curve, last = _curve(tables, loader, state, copy, task.free, task.mode), task.end - task.first - 1
    least_mw = curve.min_mw if task.mode > 0 else curve.pump_min_mw
    if least_mw == 0:  # a forbidden zone covers its whole curve
        return
    for merged in (False, True):
        count = _list_sums(tables, loader, state, copy, merged)
        if count >= 0:
            break
    for index in range(count):
        others = loader.sums[last, index]
        wanted_mw = task.mode * max(task.mode * (task.total_mw - others.power_mw), least_mw)
        _add_unit(tables, loader, others, task.free, curve, allowed_point_mw(tables.points, curve, wanted_mw))
        trial.miss_mw = max(abs(trial.power_mw - task.total_mw) - task.tolerance_mw, 0.0)
        trial.breaches += (
            beyond_connection_mw(plant, trial.power_mw) > tables.settings[0].balance_tolerance_mw
        )
        in_class = (
            flow_class_of(plant, trial.turbine_weight) == task.turbine_class
            and flow_class_of(plant, trial.pump_weight) == task.pump_class
        )
        if in_class and _is_better(task, trial, best, 0.0):
            loader.spare[0] = trial
            request_mw[task.free], parent = trial.unit_mw, index
            for taken in range(last, 0, -1):
                request_mw[_other_unit(task, taken)] = loader.sums[taken, parent].unit_mw
                parent = loader.sums[taken, parent].parent


@inlined
def _other_unit(task: TaskRecord, taken: int) -> int:
    return task.first + taken - (task.first + taken <= task.free)


@inlined
def _list_sums(tables: Tables, loader: Loader, state: State, copy: int, merged: bool) -> int:
    """Fill `sums` with what all but the free unit give on their points. Returns how many; -1 if too many."""
    task, trial = loader.task[0], loader.spare[1]
    up_mw = down_mw = 0.0  # the most that the units not yet taken can generate and pump
    for unit in range(task.first, task.end):
        up_mw += _curve(tables, loader, state, copy, unit, 1).max_mw * _may(loader, unit, 1)
        down_mw += _curve(tables, loader, state, copy, unit, -1).pump_max_mw * _may(loader, unit, -1)
    tallies = (
        task.starts_left + 1 if task.starts_left < task.end - task.first else 1
    )  # of starts, where they bind
    width_mw = (up_mw + down_mw) / (SUMS // tallies - 2) if merged else 100 * task.rounding_mw
    free_curve = _curve(tables, loader, state, copy, task.free, task.mode)
    full_mw = free_curve.max_mw if task.mode > 0 else -free_curve.pump_max_mw
    mm3_per_mw = water_moved_mm3(tables.points, free_curve, full_mw) / full_mw
    count = 1  # row 0 holds the empty sum, and is never written
    for taken in range(1, task.end - task.first):
        unit = _other_unit(task, taken)
        turbine = _curve(tables, loader, state, copy, unit, 1)
        pump = _curve(tables, loader, state, copy, unit, -1)
        earlier, count = count, 0
        up_mw -= turbine.max_mw * _may(loader, unit, 1)
        down_mw -= pump.pump_max_mw * _may(loader, unit, -1)
        for slot in range(len(loader.slots)):
            loader.slots[slot] = -1
        for point in range(-3 + 2 * (1 - _may(loader, unit, -1)), turbine.points * _may(loader, unit, 1)):
            curve = turbine if point >= 0 else pump
            if point >= 0:
                unit_mw = tables.points[curve.first_point + point].x
            else:
                unit_mw = (-curve.pump_max_mw, -curve.pump_min_mw, 0.0)[point + 3]
            for parent in range(earlier):
                _add_unit(tables, loader, loader.sums[taken - 1, parent], unit, curve, unit_mw)
                left_mw = task.total_mw - trial.power_mw
                trial.miss_mw = max(max(left_mw - up_mw, -left_mw - down_mw) - task.tolerance_mw, 0.0)
                if trial.miss_mw <= task.most_miss_mw and _leaves_room(tables, task, trial):
                    trial.parent = parent
                    trial.key = round(trial.power_mw / width_mw) * tallies + min(trial.starts, tallies - 1)
                    trial.weights_key = 0 if merged else (trial.turbine_weight << 32) + trial.pump_weight
                    count = _keep(loader, taken, count, mm3_per_mw)
                    if count < 0:
                        return -1
    return count


@inlined
def _leaves_room(tables: Tables, task: TaskRecord, others: LoadingRecord) -> bool:
    """Whether the free unit can join these others without passing the flow classes that are being tried."""
    own = tables.units[task.free].flow_weight
    return (
        others.turbine_weight + own * (task.mode > 0) <= (task.turbine_class + 1) * task.class_width
        and others.pump_weight + own * (task.mode < 0) <= (task.pump_class + 1) * task.class_width
    )


@inlined
def _may(loader: Loader, unit: int, mode: int) -> int:
    task = loader.task[0]
    return loader.options[unit, mode + 1].possible * (task.mixed != 0 or mode == task.mode)


@inlined
def _add_unit(
    tables: Tables, loader: Loader, earlier: LoadingRecord, unit: int, curve: CurveRecord, unit_mw: float
) -> None:
    """Make the loading on trial from an earlier one and one more unit."""
    trial, option = loader.spare[1], loader.options[unit, 1 + int(unit_mw > 0) - int(unit_mw < 0)]
    trial.unit_mw, trial.power_mw = unit_mw, earlier.power_mw + unit_mw
    trial.water_mm3 = earlier.water_mm3 + water_moved_mm3(tables.points, curve, unit_mw) + option.tie_mm3
    trial.starts = earlier.starts + option.starts
    trial.turbine_weight = earlier.turbine_weight + tables.units[unit].flow_weight * (unit_mw > 0)
    trial.pump_weight = earlier.pump_weight + tables.units[unit].flow_weight * (unit_mw < 0)
    trial.breaches = (
        earlier.breaches + option.breaches + option.starts * (trial.starts > loader.task[0].starts_left)
    )


@inlined
def _keep(loader: Loader, taken: int, count: int, mm3_per_mw: float) -> int:
    """Enter the trial in a row of `sums`, in place of any worse one with its key. Returns the new count."""
    trial = loader.spare[1]
    slot = (trial.key % 1_000_003) % len(loader.slots)
    while loader.slots[slot] >= 0:
        held = loader.sums[taken, loader.slots[slot]]
        if held.key == trial.key and held.weights_key == trial.weights_key:
            break
        slot = (slot + 1) % len(loader.slots)
    if loader.slots[slot] < 0:
        if count == SUMS:
            return -1
        loader.slots[slot], count = count, count + 1
    elif not _is_better(loader.task[0], trial, loader.sums[taken, loader.slots[slot]], mm3_per_mw):
        return count
    loader.sums[taken, loader.slots[slot]] = trial
    return count


@inlined
def _is_better(task: TaskRecord, one: LoadingRecord, other: LoadingRecord, mm3_per_mw: float) -> bool:
    """By the miss and the breaches, then by the water, of which `mm3_per_mw` allows for unequal powers."""
    misses_differ = abs(one.miss_mw - other.miss_mw) > task.rounding_mw
    if misses_differ and (task.total_first or one.breaches == other.breaches):
        return one.miss_mw < other.miss_mw
    if one.breaches != other.breaches:
        return one.breaches < other.breaches
    return one.water_mm3 - other.water_mm3 < mm3_per_mw * (one.power_mw - other.power_mw)
