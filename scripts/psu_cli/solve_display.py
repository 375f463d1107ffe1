"""The line that shows a solve's progress."""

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
