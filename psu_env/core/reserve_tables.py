"""The tables of reserve products."""

from __future__ import annotations

import numpy as np

from psu_env.core import layout
from psu_env.core.layout import Rows, Rows2D, blank_records, records
from psu_env.scenario import Scenario


def product_table(scenario: Scenario) -> Rows[layout.ProductRecord]:
    products = scenario.products
    spinning_h = 1.0 if scenario.reserve is None else scenario.reserve.duration_h
    order = np.argsort([product.duration_h for product in products], kind="stable")
    rows = [
        {
            "max_mw": product.max_mw,
            "duration": product.duration_h / spinning_h,
            "reaches_up": product.reaches_up,
            "reaches_down": product.reaches_down,
            "shortest_first": which,
        }
        for product, which in zip(products, order, strict=True)
    ]
    return records(layout.PRODUCT, rows)


def offer_table(scenario: Scenario) -> Rows2D[layout.OfferRecord]:
    offers = blank_records(layout.OFFER, len(scenario.series), len(scenario.reserve_names))
    for index, product in enumerate(scenario.products):
        columns = slice(index, None, len(scenario.products))
        starts_block = scenario.series_starts_block(product)
        by_block_mw = np.fmax.reduceat(scenario.sold_reserve_mw[:, columns], np.flatnonzero(starts_block))
        offers["sold_mw"][:, columns] = by_block_mw[starts_block.cumsum() - 1]
        offers["price"][:, columns] = np.reshape(product.price * scenario.step_h, (-1, 1))
        offers["starts_block"][:, columns] = starts_block[:, None]
    for column, name in enumerate(scenario.reserve_names):
        sold_price = scenario.sold_as(name)[1] * scenario.step_h
        np.copyto(offers["price"][:, column], sold_price, where=~np.isnan(sold_price))
    return offers
