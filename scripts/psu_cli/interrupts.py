"""What Ctrl-C does. SIGTERM, which schedulers and containers send, always does the same."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

INTERRUPTED = 130  # the exit status
ECHO_S = 1.0  # a signal to a process and to its group arrives twice, and counts once


@contextmanager
def on_interrupt(handler: Callable[..., object]) -> Iterator[None]:
    """Inside the block, either signal calls `handler(number, frame)`."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def uninterrupted() -> AbstractContextManager[None]:
    """For the few seconds in which finished work is written and shown."""
    return on_interrupt(lambda *_: None)


@contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """The first signal sets the event, so that a search ends in good order. A later one ends the program."""
    stop, heard_at = threading.Event(), []

    def heard(number: int, _: object) -> None:
        heard_at.append(time.monotonic())
        stop.set()
        if heard_at[-1] - heard_at[0] > ECHO_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    with on_interrupt(heard):
        yield stop
