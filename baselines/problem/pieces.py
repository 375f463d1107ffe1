"""A plant's net power against the water that it moves in one step, as a set of straight pieces.

At given prices of power and water, a plant's profit in a step depends only on its totals of the two. So for
each amount of water only one loading of the units matters: the one with the most power or, at a negative
price, the least. Those loadings form the upper or lower *envelope* of all that the plant can do. It is
neither concave nor continuous, since units have least loads and forbidden zones, and it is kept exactly.

The curves are piecewise linear, so some best loading has at most one unit strictly between two points of its
curve: the *free* unit. A *piece* is such a loading with the free unit moving along one segment, and a
*corner* is a piece of no width, with every unit on a point. The envelope is built by adding one unit at a
time, and dropping each piece that is dominated: that others match or beat along its whole length.

Loadings can differ in more than power and water, such as in the starts that they need. The caller says so by
sorting pieces into *families*, and a piece can be dominated only within its family.

The curves depend on how many units run: on the plant's flow class. So the envelope is built for one class at
a time, from that class's curves, and keeps only the loadings that do put the plant in that class.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from psu_env.core.layout import MARKET, Array, Record, Tables, dtype_of, kernel
from psu_env.core.storage_tables import all_curves
from psu_env.scenario import FloatArray


class PieceRecord(Record):
    """A piece is described from its end with the least water. Water counts downwards: pumping is negative."""

    water_mm3: float
    power_mw: float
    capacity_mw: float  # the most that the running turbines could give as spinning reserve
    floor_mw: float  # with reserve products: the least and most net power within the running units' bands
    ceiling_mw: float
    cost: float  # what is paid beside the price of power, such as a fee on pumping
    width_mm3: float
    mw_per_mm3: float
    cost_per_mm3: float
    count: int  # the number of turbines that run, less that of the pumps
    table: int  # which of the plant's lists of moves it is in: see moves.py
    range_index: int
    lineup: int
    running: int  # a label that is equal for pieces in which as many units of each type are in each mode


PIECE = dtype_of(PieceRecord)
# These add up over units.
SUMMED = "water_mm3 power_mw capacity_mw floor_mw ceiling_mw cost width_mm3 mw_per_mm3 cost_per_mm3"
MOST_PIECES = 500  # in one head range; beyond this the envelope is given up
MOST_FIGURES = 30_000_000  # held in memory at once while a unit is added
SAMPLED_COUNTS = 24  # numbers of running units, in the sample that then takes the envelope's place
SAMPLED_LOADS = 6  # of the last running unit, in that sample
ROUNDING = 1e-10  # of a plant's largest figure


class Pieces(NamedTuple):
    rows: Array  # PIECE
    unit_mw: FloatArray  # [piece, unit of the plant] at the low end
    free_unit: Array  # the unit that runs along the piece

    def take(self, which: Array) -> Pieces:
        return Pieces(*(array[which] for array in self))

    def cut(self, start_mm3: FloatArray, width_mm3: FloatArray | float = 0.0) -> Pieces:
        """The part of each piece that starts `start_mm3` along it and is so wide; by default a corner."""
        rows, unit_mw = self.rows.copy(), self.unit_mw.copy()
        unit_mw[np.arange(len(rows)), self.free_unit] += start_mm3 * rows["mw_per_mm3"]
        rows["water_mm3"] += start_mm3
        rows["width_mm3"] = width_mm3
        for name, rate in (("power_mw", "mw_per_mm3"), ("cost", "cost_per_mm3")):
            rows[name] += start_mm3 * rows[rate]
            rows[rate] *= rows["width_mm3"] > 0
        return Pieces(rows, unit_mw, self.free_unit)

    def between(self, low_mw: float, high_mw: float) -> Pieces:
        """The parts whose power lies between two limits."""
        rounding_mw = ROUNDING * np.abs(self.rows["power_mw"]).max(initial=0.0)
        touches = (self.rows["power_mw"] <= high_mw + rounding_mw) & (
            top_mw(self.rows) >= low_mw - rounding_mw
        )
        inside = self.take(touches)
        start_mm3, end_mm3 = (along_to(inside.rows, limit_mw) for limit_mw in (low_mw, high_mw))
        return inside.cut(start_mm3, np.maximum(end_mm3 - start_mm3, 0.0))

    def split_at(self, power_mw: FloatArray) -> Pieces:
        """Each piece in parts, cut wherever it passes one of its own powers in `power_mw` [cut, piece]."""
        width_mm3, rate = self.rows["width_mm3"], self.rows["mw_per_mm3"]
        along_mm3 = ((power_mw - self.rows["power_mw"]) / np.where(rate > 0, rate, np.inf)).clip(0, width_mm3)
        ends_mm3 = np.sort(np.vstack([0 * width_mm3, along_mm3, width_mm3]), axis=0)
        is_part = np.diff(ends_mm3, axis=0) > 0
        is_part[0] |= width_mm3 == 0
        part, piece = np.nonzero(is_part)
        return self.take(piece).cut(ends_mm3[part, piece], ends_mm3[part + 1, piece] - ends_mm3[part, piece])

    def distinct(self) -> Pieces:
        """Without repeats, and sorted by table, head range, lineup, width, slope and water."""
        names = (
            "count cost capacity_mw floor_mw ceiling_mw power_mw water_mm3 cost_per_mm3 mw_per_mm3 width_mm3"
        )
        keys = np.array(
            [rounded(self.rows[name]) for name in (*names.split(), "lineup", "range_index", "table")]
        )
        order = np.lexsort(keys)
        return self.take(order[np.diff(keys[:, order], axis=1, prepend=np.nan).any(axis=0)])


class FlowCase(NamedTuple):
    """The loadings of one mode and flow class or, where modes may mix, of a class for each mode."""

    mode: int  # 1 generating, -1 pumping, 0 both
    options: dict[int, Array]  # for each available unit, its `unit_options` in this class
    weights: Array  # [unit of the plant]: what each adds to the flow class
    least: Array  # [turbines, pumps]: the summed weights that belong to the class
    most: Array

    def running_weights(self, pieces: Pieces) -> Array:
        """[turbines or pumps, piece]"""
        return np.array([pieces.unit_mw > 0, pieces.unit_mw < 0]) @ self.weights

    def within(self, pieces: Pieces, to_come: int = 0) -> Pieces:
        """The pieces that are in the class, or that further units of so much weight could bring into it."""
        running = self.running_weights(pieces).T
        lacking = (self.least - running).clip(min=0).sum(axis=1)
        return pieces.take((running <= self.most).all(axis=1) & (lacking <= to_come))


def joined(parts: Iterable[Pieces]) -> Pieces:
    return Pieces(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def top_mw(rows: Array) -> FloatArray:
    return rows["power_mw"] + rows["width_mm3"] * rows["mw_per_mm3"]


def along_to(rows: Array, power_mw: FloatArray | float) -> FloatArray:
    """How far along each piece its power comes nearest to `power_mw`."""
    rate = np.where(rows["width_mm3"] > 0, rows["mw_per_mm3"], 1.0)
    return ((power_mw - rows["power_mw"]) / rate).clip(0.0, rows["width_mm3"])


def rounded(values: Array) -> Array:
    return np.rint(values / (ROUNDING * (np.abs(values).max(initial=0) or 1))).astype(np.int64)


def row_labels(*columns: Array) -> Array:
    """An integer for each row of the columns, equal where rows are equal but for rounding."""
    label = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if column.any():
            label = np.unique((label << 36) + rounded(column), return_inverse=True)[1]
    return label


def unit_options(tables: Tables, unit: int, side: float, turbine_class: int, pump_class: int) -> Array:
    """[range, option]: one unit's own pieces, which are off and each point and segment of each mode.

    Rows are padded with pieces whose power is NaN. With `side` 0 the curve is exact. With 1 or -1 it is
    relaxed to its concave or convex hull, which has fewer points and spans the forbidden zones.
    """
    plant = tables.plants[tables.units["plant"][unit]]
    fee, by_range = plant["pump_fee_per_mw"], []
    curves = all_curves(tables, unit)
    has_products = len(tables.products) > 0
    # Spinning reserve ends at the top of a unit's band. Beside a fleet, the bound's subproblems for the steps
    # count the whole curve, which is a relaxation, and the pieces must agree with them.
    by_band = tables.settings["has_reserve"][0] and tables.settings["grid"][0] == MARKET
    for curve, pump in zip(curves[turbine_class], curves[pump_class], strict=True):
        points = tables.points[curve["first_point"] :][: curve["points"] * (curve["max_mw"] > 0)]
        mw, mm3, zone = points["x"], points["y"], (points["forbidden"] > 0) & (side == 0)
        while len(mw) > 2:
            bend = np.diff(np.log(np.diff(mw) / np.diff(mm3)))
            needless = np.flatnonzero(((np.abs(bend) < 1e-12) | (side * bend > 0)) & ~zone[:-2] & ~zone[1:-1])
            if len(needless) == 0:
                break
            mw, mm3, zone = (np.delete(each, needless[0] + 1) for each in (mw, mm3, zone))
        options = [{"count": 0}]
        band_starts = np.append(0, np.flatnonzero(zone[:-1]) + 1)
        for index in range(len(mw)):
            first = band_starts[band_starts <= index].max()
            last = band_starts[band_starts > index].min(initial=len(mw)) - 1
            turbine = {"count": 1, "capacity_mw": mw[last] if by_band else curve["max_mw"]}
            turbine |= {"floor_mw": mw[first], "ceiling_mw": mw[last]} if has_products else {}
            options.append(corner := turbine | {"water_mm3": mm3[index], "power_mw": mw[index]})
            if index + 1 < len(mw) and not zone[index]:
                width_mm3 = mm3[index + 1] - mm3[index]
                options.append(
                    corner | {"width_mm3": width_mm3, "mw_per_mm3": (mw[index + 1] - mw[index]) / width_mm3}
                )
        low_mw, high_mw, rate = pump["pump_min_mw"], pump["pump_max_mw"], pump["pump_mm3_per_mw"]
        for pump_mw in sorted({low_mw, high_mw} - {0.0}):
            up_mm3 = pump_mw * rate if pump_mw == high_mw else pump["pump_min_mm3"]
            options.append({"water_mm3": -up_mm3, "power_mw": -pump_mw, "cost": fee * pump_mw, "count": -1})
            options[-1] |= {"floor_mw": -high_mw, "ceiling_mw": -low_mw} if has_products else {}
        if high_mw > low_mw:
            rate -= pump["pump_relief_mm3_per_mw"]
            band = {
                "width_mm3": (high_mw - low_mw) * rate,
                "mw_per_mm3": 1 / rate,
                "cost_per_mm3": -fee / rate,
            }
            options.append(options[-1] | band)
        by_range.append(options)
    padded = np.zeros((len(by_range), max(map(len, by_range))), PIECE)
    padded["power_mw"] = np.nan
    for name in (*SUMMED.split(), "count"):
        for row, options in zip(padded[name], by_range, strict=True):
            row[: len(options)] = [option.get(name, 0) for option in options]
    return padded


def envelope(
    cases: Sequence[FlowCase],
    idle: Pieces,
    sign: float,
    family: Callable[[Pieces], Array],
    most_pieces: int | None = None,
) -> tuple[Pieces, bool]:
    """The upper (`sign` 1) or lower (-1) envelope of each family, and whether it is complete.

    `idle` has a corner for the idle plant in each range. If there are too many pieces, the result is only a
    sample of real loadings: a search may use it, and a bound may not.
    """
    parts, figures = [idle], idle.unit_mw.shape[1] + len(PIECE.names or ())
    for case in cases:
        so_far, to_come = idle, int(case.weights[list(case.options)].sum())
        for unit, own in case.options.items():
            to_come -= case.weights[unit]
            fits = len(so_far.rows) * own.shape[1] * figures <= MOST_FIGURES
            if fits:
                so_far = case.within(_with_unit(so_far, unit, own, case.mode), to_come)
                if not len(so_far.rows):
                    break
                families = row_labels(family(so_far), *case.running_weights(so_far))
                so_far = so_far.take(undominated(so_far.rows, families, sign)).distinct()
            if not fits or np.bincount(so_far.rows["range_index"]).max() > (most_pieces or MOST_PIECES):
                sample = joined([idle, *(each.within(_sample(each, idle)) for each in cases)])
                family(sample)  # which also fills in the lineups
                return sample.distinct(), False
        parts.append(case.within(so_far))
    return joined(parts).distinct(), True


def _with_unit(so_far: Pieces, unit: int, options: Array, mode: int) -> Pieces:
    """Each piece with each option of one more unit, in a mode (0 for either), leaving one unit free."""
    ranges = so_far.rows["range_index"]
    one_is_free = (so_far.rows["width_mm3"] == 0)[:, None] | (options["width_mm3"] == 0)[ranges]
    old, new = np.nonzero((options["power_mw"] * mode >= 0)[ranges] & one_is_free)
    grown, added = so_far.take(old), options[ranges[old], new]
    for name in (*SUMMED.split(), "count"):
        grown.rows[name] += added[name]
    grown.unit_mw[:, unit] = added["power_mw"]
    grown.free_unit[added["width_mm3"] > 0] = unit
    return grown


def undominated(rows: Array, family: Array, sign: FloatArray | float) -> Array:
    """Which pieces have the most power (sign 1) or the least (sign -1) of their family, for some water."""
    # A fee depends on what the pumps draw, so only pieces that pay the same all along can be compared.
    family = row_labels(
        family, rows["cost"], rows["cost_per_mm3"], rows["water_mm3"] * (rows["cost_per_mm3"] != 0)
    )
    ends_mm3 = np.append(rows["water_mm3"], rows["water_mm3"] + rows["width_mm3"])
    _, where, cut = np.unique(
        (np.tile(family, 2) << 36) + rounded(ends_mm3), return_index=True, return_inverse=True
    )
    rate = sign * rows["mw_per_mm3"]
    lines = np.column_stack([sign * rows["power_mw"] - rate * rows["water_mm3"], rate])
    keep, rounding_mw = np.zeros(len(rows), np.bool_), 10 * ROUNDING * np.abs(rows["power_mw"]).max()
    _mark_undominated(
        lines, cut.reshape(2, -1), ends_mm3[where], rounding_mw, np.full((len(where), 3, 3), -np.inf), keep
    )
    return keep


@kernel
def _mark_undominated(
    lines: Array, ends: Array, cuts_mm3: Array, rounding: float, best: Array, keep: Array
) -> None:
    """Set `keep` for each piece that is not dominated in some interval of water.

    The pieces' ends cut the water axis into intervals, and piece p spans those from `ends[0, p]` to
    `ends[1, p]`. `lines[p]` is its intercept and slope. The first pass finds the highest piece at each side
    of each interval. The second drops a piece from an interval if one of those two is as high at both sides.
    That test may keep a dominated piece, and never drops a needed one.

    `best[cut, 0 or 1]` holds the highest piece's value at that side, its value at the other, and its index.
    `best[cut, 2, 0]` is the greatest value at the cut itself, by which corners are judged.
    """
    for turn in range(2):
        judging = turn == 1
        for piece in range(len(lines)):
            first, last = ends[0, piece], ends[1, piece]
            for cut in range(first, last + 1):
                left = lines[piece, 0] + lines[piece, 1] * cuts_mm3[cut]
                best[cut, 2, 0] = max(best[cut, 2, 0], left)
                if cut == last:
                    keep[piece] |= judging and first == last and left >= best[cut, 2, 0] - rounding
                    break
                right, leads, beaten = lines[piece, 0] + lines[piece, 1] * cuts_mm3[cut + 1], False, False
                for side in range(2):
                    near, far = (right, left) if side else (left, right)
                    ahead, far_ahead = near - best[cut, side, 0], far - best[cut, side, 1]
                    if not judging and (ahead > rounding or (ahead >= -rounding and far_ahead > rounding)):
                        best[cut, side, 0], best[cut, side, 1], best[cut, side, 2] = near, far, piece
                    leads |= best[cut, side, 2] == piece
                    beaten |= max(ahead, far_ahead) <= rounding
                keep[piece] |= judging and (leads or not beaten)


def _sample(case: FlowCase, idle: Pieces) -> Pieces:
    """The first so many units at their least, best or full load, and one more at one of a few loads."""
    parts, options = [idle], case.options
    for mode, least_in_other_mode in ((1, case.least[1]), (-1, case.least[0])):
        if case.mode == -mode or least_in_other_mode > 0:
            continue
        types = {id(own): own for own in options.values()}  # like units share their options
        by_type = {key: _loads(own, mode) for key, own in types.items() if (own["power_mw"] * mode > 0).any()}
        loads = {unit: by_type[id(own)] for unit, own in options.items() if id(own) in by_type}
        listed = np.linspace(0, len(loads) - 1, SAMPLED_COUNTS).round()
        for level in (0, -2, -1):
            so_far = idle
            for position, (unit, own) in enumerate(loads.items()):
                if position in listed:
                    parts.append(_with_unit(so_far, unit, own, mode))
                so_far = _with_unit(so_far, unit, own[:, [level]], mode)
    return joined(parts)


def _loads(options: Array, mode: int) -> Array:
    """[range, load]: a unit's corners in a mode, from the least to the most, then the best yield."""
    picks = []
    for row in options:
        corners = np.flatnonzero((row["width_mm3"] == 0) & (row["power_mw"] * mode > 0))
        corners = corners[np.argsort(np.abs(row["power_mw"][corners]))]
        if len(corners) == 0:  # in this range it stays off
            picks.append(row[[0] * (SAMPLED_LOADS + 1)])
            continue
        best = corners[np.argmax(mode * row["power_mw"][corners] / row["water_mm3"][corners])]
        picks.append(
            row[np.append(corners[np.linspace(0, len(corners) - 1, SAMPLED_LOADS).round().astype(int)], best)]
        )
    return np.array(picks)


