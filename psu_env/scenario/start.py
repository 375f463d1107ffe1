"""A starting state as one thing, and how a scenario moves to a later start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from psu_env.errors import InputError
from psu_env.messages import quoted
from psu_env.scenario.components import Outage, Reservoir, ThermalUnit
from psu_env.scenario.contents import ScenarioContents
from psu_env.scenario.penalties import penalty_prices

Contents = TypeVar("Contents", bound=ScenarioContents)


class PlantStart(NamedTuple):
    """The fields of `Plant` that hold its units' history."""

    initial_modes: tuple[int, ...] | None
    initial_mode_h: tuple[float | None, ...] | None = None
    initial_last_modes: tuple[int, ...] | None = None
    initial_starts_today: int = 0
    initial_reserve_mw: tuple[float | None, ...] = ()


@dataclass(frozen=True)
class Start:
    """All that a window takes over from the time before it, by name."""

    volumes_mm3: Mapping[str, float]
    plants: Mapping[str, PlantStart]
    thermal_h: Mapping[str, float | None]  # as `ThermalUnit.initial_h`; empty with no commitment
    thermal_mw: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # output and reserve
    spare_reserve_mw: float = 0.0  # held beyond the requirement


def with_start(scenario: Contents, start: Start) -> Contents:
    def of(kind: str, name: str, known: Mapping[str, Any]) -> Any:
        if name not in known:
            raise InputError(
                f"{scenario.name}: the starting state has no {kind} {quoted(name)}; "
                f"take it from a scenario with the same {kind}s"
            )
        return known[name]

    reservoirs = tuple(
        lake
        if lake.boundless
        else replace(_end_pinned(lake), initial_mm3=of("reservoir", lake.name, start.volumes_mm3))
        for lake in scenario.reservoirs
    )
    plants = tuple(replace(p, **of("plant", p.name, start.plants)._asdict()) for p in scenario.plants)
    fleet = tuple(_with_history(unit, start) for unit in scenario.fleet)
    reserve = scenario.reserve and replace(scenario.reserve, initial_spare_mw=start.spare_reserve_mw)
    return replace(scenario, reservoirs=reservoirs, plants=plants, fleet=fleet, reserve=reserve)


def _with_history(unit: ThermalUnit, start: Start) -> ThermalUnit:
    if unit.name not in start.thermal_h:
        return unit
    output_mw, reserve_mw = start.thermal_mw.get(unit.name, (None, 0.0))
    return replace(
        unit, initial_h=start.thermal_h[unit.name], initial_mw=output_mw, initial_reserve_mw=reserve_mw
    )


def later(scenario: Contents, step: int, hours: float | None) -> Contents:
    def shifted_h(steps: int) -> float:
        left_h = scenario.to_hours(steps - step)
        return int(left_h) if left_h == int(left_h) else float(left_h)

    def shifted_targets(lake: Reservoir) -> Reservoir:
        targets = tuple(
            replace(
                target, hours=tuple(shifted_h(at) for at in map(scenario.to_steps, target.hours) if at > step)
            )
            for target in lake.targets
        )
        return replace(lake, targets=tuple(t for t in targets if t.hours or t.daily_at is not None))

    def shifted_outage(outage: Outage) -> Outage:
        first, end = scenario.steps_touched(outage)
        return replace(outage, start_hour=shifted_h(max(first, step)), end_hour=shifted_h(end))

    return replace(
        scenario,
        start_row=scenario.start_row + step,
        elapsed_h=scenario.elapsed_h + scenario.to_hours(step),
        hours=shifted_h(scenario.steps) if hours is None else hours,
        reservoirs=tuple(shifted_targets(_end_pinned(lake)) for lake in scenario.reservoirs),
        outages=tuple(shifted_outage(o) for o in scenario.outages if scenario.steps_touched(o)[1] > step),
        penalties=replace(scenario.penalties, **vars(penalty_prices(scenario))),
    )


def _end_pinned(reservoir: Reservoir) -> Reservoir:
    return replace(reservoir, end=reservoir.initial_mm3) if reservoir.end == "initial" else reservoir
