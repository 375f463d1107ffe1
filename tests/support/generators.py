"""Small random scenarios and schedules, for property tests. A seed always gives the same one.

Reservoirs hold only a few hours of their plants' flow and head edges lie within reach, so that limits and
ranges bind in a short window.
"""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from positions import POSITION_FEATURES, with_position
from reserve_products import PRODUCT_FEATURES, with_products
from thermal_ramps import RAMP_FEATURES, with_ramps
from variations import NET_HEAD_FEATURES, RULE_FEATURES, pick, varied, with_net_head

from psu_env import (
    Outage,
    Penalties,
    Plant,
    Reserve,
    Reservoir,
    Scenario,
    Schedule,
    Target,
    ThermalUnit,
    UnitType,
)
from psu_env.scenario import GRID_KINDS, MM3_PER_M3S_HOUR

BASIC_FEATURES = (
    "cascade",
    "shared_reservoir",
    "parallel_plants",
    "three_plants",
    "rivers",
    "level_curves",
    "narrow_limits",
    "start_at_limit",
    "start_on_edge",
    "odd_prices",  # zero and negative
    "mixed_modes",
    "thermal_history",
    "must_run",
    "imbalance",
    "unavailable_units",
    "fixed_range",
    "points",
    "penalties",
    "window",
)
PLANNING_FEATURES = (
    "targets",
    "end_value",
    "reserve",
    "standby",
    "storage_outages",
    "thermal_outages",
    "start_costs",
    "initial_modes",
    "variable_speed",
    "unit_types",
    "routing",
)
FEATURES = BASIC_FEATURES + PLANNING_FEATURES
ALL_FEATURES = (
    FEATURES + RULE_FEATURES + NET_HEAD_FEATURES + PRODUCT_FEATURES + POSITION_FEATURES + RAMP_FEATURES
)
_CHANCES = {"fixed_range": 0.1, "points": 0.15, "unavailable_units": 0.15, "imbalance": 0.15, "standby": 0.15}
_NEEDS = {"routing": "rivers", "standby": "reserve", "initial_modes": "start_costs"}
_NEEDS |= dict.fromkeys(NET_HEAD_FEATURES, "smooth") | {
    "deviation_price": "position",
    "block_under_way": "products",
}


def random_scenario(seed, *, grid=None, tiny=False, features=ALL_FEATURES, always=(), hours=None):
    """A scenario that has each of `features` by chance, and every one of `always`. Its name lists them.

    It has 4 to 12 steps and up to three units in a plant. A `tiny` one has 2 or 3 steps, two thermal units,
    and one unit in a plant (or two, in a plant that is alone or has two types).
    """
    assert set(features) | set(always) <= set(ALL_FEATURES), "no such feature"
    rng = np.random.default_rng(seed)
    drawn = {name for name in FEATURES if rng.random() < _CHANCES.get(name, 0.3)}
    rule_rng = np.random.default_rng([seed, 1])
    drawn |= {name for name in RULE_FEATURES if rule_rng.random() < 0.25}
    head_rng = np.random.default_rng([seed, 2])
    if "smooth" in drawn & set(features) | set(always):
        drawn |= {name for name in NET_HEAD_FEATURES if head_rng.random() < 0.6}
    product_rng = np.random.default_rng([seed, 3])
    if product_rng.random() < 0.25:
        drawn |= {"products", "block_under_way"} if product_rng.random() < 0.3 else {"products"}
    position_rng = np.random.default_rng([seed, 4])
    drawn |= {name for name in POSITION_FEATURES if position_rng.random() < 0.12}
    ramp_rng = np.random.default_rng([seed, 5])
    drawn |= {name for name in RAMP_FEATURES if ramp_rng.random() < 0.3}
    chosen = drawn & set(features) | set(always)
    chosen |= {_NEEDS[name] for name in chosen & set(_NEEDS)}
    some_grid, some_hours = pick(rng, GRID_KINDS), int(rng.integers(2, 4) if tiny else rng.integers(4, 13))
    name = " ".join([f"seed {seed}", *sorted(chosen)])[:200]
    plain = _Generator(rng, chosen, tiny, grid or some_grid, hours or some_hours).scenario(name)
    scenario = with_net_head(varied(plain, chosen, rule_rng), chosen, head_rng)
    scenario = with_ramps(scenario, chosen, ramp_rng)
    return with_position(with_products(scenario, chosen, product_rng), chosen, position_rng)


