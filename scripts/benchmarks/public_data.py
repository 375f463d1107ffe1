"""What the checks on public data share: their options, their solve and their verdict."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from baselines import milp
from psu_env import InputError, Scenario
from psu_env.files.markdown import table


@dataclass(frozen=True)
class Budget:
    """How long each solve may go on. An effort takes the place of the time limit."""

    time_limit: float | None = None
    effort: float | None = None
    gap: float = 0.0
    threads: int | None = None

    def solve(self, scenario: Scenario) -> milp.Result:
        time_limit = self.time_limit if self.effort is None else None
        result = milp.solve(
            scenario, time_limit, self.gap, effort=self.effort, threads=self.threads, without_storage=False
        )
        if result.fault is not None:
            raise RuntimeError(f"{scenario.name}: {result.fault}")
        return result

    def __str__(self) -> str:
        limit = f"{self.time_limit:g} s" if self.effort is None else f"an effort of {self.effort:g}"
        return f"Each solve stops at {limit}, or at a gap of {100 * self.gap:g}%."


def parser_of(description: str | None, time_limit: float | None, gap: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of public data; see docs/reference/data.md")
    parser.add_argument("--time-limit", type=float, default=time_limit, help="seconds for each solve")
    parser.add_argument("--effort", type=float, help="for each solve, in place of a time limit")
    parser.add_argument(
        "--gap", type=float, default=gap, help=f"stop a solve at this gap; {gap:g} by default"
    )
    parser.add_argument("--threads", type=int)
    return parser


def budget_of(arguments: argparse.Namespace) -> Budget:
    return Budget(arguments.time_limit, arguments.effort, arguments.gap, arguments.threads)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    print(f"\n{table(header, rows, labels)}\n", flush=True)


def finish(check: Callable[[], list[str]]) -> NoReturn:
    """Run a check, which returns what failed. The exit status is 1 if anything did, and 2 for bad input."""
    try:
        faults = check()
    except (InputError, FileNotFoundError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    print("\n".join(f"FAILED: {fault}" for fault in faults) or "Every check passed.")
    sys.exit(bool(faults))
