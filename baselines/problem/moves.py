"""What a plant can do in one step: the arcs of every dynamic programme over its water.

A *move* is a loading of the plant's units for a step. Moves are listed as pieces of power against water (see
pieces.py), in three forms:

- `relaxed` is for bounds. Every real move is matched or beaten by a listed one, at any prices.
- `exact` is for searches. Every listed move is real, though for a very large plant some are missing.
- `points` is `exact` sampled at a spacing, for searches that take one move at a time.

What a plant can do changes with outages and with any restriction on its net power, and what a move costs with
what the plant has sold. So there is a list, or *table*, for each different set of those terms. At a positive
price the best move gives the most power for its water, and at a negative one the least.
So each set of terms has two tables, an even and an odd one.

Reserve products pay for a plant's room, which shrinks upwards and grows downwards as its power rises. So with
products each piece is split where the worth of its room bends. A bound's odd table then has every move that
can be the best, for any step in which the price of room up may outweigh that of power.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from baselines.problem.lineups import Lineups
from baselines.problem.pieces import (
    PIECE,
    FlowCase,
    Pieces,
    along_to,
    envelope,
    hull,
    joined,
    row_labels,
    top_mw,
    undominated,
    unit_options,
)
from baselines.problem.reserve import Products, kinks_mw
from psu_env.core.layout import Array, Tables
from psu_env.core.position import Position
from psu_env.scenario import FloatArray

MISSED_LIMIT_FACTOR = 10.0  # a MW outside a restriction costs so many times a MW of unserved power


class Terms(NamedTuple):
    """What decides a plant's moves in a step, beside its head."""

    low_mw: float  # the restriction on its net power
    high_mw: float
    sold_mw: float  # infinite if nothing is sold
    within_mw: float  # so far from that, there is no charge
    least_reserve_mw: FloatArray  # [product]
    most_reserve_mw: FloatArray
    units: tuple[int, ...]  # that are available, counted from the plant's first


class Listing(NamedTuple):
    """Pieces in order of table and head range. `spans[table, range]` is their start and end index."""

    pieces: Pieces
    spans: Array