def scenarios(**options):
    """A Hypothesis strategy over `random_scenario`, with its keywords."""
    return st.integers(0, 2**32 - 1).map(lambda seed: random_scenario(seed, **options))


def random_schedule(scenario, seed, commit=True):
    """Requests that need not keep any rule: off, full power either way, or anything up to past the rating."""
    rng = np.random.default_rng(seed)
    shape = (scenario.steps, len(scenario.unit_names))
    share = np.where(rng.random(shape) < 0.5, rng.integers(-1, 2, shape), rng.uniform(-1.1, 1.1, shape))
    together = rng.random((scenario.steps, 1)) < 0.5
    share = np.where(together, np.abs(share) * rng.choice([-1, 1], (scenario.steps, 1)), share)
    thermal_on = rng.random((scenario.steps, len(scenario.thermal_names))) < 0.75
    shape = (scenario.steps, len(scenario.reserve_names))
    reserve_mw = rng.uniform(-0.5, 1.2, shape).clip(min=0) * scenario.max_reserve_mw
    return Schedule.of(scenario, share * scenario.ratings_mw, thermal_on if commit else None, reserve_mw)


def _floats(values):
    return tuple(float(value) for value in values)


class _Generator:
    def __init__(self, rng, features, tiny, grid, hours):
        self.rng, self.features, self.tiny, self.grid, self.hours = rng, features, tiny, grid, hours
        self.start_row = self.whole(1, 5) if "window" in features else 0
        self.rows = hours + 2 * self.start_row

    def whole(self, least, most):
        return int(self.rng.integers(least, most + 1))

    def number(self, least, most, digits=3):
        return round(float(self.rng.uniform(least, most)), digits)

    def some(self, feature, count):
        """Which of `count` things have a feature: at least one if the scenario has it."""
        marks = self.rng.random(count) < 0.5
        marks[self.rng.integers(count)] = True
        return (marks & (feature in self.features)).tolist()

    def scenario(self, name):
        links = self.links()
        reservoirs = self.reservoirs(1 + max(lower for _, lower in links))
        plants = self.plants([(reservoirs[upper], reservoirs[lower]) for upper, lower in links])
        fleet = () if self.grid == "market" else self.fleet()
        midnight = np.datetime64("2030-01-07T00", "s")
        time = midnight + (24 - self.whole(1, self.hours) + np.arange(self.rows)) * np.timedelta64(1, "h")
        scenario = Scenario(
            name=name,
            currency="EUR",
            reservoirs=reservoirs,
            plants=plants,
            grid=self.grid,
            series=self.prices() if self.grid == "market" else self.load_mw(fleet),
            hours=self.hours,
            start_row=self.start_row,
            fleet=fleet,
            series_time=time if "window" in self.features else None,
            reserve=self.reserve(),
            outages=self.outages(plants, fleet),
        )
        return self.with_options(self.with_targets(scenario))

    def links(self):
        """(upper, lower) for each plant. Reservoirs are numbered downhill."""
        kinds = [kind for kind in ("cascade", "shared_reservoir", "parallel_plants") if kind in self.features]
        while "three_plants" in self.features and len(kinds) < 2:
            kinds.append(pick(self.rng, ("cascade", "shared_reservoir")))
        links = [(0, 1)]
        for kind in kinds[:2]:
            new = 1 + max(lower for _, lower in links)
            shared = (0, pick(self.rng, (2, new)) if links[-1] == (1, 2) else new)  # (0, 2) closes a loop
            links.append({"cascade": (new - 1, new), "shared_reservoir": shared}.get(kind, links[-1]))
        return links

    def reservoirs(self, count):
        made = []
        features = ("level_curves", "narrow_limits", "start_at_limit", "rivers", "end_value")
        marks = zip(*(self.some(feature, count) for feature in features), strict=True)
        for index, (curved, narrow, at_limit, river, valued) in enumerate(marks):
            size_mm3 = self.number(0.2, 1.2) * (pick(self.rng, (1, 1, 10)) if index == 0 else 1)
            steps = self.rng.uniform(0.3, 1.0, (2, self.whole(2, 4) if curved else 1))
            shares = np.hstack([np.zeros((2, 1)), steps.cumsum(axis=1) / steps.sum(axis=1, keepdims=True)])
            volume_mm3 = _floats((size_mm3 * shares[0]).round(4))
            low_mm3, high_mm3 = (0.1 * size_mm3, 0.85 * size_mm3) if narrow else (0.0, volume_mm3[-1])
            initial_mm3 = pick(self.rng, (low_mm3, high_mm3)) if at_limit else self.number(low_mm3, high_mm3)
            end = pick(self.rng, ("free", "free", "initial", "initial", self.number(low_mm3, high_mm3)))
            made.append(
                Reservoir(
                    name=f"lake{index}",
                    volume_mm3=volume_mm3,
                    level_m=_floats((300 * (count - index) + self.number(5, 30) * shares[1]).round(2)),
                    initial_mm3=min(max(initial_mm3, low_mm3), high_mm3),
                    end="free"
                    if valued
                    else end
                    if isinstance(end, str)
                    else min(max(end, low_mm3), high_mm3),
                    min_mm3=low_mm3,
                    max_mm3=high_mm3,
                    end_tolerance_mm3=pick(self.rng, (0.0, 0.002 * size_mm3, 0.002 * size_mm3, 0.05)),
                    inflow_m3s=self.river_m3s(size_mm3) if river else 0.0,
                    outflow_m3s=self.river_m3s(size_mm3) if river else 0.0,
                    end_value_per_mm3=self.number(-1e4, 6e4) if valued else 0.0,
                )
            )
        for index, routed in enumerate(self.some("routing", count - 1)):
            if routed:
                spill_to, outflow_to = (f"lake{self.whole(index + 1, count - 1)}" for _ in range(2))
                made[index] = replace(
                    made[index],
                    inflow_m3s=self.river_m3s(made[index].max_mm3),
                    outflow_m3s=self.river_m3s(made[index].max_mm3),
                    spill_to=spill_to,
                    outflow_to=pick(self.rng, (outflow_to, outflow_to, None)),
                )
        return tuple(made)

    def river_m3s(self, size_mm3):
        """None, a constant or a series, at times enough to fill or drain the reservoir within the window."""
        most_m3s = pick(self.rng, (0.3, 3)) * min(size_mm3, 1.5) / self.hours / MM3_PER_M3S_HOUR
        series = self.rng.uniform(-0.3 * most_m3s, most_m3s, self.rows).clip(0).round(2)
        return pick(self.rng, (0.0, self.number(0, most_m3s), series, series))

    def plants(self, pairs):
        made = []
        features = (
            "unit_types",
            "start_on_edge",
            "mixed_modes",
            "unavailable_units",
            "standby",
            "initial_modes",
        )
        marks = zip(*(self.some(feature, len(pairs)) for feature in features), strict=True)
        for (upper, lower), (two_types, on_edge, mixed, fewer, standby, modes) in zip(
            pairs, marks, strict=True
        ):
            head_m = float(upper.level_at(upper.initial_mm3) - lower.level_at(lower.initial_mm3))
            offsets_m = self.rng.choice(np.arange(-6.05, 6, 0.7), pick(self.rng, (0, 1, 1, 2, 2)), False)
            edges_m = sorted([*(head_m + offsets_m[on_edge:]).round(2), *[head_m] * on_edge])
            most_units = (2 if len(pairs) == 1 else 1) if self.tiny else 3
            counts = [1, self.whole(1, max(most_units - 1, 1))] if two_types else [self.whole(1, most_units)]
            units, m3_per_mwh = sum(counts), self.number(700, 1400)
            speeds = self.some("variable_speed", len(counts))
            made.append(
                Plant(
                    name=f"plant{len(made)}",
                    upper=upper.name,
                    lower=lower.name,
                    head_edges_m=_floats(edges_m),
                    unit_types=tuple(
                        self.unit_type(count, len(edges_m) + 1, m3_per_mwh, variable)
                        for count, variable in zip(counts, speeds, strict=True)
                    ),
                    mixed_modes=mixed,
                    available_units=self.whole(0, units - 1) if fewer else None,
                    standby_units=1 if standby else 0,
                    initial_modes=tuple(self.whole(-1, 1) for _ in range(units)) if modes else None,
                )
            )
        return tuple(made)

    def unit_type(self, count, ranges, m3_per_mwh, variable_speed):
        """No point of a curve uses less than `m3_per_mwh`, and no pump lifts as much."""
        shape = pick(self.rng, ("convex", "concave", "ragged", "ragged", "one point"))
        points = 1 if shape == "one point" else self.whole(2, 3 if self.tiny else 4)
        rating_mw, least_share = self.number(40, 100), self.number(0.2, 0.7)
        power_mw, discharge_m3s = [], []
        for index in range(ranges):
            top_mw = rating_mw * (1 + 0.05 * index + self.number(-0.04, 0.04))
            mw = (top_mw * np.linspace(1, least_share, points)[::-1]).round(2)
            slopes = self.rng.uniform(0.6, 1.4, points - 1)
            slopes = {"convex": np.sort(slopes), "concave": np.sort(slopes)[::-1]}.get(shape, slopes)
            flow = mw[0] * self.number(1, 1.2) + np.append(0, (slopes * np.diff(mw)).cumsum())
            flow *= self.number(1.01, 1.08) * m3_per_mwh / 3600 / (flow / mw).min()
            power_mw.append(_floats(mw))
            discharge_m3s.append(_floats(flow.round(3)))
        pump_mw = tuple(self.number(0.85 * rating_mw, 1.1 * rating_mw, 1) for _ in range(ranges))
        starts = "start_costs" in self.features
        return UnitType(
            count=count,
            discharge_m3s=tuple(discharge_m3s),
            power_mw=tuple(power_mw),
            pump_mw=pump_mw,
            pump_m3_per_mwh=tuple(self.number(0.75, 0.95) * m3_per_mwh for _ in range(ranges)),
            pump_min_mw=tuple(self.number(0.4 * mw, 0.9 * mw) for mw in pump_mw) if variable_speed else None,
            pump_start_cost=self.number(0, 600) if starts else 0.0,
            turbine_start_cost=self.number(0, 600) if starts else 0.0,
        )

    def fleet(self):
        count, made = 2 if self.tiny else self.whole(2, 4), []
        marks = zip(self.some("thermal_history", count), self.some("odd_prices", count), strict=True)
        for index, (history, odd) in enumerate(marks):
            steps, price = self.whole(1, 3), 15 * 6 ** (index / (count - 1))
            top_mw, least_share = self.number(600, 1000) / count, pick(self.rng, (0.0, 0.2, 0.3, 0.5))
            costs = np.append(self.number(0.7, 1.6), np.sort(self.rng.uniform(0.8, 1.5, steps - 1))) * price
            if odd and index == 0:
                costs -= costs[-1]
            elif odd and steps > 1:
                costs[0] = 0.0
            made.append(
                ThermalUnit(
                    name=f"thermal{index}",
                    mw=_floats((top_mw * np.linspace(1, least_share, steps)[::-1]).round(1)),
                    cost_per_mwh=_floats(costs.round(2)),
                    fuel="gas" if index else "coal",
                    must_run=index == 0 and "must_run" in self.features,
                    min_up_h=self.whole(1, 4),
                    min_down_h=self.whole(1, 4),
                    startup_cost=pick(self.rng, (0.0, self.number(0, 3000))),
                    shutdown_cost=pick(self.rng, (0.0, self.number(0, 500))),
                    initial_h=pick(self.rng, (-5, -2, -1, 1, 2, 5)) if history else None,
                )
            )
        return tuple(made)

    def swing(self):
        """A value from 0 to 1 for each row, with peaks and troughs a few hours apart."""
        wave = np.sin(self.number(0, 7) + np.arange(self.rows) * self.number(0.6, 2.5))
        return 0.5 + 0.35 * wave + self.rng.uniform(-0.15, 0.15, self.rows)

    def prices(self):
        prices = (5 + 95 * self.swing()).round(2)
        if "odd_prices" in self.features:
            prices -= 45
            prices[self.rng.random(self.rows) < 0.2] = 0.0
        return prices

    def load_mw(self, fleet):
        low, high = (-0.05, 1.25) if "imbalance" in self.features else (0.25, 0.95)
        return (sum(unit.mw[-1] for unit in fleet) * (low + (high - low) * self.swing())).clip(0).round(1)

    def reserve(self):
        if "reserve" not in self.features:
            return None
        most_mw = 80 if self.grid == "market" else 250
        required = (self.number(0, most_mw), self.rng.uniform(0, most_mw, self.rows).round(1))
        duration_h = pick(self.rng, (0.5, 1.0, 4.0))
        if self.grid != "market":
            return Reserve(pick(self.rng, required), duration_h=duration_h)
        price = pick(self.rng, (self.number(0, 15), self.rng.uniform(0, 30, self.rows).round(2)))
        return Reserve(pick(self.rng, (0.0, *required)), price, duration_h)

    def outages(self, plants, fleet):
        storage = [name for plant in plants for name in plant.unit_names]
        made = []
        for feature, names in (("storage_outages", storage), ("thermal_outages", [u.name for u in fleet])):
            for _ in range(self.whole(1, 2) if names and feature in self.features else 0):
                start_hour = self.whole(0, self.hours - 1)
                made.append(Outage(pick(self.rng, names), start_hour, start_hour + self.whole(1, 4)))
        return tuple(made)

    def with_targets(self, scenario):
        reservoirs = list(scenario.reservoirs)
        for index, targeted in enumerate(self.some("targets", len(reservoirs))):
            if targeted:
                reservoir, targets = reservoirs[index], []
                middle_mm3 = reservoir.initial_mm3 + self.number(-0.15, 0.15)
                middle_mm3 = min(max(middle_mm3, reservoir.min_mm3), reservoir.max_mm3)
                hours = tuple(sorted({self.whole(1, self.hours), self.whole(1, self.hours + 1)}))
                daily_at = int(pick(self.rng, scenario.clock_at_step_end))
                for when in pick(
                    self.rng, ([(hours, None)], [((), daily_at)], [(hours, None), ((), daily_at)])
                ):
                    width_mm3 = pick(self.rng, (0.0, 0.02, 0.1))
                    low_mm3, high_mm3 = middle_mm3 - width_mm3, middle_mm3 + width_mm3
                    band = pick(self.rng, ((low_mm3, None), (None, high_mm3), (low_mm3, high_mm3)))
                    targets.append(Target(*band, *when))
                reservoirs[index] = replace(reservoir, targets=tuple(targets))
        return replace(scenario, reservoirs=tuple(reservoirs))

    def with_options(self, scenario):
        options = {}
        if "fixed_range" in self.features:
            options["fixed_range"] = self.whole(1, min(plant.ranges for plant in scenario.plants))
        if "points" in self.features:
            most = min(len(kind.power_mw[0]) for plant in scenario.plants for kind in plant.unit_types)
            options["points"] = tuple(sorted({self.whole(1, most), self.whole(1, most)}))
        if "penalties" in self.features:  # at times so low that breaking a rule pays
            dearest = scenario.penalty_prices.surplus_per_mwh
            options["penalties"] = Penalties(
                unserved_per_mwh=dearest * self.number(2.1, 5),
                surplus_per_mwh=dearest * self.number(0, 1) + 30,
                water_per_mm3=dearest * pick(self.rng, (0, 300, 3000)),
                reserve_per_mwh=dearest * self.number(0, 1),
            )
        return replace(scenario, **options)
