"""The stepper's screen and keys."""

from __future__ import annotations

import asyncio
import gc
import math
import os
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from rich.text import Text
from textual import events
from textual.app import App, ComposeResult
from textual.binding import BindingType
from textual.containers import Horizontal, VerticalScroll

from psu_cli.stepper import second, views
from psu_cli.stepper.choices import StepChoices
from psu_cli.stepper.finishing import Finish
from psu_cli.stepper.prompt import Prompt
from psu_cli.stepper.session import Change, Session, next_of
from psu_cli.stepper.widgets import KEYS, Page, Pane
from psu_env.core.layout import MW_TOLERANCE
from psu_env.errors import InputError
from psu_env.plots.wording import large_sum
from psu_env.replay.summary import printable
from psu_env.scenario.limits import MAGNITUDE

_CHANGING = ("edit", "edit_total", "edit_reserve", "set_mode", "history", "priority_list", "finish")
_AS_NEAR = "No change: the units are as near to that total as they can be."
_SECOND_KEYS = "l goes to the next greatest loss, w to an override; i shows the forecast."
_FOOTER = "←→ move  e edit  a plant  m span  u undo  f finish  s save  q quit  ? help"


class Stepper(App[None]):
    CSS_PATH = "stepper.tcss"
    AUTO_FOCUS = None
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [
        ("right,space", "move(1)"),
        ("left", "move(-1)"),
        ("pagedown,right_square_bracket", "move_days(1)"),
        ("pageup,left_square_bracket", "move_days(-1)"),
        ("home", "go(0)"),
        ("end", "go(-1)"),
        ("j", "jump"),
        ("v", "seek('violation', 1)"),
        ("V", "seek('violation', -1)"),
        ("b", "next_mistake"),
        ("B", "list_mistakes"),
        ("r", "seek('change of range', 1)"),
        ("R", "seek('change of range', -1)"),
        ("w", "seek('override', 1)"),
        ("W", "seek('override', -1)"),
        ("l", "seek_loss(1)"),
        ("L", "seek_loss(-1)"),
        ("down", "choose(1)"),
        ("up", "choose(-1)"),
        ("enter,e", "edit"),
        ("a", "edit_total"),
        ("h", "edit_reserve"),
        ("m", "mark"),
        ("g", "set_mode('generate')"),
        ("p", "set_mode('pump')"),
        ("o,0", "set_mode('off')"),
        ("u,ctrl+z", "history('undo')"),
        ("U,ctrl+y", "history('redo')"),
        ("t", "priority_list"),
        ("f", "finish"),
        ("i", "in_full"),
        ("question_mark", "help"),
        ("s", "save"),
        ("escape", "cancel"),
        ("q,ctrl+c", "quit"),
    ]

    def __init__(self, session: Session, source: str, save_path: Path, time_limit: float = 20) -> None:
        super().__init__()
        self.session, self.step, self.unit = session, session.worst_step or 0, 0
        # Shown in place of the step's violations, until the step changes.
        self.notice: Text | None = views.opening(session)
        if session.against is not None and self.notice is None:
            self.notice = Text(f"{second.totals(session)}\n{_SECOND_KEYS}")
        self._mistake = -1  # the position of the finding that was last visited
        self.saved: list[Path] = []
        self.faults: list[str] = []  # of psu-env's own, met by the optimiser
        self._mark: int | None = None  # the other end of the span that an edit covers
        self._source, self._save_path, self._time_limit = source, save_path, time_limit
        self._prompt: Prompt | None = None
        self._stop_solver: threading.Event | None = None
        self._first_row = 0

    @property
    def chosen(self) -> range:
        """The steps that an edit changes."""
        first, last = sorted((self.step, self.step if self._mark is None else self._mark))
        return range(first, last + 1)

    @property
    def _plant(self) -> int:
        return int(self.session.tables.units["plant"][self.unit])

    def compose(self) -> ComposeResult:
        yield Pane(lambda *_: views.heading(self.session, self.step, self._source), "heading")
        if self.session.against is not None:
            yield Pane(lambda *_: second.beside(self.session, self.step), "second")
        with Horizontal(id="middle"):
            yield Pane(self._unit_rows, "units")
            with VerticalScroll(id="side", can_focus=False):
                yield Pane(lambda width, _: views.water(self.session, self.step, width), "water")
        yield Pane(lambda width, _: views.strip(self.session, self.chosen, width), "strip")
        yield Pane(lambda *_: self.notice or self._message(), "message")
        yield Pane(lambda width, _: self._prompt.line(width) if self._prompt else Text(_FOOTER), "keys")

    def on_mount(self) -> None:
        gc.freeze()  # sweeping the libraries' objects would now and then hold up a key
        self.query_one("#water").styles.height = self._water_lines(len(self.session.scenario.plants))
        if self.session.against is not None:
            self.query_one("#second").styles.height = second.height(self.session)
            self.query_one("#strip").styles.height = 6

    def _water_lines(self, plants: int) -> int:
        return 2 + len(self.session.scenario.reservoirs) + views.LINES_A_PLANT * plants

    def _message(self) -> Text:
        lines = [views.faults(self.session, self.step)]
        if self._mark is not None:
            lines.insert(
                0, Text(f"The next edit covers {self.session.when(self.chosen)}. m or escape drops that.")
            )
        if self.session.scenario.has_time_rules:
            charges = StepChoices(self.session.now.trajectory, self.step).of(self.unit).charges
            name = printable(self.session.scenario.unit_names[self.unit])
            lines.append(Text(charges and f"* {name}: {charges}.", views.QUIET))
        return Text("\n").join(line for line in lines if line)

    def on_unmount(self) -> None:
        gc.unfreeze()
        if self._stop_solver is not None:
            self._stop_solver.set()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if self._prompt is not None or len(self.screen_stack) > 1:
            return action in ("cancel", "quit")
        if action in ("choose", "edit", "edit_total", "set_mode") and not self.session.scenario.plants:
            return False
        return not (self._stop_solver is not None and action in _CHANGING)

    def _unit_rows(self, width: int, height: int) -> Text:
        """Only the rows in view, since each one asks the simulator what its unit may do."""
        names, trajectory = self.session.scenario.unit_names, self.session.now.trajectory
        rows = max(height - 1, 1)
        self._first_row = first = max(
            min(self._first_row, self.unit, len(names) - rows), self.unit - rows + 1, 0
        )
        name_width = max(4, min(max((Text(name).cell_len for name in names), default=0), max(width - 44, 12)))
        shown = f"  ({self.unit + 1} of {len(names)})" if len(names) > rows else ""
        lines = [Text(f"{'unit':<{name_width}} mode     MW may do, MW{shown}", "bold")]
        choices = StepChoices(trajectory, self.step)
        for unit in range(first, min(first + rows, len(names))):
            power_mw = trajectory.outcomes.units["power_mw"][self.step, unit]
            broken = abs(power_mw - trajectory.requested_mw[self.step, unit]) > MW_TOLERANCE
            lines.append(views.unit_row(names[unit], power_mw, broken, choices.of(unit).text, name_width))
            if unit == self.unit:
                lines[-1].truncate(width, pad=True)
                lines[-1].stylize("bold underline on #404040")
        return Text("\n").join(lines)

    def _show(self, notice: Text | str | None = None) -> None:
        if notice is None and self._stop_solver is not None:
            notice = self.notice  # the optimiser's progress stays while the user moves about
        self.notice = Text(notice) if isinstance(notice, str) else notice
        for pane in self.screen_stack[0].query(Pane):
            pane.refresh()

    def _report(self, change: Change | None, otherwise: str) -> None:
        self._mark = None
        self._mistake = -1
        self._show(otherwise if change is None else views.change(self.session, change))

    def _ask(self, question: str, on_answer: Callable[[str], None], default: str = "") -> None:
        self._prompt = Prompt(question, on_answer, default)
        self._show(self.notice)

    def _confirm(self, question: str, then: Callable[[], None]) -> None:
        self._ask(f"{question} (y/n)", lambda answer: then() if answer.lower() in ("y", "yes") else None)

    def on_key(self, event: events.Key) -> None:
        if (prompt := self._prompt) is None:
            return
        event.prevent_default()
        if event.key in ("enter", "escape", "ctrl+c"):
            self._prompt = None
        elif event.is_printable:
            prompt.type(event.character or "")
        else:
            prompt.press(event.key)
        self.query_one("#keys").refresh()
        if event.key == "enter" and prompt.answer.strip():
            try:
                prompt.on_answer(prompt.answer.strip())
            except InputError as error:
                self._show(Text(printable(error), views.FAULT))

    def on_paste(self, event: events.Paste) -> None:
        if self._prompt is not None:
            self._prompt.type(event.text)
            self._show(self.notice)

    def on_pane_clicked(self, event: Pane.Clicked) -> None:
        if self._prompt is not None:
            return
        if event.pane.id == "strip":
            starts = views.strip_columns(self.session.scenario.steps, event.pane.size.width)
            self.action_go(int(starts[max(event.x - views.STRIP_LABEL_WIDTH, 0)]))
        elif event.pane.id == "units" and event.y > 0:
            self.action_choose(self._first_row + event.y - 1 - self.unit)

    def on_pane_scrolled(self, event: Pane.Scrolled) -> None:
        if self._prompt is None:
            self.action_choose(event.rows)

    def action_go(self, step: int) -> None:
        self.step = step % self.session.scenario.steps
        self._show()

    def action_move(self, steps: int) -> None:
        self.action_go(min(max(self.step + steps, 0), self.session.scenario.steps - 1))

    def action_move_days(self, days: int) -> None:
        self.action_move(days * self.session.scenario.to_steps(24))

    def action_jump(self) -> None:
        scenario = self.session.scenario
        last = self.session.hour(scenario.steps - 1)

        def jump(answer: str) -> None:
            hour = _number(answer)
            if not 0 <= hour <= float(last):
                raise InputError(f"{answer!r} is not an hour; give a number from 0 to {last}")
            self.action_go(round(hour / scenario.step_h))

        self._ask(f"Go to hour (0-{last}):", jump)

    def action_seek(self, what: str, direction: int) -> None:
        steps = {
            "violation": self.session.now.violation_steps,
            "change of range": self.session.now.range_change_steps,
            "override": filter(self.session.override, range(self.session.scenario.steps)),
        }
        step = next_of(steps[what], self.step, direction)
        if step is None:
            self._show(f"The schedule has no {what}.")
        else:
            self.action_go(step)

    def action_next_mistake(self) -> None:
        if not (found := self.session.findings):
            self._show("The schedule breaks no rule.")
            return
        self._mistake = (self._mistake + 1) % len(found)
        lead, units = found[self._mistake].lead, self.session.scenario.unit_names
        self.step = lead.step
        if lead.where in units:
            self.action_choose(units.index(lead.where) - self.unit)
        self._show(views.mistake(self.session, self._mistake))

    def action_list_mistakes(self) -> None:
        self.push_screen(Page("What broke", views.all_mistakes(self.session)))

    def action_seek_loss(self, direction: int) -> None:
        """To the next smaller loss, or greater one. From a step that loses nothing, to the worst."""
        steps = self.session.losing_steps
        if not steps:
            self._show("No step loses against a second schedule.")
        else:
            self.action_go(
                steps[(steps.index(self.step) + direction) % len(steps) if self.step in steps else 0]
            )

    def action_choose(self, rows: int) -> None:
        self.unit = max(min(self.unit + rows, len(self.session.scenario.unit_names) - 1), 0)
        side = self.query_one("#side")
        side.scroll_to(y=self._water_lines(self._plant + 1) - side.size.height, animate=False)
        self._show(self.notice)

    def action_mark(self) -> None:
        self._mark = self.step if self._mark is None else None
        self._show()

    def action_edit(self) -> None:
        now_mw = float(self.session.now.trajectory.requested_mw[self.step, self.unit])
        edit = partial(self.session.edit, self.chosen, self.unit)
        self._ask_power("MW", self.session.scenario.unit_names[self.unit], now_mw, edit)

    def action_edit_total(self) -> None:
        now_mw = round(self.session.plant_mw(self.step, self._plant), 6)
        edit = partial(self.session.edit_total, self.chosen, self._plant)
        self._ask_power("Total MW", self.session.scenario.plants[self._plant].name, now_mw, edit, _AS_NEAR)

    def action_edit_reserve(self) -> None:
        scenario = self.session.scenario
        if not scenario.reserve_names:
            self._show("The scenario has no reserve products.")
            return
        products = printable(", ".join(product.name for product in scenario.products))
        edit = partial(self.session.edit_reserve, self.chosen, self._plant)

        def answered(answer: str) -> None:
            reserve_mw = [_number(word) for word in answer.replace(", ", " ").split()]
            if len(reserve_mw) != len(scenario.products) or not all(
                0 <= mw <= MAGNITUDE for mw in reserve_mw
            ):
                raise InputError(f"give MW for each of {products}, with spaces between; not {answer!r}")
            self._report(edit(reserve_mw), "No change.")

        now = " ".join(f"{mw:.10g}" for mw in self.session.held_mw(self.step, self._plant))
        self._ask(f"MW to hold of {views.fitted(products, 36).plain.rstrip()}:", answered, now)

    def _ask_power(
        self,
        what: str,
        name: str,
        now_mw: float,
        edit: Callable[[float], Change | None],
        same: str = "No change.",
    ) -> None:
        def answered(answer: str) -> None:
            if not abs(power_mw := _number(answer)) <= MAGNITUDE:
                raise InputError(f"{answer!r} is not a power; give MW such as 200.5, negative to pump, or 0")
            self._report(edit(power_mw), same)

        name = views.fitted(printable(name), 24).plain.rstrip()
        self._ask(f"{what} for {name} (negative pumps):", answered, repr(now_mw).removesuffix(".0"))

    def action_set_mode(self, mode: str) -> None:
        if mode != "off" and not getattr(
            StepChoices(self.session.now.trajectory, self.step).of(self.unit), mode
        ):
            self._show(f"This unit cannot {mode}.")
        else:
            self._report(self.session.set_mode(self.chosen, self.unit, mode), "No change.")

    def action_history(self, way: str) -> None:
        change, self.step = getattr(self.session, way)() or (None, self.step)
        self._report(change, f"Nothing to {way}.")

    def action_priority_list(self) -> None:
        if self.session.scenario.grid != "commitment":
            self._show("This grid has no commitment.")
        elif self.session.uses_priority_list:
            self._show("A priority list already commits the thermal units.")
        else:
            self._show(views.change(self.session, self.session.use_priority_list(self.step)))

    def action_help(self) -> None:
        self.push_screen(Page("Keys", Text(KEYS)))

    def action_in_full(self) -> None:
        parts = [self.notice, self._message() or Text("No violation here.")]
        if self.session.scenario.plants:
            may = StepChoices(self.session.now.trajectory, self.step).of(self.unit).text
            parts.append(Text(f"{printable(self.session.scenario.unit_names[self.unit])} may do: {may}"))
        if self.session.against is not None:
            parts += [Text(second.totals(self.session)), Text(second.whole_forecast(self.session, self.step))]
        self.push_screen(
            Page(f"Hour {self.session.hour(self.step)}", Text("\n\n").join(part for part in parts if part))
        )

    def action_save(self) -> None:
        def save(path: Path) -> None:
            self.session.save(path)
            self._save_path = path
            self.saved += [path] * (path not in self.saved)
            self._show(f"Saved {printable(path)}")

        def check(answer: str) -> None:
            path = Path(os.path.expanduser(answer))
            if os.path.exists(path) and path not in self.saved:
                self._confirm("That file exists. Replace it?", lambda: save(path))
            else:
                save(path)

        self._ask("Save as (.csv, .html for the report, .png):", check, str(self._save_path))

    def action_cancel(self) -> None:
        if self._stop_solver is not None:
            self._stop_solver.set()
        else:
            self._mark = None
            self._show()

    async def action_quit(self) -> None:
        if len(self.screen_stack) > 1:
            await self.pop_screen()
        if self.session.unsaved:
            self._confirm("Quit without saving?", self.exit)
        else:
            self.exit()

    def action_finish(self) -> None:
        step = self.session.first_free_step(self.step)
        if step == self.session.scenario.steps:
            self._show("Nothing is left after what you edited.")
            return
        self._stop_solver = stop = threading.Event()
        began = time.monotonic()
        heard: list[Any] = []

        def tick() -> None:
            clock = f"{time.monotonic() - began:.0f} of {self._time_limit:g} s"
            state = "Stopping." if stop.is_set() else "Escape stops it and keeps the best so far."
            found = views.progress(self.session, heard[-1]) if heard else ""
            self._show(f"Optimising from hour {self.session.hour(step)}: {clock}. {state}\n{found}")

        async def finish() -> None:
            timer = self.set_interval(0.5, tick)
            try:
                result = await asyncio.to_thread(
                    self.session.solve_from, step, self._time_limit, stop, heard.append
                )
                self._finished(step, result)
            except Exception as error:  # the user's edits must outlive a failed solve
                if not isinstance(error, InputError):
                    self.faults.append(f"{type(error).__name__}: {error}")
                self._show(
                    Text(f"The optimiser failed, and nothing changed: {printable(error)}", views.FAULT)
                )
            finally:
                timer.stop()
                self._stop_solver = None

        tick()
        self.run_worker(finish())

    def _finished(self, step: int, result: Finish) -> None:
        change = self.session.finish_with(step, result.schedule)
        text = (
            Text("The optimiser found nothing better.")
            if change is None
            else views.change(self.session, change)
        )
        proven = large_sum(result.gap, printable(self.session.scenario.currency), rounding=math.ceil)
        text.append(f"\nNo schedule from hour {self.session.hour(step)} on gains more than another {proven}.")
        if result.fault:
            self.faults.append(result.fault)
            text.append(f"\nA fault in psu-env: {result.fault}", views.FAULT)
        self._show(text)


def _number(answer: str) -> float:
    try:
        return float(answer.replace("−", "-"))
    except ValueError:
        return math.nan
