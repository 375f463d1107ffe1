"""The proven gap at a time limit, on several kinds of plant, beside another checkout's in the same run.

    python scripts/benchmarks/gaps.py --week week.csv --year year.csv --prices prices.csv [--against PATH]

--week and --year are loads. Each solve has a process of its own, with the kernels loaded before the clock
starts, and the checkouts take turns. A figure is the median week's and then the worst's.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from psu_env.files.markdown import table
from psu_env.scenario import WEEK_H

HERE = Path(__file__).resolve().parents[2]

# Only released names, so that any checkout can run it.
SOLVE = """
import json, sys, warnings
import psu_env
from baselines import milp

warnings.simplefilter("ignore")
options, limit_s = json.loads(sys.argv[1])
scenario = psu_env.load_scenario(options.pop("source"), **options)
milp.solve(psu_env.load_scenario("taipower", grid="market", hours=2), 5, gap=1)
result = milp.solve(scenario, limit_s, gap=0)
print(json.dumps([result.gap, result.report.feasible, result.seconds]), flush=True)
"""


class Case(NamedTuple):
    limit_s: float
    weeks: list[dict[str, Any]]  # keywords of load_scenario


class Outcome(NamedTuple):
    gap: float | None
    clean: bool
    seconds: float


def list_cases(given: argparse.Namespace) -> dict[str, Case]:
    starts = [WEEK_H * (index * 52 // given.weeks) for index in range(given.weeks)]
    real = {"source": "taipower"} | ({"load": str(given.week)} if given.week else {})
    loads = [
        real,
        *({"source": "taipower", "load": str(given.year), "start": at} for at in starts if given.year),
    ]
    prices = [{"prices": str(given.prices), "start": at} for at in starts if given.prices] or [{}]
    cases = {
        "commitment": Case(60, loads),
        "commitment, soon": Case(5, loads),
        "reserve of 985 MW": Case(60, [real | {"reserve": 985}]),
        "reserve of 3,000 MW": Case(60, [real | {"reserve": 3000}]),
        "merit order": Case(20, [week | {"grid": "merit-order"} for week in loads]),
        "market": Case(20, [week | {"source": "taipower", "grid": "market"} for week in prices]),
        "merchant": Case(20, [{"source": "merchant"}]),
    }
    for name in ("commitment", "merit order", "market"):
        smooth = [week | {"source": "taipower-smooth"} for week in cases[name].weeks]
        cases[f"{name}, smooth"] = Case(cases[name].limit_s, smooth)
    cases |= {file.resolve().parent.name: Case(20, [{"source": str(file)}]) for file in given.scenario}
    return {name: case for name, case in cases.items() if not given.only or name in given.only}


def solve_in(checkout: Path, week: dict[str, Any], limit_s: float) -> Outcome | None:
    """None if that checkout cannot solve it."""
    path = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-P", "-c", SOLVE, json.dumps([week, limit_s])]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    if not done.stdout.strip():
        print(f"{checkout.name}: {done.stderr.strip().splitlines()[-1:]}", file=sys.stderr)
        return None
    return Outcome(*json.loads(done.stdout.splitlines()[-1]))


def summary(outcomes: list[Outcome | None]) -> str:
    solved = [each for each in outcomes if each is not None]
    if len(solved) < len(outcomes):
        return "not solved"
    gaps = [math.inf if each.gap is None else each.gap for each in solved]
    shown = dict.fromkeys(
        f"{100 * gap:.2g}%" if gap < 0.1 else f"{gap:.0%}" for gap in (median(gaps), max(gaps))
    )
    return ", ".join(shown) + " (with violations)" * (not all(each.clean for each in solved))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--week", type=Path, help="a week of load; by default the built-in one")
    add("--year", type=Path, help="a year of load")
    add("--prices", type=Path, help="a year of prices; by default the built-in week's")
    add("--weeks", type=int, default=13, choices=range(1, 53), metavar="N", help="of each year (13)")
    add("--scenario", type=Path, action="append", default=[], help="one more row; may be repeated")
    add("--only", nargs="+", metavar="CASE", help="only these rows")
    add("--against", type=Path, metavar="PATH", help="another checkout")
    given = parser.parse_args()
    checkouts, rows = [HERE, *filter(None, [given.against and given.against.resolve()])], []
    for name, (limit_s, weeks) in list_cases(given).items():
        runs = [[solve_in(checkout, week, limit_s) for checkout in checkouts] for week in weeks]
        print(f"{name}: {runs}", file=sys.stderr, flush=True)
        rows.append(
            [
                name,
                str(len(weeks)),
                f"{limit_s:g}",
                *(summary(list(each)) for each in zip(*runs, strict=True)),
            ]
        )
    print(
        table(
            ["case", "weeks", "limit, s", "gap", "the other checkout's"][: 3 + len(checkouts)], rows, labels=1
        )
    )
    return int(any(row[3] == "not solved" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
