"""The options that settle what a file alone cannot."""

from __future__ import annotations

from dataclasses import dataclass, replace

from psu_env.errors import InputError
from psu_env.messages import quoted, suggestion
from psu_env.scenario import STEPS_MIN
from psu_env.scenario.zones import zone_name

_DATE_ORDERS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_DATE_ORDERS |= {order: order for order in _DATE_ORDERS.values()}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """`date_order`, `decimal` and `encoding` count only where the file itself leaves a doubt."""

    column: str | None = None
    sheet: str | None = None
    where: str | None = None
    unit: str | None = None
    timezone: str | None = None
    fill: bool = False
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    step_min: int | None = None  # that a series is brought to; None is an hour

    def __post_init__(self) -> None:
        for name, choices in (("date_order", _DATE_ORDERS), ("decimal", _DECIMALS)):
            if (given := getattr(self, name)) is not None:
                if str(given).lower() not in choices:
                    words = [choice for choice in choices if len(choice) > 3]
                    option = "--" + name.replace("_", "-")
                    raise InputError(f"{option}: {quoted(given)} is unknown; {suggestion(str(given), words)}")
                object.__setattr__(self, name, choices[given.lower()])
        if self.step_min is not None:
            if self.step_min not in STEPS_MIN:
                raise InputError(f"--step is {quoted(self.step_min)}; give 5, 10, 15, 20, 30 or 60 minutes")
            object.__setattr__(self, "step_min", int(self.step_min))
        if self.timezone is not None:
            object.__setattr__(self, "timezone", zone_name(str(self.timezone)))
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                fix = "use a name such as cp1252, big5 or utf-16"
                raise InputError(f"--encoding: {quoted(self.encoding)} is unknown; {fix}") from None

    def for_other_files(self) -> ReadOptions:
        """Without the options that point inside the load or price file."""
        return replace(self, column=None, sheet=None, where=None, unit=None)
