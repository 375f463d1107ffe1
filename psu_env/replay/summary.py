"""A replay in a few words, shared by the terminal, the stepper and the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def hour_runs(hours: Sequence[float], most: int = 6, step_h: float = 1) -> str:
    """Rising hours as `3-5, 9, ...`, where a run is of steps that follow one another."""
    runs: list[list[float]] = []
    for hour in hours:
        if runs and hour < runs[-1][1] + 1.5 * step_h:
            runs[-1][1] = hour
        else:
            runs.append([hour, hour])
    shown = ["-".join(map(hour_text, dict.fromkeys(run))) for run in runs[:most]]
    return ", ".join(shown + ["..."] * (len(runs) > most))


def hour_text(hour: float) -> str:
    return f"{round(hour, 2):.10g}"


def clock_texts(time: pd.DatetimeIndex, form: str = "%a %Y-%m-%d %H:%M") -> list[str]:
    """Times on the local clock. One that the clocks repeat has its zone's short name: `02:00 CEST`."""
    texts = time.strftime(form).tolist()
    for at in repeated_times(time):
        texts[at] += f" {time[at].tzname()}"
    return texts


def repeated_times(time: pd.DatetimeIndex) -> list[int]:
    """The positions of the times that the local clock shows twice, as it goes back."""
    on_the_clock = time.tz_localize(None)
    return on_the_clock.tz_localize(time.tz, ambiguous="NaT").isna().nonzero()[0].tolist()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def money(amount: float, currency: str = "", signed: bool = False) -> str:
    """Whole units of money, or hundredths where the amount is small."""
    decimals = 2 if 0.005 <= abs(amount) < 1000 else 0
    return f"{amount:{'+' if signed else ''}z,.{decimals}f} {currency}".rstrip()


def money_per(currency: str, quantity: str) -> str:
    """The units of a price. A scenario on a user's prices may have no currency."""
    return f"{currency}/{quantity}" if currency else f"per {quantity}"


def printable(text: object) -> str:
    """Users' text with its control codes spelt out."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in str(text)
    )