class PlantMoves:
    """The moves of one plant. Each form is built when it is first asked for, and then kept.

    `table[step]` is the number of the step's table for a positive price, and the next number is that for a
    negative one. The latter are filled in only on request, with `negative_prices`. `limits_mw`, which is
    [step, least or most], restricts the plant's net power. `products` are those of the tables by default.
    """

    def __init__(
        self,
        tables: Tables,
        plant_index: int,
        limits_mw: FloatArray | None = None,
        products: Products | None = None,
        counts_units: bool = False,
    ) -> None:
        self._tables, self._plant = tables, tables.plants[plant_index]
        self.units = slice(int(self._plant["first_unit"]), int(self._plant["end_unit"]))
        self.lineups = Lineups(tables, plant_index, counts_units)
        self.ranges = int(self._plant["edges"]) + 1
        available = tables.in_service[:, self.units] & (tables.units["scheduled"][self.units] > 0)
        if limits_mw is None:
            limits_mw = np.tile([-np.inf, np.inf], (len(available), 1))
        self._products = products = products or Products(tables)
        self._position = position = Position(tables)
        sold_mw = np.nan_to_num(position.mw[:, plant_index], nan=np.inf)
        limits_mw = np.column_stack([limits_mw, sold_mw, position.within_mw[:, plant_index]])
        columns = [limits_mw, products.least_mw[:, plant_index], products.most_mw[:, plant_index], available]
        _, firsts, which = np.unique(np.hstack(columns), axis=0, return_index=True, return_inverse=True)
        self._terms = [
            Terms(
                limits[0],
                limits[1],
                limits[2],
                limits[3],
                least_mw,
                most_mw,
                tuple(np.flatnonzero(units).tolist()),
            )
            for limits, least_mw, most_mw, units in zip(*(column[firsts] for column in columns), strict=True)
        ]
        self.table = 2 * which.ravel()
        self._connection_mw = -self._plant["max_import_mw"], self._plant["max_export_mw"]
        # The simulator charges nothing this near to the connection's limits, so the bound may not either.
        free_mw = tables.settings["balance_tolerance_mw"][0]
        self._uncharged_mw = self._connection_mw[0] - free_mw, self._connection_mw[1] + free_mw
        curves = tables.curves[tables.units["first_curve"][self.units]]
        turbine_mm3 = tables.points["y"][curves["first_point"] + curves["points"] - 1]
        # About what its largest unit moves in a step.
        self.unit_mm3 = float(np.max([turbine_mm3, curves["pump_max_mw"] * curves["pump_mm3_per_mw"]])) or 1.0
        self._envelope, self._unit_options = cache(self._build_envelope), cache(partial(unit_options, tables))
        self.relaxed, self.exact, self.points = cache(self._relaxed), cache(self._exact), cache(self._points)

    def share_envelopes_of(self, other: PlantMoves) -> None:
        """Save building them again. They depend on the plant alone, and on none of a step's terms."""
        self._envelope = other._envelope

    def _relaxed(self, negative_prices: bool, chords: bool, any_count: int) -> Listing:
        """Nothing that the plant can do is better than these.

        With `chords`, each unit's curve is relaxed to its hull, which is quicker and looser. Where a plant
        has too many pieces its own hull stands in, with `any_count` as the number of units that run.
        """

        free_mw = self._tables.settings["balance_tolerance_mw"][0]
        most_mw = self._tables.units["rating_mw"][self.units].sum()

        def table(terms: Terms, sign: float) -> Pieces:
            low_mw, high_mw, units = terms.low_mw, terms.high_mw, terms.units
            best, complete = self._envelope(units, sign, chords)
            best = self._with_connection(best, free_mw)
            is_sold = np.isfinite(terms.sold_mw)
            limits_mw = [
                limit_mw
                for limit_mw in (low_mw, high_mw, *self._uncharged_mw, *_sold_band_mw(terms, free_mw))
                if (-most_mw if is_sold else best.rows["power_mw"].min()) <= limit_mw <= most_mw
            ]
            # Past what was sold, the charge can turn the worth of power either way.
            any_slope = is_sold or (self._products.in_use and sign < 0)
            if complete and (limits_mw or low_mw > -np.inf or high_mw < np.inf or any_slope):
                worst, complete = self._envelope(units, -sign, chords)
                best = self._with_limits(
                    best, self._with_connection(worst, free_mw), limits_mw, terms, any_slope
                )
            if not complete:
                return joined(
                    self._hulls(units, side, any_count) for side in ((1, -1) if any_slope else (sign,))
                )
            if is_sold:
                edges_mw = np.array(_sold_band_mw(terms, free_mw))[:, None]
                best = self._with_deviation(best.split_at(edges_mw), terms, free_mw)
            return self._split_by_room(_merged(best, len(self.lineups) > 1), terms)

        return self._listing(table, negative_prices)

    def _exact(self, negative_prices: bool) -> Listing:
        """The plant can deliver every point of these, within its connection. Each end is also a corner."""

        def table(terms: Terms, sign: float) -> Pieces:
            low_mw, high_mw, units = terms.low_mw, terms.high_mw, terms.units
            is_sold = np.isfinite(terms.sold_mw)
            signs = (1.0, -1.0) if low_mw > 0 or high_mw < 0 or is_sold else (sign,)
            best = joined(self._envelope(units, each, False)[0] for each in signs)
            best = self._split_by_room(self._with_connection(best), terms)
            kept = self._restricted(best.between(*self._connection_mw), low_mw, high_mw)
            if not is_sold:
                return joined([kept, _ends(kept)])
            # Off the position only corners are listed, which keeps the many tables small.
            near = kept.between(*_sold_band_mw(terms)).split_at(np.array([[terms.sold_mw]]))
            return self._with_deviation(joined([near, _ends(near), _ends(kept).distinct()]), terms)

        return self._by_running(self._listing(table, negative_prices).pieces)

    def _points(self, negative_prices: bool, spacing_mm3: float) -> Listing:
        """The exact pieces' corners, and their points at each multiple of a spacing."""
        pieces = self.exact(negative_prices).pieces
        low_mm3, width_mm3 = pieces.rows["water_mm3"], pieces.rows["width_mm3"]
        first = np.floor(low_mm3 / spacing_mm3) + 1
        counts = np.maximum(np.ceil((low_mm3 + width_mm3) / spacing_mm3) - first, 0).astype(np.int64)
        piece = np.repeat(np.arange(len(counts)), counts)
        multiple = first[piece] + np.arange(len(piece)) - (counts.cumsum() - counts)[piece]
        inside = pieces.take(piece).cut(multiple * spacing_mm3 - low_mm3[piece])
        points = joined([pieces.take(width_mm3 == 0), inside])
        points = points.take(
            undominated(points.rows, self._family(points), 1 - 2 * (points.rows["table"] % 2))
        )
        return self._by_running(points.distinct())

    def _with_connection(self, pieces: Pieces, free_mw: float = 0.0) -> Pieces:
        """The pieces with their room held to the connection, and then widened by `free_mw` each way."""
        if not self._products.in_use:
            return pieces
        rows = pieces.rows.copy()
        rows["floor_mw"] = np.maximum(rows["floor_mw"], self._connection_mw[0]) - free_mw
        rows["ceiling_mw"] = np.minimum(rows["ceiling_mw"], self._connection_mw[1]) + free_mw
        return pieces._replace(rows=rows)

    def _with_deviation(self, pieces: Pieces, terms: Terms, free_mw: float = 0.0) -> Pieces:
        """With the charge for leaving the position in their cost. No piece may cross the tolerance's edge."""
        rows, price = pieces.rows.copy(), self._position.deviation_per_mw
        off_mw = (rows["power_mw"] + top_mw(rows)) / 2 - terms.sold_mw
        rounding_mw = self._tables.settings["rounding_mw"][0]
        side = np.sign(off_mw) * (np.abs(off_mw) > terms.within_mw + free_mw + rounding_mw)
        rows["cost"] += price * side * (rows["power_mw"] - terms.sold_mw)
        rows["cost_per_mm3"] += price * side * rows["mw_per_mm3"]
        return pieces._replace(rows=rows)

    def _kinks_mw(self, pieces: Pieces, terms: Terms) -> FloatArray:
        room_mw = pieces.rows["floor_mw"], pieces.rows["ceiling_mw"]
        return kinks_mw(self._products.reaches, terms.least_reserve_mw, terms.most_reserve_mw, *room_mw)

    def _split_by_room(self, pieces: Pieces, terms: Terms) -> Pieces:
        """In parts along each of which the worth of the room is linear, whatever the products' prices."""
        return pieces.split_at(self._kinks_mw(pieces, terms)) if self._products.in_use else pieces

    def _by_running(self, pieces: Pieces) -> Listing:
        """Moves that run the same units follow each other, so that a search prices their starts once."""
        return self._spanned(
            pieces.take(np.lexsort([pieces.rows[n] for n in ("running", "range_index", "table")]))
        )

    def _listing(self, table: Callable[[Terms, float], Pieces], negative_prices: bool) -> Listing:
        parts = []
        for (index, terms), negative in product(enumerate(self._terms), range(1 + negative_prices)):
            parts.append(table(terms, -1.0 if negative else 1.0))
            parts[-1].rows["table"] = 2 * index + negative
        return self._spanned(joined(parts).distinct())

    def _spanned(self, pieces: Pieces) -> Listing:
        places = np.arange(2 * len(self._terms) * self.ranges).reshape(-1, self.ranges, 1) + np.arange(2)
        return Listing(
            pieces, np.searchsorted(pieces.rows["table"] * self.ranges + pieces.rows["range_index"], places)
        )

    def _family(self, pieces: Pieces) -> Array:
        """A label for each piece, equal where a bound charges the same beside power and water.

        It charges by lineup for starts, by count for the multipliers that tie the plant to the grid, and by
        capacity and bands for reserve. This also fills in each piece's lineup.
        """
        rows = pieces.rows
        rows["lineup"] = self.lineups.of(pieces.unit_mw)
        return row_labels(
            (rows["table"] * self.ranges + rows["range_index"]) * len(self.lineups) + rows["lineup"],
            rows["count"] * (not self._plant["mixed_modes"]),
            rows["capacity_mw"] * self._tables.settings["has_reserve"][0],
            rows["floor_mw"],
            rows["ceiling_mw"],
        )

    def _cases(self, units: tuple[int, ...], side: float, beside_others: bool = False) -> list[FlowCase]:
        """Each mode and flow class that these units could put the plant in."""
        records, width = self._tables.units[self.units], self._plant["class_width"]
        first_alike = self.units.start + np.searchsorted(records["first_curve"], records["first_curve"])
        classes, weights = range(self._plant["flow_classes"]), records["flow_weight"]
        if self._plant["mixed_modes"] and not (beside_others and len(units) == 1):
            kinds = [(0, *both) for both in product(classes, classes)]
        else:
            kinds = [(mode, flow_class, flow_class) for mode in (1, -1) for flow_class in classes]
        cases = []
        for mode, *both in kinds:
            flow_class = np.array(both) * [mode >= 0, mode <= 0]
            least, most = flow_class * width + (flow_class > 0), (flow_class + 1) * width
            if beside_others:
                least = np.zeros_like(least)
            if least.sum() <= weights[list(units)].sum():
                options = {unit: self._unit_options(first_alike[unit], side, *both) for unit in units}
                cases.append(FlowCase(mode, options, weights, least, most))
        return cases

    def _unloaded(self, rows: Array) -> Pieces:
        return Pieces(
            rows, np.zeros((len(rows), self.units.stop - self.units.start)), np.zeros(len(rows), np.int64)
        )

    def envelope(
        self,
        units: tuple[int, ...],
        sign: float,
        family: Callable[[Pieces], Array],
        chords: bool = False,
        most_pieces: int | None = None,
        beside_others: bool = False,
    ) -> tuple[Pieces, bool]:
        """`pieces.envelope` for some of the plant's units, which are counted from its first.

        With `beside_others`, other units may be running too, and put the plant in any higher flow class.
        """
        idle = self._unloaded(np.zeros(self.ranges, PIECE))
        idle.rows["range_index"] = np.arange(self.ranges)
        return envelope(self._cases(units, sign * chords, beside_others), idle, sign, family, most_pieces)

    def _build_envelope(self, units: tuple[int, ...], sign: float, chords: bool) -> tuple[Pieces, bool]:
        best, complete = self.envelope(units, sign, self._family, chords)
        first_curves = self._tables.units["first_curve"][self.units]
        keys = np.random.default_rng(0).integers(2**56, size=(2, len(self._tables.curves)))[:, first_curves]
        best.rows["running"] = (best.unit_mw > 0) @ keys[0] + (best.unit_mw < 0) @ keys[1]
        return best, complete

    def _hulls(self, units: tuple[int, ...], sign: float, any_count: int) -> Pieces:
        """For a plant with too many combinations: the hull stands for every lineup and count."""
        cases, parts = self._cases(units, sign), []
        # Enough for all the products, at any net power.
        any_room_mw = 2 * self._tables.units["rating_mw"].sum() + self._products.most_mw.sum(axis=2).max()
        first_curves = self._tables.units["first_curve"][self.units][list(units)]
        _, firsts, counts = np.unique(first_curves, return_index=True, return_counts=True)
        by_type = [np.hstack([case.options[units[first]] for case in cases]) for first in firsts]
        for range_index in range(self.ranges):
            rows = hull([(own[range_index], n) for own, n in zip(by_type, counts, strict=True)], sign)
            parts.append(np.tile(rows, len(self.lineups)))
            parts[-1]["count"], parts[-1]["range_index"] = any_count, range_index
            if self._products.in_use:  # it does not say which bands the units are in
                parts[-1]["floor_mw"], parts[-1]["ceiling_mw"] = -any_room_mw, any_room_mw
            parts[-1]["lineup"] = np.arange(len(self.lineups)).repeat(len(rows))
        return self._unloaded(np.concatenate(parts))

    def _with_limits(
        self, best: Pieces, worst: Pieces, limits_mw: list[float], terms: Terms, any_slope: bool
    ) -> Pieces:
        """The relaxed moves when net power has limits, with the penalty for passing them in their cost.

        Profit is then no longer monotone in power. For a given amount of water the best move lies on the
        `best` envelope, on the opposite one (`worst`), or between the two and right on a limit. With
        `any_slope` that goes for the powers within the connection too, and for the kinks in the room's worth.
        """
        low_mw, high_mw = terms.low_mw, terms.high_mw
        import_mw, export_mw = self._uncharged_mw
        both = joined([best, worst])
        parts = [(both if any_slope else best).between(import_mw, export_mw)]
        for limit_mw, side in ((import_mw, -1.0), (export_mw, 1.0)):
            if np.isfinite(limit_mw):
                parts.append(both.between(*sorted([limit_mw, side * np.inf])))
        parts = [part.between(low_mw, high_mw) for part in parts]
        family = self._family(both)
        for limit_mw in limits_mw:
            if low_mw <= limit_mw <= high_mw:
                parts.append(self._on_limit(both, family, limit_mw))
        for kink_mw in self._kinks_mw(both, terms) if any_slope and self._products.in_use else ():
            level = self._on_limit(both, family, kink_mw)
            parts.append(level.take((level.rows["power_mw"] >= low_mw) & (level.rows["power_mw"] <= high_mw)))
        price = self._tables.settings["unserved_per_mw"][0]
        for rows, _, _ in parts:
            middle_mw = (rows["power_mw"] + top_mw(rows)) / 2
            side = 1.0 * (middle_mw > export_mw) - (middle_mw < import_mw)
            rows["cost"] += price * np.abs(rows["power_mw"] - rows["power_mw"].clip(import_mw, export_mw))
            rows["cost_per_mm3"] += price * side * rows["mw_per_mm3"]
        return joined([*parts, self._restricted(best.between(0.0, 0.0), low_mw, high_mw)])

    def _on_limit(self, both: Pieces, family: Array, limit_mw: FloatArray | float) -> Pieces:
        """For each family, a level piece over the water at which its two envelopes enclose the limit."""
        at_mm3 = both.rows["water_mm3"] + along_to(both.rows, limit_mw)
        above, below = top_mw(both.rows) >= limit_mw, both.rows["power_mw"] <= limit_mw
        firsts = np.unique(family, return_index=True)[1]
        level, limit_mw = both.take(firsts), np.broadcast_to(limit_mw, len(family))[firsts]
        low_mm3, high_mm3 = np.full((2, len(level.rows)), [[np.inf], [-np.inf]])
        np.minimum.at(low_mm3, family[above], at_mm3[above])
        np.maximum.at(high_mm3, family[below], at_mm3[below])
        rows = level.rows
        rows["water_mm3"], rows["width_mm3"], rows["power_mw"] = low_mm3, high_mm3 - low_mm3, limit_mw
        rows["cost"] = self._plant["pump_fee_per_mw"] * np.maximum(-limit_mw, 0.0)
        rows["mw_per_mm3"] = rows["cost_per_mm3"] = 0.0
        return level.take(low_mm3 <= high_mm3)

    def _restricted(self, pieces: Pieces, low_mw: float, high_mw: float) -> Pieces:
        """The parts within a restriction on net power, and some penalised moves outside it.

        Those are idling and the nearest corner of each range, so that every state has a way forward.
        """
        corners = pieces.take(pieces.rows["width_mm3"] == 0)
        rows = corners.rows
        missed_mw = np.abs(rows["power_mw"] - rows["power_mw"].clip(low_mw, high_mw))
        rows["cost"] += MISSED_LIMIT_FACTOR * self._tables.settings["unserved_per_mw"][0] * missed_mw
        least_mw = np.full(self.ranges, np.inf)
        np.minimum.at(least_mw, rows["range_index"], missed_mw)
        wanted = (missed_mw > 0) & (
            (missed_mw == least_mw[rows["range_index"]]) | ~corners.unit_mw.any(axis=1)
        )
        return joined([pieces.between(low_mw, high_mw), corners.take(wanted)])


