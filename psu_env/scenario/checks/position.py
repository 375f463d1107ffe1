"""The rules of a position."""

from __future__ import annotations

import numpy as np

from psu_env.messages import quoted, suggestion
from psu_env.scenario import limits
from psu_env.scenario.checks.values import Mistakes, within
from psu_env.scenario.contents import ScenarioContents
from psu_env.scenario.position import Sale


def position_mistakes(scenario: ScenarioContents) -> Mistakes:
    names = scenario.sale_names
    for sale in scenario.position:
        if sale.name not in names:
            fix = suggestion(sale.name, names)
            yield f"{quoted(sale.name)} is sold, and there is no such plant or reserve product; {fix}"
        else:
            yield from within(f"sale of {quoted(sale.name)}", _sale_mistakes(scenario, sale))


def _sale_mistakes(scenario: ScenarioContents, sale: Sale) -> Mistakes:
    arrays = [sale.rows, sale.mw, *([] if sale.price is None else [sale.price])]
    if not all(isinstance(each, np.ndarray) and each.shape == (np.size(sale.rows),) for each in arrays):
        yield "give rows, mw and any price as arrays of one length"
    elif not all((np.abs(each) <= limits.MAGNITUDE).all() for each in arrays):
        yield f"give finite figures, none above {limits.MAGNITUDE:g}"
    elif (sale.rows < 0).any() or (sale.rows % 1).any() or len(np.unique(sale.rows)) < len(sale.rows):
        yield "give each row once, as a whole number from 0"
    elif sale.name in scenario.reserve_names:
        yield from _reserve_mistakes(scenario, sale)


def _reserve_mistakes(scenario: ScenarioContents, sale: Sale) -> Mistakes:
    column = scenario.reserve_names.index(sale.name)
    most_mw = scenario.max_reserve_mw[column]
    inside = sale.take(sale.rows < len(scenario.series))
    rows = inside.rows.astype(np.int64)
    block_mw = scenario.sold_as(sale.name, [sale])[0][rows]
    if (is_outside := (sale.mw < 0) | (sale.mw > most_mw)).any():
        yield f"{sale.mw[is_outside][0]:g} MW cannot be held; give 0 to {most_mw:g}, or raise max_mw"
    elif (differs := block_mw != inside.mw).any():
        at = int(np.argmax(differs))
        yield (
            f"the block at hour {scenario.to_hours(rows[at] - scenario.start_row):g} has both "
            f"{inside.mw[at]:g} and {block_mw[at]:g} MW; give one figure for a block"
        )
