"""The one list of a scenario's rules, and how each of the four bounds treats each of them.

A bound is valid only if it has taken account of every rule that the scenario uses. So a rule with no entry
for a bound turns that bound off, and a solve with every bound off reports that it has none. A rule likewise
names the searches that plan for it. The others are skipped, which leaves those that work on the model.

To add a rule, add a `Rule` to `RULES` that lists its new fields. Give it an entry for a bound only once that
bound honours it. A test fails while any field of a scenario is neither in a rule nor in `NOT_RULES`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Literal, TypeAlias, get_args

import numpy as np

from psu_env.scenario import Scenario, UnitType

BoundName: TypeAlias = Literal["capacity", "priced", "joint", "milp"]
BOUND_NAMES: tuple[BoundName, ...] = get_args(BoundName)
# The priced beam; and the dynamic programmes, with the joint beam.
Planner: TypeAlias = Literal["beam", "programme"]
ALL_PLANNERS: tuple[Planner, ...] = get_args(Planner)


class Treatment(Enum):
    """What a bound does with a rule. Where that depends on the problem's size, this is the loosest case."""

    EXACT = "exact"  # it is kept, apart from rounding in the plant's favour
    PRICED = "priced"  # it is dualised: a Lagrange multiplier charges for breaking it
    LEFT_OUT = "left out"  # it is ignored, which is valid only for a rule that forbids or charges


EXACT, PRICED, LEFT_OUT = Treatment


@dataclass(frozen=True, kw_only=True)
class Rule:
    """One rule of the plant, the grid or the market. A bound whose entry is None is off where it is used."""

    name: str
    words: str  # how a plant engineer would name it in a sentence
    fields: str  # the fields of a scenario that state it, as Class.field, with spaces between
    is_used: Callable[[Scenario], bool]
    can_earn: bool = False  # it can lower a schedule's cost, so no bound may leave it out
    capacity: Treatment | None = None
    priced: Treatment | None = None
    joint: Treatment | None = None
    milp: Treatment | None = None
    planned_by: tuple[Planner, ...] = ()  # the searches that find good schedules under it, beside the model's
    is_separable: bool = False  # it concerns each plant and its lakes alone, so plants may be solved apart

    def __post_init__(self) -> None:
        if self.can_earn and LEFT_OUT in map(self.treatment, BOUND_NAMES):
            raise ValueError(f"the rule {self.name} can lower a cost, so no bound may leave it out")

    def treatment(self, bound: BoundName) -> Treatment | None:
        return getattr(self, bound)


def _unit_types(scenario: Scenario) -> Iterator[UnitType]:
    return (unit_type for plant in scenario.plants for unit_type in plant.unit_types)


