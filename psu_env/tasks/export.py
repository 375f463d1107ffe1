"""A task as ordinary scenario files, to edit."""

from __future__ import annotations

import re

from psu_env.tasks.task import FOLDER, Task

SERIES_FILE = "first_train_week.csv"


def task_files(task: Task) -> dict[str, bytes]:
    """The TOML file first, then its tables: the task's plant, grid and penalties, on its first train week."""
    source = FOLDER / task.plant_file
    text = source.read_text(encoding="utf-8")
    tables = {name: (source.parent / name).read_bytes() for name in re.findall(r'"(\S+\.csv)"', text)}
    key, column = ("prices", "price") if task.grid == "market" else ("load", "load_mw")
    week = task.scenario("train")
    rows = (f"{week.to_hours(step)},{value}\n" for step, value in enumerate(week.in_window(week.series)))
    tables[SERIES_FILE] = f"hour,{column}\n{''.join(rows)}".encode()

    heading = (
        f"# The plant of the task {task.name}, with the task's penalties. Its figures are partly or wholly\n"
        "# assumed, as docs/reference/data.md says. Editing this copy does not change the task.\n"
    )
    plant = text[text.index("\nformat = ") + 1 :].replace("\n", f"\nstep_min = {task.step_min}\n", 1)
    grid = f'kind = "{task.grid}"\n{key} = "{SERIES_FILE}"  # synthetic'
    plant = re.sub(r'(?m)^kind = ".*"$', grid, plant)
    prices = "".join(
        f"{name} = {price}\n" for name, price in vars(task.penalties).items() if price is not None
    )
    return {f"{task.name}.toml": f"{heading}{plant}\n[penalties]\n{prices}".encode()} | tables
