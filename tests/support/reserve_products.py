"""Reserve products for the random scenarios. Only a market has them."""

from dataclasses import replace

from variations import pick

from psu_env import Reserve, ReserveProduct

PRODUCT_FEATURES = ("products", "block_under_way")


def with_products(scenario, features, rng):
    if "products" not in features or scenario.grid != "market":
        return scenario
    unit_mw, typical_price = scenario.ratings_mw.max(), abs(scenario.series).mean()

    def product(index):
        prices = typical_price * rng.uniform(-0.1, 0.8, len(scenario.series)).clip(min=0)
        return ReserveProduct(
            name=f"product{index}",
            direction=pick(rng, ("up", "down", "both")),
            max_mw=float(unit_mw * pick(rng, (0.1, 0.3, 0.3, 2.0))),
            price=pick(rng, (float(prices.max()), prices, prices)),
            block_h=pick(rng, (None, 2 * scenario.step_h, 2 * scenario.step_h, 3 * scenario.step_h)),
            duration_h=scenario.step_h * pick(rng, (0.5, 1.0, 1.0, 4.0)),
        )

    products = tuple(product(index) for index in range(pick(rng, (1, 2, 3, 3))))
    plants = scenario.plants
    if "block_under_way" in features:
        held_mw = tuple(pick(rng, (None, 0.0, 0.1 * unit_mw)) for _ in products)
        plants = (replace(plants[0], initial_reserve_mw=held_mw), *plants[1:])
    return replace(scenario, plants=plants, reserve=replace(scenario.reserve or Reserve(), products=products))
