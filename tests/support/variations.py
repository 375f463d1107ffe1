"""Changes to a generated scenario: operating rules, renewables, rivers, a finer step, another size."""

from dataclasses import replace

import numpy as np

from psu_env import Penalties, Reservoir
from psu_env.scenario.net_head import full_flow_m3s

TIME_FEATURES = ("min_run", "min_rest", "reversal", "daily_starts", "unit_history")
RULE_FEATURES = (
    "smooth",
    "one_mode",
    "boundless",
    "zones",
    "connection",
    "fee",
    "renewables",
    *TIME_FEATURES,
    "steps",
)
NET_HEAD_FEATURES = ("mean_head", "waterway_loss")  # of smooth plants


def with_net_head(scenario, features, rng):
    """The scenario with those of `NET_HEAD_FEATURES` that are among `features`."""

    def changed(plant):
        if "mean_head" in features:
            plant = replace(plant, head_at="mean")
        if "waterway_loss" in features:
            flow_m3s = max(full_flow_m3s(plant, sign) for sign in (1, -1))
            plant = replace(plant, waterway_loss_s2_m5=rng.uniform(0.5, 8) / flow_m3s**2)
        return plant

    return replace(scenario, plants=[changed(plant) if plant.smooth else plant for plant in scenario.plants])


def varied(scenario, features, rng):
    """The scenario with those of `RULE_FEATURES` that are among `features`."""
    for feature in RULE_FEATURES:
        if feature in features:
            scenario = globals()[f"_with_{feature}"](scenario, rng)
    return scenario


def resized(scenario, *, power=1.0, volume=1.0, money=1.0, time=1.0):
    """The same problem in other units: MW, Mm³, money and the length of a step are each so many times theirs.

    `time` must give a step that exists. Penalties are pinned, so each cost is `money` times its own.
    """
    flow, per_mwh = volume / time, money / (power * time)

    def times(values, factor):
        if isinstance(values, tuple):
            return tuple(times(value, factor) for value in values)
        return values if values is None or isinstance(values, str) else values * factor

    def scaled(part, **factors):
        return replace(part, **{name: times(getattr(part, name), by) for name, by in factors.items()})

    def reservoir(lake):
        volumes = ("volume_mm3", "initial_mm3", "end", "min_mm3", "max_mm3", "end_tolerance_mm3")
        lake = scaled(
            lake,
            **dict.fromkeys(volumes, volume),
            inflow_m3s=flow,
            outflow_m3s=flow,
            end_value_per_mm3=money / volume,
        )
        return replace(
            lake, targets=tuple(scaled(t, min_mm3=volume, max_mm3=volume, hours=time) for t in lake.targets)
        )

    def plant(given):
        factors = dict.fromkeys(("power_mw", "pump_mw", "pump_min_mw", "forbidden_mw"), power)
        factors |= dict.fromkeys(("min_run_h", "min_rest_h", "reversal_pause_h"), time)
        factors |= dict.fromkeys(("pump_start_cost", "turbine_start_cost"), money)
        types = tuple(
            scaled(t, discharge_m3s=flow, pump_m3_per_mwh=flow / power, **factors) for t in given.unit_types
        )
        return scaled(
            replace(given, unit_types=types),
            max_export_mw=power,
            max_import_mw=power,
            pump_fee_per_mwh=per_mwh,
            initial_mode_h=time,
            initial_reserve_mw=power,
            waterway_loss_s2_m5=flow**-2,
        )

    def thermal(unit):
        factors = dict.fromkeys(("min_up_h", "min_down_h", "initial_h", "startup_after_h"), time)
        factors |= dict.fromkeys(("mw", "start_mw", "stop_mw", "initial_mw", "initial_reserve_mw"), power)
        factors |= dict.fromkeys(("ramp_up_mw_h", "ramp_down_mw_h"), power / time)
        factors |= dict.fromkeys(("startup_cost", "startup_costs", "shutdown_cost"), money)
        return scaled(unit, cost_per_mwh=per_mwh, no_load_cost=money / time, **factors)

    def product(given):
        return scaled(given, max_mw=power, price=per_mwh, block_h=time, duration_h=time)

    step_min, times_given = round(scenario.step_min * time), scenario.series_time
    if times_given is not None:  # midnight stays on its row
        midnight = times_given[0].astype("datetime64[D]") + 1
        times_given = midnight + (times_given - midnight) * step_min // scenario.step_min
    by_energy = dict.fromkeys(("unserved_per_mwh", "surplus_per_mwh", "reserve_per_mwh"), per_mwh)
    reserve = scenario.reserve and replace(scenario.reserve, products=tuple(map(product, scenario.products)))
    return replace(
        scenario,
        position=tuple(scaled(sale, mw=power, price=per_mwh) for sale in scenario.position),
        deviation_per_mwh=times(scenario.deviation_per_mwh, per_mwh),
        sold_tolerance_mw=times(scenario.sold_tolerance_mw, power),
        reservoirs=tuple(map(reservoir, scenario.reservoirs)),
        plants=tuple(map(plant, scenario.plants)),
        fleet=tuple(map(thermal, scenario.fleet)),
        series=scenario.series * (per_mwh if scenario.grid == "market" else power),
        series_time=times_given,
        hours=scenario.steps * step_min / 60,
        step_min=step_min,
        penalties=scaled(
            Penalties(**vars(scenario.penalty_prices)),
            water_per_mm3=money / volume,
            per_breach=money,
            **by_energy,
        ),
        reserve=reserve and scaled(reserve, requirement_mw=power, price=per_mwh, duration_h=time),
        outages=tuple(scaled(outage, start_hour=time, end_hour=time) for outage in scenario.outages),
        renewables=scenario.renewables * power,
        curtailment_per_mwh=scenario.curtailment_per_mwh * per_mwh,
    )


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _some(rng, parts, change):
    """The parts, of which at least one is changed."""
    surely = rng.integers(len(parts))
    return tuple(change(part) if i == surely or rng.random() < 0.5 else part for i, part in enumerate(parts))


