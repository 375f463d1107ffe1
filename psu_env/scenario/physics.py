"""What falling water is worth, and how much of that a plant's machines get."""

from __future__ import annotations

import math

from psu_env.scenario.components import Plant, Reservoir

MW_PER_M3S_M = 9.81e-3  # of falling water, with no losses


def head_span_m(upper: Reservoir, lower: Reservoir) -> tuple[float, float]:
    """The least and the most head that two reservoirs' limits allow."""
    return (
        float(upper.level_at(upper.min_mm3) - lower.level_at(lower.max_mm3)),
        float(upper.level_at(upper.max_mm3) - lower.level_at(lower.min_mm3)),
    )


def most_lifted_m3_per_mwh(plant: Plant, range_index: int) -> float:
    """By its best pump; 0 with none."""
    return max((kind.pump_m3_per_mwh[range_index] for kind in plant.unit_types if kind.can_pump), default=0.0)


def least_used_m3_per_mwh(plant: Plant, range_index: int) -> float:
    """At the best point of its best turbine; infinite with none."""
    turbines = [kind for kind in plant.unit_types if kind.can_generate]
    curves = [
        zip(kind.discharge_m3s[range_index], kind.power_mw[range_index], strict=True) for kind in turbines
    ]
    return min((3600 * m3s / mw for curve in curves for m3s, mw in curve), default=math.inf)