RULES = (
    # The units
    Rule(
        name="unit_curves",
        words="the units' curves and least loads",
        fields="Scenario.plants Scenario.points Plant.unit_types UnitType.count UnitType.discharge_m3s "
        "UnitType.power_mw UnitType.pump_mw UnitType.pump_m3_per_mwh UnitType.pump_min_mw",
        is_used=lambda scenario: bool(scenario.plants),
        capacity=LEFT_OUT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="head",
        words="the head that the lakes give",
        fields="Scenario.fixed_range Plant.head_edges_m Plant.heads_m Reservoir.volume_mm3 Reservoir.level_m",
        is_used=lambda scenario: any(plant.ranges > 1 for plant in scenario.plants),
        capacity=LEFT_OUT,
        priced=PRICED,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="net_head",
        words="the head that a plant's own flow takes away",
        fields="Plant.head_at Plant.waterway_loss_s2_m5",
        is_used=lambda scenario: any(plant.has_net_head for plant in scenario.plants),
        can_earn=True,  # it moves the ends of the curves, and at a negative price a poorer yield pays
        capacity=EXACT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="forbidden_zones",
        words="the forbidden zones",
        fields="UnitType.forbidden_mw",
        is_used=lambda scenario: any(unit_type.forbidden_mw for unit_type in _unit_types(scenario)),
        capacity=LEFT_OUT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="mixed_modes",
        words="pumping and generating at once",
        fields="Plant.mixed_modes",
        is_used=lambda scenario: any(plant.mixed_modes for plant in scenario.plants),
        can_earn=True,
        capacity=EXACT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="availability",
        words="the outages",
        fields="Scenario.outages Outage.unit Outage.start_hour Outage.end_hour Outage.dated "
        "Plant.available_units Plant.standby_units",
        is_used=lambda scenario: (
            bool(scenario.outages) or any(plant.scheduled_units < plant.units for plant in scenario.plants)
        ),
        can_earn=True,  # an outage stops a must-run unit, and a standby unit counts as reserve
        capacity=EXACT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="start_costs",
        words="the cost of starts",
        fields="UnitType.pump_start_cost UnitType.turbine_start_cost Plant.initial_modes",
        is_used=lambda scenario: any(
            unit_type.pump_start_cost or unit_type.turbine_start_cost for unit_type in _unit_types(scenario)
        ),
        capacity=LEFT_OUT,
        priced=EXACT,
        joint=LEFT_OUT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="minimum_times",
        words="the minimum run, rest and pause",
        fields="UnitType.min_run_h UnitType.min_rest_h UnitType.reversal_pause_h Plant.initial_mode_h "
        "Plant.initial_last_modes Penalties.per_breach",
        is_used=lambda scenario: any(
            unit_type.min_run_h or unit_type.min_rest_h or unit_type.reversal_pause_h
            for unit_type in _unit_types(scenario)
        ),
        capacity=LEFT_OUT,
        priced=PRICED,
        joint=LEFT_OUT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="daily_starts",
        words="the limit on starts in a day",
        fields="Plant.max_starts_per_day Plant.initial_starts_today",
        is_used=lambda scenario: any(plant.max_starts_per_day is not None for plant in scenario.plants),
        capacity=LEFT_OUT,
        priced=PRICED,
        joint=LEFT_OUT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="connection",
        words="the limits of the grid connection",
        fields="Plant.max_export_mw Plant.max_import_mw",
        is_used=lambda scenario: any(
            (plant.max_export_mw, plant.max_import_mw) != (None, None) for plant in scenario.plants
        ),
        capacity=LEFT_OUT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="pump_fee",
        words="the fee on pumping",
        fields="Plant.pump_fee_per_mwh",
        is_used=lambda scenario: any(plant.pump_fee_per_mwh for plant in scenario.plants),
        capacity=LEFT_OUT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    # The water
    Rule(
        name="volume_limits",
        words="the lakes' limits",
        fields="Scenario.reservoirs Plant.upper Plant.lower Reservoir.initial_mm3 Reservoir.min_mm3 "
        "Reservoir.max_mm3",
        is_used=lambda scenario: bool(scenario.reservoirs),
        capacity=LEFT_OUT,
        priced=PRICED,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="volume_targets",
        words="the lakes' targets",
        fields="Reservoir.end Reservoir.end_tolerance_mm3 Reservoir.targets Target.min_mm3 Target.max_mm3 "
        "Target.hours Target.daily_at Penalties.water_per_mm3",
        is_used=lambda scenario: any(lake.targets or lake.end != "free" for lake in scenario.reservoirs),
        capacity=LEFT_OUT,
        priced=PRICED,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="rivers",
        words="the rivers and their spill",
        fields="Reservoir.inflow_m3s Reservoir.outflow_m3s Reservoir.spill_to Reservoir.outflow_to",
        is_used=lambda scenario: any(
            np.any(lake.inflow_m3s) or np.any(lake.outflow_m3s) for lake in scenario.reservoirs
        ),
        can_earn=True,
        capacity=PRICED,
        priced=PRICED,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="end_value",
        words="the value of the water that is left",
        fields="Reservoir.end_value_per_mm3",
        is_used=lambda scenario: any(lake.end_value_per_mm3 for lake in scenario.reservoirs),
        can_earn=True,
        capacity=EXACT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    # The market and the grid. The joint bound is only for a market.
    Rule(
        name="market",
        words="the market's prices",
        fields="Scenario.grid Scenario.series",
        is_used=lambda scenario: scenario.grid == "market",
        can_earn=True,
        capacity=EXACT,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="position",
        words="what the plants have sold",
        fields="Scenario.position Scenario.deviation_per_mwh Scenario.sold_tolerance_mw Sale.name Sale.rows "
        "Sale.mw Sale.price",
        is_used=lambda scenario: scenario.has_sold_power,
        can_earn=True,  # by its own price, which is a constant
        capacity=PRICED,
        priced=EXACT,
        joint=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="load",
        words="the load in every step",
        fields="Scenario.fleet ThermalUnit.mw ThermalUnit.cost_per_mwh Penalties.unserved_per_mwh "
        "Penalties.surplus_per_mwh",
        is_used=lambda scenario: scenario.grid != "market",
        can_earn=True,
        capacity=PRICED,
        priced=PRICED,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
    ),
    Rule(
        name="thermal_commitment",
        words="the thermal units' starts and minimum times",
        fields="ThermalUnit.must_run ThermalUnit.min_up_h ThermalUnit.min_down_h ThermalUnit.startup_cost "
        "ThermalUnit.shutdown_cost ThermalUnit.initial_h ThermalUnit.no_load_cost",
        is_used=lambda scenario: scenario.grid == "commitment",
        capacity=LEFT_OUT,
        priced=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
    ),
    Rule(
        name="thermal_ramps",
        words="the thermal units' ramps",
        fields="ThermalUnit.ramp_up_mw_h ThermalUnit.ramp_down_mw_h ThermalUnit.start_mw ThermalUnit.stop_mw "
        "ThermalUnit.initial_mw ThermalUnit.initial_reserve_mw Reserve.initial_spare_mw",
        is_used=lambda scenario: scenario.has_ramps,
        capacity=LEFT_OUT,
        priced=LEFT_OUT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
    ),
    Rule(
        name="start_categories",
        words="the dearer starts of cold thermal units",
        fields="ThermalUnit.startup_costs ThermalUnit.startup_after_h",
        is_used=lambda scenario: scenario.has_start_categories,
        capacity=LEFT_OUT,
        priced=LEFT_OUT,  # every start costs what the hottest does
        milp=EXACT,
        planned_by=ALL_PLANNERS,
    ),
    Rule(
        name="renewables",
        words="the renewables and their curtailment",
        fields="Scenario.renewables Scenario.curtailment_per_mwh",
        is_used=lambda scenario: scenario.has_renewables,
        can_earn=True,
        capacity=EXACT,
        priced=EXACT,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
    ),
    Rule(
        name="spinning_reserve",
        words="the spinning reserve",
        fields="Scenario.reserve Reserve.requirement_mw Reserve.price Reserve.duration_h "
        "Penalties.reserve_per_mwh",
        is_used=lambda scenario: scenario.spinning_reserve is not None,
        can_earn=True,
        capacity=PRICED,
        priced=PRICED,
        joint=PRICED,
        milp=EXACT,
        planned_by=ALL_PLANNERS,
        is_separable=True,
    ),
    Rule(
        name="reserve_products",
        words="the blocks of the reserve products and the water behind them",
        fields="Reserve.products ReserveProduct.direction ReserveProduct.max_mw ReserveProduct.price "
        "ReserveProduct.block_h ReserveProduct.duration_h Plant.initial_reserve_mw",
        is_used=lambda scenario: bool(scenario.reserve_names),
        can_earn=True,
        capacity=PRICED,
        priced=PRICED,
        milp=EXACT,
        planned_by=("beam",),
        is_separable=True,
    ),
)

# Fields that state no rule: names, the time axis, and what only a policy or a level margin reads.
NOT_RULES = """
    Scenario.name Scenario.currency Scenario.hours Scenario.start_row Scenario.step_min Scenario.series_time
    Scenario.timezone Scenario.penalties Scenario.forecast Scenario.typical_value Scenario.elapsed_h
    Reservoir.name Plant.name ReserveProduct.name ThermalUnit.name ThermalUnit.fuel Target.is_point
"""


def rule_named(name: str) -> Rule:
    return {rule.name: rule for rule in RULES}[name]


def rules_in_use(scenario: Scenario) -> frozenset[str]:
    """The names of the rules that a scenario uses."""
    return frozenset(rule.name for rule in RULES if rule.is_used(scenario))


def rules_planned_by(planner: Planner) -> frozenset[str]:
    return frozenset(rule.name for rule in RULES if planner in rule.planned_by)


def rules_unknown_to(bound: BoundName, scenario: Scenario) -> list[Rule]:
    """The rules in use for which a bound has no entry. It is valid only if there are none."""
    return [rule for rule in RULES if rule.treatment(bound) is None and rule.is_used(scenario)]


def valid_bounds(scenario: Scenario) -> frozenset[BoundName]:
    """The bounds that hold for a scenario. There may be none."""
    return frozenset(bound for bound in BOUND_NAMES if not rules_unknown_to(bound, scenario))
