"""`psu describe`: what was understood of each plant."""

import io
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import notes, plain, print_json, stderr, stdout

if TYPE_CHECKING:
    from psu_env.scenario import Plant, Reservoir, Scenario, UnitType
    from psu_env.scenario.describe import PlantFigures

_PICTURES = (".png", ".svg", ".pdf")
# With one of these options the series is read too, and what was understood of it is shown.
_OF_THE_WINDOW = (
    "--grid",
    "--load",
    "--prices",
    "--currency",
    "--start",
    "--hours",
    "--step",
    "--reserve",
    "--renewables",
    "--column",
    "--sheet",
    "--where",
    "--series-unit",
    "--time-label",
    "--header-row",
)
_UNIT_RULES = {
    "min_run_h": "runs for at least {:g} h",
    "min_rest_h": "rests for {:g} h",
    "reversal_pause_h": "pauses {:g} h to reverse",
    "turbine_start_cost": "{:,g} to start generating",
    "pump_start_cost": "{:,g} to start pumping",
}
_PLANT_RULES = {
    "max_starts_per_day": "at most {:g} starts a day",
    "max_export_mw": "exports at most {:,g} MW",
    "max_import_mw": "imports at most {:,g} MW",
}


@with_scenario_options
def describe(
    options: ScenarioOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the units' curves.")] = None,
) -> None:
    """Show what was understood of each plant: its power, storage, round trip, head and rules."""
    from psu_env.errors import InputError
    from psu_env.files.atomic import check_writable
    from psu_env.files.scenario.load import load_plants
    from psu_env.scenario.describe import describe as figures_of

    options.refuse_forecast()
    shows_window = not set(options.flags()).isdisjoint(_OF_THE_WINDOW)
    scenario = options.load() if shows_window else load_plants(**options.keywords())
    window = dict(_window_rows(scenario)) if shows_window else None
    if out is not None:
        check_writable(out)
        if not scenario.plants:
            raise InputError(
                f"--out draws the plants' curves, and {scenario.name} has no plants; leave it out"
            )
        if out.suffix.lower() not in _PICTURES:
            raise InputError(f"--out: {out} is no picture; end its name in {', '.join(_PICTURES)}")
    figures = figures_of(scenario)
    if out is not None:
        _draw(scenario, out)
    if as_json:
        print_json(
            {
                "name": scenario.name,
                "plants": [asdict(plant) for plant in figures],
                "window": window,
                "notes": notes,
            }
        )
    else:
        for plant, of_plant in zip(scenario.plants, figures, strict=True):
            _print(plant.name, _plant_rows(scenario, plant, of_plant))
        if scenario.reservoirs:
            _print("Reservoirs", ((r.name, _reservoir_text(r)) for r in scenario.reservoirs))
        if scenario.fleet:
            _print("Fleet", _fleet_rows(scenario))
        if window is not None:
            _print("Window", iter(window.items()))
    if out is not None:
        (stderr if as_json else stdout).print(f"Wrote {plain(out)}", soft_wrap=True)


def _draw(scenario: "Scenario", out: Path) -> None:
    from psu_env.files.atomic import write_bytes
    from psu_env.plots.plant_curves import plot_plants

    picture = io.BytesIO()
    plot_plants(scenario).savefig(picture, format=out.suffix[1:].lower())
    write_bytes(out, picture.getvalue())


