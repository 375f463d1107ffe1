"""Make the README's pictures of the built-in week: week.png and stepper.svg.

python scripts/examples/make_pictures.py [--schedule FILE] [--effort N] [--out docs/images]
"""

from __future__ import annotations

import argparse
import asyncio
import io
import re
from pathlib import Path

import numpy as np
from PIL import Image

import psu_env
from baselines import milp
from psu_cli.stepper.app import Stepper
from psu_cli.stepper.session import Session
from psu_env import plots


def save_week(report: psu_env.Report, path: Path) -> None:
    picture = io.BytesIO()
    plots.plot_week(report.dataset).savefig(picture, format="png", dpi=120)
    Image.open(picture).convert("RGB").quantize(128, dither=Image.Dither.NONE).save(path, optimize=True)


async def stepper_svg(report: psu_env.Report) -> str:
    """The screen after asking what happens if a unit stays off in the hour of most generation."""
    hour = int(np.argmax(report.dataset["net_mw"].values))
    app = Stepper(Session(report.scenario, report.delivered), "schedule.csv", Path("schedule.csv"))
    async with app.run_test(size=(80, 24)) as pilot:
        await pilot.press("j", *str(hour), "enter", "down", "o")
        await pilot.pause()
        svg = app.export_screenshot(title="psu step --schedule schedule.csv", simplify=True)
    # Rich links to a web font; any monospaced one will do.
    return re.sub(r"@font-face \{.*?\}", "", svg, flags=re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--schedule", help="a schedule of the built-in week; solved if not given")
    parser.add_argument("--effort", type=float, default=30)
    parser.add_argument("--out", type=Path, default=Path(__file__).resolve().parents[2] / "docs" / "images")
    arguments = parser.parse_args()
    scenario = psu_env.load_scenario("taipower")
    schedule = (
        arguments.schedule or milp.solve(scenario, effort=arguments.effort, without_storage=False).schedule
    )
    report = psu_env.validate(scenario, schedule)
    arguments.out.mkdir(parents=True, exist_ok=True)
    save_week(report, arguments.out / "week.png")
    (arguments.out / "stepper.svg").write_text(asyncio.run(stepper_svg(report)), "utf-8")
    print(f"Wrote week.png and stepper.svg to {arguments.out}")


if __name__ == "__main__":
    main()
