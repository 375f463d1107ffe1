"""The stepper's text. Everything is Rich `Text`, never markup, so that users' names stay as they are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.text import Text

from psu_cli.output import plain
from psu_cli.stepper import second
from psu_cli.stepper.session import Change, Session
from psu_cli.verdict import finding_lines
from psu_env.plots.wording import large_sum
from psu_env.replay.findings import Fault
from psu_env.replay.readout import (
    clock_text,
    mode_text,
    net_heads_m,
    plant_readouts,
    reservoir_readouts,
    series_text,
)
from psu_env.replay.summary import counted, hour_text, money, printable
from psu_env.scenario import FloatArray

GENERATING, PUMPING, FAULT, GOOD, QUIET = "#6cb6ff", "#f2ab4f", "bold #ff7b72", "#7ee787", "#a0a0a0"
MODE_STYLES = {"gen": GENERATING, "pump": PUMPING, "off": QUIET}
STRIP_LABEL_WIDTH = 6
LINES_A_PLANT = 3  # of `water`
MOST_MISTAKES_LISTED = 50
_BARS = " ▁▂▃▄▅▆▇█"


def fitted(text: str, width: int, keep_end: int = 3) -> Text:
    """Exactly `width` cells. A long name loses its middle, since a unit's number is at its end."""
    cell, end = Text(text), text[-keep_end:]
    if cell.cell_len > width:
        cell.truncate(max(width - Text(end).cell_len, 1), overflow="ellipsis")
        cell.append(end)
    cell.truncate(width, pad=True)
    return cell


def _money_words(session: Session) -> tuple[str, int]:
    """What money is called, and its sign against a cost."""
    return ("profit", -1) if session.scenario.grid == "market" else ("cost", 1)


def _brief(amount: float, currency: str = "", signed: bool = False) -> str:
    """So that four sums fit in 80 columns."""
    return f"{large_sum(amount, signed=signed).replace(' million', 'M')} {currency}".rstrip()


def _products_text(session: Session, step: int) -> str:
    """The reserve that all plants have sold each way, over the room that they have."""
    played, products = session.now.trajectory, session.scenario.products
    held_mw = played.states.held_mw[step + 1].reshape(-1, len(products)).sum(axis=0)
    up_mw = held_mw @ [product.reaches_up for product in products]
    down_mw = held_mw @ [product.reaches_down for product in products]
    rooms = played.outcomes.rooms[step]
    return (
        f"held up {up_mw:,.0f}/{rooms['up_mw'].sum():,.0f}, down {down_mw:,.0f}/{rooms['down_mw'].sum():,.0f}"
    )


def heading(session: Session, step: int, source: str) -> Text:
    scenario, totals = session.scenario, session.now.totals
    currency, cost = printable(scenario.currency), session.now.trajectory.cost
    count, (noun, way) = int(session.now.fault_counts.sum()), _money_words(session)
    place = f"Hour {session.hour(step)} of 0-{session.hour(scenario.steps - 1)}"
    first = Text.assemble(
        (f"{place}  {clock_text(scenario, step)}".rstrip(), "bold"),
        (f"  {counted(count, 'violation')}", FAULT) if count else ("  feasible", GOOD),
        ("  unsaved" if session.unsaved else "", PUMPING),
        (f"  {printable(source)}", QUIET),
    )
    grid = [series_text(scenario, step), f"storage {totals['net_mw'][step]:+z,.0f}"]
    if scenario.grid == "market":
        grid[-1] += " MW"
    else:
        grid.append(f"after {totals['residual_mw'][step]:z,.0f}")
    if scenario.has_renewables:
        available_mw = scenario.in_window(scenario.renewables)[step]
        grid.append(f"renewables {available_mw - totals['curtailed_mw'][step]:z,.0f}/{available_mw:,.0f}")
    if scenario.reserve_names:
        grid.append(_products_text(session, step))
    if scenario.spinning_reserve is not None:
        required_mw = scenario.in_window(scenario.spinning_reserve.requirement_mw)[step]
        grid.append(f"reserve {totals['reserve_mw'][step]:,.0f}" + f"/{required_mw:,.0f}" * bool(required_mw))
    if scenario.thermal_names:
        running = int((session.now.trajectory.states.thermal_steps[step + 1] > 0).sum())
        grid.append(f"{running} thermal on" + " (priority list)" * session.uses_priority_list)
    so_far = _brief(way * totals["cost"][: step + 1].sum())
    costs = Text.assemble(
        f"{noun} {_brief(way * totals['cost'][step])}, so far {so_far}, total ",
        (_brief(way * cost, currency), "bold"),
        f" ({_brief(way * (cost - session.first_cost), signed=True)})" * (cost != session.first_cost),
    )
    return Text("\n").join([first, Text(", ".join(grid)), costs])


