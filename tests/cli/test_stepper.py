import asyncio
import threading
from dataclasses import replace

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import build, plant, unit_type
from textual import events
from typer.testing import CliRunner
from view_cases import awkwardly_named, daily_cycle, free_ends, ruled_plant, taipower, with_request

from baselines.benchmark.regret import Against
from baselines.repair import Loading
from psu_cli.judging import Verdict
from psu_cli.main import app as psu
from psu_cli.stepper import views
from psu_cli.stepper.app import Stepper
from psu_cli.stepper.choices import StepChoices
from psu_cli.stepper.session import Session
from psu_env import Schedule, load_scenario, validate
from psu_env.files.schedule_file import read_schedule, write_schedule
from psu_env.plots.wording import large_sum
from psu_env.replay.rollout import replay


def screen(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


def drive(session, script, save_path=None, size=(80, 24)):
    """Run `script(app, press)`; `press` gives the screen after the keys."""

    async def run():
        app = Stepper(session, "week.csv", save_path, time_limit=3)
        async with app.run_test(size=size) as pilot:

            async def press(*keys):
                await pilot.press(*keys)
                await app.workers.wait_for_complete()
                await pilot.pause()
                return screen(app)

            press.pilot = pilot
            await script(app, press)

    asyncio.run(run())


def idle_session(scenario):
    return Session(scenario, Schedule.idle(scenario))


def test_the_first_screen_holds_the_worked_hour_at_80_by_24():
    async def script(app, press):
        text = await press()
        for part in ("Hour 0", "Sat 2016-07-09 00:00", "feasible", "746.60", "360.00", "386.60", "takuan2_4"):
            assert part in text
        assert "3.40 m below range 2" in text
        assert "gen 135.3-259.6, pump 264" in text
        assert "…" not in text
        assert "undo, redo" in await press("?")
        assert "Hour 0" in await press("right", "escape")

    drive(idle_session(taipower("commitment")), script)


def test_keys_move_and_jump():
    scenario = free_ends(taipower())
    session = Session(scenario, with_request(with_request(daily_cycle(scenario), 7, 5, 100), 30, 5, -100))
    ranges = validate(scenario, session.version.schedule).dataset["head_range"].values
    first_change = next(hour for hour in range(48) if (ranges[hour] != ranges[0]).any())

    async def script(app, press):
        steps = [("left", 0), ("right", 1), ("pagedown", 25), ("end", 47), ("right", 47), ("v", 7), ("v", 30)]
        for key, hour in [*steps, ("V", 7), ("home", 0), ("r", first_change)]:
            assert f"Hour {hour} of" in await press(key)
        assert "pump_power at mingtan_6" in await press("j", "3", "0", "enter")
        assert "is not an hour" in await press("j", "4", "8", "enter")
        assert app.step == 30
        await press.pilot.click("#strip", offset=(views.STRIP_LABEL_WIDTH + 37, 0))
        assert "Hour 24 of" in await press()

    drive(session, script)


def test_it_opens_on_the_gravest_mistake_and_goes_to_each():
    scenario = free_ends(taipower())
    schedule = with_request(with_request(Schedule.idle(scenario), 3, 0, -262), 30, 5, 1200)

    async def script(app, press):
        assert "Mistake 1 of 2: generation_range at mingtan_6, hour 30" in await press()
        assert "Hour 30 of" in await press("b") and app.unit == 5
        assert "Adjusted by 2 MW" in await press("b") and app.step == 3
        assert "2. pump_power at mingtan_1, hour 3 (2016-07-09 03:00)" in await press("B")

    drive(Session(scenario, schedule), script)


def test_a_total_that_is_not_met_stays_a_violation_until_it_is_edited():
    scenario = build([10] * 3)
    session = Session(scenario, Schedule.of_totals(scenario, [[0], [130], [0]]))
    session.edit(range(1), 0, 60)
    assert [fault.rule for fault in session.now.faults_in(1)] == ["plant_total"]
    assert session.edit_total(range(1, 2), 0, 100).gone_count == 1
    assert session.undo()[0].first_new.rule == "plant_total"


def test_totals_that_only_a_search_can_load_are_stepped_through_as_loaded():
    scenario = build([10] * 3, plants=[plant(unit_types=(unit_type(2, min_run_h=2),), initial_modes=(0, 0))])
    totals = Schedule.of_totals(scenario, [[100], [100], [100]])
    loaded = validate(scenario, Schedule.of(scenario, [[50, 50]] * 3))
    session = Session(
        scenario, totals, Verdict(loaded, Loading("searched", loaded, validate(scenario, totals)))
    )
    assert session.now.trajectory.requested_mw.tolist() == [[50, 50]] * 3


def test_an_edit_shows_its_cost_and_its_new_violation_and_can_be_undone():
    scenario = taipower()
    session, idle = idle_session(scenario), Schedule.idle(scenario)
    change = validate(scenario, with_request(idle, 1, 1, 200)).cost - validate(scenario, idle).cost

    async def script(app, press):
        text = await press("right", "down", "e", "2", "0", "0", "enter")
        assert f"Cost {large_sum(change, 'NTD', signed=True)}" in text
        assert "1 new violation in hour 47" in text and "…" not in text
        assert "end_volume at mingtan_lower: it ends at 6.649439" in text
        assert "no pump: mode" in text
        assert "is not a power" in await press("e", "n", "a", "n", "enter")
        assert "1 violation gone" in await press("end", "u")
        assert (app.step, session.unsaved, session.now.trajectory.cost) == (1, False, session.first_cost)
        assert "Nothing to undo" in await press("u")
        assert "unsaved" in await press("U")
        assert "-264.0" in await press("p")
        assert "259.6" in await press("g")

    drive(session, script)


def test_starting_a_second_pump_keeps_the_first_on_its_curve_and_shows_the_net_head():
    (hill,) = ruled_plant().plants
    kind = replace(hill.unit_types[0], pump_mw=(101, 100, 99), min_run_h=0)
    hill = replace(hill, unit_types=(kind,), waterway_loss_s2_m5=1e-3)
    session = idle_session(replace(ruled_plant(), plants=(hill,)))
    session.set_mode(range(1), 0, "pump")
    alone_mw = session.version.schedule.storage_mw[0, 0]
    assert session.set_mode(range(1), 1, "pump").new_count == 0
    first_mw, second_mw = session.version.schedule.storage_mw[0]
    assert first_mw == second_mw > alone_mw + 0.1

    async def script(app, press):
        # 505 m, and 0.001 s²/m⁵ at two pumps' 44.2 m³/s, and half of the step's rise
        assert "units see 506.9" in await press("home")

    drive(session, script)


def test_a_plants_total_is_set_for_a_span_of_quarter_hours_in_one_edit():
    scenario = ruled_plant()
    session = idle_session(replace(scenario, plants=(replace(scenario.plants[0], head_at="start"),)))

    async def script(app, press):
        text = await press("j", *"2.25", "enter", "m", *["right"] * 3)
        assert "covers hours 2.25-3" in text and "gen 50-60/70-100" in text and "range" not in text
        text = await press("a", *"150", "enter")
        assert "p, hours 2.25-3: 150 MW in all. Profit +" in text and "No new violation" in text
        assert session.now.trajectory.outcomes.totals["net_mw"][8:14] == pytest.approx([0, *[150] * 4, 0])
        assert "being off breaks min_run" in await press("left", "left")
        assert "min_run at p_1" in await press("o")
        assert "the nearest in hour 2.5 is 70" in await press("u", "a", *"68", "enter")
        await press("u", "u")
        assert not session.unsaved
        await press("m", "pagedown", "p")
        assert (session.version.schedule.storage_mw[:, 0] == -100).sum() == 95

    drive(session, script)


def test_repeats_of_a_violation_in_one_step_are_counted_apart():
    session = idle_session(build([10], plants=[plant(3, max_starts_per_day=1, initial_modes=(0, 0, 0))]))
    changes = [session.edit(range(1), unit, 100) for unit in range(3)] + [session.edit(range(1), 2, 0)]
    assert [(change.new_count, change.gone_count) for change in changes] == [(0, 0), (1, 0), (1, 0), (0, 1)]


def test_keys_typed_ahead_are_not_lost():
    session = idle_session(taipower())

    async def script(app, press):
        for key in [
            "j",
            "3",
            "5",
            "enter",
            "down",
            "e",
            "2",
            "9",
            "0",
            "left",
            "backspace",
            "1",
            "enter",
            "left",
        ]:
            app.post_message(events.Key(key, key if len(key) == 1 else None))
        await press.pilot.pause(0.1)
        assert "Hour 34 of" in await press()

    drive(session, script)
    assert session.version.schedule.storage_mw[35, 1] == 210


def test_saving_keeps_every_digit_and_asks_before_losing_anything(tmp_path):
    scenario, path = taipower("commitment"), tmp_path / "kept.csv"
    session = Session(scenario, daily_cycle(scenario))
    path.write_text("precious")

    async def script(app, press):
        assert "Quit without saving?" in await press("g", "q")
        assert "Replace it?" in await press("escape", "s", "enter")
        await press("n", "enter")
        assert path.read_text() == "precious"
        assert "unsaved" not in await press("s", "enter", "y", "enter")
        assert "priority list" in await press("t")

    drive(session, script, path)
    session.undo()
    saved = read_schedule(path, scenario)
    assert np.array_equal(saved.storage_mw, session.version.schedule.storage_mw)
    assert validate(scenario, saved).cost == session.now.trajectory.cost
    session.save(tmp_path / "week.html")
    assert "Not feasible" in (tmp_path / "week.html").read_text("utf-8")


def test_a_place_that_cannot_be_written_loses_nothing(tmp_path):
    (tmp_path / "file").touch()
    session = idle_session(taipower())

    async def script(app, press):
        text = await press("g", "s", "enter")
        assert "unsaved" in text
        assert "cannot be written" in " ".join(text.split())

    drive(session, script, tmp_path / "file" / "week.csv")


def test_the_optimiser_keeps_the_edit_and_mends_the_rest():
    session = idle_session(taipower("market", 12))

    async def script(app, press):
        assert "1 violation" in await press("right", "p")
        text = await press("f")
        assert "optimised from hour 2" in text
        assert "feasible" in text

    drive(session, script)
    assert session.version.schedule.storage_mw[:2].tolist() == [[0] * 10, [-264] + [0] * 9]
    assert session.now.trajectory.cost < session.first_cost


def test_finishing_joins_the_commitment_to_the_hours_already_played():
    session = idle_session(taipower("commitment", 8))
    before = session.now.trajectory
    result = session.solve_from(4, 2, threading.Event())
    session.finish_with(4, result.schedule)
    after = session.now.trajectory
    assert after.clean
    assert np.array_equal(after.delivered.thermal_on[:4], before.delivered.thermal_on[:4])
    assert after.cost < before.cost


def test_finishing_commits_the_fleet_to_follow_the_edited_hour():
    scenario = free_ends(taipower("commitment", 4))
    session = Session(scenario, replay(scenario, Schedule.idle(scenario)).delivered)
    for unit in range(10):
        session.edit(range(1, 2), unit, -264 if unit < 6 else -239)
    assert [fault.rule for fault in session.now.faults_in(1)] == ["balance"]
    edited_mw = session.version.schedule.storage_mw[:2]
    session.finish_with(2, session.solve_from(2, 4, threading.Event()).schedule)
    assert session.now.trajectory.clean
    assert np.array_equal(session.version.schedule.storage_mw[:2], edited_mw)


def test_a_failed_solve_leaves_the_edits(monkeypatch):
    session = idle_session(taipower())
    monkeypatch.setattr(session, "solve_from", lambda *_: 1 / 0)

    async def script(app, press):
        assert "The optimiser failed" in await press("g", "f")
        assert "undid" in await press("u")

    drive(session, script)


def test_names_stay_text():
    async def script(app, press):
        text = await press("up", *["down"] * 6, "e")
        assert "<script>_1" in text
        assert "MW for [red]_1" in text
        assert "generation_range at [red]_1" in await press("5", "enter", "right", "left")
        assert "generation_range at [red]_1" in await press("i")

    drive(idle_session(awkwardly_named(taipower())), script)


def test_a_small_screen_scrolls_to_the_chosen_unit():
    async def script(app, press):
        assert "ridge_4" not in await press()
        assert "ridge_4" in await press("down", "down", "down")
        assert "stays off: outage" in await press("up", "up", "j", "6", "0", "enter")

    drive(idle_session(load_scenario("merchant")), script, size=(80, 16))


@settings(max_examples=40)
@given(scenarios(), st.integers(0, 1000))
def test_what_a_unit_may_do_is_delivered_and_no_more_is(scenario, seed):
    schedule = replay(scenario, random_schedule(scenario, seed)).delivered
    session, hour, unit = Session(scenario, schedule), seed % scenario.steps, seed % len(scenario.unit_names)
    choices = StepChoices(session.now.trajectory, hour).of(unit)

    def stopped(power_mw):
        played = replay(scenario, with_request(schedule, hour, unit, power_mw), session.tables)
        own = scenario.plants[session.tables.units["plant"][unit]].name
        rules = [(event.rule, event.where) for event in played.events if event.step == hour]
        return bool(played.outcomes.totals["adjustments"][hour]) or ("connection", own) in rules

    for span in filter(None, (choices.generate, choices.pump)):
        assert stopped(span.least_mw) == stopped(span.most_mw) == bool(choices.barred or span.blocked)
        assert stopped(span.most_mw + 0.05 * np.sign(span.most_mw))
    for width in (20, 80, 200):
        assert {
            len(line) for line in views.strip(session, range(hour, hour + 1), width).plain.split("\n")
        } == {width}
    assert len(list(views.step_lines(session))) == scenario.steps


def test_without_a_terminal_it_prints_a_line_an_hour(tmp_path):
    write_schedule(with_request(Schedule.idle(taipower()), 3, 0, 20), tmp_path / "week.csv")
    result = CliRunner().invoke(psu, ["step", "--schedule", str(tmp_path / "week.csv")])
    lines = result.stdout.splitlines()
    assert (result.exit_code, len(lines)) == (1, 48)
    assert [hour for hour, line in enumerate(lines) if "! generation_range at mingtan_1" in line] == [3]


@pytest.mark.parametrize("grid", ["commitment", "merit-order", "market"])
def test_it_starts_from_a_policy(grid):
    result = CliRunner().invoke(psu, ["step", "--policy", "time-of-day", "--grid", grid, "--hours", "24"])
    assert len(result.stdout.splitlines()) == 24
    assert "mingtan -" in " ".join(result.stdout.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "idle", "--schedule", "week.csv"], "give one of them"),
        (["--policy", "treshold"], "threshold"),
        (["--seed", "3"], "--seed"),
        (["--forecast", "auction"], "--forecast"),
        (["--time-limit", "nan"], "--time-limit"),
    ],
)
def test_bad_options_get_a_message(arguments, message):
    result = CliRunner().invoke(psu, ["step", *arguments])
    assert result.exit_code == 2
    assert message in result.stderr


def test_beside_a_second_schedule_it_opens_at_the_greatest_loss_and_follows_edits():
    scenario = build((10, 50, 30))  # with a free end, every MWh that is not sold is lost
    best = replay(scenario, Schedule.of(scenario, np.full((3, 1), 100.0)))
    against = Against(
        "the optimum", best, "a forecast", np.array([[10, 45], [50, 33], [30, 0]]), ("", "", "Guard")
    )

    async def script(app, press):
        text = await press()
        assert "Hour 1" in text and "total 9,000" in text and "33.0/30.0" in text
        assert "Guard overrode the policy" in await press("l") and app.step == 2
        text = await press("g")
        assert "total 6,000" in text and "overrode" not in text
        assert "has no override" in await press("w")

    drive(Session(scenario, Schedule.idle(scenario), against=against), script)
