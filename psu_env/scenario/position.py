"""A position: what the plants have already sold or bought, in some steps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from psu_env.scenario.fields import About, FloatArray
from psu_env.scenario.frozen import Frozen


@dataclass(frozen=True, eq=False)
class Sale(Frozen):
    """A plant's net power, or its reserve of one product, in some rows of the series.

    Rows past the end of the series are kept for a later plan. Where two sales share a row, the later counts.
    """

    name: Annotated[str, About("A plant's name, or PLANT.PRODUCT for reserve.")]
    rows: Annotated[FloatArray, About("The row of the series that each figure is for.")]
    mw: Annotated[FloatArray, About("What was sold; negative if it was bought.", "MW")]
    price: Annotated[
        FloatArray | None, About("What it was sold at. Default: the scenario's own price.", "money/MWh")
    ] = None

    def __post_init__(self) -> None:
        for name in ("rows", "mw", "price"):
            if isinstance(value := getattr(self, name), list | tuple | range):
                object.__setattr__(self, name, np.array(value))
        super().__post_init__()

    def take(self, which: Any) -> Sale:
        price = None if self.price is None else self.price[which]
        return Sale(self.name, self.rows[which], self.mw[which], price)


def sales_of(names: Iterable[str], first_row: int, mw: FloatArray, price: Any = np.nan) -> tuple[Sale, ...]:
    """From `mw` [row, name], with NaN where nothing is sold. A price of NaN is the scenario's own."""
    sales, price = [], np.broadcast_to(price, mw.shape)
    for name, its_mw, its_price in zip(names, mw.T, price.T, strict=True):
        whole = Sale(name, first_row + np.arange(len(mw), dtype=np.float64), its_mw, its_price)
        is_sold, is_priced = ~np.isnan(its_mw), ~np.isnan(its_price)
        sales += [replace(whole.take(is_sold & ~is_priced), price=None), whole.take(is_sold & is_priced)]
    return tuple(sale for sale in sales if len(sale.rows))


def by_row(sales: Iterable[Sale], name: str, blocks: Any) -> tuple[FloatArray, FloatArray]:
    """The MW and the price that are stated for a name in each row, and NaN elsewhere.

    `blocks` gives each row's block, counted from 0. A figure holds for the whole of its block, and so does
    its price, in the rows that have none of their own.
    """
    mw, block_price, price = np.full((3, len(blocks)), np.nan)
    for sale in sales:
        if sale.name == name:
            inside = sale.take(sale.rows < len(blocks))
            rows = inside.rows.astype(np.int64)
            mw[blocks[rows]] = inside.mw
            price[np.isin(blocks, blocks[rows])] = np.nan
            price[rows] = block_price[blocks[rows]] = np.nan if inside.price is None else inside.price
    return mw[blocks], np.where(np.isnan(price), block_price[blocks], price)


def on_rows(sales: Iterable[Sale], first_row: int, rows: int) -> tuple[Sale, ...]:
    """What falls in so many rows from `first_row` on, with its rows counted from there."""
    parts = (sale.take((sale.rows >= first_row) & (sale.rows < first_row + rows)) for sale in sales)
    return tuple(replace(part, rows=part.rows - first_row) for part in parts if len(part.rows))