def _sold_band_mw(terms: Terms, free_mw: float = 0.0) -> tuple[float, float]:
    return terms.sold_mw - terms.within_mw - free_mw, terms.sold_mw + terms.within_mw + free_mw


def _ends(pieces: Pieces) -> Pieces:
    return joined([pieces.cut(0 * pieces.rows["width_mm3"]), pieces.cut(pieces.rows["width_mm3"])])


def _merged(pieces: Pieces, join_lines: bool) -> Pieces:
    """Without the corners that end a segment and, with `join_lines`, with touching parts of a line as one."""
    rows = pieces.rows
    ends = np.concatenate([rows, pieces.cut(rows["width_mm3"]).rows])
    kind = "range_index", "lineup", "count", "capacity_mw", "floor_mw", "ceiling_mw"
    names = *kind, "water_mm3", "power_mw", "cost"
    low, high = row_labels(*(ends[name] for name in names)).reshape(2, -1)
    wide = rows["width_mm3"] > 0
    corners, segments = pieces.take(~wide & ~np.isin(low, [low[wide], high[wide]])), pieces.take(wide)
    if join_lines and wide.any():
        line = row_labels(*(segments.rows[name] for name in (*kind, "mw_per_mm3", "cost_per_mm3")))
        order = np.lexsort((segments.rows["water_mm3"], line))
        follows = (np.diff(line[order]) == 0) & (low[wide][order][1:] == high[wide][order][:-1])
        firsts = np.flatnonzero(np.append(True, ~follows))
        width_mm3 = np.add.reduceat(segments.rows["width_mm3"][order], firsts)
        segments = segments.take(order[firsts])
        segments.rows["width_mm3"] = width_mm3
    return joined([corners, segments])
