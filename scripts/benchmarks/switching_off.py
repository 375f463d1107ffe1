"""For the yardstick: see which of the search's operators gain anything in a solve, and switch one off."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from baselines.milp.search import loop
from baselines.milp.search.operator import Proposer


def operator_names() -> list[str]:
    return [operator.name for operator in loop.OPERATORS]


@contextmanager
def watched(without: str | None) -> Iterator[set[str]]:
    """Gives the names of the operators that improve an incumbent, or whose proposal is refined into one."""
    gainers: set[str] = set()
    proposed_by: dict[int, str] = {}  # for each search, the proposer whose turn it is

    def watching(operator: Any) -> Any:
        method = "propose" if issubclass(operator, Proposer) else "refine"

        def call(self: Any, *candidate: Any) -> Any:
            if method == "propose":
                proposed_by[id(self.shared)] = self.name
            found = yield from getattr(operator, method)(self, *candidate)
            if found is not None and found.rank < self.known.best.rank:
                gainers.update([self.name, proposed_by.get(id(self.shared), self.name)])
            return found

        return type(operator.__name__, (operator,), {method: call})

    with patch.object(loop, "OPERATORS", [watching(each) for each in loop.OPERATORS if each.name != without]):
        yield gainers
