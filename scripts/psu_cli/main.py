"""The `psu` command. Its modules import anything heavy only when they run, so that help is quick."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from psu_cli.output import printable, stderr

# Each is the function of that name in the module of that name.
COMMANDS = ("solve", "validate", "benchmark", "step", "report", "study", "init")

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"psu-env {version('psu-env')}")
        raise typer.Exit


@app.callback()
def _psu(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Schedule pumped-storage hydro: solve a week, replay a schedule, or benchmark a policy."""


def _say(label: str, style: str, message: object) -> None:
    from rich.text import Text

    lines = "\n".join(printable(line) for line in str(message).split("\n"))
    stderr.print(Text.assemble((f"{label}: ", style), lines), soft_wrap=True)


def _reporting_input(command: Callable[..., Any]) -> Callable[..., Any]:
    """Turn bad input into one message and exit status 2, and each warning about input into one line."""

    @functools.wraps(command)
    def run(*arguments: Any, **keywords: Any) -> Any:
        from psu_env.errors import InputError, InputWarning

        show_other, said = warnings.showwarning, set()

        def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if not issubclass(category, InputWarning):
                show_other(message, category, *place)
            elif str(message) not in said:
                said.add(str(message))
                _say("warning", "yellow", message)

        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            try:
                return command(*arguments, **keywords)
            except InputError as error:
                _say("error", "bold red", error)
                raise typer.Exit(2) from None

    return run


for _name in COMMANDS:
    app.command(_name)(_reporting_input(getattr(importlib.import_module(f"psu_cli.{_name}"), _name)))


def main() -> None:
    app(prog_name="psu")


if __name__ == "__main__":
    main()
