"""Set an operator's record of its units' power beside the model, and beside the solver's week.

    python scripts/examples/compare_record.py RECORD.csv --load LOAD.csv [--picture FILE.png] [--effort N]

The record is replayed at its own step, on a merit order. With --effort the solver plans the same week by the
hour, with only as many units as the record uses.
"""

from __future__ import annotations

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baselines import milp
from psu_env import Report, Scenario, Schedule, load_scenario, validate
from psu_env.files.schedule_file import load_with_schedule
from psu_env.plots.drawing import tidy
from psu_env.scenario import FloatArray

UNIT_RULES = ("generation_range", "pump_power")
PART_WAY = 0.1  # of a unit's rating: a sample so far from any allowed point caught a start or a stop


def by_plant(scenario: Scenario, by_unit: FloatArray) -> list[FloatArray]:
    return np.split(by_unit, np.cumsum([plant.units for plant in scenario.plants])[:-1], axis=-1)


def print_fit(report: Report, record: Schedule) -> None:
    rating_mw = dict(zip(record.unit_names, report.scenario.ratings_mw, strict=True))
    broken = [violation for violation in report.violations if violation.rule in UNIT_RULES]
    part_way = sum(
        abs(one.requested - one.allowed) > PART_WAY * rating_mw[one.where] or not one.allowed
        for one in broken
    )
    running = np.count_nonzero(record.storage_mw)
    print(f"Of {running:,} running samples, {len(broken)} ({len(broken) / running:.1%}) break a unit's rule.")
    print(f"{part_way} of those are far from any allowed point, as in a start or a stop.")
    print("Violations:", dict(Counter(violation.rule for violation in report.violations)))


def save_pump_power(report: Report, record: Schedule, tolerance_mw: float, path: Path) -> None:
    """Each pumping sample at the head of the replay, with the model's pump power at that head."""
    scenario, head_m = report.scenario, report.dataset.get("net_head_m", report.dataset["head_m"]).to_numpy()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(scenario.plants), squeeze=False)[0]
    for index, measured_mw in enumerate(by_plant(scenario, -record.storage_mw)):
        axes, plant = panels[index], scenario.plants[index]
        heads_m = np.linspace(head_m[:, index].min(), head_m[:, index].max(), 600)
        model_mw = np.array(plant.unit_types[0].pump_mw)[
            np.searchsorted(plant.head_edges_m, heads_m, "right")
        ]
        steps, units = np.nonzero(measured_mw > model_mw.min() - 2 * tolerance_mw)
        band = model_mw - tolerance_mw, model_mw + tolerance_mw
        axes.fill_between(heads_m, *band, color="#ececec", label=f"within {tolerance_mw:g} MW")
        axes.plot(head_m[steps, index], measured_mw[steps, units], ".", ms=3, alpha=0.4, label="measured")
        axes.plot(heads_m, model_mw, color="black", label="model")
        tidy(axes, plant.name, "a pump's power, MW")
        axes.set_xlabel("net head in the replay, m", fontsize=8.5)
    panels[0].legend(fontsize=8.5, frameon=False, markerscale=3)
    figure.savefig(path, dpi=110)


def with_balanced_pumps(scenario: Scenario, report: Report, record: Schedule) -> Scenario:
    """Each plant's pumps lift just the water that the record's generation needs."""
    delivered_mw, flow_m3s = (report.dataset[name].to_numpy() for name in ("power_mw", "discharge_m3s"))
    plants = []
    for plant, *parts in zip(
        scenario.plants,
        *(by_plant(scenario, each) for each in (record.storage_mw, delivered_mw, flow_m3s)),
        strict=True,
    ):
        asked_mw, given_mw, flow = parts
        down, up = (
            asked_mw[sign * asked_mw > 0].sum()
            * flow[sign * given_mw > 0].sum()
            / given_mw[sign * given_mw > 0].sum()
            for sign in (1, -1)
        )
        types = [
            replace(t, pump_m3_per_mwh=tuple(-down / up * np.array(t.pump_m3_per_mwh)))
            for t in plant.unit_types
        ]
        lift_m3_per_mwh = np.mean(types[0].pump_m3_per_mwh)
        print(f"{plant.name}: the record balances with pumps that lift {lift_m3_per_mwh:,.0f} m³/MWh.")
        plants.append(replace(plant, unit_types=tuple(types)))
    return replace(scenario, plants=tuple(plants))


def fleet_cost(scenario: Scenario, net_mw: FloatArray) -> float:
    """The grid alone, on the load that this power leaves, whether or not the plants could give it."""
    load_mw = scenario.series.copy()
    load_mw[scenario.start_row :][: scenario.steps] -= net_mw
    alone = replace(scenario.without_storage(), series=load_mw)
    return validate(alone, Schedule.idle(alone)).cost


def print_savings(hourly: Scenario, report: Report, record: Schedule, effort: float) -> None:
    """The load is hourly, so the record counts by its hourly means."""
    alike = hourly.with_units([int(used.sum()) for used in by_plant(hourly, record.storage_mw.any(axis=0))])
    recorded_mw = record.storage_mw.reshape(hourly.steps, -1, len(record.unit_names))
    idle_cost, net_mw = fleet_cost(hourly, np.zeros(hourly.steps)), recorded_mw.mean(axis=1).sum(axis=1)
    rows = [("record", record.storage_mw * report.scenario.step_h, fleet_cost(hourly, net_mw), "")]
    lossy = with_balanced_pumps(alike, report, record)
    for label, scenario in (("solver, with the record's losses", lossy), ("solver", alike)):
        result = milp.solve(scenario, effort=effort, without_storage=False)
        label += "" if result.report.feasible else " (violations)"
        rows.append(
            (label, result.schedule.storage_mw, result.cost, f"{(idle_cost - result.bound) / 1e6:.1f}")
        )
    print("\n| week | generated, GWh | pumped, GWh | saving | at most |\n|---|---|---|---|---|")
    for label, mwh, cost, most in rows:
        energy = f"{mwh.clip(min=0).sum() / 1e3:.1f} | {-mwh.clip(max=0).sum() / 1e3:z.1f}"
        print(f"| {label} | {energy} | {(idle_cost - cost) / 1e6:z,.1f} | {most} |")
    print(f"\nMillions of {hourly.currency}, of {idle_cost / 1e6:,.1f} without storage.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("record", type=Path)
    parser.add_argument("--load", required=True)
    parser.add_argument("--scenario", default="taipower-smooth")
    parser.add_argument("--mw-tolerance", type=float, default=8)
    parser.add_argument("--picture", type=Path, help="draw measured against modelled pump power")
    parser.add_argument("--effort", type=float, help="for each of two solves")
    arguments = parser.parse_args()
    options = {"source": arguments.scenario, "load": arguments.load, "grid": "merit-order"}
    scenario, record = load_with_schedule(arguments.record, **options)
    report = validate(scenario, record, mw_tolerance=arguments.mw_tolerance)
    print_fit(report, record)
    if arguments.picture:
        save_pump_power(report, record, arguments.mw_tolerance, arguments.picture)
    if arguments.effort:
        start = scenario.start_row // scenario.steps_per_hour
        hourly = load_scenario(**options, step_min=60, start=start, hours=int(scenario.hours))
        print_savings(hourly, report, record, arguments.effort)


if __name__ == "__main__":
    main()
