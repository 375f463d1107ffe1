"""What a replay has earned from reserve."""

from __future__ import annotations

from psu_env.replay.rollout import Trajectory


def reserve_income(played: Trajectory) -> dict[str, float]:
    """By product and, under "spinning", from the spinning reserve."""
    scenario, totals = played.scenario, played.outcomes.totals
    rows = slice(scenario.start_row, scenario.start_row + len(totals))
    by_column = (played.tables.offers["price"][rows] * played.states.held_mw[1:]).sum(axis=0)
    by_product = by_column.reshape(len(scenario.plants), len(scenario.products)).sum(axis=0).tolist()
    income = {product.name: amount for product, amount in zip(scenario.products, by_product, strict=True)}
    if scenario.spinning_reserve is not None:
        income["spinning"] = float(played.tables.rows["reserve_price"][rows] @ totals["reserve_mw"])
    return income