def _print(title: str, rows: Iterator[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(min_width=14, overflow="fold")
    table.add_column(overflow="fold")
    for label, text in rows:
        table.add_row(f"  {plain(label)}", plain(text))
    stdout.print(f"[bold]{plain(title)}[/]", table)


def _plant_rows(scenario: "Scenario", plant: "Plant", figures: "PlantFigures") -> Iterator[tuple[str, str]]:
    from psu_env.scenario.describe import unit_groups

    yield "Generating", f"{_rounded(figures.generating_mw)} MW, from {plant.upper} to {plant.lower}"
    yield "Pumping", f"{_rounded(figures.pumping_mw)} MW"
    if figures.storage_mwh and figures.storage_mm3:
        hours = f"about {_rounded(figures.storage_mwh / figures.generating_mw, 2)} h at full power"
        yield (
            "Storage",
            f"{_rounded(figures.storage_mwh)} MWh in {_rounded(figures.storage_mm3)} Mm³, {hours}",
        )
    if figures.round_trip is not None:
        yield "Round trip", _round_trip(plant, figures)
    if plant.smooth:
        curves = f"curves measured at {', '.join(f'{head_m:g}' for head_m in plant.heads_m)} m"
    else:
        curves = f"{plant.ranges} ranges" if plant.ranges > 1 else "one curve at every head"
    if scenario.fixed_range is not None:
        curves += f", of which range {scenario.fixed_range} is always used"
    yield "Head", f"{figures.head_m[0]:.1f} to {figures.head_m[1]:.1f} m; {curves}"
    if plant.smooth:
        yield "Units see", _net_head(plant)
    for label, kind in unit_groups(plant):
        yield label, "; ".join([*_powers(scenario, kind), *_unit_rules(kind)])
        if plant.has_net_head and figures.units > 1:
            yield from _at_first_head(scenario, plant, kind)
    rules = [
        text.format(value) for key, text in _PLANT_RULES.items() if (value := getattr(plant, key)) is not None
    ]
    rules += [f"a fee of {plant.pump_fee_per_mwh:g} for each MWh pumped"] * bool(plant.pump_fee_per_mwh)
    rules += [f"{figures.units} of its {plant.units} units may run"] * (figures.units < plant.units)
    if rules:
        yield "Rules", "; ".join(rules)


def _fleet_rows(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from psu_env.replay.summary import counted, money_per

    fleet = scenario.fleet
    costs = [cost for unit in fleet for cost in unit.cost_per_mwh[0 if unit.mw[0] else 1 :]]
    yield (
        "Size",
        f"{counted(len(fleet), 'thermal unit')} of {_rounded(sum(unit.mw[-1] for unit in fleet))} MW",
    )
    yield "Costs", f"{_span(min(costs), max(costs), 4)} {money_per(scenario.currency, 'MWh')}"
    counts = {
        "must-run": sum(unit.must_run for unit in fleet),
        "with ramps or limits at a start or a stop": sum(unit.has_ramps for unit in fleet),
        "with start costs by time off": sum(len(unit.startup_costs) > 1 for unit in fleet),
    }
    if rules := [f"{count:,} {text}" for text, count in counts.items() if count]:
        yield "Rules", "; ".join(rules)


def _window_rows(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from psu_env.plots.wording import window_text
    from psu_env.replay.readout import clock_text
    from psu_env.replay.summary import money_per

    first = clock_text(scenario, 0) or f"row {scenario.start_row}"
    yield (
        "Time",
        f"{window_text(scenario.hours, scenario.step_min)} from {first} {scenario.timezone or ''}".strip(),
    )
    yield "Grid", ", in ".join(filter(None, [scenario.grid, scenario.currency]))
    series: list[tuple[str, Any, str]] = [("Load", scenario.series, "MW")]
    if scenario.grid == "market":
        series = [("Price", scenario.series, money_per(scenario.currency, "MWh"))]
    if scenario.has_renewables:
        series.append(("Renewables", scenario.renewables, "MW"))
    if scenario.spinning_reserve is not None:
        series.append(("Reserve", scenario.spinning_reserve.requirement_mw, "MW required"))
    for product in scenario.products:
        blocks = "each step" if product.block_h is None else f"blocks of {product.block_h:g} h"
        terms = f"{product.name}, {product.direction}, at most {product.max_mw:g} MW in {blocks}"
        series.append(("Reserve", product.price, f"{money_per(scenario.currency, 'MW/h')} for {terms}"))
    for label, whole, units in series:
        values = scenario.in_window(whole)
        yield label, f"{values.min():,.6g} to {values.max():,.6g} {units}"


def _round_trip(plant: "Plant", figures: "PlantFigures") -> str:
    if not (plant.has_net_head and figures.units > 1):
        return f"{figures.round_trip:.1%}, at full power"
    one = f"{figures.round_trip_one_unit:.1%}"
    return f"{figures.round_trip:.1%}, at full power with all units running; {one} with one"


def _net_head(plant: "Plant") -> str:
    from psu_env.scenario.net_head import full_flow_m3s

    head = "each step's mean head" if plant.has_mean_head else "the head at each step's start"
    if not plant.waterway_loss_s2_m5:
        return f"{head}; no loss in the tunnel is given"
    flow_m3s = max(full_flow_m3s(plant, sign) for sign in (1, -1))
    loss_m = plant.waterway_loss_s2_m5 * flow_m3s**2
    return (
        f"{head}; the tunnel loses {_rounded(loss_m, 3)} m at the full flow of {_rounded(flow_m3s, 3)} m³/s"
    )


def _at_first_head(scenario: "Scenario", plant: "Plant", kind: "UnitType") -> Iterator[tuple[str, str]]:
    """What a unit can do in the first step, alone and with all running."""
    from psu_env.scenario.describe import alone_and_with_all, ranges_at, reservoirs_of

    upper_m, lower_m = (lake.level_at(lake.initial_mm3) for lake in reservoirs_of(scenario, plant))
    (index,) = ranges_at(scenario, plant, (upper_m - lower_m).reshape(1))
    for label, working in zip(
        ("  alone", "  with all"), alone_and_with_all(scenario, plant, kind), strict=True
    ):
        facts = []
        if len(curve_mw := scenario.allowed_curve(working, index)[0]):
            facts.append(f"generates {_span(curve_mw[0], curve_mw[-1], 4)} MW")
        if kind.can_pump:
            least_mw = (working.pump_min_mw or working.pump_mw)[index]
            facts.append(f"pumps {_span(least_mw, working.pump_mw[index], 4)} MW")
        yield label, f"from a head of {upper_m - lower_m:.1f} m, {' and '.join(facts)}"


def _powers(scenario: "Scenario", kind: "UnitType") -> Iterator[str]:
    if kind.can_generate:
        curves_mw = [scenario.allowed_curve(kind, index)[0] for index in range(len(kind.power_mw))]
        yield f"generates {_span(min(map(min, curves_mw)), max(map(max, curves_mw)))} MW" + "".join(
            f", not {low_mw:g} to {high_mw:g}" for low_mw, high_mw in kind.forbidden_mw
        )
    if kind.can_pump:
        speed = "fixed" if kind.pump_min_mw is None else "variable"
        yield f"pumps {_span(min(kind.pump_min_mw or kind.pump_mw), max(kind.pump_mw))} MW at {speed} speed"


def _unit_rules(kind: "UnitType") -> Iterator[str]:
    yield from (text.format(value) for key, text in _UNIT_RULES.items() if (value := getattr(kind, key)))


def _reservoir_text(reservoir: "Reservoir") -> str:
    if reservoir.boundless:
        return f"a river or the sea, at {reservoir.level_m[0]:g} m"
    low_m, high_m, first_m = reservoir.level_at([reservoir.min_mm3, reservoir.max_mm3, reservoir.initial_mm3])
    end_mm3 = reservoir.end_target_mm3
    end = "its end is free" if end_mm3 is None else f"ends at {reservoir.level_at(end_mm3):.2f} m"
    usable = f"{_rounded(reservoir.usable_mm3)} Mm³ from {low_m:.2f} to {high_m:.2f} m"
    return f"{usable}; starts at {first_m:.2f} m; {end}"


def _span(least: float, most: float, digits: int = 3) -> str:
    return " to ".join(dict.fromkeys([_rounded(least, digits), _rounded(most, digits)]))


def _rounded(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if value >= 10 ** (digits - 1) else f"{value:.{digits}g}"
