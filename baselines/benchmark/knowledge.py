"""What a policy knew of later steps, in the words that every table, picture and file uses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_FORECASTS = {
    "given": "a forecast",
    "auction": "the auction's results",
    "persistence": "the last day repeated",
    "synthetic": "a synthetic forecast",
}


def what_was_known(
    protocol: Mapping[str, Any], lookahead_h: int | None = None, sees_future: bool = False
) -> str:
    """Such as "the true prices, 24 h ahead". By default the look-ahead is the benchmark's."""
    truth = "the true prices" if protocol["grid"] == "market" else "the true load"
    if sees_future:
        return f"{truth}, to the end"
    source = "a day-ahead forecast" if protocol["task"] else _FORECASTS.get(protocol["forecast"], truth)
    if protocol["forecast_error"]:
        source += f" with errors of {protocol['forecast_error']:.1%}"
    return f"{source}, {lookahead_h or protocol['lookahead_h']} h ahead"
