"""Sums, shares and times, to a precision that a reader can take in."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from psu_env.messages import quoted
from psu_env.replay.summary import counted, hour_text, money


def large_sum(
    amount: float, currency: str = "", signed: bool = False, rounding: Callable[[float], int] = round
) -> str:
    """From a million up, four digits or more: `4.971 million`. Round a proven limit outwards."""
    if not math.isfinite(amount):
        return "unknown"
    if abs(amount) < 1e6:
        unit = 0.01 if abs(amount) < 1000 else 1
        return money(rounding(round(amount / unit, 4)) * unit, currency, signed)
    decimals = 3 if abs(amount) < 1e7 else 2
    millions = rounding(round(amount / 10 ** (6 - decimals), 6)) / 10**decimals
    return f"{millions:{'+' * signed},.{decimals}f} million {currency}".rstrip()


def between(low: float, high: float, currency: str = "") -> str:
    """A proven interval."""
    return (
        f"between {large_sum(low, rounding=math.floor)} and {large_sum(high, currency, rounding=math.ceil)}"
    )


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return "n/a"
    if 0 < abs(share) < 1e-6:
        return "<0.0001%"
    return f"{share:.0%}" if abs(share) >= 1 else f"{100 * share:z.3g}%"


def window_text(hours: float, step_min: int) -> str:
    length = counted(int(hours), "hour") if hours == int(hours) else f"{hour_text(hours)} hours"
    return length if step_min == 60 else f"{length} in {step_min}-minute steps"


def step_noun(step_min: int) -> str:
    return "hour" if step_min == 60 else "step"


_KNOWN = {
    "typical": "The plans knew only the past, and estimated later {series} from it.",
    "persistence": "The plans knew only the past, and took its last day to repeat.",
    "synthetic": "The plans knew a synthetic forecast: the true {series} with made-up errors.",
    "noisy": "The plans knew the true {series} to their horizon, with made-up noise.",
    "given": "The plans knew the forecast that was given.",
    "auction": "The plans knew the next day's true {series}. That is a ceiling: no {who} knows so much.",
    "perfect": "The plans knew the true {series} to their horizon, which no {who} does.",
}


def what_was_known(attrs: Mapping[str, Any]) -> str:
    """For a backtest's result; empty for any other."""
    if "plans" not in attrs or "forecast" not in attrs:
        return ""
    name, is_market = attrs["forecast"], attrs["grid"] == "market"
    known = f"The plans knew the forecast {quoted(name)}."
    if name in _KNOWN:
        words = {"series": "prices", "who": "trader"} if is_market else {"series": "loads", "who": "operator"}
        known = _KNOWN[name].format(**words)
    if not is_market:
        return known
    hour, minute = divmod(round(60 * attrs["gate"]), 60)
    return f"{known} Each day was sold at {hour:02d}:{minute:02d} on the day before."
