"""How every command ends: each kind of trouble is one message and one exit status."""

from __future__ import annotations

import errno
import functools
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import typer

from psu_cli.interrupts import INTERRUPTED, on_interrupt
from psu_cli.output import notes, tell

VIOLATIONS, BAD_INPUT, FAULT = 1, 2, 3
TRACEBACK_VARIABLE = "PSU_ENV_TRACEBACK"
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def with_endings(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def run(*arguments: Any, **keywords: Any) -> Any:
        from psu_env.files.atomic import inputs_protected

        try:
            with on_interrupt(signal.default_int_handler), _warnings_as_lines(), inputs_protected():
                return command(*arguments, **keywords)
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None
        except Exception as error:
            raise typer.Exit(_explain(error)) from None

    return run


def report_fault(what: str) -> None:
    tell("error", f"{what}\nThis is a fault in psu-env, not in your input. Please report it.")


def _explain(error: Exception) -> int:
    from psu_env.errors import InputError

    if isinstance(error, InputError):
        tell("error", error)
        return BAD_INPUT
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        tell("error", f"{error.filename or 'the output'}: cannot be written ({error.strerror}); make room")
        _drop_unwritten_output()
        return BAD_INPUT
    if os.environ.get(TRACEBACK_VARIABLE):
        traceback.print_exception(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}; set {TRACEBACK_VARIABLE}=1 for the traceback"
    report_fault(f"{type(error).__name__}: {error} ({where})")
    return FAULT


def _drop_unwritten_output() -> None:
    """Python would try it again at exit, and then change the exit status."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Each warning about input is one line, said once, and is kept in `notes`."""
    from psu_env.errors import InputWarning

    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *place)
        elif str(message) not in notes:
            notes.append(str(message))
            tell("warning", message)

    notes.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
