"""A scenario file from the few figures of a datasheet, with typical curves for the rest."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass

from psu_env.messages import refuse
from psu_env.scenario import MM3_PER_M3S_HOUR, limits
from psu_env.scenario.checks.values import Mistakes, number, whole
from psu_env.scenario.physics import MW_PER_M3S_M

PRICES_FILE = "synthetic_prices.csv"
ROUND_TRIP = 0.78
ROUND_TRIPS = (0.4, 0.95)  # the least and most that are accepted
_LEVEL_SWING = 0.015  # of each reservoir, as a share of the head
# A Francis pump-turbine, as assumed: each point's share of the full discharge, and of the efficiency there.
_TYPICAL_CURVE = ((0.5, 0.91), (0.65, 0.965), (0.85, 1.005), (1.0, 1.0))
_WATERWAY_LOSS = 0.02  # of the head, at full flow
_HEAD_MARGIN = _LEVEL_SWING + _WATERWAY_LOSS  # the curves must reach every head that the units can see
_MOST_HEAD_M = 2500  # above any plant's
_LEAST_STORAGE_H = 5 / 60  # the shortest step


@dataclass(frozen=True)
class Datasheet:
    """The whole plant's figures. `mwh` is what a full reservoir generates."""

    mw: float
    mwh: float
    head_m: float
    units: int = 1
    round_trip: float = ROUND_TRIP
    pump_mw: float | None = None

    def __post_init__(self) -> None:
        refuse("the datasheet", list(self._mistakes()))

    def _mistakes(self) -> Mistakes:
        sizes = [*number("--mw", self.mw, 0.001, 1e6), *number("--mwh", self.mwh, 0.001, 1e10)]
        yield from sizes
        if not sizes and self.mwh < self.mw * _LEAST_STORAGE_H:
            yield (
                f"--mwh is {self.mwh:g}, which lasts {3600 * self.mwh / self.mw:.3g} seconds at {self.mw:g} "
                "MW, "
                "less than the shortest step; check that it is in MWh, and not GWh"
            )
        yield from number("--head", self.head_m, 1, _MOST_HEAD_M)
        yield from whole("--units", self.units, 1, limits.UNITS_PER_PLANT)
        hint = f": {self.round_trip:g}% is {self.round_trip / 100:g}" if 2 < self.round_trip <= 100 else ""
        yield from (mistake + hint for mistake in number("--round-trip", self.round_trip, *ROUND_TRIPS))
        if self.pump_mw is not None:
            yield from number("--pump-mw", self.pump_mw, 0.001, 1e6)

    def toml(self) -> str:
        """A market scenario whose `describe` gives these figures back."""
        return f"""\
# From a datasheet:
# {self.mw:g} MW, {self.mwh:g} MWh, {self.head_m:g} m of head, {self.round_trip:g} round trip.
# Lines marked "assumed" are typical figures, and not this plant's. Replace them as you learn more.
format = 1
# currency = "EUR"
# timezone = "Europe/Berlin"

{self.plant_toml()}
[grid]
kind = "market"
prices = "{PRICES_FILE}"  # synthetic: a week to try the plant on; --prices gives real ones
"""

    def plant_toml(
        self,
        name: str | None = None,
        full_share: float | None = None,
        pump_fee_per_mwh: float = 0.0,
        is_outline: bool = False,
    ) -> str:
        """The plant and its two reservoirs, which are named after it if it has a name.

        With `full_share` the upper reservoir starts so full, and its end is free. In an outline the head and
        the number of units are assumed too.
        """
        plant, upper, lower = (
            json.dumps(text, ensure_ascii=False)
            for text in ((name, f"{name}_upper", f"{name}_lower") if name else ("plant", "upper", "lower"))
        )
        share = 0.5 if full_share is None else full_share
        on_start = "  # assumed: half full" * (full_share is None)
        on_head = f"  # assumed: a head of {self.head_m:g} m, which sets every volume and flow" * is_outline
        fee = f"pump_fee_per_mwh = {pump_fee_per_mwh:.6g}" if pump_fee_per_mwh else "# pump_fee_per_mwh = 2.5"
        efficiency, swing_m = math.sqrt(self.round_trip), _LEVEL_SWING * self.head_m
        heads_m = [self.head_m * (1 + side * _HEAD_MARGIN) for side in (-1, 0, 1)]
        volume_mm3 = self.mwh / (MW_PER_M3S_M * efficiency * self.head_m) * MM3_PER_M3S_HOUR
        full_m3s = [self.mw / self.units / (MW_PER_M3S_M * efficiency * head_m) for head_m in heads_m]
        flows = ", ".join(_list(share * m3s for share, _ in _TYPICAL_CURVE) for m3s in full_m3s)
        efficiencies = _list(efficiency * share for _, share in _TYPICAL_CURVE)
        pump_mw = (self.pump_mw or self.mw) / self.units
        plant_m3s = self.mw / (MW_PER_M3S_M * efficiency * self.head_m)
        loss_s2_m5 = _WATERWAY_LOSS * self.head_m / plant_m3s**2
        return f"""\
[[reservoirs]]
name = {upper}
volume_mm3 = {_list([0, volume_mm3])}  # the water that generates {self.mwh:g} MWh
level_m = {_list([self.head_m, self.head_m + swing_m])}  # assumed: a swing of {_LEVEL_SWING:.1%} of the head
initial_mm3 = {share * volume_mm3:.6g}{on_start}
end = "{"initial" if full_share is None else "free"}"

[[reservoirs]]
name = {lower}
volume_mm3 = {_list([0, volume_mm3])}  # assumed: as large as the upper one
level_m = {_list([0, swing_m])}  # assumed: the same swing; levels count from its lowest
initial_mm3 = {(1 - share) * volume_mm3:.6g}{on_start}
end = "free"

[[plants]]
name = {plant}
upper = {upper}
lower = {lower}
units = {self.units}{"  # assumed" * is_outline}
# Each list below is for one unit, and has an entry for each of these heads.
heads_m = {_list(heads_m)}{on_head}
# assumed: a typical Francis curve from half to full discharge, with the rated power at every head
discharge_m3s = [{flows}]
efficiency = [{efficiencies}, {efficiencies}, {efficiencies}]  # assumed
pump_mw = {_list([pump_mw] * 3)}  # assumed: fixed speed{"" if self.pump_mw else ", and the turbine's rating"}
pump_efficiency = {_list([efficiency] * 3)}  # assumed: pump and turbine share the round trip's losses equally
# The tunnel that the units share loses this many metres, times the plant's flow squared. The loss is off
# until you give it. It comes on top of the efficiencies above, so it lowers the round trip.
# waterway_loss_s2_m5 = {loss_s2_m5:.3g}  # assumed: {_WATERWAY_LOSS:.0%} of the head at {plant_m3s:.4g} m³/s
# Operating rules are off until you give them:
# pump_start_cost = 800
# turbine_start_cost = 500
# min_run_h = 1
# reversal_pause_h = 0.5
{fee}
"""


def _list(values: Iterable[float]) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in values)}]"
