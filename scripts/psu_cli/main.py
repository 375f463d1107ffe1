"""The `psu` command. Its modules import anything heavy only when they run, so that help is quick."""

from __future__ import annotations

import importlib
from typing import Annotated

import typer

from psu_cli.endings import with_endings
from psu_cli.output import survive_code_pages

# Each is the function of that name in the module of that name.
COMMANDS = (
    "solve",
    "validate",
    "backtest",
    "compare",
    "benchmark",
    "step",
    "report",
    "study",
    "init",
    "describe",
)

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
    survive_code_pages()


for _name in COMMANDS:
    app.command(_name)(with_endings(getattr(importlib.import_module(f"psu_cli.{_name}"), _name)))


def main() -> None:
    app(prog_name="psu")


if __name__ == "__main__":
    main()
