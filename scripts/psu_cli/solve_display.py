"""What `psu solve` shows: its progress, then its summary."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from psu_cli.output import plain, stderr
from psu_cli.verdict import print_guide, print_values, print_verdict, say

if TYPE_CHECKING:
    from baselines.milp import Progress, Result

LOG_EVERY_S = 5.0  # without a terminal
ENDINGS = {
    "within_gap": "Reached the stopping gap",
    "time_limit": "Reached the time limit",
    "interrupted": "Interrupted",
}
BOUND_SOURCES = {
    "capacity": "the units' capacity alone",
    "priced": "prices on each hour",
    "milp": "the whole MILP",
}


@contextmanager
def live_progress(time_limit: float) -> Iterator[Callable[[Progress], None]]:
    """One line that changes in a terminal; elsewhere, a line every few seconds."""
    from psu_env.replay.summary import money

    def line(step: Progress) -> str:
        if not math.isfinite(step.cost):
            return "loading the solver (the first run compiles it, which takes about half a minute)"
        figures = f"cost {money(step.cost)}  bound {money(step.bound)}  gap {_percent(step.gap)}"
        return f"{step.seconds:3.0f}/{time_limit:g} s  {figures}  {step.phase}"

    if stderr.is_terminal:
        with stderr.status("loading the solver") as status:
            yield lambda step: status.update(line(step))
        return
    due_s = 0.0

    def log(step: Progress) -> None:
        nonlocal due_s
        if step.seconds >= due_s:
            stderr.print(line(step), soft_wrap=True)
            due_s = step.seconds + LOG_EVERY_S * math.isfinite(step.cost)

    yield log


def print_summary(result: Result, time_limit: float) -> None:
    from psu_env.replay.summary import counted, money

    scenario, currency = result.report.scenario, plain(result.report.scenario.currency)
    say(f"[bold]{plain(scenario.name)}[/]: {counted(scenario.hours, 'hour')}, {scenario.grid} grid")
    kept = "" if result.bound_with_kept_storage is None else ", with the storage kept,"
    exhausted = result.status == "time_limit" and result.seconds < 0.85 * time_limit
    ending = "Searched to the end" if exhausted else ENDINGS[result.status]
    say(f"{ending}{kept} after {result.seconds:.1f} s.\n")
    gaps = f"{_percent(result.gap)} of the cost, {_percent(result.gap_of_saving)} of the saving"
    rows = [
        ("cost with storage", result.cost, "negative is a profit" if result.cost < 0 else ""),
        ("  operating", result.report.operating_cost, ""),
        ("  penalties", result.report.penalty, ""),
        ("bound", result.bound, f"from {BOUND_SOURCES[result.bound_source]}"),
        ("gap", result.cost - result.bound, gaps),
    ]
    if result.bound_with_kept_storage is not None:
        rows.append(
            (
                "gap with storage kept",
                result.cost - result.bound_with_kept_storage,
                "what the fleet could still gain",
            )
        )
    if (without := result.cost_without_storage) is not None and result.saving is not None:
        share = f"{_percent(result.saving / without)} of that" if without > 0 else ""
        rows += [("cost without storage", without, ""), ("saving", result.saving, share)]
    width = max(len(money(amount)) for _, amount, _ in rows)
    for label, amount, remark in rows:
        say(f"  {label:<21} {money(amount):>{width}} {currency}  [dim]{remark}[/]".replace("  [dim][/]", ""))
    change_mwh = f"{result.dataset.attrs['stored_energy_change_mwh']:+z,.0f}"
    say(f"  {'stored energy change':<21} {change_mwh:>{width}} MWh")
    if result.saving_interval is not None:
        low, high = (money(amount) for amount in result.saving_interval)
        say(f"The best possible saving is proven to lie between {low} and {high} {currency}.")
    say()
    print_verdict(result.report, costs=False)
    print_values(result.dataset)
    print_guide(result.dataset)


def _percent(share: float | None) -> str:
    if share is None:
        return "n/a"
    return (
        f"{share:.0%}"
        if abs(share) >= 1
        else f"{100 * share:.3g}%"
        if abs(share) >= 1e-6
        else "0%"
        if share == 0
        else "<0.0001%"
    )
