"""The options that settle what a file alone cannot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

from psu_env.errors import InputError
from psu_env.messages import quoted, suggestion
from psu_env.scenario import STEPS_MIN
from psu_env.scenario.zones import zone_name

_DATE_ORDERS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_CHOICES = {
    "date_order": _DATE_ORDERS | {order: order for order in _DATE_ORDERS.values()},
    "decimal": {"point": ".", ".": ".", "comma": ",", ",": ","},
    "time_label": {"start": "start", "end": "end"},
}
# These options point inside one file. Beside each is what to do to a file for which it cannot be given.
OPTIONS_OF_ONE_FILE = {
    "column": "leave one such column in the file",
    "sheet": "save that sheet as a file of its own",
    "where": "leave the rows of one in the file",
    "unit": "correct the unit in its header",
    "time_label": "add start or end to that column's header",
    "header_row": "remove what stands above its header",
}
OF_A_SERIES = ("column", "unit", "time_label", "timezone", "fill", "date_order")


@dataclass(frozen=True)
class ReadOptions:
    """As flags, `date_order`, `decimal` and `encoding` are for every file, so they only settle a doubt."""

    column: str | None = None
    sheet: str | None = None
    where: str | None = None
    unit: str | None = None
    time_label: str | None = None
    header_row: int | None = None
    timezone: str | None = None
    fill: bool = False
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    step_min: int | None = None  # that a series is brought to; with None, prices keep their own
    # How the user gives the options of this one file, if at all, and the keys that were given for it.
    given_by: Literal["flags", "keys"] | None = "flags"
    keys: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) is not None:
                if str(given).lower() not in choices:
                    fix = suggestion(
                        str(given), [choice for choice in choices if choice.isalpha() or "-" in choice]
                    )
                    raise InputError(f"{self.name_of(name)}: {quoted(given)} is unknown; {fix}")
                object.__setattr__(self, name, choices[given.lower()])
        if self.header_row is not None and (type(self.header_row) is not int or self.header_row < 1):
            raise InputError(
                f"{self.name_of('header_row')} is {quoted(self.header_row)}; give a line's number, from 1"
            )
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
        """Without the options that point inside one file."""
        cleared: dict[str, Any] = dict.fromkeys(OPTIONS_OF_ONE_FILE)
        return replace(self, **cleared, given_by=None, keys=())

    def name_of(self, option: str) -> str:
        """An option as the user gives it for this file."""
        if self.given_by == "keys":
            return f"the key {option}"
        return "--series-unit" if option == "unit" else "--" + option.replace("_", "-")

    def advice(self, option: str, value: str) -> str:
        """How to give one of the `OPTIONS_OF_ONE_FILE`, as in `give --column one of 'a', 'b'`."""
        if self.given_by is None:
            return OPTIONS_OF_ONE_FILE[option]
        place = f', as in {{ file = "…", {option} = … }}' if self.given_by == "keys" else ""
        return f"give {self.name_of(option)} {value}{place}"

    def refuse(self, source: str, reason: str, *options: str) -> None:
        """Refuse any of these options that was given for this one file, which cannot honour it."""
        for option in options:
            if option in self.keys or (option in OPTIONS_OF_ONE_FILE and getattr(self, option) is not None):
                raise InputError(f"{source}: {reason}; leave out {self.name_of(option)}")
