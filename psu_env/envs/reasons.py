"""A step's events as one short line, cheap enough to be in every `info`."""

from __future__ import annotations

from struct import Struct

from psu_env.core.layout import RULES, Array
from psu_env.scenario import Scenario

_RULE_AND_PLACE = Struct("16xqq")  # of an EVENT, which NumPy would take twice as long to read


class Reasons:
    """Gives text such as "mingtan_1: pump_power; mingtan_lower: volume_limit"."""

    def __init__(self, scenario: Scenario) -> None:
        places = {
            "unit": list(scenario.unit_names),
            "plant": [plant.name for plant in scenario.plants],
            "reservoir": [reservoir.name for reservoir in scenario.reservoirs],
            "thermal": [unit.name for unit in scenario.fleet],
            "grid": ["grid"],
            "product": list(scenario.reserve_names),
        }
        self._labels = [[f"{place}: {rule}" for place in places[kind]] for rule, kind, _ in RULES]

    def text(self, events: Array, count: int) -> str:
        if count == 0:
            return ""
        labels, events_bytes = self._labels, events.tobytes()[: count * _RULE_AND_PLACE.size]
        return "; ".join([labels[rule][place] for rule, place in _RULE_AND_PLACE.iter_unpack(events_bytes)])