def _plants(scenario, rng, change):
    return replace(scenario, plants=_some(rng, scenario.plants, change))


def _types(scenario, rng, change):
    return _plants(scenario, rng, lambda p: replace(p, unit_types=_some(rng, p.unit_types, change)))


def _with_smooth(scenario, rng):
    def cut(plant):
        upper, lower = (scenario.reservoirs[scenario.reservoir_index(n)] for n in (plant.upper, plant.lower))
        head_m = float(upper.level_at(upper.initial_mm3) - lower.level_at(lower.initial_mm3))
        edges_m = (head_m + pick(rng, (0.5, 1.5)) * (np.arange(rng.integers(5, 9)) - 3.3)).round(3).tolist()

        def between(ranges):
            return ranges and np.linspace(ranges[0], ranges[-1], len(edges_m) + 1).tolist()

        names = ("discharge_m3s", "power_mw", "pump_mw", "pump_min_mw", "pump_m3_per_mwh")
        types = [replace(t, **{name: between(getattr(t, name)) for name in names}) for t in plant.unit_types]
        heads_m = edges_m[0], edges_m[-1]
        return replace(plant, head_edges_m=edges_m, heads_m=heads_m, unit_types=types, head_at="start")

    return _plants(scenario, rng, cut)


def _with_one_mode(scenario, rng):
    def halved(kind):
        if rng.random() < 0.5:
            return replace(kind, pump_mw=(), pump_m3_per_mwh=(), pump_min_mw=None, pump_start_cost=0.0)
        return replace(kind, discharge_m3s=(), power_mw=(), turbine_start_cost=0.0)

    def change(plant):
        plant = replace(plant, unit_types=_some(rng, plant.unit_types, halved))
        modes = plant.initial_modes
        return replace(plant, initial_modes=modes and _possible(plant, modes))

    return _plants(scenario, rng, change)


def _possible(plant, modes):
    kinds = [kind for kind in plant.unit_types for _ in range(kind.count)]
    return tuple(
        int(m) * (t.can_generate if m > 0 else t.can_pump) for m, t in zip(modes, kinds, strict=True)
    )


def _with_boundless(scenario, rng):
    lakes, index = list(scenario.reservoirs), pick(rng, (-1, -1, -1, 0, 1))
    lakes[index] = Reservoir.river(lakes[index].name, float(lakes[index].level_at(lakes[index].initial_mm3)))
    return replace(scenario, reservoirs=lakes)


