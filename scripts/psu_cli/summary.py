"""The summary of a solve or a backtest: one screen or, with `--verbose`, its tables too."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.text import Text

from psu_cli.output import plain
from psu_cli.verdict import print_days, say, sum_lines, verdict_lines

if TYPE_CHECKING:
    import xarray as xr


SCREEN_COLUMNS = 80
MOST_LINES = 28  # two more say what was written


def check_one_form(as_json: bool, verbose: bool) -> None:
    from psu_env.errors import InputError

    if as_json and verbose:
        raise InputError("--verbose adds tables to the summary, which --json replaces; give one of them")


def print_summary(dataset: xr.Dataset, verbose: bool = False) -> None:
    from psu_env.report import accounts, digest, sentences
    from psu_env.report.changes import change_lines

    changes = change_lines(dataset.attrs["changes"]) if "changes" in dataset.attrs else []
    since = [
        line for sentence, steps in changes for line in (sentence, *(f"  {at}" for at in steps * verbose))
    ]
    sums = accounts.sums(dataset) if verbose else accounts.main_sums(dataset)
    # Each of these is left to --verbose if the screen has no room for it; the first goes first.
    advice = _plain(sentences.advice(dataset))
    plants = _plain(sentences.plants(dataset))
    since_last = ["", "[bold]Since the last plan[/]", *_plain(since)] if since else []
    blocks = [
        _plain([sentences.heading(dataset)]),
        [f"[bold]{plain(sentences.headline(dataset))}[/]", *_plain(sentences.known(dataset)), ""],
        [*sum_lines(dataset, sums), ""],
        plants,
        [*_plain(sentences.operations(dataset)), ""],
        verdict_lines(dataset) if verbose else verdict_lines(dataset, most_findings=1),
        _plain([*sentences.quality(dataset), *sentences.origin(dataset)]),
        advice,
        since_last,
        [] if verbose else ["[dim]--verbose adds the bound and the tables by day.[/]"],
    ]
    for optional in () if verbose else (advice, plants, since_last):
        if sum(_height(line) for block in blocks for line in block) > MOST_LINES:
            optional.clear()
    for block in blocks:
        for line in block:
            say(line)
    if verbose:
        tables = digest.money_by_day(dataset), digest.thresholds(dataset), digest.operating_guide(dataset)
        print_days(dataset, *tables)


def _plain(sentences: list[str]) -> list[str]:
    return [plain(sentence) for sentence in sentences]


def _height(markup: str) -> int:
    """The lines that it takes on a narrow screen."""
    return max(-(-Text.from_markup(markup, emoji=False).cell_len // SCREEN_COLUMNS), 1)
