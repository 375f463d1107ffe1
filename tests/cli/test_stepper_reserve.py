"""Editing reserve products in the stepper."""

import asyncio

from round_numbers import with_products

from psu_cli.stepper import views
from psu_cli.stepper.app import Stepper
from psu_cli.stepper.session import Session
from psu_env import Schedule


def test_typed_reserve_fills_each_products_block_and_outlasts_an_edit(tmp_path):
    scenario = with_products([20.0] * 6)
    session = Session(scenario, Schedule.of(scenario, [[70.0]] * 6))

    async def type_reserve():
        async with Stepper(session, "plan", tmp_path / "saved.csv").run_test() as pilot:
            await pilot.press("right", "h", *["backspace"] * 3, *"25", "space", "7", "enter")

    asyncio.run(type_reserve())
    session.edit(range(1, 2), 0, 60.0)
    assert session.now.trajectory.delivered.reserve_mw.tolist() == [[25, 0], [25, 7], [25, 0], *[[0, 0]] * 3]
    assert "held up 25/40, down 7/10" in views.heading(session, 1, "plan").plain
