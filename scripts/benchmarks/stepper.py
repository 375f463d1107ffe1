"""How long the stepper takes from a key to the finished screen, for an edit and for a plain move.

    python scripts/benchmarks/stepper.py [--load FILE] [--hours N]

The program runs headless at 80x24. A time runs from posting the key to having every line of the next screen.
"""

from __future__ import annotations

import argparse
import asyncio
import time
from pathlib import Path

import numpy as np
from textual import events

import psu_env
from psu_cli.stepper.app import Stepper
from psu_cli.stepper.session import Session


async def key_to_screen_ms(app: Stepper, key: str) -> float:
    before, began = (app.step, app.session.version), time.perf_counter()
    app.post_message(events.Key(key, key if len(key) == 1 else None))
    while (app.step, app.session.version) == before:
        await asyncio.sleep(0)
    for pane in app.query("Pane"):
        pane.render_lines(pane.size.region)
    return 1000 * (time.perf_counter() - began)


async def measure(session: Session, edits: int) -> tuple[list[float], list[float]]:
    app = Stepper(session, "benchmark", Path("schedule.csv"))
    edit_ms: list[float] = []
    move_ms: list[float] = []
    async with app.run_test(size=(80, 24)) as pilot:
        for index in range(min(edits, session.scenario.steps - 1)):
            for key, times_ms in (("gp"[index % 2], edit_ms), ("right", move_ms)):
                await pilot.pause()
                times_ms.append(await key_to_screen_ms(app, key))
    return edit_ms, move_ms


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--load", help="a load series; the built-in week by default")
    parser.add_argument("--hours", type=int)
    parser.add_argument("--edits", type=int, default=40)
    arguments = parser.parse_args()
    print(f"{'grid':<28}{'edit, median':>13}{'worst':>10}{'move':>10}{'edit/move':>11}")
    for label, grid in (
        ("merit-order", "merit-order"),
        ("commitment, given", "commitment"),
        ("commitment, priority list", "commitment"),
    ):
        scenario = psu_env.load_scenario("taipower", grid=grid, load=arguments.load, hours=arguments.hours)
        schedule = psu_env.Schedule.idle(scenario)
        if "given" in label:
            schedule = psu_env.validate(scenario, schedule).delivered
        edit_ms, move_ms = asyncio.run(measure(Session(scenario, schedule), arguments.edits))
        edit, move = np.median(edit_ms), np.median(move_ms)
        print(f"{label:<28}{edit:10.1f} ms{max(edit_ms):7.1f} ms{move:7.1f} ms{edit / move:11.1f}")


if __name__ == "__main__":
    main()
