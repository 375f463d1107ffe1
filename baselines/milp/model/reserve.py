"""Reserve: the products that a plant chooses to hold, and spinning reserve in the room that they leave."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.grid import with_thermal_headroom
from baselines.milp.model.terms import Terms, earlier, total
from baselines.milp.model.units import by_plant, pumped_mw, room_mw
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.core.reserve import DOWN, STANDBY_ROUNDING, UP
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

BY_PRODUCT = "hour plant product"
BY_STANDBY = "hour standby range"
_WAYS = {UP: "up", DOWN: "down"}


def add_reserve(frame: Frame) -> None:
    problem = frame.problem
    if problem.products.in_use:
        _add_products(frame)
    spinning = []
    for direction, reaches in zip(_WAYS, problem.products.reaches, strict=True):
        # Sums over the products, [hour, plant]: the MW that can be delivered, and the water that they need.
        used, water = _add_backing(frame, direction, reaches) if problem.products.in_use else ([], [])
        if direction == UP and problem.has_reserve and len(problem.tables.plants):
            spinning = [_add_spinning(frame, used, water)]
            used = used + spinning
        if used:
            _require_connection(frame, direction, used)
    if problem.has_reserve:
        _add_requirement(frame, spinning)


def _add_products(frame: Frame) -> None:
    products = frame.problem.products
    held = frame.add("product_mw", BY_PRODUCT, products.most_mw, products.least_mw)
    frame.require(
        "product_block", held - earlier(held) == 0, frame.array(~products.starts_block, "hour product")
    )
    frame.charge(held * frame.array(-products.price, BY_PRODUCT))


def _add_backing(frame: Frame, direction: int, reaches: FloatArray) -> tuple[list[Terms], list[Terms]]:
    """Each MW that reaches this way is either backed by room and water, or missing and charged."""
    if not reaches.any():
        return [], []
    products, way = frame.problem.products, _WAYS[direction]
    missing = frame.add(f"missing_{way}_mw", BY_PRODUCT, products.most_mw * reaches)
    frame.charge(missing * frame.problem.penalties.reserve_per_mw)
    backed = frame["product_mw"] * frame.array(reaches, "product") - missing
    frame.require(f"backed_{way}", backed >= 0, frame.array(reaches > 0, "product"))
    used = backed.sum("product")
    water = (backed * frame.array(products.duration, "product")).sum("product")
    room = [by_plant(frame, part) for part in room_mw(frame, direction)] if frame.problem.groups else []
    frame.require(f"room_{way}", total([used, *(-part for part in room)]) <= 0)
    _require_water(frame, f"water_{way}", direction, water)
    return [used], [water]


def _add_spinning(frame: Frame, used: list[Terms], water: list[Terms]) -> Terms:
    """[hour, plant]: pumps that can be shed, and running or standby turbines, less the products."""
    spinning = frame.add("spinning_mw", "hour plant", np.inf)
    from_turbines, ready = spinning, []
    if frame.problem.groups:
        from_turbines = spinning - by_plant(frame, pumped_mw(frame))
        ready.append(by_plant(frame, room_mw(frame, UP)[0]))
    if len(frame.axes["standby"]):
        ready.append(_add_standby(frame, used, water))
    frame.require("spinning_room", total([from_turbines, *used, *(-part for part in ready)]) <= 0)
    _require_water(frame, "spinning_water", UP, total([from_turbines, *water]))
    return spinning


def _add_standby(frame: Frame, used: list[Terms], water: list[Terms]) -> Terms:
    """[hour, plant]. A unit counts if the water and the connection allow the least loads up to its own."""
    problem = frame.problem
    units, plant = _standby_units(problem)
    curves = problem.standby_curves[units][np.arange(len(units))[:, None], frame.ranges[:, plant]]
    in_service = problem.tables.in_service[:, units, None]
    is_before = np.tri(len(units)) * np.equal.outer(plant, plant)
    least_mw = np.einsum("uv,hvk->huk", is_before, curves["min_mw"] * in_service)
    rounding_mw = STANDBY_ROUNDING * problem.tables.settings["balance_tolerance_mw"][0]
    fits = least_mw <= problem.tables.plants["max_export_mw"][plant, None] + rounding_mw
    counts = frame.add("standby_counts", BY_STANDBY, in_service & fits & frame.possible[:, plant], whole=True)
    frame.require("standby_in_range", counts - frame.pick(frame["in_range"], "plant", plant, "standby") <= 0)

    least = (counts * frame.array(least_mw, BY_STANDBY)).sum("range")
    water, used = ([frame.pick(part, "plant", plant, "standby") for part in parts] for parts in (water, used))
    _require_water(frame, "standby_water", UP, total([least, *water]), plant, "standby")
    if (may_bind := _connection_may_bind(problem, UP)).any():
        net, beyond = _towards_limit(frame, UP)
        limit_mw = np.where(may_bind.any(axis=0), problem.tables.plants["max_export_mw"], 0.0)[plant]
        own = [frame.pick(part, "plant", plant, "standby") for part in (*net, *beyond)]
        rows = total([least, *used, *own]) <= frame.array(limit_mw, "standby")
        frame.require("standby_connection", rows, frame.array(may_bind[:, plant], "hour standby"))
    ready = (counts * frame.array(curves["max_mw"], BY_STANDBY)).sum("range")
    return frame.gather(
        ready, "standby", np.equal.outer(plant, np.arange(len(problem.tables.plants))), "plant"
    )


def _require_water(
    frame: Frame,
    name: str,
    direction: int,
    needed: Terms,
    plant: Array | slice = np.s_[:],
    axis: str = "plant",
) -> None:
    """`needed` fits the water in one reservoir and the space in the other. `axis` runs over `plant`."""
    plants, reservoirs = frame.problem.tables.plants[plant], frame.problem.tables.reservoirs
    for end, sign in (("upper", direction), ("lower", -direction)):
        mw_per_mm3 = plants[f"{'reserve' if direction == UP else 'down'}_mw_per_{end}_mm3"]
        limit_mm3 = reservoirs["min_mm3" if sign > 0 else "max_mm3"][plants[end]]
        usable = frame.pick(frame["volume_mm3"], "reservoir", plants[end], axis) - frame.array(
            limit_mm3, axis
        )
        applies = (mw_per_mm3 > 0) & (reservoirs["boundless"][plants[end]] == 0)
        rows = needed <= usable * frame.array(sign * mw_per_mm3, axis)
        frame.require(f"{name}_{end}", rows, frame.array(applies, axis))


def _require_connection(frame: Frame, direction: int, used: list[Terms]) -> None:
    """Net power and reserve together fit the connection. A plant that is already past it has no room."""
    problem, way = frame.problem, _WAYS[direction]
    if not (may_bind := _connection_may_bind(problem, direction)).any():
        return
    where = frame.array(may_bind, "hour plant")
    limit = frame.array(np.where(may_bind, _limit_mw(problem, direction), 0.0), "hour plant")
    net, beyond = _towards_limit(frame, direction)
    frame.require(f"connection_{way}", total([*used, *net, *beyond]) <= limit, where)
    if beyond:
        span_mw = problem.generating_mw + problem.pumping_mw + problem.standby_mw.max(axis=2)
        span = frame.array(span_mw, "hour plant")
        frame.require(f"no_room_{way}", total(used) + frame[f"past_limit_{way}"] * span <= span, where)
        # Those two rows imply this one, which is far tighter in the LP relaxation.
        frame.require(f"excess_{way}", total([*used, *net]) - frame["connection_excess_mw"] <= limit, where)


def _towards_limit(frame: Frame, direction: int) -> tuple[list[Terms], list[Terms]]:
    """[hour, plant]: the net power in this direction, and minus the most by which it may be past its limit.

    Either list is empty if it would be zero.
    """
    problem, name = frame.problem, f"past_limit_{_WAYS[direction]}"
    if not problem.groups:
        return [], []
    reach_mw = problem.generating_mw if direction == UP else problem.pumping_mw
    past_mw = (reach_mw - _limit_mw(problem, direction)).clip(min=0)
    if not past_mw.any():
        return [direction * frame["power_mw"]], []
    if name not in frame:
        frame.add(name, "hour plant", past_mw > 0, whole=True)
    return [direction * frame["power_mw"]], [frame[name] * frame.array(-past_mw, "hour plant")]


def _limit_mw(problem: Problem, direction: int) -> FloatArray:
    return problem.tables.plants["max_export_mw" if direction == UP else "max_import_mw"]


def _connection_may_bind(problem: Problem, direction: int) -> Array:
    """[step, plant]"""
    reach_mw = (
        problem.generating_mw + problem.standby_mw.max(axis=2) if direction == UP else problem.pumping_mw
    )
    return reach_mw > _limit_mw(problem, direction)


def _add_requirement(frame: Frame, spinning: list[Terms]) -> None:
    """All the spinning reserve earns its price, and what the requirement lacks is charged."""
    problem, required_mw = frame.problem, frame.problem.rows["reserve_mw"]
    held = frame.add("reserve_mw", "hour", np.inf)
    frame.require(
        "reserve_held", with_thermal_headroom(frame, [-held, *(part.sum("plant") for part in spinning)]) == 0
    )
    missing = frame.add("reserve_missing_mw", "hour", required_mw)
    frame.require("reserve_requirement", held + missing >= frame.array(required_mw, "hour"))
    price = frame.array(problem.rows["reserve_price"], "hour")
    frame.charge(missing * problem.penalties.reserve_per_mw - held * price)


def _standby_units(problem: Problem) -> tuple[Array, Array]:
    """Their places among all units, and their plants."""
    units = np.flatnonzero(problem.tables.units["standby"])
    return units, problem.tables.units["plant"][units]


def encode_reserve(problem: Problem, trajectory: Trajectory, in_range: Array) -> dict[str, Array]:
    """This file's decisions in a replayed schedule. `in_range` is [step, plant, range]."""
    if not (problem.has_reserve or problem.products.in_use):
        return {}
    units, plant = _standby_units(problem)
    in_service = problem.tables.in_service[:, units]
    position = in_service @ (np.tri(len(units)) * np.equal.outer(plant, plant)).T
    counts = in_service & (position <= trajectory.outcomes.rooms["standby_units"][:, plant])
    net_mw = trajectory.delivered.plant_mw(problem.scenario)
    rounding_mw = 1e-3 * problem.tables.settings["balance_tolerance_mw"][0]
    return {
        "product_mw": trajectory.states.held_mw[1:].reshape(problem.products.price.shape),
        "standby_counts": counts[..., None] & in_range[:, plant],
        **{
            f"past_limit_{way}": direction * net_mw > _limit_mw(problem, direction) + rounding_mw
            for direction, way in _WAYS.items()
        },
    }


def decode_reserve(problem: Problem, product_mw: FloatArray) -> FloatArray:
    """[step, column of a schedule], free of a solver's rounding within blocks and at the limits."""
    products = problem.products
    held_mw = products.over_blocks(np.minimum, product_mw).clip(products.least_mw, products.most_mw)
    return held_mw.reshape(problem.steps, -1)
