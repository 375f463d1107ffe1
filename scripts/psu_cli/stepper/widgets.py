"""The stepper's own widgets and screens."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import VerticalScroll
from textual.message import Message
from textual.screen import ModalScreen
from textual.widget import Widget
from textual.widgets import Static

KEYS = """\
left right     a step back or forward      pgup pgdn or [ ]   a day
home end       the first or last step      j                  jump to an hour
v V            next or previous violation  r R                change of range
b B            go to each mistake, the gravest first; list them all
l L            next smaller, greater loss  w W                wrapper's override
up down        choose a unit               enter or e         type its MW
g p o          generate at most, pump, off u U                undo, redo
a              type the total MW of its plant, to share among all the units
h              type the reserve that its plant holds in this block
m              mark this step: the next edit covers all from here to there
f              the optimiser finishes from this step (after it, if you have
               edited it); escape stops it early and keeps its best
t              let a priority list commit the thermal units, in every step
i              the message and every violation of this step, in full
s              save the schedule; or its report (.html) or picture (.png)
q              quit

MW is what was delivered; pumping is negative. ! marks a broken rule.
"May do" takes the other units as they are. A / skips a forbidden zone, and
a * marks what breaks a rule on time. "mode" means that the plant is running
the other way; "water" and "connection", that a limit would be passed.
Levels, heads and the day's starts are those at the start of the step. The
figure in brackets after the total is its change since the start. Click the
strip to go there."""


class Pane(Widget):
    """Text that is made for the pane's size when it is drawn, so that a change needs no new layout."""

    class Clicked(Message):
        def __init__(self, pane: Pane, x: int, y: int) -> None:
            super().__init__()
            self.pane, self.x, self.y = pane, x, y

    class Scrolled(Message):
        def __init__(self, rows: int) -> None:
            super().__init__()
            self.rows = rows

    ALLOW_SELECT = False

    def __init__(self, make: Callable[[int, int], Text], name: str) -> None:
        super().__init__(id=name)
        self._make = make

    def render(self) -> Text:
        return self._make(self.size.width, self.size.height)

    def on_click(self, event: events.Click) -> None:
        self.post_message(self.Clicked(self, event.x, event.y))

    def on_mouse_scroll_down(self) -> None:
        if self.id == "units":
            self.post_message(self.Scrolled(1))

    def on_mouse_scroll_up(self) -> None:
        if self.id == "units":
            self.post_message(self.Scrolled(-1))


class Page(ModalScreen[None]):
    """A page of text over the stepper."""

    BINDINGS: ClassVar[list[BindingType]] = [("escape,q,question_mark,i,enter", "dismiss")]

    def __init__(self, title: str, text: Text) -> None:
        super().__init__()
        self._title, self._text = title, text

    def compose(self) -> ComposeResult:
        with VerticalScroll() as box:
            box.border_title, box.border_subtitle = self._title, "escape closes"
            yield Static(self._text)
