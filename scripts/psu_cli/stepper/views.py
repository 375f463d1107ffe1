"""The stepper's text. Everything is Rich `Text`, never markup, so that users' names stay as they are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.text import Text

from psu_cli.stepper.session import Change, Session
from psu_env.replay.events import Violation
from psu_env.replay.readout import clock_text, mode_text, plant_readouts, reservoir_readouts, series_text
from psu_env.replay.summary import counted, money, printable
from psu_env.scenario import FloatArray

GENERATING, PUMPING, FAULT, GOOD, QUIET = "#6cb6ff", "#f2ab4f", "bold #ff7b72", "#7ee787", "#a0a0a0"
MODE_STYLES = {"gen": GENERATING, "pump": PUMPING, "off": QUIET}
STRIP_LABEL_WIDTH = 6
_BARS = " ▁▂▃▄▅▆▇█"


def fitted(text: str, width: int, keep_end: int = 3) -> Text:
    """Exactly `width` cells. A long name loses its middle, since a unit's number is at its end."""
    cell, end = Text(text), text[-keep_end:]
    if cell.cell_len > width:
        cell.truncate(max(width - Text(end).cell_len, 1), overflow="ellipsis")
        cell.append(end)
    cell.truncate(width, pad=True)
    return cell


def heading(session: Session, hour: int, source: str) -> Text:
    scenario, totals = session.scenario, session.now.totals
    currency, cost = printable(scenario.currency), session.now.trajectory.cost
    count = int(session.now.fault_counts.sum())
    first = Text.assemble(
        (f"Hour {hour} of 0-{scenario.hours - 1}  {clock_text(scenario, hour)}".rstrip(), "bold"),
        (f"  {counted(count, 'violation')}", FAULT) if count else ("  feasible", GOOD),
        ("  unsaved" if session.unsaved else "", PUMPING),
        (f"  {printable(source)}", QUIET),
    )
    grid = [series_text(scenario, hour), f"storage {totals['net_mw'][hour]:+z,.0f}"]
    if scenario.grid == "market":
        grid[-1] += " MW"
    else:
        grid.append(f"after {totals['residual_mw'][hour]:z,.0f}")
    if scenario.reserve is not None:
        required_mw = scenario.in_window(scenario.reserve.requirement_mw)[hour]
        grid.append(f"reserve {totals['reserve_mw'][hour]:,.0f}" + f"/{required_mw:,.0f}" * bool(required_mw))
    if scenario.thermal_names:
        running = int((session.now.trajectory.states.thermal_steps[hour + 1] > 0).sum())
        grid.append(f"{running} thermal on" + " (priority list)" * session.uses_priority_list)
    costs = Text.assemble(
        f"cost {money(totals['cost'][hour])}, so far {money(totals['cost'][: hour + 1].sum())}, total ",
        (money(cost, currency), "bold"),
        f" ({money(cost - session.first_cost, signed=True)})" if cost != session.first_cost else "",
    )
    return Text("\n").join([first, Text(", ".join(grid)), costs])


def water(session: Session, hour: int, width: int) -> Text:
    """Levels and heads at the start of the hour."""
    scenario, states = session.scenario, session.now.trajectory.states
    lines = [Text.assemble(fitted("reservoir", width - 14), "  level m full", style="bold")]
    for name, level_m, _, fill in reservoir_readouts(scenario, states, hour):
        lines.append(Text.assemble(fitted(name, width - 14), f"{level_m:z9.2f}{fill:z5.0%}"))
    lines.append(Text.assemble(fitted("plant", width - 14), "  head m range", style="bold"))
    for plant in plant_readouts(scenario, states, hour):
        lines.append(Text.assemble(fitted(plant.name, width - 14), f"{plant.head_m:8.2f}{plant.range:>6}"))
        lines.append(Text(f" {plant.edge}", QUIET))
    return Text("\n").join(lines)


def unit_row(name: str, power_mw: float, broken: bool, may: str, name_width: int) -> Text:
    mode = mode_text(power_mw)
    return Text.assemble(
        fitted(printable(name), name_width),
        (f" {mode:<4}{power_mw:z7.1f}", MODE_STYLES[mode]),
        ("!" if broken else " ", FAULT),
        may,
    )


def strip_columns(hours: int, width: int) -> np.ndarray:
    """The first hour of each column of the strip."""
    columns = max(width - STRIP_LABEL_WIDTH, 1)
    return np.arange(columns) * hours // columns


