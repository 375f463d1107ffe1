"""A working week, from the commands of docs/guides/desk.md."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from baselines import milp
from psu_cli.main import app
from psu_env import Penalties, load_result, load_scenario

PAGE = (Path(__file__).parents[2] / "docs" / "guides" / "desk.md").read_text("utf-8")
COMMANDS = [line for block in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL) for line in block.splitlines()]
DAYS = ["monday", "tuesday", "wednesday"]
MONDAY = pd.Timestamp("2024-10-07")

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its limits")


def run(command):
    """Its exit status."""
    ran = CliRunner().invoke(app, shlex.split(command)[1:] + ["--threads", "1"] * ("solve" in command))
    assert ran.exit_code in (0, 1) and isinstance(ran.exception, SystemExit | None), ran.output
    with open("printed.txt", "a", encoding="utf-8") as printed:
        printed.write(f"$ {command}\n{ran.stdout}\n")
    return ran.exit_code


def morning(command, day, earlier):
    """The manual's command for some morning, moved to this one, with gauges that are up to 5 cm off."""
    start, before = MONDAY + pd.Timedelta(days=day, hours=8), load_result(earlier)
    levels_m = before.dataset["level_m"].values[before.scenario.time.get_loc(start)]
    upper_m, lower_m = levels_m + np.random.default_rng(day).uniform(-0.05, 0.05, 2)
    for pattern, new in {
        r"--from \w+": f"--from {earlier}",
        r'--start ".*?"': f'--start "{start}"',
        r'--sold-until ".*?"': f'--sold-until "{start.ceil("D")}"',
        r"upper=\S+": f"upper={upper_m:.2f}",
        r"lower=\S+": f"lower={lower_m:.2f}",
        r"\w+\.csv": f"{DAYS[day]}.csv",
        r"--out \w+": f"--out {DAYS[day]}",
    }.items():
        command, found = re.subn(pattern, new, command)
        assert found == 1
    return command


def traded_mwh(folder):
    trades = pd.read_csv(f"{folder}/trades.csv")
    return (trades["planned_mw"] - trades["sold_mw"]).abs().sum() / 4


def least_trades_mwh(scenario):
    """Proven, on the hours that are sold: nothing costs money but a deviation, at 1 for each MWh."""
    steps = int(scenario.in_window(scenario.series_is_sold).sum())
    alone = replace(
        scenario,
        hours=scenario.to_hours(steps),
        series=0 * scenario.series,
        reservoirs=tuple(replace(lake, end="free") for lake in scenario.reservoirs),
        position=tuple(replace(sale, price=None) for sale in scenario.position),
        deviation_per_mwh=1.0,
        penalties=Penalties(),
    )
    return milp.solve(alone, effort=3, gap=0.005, threads=1).bound


def check_the_day(folder, earlier, status):
    """The position is the earlier plan, and is missed by no more than it has to be."""
    result, before = load_result(folder), pd.read_csv(f"{earlier}/plan.csv", index_col="time")
    plan = pd.read_csv(f"{folder}/plan.csv", index_col="time").dropna()
    assert plan.index[-1].endswith("23:45") and len(plan) >= 64
    assert plan["plant_sold_mw"].values == pytest.approx(before.loc[plan.index, "plant"].values, abs=2)
    assert set(result.dataset["event_rule"].values) <= {"sold"}
    assert status == (traded_mwh(folder) > 0)
    if status:
        assert traded_mwh(folder) <= 1.02 * least_trades_mwh(result.scenario)
    else:
        assert plan["plant"].values == pytest.approx(plan["plant_sold_mw"].values, abs=2)


@pytest.mark.slow
def test_a_working_week_runs_from_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (make_prices,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(make_prices, {})
    init, monday, tuesday, trip, wednesday = COMMANDS
    assert run(init) == run(monday) == 0

    check_the_day("tuesday", "monday", run(morning(tuesday, 1, "monday")))
    sold_at = load_result("tuesday").dataset["sold_price"].values[:64, 0]
    assert sold_at == pytest.approx(pd.read_csv("monday.csv")["price"].values[96 + 32 : 2 * 96])

    check_the_day("trip", "tuesday", run(trip))
    assert not load_result("trip").dataset["power_mw"].sel(unit="plant_2")[:32].any()
    assert traded_mwh("trip") > 100 and "To buy or sell back" in Path("trip/report.html").read_text("utf-8")

    check_the_day("wednesday", "trip", run(morning(wednesday, 2, "trip")))  # and so on, each morning

    Path("sold.csv").write_text(re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL)[0])
    listed = load_scenario("plant/plant.toml", prices="wednesday.csv", sold="sold.csv")
    assert np.nansum(listed.sold_as("plant")[0]) == 8 * 280
