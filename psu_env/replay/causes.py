"""Which violations are mistakes of their own, and which only follow from one.

After a wrong figure, nobody knows what was meant. So the replay's water is in doubt by as much as that figure
could have moved, and a later violation *follows* if so much water could explain it. Within a step, the same
holds for power. Rules are told apart by their units and their place, so a new rule needs nothing here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from psu_env.core.storage_tables import all_curves
from psu_env.replay.events import Violation
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Plant, Scenario, UnitType

# A figure within this share of its unit's rating from what was delivered was meant to be about that.
NEAR_MISS = 0.05
HISTORY_H = 24  # how far back a rule on time may look for a mistake, if it names no longer time itself
_OF_HISTORY = ("h", "starts", "on/off")
_LIMITS = ("min_mw", "max_mw", "pump_min_mw", "pump_max_mw")
_WHATEVER_CAME_BEFORE = ("unavailable", "must_run")


class Cause(NamedTuple):
    follows: int  # the position of the mistake that this violation follows from; -1 if it is one itself
    size_mwh: float  # how grave it is: the energy by which it misses


@dataclass
class _Doubt:
    """How far a quantity may be from what was meant, and the mistake that adds most to that."""

    amount: float = 0.0
    mistake: int = -1
    largest: float = 0.0

    def add(self, amount: float, mistake: int) -> None:
        self.amount += amount
        if amount > self.largest:
            self.largest = amount
            self.mistake = mistake


class _Place(NamedTuple):
    rating_mw: float
    plant: int | None = None
    units: tuple[int, ...] = ()  # the storage units that it consists of
    waters: int | None = None  # reservoirs that exchange water share this number, and so do their plants


def causes(trajectory: Trajectory) -> list[Cause]:
    """One for each of the trajectory's violations."""
    if not trajectory.events:
        return []
    found = _Tracing(trajectory).run()
    # Water that no broken rule accounts for went astray at some earlier time, and has moved the heads since.
    astray = [
        at for at, event in enumerate(trajectory.events) if event.units == "Mm³" and found[at].follows < 0
    ]
    if not astray:
        return found
    found = _Tracing(trajectory, astray).run()
    for at in astray:  # it may not follow from what it was taken to explain
        found[at] = found[at]._replace(follows=-1)
    return found


def _power_limits_mw(scenario: Scenario, kind: UnitType, range_index: int) -> FloatArray:
    """The least and most that a unit generates, then the least and most that it pumps; 0 if it cannot."""
    turbine_mw = scenario.curve(kind, range_index)[0][[0, -1]] if kind.can_generate else (0.0, 0.0)
    pump_mw = [mw[range_index] if mw else 0.0 for mw in (kind.pump_min_mw or kind.pump_mw, kind.pump_mw)]
    return np.array([*turbine_mw, *pump_mw])


def unit_types(scenario: Scenario) -> list[tuple[int, UnitType]]:
    """Each storage unit's plant and type."""
    return [(index, kind) for index, plant in enumerate(scenario.plants) for kind in plant.types_by_unit]