def hull(types: list[tuple[Array, int]], sign: float) -> Array:
    """The concave (`sign` 1) or convex (-1) hull of all that the units can do in one range, free of fees.

    It is the relaxation that a bound uses when the envelope has too many pieces. The hull of a sum is the sum
    of the hulls, so their segments are merged by slope. `types` has each type's options, in all flow
    classes, and its number of units.
    """
    start = np.zeros(2)
    widths: dict[float, float] = {}
    for own, units in types:
        corners = own[(own["width_mm3"] == 0) & ~np.isnan(own["power_mw"])]
        corners = corners[np.argsort(-sign * corners["power_mw"])]
        corners = corners[np.unique(rounded(corners["water_mm3"]), return_index=True)[1]]
        water_mm3, power_mw, at = units * corners["water_mm3"], units * corners["power_mw"], 0
        start += water_mm3[0], power_mw[0]
        while at < len(corners) - 1:
            slopes = (power_mw[at + 1 :] - power_mw[at]) / (water_mm3[at + 1 :] - water_mm3[at])
            ahead = int(np.argmax(sign * slopes))
            widths[slopes[ahead]] = widths.get(slopes[ahead], 0.0) + water_mm3[at + 1 + ahead] - water_mm3[at]
            at += 1 + ahead
    rows = np.zeros(len(widths) + 1, PIECE)  # the last is the top corner
    slopes = sorted(widths, key=lambda slope: -sign * slope)
    rows["mw_per_mm3"][:-1], rows["width_mm3"][:-1] = slopes, [widths[slope] for slope in slopes]
    rows["water_mm3"] = np.append(start[0], rows["width_mm3"][:-1]).cumsum()
    rows["power_mw"] = np.append(start[1], (rows["width_mm3"] * rows["mw_per_mm3"])[:-1]).cumsum()
    rows["capacity_mw"] = sum(units * own["capacity_mw"].max() for own, units in types)
    return rows
