"""A scenario has one currency. Nothing is ever converted, so inputs that name two are refused."""

from __future__ import annotations

import numpy as np

from psu_env.errors import InputError
from psu_env.files.scenario.draft import Draft
from psu_env.files.tables.units import currency_in
from psu_env.scenario import Scenario
from psu_env.scenario.fields import values_among


def with_currency(draft: Draft, option: str | None, has_other_prices: bool) -> Draft:
    """The draft in the currency that `--currency` or a series names, or else in its own.

    With no other prices, and none that name their currency, `--currency` is a new label for all of its money.
    """
    named = [
        (series.source, series.currency)
        for series in (draft.series, *draft.others.values())
        if series.currency
    ]
    names_its_money = bool(named) or has_other_prices
    if option:
        named.insert(0, ("--currency", option))
    if not named:
        return draft
    (source, currency), *others = named
    for other_source, other in others:
        if not _is_same_currency(other, currency):
            raise InputError(
                f"{other_source}: is in {other}, and {source} says {currency}; give all in one currency"
            )
    own = draft.fields["currency"]
    is_other_money = own and names_its_money and not _is_same_currency(own, currency)
    if is_other_money and (sums := _sums_of_money(draft)):
        raise InputError(
            f"{draft.source}: gives {', '.join(sums)} in {own}, and {source} says {currency}; give prices in "
            f'{own}, or a scenario file with those figures converted and currency = "{currency}"'
        )
    return draft.changed(currency=currency)


def _is_same_currency(one: str, other: str) -> bool:
    return (currency_in(one) or one.casefold()) == (currency_in(other) or other.casefold())


def _sums_of_money(draft: Draft) -> list[str]:
    """The keys whose figures are in the scenario's own currency."""
    keys = []
    for path, field, value in values_among(Scenario, draft.fields):
        series = draft.others.get(path)
        if field.is_money and (np.any(value) if series is None else series.currency is None):
            keys.append(f"the reserve's {field.key}" if path[0] == "reserve" else field.key)
    return list(dict.fromkeys(keys))
