"""A plain simulator that follows a plan minute by minute, on curves that vary continuously with head.

It is the yardstick for the library's own physics, and so shares no code with it: it imports only NumPy, and
reads a scenario file's keys as `tomllib` gives them. Each unit holds its planned MW through a step while the
levels move. Where that is a little beyond what the unit can do at the moment, its curve is carried on in a
straight line, and the miss is judged apart, at the step's mean head. Rivers are constants.
"""

from typing import NamedTuple

import numpy as np

MW_PER_M3S_AND_M = 9.81e-3


class Followed(NamedTuple):
    volume_mm3: dict  # by reservoir, at the end
    released_mm3: dict  # by plant, through its turbines
    head_m: np.ndarray  # [step, plant]: the mean head, less the tunnel's loss
    power_miss: np.ndarray  # [step, unit]: how far the MW are from any that it can give, over its rating


class Machine:
    """One type of unit. Its tables have a row for each measured head; beyond them the nearest row holds."""

    def __init__(self, keys, heads_m):
        self.heads_m = np.array(heads_m, float)
        self.zones_mw = keys.get("forbidden_mw", [])
        self.rating_mw = 0.0
        if "discharge_m3s" in keys:
            self.flows_m3s = np.array(keys["discharge_m3s"], float)
            if "efficiency" in keys:
                per_m3s = MW_PER_M3S_AND_M * self.heads_m[:, None] * keys["efficiency"]
            else:
                per_m3s = keys["mw_per_m3s"] if "mw_per_m3s" in keys else keys["power_mw"] / self.flows_m3s
            self.powers_mw = self.flows_m3s * per_m3s
            self.rating_mw = self.powers_mw.max()
        if "pump_mw" in keys:
            most_mw = np.array(keys["pump_mw"], float)
            if "pump_efficiency" in keys:
                m3s_per_mw = keys["pump_efficiency"] / (MW_PER_M3S_AND_M * self.heads_m)
            elif "pump_m3s" in keys:
                m3s_per_mw = keys["pump_m3s"] / most_mw
            else:
                m3s_per_mw = np.divide(keys["pump_m3_per_mwh"], 3600)
            self.pump = np.column_stack([keys.get("pump_min_mw", most_mw), most_mw, m3s_per_mw])
            self.rating_mw = max(self.rating_mw, most_mw.max())

    def at(self, table, head_m):
        position = np.interp(head_m, self.heads_m, range(len(table)))
        below = min(int(position), len(table) - 2)
        return table[below] + (position - below) * (table[below + 1] - table[below])

    def flow_m3s(self, mw, head_m):
        """Downwards, so negative for a pump."""
        if mw < 0:
            return mw * self.at(self.pump, head_m)[2]
        powers_mw, flows_m3s = self.at(self.powers_mw, head_m), self.at(self.flows_m3s, head_m)
        if len(powers_mw) == 1:
            return flows_m3s[0] * mw / powers_mw[0]
        low = min(max(np.searchsorted(powers_mw, mw) - 1, 0), len(powers_mw) - 2)
        slope = (flows_m3s[low + 1] - flows_m3s[low]) / (powers_mw[low + 1] - powers_mw[low])
        return flows_m3s[low] + slope * (mw - powers_mw[low])

    def miss(self, mw, head_m):
        least_mw, most_mw = (
            self.at(self.pump, head_m)[:2] if mw < 0 else self.at(self.powers_mw, head_m)[[0, -1]]
        )
        inside_mw = [min(mw - low, high - mw) for low, high in self.zones_mw]
        return max(least_mw - abs(mw), abs(mw) - most_mw, *inside_mw, 0.0) / self.rating_mw


def level_m(lake, volume_mm3):
    if "volume_mm3" not in lake:
        return lake["level_m"]
    return np.interp(volume_mm3, lake["volume_mm3"], lake["level_m"])


def follow(keys, planned_mw, step_min, spilt_mm3=None):
    """Play `planned_mw` [step, unit] on the reservoirs and plants of a scenario file.

    No limit stops a unit, so that an error in the water shows in the last volumes. For the same reason a
    reservoir spills only what the plan says, in `spilt_mm3` [step, reservoir].
    """
    lakes = {lake["name"]: lake for lake in keys["reservoirs"]}
    volume_mm3 = {name: lake.get("initial_mm3", 0.0) for name, lake in lakes.items()}
    plants = keys["plants"]
    units = [
        (index, Machine(kind, plant["heads_m"]))
        for index, plant in enumerate(plants)
        for kind in plant.get("unit_types", [plant])
        for _ in range(kind["units"])
    ]
    released_mm3 = {plant["name"]: 0.0 for plant in plants}
    mean_head_m = np.zeros((len(planned_mw), len(plants)))
    power_miss = np.zeros(np.shape(planned_mw))
    for step, step_mw in enumerate(planned_mw):
        running = [
            [(machine, mw) for (own, machine), mw in zip(units, step_mw, strict=True) if own == index and mw]
            for index in range(len(plants))
        ]
        flow_m3s = [0.0] * len(plants)
        for minute in range(step_min):
            # The levels are those of the middle of the minute, by the flows of the minute before.
            middle_mm3 = _moved(volume_mm3, lakes, plants, flow_m3s, 30)
            for index, plant in enumerate(plants):
                upper_m, lower_m = (
                    level_m(lakes[plant[e]], middle_mm3[plant[e]]) for e in ("upper", "lower")
                )
                for _ in range(1 if minute else 6):  # the loss depends on the flow, and the flow on the loss
                    loss_m = plant.get("waterway_loss_s2_m5", 0.0) * flow_m3s[index] * abs(flow_m3s[index])
                    head_m = upper_m - lower_m - loss_m
                    flows_m3s = [machine.flow_m3s(mw, head_m) for machine, mw in running[index]]
                    flow_m3s[index] = sum(flows_m3s)
                mean_head_m[step, index] += head_m / step_min
                released_mm3[plant["name"]] += sum(flow for flow in flows_m3s if flow > 0) * 60 / 1e6
            volume_mm3 = _moved(volume_mm3, lakes, plants, flow_m3s, 60)
        for name, mm3 in zip(lakes, spilt_mm3[step], strict=True) if spilt_mm3 is not None else ():
            volume_mm3[name] -= mm3
        for unit, ((index, machine), mw) in enumerate(zip(units, step_mw, strict=True)):
            power_miss[step, unit] = machine.miss(mw, mean_head_m[step, index]) if mw else 0.0
    return Followed(volume_mm3, released_mm3, mean_head_m, power_miss)


def _moved(volume_mm3, lakes, plants, flow_m3s, seconds):
    gain_m3s = {
        name: lake.get("inflow_m3s", 0.0) - lake.get("outflow_m3s", 0.0) for name, lake in lakes.items()
    }
    for plant, m3s in zip(plants, flow_m3s, strict=True):
        gain_m3s[plant["upper"]] -= m3s
        gain_m3s[plant["lower"]] += m3s
    return {name: volume_mm3[name] + gain_m3s[name] * seconds / 1e6 for name in lakes}