def strip(session: Session, hour: int, width: int) -> Text:
    """The whole horizon in the screen's width. A column shows the largest value of its hours."""
    scenario, power_mw = session.scenario, session.now.trajectory.outcomes.units["power_mw"]
    starts = strip_columns(scenario.hours, width)

    def bars(values: FloatArray, full: float) -> str:
        shares = np.maximum.reduceat(values, starts) / max(full, 1e-9)
        return "".join(_BARS[level] for level in np.ceil(8 * shares - 1e-9).clip(0, 8).astype(int))

    series, most_mw = scenario.in_window(scenario.series), float(scenario.ratings_mw.sum())
    spread = max(float(np.ptp(series)), 1e-3)
    here = np.flatnonzero(starts == starts[starts <= hour][-1])
    broken = np.maximum.reduceat(session.now.fault_counts, starts)
    axis, free = list(" " * len(starts)), 0
    for tick in range(0, scenario.hours, 24 if scenario.hours > 48 else 3):
        column = int(np.searchsorted(starts, starts[starts <= tick][-1]))
        if column >= free and column + len(label := f"╵{tick}") <= len(axis):
            axis[column : column + len(label)], free = label, column + len(label) + 3
    marks = Text("".join("!" if count else " " for count in broken), FAULT)
    if not broken[here[0]]:
        marks = Text.assemble(marks[: here[0]], "^" * len(here), marks[here[-1] + 1 :])
    rows = {
        "price" if scenario.grid == "market" else "load": Text(
            bars(series - series.min() + spread / 50, spread)
        ),
        "gen": Text(bars(power_mw.clip(min=0).sum(axis=1), most_mw), GENERATING),
        "pump": Text(bars(-power_mw.clip(max=0).sum(axis=1), most_mw), PUMPING),
        "": marks,
        "hour": Text("".join(axis), QUIET),
    }
    for row in list(rows.values())[:4]:
        row.stylize("on #505050", here[0], here[-1] + 1)
    return Text("\n").join(Text.assemble(f"{label:<{STRIP_LABEL_WIDTH}}", row) for label, row in rows.items())


def fault_text(fault: Violation) -> str:
    return f"{fault.rule} at {printable(fault.where)}: {fault.reason}"


def faults(session: Session, hour: int) -> Text:
    found = session.now.faults_in(hour)
    count = f"{len(found)} here; i shows all. " if len(found) > 1 else ""
    return Text(count + "\n".join(f"! {fault_text(fault)}" for fault in found), FAULT)


def change(session: Session, made: Change) -> Text:
    currency = printable(session.scenario.currency)
    text = Text.assemble(
        f"{printable(made.label)}. ", (f"Cost {money(made.cost, currency, signed=True)}", "bold")
    )
    if abs(made.penalty) >= 0.005:
        text.append(f"\nOf that, penalties {money(made.penalty, signed=True)}. ")
    else:
        text.append("\n")
    if made.gone_count:
        text.append(f"{counted(made.gone_count, 'violation')} gone. ", GOOD)
    if made.first_new is None:
        return text.append("No new violation.", GOOD)
    new = f"{made.new_count:,} new" if made.gone_count else counted(made.new_count, "new violation")
    text.append(f"{new} {'from' if made.new_count > 1 else 'in'} hour {made.first_new.hour}:\n", FAULT)
    return text.append(fault_text(made.first_new), FAULT)


def progress(heard: Any) -> str:
    """The solver's phase, with its cost and bound once it has them."""
    figures = {"cost of those hours": heard.cost, "bound": heard.bound}
    known = [
        f"{name} {money(value)}"
        for name, value in figures.items()
        if value is not None and np.isfinite(value)
    ]
    return ", ".join([heard.phase, *known])


def hour_lines(session: Session) -> Iterator[str]:
    """A line an hour, for a pipe or a file."""
    scenario, trajectory, totals = session.scenario, session.now.trajectory, session.now.totals
    so_far, digits = np.cumsum(totals["cost"]), len(str(scenario.hours - 1))
    for hour in range(scenario.hours):
        parts = [f"hour {hour:>{digits}} {clock_text(scenario, hour)}".rstrip(), series_text(scenario, hour)]
        for plant, table in zip(
            plant_readouts(scenario, trajectory.states, hour), session.tables.plants, strict=True
        ):
            net_mw = trajectory.outcomes.units["power_mw"][
                hour, table["first_unit"] : table["end_unit"]
            ].sum()
            parts.append(f"{plant.name} {net_mw:+z7.1f} MW, head {plant.head_m:.2f} m, range {plant.range}")
        levels = reservoir_readouts(scenario, trajectory.states, hour)
        parts.append(", ".join(f"{reservoir.name} {reservoir.level_m:.2f} m" for reservoir in levels))
        parts.append(
            f"cost {money(totals['cost'][hour])}, so far {money(so_far[hour], printable(scenario.currency))}"
        )
        yield " | ".join([*parts, *(f"! {fault_text(fault)}" for fault in session.now.faults_in(hour))])
