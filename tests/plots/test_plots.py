import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from round_numbers import build, play
from view_cases import awkwardly_named, daily_cycle, ruled_plant, taipower

from psu_env import InputError, Schedule, load_scenario, plots, validate
from psu_env.files.results import load_result, save_result
from psu_env.plots import panels


def cycled(scenario):
    return validate(scenario, daily_cycle(scenario)).dataset


def every_plot(dataset):
    drawn = [plots.plot_week, plots.plot_power, plots.plot_head, plots.plot_units, plots.plot_curves]
    drawn += [plots.plot_thermal] * ("thermal_mw" in dataset)
    return [plot(dataset) for plot in drawn] + [plots.plot_comparison(dataset, dataset)]


def test_matplotlib_is_imported_only_to_draw():
    code = "import sys, psu_env.plots, psu_env.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@settings(max_examples=8)
@given(scenarios())
def test_every_chart_of_any_scenario_has_units(scenario):
    for figure in every_plot(validate(scenario, random_schedule(scenario, 1)).dataset):
        assert figure.axes[-1].get_xlabel()
        assert all(axes.get_ylabel() and axes.get_title("left") for axes in figure.axes)


def test_the_head_plot_shows_the_worked_hour_and_the_edges_from_a_saved_result(tmp_path):
    scenario = taipower()
    save_result(cycled(scenario), scenario, tmp_path / "result.nc")
    upper, lower, head, in_use = plots.plot_head(load_result(tmp_path / "result.nc").dataset, "mingtan").axes
    starts = [axes.lines[0].get_ydata()[0] for axes in (upper, lower, head, in_use)]
    assert starts == pytest.approx([746.6, 360.0033, 386.5967, 1], abs=1e-4)
    assert [line.get_ydata()[0] for line in head.lines[1:]] == [390, 400]


def test_the_points_used_lie_on_their_ranges_curves():
    dataset = cycled(taipower())
    lines, points = plots.plot_curves(dataset, "mingtan").axes[0].lines, 0
    for curve, used in zip(lines[::3], lines[1::3], strict=True):
        assert np.interp(used.get_xdata(), *curve.get_data()) == pytest.approx(used.get_ydata())
        points += len(used.get_xdata())
    assert points == (dataset["power_mw"] > 0).sum() == 12


def test_the_fuels_stack_to_the_load_after_storage():
    dataset = cycled(taipower("commitment"))
    *layers, _ = panels.thermal_panel(dataset).series
    assert layers[0].label == "nuclear"
    assert layers[-1].values == pytest.approx(dataset["residual_mw"].values)


def test_a_comparison_ends_at_the_difference_in_cost():
    scenario = taipower()
    idle, cycle = validate(scenario, Schedule.idle(scenario)), validate(scenario, daily_cycle(scenario))
    figure = plots.plot_comparison(idle, cycle, ("idle", "cycle"))
    assert figure.axes[-1].lines[0].get_ydata()[-1] == pytest.approx(cycle.cost - idle.cost)


def test_targets_and_outages_are_drawn_where_the_scenario_puts_them():
    dataset = cycled(load_scenario("merchant"))
    _, marks, *_ = plots.plot_head(dataset).axes[0].lines
    mornings = np.flatnonzero(np.isfinite(marks.get_ydata()))
    assert mornings.tolist() == list(range(6, 168, 24))
    assert marks.get_ydata()[mornings] == pytest.approx(904)
    (outage,) = [series for series in panels.units_panel(dataset).series if series.label == "outage"]
    assert np.flatnonzero(outage.values != outage.base).tolist() == list(range(56, 88))
    assert outage.values[0] == -1  # the second row