class _Tracing:
    def __init__(self, trajectory: Trajectory, astray: list[int] | None = None) -> None:
        self._trajectory = trajectory
        self._scenario = scenario = trajectory.scenario
        self._types = unit_types(scenario)
        self._mwh_per_mm3 = [_mwh_per_mm3(plant) for plant in scenario.plants]
        self._waters = _joined_waters(scenario)
        self._places = self._named_places()
        self._limits_mw = cache(lambda unit, at: _power_limits_mw(scenario, self._types[unit][1], at))
        self._water_mm3: dict[int | None, _Doubt] = defaultdict(_Doubt)  # by `_Place.waters`
        self._astray_mm3: dict[int | None, _Doubt] = defaultdict(_Doubt)
        self._power_mw: dict[tuple[int, int | None], _Doubt] = defaultdict(_Doubt)  # by step and plant
        self._last_wrong: dict[str, tuple[float, int]] = {}  # by place: the hour, and the mistake
        for at in astray or ():
            event = trajectory.events[at]
            self._astray_mm3[self._place(event).waters].add(self._missed_mm3(event), at)

    def run(self) -> list[Cause]:
        found = []
        for at, event in enumerate(self._trajectory.events):
            place = self._place(event)
            found.append(Cause(self._follows(event, place), self._size_mwh(event, place)))
            self._add_doubt(
                event, place, found[-1].size_mwh, at if found[-1].follows < 0 else found[-1].follows
            )
        for at, other in self._beside_a_wrong_unit():
            root = other if found[other].follows < 0 else found[other].follows
            if found[at].follows < 0 and root != at:
                found = [each._replace(follows=root) if each.follows == at else each for each in found]
                found[at] = found[at]._replace(follows=root)
        return found

    def _beside_a_wrong_unit(self) -> Iterator[tuple[int, int]]:
        """Each miss that another number of running units explains, with the gravest in its step."""
        tables, events = self._trajectory.tables, self._trajectory.events
        by_plant: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for at, event in enumerate(events):
            plant = self._place(event).plant
            if event.adjustment and plant is not None and tables.plants["flow_classes"][plant] > 1:
                by_plant[event.step, plant][at] = self._size_mwh(event, self._place(event))
        for (step, plant), sizes_mwh in by_plant.items():
            gravest = max(sizes_mwh, key=sizes_mwh.__getitem__)
            for at, size_mwh in sizes_mwh.items():
                curves = all_curves(tables, self._place(events[at]).units[0])
                curves = curves[:, self._trajectory.states.heads["range_index"][step, plant]]
                reach_mw = max(np.ptp(curves[name]) for name in _LIMITS) + tables.settings["mw_tolerance"][0]
                if size_mwh <= reach_mw * self._scenario.step_h < sizes_mwh[gravest]:
                    yield at, gravest

    def _follows(self, event: Violation, place: _Place) -> int:
        water, miss = self._water_mm3[place.waters], abs(event.requested - event.allowed)
        if event.rule in _WHATEVER_CAME_BEFORE:
            return -1
        if event.units in _OF_HISTORY or (
            event.where in self._scenario.thermal_names and not event.adjustment
        ):
            hour, mistake = self._last_wrong.get(event.where, (-np.inf, -1))
            return (
                mistake if event.hour - hour <= max(HISTORY_H, event.allowed * (event.units == "h")) else -1
            )
        if event.units != "MW":
            return water.mistake if self._missed_mm3(event) <= water.amount else -1
        if event.adjustment and event.rule != "mixed_modes":
            for doubt in (water, self._astray_mm3[place.waters]):
                if doubt.amount and self._is_for_other_water(event, place, doubt.amount):
                    return doubt.mistake
            return -1
        power = self._power_mw[event.step, place.plant]
        if self._size_mwh(event, place) <= power.amount * self._scenario.step_h:
            return power.mistake
        if event.rule.startswith("reserve"):  # which water limits too
            doubts = [water] if place.waters is not None else list(self._water_mm3.values())
            most = max(doubts, key=lambda doubt: doubt.amount, default=water)
            return most.mistake if miss <= most.amount * self._yield(place) / self._scenario.step_h else -1
        return -1

    def _is_for_other_water(self, event: Violation, place: _Place, doubt_mm3: float) -> bool:
        """Whether so much more or less water could have let the place give the power that was asked of it."""
        if place.plant is None:
            return False
        scenario, states = self._scenario, self._trajectory.states
        plant, miss_mw = scenario.plants[place.plant], abs(event.requested - event.allowed)
        head_m, change_m = states.heads["head_m"][event.step, place.plant], 0.0
        for name in (plant.upper, plant.lower):
            index = scenario.reservoir_index(name)
            reservoir, volume_mm3 = scenario.reservoirs[index], states.stores["volume_mm3"][:, index]
            levels_m = reservoir.level_at(volume_mm3[event.step] + np.array([-doubt_mm3, 0.0, doubt_mm3]))
            change_m += np.diff(levels_m).max()
            if event.rule == "plant_total" and not reservoir.boundless:  # its loading stops short of a limit
                end_mm3 = volume_mm3[event.step + 1]
                room_mm3 = min(end_mm3 - reservoir.min_mm3, reservoir.max_mm3 - end_mm3)
                if room_mm3 < miss_mw * scenario.step_h / self._yield(place) <= doubt_mm3:
                    return True
        now = int(states.heads["range_index"][event.step, place.plant])
        lowest, highest = np.searchsorted(plant.head_edges_m, [head_m - change_m, head_m + change_m]).tolist()
        if plant.smooth:  # its ranges are so narrow that any doubt may reach the next
            lowest, highest = max(lowest - 1, 0), min(highest + 1, plant.ranges - 1)
        side = np.s_[:2] if event.requested > 0 else np.s_[2:]
        reach_mw = sum(
            max(
                np.abs(self._limits_mw(unit, at) - self._limits_mw(unit, now))[side].max()
                for at in (lowest, highest)
            )
            for unit in place.units
        )
        return bool(miss_mw <= reach_mw + self._trajectory.tables.settings["mw_tolerance"][0])

    def _add_doubt(self, event: Violation, place: _Place, size_mwh: float, mistake: int) -> None:
        step_h, doubt_mw = self._scenario.step_h, 0.0
        if event.units == "Mm³" and not event.adjustment:  # a target that is missed stays missed
            water = self._water_mm3[place.waters]
            water.add(max(1.01 * self._missed_mm3(event) - water.amount, 0.0), mistake)
        elif event.units == "Mm³":  # a limit has cut units, perhaps by more than it was passed
            cut_mw = np.abs(self._adjusted_mw(event.step))
            for plant in {self._types[unit][0] for unit in place.units}:
                of_plant = [unit for unit in place.units if self._types[unit][0] == plant]
                self._power_mw[event.step, plant].add(1.01 * cut_mw[of_plant].sum(), mistake)
            doubt_mw = cut_mw[list(place.units)].sum()
        elif event.adjustment:
            doubt_mw = size_mwh / step_h
        if not doubt_mw:
            if event.units in _OF_HISTORY:
                self._last_wrong[event.where] = event.hour, mistake
            return
        if doubt_mw > NEAR_MISS * place.rating_mw / max(len(place.units), 1):
            doubt_mw = place.rating_mw  # anything may have been meant, in either mode
            names = [self._scenario.unit_names[unit] for unit in place.units]
            plants = [self._scenario.plants[self._types[unit][0]].name for unit in place.units]
            self._last_wrong |= dict.fromkeys([event.where, *names, *plants], (event.hour, mistake))
        # Twice over: from the most pumping to the most generating, or for a near miss, with a margin.
        for plant_or_grid in {place.plant, None}:
            self._power_mw[event.step, plant_or_grid].add(2 * doubt_mw, mistake)
        if place.waters is not None:
            self._water_mm3[place.waters].add(2 * doubt_mw * step_h / self._yield(place), mistake)

    def _size_mwh(self, event: Violation, place: _Place) -> float:
        step_h, miss = self._scenario.step_h, abs(event.requested - event.allowed)
        if event.rule == "mixed_modes":  # its two figures are net, and hide what was stopped
            stopped_mw = np.minimum(np.abs(self._adjusted_mw(event.step)), self._scenario.ratings_mw)
            return float(stopped_mw[list(place.units)].max() * step_h)
        if event.units == "MW":
            return miss * step_h
        if event.units in _OF_HISTORY:
            return place.rating_mw / max(len(place.units), 1) * step_h
        return self._missed_mm3(event) * self._yield(place)

    def _missed_mm3(self, event: Violation) -> float:
        miss = abs(event.requested - event.allowed)
        if event.rule == "end_volume":
            index = self._scenario.reservoir_index(event.where)
            return float(miss - self._trajectory.tables.reservoirs["end_tolerance_mm3"][index])
        return miss if event.units == "Mm³" else miss * MM3_PER_M3S_HOUR * self._scenario.step_h

    def _adjusted_mw(self, step: int) -> FloatArray:
        return self._trajectory.requested_mw[step] - self._trajectory.outcomes.units["power_mw"][step]

    def _yield(self, place: _Place) -> float:
        """MWh for each Mm³, at the plants of a place or, if it has none, at any."""
        own = [self._mwh_per_mm3[self._types[unit][0]] for unit in place.units]
        return min(own or self._mwh_per_mm3, default=1.0)

    def _place(self, event: Violation) -> _Place:
        """A plant and a reservoir may share a name. A reserve product is `plant.product`."""
        is_water = event.units in ("Mm³", "m³/s")
        names = event.where, event.where.rpartition(".")[0]
        return next(
            (self._places[name, is_water] for name in names if (name, is_water) in self._places), _Place(0.0)
        )

    def _named_places(self) -> dict[tuple[str, bool], _Place]:
        scenario, ratings_mw = self._scenario, self._scenario.ratings_mw
        places = {(unit.name, False): _Place(unit.mw[-1]) for unit in scenario.fleet}
        for index, plant in enumerate(scenario.plants):
            units = tuple(unit for unit, (own, _) in enumerate(self._types) if own == index)
            waters = self._waters[scenario.reservoir_index(plant.upper)]
            places[plant.name, False] = _Place(ratings_mw[list(units)].sum(), index, units, waters)
            for unit in units:
                places[scenario.unit_names[unit], False] = _Place(ratings_mw[unit], index, (unit,), waters)
        for column, name in enumerate(scenario.reserve_names):
            places[name, False] = _Place(scenario.max_reserve_mw[column])
        for reservoir, waters in zip(scenario.reservoirs, self._waters, strict=True):
            plants = [plant for plant in scenario.plants if reservoir.name in (plant.upper, plant.lower)]
            units = tuple(unit for plant in plants for unit in places[plant.name, False].units)
            places[reservoir.name, True] = _Place(ratings_mw[list(units)].sum(), None, units, waters)
        return places


def _mwh_per_mm3(plant: Plant) -> float:
    """Roughly, from its first unit at its lowest head."""
    kind = plant.unit_types[0]
    if kind.can_generate:
        return kind.power_mw[0][-1] / (kind.discharge_m3s[0][-1] * MM3_PER_M3S_HOUR)
    return 1e6 / kind.pump_m3_per_mwh[0]


def _joined_waters(scenario: Scenario) -> list[int]:
    """A number for each reservoir, which those share that a plant or a river joins."""
    pairs = [(plant.upper, plant.lower) for plant in scenario.plants]
    pairs += [(one.name, to) for one in scenario.reservoirs for to in (one.spill_to, one.outflow_to) if to]
    joined = np.zeros((len(scenario.reservoirs),) * 2)
    for one, other in pairs:
        joined[scenario.reservoir_index(one), scenario.reservoir_index(other)] = 1
    return connected_components(joined, directed=False)[1].tolist() if pairs else list(range(len(joined)))