def _with_zones(scenario, rng):
    def zoned(kind):
        """Inside the curve, over either end of it, or two; some point of every range stays allowed."""
        if not kind.can_generate:
            return kind
        curves = [scenario.curve(kind, k)[0] for k in range(len(kind.power_mw))]
        low_mw, high_mw = max(mw[0] for mw in curves), min(mw[-1] for mw in curves)
        if high_mw - low_mw < 1:
            return kind
        a, b, c, d = (
            (low_mw + (high_mw - low_mw) * (np.array([0.1, 0.4, 0.6, 0.85]) + rng.uniform(0, 0.1, 4)))
            .round(2)
            .tolist()
        )
        zones = ([(a, c)], [(a, c)], [(a, b), (c, d)], [(a, b), (b, d)], [(0.0, b)], [(c, 2 * high_mw)])
        return replace(kind, forbidden_mw=pick(rng, zones))

    return _types(scenario, rng, zoned)


def _with_connection(scenario, rng):
    def limited(plant):
        rating_mw = sum(kind.count * kind.rating_mw for kind in plant.unit_types)
        limits = pick(rng, (["max_export_mw"], ["max_import_mw"], ["max_export_mw", "max_import_mw"]))
        return replace(plant, **{name: round(rng.uniform(0.3, 0.9) * rating_mw, 1) for name in limits})

    return _plants(scenario, rng, limited)


def _with_fee(scenario, rng):
    return _plants(
        scenario, rng, lambda plant: replace(plant, pump_fee_per_mwh=round(rng.uniform(0.5, 12), 2))
    )


def _with_renewables(scenario, rng):
    if scenario.grid == "market":
        return scenario
    available_mw = (
        (np.abs(scenario.series).max() * rng.uniform(-0.4, 1.1, len(scenario.series))).clip(0).round(1)
    )
    cheapest = min(cost for unit in scenario.fleet for cost in unit.cost_per_mwh)
    # With reserve, no thermal unit may undercut renewables.
    least = max(-cheapest, 0.0) if scenario.reserve else 0.0
    return replace(
        scenario, renewables=available_mw, curtailment_per_mwh=max(pick(rng, (0.0, 0.0, 3.0, 12.0)), least)
    )


def _with_min_run(scenario, rng):
    return _types(scenario, rng, lambda kind: replace(kind, min_run_h=pick(rng, (2, 2, 3, 1.5))))


def _with_min_rest(scenario, rng):
    return _types(scenario, rng, lambda kind: replace(kind, min_rest_h=pick(rng, (1, 2, 2, 0.5))))


def _with_reversal(scenario, rng):
    return _types(scenario, rng, lambda kind: replace(kind, reversal_pause_h=pick(rng, (1, 1, 2, 3))))


def _with_daily_starts(scenario, rng):
    return _plants(scenario, rng, lambda plant: replace(plant, max_starts_per_day=int(rng.integers(1, 4))))


def _with_unit_history(scenario, rng):
    def with_history(plant):
        modes = plant.initial_modes or _possible(plant, rng.integers(-1, 2, plant.units))
        last_modes = _possible(plant, rng.integers(-1, 2, plant.units))
        return replace(
            plant,
            initial_modes=modes,
            initial_mode_h=tuple(pick(rng, (1, 1, 2, None)) for _ in modes),
            initial_last_modes=tuple(mode or last for mode, last in zip(modes, last_modes, strict=True)),
            initial_starts_today=int(rng.integers(0, 3)),
        )

    scenario = _plants(
        scenario if scenario.has_time_rules else _with_min_run(scenario, rng), rng, with_history
    )
    if scenario.penalties == Penalties():
        return scenario
    return replace(
        scenario, penalties=replace(scenario.penalties, per_breach=pick(rng, (0.0, 300.0, 3000.0)))
    )


def _with_steps(scenario, rng):
    """As many steps as it had hours, with reservoirs that fill as soon."""
    share = pick(rng, (30, 20, 15, 15, 5)) / 60
    finer = resized(scenario, volume=share, money=share, time=share)
    return replace(finer, penalties=Penalties()) if scenario.penalties == Penalties() else finer