def test_standby_and_spill_are_drawn_only_where_there_are_some():
    scenario = load_scenario("taipower", grid="market", hours=6, units="5,4", standby="0,1")
    lake, *others = scenario.reservoirs
    flooded = replace(scenario, reservoirs=(replace(lake, initial_mm3=150, inflow_m3s=40), *others))
    dry, wet = (validate(one, Schedule.idle(one)).dataset for one in (scenario, flooded))
    assert panels.river_panels(dry) == []
    ((spill,),) = (panel.series for panel in panels.river_panels(wet))
    assert (spill.label, spill.values) == ("sun_moon_lake", pytest.approx(40))
    rows = {series.label: -round(series.values[0]) for series in panels.units_panel(dry).series}
    assert (rows["not available"], rows["on standby"], "outage" in rows) == (5, 9, False)


def test_smooth_curves_show_head_and_no_ranges_and_the_sea_has_no_fill():
    dataset = cycled(ruled_plant())
    for figure in every_plot(dataset):
        assert not [text for text in figure.findobj(Text) if "range" in text.get_text()]
    assert [series.label for series in panels.fill_panel(dataset).series] == ["top"]
    assert plots.plot_week(dataset).axes[-1].get_xlim() == (0, 26)
    assert plots.plot_curves(dataset).axes[0].patches[0].get_label() == "forbidden zone"


def test_results_at_different_steps_are_compared_at_the_finer():
    hourly, quarters = (
        play(build([10, 20]), [100, 0]),
        replace(build([10] * 4 + [20] * 4), step_min=15, hours=2),
    )
    finer = validate(quarters, Schedule.of(quarters, np.full((8, 1), 100.0)))
    so_far = plots.plot_comparison(hourly, finer).axes[-1].lines[0].get_ydata()
    assert so_far == pytest.approx([0] * 5 + [500, 1000, 1500, 2000])


def test_renewables_complete_the_stack_of_fuels():
    scenario = build([300, 300], grid="merit-order", renewables=np.array([100.0, 400.0]))
    dataset = play(scenario).dataset
    *_, renewables, _ = panels.thermal_panel(dataset).series
    assert (renewables.label, renewables.values) == ("renewables", pytest.approx(300))
    ((_, curtailed),) = (panel.series for panel in panels.renewables_panels(dataset))
    assert curtailed.values - curtailed.base == pytest.approx([0, 100])


def test_money_with_no_currency_still_has_units():
    dataset = cycled(replace(taipower("market"), currency=""))
    price, *_, cost = plots.plot_comparison(dataset, dataset).axes
    assert (price.get_ylabel(), cost.get_ylabel()) == ("per MWh", "money")


def test_styles_differ_in_greyscale():
    def lightness(colour):
        return np.dot(to_rgb(colour), (0.299, 0.587, 0.114))

    assert len({dash for _, dash in panels.LINES}) == len(panels.LINES)
    fills = [(panels.GENERATING, ""), (panels.PUMPING, "")], panels.FILLS
    for styles in fills:
        for index, (colour, hatch) in enumerate(styles):
            alike = [other for other, other_hatch in styles[:index] if other_hatch == hatch]
            assert all(abs(lightness(colour) - lightness(other)) > 0.1 for other in alike)


def test_names_are_not_read_as_mathematics():
    import matplotlib

    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.plot_week(cycled(awkwardly_named(taipower("market")))).savefig(picture, format="svg")
    assert r">$\frac$<" in picture.getvalue()
    assert ">US$/MWh<" in picture.getvalue()


def test_plots_go_side_by_side_and_show_in_notebooks():
    dataset, figure = cycled(taipower()), Figure()
    for half, plant in zip(figure.subfigures(1, 2), ("mingtan", "takuan2"), strict=True):
        plots.plot_head(dataset, plant, figure=half)
    assert len(figure.axes) == 8
    assert plots.plot_units(dataset)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda dataset: plots.plot_head(dataset, "mingtam"), "did you mean 'mingtan'"),
        (plots.plot_thermal, "no thermal fleet"),
        (plots.plot_values, "dataset of a solve"),
        (lambda _: plots.plot_week("result.nc"), "not a result"),
    ],
)
def test_a_wrong_call_says_how_to_mend_it(call, message):
    with pytest.raises(InputError, match=message):
        call(cycled(taipower("market")))
