"""Find one figure whose change makes a whole schedule clean.

A wrong figure often breaks no rule itself. It only moves water, so that a head or a target is missed days
later. Each guess at such a figure is replayed, so a change that is named is known to work.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from psu_env.core.tables import build_tables
from psu_env.replay.causes import unit_types
from psu_env.replay.findings import CLOCK_FORM, Fault
from psu_env.replay.readout import curve_if_running
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.replay.summary import clock_texts
from psu_env.scenario import FloatArray
from psu_env.validation import Report

MOST_STEPS_REPLAYED = 150_000  # in first tries: about 900 for a week of hours
CORRECTIONS = 4  # of a power that can vary, by the water that is still missed
WATER_SLACK = 0.2  # a guess must move the missing water to within this share


class _Guess(NamedTuple):
    step: int
    column: int  # a storage unit or, past those, a thermal one
    value: float


def find_suspect(report: Report, schedule: Schedule) -> Fault | None:
    """Of the changes found to work, the cheapest: an optimised schedule is the best near itself."""
    search = _Search(report, schedule)
    guesses = dict.fromkeys(
        chain(search.at_the_first_violation(), search.for_the_missing_water(), search.like_the_other_units())
    )
    tried = map(search.mended, islice(guesses, MOST_STEPS_REPLAYED // report.scenario.steps))
    best = min(filter(None, tried), default=None)
    return None if best is None else search.in_words(best[1])


def _fault_count(played: Trajectory) -> int:
    totals = played.outcomes.totals
    return int(totals["adjustments"].sum() + totals["violations"].sum())


class _Search:
    def __init__(self, report: Report, schedule: Schedule) -> None:
        self._played = report.trajectory
        # A priority list follows whatever the plants do, much as a merit order does.
        self._scenario = report.scenario.on_merit_order() if report.priority_list else report.scenario
        self._tables = build_tables(self._scenario) if report.priority_list else self._played.tables
        self._types = unit_types(self._scenario)
        self._schedule = schedule
        self._names = self._scenario.unit_names + schedule.thermal_names
        self._figures: FloatArray = schedule.storage_mw
        if schedule.thermal_on is not None:
            self._figures = np.column_stack([schedule.storage_mw, schedule.thermal_on])

    def at_the_first_violation(self) -> Iterator[_Guess]:
        """In its step or the one before: as the figure's neighbours in time, with the other sign, or off."""
        first, figures, units = self._played.events[0], self._figures, len(self._types)
        for step in range(first.step, max(first.step - 2, -1), -1):
            for column, given in enumerate(figures[step].tolist()):
                values = [1 - given]
                if column < units:
                    values = [*figures[max(step - 1, 0) : step + 2, column].tolist(), -given, 0.0]
                if column < units or first.where in ("grid", self._names[column]):
                    yield from (_Guess(step, column, value) for value in values if value != given)

    def for_the_missing_water(self) -> list[_Guess]:
        """The changes that would move just the water by which a target is missed."""
        guesses = []
        for plant in range(len(self._scenario.plants)):
            missing_mm3 = self._missing_mm3(self._played, plant)
            for given in self._earlier_figures(plant) if missing_mm3 else ():
                guess = self._moving(given, missing_mm3)
                if abs(self._water_mm3(guess) - self._water_mm3(given) - missing_mm3) <= WATER_SLACK * abs(
                    missing_mm3
                ):
                    guesses.append(guess)
        return self._likeliest_first(guesses)

    def like_the_other_units(self) -> list[_Guess]:
        """Where no target measures the water, a unit may be meant to do what another of its plant does."""
        guesses = [
            given._replace(value=value)
            for plant in range(len(self._scenario.plants))
            for given in self._earlier_figures(plant)
            for value in set(self._figures[given.step, self._units_of(plant)].tolist()) - {given.value}
        ]
        return self._likeliest_first(guesses)

    def _earlier_figures(self, plant: int) -> Iterator[_Guess]:
        """Up to the first violation. Of units that are alike and run alike just then, one stands for all."""
        for step in range(self._played.events[0].step + 1):
            around = self._figures[max(step - 1, 0) : step + 2]
            alike = {
                (id(self._types[unit][1]), self._figures[step, unit], *np.sign(around[:, unit])): unit
                for unit in reversed(self._units_of(plant))
            }
            yield from (_Guess(step, unit, self._figures[step, unit]) for unit in alike.values())

    def _likeliest_first(self, guesses: list[_Guess]) -> list[_Guess]:
        """Those that add power when the price or the load is high, or take it away when that is low."""
        series = self._scenario.in_window(self._scenario.series)
        above_usual = series - np.median(series)
        return sorted(
            (guess for guess in guesses if not self._mixes_modes(guess)),
            key=lambda guess: (
                above_usual[guess.step] * (self._figures[guess.step, guess.column] - guess.value)
            ),
        )

    def _units_of(self, plant: int) -> list[int]:
        return [unit for unit, (own, _) in enumerate(self._types) if own == plant]

    def mended(self, guess: _Guess) -> tuple[float, _Guess] | None:
        """The cost and the change, if this guess or a correction of it makes the schedule clean."""
        units = len(self._types)
        for _ in range(CORRECTIONS):
            figures = self._figures.copy()
            figures[guess.step, guess.column] = guess.value
            thermal_on = figures[:, units:] > 0 if self._schedule.thermal_names else None
            played = replay(
                self._scenario,
                replace(self._schedule, storage_mw=figures[:, :units], thermal_on=thermal_on),
                self._tables,
            )
            if played.clean:
                return played.cost, guess
            if guess.column >= units or not guess.value or _fault_count(played) > _fault_count(self._played):
                break
            corrected = self._moving(guess, self._missing_mm3(played, self._types[guess.column][0]))
            if corrected == guess:
                break
            guess = corrected
        return None

    def in_words(self, guess: _Guess) -> Fault:
        scenario, given = self._scenario, self._figures[guess.step, guess.column]
        units = " MW" * (guess.column < len(self._types))
        clock = "" if scenario.time is None else clock_texts(scenario.time[[guess.step]], CLOCK_FORM)[0]
        reason = (
            f"the figure is {given:z.8g}{units}; with {guess.value:z.8g}{units} there, every rule is kept"
        )
        effect = "A change to some other figure may do that too."
        return Fault(
            guess.step,
            scenario.to_hours(guess.step),
            clock,
            self._names[guess.column],
            "likely cause",
            reason,
            effect,
        )

    def _missing_mm3(self, played: Trajectory, plant: int) -> float:
        """How much more water the requests must move down through a plant, to meet its last target."""
        scenario = self._scenario
        ways = {scenario.plants[plant].upper: 1, scenario.plants[plant].lower: -1}
        misses = [
            one for one in played.events if one.rule in ("volume_target", "end_volume") and one.where in ways
        ]
        if misses:
            last_step = misses[-1].step
            missing_mm3 = ways[misses[-1].where] * (misses[-1].requested - misses[-1].allowed)
        elif any(one.name in ways and one.end_target_mm3 is not None for one in scenario.reservoirs):
            last_step = scenario.steps  # it is met, but perhaps only because a limit cut some requests
            missing_mm3 = 0.0
        else:
            return 0.0
        delivered_mw = played.outcomes.units["power_mw"]
        for step, unit in np.argwhere(np.abs(played.requested_mw - delivered_mw) > 1e-3).tolist():
            if self._types[unit][0] == plant and step <= last_step:
                asked, got = (
                    _Guess(step, unit, mw[step, unit]) for mw in (played.requested_mw, delivered_mw)
                )
                missing_mm3 -= self._water_mm3(asked) - self._water_mm3(got)
        return missing_mm3

    def _mixes_modes(self, guess: _Guess) -> bool:
        plant = self._types[guess.column][0]
        may_mix = self._scenario.plants[plant].mixed_modes
        others_mw = self._figures[
            guess.step, [unit for unit in self._units_of(plant) if unit != guess.column]
        ]
        return not may_mix and bool((others_mw * guess.value < 0).any())

    def _water_mm3(self, guess: _Guess) -> float:
        power_mw, water_mm3, _ = self._curve(guess)
        return float(np.interp(guess.value, power_mw, water_mm3))

    def _moving(self, guess: _Guess, more_mm3: float) -> _Guess:
        """The power, of those that the unit can run at, that comes nearest to moving so much more water."""
        power_mw, water_mm3, bands_mw = self._curve(guess)
        wanted_mw = np.interp(self._water_mm3(guess) + more_mm3, water_mm3, power_mw)
        nearest_mw = np.minimum(np.maximum(bands_mw[:, 0], wanted_mw), bands_mw[:, 1])
        return guess._replace(value=float(nearest_mw[np.argmin(np.abs(nearest_mw - wanted_mw))]))

    def _curve(self, guess: _Guess) -> tuple[FloatArray, FloatArray, FloatArray]:
        """At that step's head: rising powers, the water that each moves down, and the stretches allowed."""
        turbine, pump = (curve_if_running(self._played, guess.step, guess.column, mode) for mode in (1, -1))
        points = self._played.tables.points[turbine["first_point"] :][: turbine["points"]]
        least_mw, most_mw = turbine["min_mw"], turbine["max_mw"]
        least_pump_mw, most_pump_mw = pump["pump_min_mw"], pump["pump_max_mw"]
        return (
            np.array([-most_pump_mw, 0.0, *points["x"]]),
            np.array([-most_pump_mw * pump["pump_mm3_per_mw"], 0.0, *points["y"]]),
            np.array([(0.0, 0.0), (-most_pump_mw, -least_pump_mw), (least_mw, most_mw)]),
        )
