"""What earlier releases saved, brought up to today's format. Nothing else knows of older formats.

A saved scenario lacks the fields that were added since, and they take their defaults. A migration is needed
only where that would pose another problem than the one that was saved.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from psu_env.errors import InputError

SAVED_FORMAT = 2  # of scenarios as JSON, of results and of their summaries; 0.2.0 wrote 1

Fields = dict[str, Any]


def check_format(saved_format: int) -> None:
    if saved_format > SAVED_FORMAT:
        raise InputError(f"has format {saved_format}, and this release reads {SAVED_FORMAT}; upgrade psu-env")


def migrated(part: type, fields: Fields, saved_format: int) -> Fields:
    """The saved fields of a scenario, or of one of its parts, as this release would have saved them."""
    for version in range(saved_format, SAVED_FORMAT):
        for migrates, migration in _TO_NEXT_FORMAT[version]:
            if migrates is part:
                fields = migration(fields)
    return fields


# By the format that they start from: a part's class, and a function from its old fields to its new ones.
# Inner parts are migrated and built first.
_TO_NEXT_FORMAT: dict[int, list[tuple[type, Callable[[Fields], Fields]]]] = {
    1: [],
}
