"""Which of a scenario file's sums of money still hold when other prices take the place of its series."""

from __future__ import annotations

from collections.abc import Sequence

from psu_env.files.scenario.spec import ScenarioSpec
from psu_env.files.tables.units import currency_in
from psu_env.messages import note
from psu_env.scenario import Penalties, Plant


def money_under_prices(
    source: str, spec: ScenarioSpec, plants: Sequence[Plant], stated: str | None
) -> tuple[str, Penalties]:
    """The currency and the penalties. `stated` is the currency of the prices, if anything names it."""
    awaits_prices = spec.grid.kind == "market" and spec.grid.prices is None
    penalties = Penalties(**dict(spec.penalties or {}))
    if not spec.currency or (is_same_currency(stated, spec.currency) if stated else awaits_prices):
        return stated or spec.currency, penalties
    kinds = [kind for plant in plants for kind in plant.unit_types]
    dropped = _named({"currency": not stated, "penalties": penalties != Penalties()})
    kept = _named(
        {
            "start costs": any(kind.pump_start_cost or kind.turbine_start_cost for kind in kinds),
            "pumping fees": any(plant.pump_fee_per_mwh for plant in plants),
            "end values": any(reservoir.end_value_per_mm3 for reservoir in spec.reservoirs),
            "reserve prices": spec.reserve is not None and bool(spec.reserve.price),
        }
    )
    done = [f"dropped its {dropped}"] * bool(dropped) + [f"kept its {kept} as they are"] * bool(kept)
    if done:
        fix = "convert its figures" if stated else f"give --currency, as {spec.currency} if they are in that"
        note(
            source,
            f"is in {spec.currency}, and the prices {f'are in {stated}' if stated else 'name no currency'}; "
            f"{', and '.join(done)}; {fix}",
        )
    return stated or "", Penalties()


def is_same_currency(one: str, other: str) -> bool:
    return (currency_in(one) or one) == (currency_in(other) or other)


def _named(things: dict[str, bool]) -> str:
    return " and ".join(name for name, is_there in things.items() if is_there)
