"""A step's events as one short line, cheap enough to be in every `info`."""

from __future__ import annotations

from psu_env.core.layout import RULES, Array
from psu_env.scenario import Scenario


class Reasons:
    """Gives text such as "mingtan_1: pump_power; mingtan_lower: volume_limit"."""

    def __init__(self, scenario: Scenario) -> None:
        places = {
            "unit": list(scenario.unit_names),
            "plant": [plant.name for plant in scenario.plants],
            "reservoir": [reservoir.name for reservoir in scenario.reservoirs],
            "thermal": [unit.name for unit in scenario.fleet],
            "grid": ["grid"],
        }
        self._labels = [[f"{place}: {rule}" for place in places[kind]] for rule, kind, _ in RULES]

    def text(self, events: Array, count: int) -> str:
        if count == 0:
            return ""
        labels = self._labels
        # Field by field: making Python's tuples of whole records takes longer than the step.
        rules, places = events["rule"][0, :count].tolist(), events["place"][0, :count].tolist()
        return "; ".join([labels[rule][place] for rule, place in zip(rules, places, strict=True)])
