"""Progress on standard error: a line for one solve, and bars for many cases."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from psu_cli.output import stderr

if TYPE_CHECKING:
    from baselines.milp import Progress

LOG_EVERY_S = 5.0  # without a terminal


@contextmanager
def progress_line(first: str) -> Iterator[Callable[[str, bool], None]]:
    """Yields a function that shows a line: in place in a terminal, and elsewhere every few seconds.

    A line that is given with True is always shown.
    """
    if stderr.is_terminal:
        with stderr.status(first) as status:
            yield lambda line, _: status.update(line)
        return
    due = 0.0

    def log(line: str, always: bool) -> None:
        nonlocal due
        if always or time.monotonic() >= due:
            stderr.print(line, soft_wrap=True)
            due = time.monotonic() + LOG_EVERY_S

    yield log


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of a phase, its cases done and all its cases. In a log, each tenth is a line."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bars = Progress(
        *columns, console=stderr, transient=True, redirect_stdout=False, disable=not stderr.is_terminal
    )
    phases = {}

    def show(phase: str, done: int, total: int) -> None:
        if phase not in phases:
            phases[phase] = bars.add_task(phase, total=total)
        bars.update(phases[phase], completed=done)
        if not stderr.is_terminal and (done % max(total // 10, 1) == 0 or done == total):
            stderr.print(f"{phase}: {done} of {total}")

    with bars:
        yield show


@contextmanager
def live_progress(
    time_limit: float | None, effort: float | None, market: bool
) -> Iterator[Callable[[Progress], None]]:
    from baselines.milp.parameters import TIME_LIMIT_S
    from psu_env.plots.wording import large_sum, percent

    noun, way = ("profit", -1) if market else ("cost", 1)
    limit = "" if time_limit is None and effort else f"/{time_limit or TIME_LIMIT_S:g}"

    costs: list[float] = []  # the starting one, and then that of the first schedule found

    def update(now: Progress) -> None:
        if math.isfinite(now.cost):
            if is_news := len(costs) < 2 and now.cost not in costs:
                costs.append(now.cost)
            figures = f"{noun} {large_sum(way * now.cost)}"
            if math.isfinite(now.bound):
                figures += f"  at best {large_sum(way * now.bound)}"
                if now.gap is not None and now.gap < 1:  # as a share of idle plants' profit it says nothing
                    figures += f"  gap {percent(now.gap)}"
            show(f"{now.seconds:3.0f}{limit} s  {figures}", is_news)

    with progress_line("loading the solver") as show:
        yield update
