"""A backtest on auction prices: its share of the bound, its time, and its memory as it goes.

python scripts/benchmarks/backtest.py --scenario PLANT.toml --prices FILE [--start TIME] [--hours N]

The joined schedule is written to a file, read back and validated on its own.
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from pathlib import Path

import psu_env
from baselines.backtest.run import EFFORT, run_backtest
from psu_env.files.scenario.load import load_whole_series
from psu_env.files.schedule_file import write_schedule
from psu_env.plots import plot_backtest
from psu_env.plots.drawing import save_figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenario", dest="source", required=True)
    parser.add_argument("--prices", required=True)
    parser.add_argument("--currency")
    parser.add_argument("--start")
    parser.add_argument("--hours", type=int)
    parser.add_argument("--forecast", default="auction")
    parser.add_argument("--effort", type=float, default=EFFORT)
    parser.add_argument("--picture", help="a .png file to draw the backtest in")
    options = vars(parser.parse_args())
    effort, picture = options.pop("effort"), options.pop("picture")
    scenario, began = load_whole_series(**options), time.monotonic()

    def say(what: str) -> None:
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        seconds = f"{time.monotonic() - began:6.0f} s  {time.process_time():6.0f} CPU s"
        print(f"{what:<24}{seconds}  peak {peak_mb:5.0f} MB", flush=True)

    def progress(done: int, plans: int) -> None:
        if done in (1, plans) or done % max(plans // 6, 1) == 0:
            say(f"{done} of {plans} plans")

    result = run_backtest(scenario, effort=effort, progress=progress)
    say("with perfect foresight")
    with tempfile.TemporaryDirectory() as folder:
        write_schedule(result.schedule, Path(folder, "schedule.csv"))
        report = psu_env.validate(scenario, Path(folder, "schedule.csv"))
    print(f"cost {result.cost:,.2f}; validated {report.cost:,.2f} with {len(report.violations)} violations")
    print(f"perfect foresight {result.hindsight_cost:,.2f}; bound {result.hindsight.bound:,.2f}")
    print(f"share of the bound {result.share_of_bound or 0:.2%}; fault: {result.fault}")
    if picture:
        save_figure(plot_backtest(result.dataset), picture)


if __name__ == "__main__":
    main()
