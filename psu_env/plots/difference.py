"""What is proven of the difference between two results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import xarray as xr

from psu_env.errors import InputError
from psu_env.plots.reading import is_market, number
from psu_env.plots.wording import between, large_sum

ROUNDING = 1e-7  # of the steps' absolute costs: how far a bound may be out


@dataclass(frozen=True)
class Difference:
    """The second result's cost less the first's.

    A solve stands for the best schedule of its problem, whose cost lies between its bound and its own. Any
    other result stands for itself. The difference of what they stand for lies from `low` to `high`.
    """

    found: float
    low: float
    high: float
    sign: int | None  # of that difference, where it is proven; 0 is no difference
    currency: str
    as_profit: bool

    @classmethod
    def of(cls, first: xr.Dataset, second: xr.Dataset, caller: str) -> Difference:
        currency, other = first.attrs["currency"], second.attrs["currency"]
        if currency != other:
            raise InputError(
                f"{caller}: one result is in {currency or 'no currency'}, the other in "
                f"{other or 'no currency'}; give two in the same currency"
            )
        costs = first.attrs["cost"], second.attrs["cost"]
        low, high = least_cost(second) - costs[0], costs[1] - least_cost(first)
        noise = ROUNDING * max(float(abs(one["cost"]).sum()) for one in (first, second))
        sign = 1 if low > noise else -1 if high < -noise else 0 if high - low <= noise else None
        return cls(costs[1] - costs[0], low, high, sign, currency, is_market(first) and is_market(second))

    def to_dict(self) -> dict[str, Any]:
        """In costs, so that a negative difference means that the second is the better."""
        figures = {"difference": self.found, "low": self.low, "high": self.high}
        return figures | {"sign": self.sign, "sign_proven": self.sign is not None, "currency": self.currency}

    def sentences(self, labels: tuple[str, str]) -> list[str]:
        """What was found, and then what is proven."""
        first, second = labels
        verb, way = ("earns", -1) if self.as_profit else ("costs", 1)
        size = (
            f"{large_sum(abs(self.found), self.currency)} {'more' if way * self.found > 0 else 'less'} than"
        )
        if self.sign == 0:
            return [f"{second} {verb} the same as {first}."]
        found = f"{second} {verb} {size if self.found else 'the same as'} {first}."
        if self.low == self.high:
            return [found]
        low, high = sorted((way * self.low, way * self.high))
        proven = f"Solved to the end, the difference would lie {between(low, high, self.currency)}"
        if self.sign is None:
            return [found, f"{proven}: its sign is not proven, so either may be the better."]
        return [found, f"{proven}: {second} is proven {'better' if self.sign < 0 else 'worse'}."]


def least_cost(dataset: xr.Dataset) -> float:
    """Of a solve, its best bound, under any restriction that it was given. Of any other, its own cost."""
    if "status" not in dataset.attrs:
        return float(dataset.attrs["cost"])
    bounds = [number(dataset, name) for name in ("bound", "restricted_bound")]
    return max((bound for bound in bounds if bound is not None), default=-float("inf"))