def water(session: Session, step: int, width: int) -> Text:
    """Levels and heads at the start of the step, and each plant's net power in it."""
    scenario, states = session.scenario, session.now.trajectory.states
    lines = [Text.assemble(fitted("reservoir", width - 14), "  level m full", style="bold")]
    for name, level_m, _, fill in reservoir_readouts(scenario, states, step):
        full = "" if np.isnan(fill) else f"{fill:z5.0%}"
        lines.append(Text.assemble(fitted(name, width - 14), f"{level_m:z9.2f}{full}"))
    ranges = " range" * any(not plant.smooth for plant in scenario.plants)
    lines.append(Text.assemble(fitted("plant", width - 15), f"   head m{ranges}", style="bold"))
    for index, (plant, shown) in enumerate(
        zip(scenario.plants, plant_readouts(scenario, states, step), strict=True)
    ):
        lines.append(Text.assemble(fitted(shown.name, width - 15), f"{shown.head_m:9.2f}{shown.range:>6}"))
        doing = f" {session.plant_mw(step, index):+z,.1f} MW"
        if plant.max_starts_per_day is not None:
            doing += f", {states.starts_today[step, index]}/{plant.max_starts_per_day} starts"
        net_head = _net_head(session, step, index)
        lines += [Text(doing), Text(f" {net_head or shown.edge}", QUIET)]
    return Text("\n").join(lines)


def _net_head(session: Session, step: int, plant: int) -> str:
    """The head at a plant's running units, where its own flow changes that; else nothing."""
    if not (session.scenario.plants[plant].has_net_head and session.plant_mw(step, plant)):
        return ""
    return f"units see {net_heads_m(session.now.trajectory, slice(step, step + 1))[0, plant]:.2f} m"


def unit_row(name: str, power_mw: float, broken: bool, may: str, name_width: int) -> Text:
    mode = mode_text(power_mw)
    return Text.assemble(
        fitted(printable(name), name_width),
        (f" {mode:<4}{power_mw:z7.1f}", MODE_STYLES[mode]),
        ("!" if broken else " ", FAULT),
        may,
    )


def strip_columns(steps: int, width: int) -> np.ndarray:
    """The first step of each column of the strip."""
    columns = max(width - STRIP_LABEL_WIDTH, 1)
    return np.arange(columns) * steps // columns


def strip(session: Session, chosen: range, width: int) -> Text:
    """The whole horizon in the screen's width. A column shows the largest value of its steps."""
    scenario, power_mw = session.scenario, session.now.trajectory.outcomes.units["power_mw"]
    starts = strip_columns(scenario.steps, width)

    def bars(values: FloatArray, full: float) -> str:
        shares = np.maximum.reduceat(values, starts) / max(full, 1e-9)
        return "".join(_BARS[level] for level in np.ceil(8 * shares - 1e-9).clip(0, 8).astype(int))

    series, most_mw = scenario.in_window(scenario.series), float(scenario.ratings_mw.sum())
    spread = max(float(np.ptp(series)), 1e-3)
    here = np.flatnonzero((starts >= starts[starts <= chosen[0]][-1]) & (starts <= chosen[-1]))
    broken = np.maximum.reduceat(session.now.fault_counts, starts)
    overridden = np.maximum.reduceat([bool(session.override(at)) for at in range(scenario.steps)], starts)
    axis, free = list(" " * len(starts)), 0
    for tick in range(0, scenario.steps, scenario.to_steps(24 if scenario.hours > 48 else 3)):
        column = int(np.searchsorted(starts, starts[starts <= tick][-1]))
        if column >= free and column + len(label := f"╵{session.hour(tick)}") <= len(axis):
            axis[column : column + len(label)], free = label, column + len(label) + 3
    marks = Text.assemble(
        *(
            ("!", FAULT) if count else "^" if here[0] <= at <= here[-1] else "w" if overridden[at] else " "
            for at, count in enumerate(broken)
        )
    )
    rows = {
        "price" if scenario.grid == "market" else "load": Text(
            bars(series - series.min() + spread / 50, spread)
        ),
        "gen": Text(bars(power_mw.clip(min=0).sum(axis=1), most_mw), GENERATING),
        "pump": Text(bars(-power_mw.clip(max=0).sum(axis=1), most_mw), PUMPING),
    }
    if session.against is not None:
        lost = np.diff(session.regret)
        rows["lost"] = Text(bars(lost, lost.max()), FAULT)
    rows |= {"": marks, "hour": Text("".join(axis), QUIET)}
    for row in list(rows.values())[:-1]:
        row.stylize("on #505050", here[0], here[-1] + 1)
    return Text("\n").join(Text.assemble(f"{label:<{STRIP_LABEL_WIDTH}}", row) for label, row in rows.items())


