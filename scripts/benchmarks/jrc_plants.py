"""Each plant of the JRC's table that has a power, a head and an energy: from its datasheet to a clean plan.

    python scripts/benchmarks/jrc_plants.py DATA --effort 0.5

The table has no count of units, so each plant gets one for every 250 MW.
"""

from __future__ import annotations

import math
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from public_data import Budget, budget_of, finish, parser_of, print_table

from psu_env import InputError, Scenario, load_scenario
from psu_env.files.scenario.datasheet import Datasheet
from psu_env.scenario.describe import describe

COLUMNS = ["installed_capacity_MW", "storage_capacity_MWh", "dam_height_m"]
UNIT_MW = 250
MOST_ERROR = 0.02
MOST_REFUSED = 4


def datasheets(data: Path) -> Iterator[tuple[str, Datasheet | InputError]]:
    """Each plant's name, with its datasheet or the reason that it has none."""
    table = pd.read_csv(data / "plants" / "jrc_pumped_storage.csv").dropna(subset=COLUMNS)
    for name, mw, mwh, head_m, pump_mw in table[["name", *COLUMNS, "pumping_MW"]].itertuples(index=False):
        try:
            units = math.ceil(mw / UNIT_MW)
            yield name, Datasheet(mw, mwh, head_m, units, pump_mw=None if math.isnan(pump_mw) else pump_mw)
        except InputError as error:
            yield name, error


def first_prices(data: Path, hours: int) -> pd.Series:
    return pd.read_csv(data / "smard" / "de_lu_2024.csv", index_col=0, parse_dates=True)["price"][:hours]


def scenario_of(sheet: Datasheet, prices: pd.Series) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plant.toml").write_text(sheet.toml(), encoding="utf-8")
        return load_scenario(folder, prices=prices, currency="EUR")


def largest_error(sheet: Datasheet, scenario: Scenario) -> float:
    (found,) = describe(scenario)
    pairs = [
        (found.generating_mw, sheet.mw),
        (found.pumping_mw, sheet.pump_mw or sheet.mw),
        (found.storage_mwh or 0.0, sheet.mwh),
        (found.round_trip or 0.0, sheet.round_trip),
        *((head_m, sheet.head_m) for head_m in found.head_m),
    ]
    return max(abs(ours / theirs - 1) for ours, theirs in pairs)


def check(data: Path, budget: Budget, hours: int = 168, solve_every: int = 1) -> list[str]:
    prices = first_prices(data, hours)
    errors, gaps, refused, faults = [], [], [], []
    for index, (name, sheet) in enumerate(datasheets(data)):
        if isinstance(sheet, InputError):
            refused.append(f"Refused {name}: {sheet}")
            continue
        scenario = scenario_of(sheet, prices)
        errors.append(largest_error(sheet, scenario))
        faults += [f"{name}: a figure is off by {errors[-1]:.1%}"] * (errors[-1] > MOST_ERROR)
        if index % solve_every == 0:
            result = budget.solve(scenario)
            print(f"{name}: profit {-result.cost:,.0f}, bound {-result.bound:,.0f}", file=sys.stderr)
            faults += [f"{name}: the plan breaks a rule"] * (not result.report.feasible)
            gaps.append(math.inf if result.gap is None else result.gap)
    counts = len(errors), len(refused), len(gaps)
    shares = max(errors), statistics.median(gaps), max(gaps)
    header = ["described", "refused", "solved", "largest error", "median gap", "largest gap"]
    print_table(header, [[*map(str, counts), *(f"{share:.2%}" for share in shares)]], labels=0)
    print(*refused, budget, sep="\n")
    return faults + [f"more than {MOST_REFUSED} plants were refused"] * (len(refused) > MOST_REFUSED)


if __name__ == "__main__":
    parser = parser_of(__doc__, time_limit=5, gap=0.01)
    parser.add_argument("--hours", type=int, default=168, help="from the start of 2024")
    parser.add_argument("--solve-every", type=int, default=1, help="solve only every so many plants")
    arguments = parser.parse_args()
    finish(lambda: check(arguments.data, budget_of(arguments), arguments.hours, arguments.solve_every))