def fault_text(session: Session, fault: Fault) -> str:
    text = f"{fault.rule} at {fault.where}: {fault.text}"
    if fault.follows >= 0:
        text += f" It follows from {session.now.faults[fault.follows].title}."
    return printable(text)


def faults(session: Session, step: int) -> Text:
    found = session.now.faults_in(step)
    count = f"{len(found)} here; i shows all. " if len(found) > 1 else ""
    return Text(count + "\n".join(f"! {fault_text(session, fault)}" for fault in found), FAULT)


def mistake(session: Session, position: int) -> Text:
    """One of the findings, counted from the gravest."""
    found = session.findings
    finding = found[position]
    text = f"Mistake {position + 1} of {len(found)}: {finding.lead.title}: {finding.lead.text}"
    return Text(printable(text + f" {finding.followers_text()}." * bool(finding.followers)), FAULT)


def opening(session: Session) -> Text | None:
    """What the first screen says of a schedule that breaks rules."""
    if not session.now.fault_counts.any():
        return None
    first = Text(printable(session.remarks[0]), FAULT) if session.remarks else mistake(session, 0)
    return Text.assemble("b goes to each mistake, the gravest first; B lists them.\n", first)


def all_mistakes(session: Session) -> Text:
    found = session.findings
    lines = [
        *map(plain, session.remarks),
        *finding_lines(found, session.scenario.step_h, MOST_MISTAKES_LISTED),
    ]
    return Text.from_markup("\n".join(lines) or "The schedule breaks no rule.", emoji=False)


def change(session: Session, made: Change) -> Text:
    noun, way = _money_words(session)
    amount = large_sum(way * made.cost, printable(session.scenario.currency), signed=True)
    text = Text.assemble(f"{printable(made.label)}. ", (f"{noun.title()} {amount}", "bold"))
    if abs(made.penalty) >= 0.005:
        text.append(f"\nOf that, penalties {large_sum(way * made.penalty, signed=True)}. ")
    else:
        text.append("\n")
    if made.gone_count:
        text.append(f"{counted(made.gone_count, 'violation')} gone. ", GOOD)
    if made.first_new is None:
        return text.append("No new violation.", GOOD)
    new = f"{made.new_count:,} new" if made.gone_count else counted(made.new_count, "new violation")
    text.append(
        f"{new} {'from' if made.new_count > 1 else 'in'} hour {hour_text(made.first_new.hour)}:\n", FAULT
    )
    first = made.first_new
    return text.append(f"{first.rule} at {printable(first.where)}: {first.reason}", FAULT)


def progress(session: Session, heard: Any) -> str:
    """The solver's phase, with its cost and bound once it has them."""
    noun, way = _money_words(session)
    figures = {f"{noun} from there on": heard.cost, "bound": heard.bound}
    known = [
        f"{name} {large_sum(way * value)}"
        for name, value in figures.items()
        if value is not None and np.isfinite(value)
    ]
    return ", ".join([heard.phase, *known])


def step_lines(session: Session) -> Iterator[str]:
    """A line a step, for a pipe or a file."""
    scenario, trajectory, totals = session.scenario, session.now.trajectory, session.now.totals
    (noun, way), digits = _money_words(session), max(len(session.hour(at)) for at in range(scenario.steps))
    so_far = np.cumsum(way * totals["cost"])
    for step in range(scenario.steps):
        when = f"hour {session.hour(step):>{digits}} {clock_text(scenario, step)}".rstrip()
        parts = [when, series_text(scenario, step)]
        for index, plant in enumerate(plant_readouts(scenario, trajectory.states, step)):
            head = f"head {plant.head_m:.2f} m" + f", range {plant.range}" * bool(plant.range)
            if net_head := _net_head(session, step, index):
                head += f" ({net_head})"
            parts.append(f"{plant.name} {session.plant_mw(step, index):+z7.1f} MW, {head}")
        levels = reservoir_readouts(scenario, trajectory.states, step)
        parts.append(", ".join(f"{reservoir.name} {reservoir.level_m:.2f} m" for reservoir in levels))
        parts.append(
            f"{noun} {money(way * totals['cost'][step])}, "
            f"so far {money(so_far[step], printable(scenario.currency))}"
        )
        parts += second.line_parts(session, step)
        yield " | ".join(
            [*parts, *(f"! {fault_text(session, fault)}" for fault in session.now.faults_in(step))]
        )
    if session.against is not None:
        yield second.totals(session)
